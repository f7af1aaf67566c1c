"""The usual analysis of ordered levels: proportional odds, and the rank test."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.ratios import Fit, RatioMethods
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.kernels.batch import FIELDS, batch_of
from rarlab.kernels.statistics import SET_ASIDE
from rarlab.model.inference.rank import Rank
from rarlab.model.responses.ordinal import ORDINAL

# With a term for each of many small strata, maximum likelihood exaggerates the odds ratio.
_FEW_STRATA, _MOST_STRATA, _MEAN_SIZE = 4, 100, 10


class LevelMethods(RatioMethods):
    test, stratified_test = "Wilcoxon–Mann–Whitney rank test", "Van Elteren's rank test"
    score = "mid-rank"
    sides = {"greater": "higher levels", "less": "lower levels"}  # noqa: RUF012
    meaning = "An odds ratio above 1 means higher levels"

    def fit(self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s) -> Fit:
        rows = np.c_[log["outcome"].to_numpy(np.int64), treated, strata]
        cells, counts = np.unique(rows, axis=0, return_counts=True)
        levels, arms, strata = (np.unique(each, return_inverse=True)[1] for each in cells.T)
        if not levels.any():
            return Fit(obstacle="every patient has the same level")
        if strata.max() + 1 > np.clip(len(log) / _MEAN_SIZE, _FEW_STRATA, _MOST_STRATA):
            return Fit(
                obstacle=f"{strata.max() + 1} strata are too many for a model of {len(log)} "
                "patients with a term for each"
            )
        terms = np.c_[arms, np.eye(strata.max() + 1)[strata, 1:]]
        if _is_separated(levels, terms):
            within = ", within strata," * bool(strata.any())
            return Fit(
                obstacle=f"one arm's levels{within} are all at or above the other's, so the "
                "likelihood has no maximum"
            )
        return _proportional_odds(levels, terms, counts)

    def parts(self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s) -> Floats:
        levels = log["outcome"].to_numpy(np.int64)
        own, width = SET_ASIDE + int(levels.max()), int(strata.max()) + 1
        cells = np.zeros((FIELDS + own, 2, width))  # a lane for each stratum
        np.add.at(cells, (FIELDS + SET_ASIDE + levels - 1, 1 - treated, strata), 1)
        return Rank().parts(ORDINAL, 0.0).beside(own, None)(batch_of(cells, width), 3)[[0, 2]].T

    def scores(self, log: pd.DataFrame) -> Floats:
        return (log["outcome"].rank().to_numpy() - 0.5) / len(log) - 0.5

    def describe(self, log: pd.DataFrame, data: TrialData) -> dict[str, Any]:
        counts = level_counts(log, data)
        middle = counts.cumsum().searchsorted(len(log) / 2)
        median = data.levels[middle] if data.levels and len(log) else None
        return {"median": median} | {f"level_{at + 1}": x for at, x in enumerate(counts)}

    def tables(self, arms: pd.DataFrame, data: TrialData) -> list[pd.DataFrame]:
        counts = arms.filter(like="level_")
        columns = [[f"{x} ({x / max(row.sum(), 1):.0%})" for x in row] for row in counts.to_numpy()]
        by_level = pd.DataFrame(
            zip(data.levels or (), *columns, strict=True),
            columns=["Level, from the lowest", *data.arms],
        )
        brief = arms.drop(columns=counts.columns).fillna({"median": "-"})
        return [brief.rename(columns={"median": "median level"}), by_level]


def level_counts(log: pd.DataFrame, data: TrialData) -> Int64s:
    return np.bincount(log["outcome"].to_numpy(np.int64) - 1, minlength=len(data.levels or ()))


def _is_separated(levels: Int64s, terms: Floats) -> bool:
    """Tell whether the arm's coefficient can grow for ever with no patient fitted worse.

    That is so if some cuts put every patient's linear predictor within their own level.
    """
    from scipy.optimize import linprog  # slow to import

    cuts = np.eye(levels.max() + 1)[:, :-1]
    below = np.c_[terms, -cuts[levels]][levels < levels.max()]
    above = np.c_[-terms, cuts[levels - 1]][levels > 0]
    rows = np.r_[below, above]
    return any(
        linprog(0 * rows[0, 1:], rows[:, 1:], sign * rows[:, 0], bounds=(None, None)).success
        for sign in (1, -1)
    )


@np.errstate(all="ignore")
def _proportional_odds(levels: Int64s, terms: Floats, counts: Int64s) -> Fit:
    from statsmodels.miscmodels.ordinal_model import OrderedModel  # slow to import

    class Counted(OrderedModel):
        """A row stands for all who are alike, so a long log takes no longer than a short one."""

        def loglike(self, params: Floats) -> float:
            return float(self.loglikeobs(params) @ counts)

    model = Counted(levels, terms, distr="logit")
    found = model.fit(
        method="bfgs",
        gtol=1e-7,
        maxiter=2000,
        disp=False,
        skip_hessian=True,
        warn_convergence=False,
    ).params
    # A stratum that lies wholly at one end has an infinite term, which carries no information.
    covariance = np.linalg.pinv(-np.nan_to_num(model.hessian(found)), 1e-10, hermitian=True)
    variance, step = covariance[0, 0], covariance[0] @ model.score(found)
    if not (variance > 0 and abs(step) < 1e-3 * math.sqrt(variance)):
        return Fit(obstacle="the fit of proportional odds did not converge")
    return Fit(found[0] + step, math.sqrt(variance))
