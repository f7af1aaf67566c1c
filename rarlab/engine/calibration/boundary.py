"""The exact type I error of two binary arms under a margin.

On that boundary the total successes do not remove the control's rate. But the tables' weights still
do not depend on it, so one pass serves every rate, and each rate then takes a sum over the tables.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rarlab.engine.calibration.contract import Errors, ErrorSource, with_threshold
from rarlab.engine.calibration.levels import least_strict, rule_at
from rarlab.engine.calibration.runs import NullRuns, exact_layers
from rarlab.engine.job import Job
from rarlab.engine.lattice.expectations import KINDS, expected
from rarlab.engine.lattice.passes import Layer, tables_at_looks
from rarlab.engine.lattice.tables import Tables
from rarlab.engine.lattice.trimming import focus_on
from rarlab.engine.lattice.values import ending_statuses, values_of
from rarlab.kernels.arrays import Floats, Int8s
from rarlab.model.calibration import TypeIError
from rarlab.model.default_tests import final_test
from rarlab.model.nulls import Nulls, edge_rows
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.scenario import with_means
from rarlab.model.stopping.verdicts import is_claim
from rarlab.model.trial import Trial

_PEAKS, _ZOOM = 3, np.linspace(-0.6, 0.6, 7)


@dataclass
class ExactBoundaryErrors(ErrorSource):
    nulls: Nulls
    runs: NullRuns
    _known: dict[Job, tuple[Errors, TypeIError]] = field(default_factory=dict)
    _layer: Layer | None = None  # of a trial without looks, which no threshold changes
    _evidence: dict[type, list[Floats]] = field(default_factory=dict)

    def errors(self, trial: Trial) -> Errors:
        return self._measured(trial)[0]

    def worst(self, trial: Trial) -> TypeIError:
        return self._measured(trial)[1]

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        def at(trial: Trial, level: float) -> Trial:
            if trial.stopping:
                return rule_at(trial, level)
            test = final_test(trial)
            nominal = replace(test, alpha=level, critical=None)  # type: ignore[call-arg]
            return with_threshold(trial, nominal.rejection(BINARY).threshold, alpha)

        return least_strict(trial, at, lambda each: self._measured(each, overrule=True)[1], alpha)

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        exceeds = self._measured(trial, overrule=True)[1] > alpha
        return self.held_to(trial, alpha) if exceeds else trial

    def _rows(self, angles: Floats) -> Floats:
        low, high = self.nulls.rates or (0, 1)
        controls = (low + (high - low) * np.sin(angles) ** 2).round(12)
        return edge_rows(controls, 2, self.nulls.gap).clip(0, 1)

    def _measured(self, trial: Trial, overrule: bool = False) -> tuple[Errors, TypeIError]:
        """Go over a grid with three rates to a standard deviation, and refine its highest peaks."""
        rates, angles = self.nulls.rates, np.zeros(0)
        if rates:
            angles = np.linspace(0, math.pi / 2, 9 * math.isqrt(int(trial.n * np.ptp(rates))) + 9)
        rows = self._rows(angles) if rates else self.nulls.scenario.means
        job = Job(trial, with_means(self.nulls.scenario, rows))
        job = replace(job, overrule=overrule and job.can_overrule)
        if job not in self._known:
            sizes_at = partial(
                _chance_of, self._claims(job), partial(self.runs.progress(0.05), 0.5)
            )
            errors = Errors(job.scenario, sizes := sizes_at(rows), 0 * sizes, self.nulls.gap)
            worst = errors.worst()
            if rates:
                padded = np.r_[0, sizes, 0]
                is_peak = (sizes >= np.maximum(padded[:-2], padded[2:])) & (sizes >= 0.97 * worst)
                near = angles[np.argsort(-sizes * is_peak)[: min(is_peak.sum(), _PEAKS)]]
                for step in angles[1] * np.array([1, 0.2, 0.04]):
                    tried = (near[:, None] + step * _ZOOM).ravel()
                    found = sizes_at(rows := self._rows(tried))
                    near = tried[[found.argmax()]]
                    worst = max(worst, TypeIError(found.max(), 0, rows[found.argmax(), -1]))
            self._known[job] = errors, worst
        return self._known[job]

    def _claims(self, job: Job) -> list[tuple[Tables, Int8s]]:
        """Return the tables at which the trial can end, with 1 for those that make a claim."""
        if job.monitored:
            claims = np.r_[False, is_claim(ending_statuses(job)).any(axis=0)].view("i1")
            found = tables_at_looks(
                job, focus_on(job.n, job.scenario.means), self.runs.progress(0.2)
            )
            return [(copy.deepcopy(x), claims[kinds.astype(int)]) for _, x, kinds, _ in found]
        if self._layer is None:
            report = self.runs.progress(0.4)
            self._layer = next(exact_layers(job, report, job.scenario.means, nulls=False))
        (_, parts, waiting), (kernel, threshold, _) = self._layer, job.rejection
        if (kind := type(job.test)) not in self._evidence:
            self._evidence[kind] = [values_of(kernel, each, waiting) for each in parts]
        return [
            (x, (y > threshold).view("i1"))
            for x, y in zip(parts, self._evidence[kind], strict=True)
        ]


def _chance_of(
    claims: list[tuple[Tables, Int8s]], waiting: Callable[[], None], rows: Floats
) -> Floats:
    sums = (expected(tables, kinds, 2, rows, waiting)[KINDS + 1] for tables, kinds in claims)
    return np.sum([each.sum(axis=-1) for each in sums], axis=0)
