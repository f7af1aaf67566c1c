"""Logs of levels and of times, cut from simulated trials, are decided as the simulator did."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import rarlab as rl
from rarlab import cli
from rarlab.analysis.live.decisions import looks_table
from rarlab.analysis.live.outlook import outlook
from rarlab.analysis.live.planned_test import planned_test
from rarlab.analysis.live.standing import job_for, log_and_record, replay_log
from rarlab.analysis.logs.protocol import read_for
from tests.live import export, log_from, simulated_course, spending, stage

SAMPLE = Path(__file__).parents[1] / "saved" / "looks-format-2-survival.json"
LEVELS = [0.2, 0.3, 0.3, 0.2]
THOMPSON, COIN = rl.Thompson(power=0.5, floor=0.1), rl.CompleteRandomization()
STRATA = ["Early", "Late"]


def survival(design=COIN, **settings):
    usual = {"events": 60, "looks": 3, "test": rl.LogRank(0.025, "greater")}
    return rl.Trial(design, 90, **usual | {"stopping": rl.Spending()} | settings)


def cut(patients, day, dated=False):
    """Return the export of a day."""
    came = patients[patients["entry"] <= day]
    is_over = came["entry"] + came["response"] <= day + 1e-9
    time = came["response"].where(is_over, day - came["entry"])
    table = pd.DataFrame({"arm": came["arm"], "time": time})
    table["event"] = (is_over & came["event"].astype(bool)).astype(int)
    if "stratum" in came:
        table["stratum"] = came["stratum"]
    if dated:  # in another unit than the times
        table["randomized_on"], table["contact"] = 30 * came["entry"], 30 * (came["entry"] + time)
    return table


def read(table, arms=2):
    how = {"seen": "contact"} if "contact" in table else {}
    return rl.read_trial(table, time="time", event="event", arms=[*"ABC"][:arms], **how)


def day_of_event(patients, count):
    ends = (patients["entry"] + patients["response"])[patients["event"].astype(bool)]
    return np.sort(ends)[count - 1]


def histories(trial, scenario, count, seed=1):
    result = rl.simulate(trial, scenario, reps=count, histories=count, replicates=True, seed=seed)
    return result, [each for _, each in result.patients.groupby("trial")]


def log_rank_z(table):
    """SciPy's is positive if the first sample has the more events."""
    arms = (table[table["arm"] == each] for each in "BA")
    samples = (stats.CensoredData.right_censored(x["time"], x["event"] == 0) for x in arms)
    return stats.logrank(*samples).statistic


def run_by_events(trial, patients, arms=2):
    record = None
    for events in trial.boundaries["events"]:
        table = cut(patients, day_of_event(patients, events))
        record = rl.take_look(read(table, arms), trial, record)
        if record.stopped:
            break
    return record, table


def in_strata(*medians):
    scales = zip(STRATA, (1, 0.4), strict=True)
    return rl.Strata({x: rl.Survival(*np.multiply(medians, y), accrual=3) for x, y in scales})


TWO, THREE = rl.Survival(20, 10, accrual=3), rl.Survival(20, 6, 10, accrual=3)
FUTILE = rl.Spending(futility=0)
TIMED = {
    "plain": (survival(), TWO),
    "lower": (
        survival(better="lower", test=rl.LogRank(0.025, "less")),
        rl.Survival(5, 10, accrual=3),
    ),
    "margin": (survival(noninferiority=1.6), rl.Survival(12, 10, accrual=3)),
    "at looks": (survival(THOMPSON, update_every="looks"), TWO),
    "three arms": (survival(rl.PermutedBlocks(6), arms=3, stopping=FUTILE), THREE),
    "posterior": (survival(THOMPSON, test=None, stopping=rl.Posterior(0.97)), TWO),
    "strata": (
        survival(THOMPSON, strata=STRATA, adapt="within", update_every=10),
        in_strata(20, 10),
    ),
    "posterior in strata": (
        survival(test=None, stopping=rl.Posterior(0.97), strata=STRATA),
        in_strata(20, 10),
    ),
    "one look": (survival(looks=1, stopping=None), TWO),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TIMED)
