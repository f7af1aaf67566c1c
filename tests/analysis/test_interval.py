"""The confidence interval's coverage, by enumeration."""

import numpy as np
import pytest
from scipy import optimize, stats

import rarlab as rl
from rarlab.analysis import interval
from rarlab.analysis.likelihood import signed_root
from rarlab.job import Job
from tests.monitored import every_ending, log_of

GRID = [0.03, 0.2, 0.4, 0.55, 0.75, 0.9, 0.99]


class Table:
    """It stands in for a log that ends at these counts."""

    def __init__(self, table):
        (self.successes, self.patients), self.pending = zip(*table, strict=True), (0, 0)

    def __len__(self):
        return sum(self.patients)


def interval_at(trial, table, level, exact=True):
    job, most = Job(trial, rl.Binary(0.5, 0.5)), 250 * exact
    return interval.interval_of(Table(table), job, True, 0, level, most, 4000, 1, lambda done: None)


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
    with pytest.raises(ValueError, match="difference in rates"):
        rl.confidence_interval(log_of("azazaz", "137259"), rl.PermutedBlocks())


def test_an_interval_that_a_rare_allocation_makes_narrow_says_so():
    data = log_of("az" * 4, "10" * 4)
    assert "rarely allocates" in repr(rl.confidence_interval(data, rl.Thompson()))
    assert rl.confidence_interval(data, rl.CompleteRandomization()).warning is None
