"""Tuning a nominal level: that of a stopping rule, or that of the conditional test.

A level changes the course of a monitored trial, so each one takes an evaluation of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rarlab.engine.calibration.contract import Errors, ErrorSource
from rarlab.engine.calibration.exact import Curve, given_total
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.calibration.search import highest_level
from rarlab.engine.calibration.simulated import SimulatedErrors, allowed_errors
from rarlab.engine.job import Job, final_test
from rarlab.engine.lattice import null
from rarlab.engine.lattice.passes import endings
from rarlab.engine.lattice.trimming import focus_on
from rarlab.engine.lattice.values import VERDICTS
from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.arrays import Floats
from rarlab.model.claims import TypeIError
from rarlab.model.hypotheses import Nulls
from rarlab.model.inference.conditional import Conditional
from rarlab.model.scenarios import Binary
from rarlab.model.stopping.contract import at_level, binding, nominal_level
from rarlab.model.stopping.monitor import WINS
from rarlab.model.trial import Trial


@dataclass
class ExactMonitoredErrors(ErrorSource):
    nulls: Nulls
    runs: NullRuns
    _curves: dict[Trial, Curve] = field(default_factory=dict)

    def errors(self, trial: Trial) -> Errors:
        return self._curve(trial).errors()

    def worst(self, trial: Trial) -> TypeIError:
        return self._curve(trial).worst()

    def held(self, trial: Trial, alpha: float) -> Trial:
        def size_at(level: float) -> TypeIError:
            try:
                variant = _rule_at(trial, level)
            except ValueError:  # so lax that the rule's own thresholds cross
                return TypeIError(1.0)
            return self.worst(overruled(variant))

        return _rule_at(trial, highest_level(size_at, _level(trial), alpha))

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        return self.held(trial, alpha) if self.worst(overruled(trial)) > alpha else trial

    def _curve(self, trial: Trial) -> Curve:
        if trial not in self._curves:
            job, rejecting = Job(trial, Binary(0.5, 0.5)), dict[int, Floats]()
            focus = focus_on(job.n, equal_rates=True)
            for _, tables, kinds, waiting in endings(job, focus, self.runs.progress(0.2)):
                parts = null.listed(tables, np.where(kinds % VERDICTS >= WINS, 1, np.nan), waiting)
                here = given_total(parts, 0, tables.n, waiting)
                rejecting[tables.n] = rejecting.get(tables.n, 0) + here
            total = np.zeros(1)
            for n in job.totals:
                total = null.at_more_patients(total, n) + rejecting.get(n, 0)
            self._curves[trial] = Curve(total, self.nulls)
        return self._curves[trial]


@dataclass
class SimulatedLevelErrors(SimulatedErrors):
    """It tunes under one null at a time. One that a level suits is suited by every lower level."""

    conditional_at: Callable[[float], Conditional]

    def held(self, trial: Trial, alpha: float) -> Trial:
        allowed_errors(alpha, self.runs.reps)
        means = self.nulls.scenario.means
        trial = trial if trial.stopping else self._at(trial, alpha)
        pilot = self._errors(overruled(trial), means, max(self.runs.reps // 10, 256))
        trial = self._tuned(trial, means[pilot.sizes.argmax()], alpha, overruled)
        return self.tightened(trial, alpha)

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        ways: list[Callable[[Trial], Trial]] = [overruled]
        if self.nulls.scenario.arms > 2:  # to drop an arm gives the others more patients
            ways.append(lambda obeyed: obeyed)
        for as_run in ways:
            means = self.nulls.scenario.means
            while len(means) and (sizes := self._errors(as_run(trial), means).sizes).max() > alpha:
                trial = self._tuned(trial, means[sizes.argmax()], alpha, as_run)
                means = means[(sizes > alpha) & (np.arange(len(means)) != sizes.argmax())]
        return trial

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        """Take the error to be in proportion to the level."""
        factor = 1 + Z_95 * math.sqrt((1 - alpha) / (alpha * self.runs.reps))
        level = _level(trial)
        laxer = max(min(level * factor, 0.099 if trial.stopping else (1 + level) / 2), level)
        return self._at(trial, level / factor), self._at(trial, laxer)

    def _tuned(
        self, trial: Trial, means: Floats, alpha: float, as_run: Callable[[Trial], Trial]
    ) -> Trial:
        size_at = partial(self._size_at, trial, means, as_run)
        return self._at(trial, highest_level(size_at, _level(trial), alpha))

    def _size_at(
        self, trial: Trial, means: Floats, as_run: Callable[[Trial], Trial], level: float
    ) -> TypeIError:
        try:
            Job(variant := self._at(trial, level), self.nulls.scenario).check()
        except ValueError:  # so lax that it could drop every arm
            return TypeIError(1.0)
        return self._errors(as_run(variant), means[None]).worst()

    def _at(self, trial: Trial, level: float) -> Trial:
        if trial.stopping:
            return _rule_at(trial, level)
        return replace(trial, test=self.conditional_at(level))


def overruled(trial: Trial) -> Trial:
    """Return the trial as it runs if every non-binding bound is overruled."""
    return replace(trial, stopping=binding(trial.stopping)) if trial.stopping else trial


def _level(trial: Trial) -> float:
    return nominal_level(trial.stopping, trial.test) if trial.stopping else final_test(trial).alpha


def _rule_at(trial: Trial, level: float) -> Trial:
    assert trial.stopping
    stopping, test = at_level(trial.stopping, trial.test, level)
    return replace(trial, stopping=stopping, test=test)
