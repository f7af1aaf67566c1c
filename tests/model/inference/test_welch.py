import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.samples import evidence
from tests.truth import assert_within_errors


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_welch_is_scipys(alternative):
    generator = np.random.default_rng(1)
    for n_a, n_b, effect in [(2, 2, 1), (3, 40, -0.1), (500, 900, 0.05), (30, 20, 9), (5, 5, 1e-9)]:
        a, b = generator.normal(effect, 1, n_a), generator.normal(0, 3, n_b)
        expected = stats.ttest_ind(a, b, equal_var=False, alternative=alternative).pvalue
        assert -evidence(rl.Welch(0.05, alternative), "normal", a, b) == pytest.approx(
            expected, rel=1e-9
        )


def test_welch_keeps_its_level_in_a_small_trial_where_wald_does_not():
    def size(test):
        return rl.simulate(
            rl.PermutedBlocks(2), rl.Normal(0, 0), n=16, test=test, reps=10**5, seed=1
        )

    assert 0.044 < size(rl.Welch()).summary["reject"][0] < 0.051
    assert_within_errors(
        size(rl.Wald()).summary, {"reject": 2 * stats.t.sf(1.959964, 14)}, ["reject"]
    )
