"""What an evaluator is given, and what it gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarlab.designs.contract import declared, procedure_of
from rarlab.designs.procedure import FixedBlocks, Procedure
from rarlab.inference.cmh import CMH
from rarlab.inference.contract import Criterion, Test, criterion_of
from rarlab.inference.z_tests import Wald
from rarlab.kernels.arrays import Floats
from rarlab.parallel.progress import Report, part_of
from rarlab.scenarios import Scenario, require_precision
from rarlab.support import checks
from rarlab.trial import Trial


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # the Monte Carlo standard error


@dataclass(frozen=True)
class Findings:
    """Arrays over (scenario, size)."""

    allocation: Floats  # P(N_A = k), with k along a last axis
    metrics: dict[str, Estimate]  # at least reject, total_response, bias and mse
    reps: int | None  # None if exact
    # "paths", "evidence" and "histories" have the kept trials along a last axis. Also "moments".
    kept: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """One trial under a grid of scenarios. It can be sent to another process."""

    trial: Trial
    scenario: Scenario
    sizes: tuple[int, ...] = ()  # those to report, rising
    tests: tuple[Test, ...] = ()  # for each size; they may differ in their thresholds alone
    paths: int = 0  # how many simulated trials to keep
    histories: int = 0

    def __post_init__(self) -> None:
        checks.instance("scenario", self.scenario, Scenario, "Binary(0.6, 0.4)")
        sizes = self.sizes or (self.trial.n,)
        checks.store(self, sizes=sizes, tests=self.tests or (final_test(self.trial),) * len(sizes))

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached properties, which hold compiled code."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def procedure(self) -> Procedure:
        return procedure_of(self.trial.design, self.scenario, self.trial.better)

    @property
    def n(self) -> int:
        return self.sizes[-1]

    @property
    def test(self) -> Test:
        return self.tests[-1]

    @cached_property
    def criterion(self) -> Criterion:
        return criterion_of(self.test, self.scenario.response)

    @cached_property
    def thresholds(self) -> Floats:
        """Return the test's threshold at each size."""
        response = self.scenario.response
        known = {test: criterion_of(test, response).threshold for test in set(self.tests)}
        return np.array([known[test] for test in self.tests])

    @property
    def block_ends(self) -> Sequence[int]:
        """Return the totals below n at which a block ends, where they are known in advance."""
        every, n, blocks = self.trial.update_every, self.n, self.procedure.blocks
        if every > 1:
            return range(every, n, every)
        return blocks.ends(n) if isinstance(blocks, FixedBlocks) else ()

    @property
    def has_blocks(self) -> bool:
        return self.procedure.chooses_blocks or len(self.block_ends) > 0

    def blocks(self, n: int) -> int:
        """Count the groups in which n patients are randomized."""
        blocks = declared(self.trial.design).blocks
        own = len(blocks.ends(n)) + 1 if isinstance(blocks, FixedBlocks) else n
        return min(own, math.ceil(n / self.trial.update_every))

    def check(self) -> None:
        """Refuse what the design or the test cannot do, with the reason."""
        design, procedure, _ = self.trial.design, self.procedure, self.criterion
        if (first := self.sizes[0]) < procedure.fewest_patients[0]:
            raise ValueError(f"n={first} is too small for {design}: {procedure.fewest_patients[1]}")
        if first < (least := procedure.smallest_n(self.scenario.arms)):
            raise ValueError(
                f"n={first} is below the burn-in of {design}: "
                f"burn_in={procedure.burn_in} per arm needs n of at least {least}"
            )
        require_precision(self.scenario, self.n)
        late = " or ".join(sorted({"delay", "missing"} & set(self.scenario.stresses)))
        if late and (reason := procedure.refuses.late_responses):
            raise ValueError(f"{design} cannot run with {late}: {reason}")
        if self.histories and len(self.sizes) > 1:
            raise ValueError("histories needs a single n: each history shows the whole trial")

    def at(self, sizes: Sequence[int], tests: Sequence[Test] = ()) -> "Job":
        """Return the same job for other sizes."""
        trial = replace(self.trial, n=sizes[-1])
        return replace(self, trial=trial, sizes=tuple(sizes), tests=tuple(tests))

    def split(self) -> list["Job"]:
        """Return itself, or a job for each size if a short trial is not the start of a long one."""
        if len(self.sizes) > 1 and (self.procedure.needs_n or self.scenario.drift):
            pairs = zip(self.sizes, self.tests, strict=True)
            return [replace(self, sizes=(n,), tests=(test,)) for n, test in pairs]
        return [self]

    def evaluated(self, evaluator: Callable[["Job", Report], Findings], report: Report) -> Findings:
        jobs = self.split()
        parts = [evaluator(job, part_of(report, at, len(jobs))) for at, job in enumerate(jobs)]
        if len(parts) == 1:
            return parts[0]
        allocation = np.zeros((len(self.scenario), len(parts), self.n + 1))
        for at, (size, part) in enumerate(zip(self.sizes, parts, strict=True)):
            allocation[:, at, : size + 1] = part.allocation[:, 0]
        metrics = {
            name: Estimate(*np.concatenate([part.metrics[name] for part in parts], axis=-1))
            for name in parts[0].metrics
        }
        kept = {name: np.hstack([part.kept[name] for part in parts]) for name in parts[0].kept}
        return Findings(allocation, metrics, parts[0].reps, kept)


def final_test(trial: Trial) -> Test:
    """Return the trial's test, or the usual one for its design."""
    return trial.test or (CMH() if declared(trial.design).stratified else Wald())
