import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import rarlab as rl
from tests.samples import chance_of_a
from tests.strategies import tables
from tests.truth import assert_exact_is_brute_force, burn_in_chance, counts


def best(posteriors):
    """Each one's chance of being the largest, by Simpson's rule."""
    ends = [each.ppf([1e-12, 1 - 1e-12]) for each in posteriors]
    x = np.linspace(np.min(ends), np.max(ends), 20_001)
    cdfs = np.array([each.cdf(x) for each in posteriors])
    return np.array(
        [
            integrate.simpson(each.pdf(x) * np.delete(cdfs, at, 0).prod(axis=0), x=x)
            for at, each in enumerate(posteriors)
        ]
    )


def betas(successes, patients):
    return [stats.beta(s + 1, n - s + 1) for s, n in zip(successes, patients, strict=True)]


@given(tables(), st.sampled_from([0.5, 1, 2]))
def test_two_arms_are_exact(table, power):
    weights = best(betas(table[::2], table[1::2])) ** power
    found = rl.Thompson(power, burn_in=0).probabilities(table[::2], table[1::2])
    assert found == pytest.approx(weights / weights.sum(), abs=1e-6)


def test_far_tails_keep_their_digits():
    found = rl.Thompson(0.01).probabilities((0, 100), (100, 100))[0]
    assert found / (1 - found) == pytest.approx(stats.hypergeom.pmf(0, 202, 101, 101) ** 0.01)
    assert rl.Thompson().probabilities((10**6, 0), (10**6, 10**6))[0] == 1


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), min_size=3, max_size=10))
def test_many_arms_are_good_to_the_stated_accuracy(arms):
    successes, patients = [s for s, _ in arms], [s + f for s, f in arms]
    found = rl.Thompson(burn_in=0).probabilities(successes, patients)
    assert found == pytest.approx(best(betas(successes, patients)), abs=2e-3)


def test_normal_responses():
    arms = [1.0, 2.0, 1.2], [0.5, 1.1], [0.9, 1.4, 1.3, 0.2]
    for some in (arms[:2], arms):
        sd = np.sqrt(sum(np.var(x) * len(x) for x in some) / sum(len(x) - 1 for x in some))
        for design, known in ((rl.Thompson(), sd), (rl.Thompson(sd=2), 2)):
            chances = best([stats.norm(np.mean(x), known / np.sqrt(len(x))) for x in some])
            found = chance_of_a(design, "normal", *some)
            assert found == pytest.approx(chances[0], abs=1e-3 if some[2:] else 1e-9)
    assert chance_of_a(rl.Thompson(), "normal", [3.0], [1.0]) == 0.5


def test_the_floor_holds_and_the_rest_keep_their_proportions():
    counts = (9, 7, 4, 1), (10, 10, 10, 10)
    free, held = (rl.Thompson(floor=floor).probabilities(*counts) for floor in (0, 0.1))
    assert held[2:] == pytest.approx(0.1)
    assert held[:2] == pytest.approx(0.8 * free[:2] / free[:2].sum())
    assert rl.Thompson(floor=0.25).probabilities(*counts) == pytest.approx(0.25)
    assert rl.Thompson(floor=0.2).probabilities((9, 1), (10, 10)) == pytest.approx([0.8, 0.2])
    with pytest.raises(ValueError, match="floor must be at most 1/4"):
        rl.Thompson(floor=0.3).probabilities(*counts)


def test_the_schedule_of_thall_and_wathen():
    def chance(history):
        s_a, n_a, s_b, n_b = counts(history)
        tempered = rl.Thompson(len(history) / 14).probabilities((s_a, s_b), (n_a, n_b))[0]
        return tempered if burn_in_chance(n_a, n_b, 1) is None else burn_in_chance(n_a, n_b, 1)

    design, truth = rl.Thompson("n/2N"), rl.Binary(0.8, 0.3)
    assert_exact_is_brute_force(design, chance, (0.8, 0.3), n=7)
    together, alone = (rl.exact(design, truth, n=n).summary[:1] for n in ([7, 30], 7))
    assert together.equals(alone)
    with pytest.raises(ValueError, match="give n"):
        design.probabilities((1, 1), (2, 2))
