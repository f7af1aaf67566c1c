from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests import samples
from tests.truth import assert_simulation_is_plain_loop, burn_in_chance

PAPER_TEST = rl.Wald(smoothing=1, alternative="greater", critical=1.645)


def sign(difference, margin):
    return int(difference > margin) - int(difference < -margin)


def in_fractions(s_a, n_a, s_b, n_b, gamma, zeta, eta):
    """The paper's Step 2 with its value function û written out, free of rounding."""
    a, b = Fraction(s_a + 1, n_a + 2), Fraction(s_b + 1, n_b + 2)

    def u(new_a, new_b):
        on_a = {1: 1 - gamma, 0: Fraction(1, 2), -1: gamma}[sign(new_a - new_b, eta)]
        return (n_a + n_b) * (on_a * a + (1 - on_a) * b)

    value_a = a + a * u(Fraction(s_a + 2, n_a + 3), b) + (1 - a) * u(Fraction(s_a + 1, n_a + 3), b)
    value_b = b + b * u(a, Fraction(s_b + 2, n_b + 3)) + (1 - b) * u(a, Fraction(s_b + 1, n_b + 3))
    return {1: 1 - gamma, 0: 0.5, -1: gamma}[sign(value_a - value_b, zeta)]


@pytest.mark.parametrize(
    "settings", [("0.25", "0.05", "0.1"), ("0.1", "0", "0"), ("0", "0.2", "0.25")]
)
def test_binary_rule_is_the_formula_at_every_small_table(settings):
    design = rl.YiWang(*map(float, settings))
    arms = [(s, n) for n in range(1, 10) for s in range(n + 1)]
    for s_a, n_a in arms:
        for s_b, n_b in arms:
            expected = float(in_fractions(s_a, n_a, s_b, n_b, *map(Fraction, settings)))
            assert design.probabilities((s_a, s_b), (n_a, n_b))[0] == pytest.approx(expected)


@pytest.mark.parametrize("response", ["exponential", "normal"])
def test_continuous_rule_is_the_formula_with_scipy_tails(response):
    def lead(seen, rival):
        fitted = (
            stats.expon(0, seen.mean())
            if response == "exponential"
            else stats.norm(seen.mean(), seen.std())
        )
        ahead, behind = (
            (rival.mean() + margin) * (len(seen) + 1) - seen.sum() for margin in (0.1, -0.1)
        )
        return fitted.sf(ahead) - fitted.cdf(behind)

    generator, chances = np.random.default_rng(1), set()
    for _ in range(400):
        a, b = (generator.exponential(2, generator.integers(2, 30)) for _ in "ab")
        value = (a.mean() - b.mean()) * (1 + (len(a) + len(b)) * 0.25 * (lead(a, b) + lead(b, a)))
        chances.add(chance := samples.chance_of_a(rl.YiWang(), response, a, b))
        assert chance == 0.5 + 0.25 * sign(value, 0.05)
    assert chances == {0.25, 0.5, 0.75}


@pytest.mark.parametrize("scenario", [rl.Exponential(3, 2), rl.Normal(1, 0.5, sd=(1, 2))], ids=str)
@pytest.mark.slow
def test_continuous_trials_agree_with_a_plain_loop(scenario):
    design = rl.YiWang(burn_in=2)

    def chance_of_a(a, b):
        early = burn_in_chance(len(a), len(b), 2)
        return samples.chance_of_a(design, scenario.response, a, b) if early is None else early

    assert_simulation_is_plain_loop(design, chance_of_a, scenario, n=16, reps=2000)


@pytest.mark.parametrize("response", ["exponential", "normal"])
def test_the_coin_is_fair_until_both_arms_have_a_response(response):
    assert samples.chance_of_a(rl.YiWang(burn_in=0), response, [], [2.0]) == 0.5


@pytest.mark.parametrize(
    ("n", "rates", "yi_wang", "rsihr"),
    [  # from an independent implementation
        (100, (0.6, 0.4), (0.67261, 0.09734, 0.57227), (0.54996, 0.02707, 0.63322)),
        (200, (0.6, 0.4), (0.70296, 0.06571, 0.83929), (0.55025, 0.01897, 0.88313)),
        (100, (0.6, 0.6), (0.50000, 0.15381, 0.04947), (0.50000, 0.02097, 0.05137)),
    ],
)
def test_reference_values(n, rates, yi_wang, rsihr):
    designs = {"a": rl.YiWang(), "b": rl.DBCD("rsihr", gamma=100, burn_in=1)}
    summary = rl.exact(designs, rl.Binary(*rates), n=n, test=PAPER_TEST).summary
    found = summary[["share_a", "share_a_sd", "reject"]].to_numpy()
    assert found == pytest.approx(np.array([yi_wang, rsihr]), abs=5.1e-6)


def test_a_difference_inside_zeta_ends_as_a_tie():
    design, scenario = rl.YiWang(zeta=0.3, eta=0.3), rl.Binary([0.5, 0.7], 0.4)
    assert design.limit(scenario)["share_a"].tolist() == pytest.approx([0.5, np.nan], nan_ok=True)
    simulated = rl.simulate(design, scenario, n=5000, reps=500, seed=1)
    assert simulated.summary["share_a"][0] == pytest.approx(0.5, abs=0.005)


def test_gamma_above_one_half_is_refused():
    with pytest.raises(ValueError, match=r"gamma must be a number in \[0, 0.5\], not 0.51"):
        rl.YiWang(gamma=0.51)
