"""The type I error of a trial with a stopping rule, which is the chance of a false winner.

A threshold changes the course of such a trial, so each one takes an evaluation of its own.
Simulated ones share their random numbers.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rarlab.inference.contract import Size
from rarlab.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.lattice import null
from rarlab.lattice.passes import endings
from rarlab.lattice.trimming import focus_on
from rarlab.lattice.values import VERDICTS
from rarlab.nulls.contract import Errors, Null
from rarlab.nulls.exact import Curve, given_total
from rarlab.nulls.search import highest_level
from rarlab.nulls.simulated import allowed_errors
from rarlab.parallel.progress import Report
from rarlab.results.estimates import Z_95
from rarlab.results.looks import false_winner
from rarlab.scenarios import Binary, Scenario, with_means
from rarlab.simulation.run import simulate_trials
from rarlab.stopping.contract import at_level, binding, nominal_level
from rarlab.stopping.monitor import WINS
from rarlab.trial import Trial


class _Monitored(Null):
    def __init__(self, report: Report) -> None:
        self._report, self._evaluations = report, 0

    def _progress(self) -> Report:
        """Give each evaluation a fifth of what is left, since their number is not known."""
        left, self._evaluations = 0.8**self._evaluations, self._evaluations + 1
        return lambda done: self._report(1 - left * (1 - done / 5))


class ExactMonitoredNull(_Monitored):
    def __init__(self, rates: Floats | None, report: Report) -> None:
        super().__init__(report)
        self._rates, self._curves = rates, dict[Trial, Curve]()

    def errors(self, trial: Trial) -> Errors:
        return self._curve(trial).errors()

    def worst(self, trial: Trial) -> Size:
        return self._curve(trial).worst()

    def held(self, trial: Trial, alpha: float) -> Trial:
        level = highest_level(lambda x: self.worst(_binding_at(trial, x)), _level(trial), alpha)
        return _at(trial, level)

    def _curve(self, trial: Trial) -> Curve:
        if trial not in self._curves:
            job, rejecting = Job(trial, Binary(0.5, 0.5)), dict[int, Floats]()
            focus = focus_on(job.n, equal_rates=True)
            for _, tables, kinds, waiting in endings(job, focus, self._progress()):
                parts = null.listed(tables, np.where(kinds % VERDICTS >= WINS, 1, np.nan), waiting)
                here = given_total(parts, 0, tables.n, waiting)
                rejecting[tables.n] = rejecting.get(tables.n, 0) + here
            total = np.zeros(1)
            for n in job.totals:
                total = null.at_more_patients(total, n) + rejecting.get(n, 0)
            self._curves[trial] = Curve(total, self._rates)
        return self._curves[trial]


class SimulatedMonitoredNull(_Monitored):
    def __init__(self, nulls: Scenario, reps: int, seed: int, report: Report) -> None:
        super().__init__(report)
        self._nulls, self._reps, self._seed = nulls, reps, seed
        self._known: dict[Trial, Errors] = {}

    def errors(self, trial: Trial) -> Errors:
        if trial not in self._known:
            self._known[trial] = self._errors(trial, self._nulls.means, self._reps)
        return self._known[trial]

    def held(self, trial: Trial, alpha: float) -> Trial:
        """Tune under one null at a time. One that a level suits is suited by every lower level."""
        allowed_errors(alpha, self._reps)
        level, means = _level(trial), self._nulls.means
        sizes = self._errors(_binding_at(trial, level), means, max(self._reps // 10, 256)).sizes
        while len(means):
            worst, others = means[[sizes.argmax()]], np.delete(means, sizes.argmax(), axis=0)
            found = highest_level(partial(self._worst_at, trial, worst), level, alpha)
            level = found if len(means) == len(self._nulls) else min(found, level)
            if not len(others):
                break
            sizes = self._errors(_binding_at(trial, level), others, self._reps).sizes
            means, sizes = others[sizes > alpha], sizes[sizes > alpha]
        return _at(trial, level)

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        """Take the error to be in proportion to the level."""
        factor = 1 + Z_95 * math.sqrt((1 - alpha) / (alpha * self._reps))
        level = _level(trial)
        return _at(trial, level / factor), _at(trial, max(min(level * factor, 0.099), level))

    def _worst_at(self, trial: Trial, means: Floats, level: float) -> Size:
        try:
            Job(variant := _binding_at(trial, level), self._nulls).check()
        except ValueError:  # so lax that it could drop every arm
            return Size(1.0)
        return self._errors(variant, means, self._reps).worst()

    def _errors(self, trial: Trial, means: Floats, reps: int) -> Errors:
        job = Job(trial, with_means(self._nulls, means))
        findings = simulate_trials(job, self._progress(), reps=reps, seed=self._seed)
        return Errors(job.scenario, *false_winner(job, findings))


def _level(trial: Trial) -> float:
    assert trial.stopping
    return nominal_level(trial.stopping, trial.test)


def _at(trial: Trial, level: float) -> Trial:
    assert trial.stopping
    stopping, test = at_level(trial.stopping, trial.test, level)
    return replace(trial, stopping=stopping, test=test)


def _binding_at(trial: Trial, level: float) -> Trial:
    assert trial.stopping
    return _at(replace(trial, stopping=binding(trial.stopping)), level)
