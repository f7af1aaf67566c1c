"""The score statistic against any difference in two rates, and its inverse.

The rates are estimated anew under each difference, so an interval keeps its coverage where a rate
is near 0 or 1. For one table that is the statistic of Farrington and Manning (1990). With strata it
is that of Miettinen and Nurminen (1985) with Mantel–Haenszel weights, which at 0 is the CMH test's.
"""

import math

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.inference.estimate import control_rate

_EDGE = 1 - 1e-10


class RateDifference:
    """An arm's rate less the control's, from the patients who have an outcome."""

    def __init__(self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None) -> None:
        places = np.zeros(len(outcomes), int) if strata is None else strata
        counts = [
            np.bincount(places, on * x) for on in (treated, ~treated) for x in (outcomes, 1.0)
        ]
        self._tables = np.array(counts)[:, counts[1] * counts[3] > 0]
        s_a, n_a, s_b, n_b = self._tables
        weights = n_a * n_b / (n_a + n_b)
        self._shares = weights / weights.sum()
        self._correction = 1.0 if strata is None else (n_a + n_b) / (n_a + n_b - 1)
        self.estimate = float(self._shares @ (s_a / n_a - s_b / n_b)) if len(weights) else math.nan

    def statistic(self, difference: float) -> float:
        """Return z, which falls as the difference rises. With no variance it is 0."""
        _, n_a, _, n_b = self._tables
        controls = np.array([control_rate(*table, difference) for table in self._tables.T])
        arms = np.clip(controls + difference, 0, 1)
        variances = arms * (1 - arms) / n_a + controls * (1 - controls) / n_b
        variance = self._shares**2 @ (variances * self._correction)
        return (self.estimate - difference) / math.sqrt(variance) if variance > 0 else 0.0

    def difference_at(self, statistic: float) -> float:
        """Return the difference that has this statistic, or −1 or 1 if none has."""
        from scipy.optimize import brentq  # slow to import

        if abs(statistic) < 1e-9 or math.isnan(self.estimate):
            return self.estimate
        end = -math.copysign(_EDGE, statistic)
        if self.statistic(end) / statistic <= 1:
            return math.copysign(1.0, end)
        return brentq(lambda d: self.statistic(d) - statistic, end, self.estimate, xtol=1e-12)

    def normal_score(self, statistic: float) -> float:
        return statistic
