"""What an evaluator is given: a valid trial, the outputs that are wanted, and any real start."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.checking import check_job
from rarlab.engine.findings import Findings, joined
from rarlab.engine.timing import Groups, expected_schedule
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import FIELDS
from rarlab.kernels.kernel import Kernel
from rarlab.model.default_tests import final_test
from rarlab.model.designs.contract import procedure_of
from rarlab.model.designs.procedure import Allocator, Procedure
from rarlab.model.hypothesis import Hypothesis
from rarlab.model.inference.contract import Rejection, Test
from rarlab.model.inference.z_tests import Score
from rarlab.model.responses.scenario import Scenario
from rarlab.model.responses.strata import strata_under
from rarlab.model.stopping.contract import Monitoring, Schedule
from rarlab.model.stopping.monitor import Monitor, monitor_of
from rarlab.model.trial import Trial, check_kind, check_rule, resized, stated_for
from rarlab.support import checks
from rarlab.support.progress import Report, part_of


class Followed(NamedTuple):
    """The patients of a real trial whose outcomes are times, on the day from which it goes on."""

    times: Floats  # for which each has been followed
    events: np.ndarray
    at_risk: np.ndarray  # whether they are still followed
    arms: np.ndarray
    strata: np.ndarray  # the number of each one's, or 0
    since_last: float  # the time since the latest of them came


class StratumStart(NamedTuple):
    """One stratum's part of a `Start`."""

    cells: Floats
    memories: Floats
    chances: Floats


@dataclass(frozen=True, eq=False)
class Start:
    """A real trial's state, from which simulated trials go on."""

    patients: int
    looks: int  # those taken
    cells: Floats  # the fields of a batch at [field, arm], without the outcomes of `earlier`
    memories: Floats  # at [possibility, arm]: the design's, each as likely as the others
    chances: Floats  # the next patient's probabilities, in case they are held
    blocks: int  # those that have ended
    # A row for each outcome that is yet to be counted: the patient, the arm, the outcome or NaN if
    # it is to be drawn, 1 if a block of `CMH` ends there, and the number of any stratum.
    earlier: Floats
    # If each trial has a truth of its own, this draws so many, at [(means, sds), trial, arm].
    truths: Callable[[np.random.Generator, int], Floats] | None = None
    strata: tuple[StratumStart, ...] = ()
    followed: Followed | None = None  # where outcomes are times; `earlier` is then empty
    unsaved: tuple[float, ...] = ()  # the patients at each look, had no place been saved


class RealTrial(NamedTuple):
    """How a real trial has gone so far, where that is not as it was planned."""

    schedule: Schedule | None = None  # its looks, as they came and as they are now expected
    start: Start | None = None


class Keep(NamedTuple):
    """What to keep of simulated trials, beside the usual summary."""

    paths: int = 0  # so many trials' N_A and evidence
    histories: int = 0
    # Two arms whose counts to keep in those trials too, as of the look at which either one left.
    pair: tuple[int, int] | None = None
    details: bool = False  # whether to add what a simulation report asks for
    replicates: bool = False  # whether to keep how every trial ended


