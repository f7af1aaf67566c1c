"""What an evaluator is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
    paths: int = 0  # how many simulated trials to keep

    @property
    def program(self) -> Program:
        return self.design._program_under(self.scenario)

    @property
    def judge(self) -> Judge:
        return self.test._judge(self.scenario._response)

    @property
    def thresholds(self) -> Floats:
        """The test's threshold at each size."""
        return np.array(list(map(self.judge.threshold_at, self.sizes)))


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # the Monte Carlo standard error


@dataclass(frozen=True)
class Findings:
    """Arrays over (scenario, size)."""

    allocation: Floats  # P(N_A = k), with k along a last axis
    metrics: dict[str, Estimate]  # reject, total_response, bias and mse
    reps: int | None  # None if exact
    paths: Floats  # N_A in each kept trial, along a last axis
