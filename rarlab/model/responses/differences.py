"""An arm's mean less the control's, estimated as if the allocation had been fixed."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from rarlab.kernels.arrays import Floats
from rarlab.kernels.compiling import inlined


@inlined
def estimated_mean(total: float, observed: float, fewest_observed: float, added: float) -> float:
    """Return the sample mean, which for an empty arm is NaN unless something is `added`.

    If either arm is empty, each gains so many ones and zeros, as in Baas, Braaksma and Boucherie
    (2024).
    """
    added = added if fewest_observed == 0 else 0.0
    return (total + added) / (observed + 2 * added)


class Usual(NamedTuple):
    effect: float
    low: float  # the ends of a 95% interval
    high: float
    usual_test: str
    usual_pvalue: float


class Difference(Protocol):
    """A statistic against each difference that might be true, which intervals invert."""

    @property
    def estimate(self) -> float: ...

    @property
    def is_defined(self) -> bool: ...

    def statistic(self, difference: float) -> float:
        """Return it for one difference. It falls as that rises."""

    def difference_at(self, statistic: float) -> float:
        """Return the difference that has this statistic."""

    def normal_score(self, statistic: float) -> float:
        """Return the z whose tail is that of this statistic, at the true difference."""


class MeanDifference(NamedTuple):
    """The `Difference` of Student's t."""

    estimate: float
    error: float  # 0 if the outcomes do not tell it
    freedom: float

    @property
    def is_defined(self) -> bool:
        return self.error > 0

    def statistic(self, difference: float) -> float:
        return (self.estimate - difference) / self.error

    def difference_at(self, statistic: float) -> float:
        return self.estimate - statistic * self.error

    def normal_score(self, statistic: float) -> float:
        tail = max(stdtr(self.freedom, -abs(statistic)), 1e-300)
        return math.copysign(ndtri(tail), statistic)


def t_test(treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, side: float) -> Usual:
    name = "Welch's t-test" if strata is None else "t-test within strata"
    effect, error, freedom = fitted_difference(treated, outcomes, strata)
    if not error:
        return Usual(effect, math.nan, math.nan, name, math.nan)
    t, margin = effect / error, stdtrit(freedom, 0.975) * error
    pvalue = stdtr(freedom, -side * t) if side else 2 * stdtr(freedom, -abs(t))
    return Usual(effect, effect - margin, effect + margin, name, pvalue)


def fitted_difference(
    treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None
) -> MeanDifference:
    """Give Welch's, or with strata that of a linear model with a mean for each."""
    values = outcomes - np.median(outcomes)
    unit = abs(values).max() or 1.0  # so that no square overflows or vanishes
    values = values / unit
    if strata is None:
        arms = values[treated], values[~treated]
        effect, variance, freedom = arms[0].mean() - arms[1].mean(), 0.0, 0.0
        if min(map(len, arms)) > 1 and max(map(np.ptp, arms)) > 0:
            parts = np.array([x.var(ddof=1) / len(x) for x in arms])
            variance = parts.sum()
            freedom = 1 / ((parts / variance) ** 2 / [len(x) - 1 for x in arms]).sum()
    else:
        sizes = np.bincount(strata)
        x, y = (each - (np.bincount(strata, each) / sizes)[strata] for each in (treated, values))
        effect, freedom = x @ y / (x @ x) if x @ x else math.nan, len(y) - len(sizes) - 1
        left = ((y - effect * x) ** 2).sum()
        rounding = len(y) * (4 * np.spacing(abs(outcomes).max()) / unit) ** 2
        variance = left / freedom / (x @ x) if freedom > 0 and left > rounding else 0.0
    return MeanDifference(effect * unit, math.sqrt(variance) * unit, freedom)
