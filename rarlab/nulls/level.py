"""Choosing how a trial's type I error is found, and carrying a threshold's error into the power."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rarlab.cost import check_enumerable, nulls_affordable
from rarlab.designs.contract import declared
from rarlab.inference.contract import stand_in
from rarlab.job import Findings, Job, final_test, with_test
from rarlab.kernels.arrays import Floats
from rarlab.lattice.exact import expectations, findings_of
from rarlab.lattice.passes import Layer, layers_of
from rarlab.lattice.trimming import focus_on
from rarlab.nulls.contract import Null, checked_null, null_for, usual_nulls, warn_if_above
from rarlab.nulls.exact import ExactNull
from rarlab.nulls.monitored import ExactMonitoredNull, SimulatedMonitoredNull
from rarlab.nulls.simulated import simulated_nulls
from rarlab.parallel.progress import Report, part_of
from rarlab.results.estimates import Z_95
from rarlab.results.looks import any_winner
from rarlab.scenarios import Binary, Scenario
from rarlab.simulation.run import simulate_trials
from rarlab.support import checks
from rarlab.trial import Trial, mark_calibrated, resized, usual_arms, wanted_level

_REPS_FOR_SLOPE = 4096  # enough to tell how power changes with the threshold


@dataclass
class Level:
    """A trial's type I error under some nulls, or by default at every success rate."""

    trial: Trial
    null: Scenario | None
    reps: int
    seed: int
    report: Report
    shared: Callable[[], ExactNull] | None = None  # from a pass that serves other uses too

    def __post_init__(self) -> None:
        design, self.reps = self.trial.design, checks.whole_number("reps", self.reps, 2)
        checks.whole_number("n", self.trial.n, 1, 10**9)
        if self.null is None and "binary" not in declared(design).responses:
            raise ValueError(f"{design} needs null, a scenario such as Normal(0, 0)")
        self.trial, equal = with_test(self.trial), Binary(*[0] * usual_arms(self.trial))
        self.job = Job(
            self.trial, usual_nulls(equal) if self.null is None else checked_null(self.null)
        )
        self.job.check()
        self.exact = nulls_affordable(self.job)

    @cached_property
    def first(self) -> Null:
        return self._null(self.seed + 1, self.report if self.exact else part_of(self.report, 0, 2))

    @cached_property
    def fresh(self) -> Null:
        """Give the null on other trials than `first`, and than any that the seed itself gives."""
        return self.first if self.exact else self._null(self.seed + 2, part_of(self.report, 1, 2))

    @cached_property
    def nominal(self) -> Trial:
        """Return the trial as it was given, ready to run."""
        return self.first.completed(self.trial) if awaits_design(self.job) else self.trial

    def calibrated(self, alpha: float | None) -> Trial:
        alpha = alpha or wanted_level(self.trial)
        return self.checked(self.first.held(self.trial, alpha), alpha)

    def checked(self, trial: Trial, alpha: float) -> Trial:
        warn_if_above(size := self.fresh.worst(trial), alpha)
        return mark_calibrated(trial, alpha, size)

    def _null(self, seed: int, report: Report) -> Null:
        job, rates = self.job, common_rates(self.null)
        if not self.exact:
            if job.monitored:
                return SimulatedMonitoredNull(job.scenario, self.reps, seed, report)
            return next(simulated_nulls(job, self.reps, seed, report))
        if job.monitored:
            return ExactMonitoredNull(rates, report)
        return self.shared() if self.shared else ExactNull(next(null_layers(job, report)), rates)


def common_rates(null: Scenario | None) -> Floats | None:
    return None if null is None else null.means[:, 0]


def null_layers(job: Job, report: Report, rates: Floats | None = None) -> Iterator[Layer]:
    """Yield layers that serve every common rate, and these other `rates` too."""
    check_enumerable(job, nulls=True)
    jobs = job.split()
    for at, each in enumerate(jobs):
        yield from layers_of(each, focus_on(each.n, rates, True), part_of(report, at, len(jobs)))


def awaits_design(job: Job) -> bool:
    return stand_in(job.test) is not job.test


def completed(
    job: Job, exactly: bool, reps: int, seed: int, report: Report
) -> tuple[Job, Findings | None, list[Sequence[Trial]]]:
    """Work out the rule of a test that awaits its design, at each size.

    Return the job with those tests, its findings if the same pass can give them, and their bounds.
    """
    tests, sums, bounds = [], [], list[Sequence[Trial]]()
    if nulls_affordable(job):
        for layer in null_layers(job, report, job.scenario.means if exactly else None):
            tests.append(final_test(ExactNull(layer, None).completed(resized(job.trial, layer.n))))
            sums += [expectations(layer, tests[-1], job.scenario.means)] if exactly else []
        return replace(job, tests=tuple(tests)), findings_of(job, sums) if exactly else None, []
    for at, n in enumerate(job.sizes):
        null, show = null_for(job.scenario, None), part_of(report, at, len(job.sizes))
        level = Level(resized(job.trial, n), null, max(reps, 10_000), seed, show)
        tests.append(final_test(level.checked(level.nominal, job.test.alpha)))
        bounds.append(level.first.bounds(level.nominal, job.test.alpha))
    return replace(job, tests=tuple(tests)), None, bounds


def calibrated_by_size(
    job: Job, null: Scenario, exact: bool, reps: int, seed: int, report: Report, alpha: float
) -> tuple[Job, list[Sequence[Trial]]]:
    """Hold the job's test to alpha at each size. Return that job, and the bounds at each size.

    Other trials set the thresholds than the seed itself gives.
    """
    equal, tests, bounds = replace(job, scenario=null), [], list[Sequence[Trial]]()
    equal.check()
    exact_nulls = (ExactNull(layer, common_rates(null)) for layer in null_layers(equal, report))
    found = exact_nulls if exact else simulated_nulls(equal, reps, seed + 1, report)
    for n, each in zip(job.sizes, found, strict=True):
        held = each.held(resized(job.trial, n), alpha)
        tests.append(final_test(held))
        bounds.append(each.bounds(held, alpha))
    return replace(job, tests=tuple(tests)), bounds


def threshold_error(
    job: Job, bounds: Sequence[Sequence[Trial]], reps: int, seed: int, report: Report
) -> Floats:
    """Estimate the standard error that simulated thresholds add to the power, at [row, size].

    It is how far the power moves, on the same trials, when each threshold goes to an end of its
    interval. The larger move counts, because a statistic of counts moves in jumps.
    """
    if not any(bounds):
        return np.zeros((len(job.scenario), len(job.sizes)))
    moved = (
        replace(
            job, trial=ends[-1] if job.monitored else job.trial, tests=tuple(map(final_test, ends))
        )
        for ends in zip(*bounds, strict=True)
    )
    simulated = partial(simulate_trials, reps=min(reps, _REPS_FOR_SLOPE), seed=seed)
    usual, *others = (any_winner(x, x.evaluated(simulated, report)).value for x in (job, *moved))
    return abs(np.array(others) - usual).max(axis=0) / Z_95
