"""Tuning a nominal level: that of a stopping rule, or that of the conditional test.

A level changes the course of a monitored trial, so each one takes an evaluation of its own.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rarlab.engine.calibration.contract import Errors, ErrorSource
from rarlab.engine.calibration.exact import Curve, given_total
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.calibration.search import NoThresholdError, highest_level, is_within_noise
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
from rarlab.model.nulls import Nulls, on_edge
from rarlab.model.responses.binary import Binary
from rarlab.model.stopping.verdicts import is_claim
from rarlab.model.trial import Trial
from rarlab.support.printing import to_digits

_CLOSER = 2  # times as many trials, under the worst null
_FRESH = 100  # added to the seed for those
_FLAT = 4  # standard errors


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
    """One set of trials picks the worst null, and a larger one measures it or tunes under it.

    The highest of several noisy errors would be too high.
    """

    conditional_at: Callable[[float], Conditional]
    _explored: Trial | None = None  # the latest under which every null was run

    def remeasured(self, trial: Trial) -> TypeIError:
        return self._closely(trial, self._worst_row(trial, False), False)

    def search(self, trial: Trial, widely: bool = True) -> None:
        super().search(self._like(trial) if self._explored else trial, widely)

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        allowed_errors(alpha, self.runs.reps)
        trial = trial if trial.stopping else self._at(trial, alpha)
        with suppress(NoThresholdError):  # which few trials cannot establish
            trial = self._roughly_tuned(trial, alpha)
        row = self._worst_row(self._like(trial), True)
        return self.tightened(self._tuned(trial, row, alpha, True), alpha)

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        # With more arms, to obey a bound can raise the error too: it gives the rest more patients.
        for overrule in (True, False) if self.nulls.scenario.arms > 2 else (True,):
            while True:  # the worst null can move with the level
                row = self._worst_row(self._like(trial), overrule)
                size = self._closely(trial, row, overrule)
                if size <= alpha or is_within_noise(size, alpha):
                    break
                trial = self._tuned(trial, row, alpha, overrule)
        return trial

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        """Take the error to be in proportion to the level."""
        factor = 1 + Z_95 * math.sqrt((1 - alpha) / (alpha * _CLOSER * self.runs.reps))
        level = _level(trial)
        laxer = max(min(level * factor, 0.099 if trial.stopping else (1 + level) / 2), level)
        return self._at(trial, level / factor), self._at(trial, laxer)

    def _may_hide_a_peak(self, errors: Errors) -> bool:
        """Each null takes a run at every level, so add none where the errors are flat."""
        at, edge = errors.sizes.argmax(), on_edge(errors.nulls.means, self.nulls.gap)
        around = errors.sizes[edge][max(at - 1, 0) : at + 2] if edge[at] else errors.sizes[:0]
        return not edge[at] or np.ptp(around) > _FLAT * errors.standard_errors[at]

    def _like(self, trial: Trial) -> Trial:
        """Return a variant that is close enough to have the same worst null, and has been run."""
        if not (self._explored and 0.7 < _level(trial) / _level(self._explored) < 1.4):
            self._explored = trial
        return self._explored

    def _worst_row(self, trial: Trial, overrule: bool) -> Floats:
        means = self.nulls.scenario.means
        if len(means) == 1:
            return means
        return means[[self._errors(trial, means, overrule=overrule).sizes.argmax()]]

    def _closely(self, trial: Trial, row: Floats, overrule: bool) -> TypeIError:
        fresh = replace(self, seed=self.seed + _FRESH)
        return fresh._errors(trial, row, _CLOSER * self.runs.reps, overrule).worst()

    def _roughly_tuned(self, trial: Trial, alpha: float) -> Trial:
        """Get near the level with few trials, so that the nulls are run in full only once."""
        reps, means = self.runs.reps, self.nulls.scenario.means
        few = min(max(reps // 4, math.ceil(25 / alpha)), reps)
        row = means[[self._errors(trial, means, few // 2, True).sizes.argmax()]]
        fresh = replace(self, seed=self.seed + _FRESH)  # these are the first trials of `_closely`

        def size_of(variant: Trial) -> TypeIError:
            return fresh._errors(variant, row, few, True).worst()

        return least_strict(trial, self._checked_at, size_of, alpha, simulated=True)

    def _tuned(self, trial: Trial, row: Floats, alpha: float, overrule: bool) -> Trial:
        size_of = partial(self._closely, row=row, overrule=overrule)
        return least_strict(trial, self._checked_at, size_of, alpha, simulated=True)

    def _checked_at(self, trial: Trial, level: float) -> Trial:
        return Job(self._at(trial, to_digits(level, 3)), self.nulls.scenario).trial

    def _at(self, trial: Trial, level: float) -> Trial:
        if trial.stopping:
            return rule_at(trial, level)
        return replace(trial, test=self.conditional_at(level))


def least_strict(
    trial: Trial,
    at: Callable[[Trial, float], Trial],
    size_of: Callable[[Trial], TypeIError],
    alpha: float,
    simulated: bool = False,
) -> Trial:
    """Return the trial `at` the highest level whose error is within alpha."""

    def size_at(level: float) -> TypeIError:
        try:
            variant = at(trial, level)
        except ValueError:  # so lax that its thresholds cross, or could drop every arm
            return TypeIError(1.0)
        return size_of(variant)

    return at(trial, highest_level(size_at, _level(trial), alpha, simulated))


def _level(trial: Trial) -> float:
    return trial.stopping.level(trial) if trial.stopping else final_test(trial).alpha


def rule_at(trial: Trial, level: float) -> Trial:
    assert trial.stopping
    return trial.stopping.at_level(trial, level)