def test_a_survival_log_is_decided_and_allocated_as_in_the_simulator(name):
    trial, scenario = TIMED[name]
    result, trials = histories(trial, scenario, 10)
    columns = [f"probability_{x}" for x in "abc"[: scenario.arms]]
    for (_, simulated), patients in zip(result.replicates.iterrows(), trials, strict=True):
        if trial.stopping:
            record, table = run_by_events(trial, patients, scenario.arms)
        else:
            table = cut(patients, day_of_event(patients, 60))
            record = rl.take_look(read(table), trial)
        assert record.stopped
        assert (len(table), table["event"].sum()) == (simulated["n"], patients["event"].sum())
        last = record.looks.groupby("arm")["verdict"].last()
        assert (last["A"] == "superior" or last["A"] == "non-inferior") == (
            simulated["verdict_a"] == "superior"
        )
        assert not any("could not have" in x or "corrected" in x for x in record.warnings)
        # With dates, one export tells every look and every patient's probabilities.
        dated = read(
            cut(patients, day_of_event(patients, table["event"].sum()), True), scenario.arms
        )
        followed = replay_log(read_for(dated, trial), job_for(dated, trial, None, len(dated)))
        assert followed.chances[:-1] == pytest.approx(patients[columns].to_numpy(), abs=1e-7)
        if trial.stopping:
            pd.testing.assert_frame_equal(looks_table(followed.looks), record.looks, atol=1e-7)


def test_each_look_has_scipys_log_rank_z_and_spends_by_the_events_seen():
    trial, patients = survival(), histories(survival(), rl.Survival(10, 10, accrual=3), 1)[1][0]
    tables = [cut(patients, day_of_event(patients, x)).round(0) for x in (24, 37, 55)]  # with ties
    record = rl.take_look(read(tables[1]), trial, rl.take_look(read(tables[0]), trial))
    with pytest.raises(ValueError, match=r"waits for 60 events, and the log has 55.*final=True"):
        rl.take_look(read(tables[2]), trial, record)
    looks = rl.take_look(read(tables[2]), trial, record, final=True).looks
    assert looks["value"].tolist() == pytest.approx([*map(log_rank_z, tables)])
    assert looks["events"].tolist() == [24, 37, 55]
    fractions, critical = np.array([24, 37, 55]) / 60, looks["critical"].to_numpy()
    spent = [*2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(fractions[:2])), 0.025]
    together = np.sqrt(
        np.minimum.outer(fractions, fractions) / np.maximum.outer(fractions, fractions)
    )
    for count in (1, 2, 3):
        z = stats.multivariate_normal(cov=together[:count, :count], seed=1)
        assert 1 - z.cdf(critical[:count]) == pytest.approx(spent[count - 1], abs=5e-5)


def test_one_export_gives_the_next_probabilities_but_not_those_that_a_group_holds():
    for every in (1, 20):
        trial = survival(THOMPSON, looks=1, stopping=None, update_every=every)
        patients = histories(trial, TWO, 1)[1][0]
        wanted = patients[["probability_a", "probability_b"]].to_numpy()

        def before(patient, dated=False, patients=patients):
            return read(cut(patients, patients["entry"].iloc[patient], dated)[:patient])

        found = rl.next_allocation(before(40), trial)
        assert found.probabilities == pytest.approx(wanted[40])
        assert not found.warnings
    assert len(rl.allocation_list(trial, before(40), seed=1)) == 20
    assert rl.next_allocation(before(47, True), trial).probabilities == pytest.approx(wanted[40])
    assert rl.next_allocation(before(7), trial).probabilities == (0.5, 0.5)
    with pytest.raises(ValueError, match=r"that day's export.*seen"):
        rl.next_allocation(before(47), trial)
    with pytest.raises(ValueError, match="that day's export"):
        rl.allocation_list(trial, before(47), seed=1)
    assert "rest of the group" in " ".join(rl.forecast(before(47), trial, TWO, reps=10).warnings)


