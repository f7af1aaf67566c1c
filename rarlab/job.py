"""What an evaluator is given, and what it gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rarlab.designs.contract import Design, Program
from rarlab.inference.contract import Judge, Test
from rarlab.kernels.batch import Floats
from rarlab.parallel.progress import Report, part_of
from rarlab.scenarios import Scenario
from rarlab.support import checks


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
    """One design under a grid of scenarios. It holds no compiled code, so it can be pickled."""

    design: Design
    scenario: Scenario
    test: Test
    sizes: tuple[int, ...]  # the trial sizes to report, rising
    paths: int = 0  # how many simulated trials to keep
    histories: int = 0
    update_every: int = 1
    adjust: str = "holm"

    def __post_init__(self) -> None:
        checks.instance("scenario", self.scenario, Scenario, "Binary(0.6, 0.4)")
        checks.store(self, update_every=checks.whole_number("update_every", self.update_every, 1))
        checks.choice("adjust", self.adjust, ("holm", "none"))

    @property
    def program(self) -> Program:
        return self.design._program_under(self.scenario).ending_at(self.sizes[-1])

    @property
    def judge(self) -> Judge:
        return self.test._judge(self.scenario._response)

    @property
    def block_ends(self) -> Sequence[int]:
        """Those that are fixed in advance."""
        every, n = self.update_every, self.sizes[-1]
        return range(every, n, every) if every > 1 else self.design._block_ends(n)

    @property
    def has_blocks(self) -> bool:
        return self.program.quotas or len(self.block_ends) > 0

    def blocks(self, n: int) -> int:
        return min(self.design._blocks(n), math.ceil(n / self.update_every))

    def check(self) -> None:
        """Refuse what the design or the test cannot do, with the reason."""
        design, program, _ = self.design, self.program, self.judge
        design._check_sizes(program, self.sizes[0], self.sizes[-1])
        self.scenario._require_precision(self.sizes[-1])
        if design._cannot_wait and (late := {"delay", "missing"} & set(self.scenario._stresses)):
            causes = " or ".join(sorted(late))
            raise ValueError(f"{design} cannot run with {causes}: {design._cannot_wait}")
        if design._cannot_hold and self.update_every > 1:
            raise ValueError(f"{design} cannot run with update_every: {design._cannot_hold}")
        if self.histories and len(self.sizes) > 1:
            raise ValueError("histories needs a single n: each history shows the whole trial")

    def split(self) -> list["Job"]:
        """Itself, or a job for each size if a short trial is not the start of a longer one."""
        if self.program.timed or self.scenario.drift:
            return [replace(self, sizes=(size,)) for size in self.sizes]
        return [self]

    def evaluated(self, evaluator: Callable[["Job", Report], Findings], report: Report) -> Findings:
        jobs = self.split()
        parts = [evaluator(job, part_of(report, at, len(jobs))) for at, job in enumerate(jobs)]
        if len(parts) == 1:
            return parts[0]
        allocation = np.zeros((len(self.scenario), len(parts), self.sizes[-1] + 1))
        for at, (size, part) in enumerate(zip(self.sizes, parts, strict=True)):
            allocation[:, at, : size + 1] = part.allocation[:, 0]
        metrics = {
            name: Estimate(*np.concatenate([part.metrics[name] for part in parts], axis=-1))
            for name in parts[0].metrics
        }
        kept = {name: np.hstack([part.kept[name] for part in parts]) for name in parts[0].kept}
        return Findings(allocation, metrics, parts[0].reps, kept)
