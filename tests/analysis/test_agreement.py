"""The verdict, the boundary, the p-value and the interval of one method tell one story."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from tests.live import log_from, spending, stage, table_of
from tests.marks import slow_if

COIN, PAIRS = rl.CompleteRandomization(), rl.PermutedBlocks(2)
UP = {"alpha": 0.025, "alternative": "greater"}
LOOKS = {"looks": 3, "stopping": rl.Spending()}
STRATA = {"strata": ["Mild", "Severe"]}
TRIALS = {
    "score": rl.Trial(COIN, 60, test=rl.Score(), response="binary"),
    "fisher": rl.Trial(COIN, 60, test=rl.Fisher(**UP), response="binary"),
    "conditional": rl.Trial(COIN, 30, test=rl.Conditional(), response="binary"),
    "critical": rl.Trial(COIN, 60, test=rl.Wald(critical=2.3), response="binary"),
    "margin": rl.Trial(COIN, 60, test=rl.Score(**UP), noninferiority=0.1, response="binary"),
    "holm": rl.Trial(COIN, 90, test=rl.Score(), arms=3, response="binary"),
    "bonferroni": rl.Trial(
        COIN, 90, test=rl.Welch(), adjust="bonferroni", arms=3, response="normal"
    ),
    "spending": rl.Trial(COIN, 60, test=rl.Score(**UP), response="binary", **LOOKS),
    "two-sided": rl.Trial(COIN, 60, test=rl.Score(0.1), response="binary", **LOOKS),
    "wald": rl.Trial(COIN, 60, test=rl.Wald(0.1, "greater"), response="binary", **LOOKS),
    "groups": rl.Trial(COIN, 60, test=rl.CMH(**UP), update_every=10, response="binary", **LOOKS),
    "both": rl.Trial(COIN, 60, test=rl.Score(**UP), noninferiority=0.1, response="binary", **LOOKS),
    "means": rl.Trial(COIN, 45, test=rl.Score(**UP), response="normal", **LOOKS),
    "strata": rl.Trial(COIN, 60, test=rl.Score(**UP), response="binary", **STRATA, **LOOKS),
    "strata-once": rl.Trial(COIN, 90, test=rl.Wald(), arms=3, response="binary", **STRATA),
    "strata-margin": rl.Trial(
        COIN, 60, test=rl.CMH(**UP), noninferiority=0.1, response="binary", **STRATA, **LOOKS
    ),
    "strata-means": rl.Trial(COIN, 45, test=rl.Score(**UP), response="normal", **STRATA, **LOOKS),
    "strata-wald": rl.Trial(COIN, 45, test=rl.Wald(), response="normal", **STRATA, **LOOKS),
    "strata-known": rl.Trial(
        COIN, 45, test=rl.ZTest(sd=0.4, **UP), response="normal", **STRATA, **LOOKS
    ),
    "given": rl.Trial(
        COIN,
        60,
        test=rl.Score(**UP),
        response="binary",
        looks=3,
        stopping=rl.Spending(efficacy=(2.2, 2, 1.7)),
    ),
}


def mirrored(trial):
    other = {"greater": "less", "two-sided": "two-sided"}[trial.test.alternative]
    return replace(trial, better="lower", test=replace(trial.test, alternative=other))


def run(trial, table):
    """Take the looks as they come, and analyze the log at the one that ends the trial."""
    record, names = None, sorted(table["arm"].unique())
    for total in trial.totals:
        data = rl.read_trial(table[:total], arms=names, response=trial.response)
        if (record := rl.take_look(data, trial, record)).stopped:
            return rl.analyze(data, trial, record=record, reps=0)
    raise AssertionError("the last look ends every trial")


def made_up(trial, generator):
    arms = trial.arms or 2
    given = np.r_[np.arange(arms), generator.integers(arms, size=trial.n - arms)]
    means = np.r_[generator.uniform(0.2, 0.9, arms - 1), 0.4][given]
    outcomes = generator.normal(means, 0.4)
    if trial.response == "binary":
        outcomes = 1.0 * (generator.random(trial.n) < means)
    table = pd.DataFrame({"arm": np.array([*"ABC"])[given], "outcome": outcomes})
    return table.assign(stratum=generator.choice(trial.strata, trial.n)) if trial.strata else table


def is_slow(name):
    return name in ("critical", "bonferroni", "both") or name.startswith("strata-")


@pytest.mark.parametrize("name", slow_if(is_slow, TRIALS))
def test_a_method_agrees_with_itself_and_with_its_mirror_image(name):
    trial, generator, verdicts = TRIALS[name], np.random.default_rng(1), set()
    for _ in range(10):
        found = run(trial, table := made_up(trial, generator))
        planned, last = found.planned, found.looks[found.looks["look"] == found.looks["look"].max()]
        sides = 2 if trial.test.alternative == "two-sided" else 1
        claims = last["verdict"].isin(["superior", "inferior", "non-inferior"]).tolist()
        values = last["value"].abs() if sides == 2 else last["value"]
        is_p = isinstance(trial.test, rl.Fisher | rl.Welch)
        assert (
            values <= last["critical"] if is_p else values > last["critical"] + 1e-9
        ).tolist() == claims
        assert planned.rejects == any(claims)

        alpha = 2 * stats.norm.sf(2.3) if name == "critical" else trial.test.alpha
        if trial.stopping:
            alpha = (1 - planned.level) / 2 * sides
            assert (alpha == pytest.approx(trial.test.alpha)) != (name == "given")
            excluded = planned.low > -(trial.noninferiority or 0) or (
                sides == 2 and planned.high < 0
            )
            assert excluded == planned.rejects
            assert planned.low <= planned.estimate <= planned.high
        else:
            assert [p <= alpha for p in planned.pvalues] == claims
        assert (planned.pvalue <= alpha) == planned.rejects
        verdicts.add(planned.rejects)

        other = run(mirrored(trial), table.assign(outcome=1 - table["outcome"]))
        assert other.looks["verdict"].tolist() == found.looks["verdict"].tolist()
        assert other.planned.pvalue == pytest.approx(planned.pvalue, rel=1e-6)
        effects = found.effects[["effect", "low", "high"]].to_numpy()
        assert -other.effects[["effect", "high", "low"]].to_numpy() == pytest.approx(effects)
        if trial.stopping:
            ends = -other.planned.high, -other.planned.estimate, -other.planned.low
            assert ends == pytest.approx((planned.low, planned.estimate, planned.high), abs=1e-6)
    assert verdicts == {True, False}


def test_a_fixed_trial_of_non_inferiority_has_its_own_p_value():
    trial = rl.Trial(COIN, 231, test=rl.Score(**UP), noninferiority=0.036)
    data = log_from(stage((36, 154), (12, 77)))
    for record in (None, rl.take_look(data, trial)):
        planned = rl.analyze(data, trial, record=record, reps=0).planned
        assert planned.pvalue == pytest.approx(0.02481, abs=5e-6)
        assert "0.02481" in planned.verdict


def rows_of(**counts):
    rows = [(at / n, arm, float(at < s)) for arm, (s, n) in counts.items() for at in range(n)]
    return [row[1:] for row in sorted(rows)]


def test_holm_s_procedure_records_the_boundary_that_it_used():
    data = rl.read_trial(table_of(rows_of(A=(24, 30), B=(20, 30), Placebo=(12, 30))))
    trial = rl.Trial(COIN, 90, test=rl.Score())
    looks = rl.take_look(data, trial).looks
    assert looks["critical"].tolist() == pytest.approx(stats.norm.isf([0.0125, 0.025]))
    assert looks["verdict"].tolist() == ["superior", "superior"]
    plain = 2 * stats.norm.sf(looks["value"])
    assert rl.analyze(data, trial, reps=0).planned.pvalues == pytest.approx(plain * [2, 1])


def test_a_winner_is_estimated_against_the_controls_that_it_met():
    stages = rows_of(A=(24, 30), B=(12, 30), Placebo=(9, 30)), rows_of(B=(33, 45), Placebo=(31, 45))
    trial = replace(spending(180, 2), after_win="continue")
    found = rl.analyze(rl.read_trial(table_of(*stages)), trial, reps=400, seed=1)
    assert found.effects["effect"].tolist() == pytest.approx([0.5, 5 / 75])
    assert found.effects["enrolled"].tolist() == [90, 180]
    assert found.interval.estimate == pytest.approx(0.5)
    assert found.interval.low == pytest.approx(found.effects["low"][0], abs=0.07)
    assert "A less Placebo, first 90 patients" in repr(found)


def test_a_claim_after_a_promotion_is_estimated_against_the_promoted_arm():
    stages = rows_of(A=(15, 30), B=(24, 30), Placebo=(12, 30)), rows_of(A=(45, 45), B=(20, 45))
    rule = rl.Posterior(0.99, inferiority=0, versus="control")
    trial = rl.Trial(COIN, 180, looks=2, stopping=rule, after_win="promote")
    data = rl.read_trial(table_of(*stages), arms=["A", "B", "Placebo"])
    found = rl.analyze(data, trial, reps=400, seed=1)
    assert found.effects["control"].tolist() == ["B", "Placebo"]
    assert found.effects["effect"].tolist() == pytest.approx([16 / 75, 0.4])
    assert [each.estimate for each in found.intervals] == pytest.approx([16 / 75, 0.4])
    assert rl.confidence_interval(data, trial, reps=400, seed=1).control == "B"
    assert found.effects["randomization_pvalue"].isna().tolist() == [True, False]


def test_two_looks_at_one_size_give_the_interval_of_that_size():
    trial, data = spending(120, 3), log_from(stage((10, 20), (10, 20)))
    record = rl.take_look(data, trial, rl.take_look(data, trial), final=True)
    found = rl.confidence_interval(data, trial, record=record)
    assert (found.low, found.high, found.method) == (-0.3192, 0.3192, "exact")
    alone = rl.randomization_test(data, COIN, alternative="greater").pvalue
    assert rl.randomization_test(data, trial, record=record).pvalue == pytest.approx(alone)


def test_outcomes_with_one_date_can_bring_two_looks_at_once():
    table = table_of(stage((15, 30), (15, 30))).assign(day=np.arange(60))
    table["seen"] = np.where(table["day"] < 45, 44.5, table["day"] + 0.5)
    data = rl.read_trial(table, order="day", seen="seen")
    trial = replace(spending(60, 3), count="outcomes")
    found = rl.analyze(data, trial, reps=2000, seed=1)
    assert found.looks["n"].tolist() == [45, 45, 60]
    assert (found.interval.low, found.interval.high) == pytest.approx((-0.25, 0.25), abs=0.03)


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("groups", [1, 10])
def test_a_stop_for_harm_is_extreme(better, groups):
    rule = rl.Posterior(0.99, versus="control")
    trial = rl.Trial(COIN, 120, looks=3, stopping=rule, better=better, update_every=groups)
    counts = ((3, 20), (14, 20))[:: 1 if better == "higher" else -1]
    data, runs = log_from(stage(*counts)), {"reps": 40_000, "seed": 1}
    found, plain = (rl.randomization_test(data, each, **runs) for each in (trial, COIN))
    assert found.pvalue == pytest.approx(plain.pvalue, abs=1e-9 + 4 * found.pvalue_se)
    assert found.pvalue < 0.002


def test_a_futility_bound_does_not_swamp_the_two_sided_p_value_of_a_win():
    trial = rl.Trial(COIN, 80, looks=2, stopping=rl.Posterior(0.99, 0.6, versus="control"))
    data = log_from(stage((12, 20), (8, 20)), stage((18, 20), (6, 20)))
    assert rl.randomization_test(data, trial).pvalue < 0.03


def test_looks_on_the_same_outcomes_are_one_look():
    table = table_of(stage((35, 60), (25, 60))).assign(day=np.arange(120), seen=200)
    data = rl.read_trial(table, order="day", seen="seen")
    found = rl.analyze(data, replace(spending(120, 3), count="outcomes"), reps=0)
    assert found.looks["critical"].tolist() == pytest.approx([1.959964, np.inf, np.inf])
    alone = rl.analyze(data, spending(120, 1), reps=0).planned
    assert (found.planned.pvalue, found.planned.low) == pytest.approx((alone.pvalue, alone.low))


def test_an_end_follows_the_wald_test_where_the_score_statistic_would_contradict_it():
    trial = replace(spending(40, 2), test=rl.Wald(**UP))
    data = log_from(stage((2, 10), (1, 10)), stage((5, 10), (1, 10)))
    planned = rl.analyze(data, trial, reps=0).planned
    assert planned.rejects
    assert planned.low == pytest.approx(0.25 - 1.9686 * np.sqrt(0.3175 / 20), abs=0.002)
    undefined = log_from(stage((20, 20), (0, 20)))
    assert rl.analyze(undefined, trial, reps=0).planned.estimate is None
