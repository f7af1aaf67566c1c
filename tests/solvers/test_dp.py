import functools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarlab as rl
from rarlab.engine.lattice.layers import layer_size
from rarlab.engine.lattice.vectors import mirror
from rarlab.solvers.recursion import Recursion
from tests.linear_program import after, path_weights, successes, tables, under

betas = st.tuples(st.integers(1, 6), st.integers(1, 6))


def bellman(n, p, prior, penalty=lambda table: 0):
    """The textbook recursion on posterior means, in exact fractions: (value, P(A)) by table."""

    @functools.cache
    def best(table):
        if table[1] + table[3] == n:
            return -penalty(table), None
        values = []
        for arm, (won, lost) in enumerate(prior):
            mean = Fraction(table[2 * arm] + won, table[2 * arm + 1] + won + lost)
            up, down = (best(after(table, arm, outcome))[0] for outcome in (1, 0))
            values.append(mean * (1 + up) + (1 - mean) * down)
        a, b = values
        chance = p if a > b else 1 - p if a < b else Fraction(1, 2)
        return chance * a + (1 - chance) * b, chance

    return best


def assert_follows(policy, best):
    for table in (table for t in range(policy.n) for table in tables(t)):
        chance = policy.probabilities(table[::2], table[1::2])[0]
        assert chance == pytest.approx(float(best(table)[1]), abs=1e-15), table


@given(st.integers(1, 7), st.integers(10, 20), st.tuples(betas, betas))
def test_dp_is_bellmans_recursion(n, twentieths, prior):
    best = bellman(n, Fraction(twentieths, 20), prior)
    policy = rl.solve_dp(n, twentieths / 20, prior)
    assert policy.value == pytest.approx(float(best((0, 0, 0, 0))[0]), rel=1e-13)
    assert_follows(policy, best)


@pytest.mark.parametrize("prior", [((1, 1), (1, 1)), ((3, 1), (2, 5))])
def test_crdp_penalizes_an_arm_strictly_below_the_share(prior):
    policy = rl.solve_crdp(10, 0.9, 0.3, prior)
    assert_follows(policy, bellman(10, Fraction(9, 10), prior, lambda x: 10 * (min(x[1::2]) < 3)))
    assert policy.value == pytest.approx(under(10, successes, prior) @ path_weights(policy, 10))


def test_dp_agrees_with_binarybandit():
    """Jacko's Julia package."""
    policy = rl.solve_dp(60)
    assert policy.value == pytest.approx(38.562343246635564, rel=1e-13)
    found = rl.exact(policy, rl.Binary(0.5, 0.3), n=60).summary["total_response"][0]
    assert found == pytest.approx(27.667781619675, rel=1e-12)


def test_crdp_reference_values():
    policy = rl.solve_crdp(75)
    assert [policy.value, rl.solve_crdp(200).value] == pytest.approx([45.341177, 122.580945], 1e-8)
    row = rl.exact(policy, rl.Binary(0.8, 0.5), n=75, test=rl.Fisher(0.1)).summary.loc[0]
    expected = [0.808877, 0.686262, 0.009053, 0.019679]
    assert row[["share_a", "reject", "bias", "mse"]].tolist() == pytest.approx(expected, abs=6e-7)


def test_decisions_are_the_probabilities():
    policy = rl.solve_cmdp(12, [rl.MeanSquaredError(1.05, rl.CompleteRandomization())])
    assert len(policy._mixed) > 0
    for s_a, n_a, s_b, n_b in (table for t in range(12) for table in tables(t)):
        chance = policy.probabilities((s_a, s_b), (n_a, n_b))[0]
        assert policy.decisions((n_a, n_b)).loc[s_a, s_b] == chance


def test_a_policy_is_for_its_own_size():
    policy, truth = rl.solve_dp(10), rl.Binary(0.6, 0.4)
    for n in (9, 11, [5, 11]):
        with pytest.raises(ValueError, match="solved for n=10"):
            rl.simulate(policy, truth, n=n)
    assert rl.exact(policy, truth, n=[5, 10]).summary["n"].tolist() == [5, 10]
    with pytest.raises(ValueError, match="no next patient"):
        policy.probabilities((1, 1), (5, 5))
    with pytest.raises(ValueError, match="no next patient"):
        policy.decisions((20, 0))


@pytest.mark.parametrize(
    "solve", [rl.solve_dp, rl.solve_crdp, lambda **k: rl.solve_cmdp(constraints=[], **k)]
)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n", 0), ("n", 401), ("n", 2.5), ("p", 0.4), ("p", np.nan)],
        *[
            ("prior", (1, 1)),
            ("prior", ((0, 1), (1, 1))),
            ("prior", "flat"),
            ("prior", np.array(1)),
        ],
    ],
)
def test_bad_settings_are_refused(solve, name, value):
    with pytest.raises(ValueError, match=name):
        solve(**{"n": 5} | {name: value})


@pytest.mark.parametrize("n", [1, 2, 3, 8, 13])
def test_half_of_the_tables_settle_a_symmetric_problem(n):
    vector = np.random.default_rng(n).random(layer_size(n))
    vector = vector + vector[mirror(n)]
    half, whole = (Recursion(n, 0.9, lambda: None) for _ in range(2))
    assert half.maximize(vector, symmetric=True) == pytest.approx(whole.maximize(vector), 1e-13)
    assert half.final_weights() == pytest.approx(whole.final_weights(), 1e-13)
