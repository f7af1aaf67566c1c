"""What an evaluator is given, and what it gives back."""

import dataclasses
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Floats, Int8s
from rarlab.kernels.batch import FIELDS
from rarlab.model.default_tests import final_test
from rarlab.model.designs.contract import procedure_of, usual_procedure
from rarlab.model.designs.procedure import Allocator, FixedBlocks, Procedure
from rarlab.model.hypothesis import Hypothesis
from rarlab.model.inference.contract import Rejection, Test
from rarlab.model.inference.z_tests import Score
from rarlab.model.responses.scenario import Scenario, on_their_way
from rarlab.model.stopping.contract import Monitoring, Schedule
from rarlab.model.stopping.monitor import Monitor, monitor_of
from rarlab.model.trial import (
    Trial,
    check_first_look,
    check_kind,
    check_margins,
    check_rule,
    resized,
)
from rarlab.support import checks
from rarlab.support.progress import Report, part_of

# A patient's flags: to ask the design before them, or else to make the arms equally likely, and to
# end a block after them. With neither of the first two, the probabilities stay as they were.
ASK, EVEN, END = 1, 2, 4


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # the Monte Carlo standard error


@dataclass(frozen=True)
class Findings:
    """Arrays over (scenario, size)."""

    allocation: Floats  # P(N_A = k), with k along a last axis
    metrics: dict[str, Estimate]  # at least reject, total_response, bias and mse; see `with_claims`
    reps: int | None  # None if exact
    # "paths", "evidence", "tables" and "histories" have the kept trials along a last axis.
    # A monitored trial has the probabilities "ends", "events" and "drops", by look and then by
    # N_A, by the `event_names` of the trials that end there, and by arm. If its looks wait for
    # outcomes, "ends" has a row (scenario, look, patients, N_A, probability) for each way to end.
    kept: dict[str, Floats] = field(default_factory=dict)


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
    # it is to be drawn, and 1 if a stratum ends there.
    earlier: Floats
    # If each trial has a truth of its own, this draws so many, at [(means, sds), trial, arm].
    truths: Callable[[np.random.Generator, int], Floats] | None = None


