import math

import numba
import numpy as np
import pytest
from scipy import stats

import rarlab as rl

RATES = rl.Binary(0.6, 0.4)
evaluators = pytest.mark.parametrize("evaluate", [rl.exact, rl.simulate])


def test_a_constant_rule_gives_a_binomial_allocation():
    result = rl.exact(rl.rule(lambda s_a, n_a, s_b, n_b: 0.7), RATES, n=80)
    assert result.allocation[0].to_numpy() == pytest.approx(
        stats.binom.pmf(range(81), 80, 0.7), rel=1e-11
    )


def test_rules_of_one_name_keep_their_own_values():
    def biased(chance):
        return rl.rule(lambda s_a, n_a, s_b, n_b: chance)

    result = rl.exact({"low": biased(0.2), "all": biased(1)}, RATES, n=10)
    assert result.summary["share_a"].tolist() == pytest.approx([0.2, 1])


@evaluators
@pytest.mark.parametrize("value", [1.5, -0.1, math.nan])
def test_a_bad_probability_is_reported_with_its_counts(evaluate, value):
    @rl.rule
    def stray(s_a, n_a, s_b, n_b):
        return value if (s_a, n_a, s_b, n_b) == (1, 2, 0, 1) else 0.5

    with pytest.raises(ValueError, match=f"'stray' returned {value} at s_a=1, n_a=2, s_b=0, n_b=1"):
        evaluate(stray, RATES, n=10)


@evaluators
def test_a_division_by_zero_suggests_a_burn_in(evaluate):
    with pytest.raises(ValueError, match=r"n_a=0.*burn_in=1"):
        evaluate(rl.rule(lambda s_a, n_a, s_b, n_b: s_a / n_a), RATES, n=10)


def test_an_index_past_a_table_is_an_error():
    chances = np.full(4, 0.5)
    with pytest.raises(ValueError, match=r"raised an error at s_a=\d, n_a=4"):
        rl.exact(rl.rule(lambda s_a, n_a, s_b, n_b: chances[n_a]), RATES, n=10)


def test_a_rule_is_not_asked_about_tables_it_cannot_reach():
    @rl.rule
    def by_parity(s_a, n_a, s_b, n_b):
        if n_a > 0 and s_b % 2 == 1:
            return 99.0
        return 1.0 if n_b >= 4 and s_b % 2 == 0 else 0.0

    assert rl.exact(by_parity, RATES, n=9).allocation[0].sum() == pytest.approx(1)


def plain_helper(x):
    return x


def test_a_plain_helper_is_named_with_its_line_and_the_cure():
    with pytest.raises(
        TypeError, match=r"(?s)'plain_helper'.*return plain_helper\(0.5\).*numba.njit"
    ):

        @rl.rule
        def helped(s_a, n_a, s_b, n_b):
            return plain_helper(0.5)

    cured = numba.njit(plain_helper)
    assert rl.rule(lambda s_a, n_a, s_b, n_b: cured(0.25)).probabilities((0, 0), (0, 0))[0] == 0.25


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s_a, n_a: 0.5, r"exactly the arguments \(s_a, n_a, s_b, n_b\)"),
        (lambda s_a, n_a, s_b, n_b: "A", "must return one number"),
        (lambda s_a, n_a, s_b, n_b: (0.5, 0.5), "must return one number"),
        (lambda s_a, n_a, s_b, n_b: 0.5 if n_a else None, "without returning"),
        (lambda s_a, n_a, s_b, n_b: stats.beta.cdf(0.5, s_a + 1, 1), "cannot be compiled"),
        (lambda s_a, n_a, s_b, n_b: np.random.beta(1, 1), "draws random numbers"),  # noqa: NPY002
        (0.5, "plain function"),
    ],
)
def test_an_unusable_function_is_refused_at_once(function, message):
    with pytest.raises(TypeError, match=message):
        rl.rule(function)
