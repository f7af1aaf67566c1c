import math

import numpy as np
import pytest
from scipy import special, stats

import rarlab as rl
from tests import plain, samples
from tests.truth import (
    assert_exact_is_brute_force,
    assert_simulation_is_plain_loop,
    assert_within_errors,
)

A, B = np.array([1.4, 0.9, 1.3, 1.1]), np.array([1.0, 0.7, 1.2])


@pytest.mark.parametrize("name", plain.PAIRS)
@pytest.mark.parametrize("means", [(1, 1), (1.2, 1)])
def test_share_and_rejection_agree_with_plain_numpy(name, means):
    design, rule = plain.PAIRS[name]
    test, scenario = rl.ZTest(sd=plain.SD, alternative="greater"), rl.Normal(*means, sd=plain.SD)
    result = rl.simulate(design, scenario, n=50, test=test, reps=200_000, seed=1)
    share, rejects = plain.trials(rule, means, 50, 100_000)
    errors = result.standard_errors(100_000)
    for metric, truth in {
        "share_a": share.mean(),
        "share_a_sd": share.std(),
        "reject": rejects.mean(),
    }.items():
        assert_within_errors(result.summary, {metric: truth}, [metric], errors[metric])


@pytest.mark.parametrize(
    ("link", "function"), [("logistic", special.expit), ("probit", special.ndtr)]
)
def test_the_mean_difference_formula(link, function):
    welch = stats.ttest_ind(A, B, equal_var=False).statistic
    known = (A.mean() - B.mean()) / math.sqrt(0.25 / 4 + 4 / 3)
    for sd, z in ((None, welch), ((0.5, 2), known)):
        chance = samples.chance_of_a(rl.MeanDifference(1.3, link, sd=sd), "normal", A, B)
        assert chance == pytest.approx(function(1.3 * z), rel=1e-12)


def test_an_estimated_variance_needs_two_responses():
    assert rl.MeanDifference(burn_in=1, sd=1).burn_in == 1
    with pytest.raises(ValueError, match="burn_in must be a whole number from 2"):
        rl.MeanDifference(burn_in=1)


@pytest.mark.parametrize("design", [rl.ReinforcedUrn(), rl.MeanDifference(sd=1)], ids=str)
def test_the_better_arm_takes_over(design):
    scenario = rl.Normal([2, 1, 0.5], 1, sd=0.25)
    assert design.limit(scenario)["share_a"].tolist() == pytest.approx([1, np.nan, 0], nan_ok=True)
    shares = rl.simulate(
        design, rl.Normal(2, 1, sd=0.25), n=[30, 300, 3000, 30_000], reps=256, seed=1
    )
    left = shares.summary["share_b"].to_numpy()
    assert (left[1:] < left[:-1] / 2).all()


def test_an_urn_that_adds_one_ball_is_polyas():
    design = rl.ReinforcedUrn(initial=(2, 3), utility_range=(1, 1))
    found = rl.exact(design, rl.Binary(0.9, 0.2), n=30).allocation[0]
    assert found.to_numpy() == pytest.approx(stats.betabinom.pmf(range(31), 30, 2, 3))
    simulated = rl.simulate(design, rl.Normal(5, 0), n=30, seed=1).summary
    truth = {"share_a": 0.4, "share_a_sd": stats.betabinom.std(30, 2, 3) / 30}
    assert_within_errors(simulated, truth, truth)


def test_a_utility_of_ones_own():
    design = rl.ReinforcedUrn(initial=(1, 2), utility=lambda y: 0.5 + y * y)

    def chance_of_a(a, b):
        balls = [start + sum(0.5 + y * y for y in seen) for start, seen in ((1, a), (2, b))]
        return balls[0] / sum(balls)

    def from_history(history):
        return chance_of_a(*([y for arm, y in history if arm == which] for which in (0, 1)))

    assert_simulation_is_plain_loop(design, chance_of_a, rl.Normal(0, 1, sd=(3, 1)), n=12)
    assert_exact_is_brute_force(design, from_history, (0.7, 0.2), n=6)
    assert design.limit(rl.Normal(0, 1, sd=(3, 1)))["share_a"][0] == 1


@pytest.mark.parametrize(
    "scenario", [rl.Normal(1, 1), rl.Normal(1, 1, delay=2), rl.Binary(0.5, 0.5)], ids=str
)
def test_a_negative_utility_is_an_error(scenario):
    with pytest.raises(ValueError, match=r"the utility is -.* for the response .*not negative"):
        rl.evaluate(rl.ReinforcedUrn(utility=lambda y: y - 0.5), scenario, n=20)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"utility_range": (-1, 10)}, "utility_range"),
        ({"utility_range": (5, 1)}, r"\(low, high\)"),
        ({"burn_in": 0}, "empty"),
        ({"initial": (0, 1)}, "initial"),
        ({"utility_range": (1, 2), "utility": lambda y: y}, "not both"),
    ],
)
def test_an_impossible_urn_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        rl.ReinforcedUrn(**settings)
