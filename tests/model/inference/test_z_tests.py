import math

import numpy as np
import pytest
from hypothesis import assume, given
from scipy import stats

import rarlab as rl
from tests.samples import binary, evidence
from tests.strategies import tables
from tests.truth import assert_within_errors

A, B = np.array([3.1, 0.4, 2.2, 5.0, 1.7]), np.array([1.0, 0.3, 2.9])


@given(tables(least=1))
def test_the_binary_score_statistic_is_pearsons(table):
    s_a, n_a, s_b, n_b = table
    assume(0 < s_a + s_b < n_a + n_b)
    pearson = stats.chi2_contingency([[s_a, n_a - s_a], [s_b, n_b - s_b]], correction=False)
    assert evidence(rl.Score(), "binary", binary(s_a, n_a), binary(s_b, n_b)) ** 2 == pytest.approx(
        pearson.statistic, abs=1e-12
    )


@pytest.mark.parametrize(("alternative", "side"), [("greater", -1), ("less", 1), ("two-sided", 1)])
def test_the_normal_wald_statistic_is_welchs(alternative, side):
    welch = stats.ttest_ind(A, B, equal_var=False).statistic
    assert evidence(rl.Wald(alternative=alternative), "normal", B, A) == pytest.approx(side * welch)


@pytest.mark.parametrize(
    ("test", "response", "variance"),
    [
        (rl.Wald(), "exponential", A.mean() ** 2 / 5 + B.mean() ** 2 / 3),
        (rl.Score(), "exponential", np.r_[A, B].mean() ** 2 * (1 / 5 + 1 / 3)),
        (rl.Score(), "normal", np.r_[A, B].var() * (1 / 5 + 1 / 3)),
        (rl.ZTest(sd=(2, 3)), "normal", 4 / 5 + 9 / 3),
    ],
)
def test_closed_forms(test, response, variance):
    assert evidence(test, response, A, B) == pytest.approx(
        (A.mean() - B.mean()) / math.sqrt(variance)
    )


@pytest.mark.parametrize(
    ("test", "response", "a", "b"),
    [
        (rl.Wald(), "binary", [1, 1], [0, 0]),
        (rl.Wald(smoothing=1), "binary", [1, 1], []),
        (rl.Score(), "binary", [1, 1], [1]),
        (rl.Wald(), "normal", [1.0, 2.0], [5.0]),
        (rl.ZTest(sd=1), "normal", [], [5.0]),
    ],
)
def test_an_undefined_statistic_is_nan(test, response, a, b):
    assert math.isnan(evidence(test, response, a, b))


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_z_test_has_its_level_under_a_fair_coin(alternative):
    test = rl.ZTest(sd=(2, 0.5), alpha=0.1, alternative=alternative)
    scenario = rl.Normal(1, 1, sd=(2, 0.5))
    row = rl.simulate(
        rl.CompleteRandomization(), scenario, n=40, test=test, reps=10**5, seed=1
    ).summary
    assert row["reject"][0] == pytest.approx(0.1, abs=4.5 * row["reject_se"][0])


def test_a_statistic_exactly_at_the_critical_value_does_not_reject():
    # Two patients with different responses on different arms give z² = 2, and nothing gives more.
    def rejects(critical):
        test = rl.Score(critical=critical)
        return rl.exact(rl.DBCD(burn_in=1), rl.Binary(1, 0), n=2, test=test).summary["reject"][0]

    assert (rejects(math.sqrt(2)), rejects(1.414)) == (0, 1)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: rl.Wald(alpha=0), "alpha"),
        (lambda: rl.Score(alternative="two.sided"), "'two-sided', 'greater', 'less'"),
        (lambda: rl.Wald(critical=-1), "critical"),
        (lambda: rl.ZTest(sd=0), "sd"),
        (
            lambda: rl.simulate(rl.YiWang(), rl.Normal(0, 0), n=9, test=rl.Wald(smoothing=1)),
            "smoothing",
        ),
        (lambda: rl.simulate(rl.YiWang(), rl.Normal(0, 0), n=9, test=rl.Fisher()), "binary"),
    ],
)
def test_bad_settings_are_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()


def test_the_z_test_takes_an_sd_for_each_of_several_arms():
    sds, design = (1, 4, 2), rl.PermutedBlocks(3)
    truth, options = rl.Normal(1, 1, 0, sd=sds), {"n": 60, "adjust": "none", "seed": 1}
    found = rl.simulate(design, truth, test=rl.ZTest(0.05, "greater", sd=sds), **options).summary
    powers = stats.norm.sf(stats.norm.isf(0.05) - 1 / np.hypot(sds[:2], 2) * np.sqrt(20))
    assert_within_errors(
        found, dict(zip(["reject_a", "reject_b"], powers, strict=True)), ["reject_a", "reject_b"]
    )
    with pytest.raises(ValueError, match="each of 3 arms, not for 2"):
        rl.simulate(rl.PermutedBlocks(), rl.Normal(1, 0), n=60, test=rl.ZTest(sd=sds))
