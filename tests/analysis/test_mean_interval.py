"""The interval for a difference in means under the design."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from tests.live import normal_log

PAIRS = rl.PermutedBlocks(2)
THOMPSON = rl.Trial(rl.Thompson(floor=0.05, burn_in=5, sd=1), 200)


def test_with_fixed_equal_arms_it_is_student_s():
    data = normal_log((8, 0.7))
    found = rl.analyze(data, PAIRS, seed=1).interval
    arms = (data.log["outcome"][data.log["arm"] == arm] for arm in data.arms)
    expected = stats.ttest_ind(*arms).confidence_interval()
    assert (found.low, found.high, found.estimate) == pytest.approx((*expected, 0.7), abs=0.04)
    assert found == rl.confidence_interval(data, PAIRS, seed=1)


def test_exponential_ends_are_where_a_plain_simulation_of_the_test_rejects():
    times = np.random.default_rng(1).exponential([2, 1], (15, 2))
    log = pd.DataFrame({"arm": ["A", "Control"] * 15, "outcome": times.ravel()})
    found = rl.confidence_interval(rl.read_trial(log, response="exponential"), PAIRS, seed=1)
    (a, b), draws = times.mean(axis=0), np.random.default_rng(2).gamma(15, 1 / 15, (2, 100_000))
    for d, tail in ((found.low, 0.025), (found.estimate, 0.5), (found.high, 0.975)):
        grid = np.linspace(max(-d, 0) + 1e-3, 10, 20_000)
        control = grid[(np.log(grid * (grid + d)) + a / (grid + d) + b / grid).argmin()]
        x, y = draws * [[control + d], [control]]
        beyond = np.mean((x - y - d) / np.hypot(x, y) > (a - b - d) / np.hypot(a, b))
        assert beyond == pytest.approx(tail, abs=0.012 if tail == 0.5 else 0.004)


def test_with_three_arms_each_has_its_own_interval_under_its_name():
    values = np.random.default_rng(1).normal([2, 1, 0], 1, (10, 3))
    log = pd.DataFrame({"arm": ["High", "Low", "Control"] * 10, "outcome": values.ravel()})
    data, design = rl.read_trial(log), rl.PermutedBlocks(3)
    for arm, own in zip(("High", "Low"), values.T, strict=False):
        found = rl.confidence_interval(data, design, arm=arm, seed=1)
        expected = stats.ttest_ind(own, values[:, -1]).confidence_interval()
        assert (found.low, found.high) == pytest.approx(expected, abs=0.05)
        assert f"for {arm}" in repr(found)
    with pytest.raises(ValueError, match="arm must be one of"):
        rl.confidence_interval(data, design, arm="Control")


def test_an_arm_with_one_outcome_has_none():
    log = pd.DataFrame({"arm": ["A", "Control", "A", "A"], "outcome": [1.5, 0.2, 2.5, 0.7]})
    with pytest.raises(ValueError, match="two different outcomes"):
        rl.confidence_interval(rl.read_trial(log), rl.CompleteRandomization())


def log_of(course):
    log = pd.DataFrame({"arm": course["arm"].astype(str), "outcome": course["response"]})
    return rl.read_trial(log, control="B", response="normal")


def coverage(trials, reps, effect=0.0):
    """Return the shares of trials that each interval covers, and that are estimated too high."""
    kept = {"reps": trials, "histories": trials, "replicates": True, "seed": 7}
    found, own = rl.simulate(THOMPSON, rl.Normal(effect, 0), **kept), []
    for at, course in found.patients.groupby("trial"):
        x = rl.confidence_interval(log_of(course), THOMPSON, reps=reps, seed=at, progress=False)
        own.append((x.low <= effect <= x.high, x.estimate > effect))
    return found.estimation()["coverage"][0], *np.mean(own, axis=0)


@pytest.mark.slow
def test_it_covers_where_the_usual_interval_does_not():
    usual, own, above = coverage(250, 512)
    assert usual < own == pytest.approx(0.95, abs=0.035)
    assert above == pytest.approx(0.5, abs=0.1)
