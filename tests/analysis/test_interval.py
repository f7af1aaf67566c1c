"""The confidence interval's coverage, by enumeration."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rarlab as rl
from rarlab.analysis import interval
from rarlab.analysis.fitted_strata import LoggedStrata
from rarlab.analysis.likelihood import signed_root
from rarlab.analysis.live.pairings import Pairing
from rarlab.engine.job import Job
from tests.monitored import every_ending, log_of

GRID = [0.03, 0.2, 0.4, 0.55, 0.75, 0.9, 0.99]


class Table:
    """It stands in for a log that ends at these counts."""

    def __init__(self, table):
        (self.successes, self.patients), self.pending = zip(*table, strict=True), (0, 0)
        rows = [(arm, k < s) for arm, (s, n) in enumerate(table) for k in range(n)]
        self.arms, self.log = (0, 1), pd.DataFrame(rows, columns=["arm", "outcome"], dtype=int)


def interval_at(trial, table, level, exact=True):
    given = Table(table), LoggedStrata(), Job(trial, rl.Binary(0.5, 0.5)), {}, Pairing(0, 1)
    return interval.rate_interval(*given, level, 4000, 1, lambda done: None, exact)


@pytest.mark.parametrize(
    "trial",
    [
        rl.Trial(rl.Thompson(), 8),
        rl.Trial(rl.RandomizedPlayTheWinner(), 7, update_every=3),
        rl.Trial(rl.YiWang(), 8, looks=(4, 6), stopping=rl.Posterior(0.85)),
    ],
    ids=str,
)
def test_coverage_is_at_least_the_level(trial):
    def chances_of(table, active):
        return trial.design.probabilities(*zip(*table, strict=True))

    ended, coverage = every_ending(trial, chances_of, (0.5, 0.5)), []
    tables = np.array([table for *_, table in ended])
    found = [interval_at(trial, x, 0.8) if x[:, 1].all() else None for x in tables]
    low, high = np.transpose([(x.low, x.high) if x else (-1, 1) for x in found])
    for rates in np.array(np.meshgrid(GRID, GRID)).reshape(2, -1).T:
        ratios = ((2 * rates) ** tables[..., 0] * (2 - 2 * rates) ** np.diff(tables)[..., 0]).prod(
            1
        )
        covered = (low <= rates[0] - rates[1]) & (rates[0] - rates[1] <= high)
        coverage.append(np.array(list(ended.values())) @ (ratios * covered))
    assert 0.8 <= min(coverage) < 0.9


def sequences_by_table(chance_of_a, n):
    """Map each final (s_a, n_a, s_b, n_b) to its probability without the responses' factors."""
    weights = {(0, 0, 0, 0): 1.0}
    for _ in range(n):
        later = defaultdict(float)
        for (s_a, n_a, s_b, n_b), weight in weights.items():
            to_a = chance_of_a(s_a, n_a, s_b, n_b)
            for won in (0, 1):
                later[s_a + won, n_a + 1, s_b, n_b] += weight * to_a
                later[s_a, n_a, s_b + won, n_b + 1] += weight * (1 - to_a)
        weights = {table: weight for table, weight in later.items() if weight > 0}
    return weights


def urn(s_a, n_a, s_b, n_b):
    return (1 + s_a + n_b - s_b) / (2 + n_a + n_b)


def one_a_in_each_three(s_a, n_a, s_b, n_b):
    blocks, place = divmod(n_a + n_b, 3)
    return (blocks + 1 - n_a) / (3 - place)


@pytest.mark.parametrize(
    ("design", "n", "chance_of_a"),
    [
        (rl.CompleteRandomization(ratio=(1, 2)), 6, lambda *table: 1 / 3),
        (rl.PermutedBlocks(3, ratio=(1, 2)), 11, one_a_in_each_three),
        (rl.RandomizedPlayTheWinner(), 6, urn),
    ],
    ids=["complete", "blocks", "urn"],
)
def test_each_end_holds_its_level_with_unequal_arms_and_rates_up_to_0_and_1(design, n, chance_of_a):
    weights, trial = sequences_by_table(chance_of_a, n), rl.Trial(design, n)
    # A trial with an empty arm has no interval, and so excludes nothing.
    tables = np.array([table for table in weights if table[1] and table[3]])
    found = [interval_at(trial, table.reshape(2, 2), 0.95) for table in tables]
    low, high = np.transpose([(each.low, each.high) for each in found])
    (s_a, n_a, s_b, n_b), weight = tables.T, np.array([weights[tuple(x)] for x in tables])
    places, worst = np.sin(np.linspace(0, np.pi / 2, 61))[:, None] ** 2, np.zeros(2)
    # Coverage is at its lowest just outside an end.
    for d in np.unique(np.r_[low - 1e-9, high + 1e-9].clip(-1, 1)):
        b = max(0, -d) + (1 - abs(d)) * places
        a = (b + d).clip(0, 1)
        chances = weight * a**s_a * (1 - a) ** (n_a - s_a) * b**s_b * (1 - b) ** (n_b - s_b)
        worst = np.maximum(worst, (chances @ np.c_[d < low, d > high]).max(axis=0))
    assert (worst <= 0.025).all()
    assert (worst > 0.0249).all()


