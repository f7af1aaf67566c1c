"""A claim has a direction: each arm's chance of winning, and the power, in every result."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.truth import assert_near

COIN, PAIRS = rl.CompleteRandomization(), rl.PermutedBlocks(2)
RUNS = {"reps": 40_000, "seed": 1}


def wins_of_equal_arms(rates, each, pvalue):
    """Return the chances that a two-sided test at 0.3 finds A the higher, and the lower."""
    a, b = np.indices((each + 1, each + 1))
    chances = stats.binom.pmf(a, each, rates[0]) * stats.binom.pmf(b, each, rates[1])
    rejects = np.vectorize(pvalue)(a, b, each) <= 0.3
    return [chances[rejects & side].sum() for side in (a > b, a < b)]


def pearson(a, b, each, factor=1.0):
    rate = (a + b) / (2 * each)
    variance = 2 * each * rate * (1 - rate) * factor
    return 2 * stats.norm.sf(abs(a - b) / variance**0.5) if variance else 1.0


TESTS = {
    rl.Score(0.3): pearson,
    rl.CMH(0.3): lambda a, b, each: pearson(a, b, each, 2 * each / (2 * each - 1)),
    rl.Fisher(0.3): lambda a, b, each: stats.fisher_exact([[a, each - a], [b, each - b]]).pvalue,
}


@pytest.mark.parametrize("test", TESTS, ids=str)
@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("rates", [(0.5, 0.4), (0.4, 0.4)])
def test_two_arms_win_as_enumeration_says(test, better, rates):
    trial = rl.Trial(rl.PermutedBlocks(16), 16, test=test, better=better)
    win_a, win_b = wins_of_equal_arms(rates, 8, TESTS[test])[:: 1 if better == "higher" else -1]
    power = 0 if rates[0] == rates[1] else win_a if better == "higher" else win_b
    expected = {"win_a": win_a, "win_b": win_b, "reject": win_a + win_b, "power": power}
    exact = rl.exact(trial, rl.Binary(*rates)).summary
    simulated = rl.simulate(trial, rl.Binary(*rates), **RUNS).summary
    for name, value in expected.items():
        assert exact[name][0] == pytest.approx(value, abs=1e-12)
        assert_near(simulated[name], value, simulated[f"{name}_se"])


def test_a_claim_of_harm_is_power_only_where_no_arm_beats_the_control():
    trial = rl.Trial(rl.PermutedBlocks(3), 75, test=rl.ZTest(sd=1), adjust="none")
    means = np.array([[0.1, -1.0], [0.0, -1.0]])
    rows = rl.simulate(trial, rl.Normal(*means.T, 0), **RUNS).summary
    z = means / np.sqrt(2 / 25)
    above, below = stats.norm.sf(1.959964 - z), stats.norm.cdf(-1.959964 - z)
    assert_near(rows["win_a"], above[:, 0], rows["win_a_se"])
    assert_near(rows["power"], [above[0, 0], below[1, 1]], rows["power_se"])
    # B is all but never found better, and A is wrongly found worse now and then.
    assert_near(rows["familywise"], [below[0, 0], 0.05], rows["familywise_se"])


def test_a_size_counts_only_the_right_winner():
    trial, truth = rl.Trial(COIN, 100, looks=10, stopping=rl.Posterior(0.9)), rl.Binary(0.5, 0.4)
    found = rl.sample_size(trial, truth, seed=1)
    assert 305 <= found.n <= 320
    at = rl.exact(replace(trial, n=found.n), truth).summary.iloc[0]
    assert at["power"] == at["win_a"] >= 0.8 > at["win_a"] - 0.02
    assert at["reject"] > 0.85


def test_a_size_is_not_that_of_finding_an_arm_harmful():
    sizes = {"sizes": [80, 400], "test": rl.Score(), "reps": 4000, "seed": 1}
    found = rl.sample_size(COIN, rl.Binary(0.55, 0.1, 0.45), **sizes)
    assert found.n is None
    assert found.curve["power"][0] == pytest.approx(0.09, abs=0.02)
    assert "max_n" in repr(found)
    assert found.warnings == ()


@pytest.mark.parametrize(("better", "rates"), [("higher", (0.2, 0.7)), ("lower", (0.7, 0.2))])
def test_a_size_for_harm_comes_with_a_warning(better, rates):
    with pytest.warns(UserWarning, match="No arm is better than the control"):
        found = rl.sample_size(rl.Trial(PAIRS, 20, better=better), rl.Binary(*rates))
    assert found.n < 40
    assert len(found.warnings) == 1


def test_the_error_of_each_claim_allows_for_a_simulated_threshold():
    truth, runs = rl.Normal(0.5, 0, 0), {"reps": 2000, "seed": 1}
    found = rl.compare(rl.Trial(COIN, 90, test=rl.Score()), truth, familywise="weak", **runs)
    row = found.summary.iloc[0]
    for name in ("reject_a", "win_a", "power"):
        assert row[f"{name}_se"] > 1.05 * np.sqrt(row[name] * (1 - row[name]) / 2000)
