"""The simulated type I error, and the threshold of a single test that holds it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarlab.engine.calibration.contract import Errors, ErrorSource, with_threshold
from rarlab.engine.calibration.exploring import most_suspect, partial_nulls, rows_near_worst
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.arrays import Floats
from rarlab.model.nulls import Nulls, on_edge
from rarlab.model.responses.scenario import with_means
from rarlab.model.trial import Trial, arms_in_settings

_HALVINGS = 2  # of the gap between the worst rate and its neighbors


def allowed_errors(alpha: float, reps: int) -> int:
    if (allowed := int(alpha * reps + 1e-9)) < 5:
        raise ValueError(
            f"reps={reps:,} is too few to find a threshold at alpha={alpha:g}: "
            f"use at least {math.ceil(5 / alpha):,}"
        )
    return allowed


@dataclass
class SimulatedErrors(ErrorSource):
    """All nulls and thresholds share their random numbers."""

    nulls: Nulls
    runs: NullRuns
    seed: int

    def errors(self, trial: Trial) -> Errors:
        return self._errors(trial, self.nulls.scenario.means)._replace(gap=self.nulls.gap)

    def search(self, trial: Trial, widely: bool = True) -> None:
        if self.nulls.strong and widely:
            scenario = self.nulls.scenario
            equal = with_means(scenario, scenario.means[on_edge(scenario.means, self.nulls.gap)])
            alike = not arms_in_settings(trial) and np.ptp(scenario.sds[0]) == 0
            rows = partial_nulls(equal if len(equal) else scenario, trial, alike)
            self._add(most_suspect(rows, lambda *x: self._errors(trial, *x).sizes, self.runs.reps))
        if self.nulls.rates:
            for _ in range(_HALVINGS):
                if self._may_hide_a_peak(errors := self.errors(trial)):
                    worst = self.nulls.scenario.means[errors.sizes.argmax()]
                    self._add(rows_near_worst(worst, self.nulls, trial.n))

    def _may_hide_a_peak(self, errors: Errors) -> bool:
        return True

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        return self._passed_by(allowed_errors(alpha, self.runs.reps), trial, alpha)

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        reps = self.runs.reps
        margin = Z_95 * math.sqrt(reps * alpha * (1 - alpha))
        most, fewest = math.ceil(alpha * reps + margin), math.floor(alpha * reps - margin)
        return tuple(
            self._passed_by(x, trial, alpha) for x in (min(most, reps - 1), max(fewest, 0))
        )

    def _passed_by(self, count: int, trial: Trial, alpha: float) -> Trial:
        """Set the least threshold that at most so many trials pass, under any of the nulls."""
        evidence = self.runs.evidence(trial, self.nulls.scenario, self.runs.reps, self.seed)
        highest = np.partition(evidence, -count - 1, axis=1)[:, -count - 1].max()
        return with_threshold(trial, highest, alpha)

    def _errors(
        self, trial: Trial, means: Floats, reps: int | None = None, overrule: bool = False
    ) -> Errors:
        nulls = with_means(self.nulls.scenario, means)
        return self.runs.errors(trial, nulls, reps or self.runs.reps, self.seed, overrule)

    def _add(self, rows: Floats) -> None:
        """Keep the nulls with equal arms first, in order of their mean."""
        tried = self.nulls.scenario
        means = np.unique(np.vstack([tried.means, rows]), axis=0)
        order = np.lexsort([means[:, -1], ~on_edge(means, self.nulls.gap)])
        self.nulls = replace(self.nulls, scenario=with_means(tried, means[order]))