def test_the_search_does_not_step_over_a_short_stretch_that_belongs_to_the_interval():
    weights, seen = sequences_by_table(urn, 20), (8, 8, 4, 12)

    def lower_tail(d):
        tables = [x for x in weights if signed_root(*x, d) <= signed_root(*seen, d) + 1e-9]
        (s_a, n_a, s_b, n_b), b = np.transpose(tables), np.linspace(0, 1 - d, 201)[:, None]
        a = (b + d).clip(0, 1)
        chances = a**s_a * (1 - a) ** (n_a - s_a) * b**s_b * (1 - b) ** (n_b - s_b)
        return (chances @ [weights[table] for table in tables]).max()

    assert max(lower_tail(0.8869), lower_tail(0.8878)) < 0.025 < lower_tail(0.8877)
    found = interval_at(rl.Trial(rl.RandomizedPlayTheWinner(), 20), ((8, 8), (4, 12)), 0.95)
    assert found.high == 0.8878


def test_no_successes_in_arms_of_fixed_size_give_clopper_and_pearsons_limits():
    found = interval_at(rl.Trial(rl.PermutedBlocks(3, (1, 2)), 30), ((0, 10), (0, 20)), 0.95)
    expected = 0.025 ** (1 / 20) - 1, 1 - 0.025 ** (1 / 10)
    assert (found.low, found.high) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("table", [(18, 26, 5, 14), (0, 9, 0, 4), (11, 11, 0, 1), (3, 3, 7, 7)])
@pytest.mark.parametrize("d", [-0.9, -0.3, 0, 0.2, 0.8])
def test_the_signed_root_is_that_of_a_numerical_maximum(table, d):
    s_a, n_a, s_b, n_b = table

    def loss(rate, other):
        return -stats.binom.logpmf([s_a, s_b], [n_a, n_b], [other, rate]).sum()

    span = max(0, -d), min(1, 1 - d)
    best = optimize.minimize_scalar(lambda x: loss(x, x + d), bounds=span, options={"xatol": 1e-12})
    deviance = max(2 * (best.fun - loss(s_b / n_b, s_a / n_a)), 0)
    expected = np.sign(s_a / n_a - s_b / n_b - d) * np.sqrt(deviance)
    assert signed_root(*table, d) == pytest.approx(expected, abs=1e-4)


def test_the_simulated_interval_is_near_the_exact_one():
    trial, table = rl.Trial(rl.YiWang(), 60), ((26, 40), (8, 20))
    exact, simulated = (interval_at(trial, table, 0.95, how) for how in (True, False))
    assert (exact.method, simulated.method) == ("exact", "simulated")
    # The exact one guards against every rate of the control, and so is wider.
    assert exact.low - 0.01 < simulated.low < exact.low + 0.05
    assert exact.high - 0.05 < simulated.high < exact.high + 0.01
    assert "approximate" in repr(simulated)


def test_an_analysis_leads_with_it_and_with_the_planned_test():
    data, trial = (
        log_of("azazaazaazaaza", "10101101101100"),
        rl.Trial(rl.YiWang(), 14, test=rl.Conditional()),
    )
    found = rl.analyze(data, trial, seed=1)
    assert found.interval == rl.confidence_interval(data, trial)
    assert found.planned.rejects == (found.planned.pvalue <= 0.05)
    text = repr(found)
    assert (
        text.index("under the design")
        < text.index("Planned")
        < text.index("ignoring the adaptation")
    )
    assert found.to_dict()["intervals"][0]["low"] == found.interval.low


def test_what_has_no_interval_is_refused():
    with pytest.raises(ValueError, match="could not have produced"):
        rl.confidence_interval(rl.read_trial(rl.michigan_ecmo()), rl.PermutedBlocks())


def test_an_interval_that_a_rare_allocation_makes_narrow_says_so():
    data = log_of("az" * 4, "10" * 4)
    assert "rarely allocates" in repr(rl.confidence_interval(data, rl.Thompson()))
    assert rl.confidence_interval(data, rl.CompleteRandomization()).warning is None


def test_a_long_log_gets_the_bisected_interval_from_two_simulations(monkeypatch):
    data = log_of("az" * 600, "1001101110" * 120)
    found = rl.confidence_interval(data, rl.CompleteRandomization(), reps=4000, seed=1)
    monkeypatch.setattr(interval, "_LARGEST_BISECTED", 10**4)
    slow = rl.confidence_interval(data, rl.CompleteRandomization(), reps=4000, seed=1)
    assert (found.low, found.high) == pytest.approx((slow.low, slow.high), abs=0.002)
    at_once = rl.analyze(data, rl.Trial(rl.CompleteRandomization(), 1200), reps=0)
    assert (at_once.randomization, at_once.intervals, at_once.planned.rejects) == (None, (), True)
