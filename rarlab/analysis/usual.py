"""The estimates and tests that would be used had the allocation been fixed in advance."""

import math
from typing import Any

import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.model.hypothesis import SIDES
from rarlab.model.responses.differences import Usual


def has_strata(data: TrialData) -> bool:
    return "block" in data.log and data.log.dropna(subset="outcome")["block"].nunique() > 1


def against_control(data: TrialData, arm: str, control: str, alternative: str) -> dict[str, Any]:
    """Return the `effect`, its 95% interval from `low` to `high`, and the usual test's p-value."""
    log = data.log[data.log["arm"].isin([arm, control])].dropna(subset="outcome")
    treated, outcomes = (log["arm"] == arm).to_numpy(), log["outcome"].to_numpy()
    strata = pd.factorize(log["block"])[0] if has_strata(data) else None
    if treated.all() or not treated.any():
        found = Usual(math.nan, math.nan, math.nan, "Usual test", math.nan)
    else:
        found = data.response.usual_analysis(treated, outcomes, strata, SIDES[alternative])
    return {"arm": arm} | found._asdict() | {"control": control, "enrolled": len(data)}
