"""Designs that never look at the responses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, is_active, normalize
from rarlab.kernels.kernel import batch_kernel
from rarlab.model.designs.contract import MOST_PATIENTS, Design
from rarlab.model.designs.procedure import ANY_RESPONSE, FixedBlocks, Procedure, Refusals
from rarlab.model.designs.words import Words
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.support import checks
from rarlab.support.storage import saved


@saved
@dataclass(frozen=True)
class CompleteRandomization(Design):
    """Every patient has the same probabilities.

    Parameters
    ----------
    ratio : sequence of float, optional
        A weight for each arm, with the control last, such as (3, 1, 1). By default they are equal.
    """

    ratio: tuple[float, ...] | None = None

    _words = Words("Complete randomization", "gives every patient the same probabilities")

    def __post_init__(self) -> None:
        checks.store(self, ratio=_checked_ratio(self.ratio))

    def procedure(self, response: str, arms: int) -> Procedure:
        shares = _shares(self.ratio, arms)
        return Procedure(
            _constant.given(shares=shares),
            responses=ANY_RESPONSE,
            many_arms=True,
            arms=len(self.ratio) if self.ratio else None,
            blocks=FixedBlocks(lambda n: ()),
            limit=lambda scenario: (shares[0], shares[0] * shares[1]),
            limit_of_many=lambda scenario: (shares, shares[0] * (1 - shares[0])),
        )


@saved
@dataclass(frozen=True)
class PermutedBlocks(Design):
    """Blocks of patients, each split between the arms in random order.

    A dropped arm's places are left out, so the blocks get shorter.

    Parameters
    ----------
    size : int
        The patients in a block, a multiple of the number of arms. The trial may end within a block.
    ratio : sequence of float, optional
        As in `CompleteRandomization`. It must split a block into whole patients.
    """

    size: int = 4
    ratio: tuple[float, ...] | None = None

    _words = Words(
        "Permuted blocks", "fills each block in random order", labels={"size": "block size"}
    )

    def __post_init__(self) -> None:
        size = checks.whole_number("size", self.size, 2, MOST_PATIENTS)
        checks.store(self, size=size, ratio=_checked_ratio(self.ratio))
        places = size * _shares(self.ratio, 2)
        if self.ratio and not np.allclose(places, places.round(), rtol=1e-12, atol=0):
            raise ValueError(
                f"ratio={self.ratio} does not split a block of size={size} into whole patients: "
                f"choose a size such as {sum(self.ratio):g} or a multiple of it"
            )

    def procedure(self, response: str, arms: int) -> Procedure:
        shares = _shares(self.ratio, arms)
        return Procedure(
            _places_left.given(places=np.round(self.size * shares)),
            responses=ANY_RESPONSE,
            many_arms=True,
            arms=len(self.ratio) if self.ratio else None,
            blocks=FixedBlocks(lambda n: range(self.size, n, self.size)),
            refuses=Refusals(update_every="its probabilities change within a block to fill it"),
            check=self._check,
            limit=lambda scenario: (shares[0], 0.0),
            limit_of_many=lambda scenario: (shares, 0.0),
        )

    def _check(self, scenario: Scenario) -> None:
        if not self.ratio and self.size % (arms := scenario.arms):
            multiple = "even" if arms == 2 else f"a multiple of {arms}"
            raise ValueError(
                f"size must be {multiple}, so that a block splits between {arms} arms, "
                f"not {self.size}"
            )


def _checked_ratio(ratio: Any) -> tuple[float, ...] | None:
    if ratio is None:
        return None
    if np.ndim(np.array(ratio, object)) != 1 or not 2 <= len(ratio) <= len(ARMS):
        raise ValueError(
            f"ratio must have a weight for each of 2 to {len(ARMS)} arms, such as (2, 1), "
            f"not {ratio!r}"
        )
    weights = (checks.number("each weight in ratio", x, 0, 1e9, strict=True) for x in ratio)
    return tuple(int(each) if each.is_integer() else each for each in weights)


def _shares(ratio: tuple[float, ...] | None, arms: int) -> Floats:
    weights = np.array(ratio or [1] * arms, float)
    return weights / weights.sum()


@batch_kernel
def _places_left(batch: Batch, out: Matrix, places: Vector) -> None:
    # The blocks that are full follow from the active arms. The control's row is written last.
    blocks, size = out[batch.arms - 1], out[0]
    for lane in range(batch.width):
        blocks[lane] = size[lane] = 0.0
    for arm in range(batch.arms):
        for lane in range(batch.width):
            blocks[lane] += batch.allocated[arm, lane] * is_active(batch, arm, lane)
            size[lane] += places[arm] * is_active(batch, arm, lane)
    for lane in range(batch.width):
        blocks[lane] = np.floor(blocks[lane] / size[lane]) + 1
    for arm in range(batch.arms):
        weights, each = out[arm], places[arm]
        for lane in range(batch.width):
            left = max(blocks[lane] * each - batch.allocated[arm, lane], 0.0)
            weights[lane] = left * is_active(batch, arm, lane)
    normalize(batch, out)


@batch_kernel
def _constant(batch: Batch, out: Matrix, shares: Vector) -> None:
    for arm in range(batch.arms - 1):
        share = shares[arm]
        for lane in range(batch.width):
            out[arm, lane] = share
