"""Designs that never look at the responses."""

import math
from dataclasses import dataclass

import numpy as np

from rarlab import _checks
from rarlab._kernels import Arm, Settings, as_settings, kernel
from rarlab.designs.contract import ANY_RESPONSE, MOST_PATIENTS, Design, Limit, Program
from rarlab.scenarios import Scenario


@dataclass(frozen=True)
class CompleteRandomization(Design):
    """A fair coin for every patient."""

    @property
    def _responses(self) -> tuple[str, ...]:
        return ANY_RESPONSE

    def _program(self, response: str) -> Program:
        return Program(_fair_coin)

    def _blocks(self, n: int) -> int:
        return 1

    def _limit(self, scenario: Scenario) -> Limit:
        return 0.5, 0.25


@dataclass(frozen=True)
class PermutedBlocks(Design):
    """Blocks of patients, each split evenly between the arms in random order.

    Parameters
    ----------
    size : int
        The patients in a block, an even number. The trial may end within a block.
    """

    size: int = 4

    def __post_init__(self) -> None:
        _checks.store(self, size=_checks.whole_number("size", self.size, 2, MOST_PATIENTS))
        if self.size % 2:
            raise ValueError(f"size must be even, so that a block splits in two, not {self.size}")

    @property
    def _responses(self) -> tuple[str, ...]:
        return ANY_RESPONSE

    def _program(self, response: str) -> Program:
        return Program(_places_left, as_settings(self.size))

    def _blocks(self, n: int) -> int:
        return math.ceil(n / self.size)

    def _limit(self, scenario: Scenario) -> Limit:
        return 0.5, 0.0


@kernel
def _places_left(a: Arm, b: Arm, settings: Settings) -> float:
    size = settings[0]
    quota = (np.floor((a.allocated + b.allocated) / size) + 1) * size / 2
    left_a, left_b = max(quota - a.allocated, 0.0), max(quota - b.allocated, 0.0)
    return left_a / (left_a + left_b)


@kernel
def _fair_coin(a: Arm, b: Arm, settings: Settings) -> float:
    return 0.5
