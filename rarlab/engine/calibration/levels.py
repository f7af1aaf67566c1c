"""Tuning a nominal level: that of a stopping rule, or that of the conditional test.

A level changes the course of a monitored trial, so each one takes an evaluation of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarlab.engine.calibration.contract import Errors, ErrorSource
from rarlab.engine.calibration.exact import Curve, given_total
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.calibration.search import highest_level
from rarlab.engine.calibration.simulated import SimulatedErrors, allowed_errors
from rarlab.engine.job import Job
from rarlab.engine.lattice import null
from rarlab.engine.lattice.passes import tables_at_looks
from rarlab.engine.lattice.trimming import focus_on
from rarlab.engine.lattice.values import ending_statuses
from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.arrays import Floats
from rarlab.model.calibration import TypeIError
from rarlab.model.default_tests import final_test
from rarlab.model.inference.conditional import Conditional
from rarlab.model.nulls import Nulls
from rarlab.model.responses.binary import Binary
from rarlab.model.stopping.verdicts import is_claim
from rarlab.model.trial import Trial


@dataclass
class ExactMonitoredErrors(ErrorSource):
    nulls: Nulls
    runs: NullRuns
    _curves: dict[Job, Curve] = field(default_factory=dict)

    def errors(self, trial: Trial) -> Errors:
        return self._curve(trial).errors()

    def worst(self, trial: Trial) -> TypeIError:
        return self._curve(trial).worst()

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        def size_of(variant: Trial) -> TypeIError:
            return self._curve(variant, overrule=True).worst()

        return least_strict(trial, rule_at, size_of, alpha)

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        exceeds = self._curve(trial, overrule=True).worst() > alpha
        return self.held_to(trial, alpha) if exceeds else trial

    def _curve(self, trial: Trial, overrule: bool = False) -> Curve:
        job = Job(trial, Binary(0.5, 0.5))
        job = replace(job, overrule=True) if overrule and job.can_overrule else job
        if job not in self._curves:
            focus, rejecting = focus_on(job.n, equal_rates=True), dict[int, Floats]()
            claims = np.r_[np.nan, np.where(is_claim(ending_statuses(job)).any(axis=0), 1, np.nan)]
            for _, tables, kinds, waiting in tables_at_looks(job, focus, self.runs.progress(0.2)):
                parts = null.listing_of(tables, claims[kinds.astype(int)], waiting)
                here = given_total(parts, 0, tables.n, waiting)
                rejecting[tables.n] = rejecting.get(tables.n, 0) + here
            total = np.zeros(1)
            for n in job.totals:
                total = null.at_more_patients(total, n) + rejecting.get(n, 0)
            self._curves[job] = Curve(total, self.nulls)
        return self._curves[job]


@dataclass
class SimulatedLevelErrors(SimulatedErrors):
    """It tunes under one null at a time. One that a level suits is suited by every lower level."""

    conditional_at: Callable[[float], Conditional]
    _suited: dict[Any, float] = field(default_factory=dict)  # the highest level, by null

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        allowed_errors(alpha, self.runs.reps)
        means = self.nulls.scenario.means
        trial = trial if trial.stopping else self._at(trial, alpha)
        pilot = self._errors(trial, means, max(self.runs.reps // 10, 256), overrule=True)
        return self.tightened(self._tuned(trial, means[pilot.sizes.argmax()], alpha, True), alpha)

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        # With more arms, to obey a bound can raise the error too: it gives the rest more patients.
        for overrule in (True, False) if self.nulls.scenario.arms > 2 else (True,):
            means = self.nulls.scenario.means
            while len(means := self._unsettled(trial, means, alpha, overrule)):
                sizes = self._errors(trial, means, overrule=overrule).sizes
                for row in means[sizes <= alpha]:
                    self._suited[*row, alpha, overrule] = _level(trial)
                if sizes.max() <= alpha:
                    break
                trial = self._tuned(trial, means[sizes.argmax()], alpha, overrule)
                means = means[(sizes > alpha) & (np.arange(len(means)) != sizes.argmax())]
        return trial

    def _unsettled(self, trial: Trial, means: Floats, alpha: float, overrule: bool) -> Floats:
        known = [self._suited.get((*row, alpha, overrule), 0) for row in means]
        return means[np.array(known) < _level(trial)]

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        """Take the error to be in proportion to the level."""
        factor = 1 + Z_95 * math.sqrt((1 - alpha) / (alpha * self.runs.reps))
        level = _level(trial)
        laxer = max(min(level * factor, 0.099 if trial.stopping else (1 + level) / 2), level)
        return self._at(trial, level / factor), self._at(trial, laxer)

    def _tuned(self, trial: Trial, means: Floats, alpha: float, overrule: bool) -> Trial:
        def checked_at(trial: Trial, level: float) -> Trial:
            Job(variant := self._at(trial, level), self.nulls.scenario)
            return variant

        def size_of(variant: Trial) -> TypeIError:
            return self._errors(variant, means[None], overrule=overrule).worst()

        return least_strict(trial, checked_at, size_of, alpha)

    def _at(self, trial: Trial, level: float) -> Trial:
        if trial.stopping:
            return rule_at(trial, level)
        return replace(trial, test=self.conditional_at(level))


def least_strict(
    trial: Trial,
    at: Callable[[Trial, float], Trial],
    size_of: Callable[[Trial], TypeIError],
    alpha: float,
) -> Trial:
    """Return the trial `at` the highest level whose error is within alpha."""

    def size_at(level: float) -> TypeIError:
        try:
            variant = at(trial, level)
        except ValueError:  # so lax that its thresholds cross, or could drop every arm
            return TypeIError(1.0)
        return size_of(variant)

    return at(trial, highest_level(size_at, _level(trial), alpha))


def _level(trial: Trial) -> float:
    return trial.stopping.level(trial) if trial.stopping else final_test(trial).alpha


def rule_at(trial: Trial, level: float) -> Trial:
    assert trial.stopping
    return trial.stopping.at_level(trial, level)