def test_looks_that_cannot_be_rebuilt_still_spend_their_alpha():
    trial, patients = survival(), histories(survival(), rl.Survival(10, 10, accrual=3), 1)[1][0]
    record, table = run_by_events(trial, patients)
    found = rl.next_allocation(read(table), trial)
    assert "20 and 40 events cannot be rebuilt" in found.warnings[0]
    pd.testing.assert_frame_equal(found.looks, record.looks[-1:].reset_index(drop=True))
    trial, scenario = TIMED["three arms"]
    patients = histories(trial, scenario, 1)[1][0]
    with pytest.raises(ValueError, match="may have dropped an arm"):
        rl.next_allocation(read(cut(patients, day_of_event(patients, 25)), 3), trial)


def test_probabilities_that_one_export_does_not_show_are_not_guessed():
    for every in (1, 20, "looks"):
        trial = survival(THOMPSON, update_every=every)
        patients = histories(trial, TWO, 1)[1][0]
        data = read(cut(patients, day_of_event(patients, 35)))
        followed = replay_log(data, job_for(data, trial, None, len(data)))
        found = followed.chances[:-1, 0]
        told = ~np.isnan(found)
        assert found[told] == pytest.approx(patients["probability_a"][: len(found)][told])
        assert told[:2].all()
        assert followed.untold
        assert not followed.fault


def test_dates_without_a_time_of_day_rebuild_a_look():
    trial, patients = survival(), histories(survival(), rl.Survival(10, 10, accrual=3), 1)[1][0]
    patients = patients.assign(**{x: np.ceil(30 * patients[x]) for x in ("entry", "response")})
    table = cut(patients, day_of_event(patients, 30))
    days = {"randomized_on": patients["entry"], "contact": patients["entry"] + table["time"]}
    for name, each in days.items():
        table[name] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(each, "D")).dt.strftime("%F")
    found = rl.next_allocation(read(table), trial).looks["value"].tolist()
    assert found == pytest.approx([log_rank_z(cut(patients, day_of_event(patients, 20)))])
    table["time"] = table["time"] ** 0.5
    assert "dates were not used" in rl.next_allocation(read(table), trial).warnings[0]


def test_a_futility_bound_on_times_can_be_overruled():
    trial, (first, second) = replace(SMALL, stopping=rl.Spending(futility=1.5)), exports()
    stopped = rl.take_look(read(first), trial)
    assert "futility" in stopped.stopped
    record = rl.take_look(read(second), trial, stopped, overrule=True)
    assert record.looks["verdict"].tolist() == ["overruled"] * 2
    assert record.looks["value"].tolist() == pytest.approx([*map(log_rank_z, (first, second))])


def exports():
    """Return two of one trial. Between them, patient 2 has an event, and a patient comes."""
    first = pd.DataFrame(
        {"arm": [*"ABABABAB"], "time": [9, 8, 3, 2, 5, 1, 2, 1], "event": [0, 0, 1, 1, 0, 1, 0, 0]}
    )
    second = pd.DataFrame(
        {
            "arm": [*"ABABABABA"],
            "time": [12, 10, 3, 2, 8, 1, 5, 4, 1],
            "event": [0, 1, 1, 1, 0, 1, 0, 0, 0],
        }
    )
    return first, second


SMALL = rl.Trial(COIN, 12, events=9, looks=3, test=rl.LogRank(), stopping=rl.Spending())


@pytest.mark.parametrize(
    ("patient", "time", "event", "words"),
    [
        (0, 12, 1, None),
        (0, 7, 0, "from no event by 9 to no event by 7"),
        (0, 7, 1, "from no event by 9 to an event at 7"),
        (2, 6, 0, "from an event at 3 to no event by 6"),
        (2, 4, 1, "from an event at 3 to an event at 4"),
    ],
)
def test_only_a_changed_past_is_a_correction(patient, time, event, words):
    first, second = exports()
    second.loc[patient, ["time", "event"]] = time, event
    record = rl.take_look(read(second), SMALL, rl.take_look(read(first), SMALL))
    told = [each for each in record.warnings if "corrected" in each]
    assert [words in each for each in told] == [True] * bool(words)
    reopened = rl.LookRecord(json.loads(json.dumps(record._contents)))._looks
    for look, table in zip(reopened, (first, second), strict=True):
        assert look.known.tolist() == table["time"].tolist()
        assert look.events.tolist() == table["event"].tolist()


