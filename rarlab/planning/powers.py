"""The power of one design at many sizes, by the cheapest way that serves it."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from rarlab.engine.calibration.calibrator import Tuning, validated
from rarlab.engine.calibration.search import NoThresholdError
from rarlab.engine.calibration.study import Goal, Study
from rarlab.engine.cost import exact_passes, max_exact_beside_simulated
from rarlab.engine.job import Job
from rarlab.engine.results.estimates import Z_95
from rarlab.model.arguments import as_trial
from rarlab.model.calibration import for_scenario, wanted_level
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.inference.conditional import Conditional
from rarlab.model.responses.scenario import Scenario
from rarlab.model.trial import Trial, resized, stated_for
from rarlab.support.progress import Report

_WINDOW = 100  # sizes that are read off one set of simulated trials


class Timing(NamedTuple):
    """That of a survival trial, in the row with the least power."""

    events: float = math.nan  # those that it waits for, or else those expected
    duration: float = math.nan
    short: float = 0.0  # the chance that it ends without them


class Point(NamedTuple):
    n: int
    power: float  # the least in any row of the scenario
    power_se: float
    method: str
    calibration: Tuning | None = None
    familywise: tuple[float, ...] = (math.nan, math.nan)  # the most in any row, with its error
    from_few_trials: bool = False
    timing: Timing = Timing()


@dataclass
class Powers:
    design: Any  # a Design, a Trial, or a function from n to one
    scenario: Scenario
    keywords: dict[str, Any]
    goal: Goal
    reps: int
    seed: int

    def __post_init__(self) -> None:
        self._fixed = isinstance(self.design, Design | Trial)
        self._tunings: list[Tuning] = []
        self.last_design = self.design.design if isinstance(self.design, Trial) else self.design
        if self._fixed and usual_procedure(self.last_design).solved_for:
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
            totals = np.array(self.design.totals)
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
            first += 1
        return sizes[first:] or sizes

    def first_guess(self, power: float) -> float:
        """Return the size that equal arms would need, by the normal approximation."""
        if not self._fixed:
            return 100.0
        trial, scenario = self._trial(getattr(self.design, "n", 100)), self.scenario
        merits = trial.hypothesis.merits(scenario.means.T)
        variances = (scenario.sds**2).max(axis=1) + scenario.sds[:, -1] ** 2
        benefits = merits[:-1] - merits[-1]
        leads = np.where(benefits.max(axis=0) > 0, benefits.max(axis=0), -benefits.min(axis=0))
        needed = (Z_95 + ndtri(power)) ** 2 * variances / np.maximum(leads, 1e-100) ** 2
        seen = trial.events / trial.n if trial.events else 1 - scenario.missing + 1e-9
        return float(scenario.arms * needed.max() / seen)

    def at(self, n: int, show: Report, roughly: bool = False) -> Point:
        """Evaluate one size. Done `roughly`, it takes a tenth of the simulated trials."""
        job = Job(self._trial(n), self.scenario)
        fewest = math.ceil(25 / (self.goal.alpha or wanted_level(job.trial)))
        if roughly and (reps := max(self.reps // 10, fewest)) < self.reps / 2:
            point = replace(self, reps=reps).at(n, show)
            return point._replace(from_few_trials=point.method == "simulated")
        try:
            return next(self._points(job, show))
        except NoThresholdError:
            return Point(n, 0.0, 0.0, "no valid threshold")

    def checked(self, calibration: Tuning, show: Report) -> Trial:
        """Return the trial of a size that was found, with its type I error if it was calibrated."""
        given, trial = calibration.given, calibration.trial
        if not self.goal.calibrate or trial.size is not None:
            return for_scenario(trial, self.scenario)
        study = Study(Job(given, self.scenario), self.goal, self.reps, self.seed, show)
        return validated(
            trial, wanted_level(trial), study.calibrator(given).validation(calibration)
        )

    def each(self, sizes: Sequence[int], show: Report) -> Iterator[Point]:
        if self._fixed and not self.one_by_one:
            yield from self._together(Job(self._trial(sizes[-1]), self.scenario).at(sizes), show)
            return
        failures = 0
        for n in sizes:
            show(0.0)
            try:
                job = Job(self._trial(n), self.scenario)
            except ValueError:
                if (failures := failures + 1) == len(sizes):
                    raise
                yield Point(n, math.nan, math.nan, "no design")
            else:
                own = self._needs_its_own(job.trial)
                yield from [self.at(n, show)] if own else self._together(job, show)

    def _needs_its_own(self, trial: Trial) -> bool:
        many = self.goal.calibrate and (self.scenario.arms > 2 or bool(trial.hypothesis.gap))
        many |= self.scenario.response.is_timed
        return self.goal.best or many or bool(trial.stopping) or isinstance(trial.test, Conditional)

    def _trial(self, n: int) -> Trial:
        design = self.design if self._fixed else self.design(n)
        trial = as_trial(design, n=None if isinstance(design, Trial) else n, **self.keywords)
        trial = stated_for(trial, self.scenario)
        self.last_design, self.last_trial = trial.design, trial
        if isinstance(trial.test, Conditional) and not isinstance(design, Trial):
            trial = replace(trial, test=trial.test.for_any_size())
        return resized(trial, n)

    def _runs(self, n: int) -> bool:
        try:
            Job(self._trial(n), self.scenario)
        except ValueError:
            return False
        return True

    def _together(self, job: Job, show: Report) -> Iterator[Point]:
        """Read many sizes off one pass, or off one set of long trials."""
        rest = job.sizes
        for sizes in exact_passes(job, self.goal.calibrate, self.goal.null):
            yield from self._points(job.at(sizes), show, True)
            rest = rest[len(sizes) :]
        for at in range(0, len(rest), _WINDOW):
            for each in job.at(rest[at : at + _WINDOW]).split():
                yield from self._points(each, show, False)

    def _points(self, job: Job, show: Report, exactly: bool | None = None) -> Iterator[Point]:
        goal = self.goal
        if exactly is False:
            goal = goal._replace(max_exact=min(goal.max_exact, max_exact_beside_simulated(job)))
        nearby = self._tunings if self._fixed and not goal.best else None
        study = Study(job, goal, self.reps, self.seed, show, exactly, nearby=nearby)
        for outcome in study.outcomes():
            (powers, errors), findings = outcome.power, outcome.findings
            for at, calibration in enumerate(outcome.calibrations):
                row = powers[:, at].argmin()
                method = "simulated" if findings.reps or calibration.bounds else "exact"
                point = Point(
                    calibration.trial.n, powers[row, at], errors[row, at], method, calibration
                )
                if job.is_timed:
                    names = "events_mean", "duration_mean", "short_of_events"
                    timing = Timing(
                        *(
                            findings.metrics[x].value[row, at]
                            for x in names
                            if x in findings.metrics
                        )
                    )
                    point = point._replace(
                        timing=timing._replace(events=job.trial.events or timing.events)
                    )
                if false := findings.metrics.get("familywise"):
                    row = false.value[:, at].argmax()
                    point = point._replace(familywise=tuple(x[row, at] for x in false))
                yield point
