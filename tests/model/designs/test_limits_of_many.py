"""What theory says of an endless trial with more than two arms."""

import numpy as np
import pytest

import rarlab as rl
from rarlab.model.designs.contract import limit_table, procedure_of

P, SDS = np.array([0.7, 0.5, 0.3]), np.array([1, 2, 3])
RATES, MEANS = rl.Binary(*P), rl.Normal(1, 0, 0, sd=SDS)
SHARES = ["share_a", "share_b", "share_c"]
CASES = [
    (rl.CompleteRandomization((1, 1, 2)), RATES, [1, 1, 2]),
    (rl.PermutedBlocks(4, (2, 1, 1)), RATES, [2, 1, 1]),
    (rl.DBCD("rsihr"), RATES, np.sqrt(P)),
    (rl.SMLE("urn"), RATES, 1 / (1 - P)),
    (rl.DBCD("neyman", burn_in=10), MEANS, SDS),
    (rl.DBCD("a-optimal", burn_in=10), MEANS, SDS * [1, 1, 2**0.5]),
    (rl.SMLE("a-optimal", burn_in=10), rl.Exponential(*SDS), SDS * [1, 1, 2**0.5]),
    (rl.DropTheLoser(), RATES, 1 / (1 - P)),
    (rl.RandomizedPlayTheWinner(), RATES, 1 / (1 - P)),
    (rl.RandomizedPlayTheWinner(added=0), RATES, [1, 1, 1]),
    (rl.Thompson(floor=0.1), RATES, [8, 1, 1]),
    (rl.Thompson(floor=0.1, control_share=0.3), RATES, [6, 1, 3]),
    (rl.Thompson(power=0, control_share="sqrt"), RATES, [1, 1, 2**0.5]),
]
every_case = pytest.mark.parametrize(("design", "scenario", "weights"), CASES)


@every_case
def test_the_shares_are_the_closed_forms(design, scenario, weights):
    found = design.limit(scenario).loc[0, SHARES].tolist()
    assert found == pytest.approx(np.divide(weights, np.sum(weights)))


@pytest.mark.slow
@every_case
def test_long_trials_reach_the_limit_and_its_variance(design, scenario, weights):
    n, theory = 4000, design.limit(scenario).loc[0]
    adapts_slowly = isinstance(design, rl.Thompson) and design.power
    row = rl.simulate(design, scenario, n=n, reps=100 if adapts_slowly else 1500, seed=1).summary
    assert row.loc[0, SHARES].tolist() == pytest.approx(theory[SHARES].tolist(), abs=0.012)
    if not np.isnan(theory["variance"]):
        expected = np.sqrt(theory["variance"] / n)
        assert row["share_a_sd"][0] == pytest.approx(expected, rel=0.08, abs=1e-6)


def test_a_coin_that_pulls_hard_varies_as_little_as_drop_the_loser():
    coin, urn = (x.limit(RATES)["variance"][0] for x in (rl.DBCD("urn", 1e9), rl.DropTheLoser()))
    assert coin == pytest.approx(urn)


def test_the_limit_is_mirrored_where_lower_is_better():
    found = limit_table(procedure_of(rl.DropTheLoser(), RATES, "lower"), RATES)
    assert found.loc[0, SHARES].tolist() == pytest.approx((1 / P) / (1 / P).sum())


@pytest.mark.parametrize(
    ("design", "scenario", "shares"),
    [
        (rl.Thompson(floor=0.1), rl.Binary(0.5, 0.5, 0.3), [np.nan, np.nan, 0.1]),
        (rl.Thompson(control_share=0.3), rl.Binary(0.3, 0.4, 0.5), [np.nan, np.nan, 0.3]),
        (rl.DropTheLoser(), rl.Binary(0.5, 1, 0.3), [0, 1, 0]),
        (rl.DBCD(), rl.Binary(0.5, 0, 0.3), [np.nan] * 3),
        (rl.DBCD(), rl.Binary(*P, delay=3), [np.nan] * 3),
        (rl.Gittins(), RATES, [np.nan] * 3),
    ],
)
def test_only_what_theory_settles_is_stated(design, scenario, shares):
    assert design.limit(scenario).loc[0, SHARES].tolist() == pytest.approx(shares, nan_ok=True)
