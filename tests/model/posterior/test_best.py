"""Thompson's probabilities against careful integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from rarlab.kernels.batch import FIELDS, batch_of
from rarlab.model.designs.contract import procedure_of
from rarlab.model.designs.procedure import probabilities_of
from rarlab.model.posterior import pairs
from tests.monitored import chances_of_best
from tests.samples import chance_of_a

ARMS = st.integers(0, 1500).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))
SMALL = st.integers(0, 60).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


def expected(table, power, prior=(1, 1)):
    weights = chances_of_best(*((s + prior[0], n - s + prior[1]) for s, n in table)) ** power
    return weights / weights.sum()


@given(st.lists(ARMS | SMALL, min_size=3, max_size=6), st.sampled_from([0.1, 0.3, 0.5, 1, 3]))
def test_many_arms(table, power):
    found = rl.Thompson(power, burn_in=0).probabilities(*zip(*table, strict=True))
    assert found == pytest.approx(expected(table, power), abs=1e-5)


@given(
    st.lists(SMALL | ARMS, min_size=2, max_size=2), st.sampled_from([(0.5, 0.5), (2.3, 7), (3, 2)])
)
def test_two_arms_with_any_prior(table, prior):
    found = rl.Thompson(0.2, burn_in=0, prior=prior).probabilities(*zip(*table, strict=True))
    assert found == pytest.approx(expected(table, 0.2, prior), abs=1e-10)


def test_each_arm_can_have_its_own_prior():
    own = rl.Thompson(burn_in=0, prior=[(3, 1), (1, 1), (2, 9)]).probabilities((1, 2, 3), (4, 4, 4))
    assert own == pytest.approx(chances_of_best((4, 4), (3, 3), (5, 10)), abs=1e-5)


def test_the_other_arms_share_what_the_control_leaves_however_far_behind():
    table = (10, 100), (13, 100), (90, 100)
    best = expected(table, 1)
    found = rl.Thompson(control_share=0.4).probabilities(*zip(*table, strict=True))
    assert found == pytest.approx([*(0.6 * best[:2] / best[:2].sum()), 0.4], abs=1e-5)
    floored = rl.Thompson(floor=0.25, control_share=0.4).probabilities(*zip(*table, strict=True))
    assert floored == pytest.approx([0.25, 0.35, 0.4])


@pytest.mark.parametrize("rates", [(0.05, 0.06, 0.9), (0.5, 0.5, 0.52, 0.2), (0.97, 0.99, 0.9)])
def test_the_recursion_stays_right_through_a_long_trial_and_a_drop(rates):
    procedure, arms = procedure_of(rl.Thompson(0.5, burn_in=0), rl.Binary(*rates)), len(rates)
    batch, generator = (
        batch_of(np.zeros((FIELDS + procedure.workspace, arms, 4)), 4),
        np.random.default_rng(1),
    )
    for t in range(2000):
        batch.decided_at[0, :2] = t > 700
        found = probabilities_of(procedure.allocator(2000), batch)
        for lane in range(4 * (t % 400 == 399)):
            active = np.flatnonzero(batch.decided_at[:, lane] == 0)
            table = np.c_[batch.total[active, lane], batch.observed[active, lane]]
            assert found[active, lane] == pytest.approx(expected(table, 0.5), abs=2e-6)
        given = generator.integers(arms, size=4), np.arange(4)
        batch.allocated[given] += 1
        batch.observed[given] += 1
        batch.total[given] += generator.random(4) < np.array(rates)[given[0]]


def test_normal_means_against_the_multivariate_normal():
    seen = [1.0, 2.5, 0.7], [1.9, 2.2, 1.1, 3.0, 2.4], [0.2]
    means, variances = np.array([(np.mean(x), 4 / len(x)) for x in seen]).T
    leads = stats.multivariate_normal(means[1:] - means[0], variances[0] + np.diag(variances[1:]))
    assert chance_of_a(rl.Thompson(sd=2), "normal", *seen) == pytest.approx(
        leads.cdf([0, 0]), abs=1e-5
    )


@pytest.mark.parametrize(
    ("a", "b", "trials"), [(1, 1, 1), (1, 40, 9), (30, 2, 300), (200, 260, 480)]
)
def test_a_row_of_tables_keeps_the_digits_of_both_tails(a, b, trials):
    for c in (np.arange(1.0, trials + 1), np.arange(trials // 2, trials // 2 + 1.0) + 1):
        found, same = np.empty((2, len(c))), np.ones(len(c))
        pairs.compare_in_rows(a * same, b * same, c, trials + 1 - c, *found)
        terms = stats.betabinom(trials, a, b).pmf(np.arange(trials + 1))
        tails = np.array([(terms[x:].sum(), terms[:x].sum()) for x in c.astype(int)]).T
        assert found / found.sum(axis=0) == pytest.approx(tails, rel=1e-9, abs=1e-140)
