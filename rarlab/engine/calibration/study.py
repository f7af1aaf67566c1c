"""The one route from a trial to its power: hold it to its level, then run it under the scenario."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.calibration.calibrator import Calibrator, Tuning, awaits_design, validated
from rarlab.engine.calibration.guarded import checked_familywise, guarded_nulls
from rarlab.engine.calibration.runs import NullRuns, exact_layers
from rarlab.engine.calibration.search import NoThresholdError
from rarlab.engine.cost import affordable
from rarlab.engine.findings import Estimate, Findings, joined
from rarlab.engine.job import Job, Keep
from rarlab.engine.lattice.exact import (
    enumerate_tables,
    expectations,
    findings_of,
    is_ideal_pair,
    obstacle,
)
from rarlab.engine.preparing import prepare
from rarlab.engine.results.estimates import Z_95
from rarlab.engine.results.looks import claim_columns, with_claims
from rarlab.engine.simulation.run import check_simulable, simulate_trials
from rarlab.kernels.arrays import Floats
from rarlab.model.calibration import wanted_level
from rarlab.model.default_tests import BEST, CANDIDATES, final_test, with_test
from rarlab.model.designs.contract import usual_procedure
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.contract import OWN_TESTS
from rarlab.model.responses.scenario import Scenario
from rarlab.model.trial import Trial, resized
from rarlab.support import checks
from rarlab.support.progress import Report, part_of

_NEARBY = 0.05  # of a size
_REPS_FOR_SLOPE = 4096  # enough to tell how power changes with the threshold
_CHOOSING = 3  # added to the seed, so that other trials choose a test than report its power


class Goal(NamedTuple):
    """What is to be done about the test. By default it is left as it is."""

    calibrate: bool = False
    best: bool = False
    alpha: float | None = None
    alternative: str = "two-sided"
    max_exact: float = math.inf
    null: Scenario | None = None  # as it was given
    familywise: str | None = None


def goal_of(
    test: Any = None,
    calibrate: Any = None,
    alpha: Any = None,
    alternative: Any = None,
    max_exact: Any = None,
    null: Any = None,
    familywise: Any = None,
) -> Goal:
    if best := isinstance(test, str):
        checks.choice("test, unless it is one such as Score(),", test, [BEST])
    calibrate = best if calibrate is None else calibrate
    if not isinstance(calibrate, bool):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}")
    if not calibrate and (best or alpha is not None):
        given = "test='best' chooses among calibrated tests" if best else "alpha is for calibration"
        raise ValueError(f"{given}: give calibrate=True")
    if alternative is not None and not best:
        raise ValueError("alternative is for test='best'. Otherwise give it to the test itself.")
    alpha = None if alpha is None else checks.number("alpha", alpha, 0, 1, strict=True)
    side = checks.choice("alternative", "two-sided" if alternative is None else alternative, SIDES)
    most = math.inf if max_exact is None else checks.whole_number("max_exact", max_exact, 0)
    return Goal(calibrate, best, alpha, side, most, null, checked_familywise(familywise))


def candidates(trial: Trial, scenario: Scenario, goal: Goal) -> list[Trial]:
    """Return the trial with each test that can serve it. Of equals, the first is chosen."""
    if not goal.best:
        return [with_test(trial)]
    if trial.test is not None:
        raise ValueError("test='best' cannot be given beside a Trial that has its own test")
    job, found = Job(trial, scenario), []
    # CMH is simulated, so it is tried only where blocks are planned or protect against drift.
    by_blocks = usual_procedure(trial.design).stratified or (
        scenario.drift and trial.update_every != 1
    )
    own = OWN_TESTS.get(scenario.response)
    kinds: list[Any] = [own] if own else list(CANDIDATES)
    if by_blocks and job.groups.are_several:
        kinds.append(CMH)
    alpha, alternative = goal.alpha or trial.hypothesis.usual_level, goal.alternative
    if trial.hypothesis.gap and alternative == "two-sided":
        alternative = trial.hypothesis.toward_benefit
    for kind in kinds:
        try:
            Job(each := replace(trial, test=kind(alpha, alternative)), scenario)
            found.append(each)
        except ValueError:
            continue
    if not found and goal.alternative != "two-sided":
        raise ValueError(f"{trial.stopping} takes no test, and so no alternative")
    return found or [trial]


def findings_for(
    job: Job, exactly: bool, reps: int, seed: int, report: Report, executor: Executor | None = None
) -> Findings:
    """Evaluate a job that is ready to run."""
    prepare(job, exactly)
    if exactly:
        return with_claims(job, job.evaluated(enumerate_tables, report))
    check_simulable(job)
    simulated = partial(simulate_trials, reps=reps, seed=seed, executor=executor)
    return with_claims(job, job.evaluated(simulated, report))


class Outcome(NamedTuple):
    """What a trial does at some of its sizes, with its final tests."""

    job: Job
    findings: Findings  # the errors of its claims include that of a simulated threshold
    calibrations: Sequence[Tuning]  # by size
    threshold_error: Floats  # that part alone, for the power, at [row, size]

    @property
    def power(self) -> Estimate:
        return self.findings.metrics["power"]


@dataclass
class Study:
    """One job, with its test held to a goal. Where it is exact, one pass serves nulls and scenario.

    `exactly` says how to evaluate the scenario, if the goal is not to decide that.
    """

    job: Job
    goal: Goal
    reps: int
    seed: int
    report: Report
    exactly: bool | None = None
    executor: Executor | None = None
    null_reps: int | None = None  # if they are not `reps`
    merit: Callable[[Floats], float] = np.min  # of a test's powers, to choose the best
    memo: Callable[[Any, Callable[[], Any]], Any] = lambda key, work: work()
    nearby: list[Tuning] | None = None  # a search's thresholds at other sizes, which it adds to

    def __post_init__(self) -> None:
        job, goal, self._calibrators = self.job, self.goal, dict[Trial, Calibrator]()
        can_be_exact = is_ideal_pair(job.scenario) and self.exactly is not False
        rates = job.scenario.means if can_be_exact else None
        self._serves_scenario, tuning = rates is not None, partial(self._part, 0.0, 0.7)
        self._runs = NullRuns(
            job.sizes, self.null_reps or self.reps, self.seed, tuning, goal.max_exact, rates
        )

    def outcomes(self) -> Iterator[Outcome]:
        """Yield exact results size by size, so that a search can stop, and the others together."""
        job, waiting = self.job, list[Tuning]()
        if not (self.goal.calibrate or awaits_design(job.trial)):
            yield from self._as_given()
            return
        for n in job.sizes:
            calibration = self._chosen(resized(job.trial, n))
            if findings := self._from_null_pass(calibration):
                yield _outcome(self._job_for([calibration]), findings, [calibration])
            else:
                waiting.append(calibration)
        if waiting:
            yield self._evaluated(waiting, partial(self._part, 0.7, 1.0))

    def whole(self) -> Outcome:
        """Return the outcome at all sizes together."""
        parts = list(self.outcomes())
        calibrations = [each for part in parts for each in part.calibrations]
        findings = joined([part.findings for part in parts])
        errors = np.hstack([part.threshold_error for part in parts])
        return Outcome(self._job_for(calibrations), findings, calibrations, errors)

    def calibrator(self, trial: Trial) -> Calibrator:
        if trial not in self._calibrators:
            goal = self.goal
            nulls = guarded_nulls(
                trial, self.job.scenario, goal.null, goal.familywise, goal.calibrate
            )
            self._calibrators[trial] = Calibrator(trial, nulls, self._runs)
        return self._calibrators[trial]

    def _part(self, start: float, end: float, done: float) -> None:
        self.report(start + (end - start) * done)

    def _is_exact(self, job: Job) -> bool:
        return affordable(job, self.goal.max_exact) if self.exactly is None else self.exactly

    def _as_given(self) -> Iterator[Outcome]:
        job = self.job
        trials = [with_test(resized(job.trial, n)) for n in job.sizes]
        given = [Tuning(each, each) for each in trials]
        if job.monitored or not self._is_exact(job):
            yield self._evaluated(given, self.report)
            return
        layers = exact_layers(job, self.report, job.scenario.means, nulls=False)
        for layer, each in zip(layers, given, strict=True):
            one = self._job_for([each])
            sums = expectations(layer, one, job.scenario.means)
            yield _outcome(one, with_claims(one, findings_of(one, [sums])), [each])

    def _chosen(self, trial: Trial) -> Tuning:
        """Hold each candidate to its level, and return the one whose powers have the most merit."""
        found, tests = [], candidates(trial, self.job.scenario, self.goal)
        for each in tests:
            try:
                key = "calibration", each, wanted_level(each)
                found.append(self.memo(key, partial(self._calibration, each)))
            except NoThresholdError:
                if not found and each is tests[-1]:
                    raise
        if len(found) == 1:
            return found[0]
        merits = np.array([self.merit(self._powers(each)) for each in found])
        return found[int((merits > merits.max() - 1e-9).argmax())]

    def _calibration(self, trial: Trial) -> Tuning:
        if self.goal.calibrate:
            return self._borrowed(trial) or self._calibrated(trial)
        # The conditional test's table, and the level that it states, are an ideal trial's.
        calibrator = Calibrator(trial, guarded_nulls(trial, None, None, None, False), self._runs)
        found = calibrator.uncalibrated()
        if trial.n < self.job.n:
            return found
        return found._replace(
            trial=validated(found.trial, wanted_level(trial), calibrator.measured())
        )

    def _calibrated(self, trial: Trial) -> Tuning:
        found = self.calibrator(trial).calibrated(self.goal.alpha or wanted_level(trial))
        if self.nearby is not None and trial.stopping and found.bounds:
            self.nearby.append(found)
        return found

    def _borrowed(self, trial: Trial) -> Tuning | None:
        """Reuse a simulated threshold, which changes less with n than by its own noise."""
        for each in self.nearby or ():
            if abs(each.given.n / trial.n - 1) <= _NEARBY:
                tuned, *bounds = (  # scaling the other's looks and events would round them twice
                    replace(resized(x, trial.n), looks=trial.looks, events=trial.events)
                    for x in (each.trial, *each.bounds)
                )
                return Tuning(trial, tuned, tuple(bounds), each.nulls)
        return None

    def _powers(self, calibration: Tuning) -> Floats:
        job = self._job_for([calibration])
        findings = self._from_null_pass(calibration) or findings_for(
            job, self._is_exact(job), self.reps, self.seed + _CHOOSING, self._runs.progress(0.05)
        )
        return findings.metrics["power"].value[:, 0]

    def _from_null_pass(self, calibration: Tuning) -> Findings | None:
        job, given = self._job_for([calibration]), calibration.given
        if not self._serves_scenario or obstacle(job) or not self.calibrator(given).has_exact_pass:
            return None

        def work() -> Findings:
            layer = self._runs.final_tables(given).layer
            sums = expectations(layer, job, job.scenario.means)
            return with_claims(job, findings_of(job, [sums]))

        return self.memo(("findings", job), work)

    def _job_for(self, calibrations: Sequence[Tuning]) -> Job:
        return self._job_with([each.trial for each in calibrations])

    def _job_with(self, trials: Sequence[Trial]) -> Job:
        sizes, tests = tuple(each.n for each in trials), tuple(map(final_test, trials))
        return replace(self.job, trial=trials[-1], sizes=sizes, tests=tests)

    def _evaluated(self, calibrations: Sequence[Tuning], report: Report) -> Outcome:
        job, uncertain = self._job_for(calibrations), any(each.bounds for each in calibrations)
        findings = findings_for(
            job,
            self._is_exact(job),
            self.reps,
            self.seed,
            part_of(report, 0, 1 + uncertain),
            self.executor,
        )
        if not uncertain:
            return _outcome(job, findings, calibrations)
        added = self._threshold_errors(calibrations, part_of(report, 1, 2))
        metrics = dict(findings.metrics)
        for name, error in added.items():
            metrics[name] = Estimate(metrics[name].value, np.hypot(metrics[name].error, error))
        return Outcome(job, replace(findings, metrics=metrics), calibrations, added["power"])

    def _threshold_errors(
        self, calibrations: Sequence[Tuning], report: Report
    ) -> dict[str, Floats]:
        """Estimate the standard error that simulated thresholds add to each claim, at [row, size].

        It is how far the chance moves, on the same trials, when each threshold goes to an end of
        its interval. The larger move counts, because a statistic of counts moves in jumps.
        """
        variants = ((x.trial, *(x.bounds or (x.trial, x.trial))) for x in calibrations)
        jobs = (replace(self._job_with(x), keep=Keep()) for x in zip(*variants, strict=True))
        reps = min(self.reps, _REPS_FOR_SLOPE)
        usual, *moved = (
            findings_for(job, False, reps, self.seed, part_of(report, at, 3)).metrics
            for at, job in enumerate(jobs)
        )
        return {
            name: np.max([abs(x[name].value - usual[name].value) for x in moved], axis=0) / Z_95
            for name in claim_columns(self.job.scenario.arms)
            if name in usual
        }


def _outcome(job: Job, findings: Findings, calibrations: Sequence[Tuning]) -> Outcome:
    return Outcome(job, findings, calibrations, np.zeros((len(job.scenario), len(job.sizes))))
