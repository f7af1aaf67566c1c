import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarlab as rl
from tests.strategies import tables

WEIGHTS = {
    "rsihr": math.sqrt,
    "neyman": lambda rate: math.sqrt(rate * (1 - rate)),
    "urn": lambda rate: 1 / (1 - rate),
}


@pytest.mark.parametrize("target", WEIGHTS)
@given(
    table=tables(least=2),
    gamma=st.sampled_from([0, 0.5, 2, 20]),
    smoothing=st.sampled_from([0.5, 1]),
)
def test_the_coin_is_hu_and_zhangs_function(target, table, gamma, smoothing):
    s_a, n_a, s_b, n_b = table
    a, b = (
        WEIGHTS[target]((s + smoothing) / (n + 2 * smoothing)) for s, n in (table[:2], table[2:])
    )
    rho, x = a / (a + b), n_a / (n_a + n_b)
    to_a, to_b = rho * (rho / x) ** gamma, (1 - rho) * ((1 - rho) / (1 - x)) ** gamma
    counts = (s_a, s_b), (n_a, n_b)
    coin = rl.DBCD(target, gamma, smoothing=smoothing)
    assert coin.probabilities(*counts)[0] == pytest.approx(to_a / (to_a + to_b), rel=1e-11)
    assert rl.SMLE(target, smoothing=smoothing).probabilities(*counts)[0] == pytest.approx(rho)


def test_a_huge_gamma_does_not_overflow():
    assert rl.DBCD(gamma=1e300).probabilities((5, 5), (40, 10)) == pytest.approx([0, 1])


@pytest.mark.parametrize("kind", [rl.DBCD, rl.SMLE])
@pytest.mark.parametrize("successes", [(0, 2), (2, 0), (0, 0)])
def test_the_coin_is_fair_while_the_target_is_degenerate(kind, successes):
    assert kind(smoothing=0).probabilities(successes, (5, 3)).tolist() == [0.5, 0.5]


def test_without_a_burn_in_an_empty_arm_is_next():
    assert rl.DBCD(burn_in=0).probabilities((0, 0), (0, 0)).tolist() == [0.5, 0.5]
    assert rl.DBCD(burn_in=0).probabilities((0, 1), (0, 1)).tolist() == [1, 0]


def test_the_burn_in_is_even_and_in_random_order():
    assert rl.DBCD(burn_in=3).probabilities((2, 0), (2, 0)).tolist() == [0.25, 0.75]
    assert rl.exact(rl.DBCD(burn_in=3), rl.Binary(0.9, 0.1), n=6).allocation[0][3] == pytest.approx(
        1
    )


@pytest.mark.parametrize(("patients", "chance"), [((6, 4), 0.15), ((4, 4), 0.5), ((4, 6), 0.85)])
def test_erade_switches_at_the_target(patients, chance):
    halves = [count // 2 for count in patients]
    assert rl.ERADE(alpha=0.3).probabilities(halves, patients)[0] == pytest.approx(chance)


def test_erade_reference_value():
    design = rl.ERADE("rsihr", 0.5, burn_in=5, smoothing=0.5)
    row = rl.exact(design, rl.Binary(0.7, 0.4), n=120).summary.loc[0]
    assert [row["share_a"], row["share_a_sd"] ** 2] == pytest.approx(
        [0.569135, 0.000616], abs=5.1e-7
    )
