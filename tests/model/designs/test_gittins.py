import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import rarlab as rl

STATES = st.tuples(st.integers(0, 2), st.integers(0, 2)) | st.tuples(
    st.integers(0, 20), st.integers(0, 20)
)


def by_bisection(successes, failures, discount, horizon):
    """Find the sure reward at which playing on and retiring are worth the same."""

    def gain(sure):
        value = np.zeros(horizon + 1)
        for t in reversed(range(horizon)):
            mean = (successes + 1 + np.arange(t + 1)) / (successes + failures + t + 2)
            playing = mean - sure + discount * (mean * value[1:] + (1 - mean) * value[:-1])
            value = np.maximum(playing, 0)
        return playing[0]

    return optimize.brentq(gain, 0, 1, xtol=1e-9)


@pytest.mark.parametrize(("discount", "horizon"), [(0, 1), (0.5, 40), (0.9, 200), (0.99, 1500)])
def test_indices_are_those_of_plain_dynamic_programming(discount, horizon):
    states = [(0, 0), (4, 4), (0, 127), (128, 0), (70, 58), (3, 400), (480, 30), (250, 251)]
    expected = [by_bisection(*state, discount, horizon) for state in states]
    assert rl.gittins_index(*np.transpose(states), discount) == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("discount", [0.3, 0.9, 0.99])
def test_every_index_is_in_order(discount):
    s, f = np.indices((255, 255))
    table = rl.gittins_index(s, f, discount)
    assert (np.diff(table, axis=0) > 0).all()
    assert (np.diff(table, axis=1) < 0).all()
    assert (table >= (s + 1) / (s + f + 2) - 1e-9).all()


def shares_by_recursion(states, patients):
    @functools.cache
    def expected(states, left):
        indices = [rl.gittins_index(*state, 0.9) for state in states] if left else []
        tied, total = (
            [at for at, x in enumerate(indices) if x == max(indices)],
            np.zeros(len(states)),
        )
        for arm in tied:
            (s, f), before, after = states[arm], states[:arm], states[arm + 1 :]
            won = (s + 1) / (s + f + 2)
            total[arm] += 1
            total += won * expected((*before, (s + 1, f), *after), left - 1)
            total += (1 - won) * expected((*before, (s, f + 1), *after), left - 1)
        return total / max(len(tied), 1)

    return expected(tuple(states), patients) / patients


@given(st.lists(STATES, min_size=2, max_size=5), st.integers(1, 7))
def test_the_forward_looking_form_is_the_expected_share(states, lookahead):
    found = rl.Gittins(0.9, lookahead).probabilities([s for s, _ in states], [*map(sum, states)])
    assert found == pytest.approx(shares_by_recursion(states, lookahead), abs=1e-12)


def test_a_long_lookahead_and_ten_untried_arms():
    found = rl.Gittins(0.9, 20).probabilities((3, 5), (7, 10))
    assert found == pytest.approx(shares_by_recursion([(3, 4), (5, 5)], 20), abs=1e-12)
    assert rl.Gittins(0.9, 20).probabilities([0] * 10, [0] * 10) == pytest.approx([0.1] * 10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rl.Gittins(0.9999), "0.999"),
        (lambda: rl.Gittins(lookahead=101), "to 100"),
        (lambda: rl.simulate(rl.Gittins(), rl.Binary(0.5, 0.4), n=2001), "at most n=2,000"),
        (lambda: rl.Gittins().probabilities((0, 0), (5000, 1)), "2,000"),
        (lambda: rl.gittins_index(2000, 2000, 0.9), "2,111"),
        (lambda: rl.gittins_index(0.5, 2, 0.9), "whole number"),
    ],
)
def test_limits_are_refused_at_once(make, message):
    with pytest.raises(ValueError, match=message):
        make()
