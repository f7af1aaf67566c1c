"""What the analyses of levels and of times share: a fitted ratio, and a test of summed scores."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rarlab.analysis.logs.reading import TrialData
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.model.responses.differences import Usual


class Fit(NamedTuple):
    """The logarithm of a ratio and its standard error, or else why there is none."""

    estimate: float = math.nan
    error: float = math.nan
    obstacle: str = ""


class RatioMethods(ABC):
    """Each `log` has only the patients with an outcome, and `strata` are numbered from 0."""

    test: str
    stratified_test: str
    score: str  # what the randomization test takes the mean of
    sides: dict[str, str]  # what each one-sided alternative looks for
    meaning: str  # of a ratio that goes with higher responses

    @abstractmethod
    def fit(self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s) -> Fit: ...

    @abstractmethod
    def parts(self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s) -> Floats:
        """Return the planned test's lead and its variance, at [stratum, part]."""

    @abstractmethod
    def scores(self, log: pd.DataFrame) -> Floats:
        """Score one stratum's patients, whatever their arms. Higher responses score more."""

    @abstractmethod
    def describe(self, log: pd.DataFrame, data: TrialData) -> dict[str, Any]:
        """Return one arm's own columns of `Analysis.arms`."""

    @abstractmethod
    def tables(self, arms: pd.DataFrame, data: TrialData) -> list[pd.DataFrame]:
        """Lay out `Analysis.arms` for a reader."""

    def compare(
        self, log: pd.DataFrame, treated: np.ndarray, strata: Int64s | None, side: float
    ) -> dict[str, Any]:
        """Return the fields of `Usual`, and the reason if there is `no_estimate`."""
        name = self.test if strata is None else self.stratified_test
        strata = np.zeros(len(log), np.int64) if strata is None else strata
        if treated.all() or not treated.any():
            fit, z = Fit(obstacle="an arm has no outcome yet"), math.nan
        else:
            lead, variance = self.parts(log, treated, strata).sum(axis=0)
            z = lead / math.sqrt(variance) if variance > 0 else math.nan
            if np.isin(strata[treated], strata[~treated]).any():
                fit = self.fit(log, treated, strata)
            else:
                fit = Fit(obstacle="no stratum has an outcome on both arms")
        effect, low, high = np.exp(fit.estimate + ndtri(0.975) * fit.error * np.r_[0, -1, 1])
        pvalue = ndtr(-side * z) if side else 2 * ndtr(-abs(z))
        return Usual(effect, low, high, name, pvalue)._asdict() | {"no_estimate": fit.obstacle}