def test_the_sample_of_format_2_opens_and_goes_on():
    first, second = exports()
    record = rl.LookRecord.load(SAMPLE)
    assert record.looks["value"].tolist() == pytest.approx([log_rank_z(first)])
    assert "nothing new" in rl.take_look(read(first), SMALL, record).warnings[-1]
    later = rl.take_look(rl.read_log(second, SMALL, record), SMALL, record)
    assert later.looks["events"].tolist() == [3, 4]


def test_a_record_has_the_oldest_format_that_holds_it():
    binary = rl.take_look(log_from(stage((3, 10), (2, 10))), spending(40, 2))
    assert binary._contents["format"] == 1
    assert rl.take_look(read(exports()[0]), SMALL)._contents["format"] == 2


def test_a_survival_trial_without_events_ends_when_the_user_says():
    trial, table = rl.Trial(COIN, 9, follow_up=1), exports()[1]
    with pytest.raises(ValueError, match="a follow-up of 1 after the last patient"):
        rl.take_look(read(table), trial)
    record = rl.take_look(read(table), trial, final=True)
    assert record.looks["value"].tolist() == pytest.approx([abs(log_rank_z(table))])


def planned(data, trial, record=None):
    data, record = log_and_record(data, trial, record)
    followed = replay_log(data, job_for(data, trial, None, len(data)), record)
    return planned_test(followed, 100, 1, lambda part: None)


def test_a_first_stop_gives_coxs_estimate_and_the_ends_that_its_test_just_rejects():
    from statsmodels.duration.hazard_regression import PHReg

    trial = survival(looks=[50, 60])
    patients = histories(trial, rl.Survival(40, 10, accrual=3), 1)[1][0]
    record, table = run_by_events(trial, patients)
    assert record.looks["verdict"].tolist() == ["superior"]
    found = planned(read(table), trial, record)
    cox = PHReg(table["time"], (table[["arm"]] == "A").astype(float), table["event"])
    assert found.estimate == pytest.approx(np.exp(cox.fit().params[0]))
    assert found.pvalue == pytest.approx(stats.norm.sf(log_rank_z(table)))
    ends = np.log([[found.low], [found.high]])
    z = [cox.score(x)[0] / np.sqrt(-cox.hessian(x)[0, 0]) for x in ends]
    assert z == pytest.approx([1.959964, -1.959964], abs=1e-4)


def ordinal(design=COIN, **settings):
    usual = {"looks": 3, "test": rl.Rank(0.025, "greater"), "stopping": rl.Spending()}
    return rl.Trial(design, 60, **usual | settings)


def read_levels(table, arms=2):
    table = table.drop(columns=["randomized_on", "known_on"])
    return rl.read_trial(table, levels=[1, 2, 3, 4], arms=[*"ABC"][:arms])


UPWARD = rl.Ordinal(3, 1, levels=LEVELS)
LEVELLED = {
    "plain": (ordinal(THOMPSON), UPWARD),
    "lower": (
        ordinal(THOMPSON, better="lower", test=rl.Rank(0.025, "less")),
        rl.Ordinal(0.3, 1, levels=LEVELS),
    ),
    "margin": (ordinal(noninferiority=2), rl.Ordinal(1.5, 1, levels=LEVELS)),
    "three arms": (
        ordinal(THOMPSON, arms=3, stopping=FUTILE),
        rl.Ordinal(4, 0.5, 1, levels=LEVELS),
    ),
    "posterior in strata": (
        ordinal(THOMPSON, test=None, stopping=rl.Posterior(0.97), strata=STRATA, adapt="within"),
        UPWARD,
    ),
    "strata": (ordinal(rl.PermutedBlocks(4), strata=STRATA), UPWARD),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LEVELLED)
