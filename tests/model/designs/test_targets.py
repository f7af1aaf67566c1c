import math

import numpy as np
import pytest

import rarlab as rl
from tests import samples

RATES = rl.Binary(0.7, 0.4)


@pytest.mark.parametrize("gamma", [0, 2, 20])
def test_asymptotic_variances_are_the_published_closed_forms(gamma):
    normal = rl.DBCD("neyman", gamma).limit(rl.Normal(0, 5, sd=(1, 3))).loc[0]
    assert normal["share_a"] == 0.25
    assert normal["variance"] == pytest.approx((2 + gamma) / (1 + 2 * gamma) * 3 / 16)
    urn = rl.DBCD("urn", gamma).limit(RATES)["variance"][0]
    assert urn == pytest.approx(0.18 * 1.1 / 0.9**3 + 2 * 0.18 / ((1 + 2 * gamma) * 0.9**3))


def test_erade_attains_the_bound_of_drop_the_loser():
    assert rl.ERADE("urn").limit(RATES).to_numpy() == pytest.approx(
        rl.DropTheLoser().limit(RATES).to_numpy()
    )


@pytest.mark.parametrize("kind", [rl.DBCD, rl.SMLE, rl.ERADE])
@pytest.mark.parametrize(
    ("target", "scenario", "share"),
    [
        ("neyman", rl.Normal(0, 0, sd=(2, 1)), 2 / 3),
        ("neyman", rl.Exponential(1, 3), 1 / 4),
        ("zhang-rosenberger", rl.Normal(9, 4, sd=(2, 1)), 6 / 8),
        ("zhang-rosenberger-smaller", rl.Normal(4, 9, sd=(1, 1)), 3 / 5),
        ("urn", RATES, 2 / 3),
    ],
    ids=str,
)
def test_long_trials_reach_the_target(kind, target, scenario, share):
    design = kind(target, burn_in=20)
    theory = design.limit(scenario).loc[0]
    row = rl.simulate(design, scenario, n=5000, reps=4000, seed=1).summary.loc[0]
    assert theory["share_a"] == pytest.approx(share)
    assert row["share_a"] == pytest.approx(share, abs=0.003)
    assert row["share_a_sd"] == pytest.approx(math.sqrt(theory["variance"] / 5000), rel=0.08)


def test_zhang_rosenberger_never_favors_the_worse_arm():
    grid = rl.Normal([1, 3.9, 4.1, 9], 4, sd=(1, 3))
    larger, smaller = (
        rl.SMLE(f"zhang-rosenberger{end}").limit(grid)["share_a"] for end in ("", "-smaller")
    )
    assert np.sign(larger - 0.5).tolist() == [-1, -1, 0, 0]
    assert np.sign(smaller - 0.5).tolist() == [0, 0, -1, -1]


def test_a_true_mean_outside_the_domain_is_refused_and_an_estimate_there_gives_a_fair_coin():
    design = rl.DBCD("zhang-rosenberger")
    with pytest.raises(ValueError, match=r"every mean to be positive.*has 0"):
        rl.simulate(design, rl.Normal([1, 0], 1), n=20)
    assert samples.chance_of_a(design, "normal", [-1.0, -2.0], [1.0, 2.0, 4.0]) == 0.5
    assert samples.chance_of_a(rl.ERADE("neyman"), "normal", [1.0], [1.0, 2.0]) == 0.5
    summary = rl.simulate(design, rl.Normal(0.01, 0.02), n=50, seed=1).summary
    assert np.isfinite(summary.select_dtypes("number")).all(axis=None)


def test_a_target_of_ones_own_equals_the_built_in_one():
    def root(mean_a, mean_b):
        return math.sqrt(mean_a) / (math.sqrt(mean_a) + math.sqrt(mean_b))

    both = {"own": rl.DBCD(root, smoothing=0), "built in": rl.DBCD("rsihr", smoothing=0)}
    own, built_in = rl.exact(both, RATES, n=30).summary["share_a_sd"]
    assert own == pytest.approx(built_in, rel=1e-12)
    assert both["own"].limit(RATES).to_numpy() == pytest.approx(
        both["built in"].limit(RATES).to_numpy()
    )
    both = {
        "own": rl.ERADE(lambda m, sd_a, w, sd_b: sd_a / (sd_a + sd_b)),
        "built in": rl.ERADE("neyman"),
    }
    own, built_in = rl.simulate(both, rl.Normal(0, 0, sd=(1, 2)), n=30, seed=1).summary["share_a"]
    assert own == built_in


def test_a_target_outside_the_unit_interval_is_an_error():
    with pytest.raises(ValueError, match=r"returned 1\.\d+ at mean_a=.*in \[0, 1\]"):
        rl.exact(rl.SMLE(lambda a, b: 1 + a / 2), RATES, n=10)
