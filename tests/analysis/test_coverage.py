"""The intervals of normal theory for rates: published values, and coverage by enumeration.

The interval under the design is in test_interval.py.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

import rarlab as rl
from rarlab.model.responses.rates import RateDifference, one_table
from tests.live import log_from, normal_log, spending, stage, table_of

RATES = np.array([0.005, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.995])


def patients(*tables):
    """Return who is treated, the outcomes and the strata, from each stratum's counts."""
    rows = [(arm == "Drug", y, at) for at, x in enumerate(tables) for arm, y in stage(*x)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def stratified(*tables):
    table = table_of(*(stage(*each) for each in tables)).assign(site=patients(*tables)[2])
    return rl.analyze(rl.read_trial(table, block="site", response="binary"), None).effects.iloc[0]


def test_the_stratified_interval_near_the_edges():
    found = stratified(*[((99, 100), (50, 50))] * 2)
    assert (found.low, found.high) == pytest.approx((-0.0359, 0.0274), abs=6e-5)
    found = stratified(((0, 50), (0, 52)), ((0, 51), (0, 53)))
    assert (found.low, found.high) == pytest.approx((-0.0356, 0.0370), abs=6e-5)


def test_the_stratified_statistic_is_that_of_direct_maximization():
    tables, d, variance = [((45, 50), (46, 50)), ((30, 40), (31, 60))], -0.12, 0
    weights = np.array([25, 24]) / 49
    for ((s_a, n_a), (s_b, n_b)), weight in zip(tables, weights, strict=True):
        rate = optimize.minimize_scalar(
            lambda b, s=(s_a, s_b), n=(n_a, n_b): -stats.binom.logpmf(s, n, [b + d, b]).sum(),
            bounds=(-d, 1),
            options={"xatol": 1e-10},
        ).x
        own = (rate + d) * (1 - rate - d) / n_a + rate * (1 - rate) / n_b
        variance += weight**2 * own * 100 / 99
    z = (weights @ [-0.02, 0.75 - 31 / 60] - d) / variance**0.5
    assert RateDifference(*patients(*tables)).statistic(d) == pytest.approx(z, abs=1e-6)


def stopped(trial, *stages):
    return rl.analyze(log_from(*stages), trial, reps=0).planned


def test_a_stop_at_the_first_look_has_the_score_interval_of_rpact():
    deaths = replace(spending(320, 2), better="lower", test=rl.Score(0.025, "less"))
    found = stopped(deaths, stage((1, 120), (8, 40)))
    assert (found.low, found.high, found.level) == pytest.approx((-0.340, -0.094, 0.95), abs=6e-4)
    for margin in (0.1, 0.15):
        trial = replace(spending(450, 2), noninferiority=margin)
        found = stopped(trial, stage((147, 150), (74, 75)))
        assert (found.low, found.high) == pytest.approx((-0.046, 0.053), abs=6e-4)


@pytest.mark.parametrize(
    ("test", "level"), [(rl.Score(0.01), 0.99), (rl.Wald(0.05, "greater"), 0.9)]
)
def test_a_stop_at_the_first_look_has_student_s_interval_at_the_test_s_level(test, level):
    data = normal_log((12, 3.0))
    found = rl.analyze(data, replace(spending(48, 2, shape="pocock"), test=test), reps=0).planned
    arms = [data.log["outcome"][data.log["arm"] == arm] for arm in data.arms]
    expected = stats.ttest_ind(*arms).confidence_interval(level)
    assert (found.low, found.high, found.level) == pytest.approx((*expected, level))


def worst_misses(intervals, chances_at, pairs):
    """Return the highest chances that the truth lies below the interval, above it, and outside."""
    low, high = np.transpose(intervals)
    assert not np.isnan([low, high]).any()
    misses = np.array([chances_at(a, b) @ np.c_[a - b < low, a - b > high] for a, b in pairs])
    return *misses.max(axis=0), misses.sum(axis=1).max()


def law_of(counts, sizes):
    """Give the chances of rows of counts, whose columns alternate between the two arms."""
    return lambda *rates: stats.binom.pmf(counts, sizes, rates * (len(sizes) // 2)).prod(axis=1)


# These intervals are not exact. Where an arm expects a tenth of an event, a single event excludes
# the truth, which sets the limits below. Wald's interval would miss nearly always there.
def test_the_coverage_of_the_usual_interval_with_unequal_arms():
    sizes = 24, 8
    counts = np.array([*product(*(range(n + 1) for n in sizes))])
    arms = ([np.arange(n) < s for s, n in zip(row, sizes, strict=True)] for row in counts)
    found = [one_table(*each, 1)[1:3] for each in arms]
    assert max(worst_misses(found, law_of(counts, sizes), product(RATES, RATES))) < 0.17


def test_the_coverage_of_the_stratified_interval():
    sizes = 9, 3, 6, 3
    counts = np.array([*product(*(range(n + 1) for n in sizes))])
    tables = (np.c_[row, sizes].reshape(2, 2, 2) for row in counts)
    differences = [RateDifference(*patients(*each)) for each in tables]
    found = [[x.difference_at(z) for z in (1.959964, -1.959964)] for x in differences]
    assert max(worst_misses(found, law_of(counts, sizes), product(RATES, RATES))) < 0.12


@pytest.mark.parametrize("each", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_coverage_of_the_stagewise_interval_with_unequal_arms(each):
    """Each stage has three times as many on the drug as on the control."""
    trial, sizes = spending(8 * each, 2, shape="pocock"), (3 * each, each)
    stages, found, ends = [*product(*(range(n + 1) for n in sizes))], {}, []
    for first, second in product(stages, stages):
        for counts in (first, tuple(np.add(first, second))):
            looks = 1 if counts is first else 2
            if (key := (looks, counts)) not in found:
                parts = [stage(*zip(x, sizes, strict=True)) for x in (first, second)[:looks]]
                data = rl.read_trial(table_of(*parts), response="binary")
                found[key] = rl.analyze(data, trial, reps=0).planned
            if found[key].rejects is not None:
                ends.append((found[key].low, found[key].high))
                break
    counts = np.array([*product(stages, stages)]).reshape(-1, 4)
    assert max(worst_misses(ends, law_of(counts, sizes * 2), product(RATES, RATES))) < 0.125
