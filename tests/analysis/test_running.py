"""Looks as they happen: early, late, overruled, and with outcomes pending."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import rarlab as rl
from rarlab import cli
from tests.live import log_from, normal_log, spending, stage, table_of
from tests.monitored import chances_of_best
from tests.truth import assert_near

FAIR, FEW = rl.CompleteRandomization(), {"reps": 400, "seed": 1}
FUTILE, RECOVERY = stage((20, 50), (21, 50)), stage((38, 50), (17, 50))


def test_alpha_is_spent_on_the_outcomes_seen():
    trial, data = spending(400, [300]), log_from(stage((31, 50), (19, 50), pending=200))
    for looks in (rl.take_look(data, trial).looks, rl.next_allocation(data, trial).looks):
        row = looks.iloc[0]
        assert (row["n"], row["outcomes"], row["verdict"]) == (300, 100, "continues")
        assert row["critical"] == pytest.approx(4.333, abs=5e-4)
    found = rl.simulate(trial, rl.Normal(0, 0, delay=200), reps=200_000, seed=1)
    assert found.looks["critical"][0] == row["critical"]
    assert_near(found.summary["reject"], 0.025, found.summary["reject_se"])


@pytest.mark.parametrize("delay", [rl.Accrual(4, 10), rl.Accrual(4, 10, "exponential"), 500])
def test_a_simulated_look_spends_on_the_outcomes_that_are_expected(delay):
    generator, trial = np.random.default_rng(1), spending(120, [60])
    came = generator.exponential(1 / 4, (20_000, 61)).cumsum(axis=1)
    waits = generator.exponential(10, (20_000, 60)) if "exp" in str(delay) else 10
    seen = 0.8 * (came[:, :60] + waits < came[:, 60:]).sum(axis=1).mean() * (delay != 500)
    found = rl.simulate(trial, rl.Binary(0.5, 0.5, delay=delay, missing=0.2), reps=10).looks
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(seen / 120)) if seen else 0
    assert found["critical"][0] == pytest.approx(stats.norm.isf(spent), rel=0.005)


@pytest.mark.parametrize(("last", "critical"), [(324, 2.014594), (282, 1.994854)])
def test_bounds_at_actual_numbers_are_those_of_rpact(last, critical):
    record, rows = None, stage((81, 162), (81, 162))
    rows = [rows[at // 4 * 2 + at % 2 + 162 * (at % 4 > 1)] for at in range(324)]
    for n in (110, 215, last):
        record = rl.take_look(log_from(rows[:n]), spending(300, 3), record, final=n == 282)
    assert record.looks["critical"].tolist() == pytest.approx(
        [3.521839, 2.40748, critical], abs=2e-6
    )
    assert "no winner" in record.stopped


def test_a_trial_may_end_early_and_keeps_its_first_bound():
    trial, first = spending(400, [198]), stage((27, 101), (12, 97))
    data = log_from(first, stage((15, 42), (9, 37)))
    record = rl.take_look(data, trial, rl.take_look(log_from(first), trial), final=True)
    assert record.looks["critical"].tolist() == pytest.approx([2.9795, 1.962], abs=5e-4)
    assert record.looks["value"][1] == pytest.approx(2.718, abs=5e-4)
    assert rl.analyze(data, trial, record=record, **FEW).planned.rejects


@pytest.mark.parametrize(
    "trial",
    [
        spending(20, 2),
        rl.Trial(FAIR, 20, test=rl.Score()),
        rl.Trial(rl.Thompson("n/2N", floor=0.2), 20, test=rl.Conditional()),
        rl.Trial(rl.Thompson(floor=0.2), 20, update_every=4, test=rl.CMH()),
    ],
    ids=str,
)
def test_a_log_with_more_patients_than_planned_is_analyzed(trial):
    data = log_from(stage((3, 6), (2, 6)), stage((7, 7), (0, 7)))
    found = rl.analyze(data, trial, **FEW)
    assert found.planned.rejects
    assert found.randomization.pvalue < 0.3
    assert "the plan was for 20" in " ".join(found.warnings) or found.looks["n"].max() == 26


def test_patients_after_a_stop_leave_the_decision_standing():
    trial, first = spending(200, 2), stage((40, 50), (15, 50))
    data = log_from(first, stage((0, 15), (15, 15)))
    for record in (None, rl.take_look(log_from(first), trial)):
        found = rl.analyze(data, trial, record=record, **FEW)
        assert (found.planned.rejects, len(found.looks)) == (True, 1)
        assert found.effects_at_stop["effect"][0] == pytest.approx(0.5)
        assert found.effects["effect"][0] == pytest.approx(10 / 65)
        assert [found.interval.estimate, found.planned.estimate] == pytest.approx([0.5, 0.5])
        assert found.randomization.pvalue < 0.01
    with pytest.raises(ValueError, match="no further look"):
        rl.take_look(data, trial, record)


def test_a_non_binding_bound_can_be_overruled():
    trial, first, both = spending(200, 2, futility=0), log_from(FUTILE), log_from(FUTILE, RECOVERY)
    obeyed = rl.take_look(first, trial)
    assert "futility" in obeyed.stopped
    assert rl.analyze(both, trial, record=obeyed, max_exact=0, **FEW).planned.rejects is False
    at_once, after = (rl.take_look(first, trial, x, overrule=True) for x in (None, obeyed))
    assert rl.next_allocation(first, trial, record=after).probabilities == (0.5, 0.5)
    records = [rl.take_look(both, trial, each) for each in (at_once, after)]
    for record in (None, *records, rl.take_look(both, trial, obeyed, overrule=True)):
        found = rl.analyze(both, trial, record=record, max_exact=0, **FEW)
        assert found.looks["verdict"].tolist() == ["overruled", "superior"]
        assert found.looks.loc[1, ["value", "critical"]].tolist() == pytest.approx(
            [2.831, 1.969], abs=5e-4
        )
        assert found.randomization.pvalue < 0.02
    with pytest.raises(ValueError, match="has none"):
        rl.take_look(first, spending(200, 2), overrule=True)


def test_only_the_arm_that_goes_on_is_taken_as_overruled():
    rows = [
        (arm, float(arm == "Placebo" or at > 2))
        for at in range(10)
        for arm in ("A", "B", "Placebo")
    ]
    found = rl.next_allocation(log_from(rows, [("B", 1.0)]), spending(90, 3, futility=0))
    assert found.looks["verdict"].tolist() == ["dropped", "overruled"]
    assert found.probabilities == pytest.approx((0, 0.5, 0.5))


@pytest.mark.parametrize("trial", [rl.Trial(FAIR, 40, test=rl.Score()), spending(40, 1)], ids=str)
def test_there_is_no_final_verdict_while_outcomes_are_pending(trial):
    data = log_from(stage((5, 5), (0, 5), pending=30))
    found = rl.analyze(data, trial, **FEW)
    assert found.planned.rejects is None
    assert "wait for the 30 pending" in repr(found)
    with pytest.raises(ValueError, match="30 are pending"):
        rl.take_look(data, trial)
    record = rl.take_look(data, trial, final=True)
    assert record.looks["value"][0] == pytest.approx(np.sqrt(10))
    later = log_from(stage((5, 5), (0, 5)), [("Drug", 0.0), ("Placebo", 1.0)] * 15)
    assert rl.analyze(later, trial, record=record, **FEW).planned.rejects


def test_a_dropped_arm_stays_dropped_when_late_outcomes_favor_it():
    trial, arms = spending(90, 3, futility=0), ("A", "B", "Placebo")
    early = [
        (x, y)
        for row in [(0, 1, 1), (0, 1, 0), (1, 1, 1)] * 2
        for x, y in zip(arms, row, strict=True)
    ]
    late = [(x, y) for x, y in zip(arms, (1, 1, 0), strict=True)] * 4
    record = rl.take_look(log_from(early, [(x, np.nan) for x, _ in late]), trial)
    today = log_from(early, late, [("B", 0)])
    assert rl.next_allocation(today, trial, record=record).probabilities[0] == 0
    assert rl.next_allocation(today, trial).warnings[0].startswith("Past looks were worked out")


def test_a_group_keeps_its_probabilities_given_dates():
    trial = rl.Trial(rl.Thompson(burn_in=0), 60, update_every=10)
    table = table_of(stage((2, 2), (0, 2)), stage((0, 3), (3, 3)), [("Drug", np.nan)] * 2)
    table = table.assign(day=range(1, 13), result_day=[5] * 4 + [11] * 6 + [None] * 2)
    found = rl.next_allocation(rl.read_trial(table, order="day", seen="result_day"), trial)
    assert found.probabilities == pytest.approx(chances_of_best((3, 1), (1, 3)))
    assert found.warnings == ()
    assert "group's probabilities" in rl.next_allocation(rl.read_trial(table), trial).warnings[0]


def test_the_randomization_test_uses_what_had_arrived():
    outcomes, came, arms = [1, 0, 0, 1, 1, 0, 1], [3, 2, 6, 4, 7, 7, 7], (1, 0, 1, 1, 1, 0, 1)

    def chance_and_lead(given):
        chance = 1.0
        for t, arm in enumerate(given):
            seen = [at for at in range(t) if came[at] <= t]
            balls = 1 + sum(given[at] == outcomes[at] for at in seen)
            chance *= balls / (2 + len(seen)) if arm else 1 - balls / (2 + len(seen))
        return chance, np.dot(given, outcomes)

    runs = [chance_and_lead(each) for each in product((0, 1), repeat=7)]
    expected = sum(chance for chance, lead in runs if lead >= chance_and_lead(arms)[1])
    table = table_of([("Drug" if x else "Placebo", y) for x, y in zip(arms, outcomes, strict=True)])
    data = rl.read_trial(table.assign(day=range(1, 8), came=came), order="day", seen="came")
    options = {"statistic": "successes", "alternative": "greater", "seed": 1}
    found = rl.randomization_test(data, rl.RandomizedPlayTheWinner(), **options)
    assert_near(found.pvalue, expected, found.pvalue_se)
    prompt = rl.randomization_test(rl.read_trial(table), rl.RandomizedPlayTheWinner(), **options)
    assert abs(prompt.pvalue - expected) > 10 * found.pvalue_se


def test_strata_reach_the_planned_test_and_the_randomization_test():
    mild, severe = stage((24, 30), (8, 10)), stage((2, 10), (6, 30))
    data = rl.read_trial(table_of(mild, severe).assign(stratum=["mild"] * 40 + ["severe"] * 40))
    found = rl.analyze(data, rl.Trial(FAIR, 80, test=rl.CMH()), **FEW)
    assert "|z| = 0, does not reject" in found.planned.verdict
    assert found.randomization.observed == pytest.approx(0, abs=1e-12)
    monitored = rl.Trial(FAIR, 160, test=rl.CMH(), looks=2, stopping=rl.Spending())
    found = rl.next_allocation(data, monitored)
    assert found.looks["value"][0] == pytest.approx(0, abs=1e-12)
    assert "ignore the strata" in found.warnings[-1]


def test_the_stratified_randomization_test_is_brute_force():
    outcomes, strata = np.array([1, 0, 1, 1, 0, 0, 1, 0]), np.array([0, 0, 0, 1, 1, 1, 1, 0])

    def difference(given):
        lead = weight = 0.0
        for each in (strata == 0, strata == 1):
            a, b = outcomes[each & given], outcomes[each & ~given]
            if len(a) and len(b):
                weight += (own := len(a) * len(b) / each.sum())
                lead += own * (a.mean() - b.mean())
        return lead / (weight or 1)

    given = np.array([1, 0, 1, 1, 0, 1, 1, 1], bool)
    every = [difference(np.array(each)) for each in product((False, True), repeat=8)]
    table = pd.DataFrame(
        {"arm": np.where(given, "Drug", "Placebo"), "y": outcomes, "stratum": strata}
    )
    found = rl.randomization_test(rl.read_trial(table), FAIR, alternative="greater", seed=1)
    expected = np.mean(np.array(every) >= difference(given) - 1e-12)
    assert_near(found.pvalue, expected, found.pvalue_se)


@pytest.mark.parametrize(
    ("design", "cause"),
    [(rl.Thompson(), "give the design burn_in=0"), (rl.PermutedBlocks(3), "block were full")],
)
def test_an_impossible_log_has_its_cause_named(design, cause):
    data = log_from([(arm, 1.0 * (arm == "B")) for arm in ("A", "A", "B", "Placebo")])
    assert cause in rl.analyze(data, design).warnings[-1]


def test_the_protocol_states_a_forced_start():
    found = rl.compare(rl.Thompson(), rl.Binary(0.6, 0.5, 0.4), n=12, calibrate=False, **FEW)
    assert "The first 3 patients were allocated in random order, exactly 1 to" in found.methods()


@pytest.mark.parametrize(
    ("differences", "expected"),
    [
        ((0.25, 0.55), (0.002392753, 0.3996628, 0.1221542, 0.6769629)),
        ((0.25, 0.25, 0.28), (0.01500456, 0.2553577, 0.0250081, 0.4832885)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_stagewise_estimate_is_that_of_rpact(differences, expected, sign):
    test = rl.ZTest(0.025, "greater" if sign > 0 else "less", sd=1)
    trial = replace(spending(300, 3), test=test, better="higher" if sign > 0 else "lower")
    found = rl.analyze(normal_log(*((50, sign * x) for x in differences)), trial, **FEW).planned
    ends = sorted(sign * each for each in (found.low, found.high))
    assert [found.pvalue, sign * found.estimate, *ends] == pytest.approx(expected, abs=2e-6)


def test_the_commands_run_a_trial(tmp_path, monkeypatch):
    def run(name, *more, code=0):
        given = [name, "log.csv", "--trial", "protocol.rarlab", "--record", "looks.json", *more]
        result = CliRunner().invoke(cli.main, given, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    monkeypatch.chdir(tmp_path)
    spending(200, 2, futility=0).save("protocol.rarlab")
    table_of(FUTILE).to_csv("log.csv", index=False)
    assert "looks.json" in run("next", code=1)
    assert "futility" in run("look")
    written = (tmp_path / "looks.json").read_bytes()
    assert "no look was added" in run("look")
    assert (tmp_path / "looks.json").read_bytes() == written
    assert "overruled" in run("look", "--overrule")
    assert "Probabilities for patient 101: Drug 0.5, Placebo 0.5" in run("next")
    assert "predictive probabilities" in run("forecast", "--reps", "100")
    found = json.loads(run("forecast", "--means", "1,0", "--reps", "100", "--json"))
    assert found["summary"][0]["reject"] == 1
    assert "give --means" in run("forecast", "--delay", "3", code=1)
    table_of(FUTILE, RECOVERY[:-2], stage((0, 0), (0, 0), 2)).to_csv("log.csv", index=False)
    assert "give --final" in run("look", code=1)
    assert len(json.loads(run("look", "--final", "--json"))["looks"]) == 2
    found = json.loads(run("analyze", "--reps", "200", "--json"))
    assert (found["planned"]["rejects"], found["protocol"]["looks"]) == (True, [100, 200])
    assert found["protocol"]["stopping"]["futility"] == 0


def test_a_slip_in_the_burn_in_does_not_hide_patients_on_a_dropped_arm():
    arms = ["Low", "High", "Placebo"]
    trial = rl.Trial(rl.Thompson(), 90, looks=3, stopping=rl.Posterior(0.999, 0.02), arms=arms)
    given = ["Low", *arms * 10, "Low"]
    table = pd.DataFrame({"arm": given, "outcome": [int(arm != "Low") for arm in given]})
    warnings = " ".join(rl.next_allocation(rl.read_trial(table, arms=arms), trial).warnings)
    assert "in the burn-in" in warnings
    assert "also got 'Low', which was dropped at look 1" in warnings
