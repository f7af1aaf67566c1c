"""The estimates and tests that would be used had the allocation been fixed in advance."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rarlab.inference.cmh import stratum
from rarlab.inference.contract import SIDES
from rarlab.trials.reading import TrialData


def against_control(data: TrialData, arm: str, alternative: str) -> dict[str, Any]:
    """The `effect`, its 95% interval from `low` to `high`, and the `usual_test` and its p-value."""
    from scipy import stats  # slow to import, and needed only here

    log = data.log.dropna(subset="outcome")
    a, b = (log["outcome"][log["arm"] == each].to_numpy() for each in (arm, data.control))
    effect = a.mean() - b.mean()
    if data.response != "binary":
        name, pvalue, low, high = "Welch's t-test", math.nan, math.nan, math.nan
        if min(len(a), len(b)) > 1 and a.var() + b.var() > 0:
            parts = np.array([x.var(ddof=1) / len(x) for x in (a, b)])
            freedom = parts.sum() ** 2 / (parts**2 / [len(a) - 1, len(b) - 1]).sum()
            error, side = math.sqrt(parts.sum()), SIDES[alternative]
            low, high = stats.t.interval(0.95, freedom, effect, error)
            pvalue = stats.t.sf((side * effect if side else abs(effect)) / error, freedom)
            pvalue *= 1 if side else 2
    else:
        # Newcombe's interval, from each arm's Wilson interval.
        ends = (stats.binomtest(int(x.sum()), len(x)).proportion_ci(0.95, "wilson") for x in (a, b))
        (low_a, high_a), (low_b, high_b) = ends
        low = effect - math.hypot(a.mean() - low_a, high_b - b.mean())
        high = effect + math.hypot(high_a - a.mean(), b.mean() - low_b)
        if "block" in log and log["block"].nunique() > 1:
            name, pvalue = "Cochran–Mantel–Haenszel test", _cmh(log, arm, data.control, alternative)
        else:
            table = [[int(x.sum()), int(len(x) - x.sum())] for x in (a, b)]
            name, pvalue = "Fisher's exact test", stats.fisher_exact(table, alternative).pvalue
    found = {"effect": effect, "low": low, "high": high}
    return {"arm": arm} | found | {"usual_test": name, "usual_pvalue": pvalue}


def _cmh(log: pd.DataFrame, arm: str, control: str, alternative: str) -> float:
    counts = log.groupby(["block", "arm"])["outcome"].agg(["sum", "count"]).unstack(fill_value=0)
    columns = [(part, each) for each in (arm, control) for part in ("sum", "count")]
    lead, variance, _ = np.sum([stratum(*row) for row in counts[columns].to_numpy()], axis=0)
    if variance == 0:
        return math.nan
    z, side = lead / math.sqrt(variance), SIDES[alternative]
    return ndtr(-side * z) if side else 2 * ndtr(-abs(z))
