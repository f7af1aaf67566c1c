"""A difference in two rates: its score statistic, and the usual intervals and tests.

The rates are estimated anew under each difference, so an interval keeps its coverage where a rate
is near 0 or 1. For one table that is the statistic of Farrington and Manning (1990). With strata it
is that of Miettinen and Nurminen (1985) with Mantel–Haenszel weights, which at 0 is the CMH test's.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from rarlab.kernels.arrays import Floats
from rarlab.kernels.compiling import inlined
from rarlab.model.responses.differences import Usual

_EDGE = 1 - 1e-10


@inlined
def control_rate(s_a: float, n_a: float, s_b: float, n_b: float, d: float) -> float:
    """Return the control's likeliest rate given d, by Miettinen and Nurminen's (1985) cubic."""
    n = max(n_a + n_b, 1.0)
    second = ((n_a + 2 * n_b) * d - n - s_a - s_b) / n / 3
    first = ((n_b * d - n - 2 * s_b) * d + s_a + s_b) / n
    q = second**3 - second * first / 2 + s_b * d * (1 - d) / n / 2
    p = math.sqrt(max(second**2 - first / 3, 1e-100))
    rate = 2 * p * math.cos((math.pi + math.acos(min(max(q / p**3, -1.0), 1.0))) / 3) - second
    return min(max(rate, -d, 0.0), 1 - d, 1.0)


class RateDifference:
    """The `Difference` of the score statistic, from the patients who have an outcome."""

    def __init__(self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None) -> None:
        places = np.zeros(len(outcomes), int) if strata is None else strata
        counts = [
            np.bincount(places, on * x) for on in (treated, ~treated) for x in (outcomes, 1.0)
        ]
        self._tables = np.array(counts)[:, counts[1] * counts[3] > 0]
        s_a, n_a, s_b, n_b = self._tables
        weights = n_a * n_b / (n_a + n_b)
        self.has_variance = bool(((s_a + s_b) % (n_a + n_b)).any())  # unless each stratum is alike
        self._shares = weights / weights.sum()
        self._correction = 1.0 if strata is None else (n_a + n_b) / (n_a + n_b - 1)
        self.estimate = float(self._shares @ (s_a / n_a - s_b / n_b)) if len(weights) else math.nan

    @property
    def is_defined(self) -> bool:
        return not math.isnan(self.estimate)

    def statistic(self, difference: float) -> float:
        """Return z, which falls as the difference rises. With no variance it is 0."""
        _, n_a, _, n_b = self._tables
        tables = self._tables.T
        controls = np.array([control_rate(s, n, t, m, difference) for s, n, t, m in tables])
        arms = np.clip(controls + difference, 0, 1)
        variances = arms * (1 - arms) / n_a + controls * (1 - controls) / n_b
        variance = self._shares**2 @ (variances * self._correction)
        return (self.estimate - difference) / math.sqrt(variance) if variance > 0 else 0.0

    def difference_at(self, statistic: float) -> float:
        """Return the difference that has this statistic, or −1 or 1 if none has."""
        from scipy.optimize import brentq  # slow to import

        if abs(statistic) < 1e-9 or not self.is_defined:
            return self.estimate
        end = -math.copysign(_EDGE, statistic)
        if self.statistic(end) / statistic <= 1:
            return math.copysign(1.0, end)
        return brentq(lambda d: self.statistic(d) - statistic, end, self.estimate, xtol=1e-12)

    def normal_score(self, statistic: float) -> float:
        return statistic


def one_table(a: Floats, b: Floats, side: float) -> Usual:
    """Give Newcombe's interval, from each arm's Wilson interval, and Fisher's test."""
    from scipy import stats  # slow to import, and needed only here

    ends = (stats.binomtest(int(x.sum()), len(x)).proportion_ci(0.95, "wilson") for x in (a, b))
    (low_a, high_a), (low_b, high_b) = ends
    effect, table = a.mean() - b.mean(), [[int(x.sum()), int(len(x) - x.sum())] for x in (a, b)]
    low = effect - math.hypot(a.mean() - low_a, high_b - b.mean())
    high = effect + math.hypot(high_a - a.mean(), b.mean() - low_b)
    alternative = {0: "two-sided", 1: "greater", -1: "less"}[int(side)]
    pvalue = stats.fisher_exact(table, alternative).pvalue
    return Usual(effect, low, high, "Fisher's exact test", pvalue)


def several_tables(treated: np.ndarray, outcomes: Floats, strata: np.ndarray, side: float) -> Usual:
    """Give the Mantel–Haenszel difference, with Miettinen and Nurminen's interval."""
    difference = RateDifference(treated, outcomes, strata)
    low, high = (difference.difference_at(ndtri(level)) for level in (0.975, 0.025))
    z = difference.statistic(0.0) if difference.has_variance else math.nan
    pvalue = ndtr(-side * z) if side else 2 * ndtr(-abs(z))
    return Usual(difference.estimate, low, high, "Cochran–Mantel–Haenszel test", pvalue)
