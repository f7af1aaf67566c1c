"""The power of one design at many sizes, by the cheapest way that serves it."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from rarlab.cost import (
    AFFORDABLE,
    ALWAYS_EXACT,
    LARGEST_FOR_NULLS,
    check_enumerable,
    cost_of,
    is_plain,
)
from rarlab.designs.contract import Design, declared
from rarlab.inference.conditional import Conditional
from rarlab.inference.contract import for_any_size
from rarlab.job import Job, final_test, with_test
from rarlab.lattice.exact import REJECT, expectations, obstacle
from rarlab.lattice.passes import layers_of
from rarlab.lattice.trimming import focus_on
from rarlab.nulls.contract import usual_nulls
from rarlab.nulls.exact import ExactNull
from rarlab.nulls.level import calibrated_by_size, common_rates, threshold_error
from rarlab.nulls.search import NoThresholdError
from rarlab.parallel.progress import Report
from rarlab.planning.choice import Goal, Study
from rarlab.scenarios import Scenario
from rarlab.simulation.run import check_simulable, simulate_trials
from rarlab.trial import Trial, as_trial, mark_calibrated, resized, totals_of, wanted_level

_WINDOW = 100  # sizes that are read off one set of simulated trials


class Point(NamedTuple):
    n: int
    power: float  # the least in any row of the scenario
    power_se: float
    method: str
    trial: Trial | None


@dataclass
class Powers:
    design: Any  # a Design, a Trial, or a function from n to one
    scenario: Scenario
    keywords: dict[str, Any]
    goal: Goal
    null: Scenario | None
    reps: int
    seed: int

    def __post_init__(self) -> None:
        self._fixed = isinstance(self.design, Design | Trial)
        self.last_design = self.design.design if isinstance(self.design, Trial) else self.design
        if self._fixed and declared(self.last_design).solved_for:
            raise ValueError(
                f"{self.last_design} is for one size. Give a function from n to a design, "
                "such as lambda n: rl.solve_crdp(n)."
            )

    @property
    def one_by_one(self) -> bool:
        return self._fixed and self._needs_its_own(self._trial(getattr(self.design, "n", 2)))

    def possible(self, sizes: Sequence[int]) -> Sequence[int]:
        """Leave out the sizes that are below the burn-in, or too small to hold the looks."""
        if not self._fixed:
            return sizes
        job = Job(self._trial(sizes[-1]), self.scenario)
        first = bisect_left(sizes, job.procedure.smallest_n(self.scenario.arms))
        if isinstance(self.design, Trial) and job.monitored:  # no two looks may fall together
            totals = np.array(totals_of(self.design))
            apart: Any = np.diff(-(-np.outer(sizes, totals) // self.design.n), axis=1).all(axis=1)
            sizes, first = (
                [
                    n
                    for n in compress(sizes, apart.tolist())
                    if n >= sizes[min(first, len(sizes) - 1)]
                ]
                or sizes,
                0,
            )
        while job.monitored and first < len(sizes) - 1 and not self._runs(sizes[first]):
            job.check()
            first += 1
        return sizes[first:] or sizes

    def at(self, n: int, show: Report) -> Point:
        trial = self._trial(n)
        trial = trial if self.goal.best else with_test(trial)
        Job(trial, self.scenario).check()
        study = Study(trial, self.scenario, self.null, self.goal, self.reps, self.seed, show)
        try:
            held = study.chosen(np.min)
        except NoThresholdError:
            return Point(n, 0.0, 0.0, "no valid threshold", None)
        power, error = study.power(held, self.seed)
        job, row = Job(held.trial, self.scenario), power.argmin()
        added = threshold_error(job, [held.bounds], self.reps, self.seed, show)[row, 0]
        if self.goal.calibrate:
            mark_calibrated(held.trial, self.goal.alpha or wanted_level(trial), None)
        method = "exact" if study.is_exact(held) and not held.bounds else "simulated"
        return Point(n, power[row], math.hypot(error[row], added), method, held.trial)

    def each(self, sizes: Sequence[int], show: Report) -> Iterator[Point]:
        if self._fixed and not self.one_by_one:
            yield from self._together(Job(self._trial(sizes[-1]), self.scenario).at(sizes), show)
            return
        failures = 0
        for n in sizes:
            show(0.0)
            try:
                (job := Job(self._trial(n), self.scenario)).check()
            except ValueError:
                if (failures := failures + 1) == len(sizes):
                    raise
                yield Point(n, math.nan, math.nan, "no design", None)
            else:
                own = self._needs_its_own(job.trial)
                yield from [self.at(n, show)] if own else self._together(job, show)

    def _needs_its_own(self, trial: Trial) -> bool:
        many = self.goal.calibrate and self.scenario.arms > 2
        return self.goal.best or many or bool(trial.stopping) or isinstance(trial.test, Conditional)

    def _trial(self, n: int) -> Trial:
        design = self.design if self._fixed else self.design(n)
        trial = as_trial(design, n=None if isinstance(design, Trial) else n, **self.keywords)
        self.last_design, self._alpha = trial.design, self.goal.alpha or wanted_level(trial)
        if isinstance(trial.test, Conditional) and not isinstance(design, Trial):
            trial = replace(trial, test=for_any_size(trial.test))
        return resized(trial, n)

    def _runs(self, n: int) -> bool:
        try:
            Job(self._trial(n), self.scenario).check()
        except ValueError:
            return False
        return True

    def _together(self, job: Job, show: Report) -> Iterator[Point]:
        """Read many sizes off one pass, or off one set of long trials."""
        nulls = replace(job, scenario=self.null or usual_nulls(self.scenario))
        jobs, rest = [job, nulls] if self.goal.calibrate else [job], job.sizes
        for each in jobs:
            each.check()
        if not any(map(obstacle, jobs)):
            small = bisect_left(rest, ALWAYS_EXACT + 1) if is_plain(job) else 0
            yield from self._exact(job, rest[:small], show)
            rest = rest[small:]
            small = bisect_left(
                range(len(rest)), True, key=lambda x: self._too_costly(job, rest[: x + 1])
            )
            yield from self._exact(job, rest[:small], show)
            rest = rest[small:]
        for at in range(0, len(rest), _WINDOW):
            for each in job.at(rest[at : at + _WINDOW]).split():
                yield from self._simulated(each, nulls.scenario, show)

    def _too_costly(self, job: Job, sizes: Sequence[int]) -> bool:
        if self.goal.calibrate and sizes[-1] > LARGEST_FOR_NULLS:
            return True
        passes = len(sizes) if job.procedure.needs_n else 1
        return passes * cost_of(job.at(sizes), self.goal.calibrate).work > 2 * AFFORDABLE

    def _exact(self, whole: Job, sizes: Sequence[int], show: Report) -> Iterator[Point]:
        """Take the threshold and the power from the same layer."""
        rates, calibrate = self.scenario.means, self.goal.calibrate
        for job in whole.at(sizes).split() if sizes else ():
            check_enumerable(job, calibrate)
            for layer in layers_of(job, focus_on(job.n, rates, calibrate), show):
                trial = with_test(resized(job.trial, layer.n))
                if calibrate:
                    trial = ExactNull(layer, common_rates(self.null)).held(trial, self._alpha)
                power = expectations(layer, final_test(trial), rates)[REJECT].sum(axis=1).min()
                yield Point(layer.n, min(power, 1), 0.0, "exact", trial)

    def _simulated(self, job: Job, null: Scenario, show: Report) -> Iterator[Point]:
        check_simulable(job)
        bounds, reps, seed = list[Any](), self.reps, self.seed
        if self.goal.calibrate:
            job, bounds = calibrated_by_size(job, null, False, reps, seed, show, self._alpha)
        power, error = simulate_trials(job, show, reps=reps, seed=seed).metrics["reject"]
        error = np.hypot(error, threshold_error(job, bounds, reps, seed, show))
        for at, (n, row) in enumerate(zip(job.sizes, power.argmin(axis=0), strict=True)):
            trial = replace(job.trial, n=n, test=job.tests[at])
            yield Point(n, power[row, at], error[row, at], "simulated", trial)