def test_an_ordinal_log_is_decided_and_allocated_as_in_the_simulator(name):
    trial, scenario = LEVELLED[name]
    for seed in range(6):
        course, record = simulated_course(trial, scenario, seed), None
        for patients in course.looks:
            data = read_levels(export(course, "ABC", patients), scenario.arms)
            record = rl.take_look(data, trial, record)
        assert record.stopped
        assert record._looks[-1].decision.status.tolist() == course.status.tolist()
        data = read_for(data, trial)
        followed = replay_log(data, job_for(data, trial, None, len(data)), record)
        for found, simulated in zip(followed.chances, course.chances, strict=False):
            assert simulated is None or found[:-1] == pytest.approx(simulated)
        if scenario.arms == 2 and trial.test:
            test = planned(data, trial, record)
            null = 1 / (trial.noninferiority or 1)
            assert test.low < test.estimate < test.high
            assert test.rejects == (test.high < null if name == "lower" else test.low > null)


def test_the_final_rank_test_is_scipys_and_other_levels_are_refused():
    trial = ordinal(looks=1, stopping=None)
    table = export(simulated_course(trial, UPWARD, 1), "AB", 60)
    arms = (table["outcome"][table["arm"] == each] for each in "AB")
    wanted = stats.mannwhitneyu(*arms, use_continuity=False, alternative="greater").pvalue
    assert planned(read_levels(table), trial).pvalue == pytest.approx(wanted)
    record = rl.take_look(read_levels(table[:20]), ordinal())
    other = rl.read_trial(table[["arm", "outcome"]], levels=[0, 1, 2, 3, 4], control="B")
    with pytest.raises(ValueError, match="the record's levels"):
        rl.take_look(other, ordinal(), record)
    with pytest.raises(ValueError, match="the scenario has 2 levels"):
        rl.forecast(read_levels(table[:20]), trial, rl.Ordinal(2, 1, levels=[0.5, 0.5]))


def assert_forecasts_average_to(whole, forecasts, columns):
    found = pd.concat(forecasts)
    for name in columns:
        error = np.hypot(found[name].sem(), whole.summary[f"{name}_se"].iloc[0])
        assert abs(found[name].mean() - whole.summary[name].iloc[0]) < 3.5 * error + 1e-9, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trial", "scenario", "day"),
    [
        (survival(THOMPSON, looks=[45, 60]), rl.Survival(16, 10, accrual=3, shape=2), 15),
        (survival(looks=[45, 60], strata=STRATA), in_strata(18, 10), 13),
        (rl.Trial(COIN, 90, follow_up=12), rl.Survival(18, 10, accrual=30), 8),
    ],
)
def test_survival_forecasts_average_to_the_simulation(trial, scenario, day):
    forecasts = [
        rl.forecast(read(cut(each, day)), trial, scenario, reps=256, seed=at).summary
        for at, each in enumerate(histories(trial, scenario, 120)[1])
    ]
    whole = rl.simulate(trial, scenario, reps=20_000, seed=2)
    whole.summary["duration_mean"] -= day
    assert_forecasts_average_to(
        whole, forecasts, ["power", "events_a", "events_mean", "duration_mean"]
    )


