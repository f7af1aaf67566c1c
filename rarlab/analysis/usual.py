"""The estimates and tests that would be used had the allocation been fixed in advance."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from rarlab.analysis.logs.reading import TrialData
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


def against_control(data: TrialData, arm: str, alternative: str) -> dict[str, Any]:
    """Return the `effect`, its 95% interval from `low` to `high`, and the usual test's p-value."""
    log = data.log[data.log["arm"].isin([arm, data.control])].dropna(subset="outcome")
    treated, outcomes = (log["arm"] == arm).to_numpy(), log["outcome"].to_numpy()
    strata = pd.factorize(log["block"])[0] if has_strata(data) else None
    if data.response != "binary":
        found = _t_test(treated, outcomes, strata, SIDES[alternative])
    elif strata is None:
        found = _one_table(outcomes[treated], outcomes[~treated], alternative)
    else:
        found = _mantel_haenszel(treated, outcomes, strata, SIDES[alternative])
    return {"arm": arm} | found._asdict()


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
    """Give the Mantel–Haenszel difference, with the interval of Klingenberg (2014)."""
    name, arms = "Cochran–Mantel–Haenszel test", (treated, ~treated)
    tables = [np.bincount(strata, on * each) for on in arms for each in (outcomes, 1.0)]
    lead, variance, weight = np.sum([stratum(*x) for x in zip(*tables, strict=True)], axis=0)
    if variance == 0:
        return _Usual(lead / weight if weight else math.nan, math.nan, math.nan, name, math.nan)
    s_a, n_a, s_b, n_b = tables
    # Sato's variance of the estimate, at a true difference d, is d × slope + base.
    slope = ((n_a**2 * s_b - n_b**2 * s_a + n_a * n_b * (n_b - n_a) / 2) / (n_a + n_b) ** 2).sum()
    base = ((s_a * (n_b - s_b) + s_b * (n_a - s_a)) / (2 * (n_a + n_b))).sum()
    effect, scale, z = lead / weight, (Z_95 / weight) ** 2, lead / math.sqrt(variance)
    middle = effect + scale * slope / 2
    margin = math.sqrt(max(middle**2 - effect**2 + scale * base, 0))
    pvalue = ndtr(-side * z) if side else 2 * ndtr(-abs(z))
    return _Usual(effect, max(middle - margin, -1), min(middle + margin, 1), name, pvalue)


def _t_test(
    treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, side: float
) -> _Usual:
    """Give Welch's test, or with strata that of a linear model with a mean for each."""
    values = outcomes - np.median(outcomes)
    unit = abs(values).max() or 1.0  # so that no square overflows or vanishes
    values = values / unit
    if strata is None:
        name, arms = "Welch's t-test", (values[treated], values[~treated])
        effect, variance, freedom = arms[0].mean() - arms[1].mean(), 0.0, 0.0
        if min(map(len, arms)) > 1 and max(map(np.ptp, arms)) > 0:
            parts = np.array([x.var(ddof=1) / len(x) for x in arms])
            variance = parts.sum()
            freedom = 1 / ((parts / variance) ** 2 / [len(x) - 1 for x in arms]).sum()
    else:
        name, sizes = "t-test within strata", np.bincount(strata)
        x, y = (each - (np.bincount(strata, each) / sizes)[strata] for each in (treated, values))
        effect, freedom = x @ y / (x @ x) if x @ x else math.nan, len(y) - len(sizes) - 1
        left = ((y - effect * x) ** 2).sum()
        rounding = len(y) * (4 * np.spacing(abs(outcomes).max()) / unit) ** 2
        variance = left / freedom / (x @ x) if freedom > 0 and left > rounding else 0.0
    if not variance:
        return _Usual(effect * unit, math.nan, math.nan, name, math.nan)
    t, margin = effect / math.sqrt(variance), stdtrit(freedom, 0.975) * math.sqrt(variance)
    pvalue = stdtr(freedom, -side * t) if side else 2 * stdtr(freedom, -abs(t))
    return _Usual(effect * unit, (effect - margin) * unit, (effect + margin) * unit, name, pvalue)
