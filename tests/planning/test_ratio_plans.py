"""Ordinal and survival responses, with the other settings, in every call that plans a trial."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rarlab as rl
from rarlab.reports import rule_table

RUNS, LEVELS = {"reps": 2000, "seed": 1}, [0.3, 0.3, 0.2, 0.2]
FAIR, THOMPSON = rl.CompleteRandomization(), rl.Thompson(0.5, 0.2)
SPENDING = {"looks": 3, "stopping": rl.Spending(futility=-0.5)}
MARGINS = {"equivalence": 0.7, "equivalence_margin": 1.8, "futility": 0.9, "futility_margin": 1.1}
POSTERIOR = {"looks": 3, "stopping": rl.Posterior(0.98, versus="control", **MARGINS)}
STRATA = {"strata": ["Mild", "Severe"]}


def ordinal(*ratios, **more):
    return rl.Ordinal(*ratios, **{"levels": LEVELS} | more)


def survival(*medians, **more):
    return rl.Survival(*medians, accrual=8, **more)


def strata(mild, severe):
    return rl.Strata({"Mild": mild, "Severe": severe}, [0.6, 0.4])


CASES = {
    "ordinal": (rl.Trial(THOMPSON, 90, update_every=30), ordinal(3, 1)),
    "ordinal, late": (
        rl.Trial(THOMPSON, 90, count="outcomes", **SPENDING),
        ordinal(3, 2, 1, delay=9),
    ),
    "ordinal, lower": (rl.Trial(FAIR, 90, better="lower", **POSTERIOR), ordinal(0.3, 1, drift=0.4)),
    "ordinal, margin": (rl.Trial(FAIR, 90, noninferiority=2.5), ordinal(1, 1, missing=0.1)),
    "ordinal, shapes": (rl.Trial(FAIR, 90), rl.Ordinal(levels=[[0.3, 0.05, 0.05, 0.6], LEVELS])),
    "ordinal, strata": (
        rl.Trial(THOMPSON, 90, adapt="within", **STRATA, **POSTERIOR),
        strata(ordinal(3, 1), ordinal(3, 1, levels=[0.6, 0.2, 0.1, 0.1])),
    ),
    "ordinal, saved": (
        rl.Trial(rl.PermutedBlocks([3, 6]), 90, after_drop="save", **SPENDING),
        ordinal(4, 1, 1),
    ),
    "survival": (
        rl.Trial(THOMPSON, 90, events=60, update_every="looks", **SPENDING),
        survival(12, 6),
    ),
    "survival, arms": (rl.Trial(FAIR, 120, follow_up=6), survival(12, 8, 5, shape=1.5, loss=0.01)),
    "survival, lower": (
        rl.Trial(THOMPSON, 90, events=60, better="lower", **POSTERIOR),
        survival(3, 6, drift=1),
    ),
    "survival, margin": (rl.Trial(FAIR, 90, events=60, noninferiority=2), survival(6, 6, shape=2)),
    "survival, promote": (
        rl.Trial(THOMPSON, 120, events=90, after_win="promote", **POSTERIOR),
        survival(14, 8, 5),
    ),
    "survival, strata": (
        rl.Trial(rl.PermutedBlocks([4, 6]), 90, events=60, **STRATA, **POSTERIOR),
        strata(survival(20, 10), survival(6, 3)),
    ),
    "survival, strata alike": (
        rl.Trial(THOMPSON, 90, events=60, **STRATA, **SPENDING),
        survival(12, 6),
    ),
}
every_case = pytest.mark.parametrize(
    ("trial", "truth"),
    [
        pytest.param(*x, id=name, marks=[pytest.mark.slow] * ("," in name))
        for name, x in CASES.items()
    ],
)


@every_case
def test_a_calibrated_trial_holds_its_level_and_is_saved_and_described(trial, truth, tmp_path):
    found = rl.compare(trial, truth, **RUNS)
    (held,) = found.trials.values()
    assert held.response == truth.response
    assert found.summary["power"][0] > 0.3
    for nulls in held.size.tried:
        rows = rl.simulate(held, nulls.scenario, reps=4000, seed=9).summary
        false = rows["familywise"] if truth.arms > 2 else rows["reject"] - rows["power"]
        assert false.max() < found.alpha + 5 * np.sqrt(found.alpha / 2000)
    text = found.methods()
    assert held.size.nulls in text
    assert ("normal approximation" in text) == (trial.design is THOMPSON or held.test is None)
    assert len(rule_table(held, truth)) >= len(trial.totals)
    held.save(tmp_path / "trial")
    loaded = rl.load(tmp_path / "trial")
    assert (loaded, loaded.size, loaded.size.nulls) == (held, held.size, held.size.nulls)
    assert (tmp_path / "trial").read_bytes().startswith(b"rarlab design, format 4")


@every_case
def test_the_standard_scenarios_a_size_and_a_sweep_agree_with_simulation(trial, truth):
    planned = rl.simulate(trial, truth, **RUNS).summary.iloc[0]
    found = rl.operating_characteristics(trial, around=truth, **RUNS)
    rows = found.summary.set_index("scenario")
    assert rows.loc["Planned effect", "power"] == pytest.approx(planned["power"])
    assert rows.loc["Planned effect", "mean_a"] == planned["mean_a"]
    assert rows["power"].iloc[0] == 0 or trial.hypothesis.gap
    assert rows.drop(index=rows.index[rows.index.str.contains("drift")])["familywise"].max() < 0.2
    assert "refused" not in set(rows["method"])
    assert "nan" not in repr(found)
    size = rl.sample_size(trial, truth, sizes=[trial.n], power=0.01, **RUNS)
    assert size.curve["power"][0] == pytest.approx(planned["power"])
    swept = rl.sweep(trial, {"n": [trial.n // 2 + 3, trial.n]}, truth, **RUNS)
    assert swept["reject"].iloc[0] < swept["reject"].iloc[1] == pytest.approx(planned["reject"])


def test_the_methods_give_margins_as_ratios():
    trial, truth = CASES["survival, margin"]
    text = rl.compare(
        replace(trial, noninferiority=0.8), truth, calibrate=False, reps=200
    ).methods()
    assert "hazard ratio against the control was below 1.25" in text
    assert "each arm's hazard ratio at 1.25" in text
    assert "final analysis came at 60 events" in text


def test_a_file_with_events_opens_in_every_later_version():
    trial = rl.load(Path(__file__).parents[1] / "saved" / "format-4-survival.rarlab")
    assert replace(trial, test=None, arms=None) == CASES["survival"][0]
    assert "at the median 6, with exponential times" in trial.size.nulls


@pytest.mark.parametrize("looks", [3, (85, 170, 255)])
def test_a_size_with_a_borrowed_threshold_keeps_its_own_events_and_looks(looks):
    rule = {"test": rl.LogRank(0.025, "greater"), "stopping": rl.Spending()}
    trial = rl.Trial(rl.CompleteRandomization(), 450, events=255, looks=looks, **rule)
    truth = rl.Survival(17, 12, accrual=15)
    how = {"sizes": [447, 470], "calibrate": True, "reps": 2000, "seed": 1}
    power = rl.sample_size(trial, truth, power=0.5, **how).curve["power"].max()
    found = rl.sample_size(trial, truth, power=power, **how)
    assert (found.n, found.events) == (470, 267)  # 470 × 255 / 450, rounded up
    assert found.trial.boundaries["events"].tolist() == [89, 178, 267]
