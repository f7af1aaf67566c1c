"""Designs that never look at the responses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarlab.designs.contract import ANY_RESPONSE, MOST_PATIENTS, Design, Limit, Program, no_state
from rarlab.kernels.batch import (
    ALLOCATED,
    SIGNATURE,
    Arm,
    Floats,
    Settings,
    as_settings,
    kernel,
    normalize,
)
from rarlab.kernels.compiling import compiled
from rarlab.scenarios import Scenario
from rarlab.support import checks


@dataclass(frozen=True)
class CompleteRandomization(Design):
    """Every arm is equally likely for every patient."""

    @property
    def _responses(self) -> tuple[str, ...]:
        return ANY_RESPONSE

    def _program(self, response: str) -> Program:
        return self._many_arms(response, 2)

    def _many_arms(self, response: str, arms: int) -> Program:
        return Program(_constant, as_settings(1 / arms), starts=no_state(arms))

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
        The patients in a block, a multiple of the number of arms. The trial may end within a block.
    """

    size: int = 4

    _cannot_hold = "its probabilities change within a block to fill it"

    def __post_init__(self) -> None:
        checks.store(self, size=checks.whole_number("size", self.size, 2, MOST_PATIENTS))

    @property
    def _responses(self) -> tuple[str, ...]:
        return ANY_RESPONSE

    def _program(self, response: str) -> Program:
        return self._many_arms(response, 2)

    def _many_arms(self, response: str, arms: int) -> Program:
        if self.size % arms:
            multiple = "even" if arms == 2 else f"a multiple of {arms}"
            raise ValueError(
                f"size must be {multiple}, so that a block splits between {arms} arms, "
                f"not {self.size}"
            )
        return Program(_places_left, as_settings(self.size), starts=no_state(arms))

    def _blocks(self, n: int) -> int:
        return math.ceil(n / self.size)

    def _block_ends(self, n: int) -> Sequence[int]:
        return range(self.size, n, self.size)

    def _limit(self, scenario: Scenario) -> Limit:
        return 0.5, 0.0


@compiled(SIGNATURE)
def _places_left(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
    size, arms = settings[0], trials.shape[1]
    quota = (np.floor(trials[ALLOCATED, :, 0].sum() / size) + 1) * size / arms
    for arm in range(arms):
        for lane in range(width):
            out[arm, lane] = max(quota - trials[ALLOCATED, arm, lane], 0.0)
    normalize(out, width)


@kernel
def _constant(a: Arm, b: Arm, settings: Settings) -> float:
    return settings[0]
