"""Calibrating, comparing and sizing trials with looks, or with more than two arms."""

from dataclasses import replace

import numpy as np
import pytest

import rarlab as rl
from tests.truth import assert_within_errors

FAIR = rl.CompleteRandomization()
TWO = rl.Trial(rl.YiWang(), 60, looks=(20, 40), stopping=rl.Posterior(0.97))


def test_an_exact_threshold_is_the_least_strict_to_its_last_digit():
    valid = rl.calibrate(TWO)
    laxer = replace(valid, stopping=rl.Posterior(valid.stopping.superiority - 1e-5))
    assert rl.max_size(valid) <= 0.05 < rl.max_size(laxer)
    curve = rl.size_curve(valid, null=rl.Binary([0.1, 0.6], [0.1, 0.6]))
    direct = rl.exact(valid, rl.Binary([0.1, 0.6], [0.1, 0.6])).summary["reject"]
    assert curve["size"].to_numpy() == pytest.approx(direct, abs=1e-12)


def test_a_calibrated_level_holds_when_futility_is_overruled():
    trial = replace(TWO, test=rl.Score(0.05, "greater"), stopping=rl.Spending(futility=0.8))
    valid = rl.calibrate(trial)
    assert valid.size < rl.max_size(replace(valid, stopping=rl.Spending())) <= 0.05


@pytest.mark.parametrize(
    "settings",
    [
        {"looks": 3, "stopping": rl.Posterior(0.9)},
        {"looks": 3, "stopping": rl.Posterior(0.9, versus="control")},
        {"looks": 3, "stopping": rl.Spending("pocock")},
        {"test": rl.Wald()},
        {"test": rl.Fisher(), "adjust": "bonferroni"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_three_arms_hold_the_chance_of_a_false_winner(settings):
    trial, null = rl.Trial(rl.DBCD(), 90, **settings), rl.Binary([0.4, 0.6], 0.4, 0.4)
    valid = rl.calibrate(trial, alpha=0.05, null=null, reps=20_000, seed=1)
    found = rl.simulate(valid, null, reps=40_000, seed=9).summary
    worst = found.loc[[found["familywise"].idxmax()]]
    assert_within_errors(worst, {"familywise": 0.05}, ["familywise"], 0.002)
    assert_within_errors(worst, {"familywise": valid.size}, ["familywise"], valid.size.se)
    assert found["familywise"][0] == pytest.approx(found["reject"][0])
    assert found["familywise"][1] < found["reject"][1] - 0.1


def test_bonferroni_tests_each_arm_at_its_share_of_the_level():
    truth, options = rl.Binary(0.7, 0.55, 0.35), {"n": 120, "reps": 4000, "seed": 1}
    shared = rl.simulate(FAIR, truth, test=rl.Score(0.05), adjust="bonferroni", **options).summary
    alone = rl.simulate(FAIR, truth, test=rl.Score(0.025), adjust="none", **options).summary
    assert shared.equals(alone)


def test_trials_with_and_without_looks_are_compared():
    trials, truth = {"looks": TWO, "fixed": rl.Trial(FAIR, 60)}, rl.Binary(0.75, 0.35)
    found = rl.compare(trials, truth, alpha=0.04)
    rows = found.summary.set_index("design")
    alone = rl.exact(rl.calibrate(TWO, alpha=0.04), truth).summary.iloc[0]
    assert rows.loc["looks", ["reject", "n_mean"]].tolist() == pytest.approx(
        [alone["reject"], alone["n_mean"]]
    )
    assert (rows.loc["fixed", "n_mean"], found.alpha) == (60, 0.04)
    assert (rows["size"] <= 0.04).all()
    assert "after 20, 40 and 60 patients" in found.methods()


def test_the_size_of_a_monitored_trial_is_the_smallest():
    truth = rl.Binary(0.75, 0.3)
    found = rl.sample_size(TWO, truth, power=0.9)
    every = rl.sample_size(TWO, truth, power=0.9, sizes=range(10, found.n + 5))
    assert found.n == every.n == found.trial.n
    assert found.trial.looks == (-(-found.n // 3), -(-2 * found.n // 3))
    assert rl.exact(found.trial, truth).summary["reject"][0] >= 0.9


def test_the_size_of_a_simulated_trial_has_the_power_and_the_level():
    trial = rl.Trial(FAIR, 600, looks=2, stopping=rl.Posterior(versus="control"), better="lower")
    truth, null = rl.Binary(0.2, 0.4, 0.4), rl.Binary(0.4, 0.4, 0.4)
    found = rl.sample_size(trial, truth, calibrate=True, null=null, reps=6000, seed=1)
    assert found.interval[0] < found.n < found.interval[1]
    again = rl.simulate(found.trial, rl.Binary([0.2, 0.4], 0.4, 0.4), reps=40_000, seed=7).summary
    assert_within_errors(again, {"reject": [0.8, 0.05]}, ["reject"], np.array([0.006, 0.003]))


def test_a_sweep_varies_the_looks_and_the_rule():
    grid = {"looks": [1, 3], "superiority": [0.9, 0.99]}
    table = rl.sweep(TWO, grid, rl.Binary(0.7, 0.4))
    last = rl.exact(replace(TWO, looks=3, stopping=rl.Posterior(0.99)), rl.Binary(0.7, 0.4))
    assert table["n_mean"].tolist()[::3] == pytest.approx([60, last.summary["n_mean"][0]])


def test_a_rule_that_no_threshold_can_hold_costs_only_its_own_row():
    spending = rl.Trial(rl.Thompson(), 24, looks=3, stopping=rl.Spending("pocock"))
    trials = {"spending": spending, "lax": replace(spending, stopping=rl.Posterior(0.99, 0.3))}
    found = rl.compare(trials, rl.Binary(0.8, 0.3), test="best")
    assert (list(found.trials), list(found.refused)) == (["spending"], ["lax"])


def test_close_looks_do_not_set_a_floor_under_the_size():
    trial = rl.Trial(FAIR, 24, looks=[2, 3], stopping=rl.Spending())
    assert rl.sample_size(trial, rl.Binary(1, 0)).n == 9  # the first with three distinct looks