@dataclass(frozen=True)
class Job:
    """One trial under a grid of scenarios. It can be sent to another process.

    To make one is to check that the trial can run. A `real` trial is excused, since its log may be
    shorter or longer than a plan could be. Its design still expects the Trial's n.
    """

    trial: Trial
    scenario: Scenario
    sizes: tuple[int, ...] = ()  # those to report, rising
    tests: tuple[Test, ...] = ()  # for each size; they may differ in their thresholds alone
    overrule: bool = False  # whether to go on past every bound that is not binding
    keep: Keep = field(default_factory=Keep)
    real: RealTrial | None = None

    def __post_init__(self) -> None:
        checks.instance("scenario", self.scenario, Scenario, "Binary(0.6, 0.4)")
        checks.store(self, trial=stated_for(self.trial, self.scenario))
        sizes = self.sizes or (self.trial.n,)
        checks.store(self, sizes=sizes, tests=self.tests or (final_test(self.trial),) * len(sizes))
        if self.real is None:
            check_job(self)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached properties, which hold compiled code."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    @cached_property
    def for_chunks(self) -> dict[Any, Any]:
        """Hold what the simulator builds from the job, which is the same for all its chunks."""
        return {}

    @cached_property
    def procedure(self) -> Procedure:
        check_kind(self.trial, self.scenario)
        procedure = procedure_of(self.trial.design, self.scenario, self.trial.better)
        if self.after_win == "promote" and procedure.for_any_control:
            procedure = replace(procedure, allocate=procedure.for_any_control)
        allocate = self.prepared(procedure.allocate, not procedure.ignores_responses)
        return replace(procedure, allocate=allocate)

    def prepared(self, kernel: Kernel, summarized: bool = True) -> Kernel:
        """Fit a kernel to any statistics that the response keeps of its own."""
        summary = self.scenario.response.summary if summarized else None
        return kernel.beside(self.scenario._own_fields, summary)

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return self.trial.hypothesis

    @cached_property
    def groups(self) -> Groups:
        arms, planned = self.scenario.arms, self.trial.n if self.real else self.n
        looks, shares = (self.totals, self.has_own_looks), tuple(self.strata.values())
        return Groups(self.trial, self.procedure, arms, self.n, planned, *looks, shares)

    @cached_property
    def strata(self) -> dict[str, float]:
        """Give the share of each stratum that the trial or the scenario has, by its label."""
        return strata_under(self.scenario, self.trial.strata)[0]

    @cached_property
    def truths(self) -> list[Scenario]:
        """Give each stratum's truth, or one for all if they are alike."""
        return strata_under(self.scenario, self.trial.strata)[1]

    @property
    def adds_tables(self) -> bool:
        """Tell whether the test and the estimate come from sums over strata or blocks of time."""
        return self.rejection.stratified or self.adds_parts

    @property
    def adds_parts(self) -> bool:
        """Tell whether those sums are of the test's `parts`, as a ratio's estimate always is."""
        return self.trial._strata_in_test > 0 or self.scenario.response.is_ratio

    @property
    def is_timed(self) -> bool:
        return self.scenario.response.is_timed

    @property
    def start(self) -> Start | None:
        return self.real.start if self.real else None

    @property
    def after_win(self) -> str:
        """Give the trial's. With two arms, nothing is left after a win."""
        return self.trial.after_win if self.scenario.arms > 2 else "stop"

    @property
    def by_outcomes(self) -> bool:
        """Tell whether the looks wait for outcomes, and so do not come with certain patients."""
        if self.is_timed:
            return bool(self.trial.events) or self.trial.count == "outcomes"
        lags = bool(self.scenario.delay or self.scenario.missing or self.start)
        return self.trial.count == "outcomes" and lags and len(self.totals) > 1

    @property
    def saves_places(self) -> bool:
        """Tell whether a look can leave the trial with fewer places. With two arms it ends it."""
        return self.trial.after_drop == "save" and self.scenario.arms > 2 and len(self.totals) > 1

    @property
    def has_own_looks(self) -> bool:
        """Tell whether a look, or the end, comes at a time of its own in each trial."""
        return self.by_outcomes or self.saves_places or self.is_timed

    @property
    def n(self) -> int:
        return self.sizes[-1]

    @property
    def test(self) -> Test:
        return self.tests[-1]

    @cached_property
    def rejection(self) -> Rejection:
        """Give the final test. One that awaits its critical values has the score statistic.

        If it `adds_parts`, its kernel is that of the test's `parts`.
        """
        test = self.test if self.test.is_ready else Score(self.test.alpha, self.test.alternative)
        response, (_, gap, side) = self.scenario.response, self.hypothesis
        found = test.rejection(response)
        if self.adds_parts:
            return found._replace(evidence=self.prepared(test.parts(response, gap)))
        return (
            found._replace(evidence=test.against(response, gap).given(side=side)) if gap else found
        )

    @cached_property
    def thresholds(self) -> Floats:
        """Return the test's threshold at each size."""
        response = self.scenario.response
        known = {test: test.rejection(response).threshold for test in set(self.tests)}
        return np.array([known[test] for test in self.tests])

    @property
    def monitored(self) -> bool:
        return self.trial.stopping is not None

    @property
    def size_varies(self) -> bool:
        return self.monitored or bool(self.trial.events)

    @cached_property
    def totals(self) -> tuple[int, ...]:
        """Return the patients at each look, as far as the job goes."""
        totals = (
            self.real.schedule.totals if self.real and self.real.schedule else self.trial.totals
        )
        return totals if totals[-1] == self.n else (*(x for x in totals if x < self.n), self.n)

    def looks_at(self, patients: int) -> list[int]:
        """Return the looks, from 0, that come with so many patients. There may be several."""
        return [at for at, each in enumerate(self.totals) if each == patients and self.monitored]

    @cached_property
    def schedule(self) -> Schedule:
        actual = self.real.schedule if self.real else None
        return actual or expected_schedule(self.trial, self.scenario, self.by_outcomes)

    @cached_property
    def allocator(self) -> Allocator:
        planned = self.groups.planned
        found = self.procedure.allocator(
            planned if self.procedure.needs_n else max(planned, self.n)
        )
        within = len(self.strata) * self.groups.run_within
        return found._replace(within=within, holds=self.groups.hold_probabilities)

    @cached_property
    def monitoring(self) -> Monitoring:
        trial, response, arms = self.trial, self.scenario.response, self.scenario.arms
        assert trial.stopping is not None
        check_rule(trial, response, arms)
        rule = trial.stopping.monitoring(trial, response, arms).on(self.schedule)
        summarized = not trial._strata_in_test  # or else standardizing has done that
        further = rule.further and self.prepared(rule.further, summarized)
        return rule._replace(kernel=self.prepared(rule.kernel, summarized), further=further)

    @cached_property
    def monitor(self) -> Monitor:
        overruled = range(len(self.totals)) if self.overrule else self.schedule.overruled
        return monitor_of(self.monitoring, self.totals, overruled, self.after_win)

    @property
    def can_overrule(self) -> bool:
        """Tell whether an arm can meet a criterion that is not binding."""
        used = self.monitoring.in_use() if self.monitored else []
        return not all(criterion.binding for criterion, _ in used)

    @property
    def fields(self) -> int:
        """Count the fields of a batch, with the workspace that the kernels ask for and any own."""
        of_rule = self.monitoring.workspace if self.monitored else 0
        return FIELDS + max(self.procedure.workspace, of_rule) + self.scenario._own_fields

    @property
    def score_rows(self) -> int:
        """Count a rule's scores, or else a test's evidence and its lead, for every arm."""
        return self.scenario.arms * (len(self.monitoring.scores) if self.monitored else 2)

    def at(self, sizes: Sequence[int], tests: Sequence[Test] = ()) -> "Job":
        """Return the same job for other sizes."""
        trial = resized(self.trial, sizes[-1])
        return replace(self, trial=trial, sizes=tuple(sizes), tests=tuple(tests))

    def split(self) -> list["Job"]:
        """Return itself, or a job for each size if a short trial is not the start of a long one."""
        own_rules = any(test.for_any_size() != test and test.is_ready for test in self.tests)
        differs = self.procedure.needs_n or self.scenario.drift or self.is_timed or own_rules
        if len(self.sizes) > 1 and differs:
            pairs = zip(self.sizes, self.tests, strict=True)
            return [replace(self, sizes=(n,), tests=(test,)) for n, test in pairs]
        return [self]

    def evaluated(self, evaluator: Callable[["Job", Report], Findings], report: Report) -> Findings:
        jobs = self.split()
        return joined([evaluator(x, part_of(report, at, len(jobs))) for at, x in enumerate(jobs)])