@pytest.mark.slow
def test_ordinal_forecasts_average_to_the_simulation():
    trial, forecasts = ordinal(THOMPSON, looks=[40, 60]), []
    for at, patients in enumerate(histories(trial, UPWARD, 120)[1]):
        table = patients[["arm", "response"]][:30].rename(columns={"response": "outcome"})
        data = rl.read_trial(table, levels=[1, 2, 3, 4], control="B")
        forecasts.append(rl.forecast(data, trial, UPWARD, reps=256, seed=at).summary)
    whole = rl.simulate(trial, UPWARD, reps=20_000, seed=2)
    assert_forecasts_average_to(whole, forecasts, ["power", "n_mean"])


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, STRATA])
@pytest.mark.parametrize("kind", ["ordinal", "survival"])
def test_a_predictive_probability_is_that_of_normal_theory(kind, strata):
    """Half way, with a flat prior, it is Φ(√2 z − 1.96)."""
    if kind == "survival":
        trial = rl.Trial(COIN, 800, events=400, test=rl.LogRank(0.025, "greater"), strata=strata)
        patients = histories(
            trial, in_strata(60, 50) if strata else rl.Survival(120, 100, accrual=3), 1
        )[1][0]
        table = cut(patients, day_of_event(patients, 200))
        data = read(table)
    else:
        trial = rl.Trial(COIN, 800, test=rl.Rank(0.025, "greater"), strata=strata)
        patients = histories(trial, rl.Ordinal(1.25, 1, levels=LEVELS), 1)[1][0][:400]
        table = patients.filter(["arm", "response", "stratum"]).rename(
            columns={"response": "outcome"}
        )
        data = rl.read_trial(table, levels=[1, 2, 3, 4], control="B")
    z = rl.take_look(data, trial, final=True).looks["value"].iloc[0]
    found = outlook(data, trial, None, [2, 2], 4000, 1, lambda part: None).set_index(
        ["basis", "arm"]
    )
    assert found["win"]["posterior", "A"] == pytest.approx(
        stats.norm.cdf(2**0.5 * z - 1.96), abs=0.05
    )
    assert found["win"]["observed", "A"] == pytest.approx(
        stats.norm.cdf(2 * z - 2**0.5 * 1.96), abs=0.06
    )
    assert found["mean"]["assumed"].tolist() == pytest.approx([2, 2])
    if kind == "survival" and not strata:
        assert rl.forecast(data, trial, reps=10).scenario.accrual == pytest.approx(3, rel=0.15)
        with pytest.raises(ValueError, match="how fast patients come"):
            rl.forecast(read(table.sample(frac=1, random_state=1).reset_index(drop=True)), trial)


def test_a_margin_alone_is_a_planned_analysis():
    trial = rl.Trial(COIN, 120, events=80, noninferiority=1.5)
    _, (patients, _) = histories(trial, rl.Survival(17, 12, accrual=15), 2)
    found = rl.analyze(read(cut(patients, day_of_event(patients, 80))), trial, reps=0)
    assert found.planned.rejects is not None
    assert f"Planned analysis, LogRank: {found.planned.verdict}" in str(found)


@pytest.mark.parametrize("is_timed", [True, False], ids=["survival", "ordinal"])
def test_the_command_forecasts_at_assumed_ratios(is_timed, tmp_path):
    if is_timed:
        trial, means = survival(), [17, 12]
        _, (patients, _) = histories(trial, rl.Survival(17, 12, accrual=5), 2)
        table = cut(patients, day_of_event(patients, 15))
    else:
        trial, means = ordinal(), [1.6, 1]
        table = pd.DataFrame({"arm": [*"ABBAB" * 4], "outcome": [1, 2, 3, 4] * 5})
    table.to_csv(log := tmp_path / "log.csv", index=False)
    trial.save(protocol := tmp_path / "protocol.rarlab")

    def run(*flags):
        given = "forecast", log, "--trial", protocol, "--reps", 400, "--seed", 1, *flags
        return CliRunner().invoke(cli.main, [*map(str, given)])

    found = json.loads(run("--json", "--means", ",".join(map(str, means))).stdout)
    table = rl.analyze(rl.read_log(log, trial), trial, forecast=means, reps=400, seed=1).forecast
    assert found["summary"][0]["win_a"] == table.query("basis == 'assumed'")["win"].iloc[0]
    assert found["protocol"]["looks"][-1] == (trial.events or trial.n)
    assert "--means needs a possible" in run("--means", "17").output
    late = run("--means", "2,1", "--dropout", 0.2)
    assert ("take no delay or missing" in late.output) == is_timed == bool(late.exit_code)
