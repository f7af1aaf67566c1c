"""Designs that never look at the responses."""

from dataclasses import dataclass

import numpy as np

from rarlab.designs.contract import MOST_PATIENTS, Design
from rarlab.designs.procedure import ANY_RESPONSE, FixedBlocks, Procedure, Refusals
from rarlab.kernels.arrays import Matrix
from rarlab.kernels.batch import Arm, Batch, normalize
from rarlab.kernels.kernel import batch_kernel, kernel
from rarlab.scenarios import Scenario
from rarlab.support import checks


@dataclass(frozen=True)
class CompleteRandomization(Design):
    """Every arm is equally likely for every patient."""

    def _procedure(self, response: str, arms: int) -> Procedure:
        return Procedure(
            _constant.given(chance=1 / arms),
            responses=ANY_RESPONSE,
            many_arms=True,
            blocks=FixedBlocks(lambda n: ()),
            limit=lambda scenario: (0.5, 0.25),
        )


@dataclass(frozen=True)
class PermutedBlocks(Design):
    """Blocks of patients, each split evenly between the arms in random order.

    Parameters
    ----------
    size : int
        The patients in a block, a multiple of the number of arms. The trial may end within a block.
    """

    size: int = 4

    def __post_init__(self) -> None:
        checks.store(self, size=checks.whole_number("size", self.size, 2, MOST_PATIENTS))

    def _procedure(self, response: str, arms: int) -> Procedure:
        return Procedure(
            _places_left.given(size=self.size),
            responses=ANY_RESPONSE,
            many_arms=True,
            blocks=FixedBlocks(lambda n: range(self.size, n, self.size)),
            refuses=Refusals(update_every="its probabilities change within a block to fill it"),
            check=self._check,
            limit=lambda scenario: (0.5, 0.0),
        )

    def _check(self, scenario: Scenario) -> None:
        if self.size % (arms := scenario.arms):
            multiple = "even" if arms == 2 else f"a multiple of {arms}"
            raise ValueError(
                f"size must be {multiple}, so that a block splits between {arms} arms, "
                f"not {self.size}"
            )


@batch_kernel
def _places_left(batch: Batch, out: Matrix, size: float) -> None:
    quota = (np.floor(batch.allocated[:, 0].sum() / size) + 1) * size / batch.arms
    for arm in range(batch.arms):
        for lane in range(batch.width):
            out[arm, lane] = max(quota - batch.allocated[arm, lane], 0.0)
    normalize(batch, out)


@kernel
def _constant(a: Arm, b: Arm, chance: float) -> float:
    return chance
