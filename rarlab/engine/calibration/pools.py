"""The conditional test's critical values, for a trial that must be simulated."""

import math

import numpy as np

from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.results.estimates import Z_95
from rarlab.model.default_tests import final_test
from rarlab.model.inference.conditional import Conditional
from rarlab.model.responses.binary import Binary
from rarlab.model.trial import Trial

_POOLS = 60  # of neighboring totals, at most


class PooledTails:
    """The score statistic in null trials whose rates are spread over (0, 1), pooled by total."""

    def __init__(self, trial: Trial, runs: NullRuns) -> None:
        n, self._alternative = trial.n, final_test(trial).alternative
        count = min(max(3 * math.isqrt(n), 13), 96)
        rates = (np.sin((np.arange(count) + 0.5) / count * np.pi / 2) ** 2).round(12)
        reps, seed = 13 * max(runs.reps, 10_000) // count, runs.seed + 11
        sample = runs.statistics_and_totals(trial, Binary(rates, rates), reps, seed)
        informative = (sample[1] > 0) & (sample[1] < n)
        statistics, totals = sample[0][informative], sample[1][informative]
        pool_of, pool, filled, counts = np.zeros(n + 1, int), 0, 0, np.bincount(totals, None, n + 1)
        for total, left in enumerate(counts[::-1].cumsum()[::-1]):
            if min(filled, left) > len(totals) / _POOLS:
                pool, filled = pool + 1, 0
            pool_of[total], filled = pool, filled + counts[total]
        pools = (-np.sort(-statistics[pool_of[totals] == each]) for each in range(pool + 1))
        self._pool_of, self._pools = pool_of, [x if len(x) else np.zeros(1) for x in pools]
        self._fewest = min(runs.reps, *map(len, self._pools))

    def test_at(self, level: float) -> Conditional:
        critical = np.array([each[int(level * len(each))] for each in self._pools])[self._pool_of]
        return Conditional(level, self._alternative, tuple(critical.tolist()))

    def bounds(self, level: float) -> list[Conditional]:
        """Return the tests at the ends of the 95% Monte Carlo interval of a level."""
        margin = Z_95 * math.sqrt(level * (1 - level) / self._fewest)
        ends = max(level - margin, level / 10), min(level + margin, (1 + level) / 2)
        return [self.test_at(each) for each in ends]
