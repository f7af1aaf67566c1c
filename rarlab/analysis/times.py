"""The usual analysis of times to an event: Kaplan and Meier's curve, Cox's model, log-rank test."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.ratios import Fit, RatioMethods
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.model.inference.log_rank import log_rank_parts


class LifeTable(NamedTuple):
    """A row for each time at which a patient had the event or was censored."""

    times: Floats
    at_risk: Int64s
    events: Int64s
    censored: Int64s

    @property
    def survival(self) -> Floats:
        return np.cumprod(1 - self.events / self.at_risk, dtype=np.float64)

    @property
    def median(self) -> float:
        """Give the middle of any stretch at which the curve is exactly ½, as R's survival does."""
        times, survival = self.times[self.events > 0], self.survival[self.events > 0]
        reached, passed = times[survival <= 0.5 + 1e-10], times[survival < 0.5 - 1e-10]
        if not len(reached):
            return math.nan
        return float(reached[0] + passed[0]) / 2 if len(passed) else float(reached[0])


def life_table(log: pd.DataFrame) -> LifeTable:
    times, rows, leaving = np.unique(log["outcome"], return_inverse=True, return_counts=True)
    events = np.bincount(rows[log["event"]], minlength=len(times))
    return LifeTable(times, leaving[::-1].cumsum()[::-1], events, leaving - events)


class TimeMethods(RatioMethods):
    test, stratified_test = "Log-rank test", "Stratified log-rank test"
    score = "log-rank score"
    sides = {"greater": "longer times", "less": "shorter times"}  # noqa: RUF012
    meaning = "A hazard ratio below 1 means longer times to the event"

    def fit(self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s) -> Fit:
        times, events = log["outcome"].to_numpy(), log["event"].to_numpy(bool)
        if not (events[treated].any() and events[~treated].any()):
            return Fit(
                obstacle=f"{'one arm has no' if events.any() else 'neither arm has an'} event"
            )
        longest = np.full((2, strata.max() + 1), -np.inf)
        np.maximum.at(longest, (1 - treated, strata), times)
        compared = events & (times <= longest[1 * treated, strata])
        if not (compared[treated].any() and compared[~treated].any()):
            within = " in the same stratum" * bool(strata.any())
            return Fit(
                obstacle=f"one arm has no event while a patient on the other{within} is at risk, "
                "so the likelihood has no maximum"
            )
        return _cox(times, events, treated, strata)

    def parts(self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s) -> Floats:
        times, events = log["outcome"].to_numpy(), log["event"].to_numpy(float)
        shape = int(strata.max()) + 1, 2
        return log_rank_parts(times, events, 1 - treated, strata, shape, 0.0)[:, :2, 0]

    def scores(self, log: pd.DataFrame) -> Floats:
        """An arm's scores add up to its expected events less its observed ones."""
        table = life_table(log)
        hazards = np.cumsum(table.events / table.at_risk)
        return hazards[table.times.searchsorted(log["outcome"])] - log["event"].to_numpy(float)

    def describe(self, log: pd.DataFrame, data: TrialData) -> dict[str, Any]:
        totals = {"events": int(log["event"].sum()), "follow_up": log["outcome"].sum()}
        return totals | {"median": life_table(log).median}

    def tables(self, arms: pd.DataFrame, data: TrialData) -> list[pd.DataFrame]:
        medians = ["not reached" if math.isnan(x) else f"{x:.4g}" for x in arms["median"]]
        shown = arms.assign(follow_up=arms["follow_up"].map("{:,.7g}".format), median=medians)
        names = {"follow_up": "total follow-up", "median": "median time (Kaplan–Meier)"}
        return [shown.drop(columns="pending").rename(columns=names)]


def _cox(times: Floats, events: np.ndarray, treated: np.ndarray, strata: Int64s) -> Fit:
    from scipy.optimize import brentq  # both are slow to import
    from statsmodels.duration.hazard_regression import PHReg

    ranks = np.unique(times, return_inverse=True)[1] + 1.0  # so that a time of 0 is after entry
    model = PHReg(ranks, treated[:, None] * 1.0, status=events * 1.0, strata=strata, ties="efron")

    def score(estimate: float) -> float:
        return float(model.score(np.array([estimate]))[0])

    # The score falls, so a bracket is sure to find its root, where Newton's steps can overshoot.
    reach = next((x for x in (1.0, 4.0, 10.0) if score(-x) > 0 > score(x)), 25.0)
    estimate = brentq(score, -reach, reach, xtol=1e-10)
    return Fit(estimate, (-model.hessian(np.array([estimate]))[0, 0]) ** -0.5)