@dataclass(frozen=True)
class Job:
    """One trial under a grid of scenarios. It can be sent to another process."""

    trial: Trial
    scenario: Scenario
    sizes: tuple[int, ...] = ()  # those to report, rising
    tests: tuple[Test, ...] = ()  # for each size; they may differ in their thresholds alone
    paths: int = 0  # how many simulated trials to keep
    histories: int = 0
    planned: int | None = None  # the size that the design and the rule expect, if that is not n
    # Two arms whose counts to keep in those trials too, as of the look at which either one left.
    pair: tuple[int, int] | None = None
    overrule: bool = False  # whether to go on past every bound that is not binding
    actual: Schedule | None = None  # a real trial's looks, in place of the planned ones
    start: Start | None = None
    detailed: bool = False  # whether to add what `details` finds in simulated trials

    def __post_init__(self) -> None:
        checks.instance("scenario", self.scenario, Scenario, "Binary(0.6, 0.4)")
        sizes = self.sizes or (self.trial.n,)
        checks.store(self, sizes=sizes, tests=self.tests or (final_test(self.trial),) * len(sizes))

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached properties, which hold compiled code."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    @cached_property
    def procedure(self) -> Procedure:
        check_kind(self.trial, self.scenario)
        procedure = procedure_of(self.trial.design, self.scenario, self.trial.better)
        if self.after_win == "promote" and procedure.for_any_control:
            return replace(procedure, allocate=procedure.for_any_control)
        return procedure

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return self.trial.hypothesis

    @property
    def after_win(self) -> str:
        """Give the trial's. With two arms, nothing is left after a win."""
        return self.trial.after_win if self.scenario.arms > 2 else "stop"

    @property
    def by_outcomes(self) -> bool:
        """Tell whether the looks wait for outcomes, and so do not come with certain patients."""
        lags = bool(self.scenario.delay or self.scenario.missing or self.start)
        return self.trial.count == "outcomes" and lags and len(self.totals) > 1

    @property
    def n(self) -> int:
        return self.sizes[-1]

    @property
    def test(self) -> Test:
        return self.tests[-1]

    @cached_property
    def rejection(self) -> Rejection:
        """Give the final test. One that awaits its critical values has the score statistic."""
        test = self.test if self.test.is_ready else Score(self.test.alpha, self.test.alternative)
        response, (_, gap, side) = self.scenario.response, self.hypothesis
        found = test.rejection(response)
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

    @cached_property
    def totals(self) -> tuple[int, ...]:
        """Return the patients at each look, as far as the job goes."""
        totals = self.actual.totals if self.actual else self.trial.totals
        return totals if totals[-1] == self.n else (*(x for x in totals if x < self.n), self.n)

    def looks_at(self, patients: int) -> list[int]:
        """Return the looks, from 0, that come with so many patients. There may be several."""
        return [at for at, each in enumerate(self.totals) if each == patients and self.monitored]

    @cached_property
    def schedule(self) -> Schedule:
        if self.actual:
            return self.actual
        scenario, totals = self.scenario, self.trial.totals
        places, kept = tuple(range(len(totals))), 1 - scenario.missing
        if self.by_outcomes:
            patients = (self._patients_for(each) for each in totals[:-1])
            return Schedule((*patients, totals[-1]), (*totals[:-1], totals[-1] * kept), places)
        arrived = (*(each - on_their_way(scenario, each) for each in totals[:-1]), totals[-1])
        return Schedule(totals, tuple(each * kept for each in arrived), places)

    def _patients_for(self, outcomes: int) -> int:
        """Return the first number of patients at which so many outcomes are expected, or else n."""

        def expected(patients: int) -> float:
            return (patients - on_their_way(self.scenario, patients)) * (1 - self.scenario.missing)

        return bisect_left(range(self.trial.n), outcomes - 1e-9, key=expected)

    @cached_property
    def allocator(self) -> Allocator:
        planned = self.planned or self.n
        return self.procedure.allocator(planned if self.procedure.needs_n else max(planned, self.n))

    @cached_property
    def monitoring(self) -> Monitoring:
        trial, response, arms = self.trial, self.scenario.response, self.scenario.arms
        assert trial.stopping is not None
        check_rule(trial, response, arms)
        return trial.stopping.monitoring(trial, response, arms).on(self.schedule)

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
        """Count the fields of a batch, with the workspace that the kernels ask for."""
        of_rule = self.monitoring.workspace if self.monitored else 0
        return FIELDS + max(self.procedure.workspace, of_rule)

    @property
    def score_rows(self) -> int:
        """Count a rule's scores, or else a test's evidence and its lead, for every arm."""
        return self.scenario.arms * (len(self.monitoring.scores) if self.monitored else 2)

    @cached_property
    def flags(self) -> Int8s:
        ends, flags = np.array(self.block_ends, int), np.full(self.n, ASK, np.int8)
        if self.holds_probabilities:
            burn_in = self.procedure.burn_in * self.scenario.arms
            flags[burn_in + 1 :] = 0
            flags[burn_in : burn_in + 1] = EVEN if burn_in else ASK
            flags[ends] = ASK
        flags[ends - 1] |= END
        return flags

    @property
    def holds_probabilities(self) -> bool:
        return self.procedure.holds_probabilities or self.trial.update_every != 1

    @property
    def block_ends(self) -> Sequence[int]:
        """Return the totals below n at which a block ends, where they are known in advance."""
        every, n, blocks = self.trial.update_every, self.n, self.procedure.blocks
        if isinstance(every, str):
            return () if self.by_outcomes else sorted({x for x in self.totals if x < n})
        if every > 1:
            return range(every, n, every)
        ends = blocks.ends(self.planned or n) if isinstance(blocks, FixedBlocks) else ()
        return ends[: bisect_left(ends, n)]

    @property
    def has_blocks(self) -> bool:
        return self.procedure.chooses_blocks or len(self.block_ends) > 0

    def blocks(self, n: int) -> int:
        """Count the groups in which n patients are randomized. A stop may cut the last short."""
        blocks, planned = usual_procedure(self.trial.design).blocks, self.n if self.monitored else n
        own = bisect_left(blocks.ends(planned), n) + 1 if isinstance(blocks, FixedBlocks) else n
        if isinstance(every := self.trial.update_every, str):
            return bisect_left(self.totals, n) + 1
        return min(own, math.ceil(n / every))

    def check(self) -> None:
        """Refuse what the design or the test cannot do, with the reason."""
        design, procedure = self.trial.design, self.procedure
        for size, test in zip(self.sizes, self.tests, strict=True):
            test.check(size, self.scenario.arms, self.scenario.response)
        _ = self.rejection
        if (first := self.sizes[0]) < procedure.fewest_patients[0]:
            raise ValueError(f"n={first} is too small for {design}: {procedure.fewest_patients[1]}")
        if first < (least := procedure.smallest_n(self.scenario.arms)):
            raise ValueError(
                f"n={first} is below the burn-in of {design}: "
                f"burn_in={procedure.burn_in} per arm needs n of at least {least}"
            )
        self.scenario._check_size(self.n)
        check_margins(self.trial, self.scenario.response)
        late = " or ".join(sorted({"delay", "missing"} & set(self.scenario.stresses)))
        if late and (reason := procedure.refuses.late_responses):
            raise ValueError(f"{design} cannot run with {late}: {reason}")
        if self.monitored:
            self._check_looks()
        if self.histories and len(self.sizes) > 1:
            raise ValueError("histories needs a single n: each history shows the whole trial")

    def _check_looks(self) -> None:
        _ = self.monitoring
        check_first_look(self.trial, self.scenario.arms)
        if self.rejection.stratified and self.scenario.delay and len(self.totals) > 1:
            raise ValueError(
                "CMH cannot run with both interim looks and a delay, since a block would be closed "
                "before its responses are seen: use Score"
            )
        if self.rejection.stratified and self.by_outcomes and self.trial.update_every == "looks":
            raise ValueError(
                "CMH needs groups that end with known patients, not outcomes: use Score"
            )

    def at(self, sizes: Sequence[int], tests: Sequence[Test] = ()) -> "Job":
        """Return the same job for other sizes."""
        trial = resized(self.trial, sizes[-1])
        return replace(self, trial=trial, sizes=tuple(sizes), tests=tuple(tests))

    def split(self) -> list["Job"]:
        """Return itself, or a job for each size if a short trial is not the start of a long one."""
        own_rules = any(test.for_any_size() != test and test.is_ready for test in self.tests)
        if len(self.sizes) > 1 and (self.procedure.needs_n or self.scenario.drift or own_rules):
            pairs = zip(self.sizes, self.tests, strict=True)
            return [replace(self, sizes=(n,), tests=(test,)) for n, test in pairs]
        return [self]

    def evaluated(self, evaluator: Callable[["Job", Report], Findings], report: Report) -> Findings:
        jobs = self.split()
        return joined([evaluator(x, part_of(report, at, len(jobs))) for at, x in enumerate(jobs)])


def joined(parts: Sequence[Findings]) -> Findings:
    """Put together the findings at rising sizes."""
    if len(parts) == 1:
        return parts[0]
    width = parts[-1].allocation.shape[-1]
    allocation = np.hstack(
        [np.pad(x.allocation, [(0, 0), (0, 0), (0, width - x.allocation.shape[-1])]) for x in parts]
    )
    metrics = {
        name: Estimate(*np.concatenate([part.metrics[name] for part in parts], axis=-1))
        for name in parts[0].metrics
    }
    kept = {name: np.hstack([part.kept[name] for part in parts]) for name in parts[0].kept}
    return Findings(allocation, metrics, parts[0].reps, kept)
