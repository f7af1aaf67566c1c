"""The estimates and tests that would be used had the allocation been fixed in advance."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.score_interval import RateDifference
from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.arrays import Floats
from rarlab.model.inference.cmh import stratum
from rarlab.model.inference.contract import SIDES


class _Usual(NamedTuple):
    effect: float
    low: float
    high: float
    usual_test: str
    usual_pvalue: float


def has_strata(data: TrialData) -> bool:
    return "block" in data.log and data.log.dropna(subset="outcome")["block"].nunique() > 1


def against_control(data: TrialData, arm: str, control: str, alternative: str) -> dict[str, Any]:
    """Return the `effect`, its 95% interval from `low` to `high`, and the usual test's p-value."""
    log = data.log[data.log["arm"].isin([arm, control])].dropna(subset="outcome")
    treated, outcomes = (log["arm"] == arm).to_numpy(), log["outcome"].to_numpy()
    strata = pd.factorize(log["block"])[0] if has_strata(data) else None
    if treated.all() or not treated.any():
        found = _Usual(math.nan, math.nan, math.nan, "Usual test", math.nan)
    elif data.response != "binary":
        found = _t_test(treated, outcomes, strata, SIDES[alternative])
    elif strata is None:
        found = _one_table(outcomes[treated], outcomes[~treated], alternative)
    else:
        found = _mantel_haenszel(treated, outcomes, strata, SIDES[alternative])
    return {"arm": arm} | found._asdict() | {"control": control, "enrolled": len(data)}


def _one_table(a: Floats, b: Floats, alternative: str) -> _Usual:
    """Give Newcombe's interval, from each arm's Wilson interval, and Fisher's test."""
    from scipy import stats  # slow to import, and needed only here

    ends = (stats.binomtest(int(x.sum()), len(x)).proportion_ci(0.95, "wilson") for x in (a, b))
    (low_a, high_a), (low_b, high_b) = ends
    effect, table = a.mean() - b.mean(), [[int(x.sum()), int(len(x) - x.sum())] for x in (a, b)]
    low = effect - math.hypot(a.mean() - low_a, high_b - b.mean())
    high = effect + math.hypot(high_a - a.mean(), b.mean() - low_b)
    pvalue = stats.fisher_exact(table, alternative).pvalue
    return _Usual(effect, low, high, "Fisher's exact test", pvalue)


def _mantel_haenszel(
    treated: np.ndarray, outcomes: Floats, strata: np.ndarray, side: float
) -> _Usual:
    """Give the Mantel–Haenszel difference, with Miettinen and Nurminen's interval."""
    difference = RateDifference(treated, outcomes, strata)
    low, high = (difference.difference_at(z) for z in (Z_95, -Z_95))
    tables = [np.bincount(strata, on * x) for on in (treated, ~treated) for x in (outcomes, 1.0)]
    lead, variance, _ = np.sum([stratum(*x) for x in zip(*tables, strict=True)], axis=0)
    z = lead / math.sqrt(variance) if variance else math.nan
    pvalue = ndtr(-side * z) if side else 2 * ndtr(-abs(z))
    return _Usual(difference.estimate, low, high, "Cochran–Mantel–Haenszel test", pvalue)


def _t_test(
    treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, side: float
) -> _Usual:
    name = "Welch's t-test" if strata is None else "t-test within strata"
    effect, error, freedom = fitted_difference(treated, outcomes, strata)
    if not error:
        return _Usual(effect, math.nan, math.nan, name, math.nan)
    t, margin = effect / error, stdtrit(freedom, 0.975) * error
    pvalue = stdtr(freedom, -side * t) if side else 2 * stdtr(freedom, -abs(t))
    return _Usual(effect, effect - margin, effect + margin, name, pvalue)


def fitted_difference(
    treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None
) -> tuple[float, float, float]:
    """Return the difference in means, its standard error or else 0, and the degrees of freedom.

    They are Welch's, or with strata those of a linear model with a mean for each.
    """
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
    return effect * unit, math.sqrt(variance) * unit, freedom
