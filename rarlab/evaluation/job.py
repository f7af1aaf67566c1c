"""What an evaluator is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

from rarlab._kernels import Floats
from rarlab.designs.contract import Design, Program
from rarlab.inference.contract import Judge, Test
from rarlab.scenarios import Scenario


@dataclass(frozen=True)
class Job:
    """One design under a grid of scenarios. It holds no compiled code, so it can be pickled."""

    design: Design
    scenario: Scenario
    test: Test
    sizes: tuple[int, ...]  # the trial sizes to report, rising

    @property
    def program(self) -> Program:
        return self.design._program_for(self.scenario._response, self.scenario.means.shape[1])

    @property
    def judge(self) -> Judge:
        return self.test._judge(self.scenario._response)


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # the Monte Carlo standard error


@dataclass(frozen=True)
class Findings:
    """Arrays over (scenario, size)."""

    allocation: Floats  # P(N_A = k), with k along a last axis
    metrics: dict[str, Estimate]  # reject, total_response, bias and mse
    reps: int | None  # None if exact
