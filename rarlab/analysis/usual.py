"""The estimates and tests that would be used had the allocation been fixed in advance."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.levels import LevelMethods
from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.ratios import RatioMethods
from rarlab.analysis.times import TimeMethods
from rarlab.kernels.arrays import Floats
from rarlab.model.hypothesis import SIDES
from rarlab.model.responses.differences import Usual


def ratio_methods(data: TrialData) -> RatioMethods | None:
    """Return those of the log's kind, if its effect is a ratio and not a difference in means."""
    if not data.response.is_ratio:
        return None
    return TimeMethods() if data.response.is_timed else LevelMethods()


def outcomes_by_arm(data: TrialData) -> list[pd.DataFrame]:
    log = data.log.dropna(subset="outcome")
    return [log[log["arm"] == arm] for arm in data.arms]


def arms_table(data: TrialData) -> pd.DataFrame:
    arms = pd.DataFrame({"arm": data.arms, "patients": data.patients, "pending": data.pending})
    if methods := ratio_methods(data):
        return arms.join(pd.DataFrame(methods.describe(x, data) for x in outcomes_by_arm(data)))
    means = data.log.groupby("arm")["outcome"].mean().reindex(data.arms).to_numpy()
    return arms.assign(**{"successes": data.successes} if data.successes else {}, mean=means)


def ranked_scores(data: TrialData, methods: RatioMethods, places: np.ndarray) -> Floats:
    """Score the patients at these places in the log, each within their stratum, and others 0."""
    scores = np.zeros(len(data))
    strata = pd.factorize(data.log["block"])[0][places] if has_strata(data) else 0 * places
    for stratum in np.unique(strata):
        own = places[strata == stratum]
        scores[own] = methods.scores(data.log.iloc[own])
    return scores


def has_strata(data: TrialData) -> bool:
    return "block" in data.log and data.log.dropna(subset="outcome")["block"].nunique() > 1


def against_control(data: TrialData, arm: str, control: str, alternative: str) -> dict[str, Any]:
    """Return the `effect`, its 95% interval from `low` to `high`, and the usual test's p-value."""
    log = data.log[data.log["arm"].isin([arm, control])].dropna(subset="outcome")
    treated, outcomes = (log["arm"] == arm).to_numpy(), log["outcome"].to_numpy()
    strata = pd.factorize(log["block"])[0] if has_strata(data) else None
    if methods := ratio_methods(data):
        found = methods.compare(log, treated, strata, SIDES[alternative])
    elif treated.all() or not treated.any():
        found = Usual(math.nan, math.nan, math.nan, "Usual test", math.nan)._asdict()
    else:
        found = data.response.usual_analysis(
            treated, outcomes, strata, SIDES[alternative]
        )._asdict()
    return {"arm": arm} | found | {"control": control, "enrolled": len(data)}
