"""The nulls that are guarded are those that the words promise, and the trial knows no truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.truth import assert_within_errors

FAIR, THOMPSON = rl.CompleteRandomization(), rl.Thompson(floor=0.1)
RUNS = {"reps": 20_000, "seed": 1}


def test_the_conditional_table_does_not_know_the_drift():
    trial, drifting = rl.Trial(THOMPSON, 100, test=rl.Conditional()), rl.Binary(0.3, 0.3, drift=0.4)
    found = rl.evaluate(trial, drifting, **RUNS)
    assert found.test == rl.exact(trial, rl.Binary(0.5, 0.2)).test
    assert_within_errors(found.summary, {"reject": 0.191}, ["reject"], 0.002)
    stressed = rl.compare(trial, drifting, calibrate=False, null=drifting, **RUNS)
    for size in (rl.max_size(trial, null=drifting, **RUNS), stressed.summary["size"][0]):
        assert size == pytest.approx(0.191, abs=0.012)


def test_a_simulated_table_does_not_know_the_stresses_either():
    trial = rl.Trial(rl.DropTheLoser(), 30, test=rl.Conditional())
    scenarios = rl.Binary(0.6, 0.3), rl.Binary(0.3, 0.3, drift=0.4, delay=5, missing=0.2)
    assert len({rl.simulate(trial, x, reps=100, seed=1).test for x in scenarios}) == 1


@pytest.mark.parametrize("test", [rl.Score(), rl.Conditional()], ids=repr)
def test_a_stress_never_loosens_a_calibrated_test(test):
    trial, late = rl.Trial(THOMPSON, 100, test=test), rl.Binary(0.6, 0.3, delay=40)
    found = rl.compare({"": trial}, late, reps=4000, seed=1)
    assert rl.max_size(found.trials[""]) <= 0.05
    assert "with no drift, delay or dropout; simulated" in found.methods()
    valid = rl.calibrate(trial, null=rl.Binary(0.9, 0.9, delay=40), reps=4000, seed=1)
    assert rl.max_size(valid, null=rl.Binary(0.9, 0.9)) <= 0.05


def test_each_stress_is_guarded_without_the_others():
    """A delay blunts the adaptation through which a drift inflates the error."""
    trial, null = rl.Trial(THOMPSON, 60, test=rl.Score()), rl.Binary(0.3, 0.3, drift=0.5, delay=40)
    valid = rl.calibrate(trial, null=null, **RUNS)
    drift_alone = rl.max_size(valid, null=rl.Binary(0.3, 0.3, drift=0.5), reps=40_000, seed=9)
    assert drift_alone == pytest.approx(0.05, abs=0.007)


def test_an_exact_plan_guards_its_whole_range():
    plan = rl.Plan(["thompson"], [0.7, 0.35], 100, guard=[0.1, 1], test="score")
    found, rates = plan.compare(), np.linspace(0.1, 1, 901)
    errors = rl.exact(found.trials, rl.Binary(rates, rates)).summary["reject"]
    assert errors.max() <= found.summary["size"][0] + 1e-12 <= 0.05 + 1e-12
    assert errors.max() == pytest.approx(found.summary["size"][0], abs=1e-5)
    assert "every common rate from 0.1 to 1," in found.methods()


def test_a_simulated_search_finds_a_peak_between_its_first_rates():
    trial = rl.Trial(rl.Thompson(), 100, test=rl.Score(critical=3.2))
    exact = rl.max_size(trial)
    found = rl.compare(trial, rl.Binary(0.7, 0.3), calibrate=False, max_exact=0, **RUNS)
    assert found.summary["size"][0] == pytest.approx(exact, abs=4 * found.summary["size_se"][0])
    assert len(found.curves) > 13
    assert all(f"{rate:g}" in found.methods() for rate in found.curves["mean"])


def test_a_false_winner_is_no_power():
    trial = rl.Trial(FAIR, 150, update_every=30, looks=5, stopping=rl.Posterior())
    truth = rl.Binary(0.6, 0.6, 0.3)
    row = rl.simulate(trial, truth, **RUNS).summary.iloc[0]
    assert (row["power"], row["familywise"]) == (0, row["reject"])
    assert row["reject"] > 0.05
    assert rl.sample_size(trial, truth, sizes=[150], power=0.1, reps=500, seed=1).n is None
    weak, strong = (
        rl.compare(trial, truth, familywise=x, reps=2000, seed=1) for x in (None, "strong")
    )
    assert weak.summary["familywise"][0] > 0.1
    assert "effective or poor" not in weak.methods()
    assert strong.summary["familywise"][0] < 0.065
    assert "effective or poor" in strong.methods()


def test_power_is_the_chance_of_rejecting_a_false_null():
    row = rl.simulate(FAIR, rl.Binary(0.6, 0.4, 0.4), n=90, **RUNS).summary.iloc[0]
    a_is_worse = row["reject_a"] - row["win_a"]
    assert row["power"] == row["win_a"] < row["reject_a"]
    assert row["reject_b"] <= row["familywise"] <= row["reject_b"] + a_is_worse + 1e-12
    assert row["power"] < row["reject"]
    found = rl.sample_size(FAIR, rl.Binary(0.6, 0.4, 0.4), sizes=[90], power=0.1, **RUNS)
    assert found.curve.loc[0, ["power", "familywise"]].tolist() == [row["power"], row["familywise"]]


def test_calibration_keeps_holms_strong_control():
    trial, truth = rl.Trial(rl.PermutedBlocks(5), 200, test=rl.Welch()), rl.Normal(1, 1, 1, 0, 0)
    strong, weak = (
        rl.compare(trial, truth, familywise=x, **RUNS).summary.iloc[0] for x in (None, "weak")
    )
    assert strong["familywise"] < 0.05 + 2 * strong["familywise_se"] < weak["familywise"]


def test_a_null_without_an_sd_takes_the_scenarios():
    truth, test, null = rl.Normal(2, 0, sd=5), rl.ZTest(sd=5), rl.Normal(0, 0)
    row = rl.compare(rl.PermutedBlocks(), truth, n=100, test=test, null=null, **RUNS).summary
    expected = stats.norm.sf(1.959964 - 2) + stats.norm.cdf(-1.959964 - 2)
    assert_within_errors(row, {"reject": expected}, ["reject"])
    alone = rl.max_size(FAIR, test, n=100, null=null, **RUNS)
    assert alone == pytest.approx(0.05, abs=4 * alone.se)
    assert rl.max_size(FAIR, test, n=100, null=rl.Normal(0, 0, sd=1), **RUNS) == 0


@pytest.mark.parametrize(
    ("stopping", "null"),
    [
        (None, rl.Binary(0.6, 0.6, 0.4)),
        (rl.Spending(), rl.Binary([0.3, 0.6], [0.3, 0.6], 0.4)),
        (rl.Posterior(), rl.Binary(0.7, 0.4, 0.4)),
    ],
    ids=str,
)
def test_a_null_with_no_true_null_is_refused(stopping, null):
    trial, truth = rl.Trial(FAIR, 60, stopping=stopping), rl.Binary(0.7, 0.5, 0.4)
    for call in (
        rl.calibrate,
        rl.max_size,
        rl.size_curve,
        lambda x, null: rl.compare(x, truth, null=null),
    ):
        with pytest.raises(ValueError, match="no true null"):
            call(trial, null=null)


def test_familywise_is_honored_or_refused():
    with pytest.raises(ValueError, match="familywise must be one of"):
        rl.calibrate(FAIR, n=20, familywise="any")
    with pytest.raises(ValueError, match="'weak' is for arms that are all equal"):
        rl.max_size(FAIR, n=20, null=rl.Binary(0.6, 0.4, 0.4), familywise="weak")
    with pytest.raises(ValueError, match="familywise is what the test is calibrated for"):
        rl.sample_size(FAIR, rl.Binary(0.6, 0.4, 0.4), familywise="strong")
    options = {"n": 30, "null": rl.Binary(0.4, 0.4, 0.4), "reps": 500}
    assert len(rl.size_curve(FAIR, **options)) == 1
    assert len(rl.size_curve(FAIR, familywise="strong", **options)) > 1


def test_posterior_futility_is_non_binding():
    trial = rl.Trial(FAIR, 100, looks=5, stopping=rl.Posterior(0.99, 0.7, versus="control"))
    valid = rl.calibrate(trial, alpha=0.025)
    overruled = replace(valid, stopping=replace(valid.stopping, inferiority=0))
    assert valid.size < 0.024 < rl.max_size(overruled) <= 0.025
