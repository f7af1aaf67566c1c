"""Designs that never look at the responses."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, is_active, normalize
from rarlab.kernels.kernel import batch_kernel
from rarlab.model.designs.contract import MOST_PATIENTS, Design
from rarlab.model.designs.procedure import ANY_RESPONSE, FixedBlocks, Memory, Procedure, Refusals
from rarlab.model.designs.words import Words
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.support import checks
from rarlab.support.storage import saved

_MOST_SIZES = 20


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
            shares=tuple(shares),
        )


@saved
@dataclass(frozen=True)
class PermutedBlocks(Design):
    """Blocks of patients, each split between the arms in random order.

    A dropped arm's places are left out, so the blocks get shorter.

    Parameters
    ----------
    size : int, or sequence of int
        The patients in a block, a multiple of the number of arms. The trial may end within a block.
        Given up to 20 sizes, each block's is drawn from them with equal chances, so that the end of
        a block is harder to guess.
    ratio : sequence of float, optional
        As in `CompleteRandomization`. It must split a block into whole patients.
    """

    size: int | tuple[int, ...] = 4
    ratio: tuple[float, ...] | None = None

    _words = Words(
        "Permuted blocks", "fills each block in random order", labels={"size": "block size"}
    )

    def __post_init__(self) -> None:
        checks.store(self, size=_checked_size(self.size), ratio=_checked_ratio(self.ratio))
        for size in self._sizes if self.ratio else ():
            places = size * _shares(self.ratio, 2)
            if not np.allclose(places, places.round(), rtol=1e-12, atol=0):
                raise ValueError(
                    f"ratio={self.ratio} does not split a block of size={size} into whole "
                    f"patients: choose a size such as {sum(self.ratio or ()):g} or a multiple of it"
                )

    @property
    def _sizes(self) -> tuple[int, ...]:
        return self.size if isinstance(self.size, tuple) else (self.size,)

    def _format_of_values(self) -> int:
        return 4 if isinstance(self.size, tuple) else 1

    def procedure(self, response: str, arms: int) -> Procedure:
        shares, sizes = _shares(self.ratio, arms), self._sizes
        places, is_random = np.outer(sizes, shares).round().ravel(), len(sizes) > 1
        return Procedure(
            (_places_in_drawn_block if is_random else _places_left).given(places=places),
            responses=ANY_RESPONSE,
            many_arms=True,
            arms=len(self.ratio) if self.ratio else None,
            memory=Memory(draws=is_random, cases=len(sizes)),
            blocks=FixedBlocks(
                lambda n: () if is_random else range(sizes[0], n, sizes[0]), sizes=sizes
            ),
            refuses=Refusals(update_every="its probabilities change within a block to fill it"),
            check=self._check,
            limit=lambda scenario: (shares[0], 0.0),
            limit_of_many=lambda scenario: (shares, 0.0),
            shares=tuple(shares),
        )

    def _check(self, scenario: Scenario) -> None:
        for size in self._sizes:
            if not self.ratio and size % (arms := scenario.arms):
                multiple = "even" if arms == 2 else f"a multiple of {arms}"
                raise ValueError(
                    f"size must be {multiple}, so that a block splits between {arms} arms, "
                    f"not {size}"
                )


def _checked_size(size: Any) -> int | tuple[int, ...]:
    if isinstance(size, str) or not np.iterable(size):
        return checks.whole_number("size", size, 2, MOST_PATIENTS)
    given = islice(size, _MOST_SIZES + 1)
    sizes = sorted(checks.whole_number("each size", each, 2, MOST_PATIENTS) for each in given)
    if not 1 <= len(set(sizes)) == len(sizes) <= _MOST_SIZES:
        raise ValueError(f"size must list from 1 to {_MOST_SIZES} different sizes, not {sizes}")
    return tuple(sizes) if len(sizes) > 1 else sizes[0]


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
def _places_in_drawn_block(batch: Batch, out: Matrix, places: Vector) -> None:
    """`places` is at [size, arm]. The memory is each arm's patients once the block is full."""
    sizes = len(places) // batch.arms
    for lane in range(batch.width):
        is_full = True
        for arm in range(batch.arms):
            has_room = batch.allocated[arm, lane] < batch.memory[arm, lane]
            is_full &= not (has_room and is_active(batch, arm, lane))
        first = int(batch.noise[0, lane] * sizes) * batch.arms
        for arm in range(batch.arms):
            if is_full:
                batch.memory[arm, lane] = batch.allocated[arm, lane] + places[first + arm]
            left = max(batch.memory[arm, lane] - batch.allocated[arm, lane], 0.0)
            out[arm, lane] = left * is_active(batch, arm, lane)
    normalize(batch, out)


@batch_kernel
def _constant(batch: Batch, out: Matrix, shares: Vector) -> None:
    for arm in range(batch.arms - 1):
        share = shares[arm]
        for lane in range(batch.width):
            out[arm, lane] = share
