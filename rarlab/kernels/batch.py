"""What designs and tests compute on: a batch of trials side by side, one to a lane.

A loop over the lanes runs on the processor's vector units, if it holds only arithmetic and simple
conditionals.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Cube, Matrix
from rarlab.kernels.compiling import NAMED_TYPES, inlined
from rarlab.kernels.views import ViewType, make_views

# Rational estimates land exactly on thresholds, where rounding must not decide.
TIE = 1e-12


class Status(IntEnum):
    """What a stopping rule has decided about an arm."""

    ACTIVE = 0
    SUPERIOR = 1  # a claim: it is better than the control, or than all others
    FUTILE = 2  # dropped, with no claim
    INFERIOR = 3  # a claim: it is worse than the control
    EQUIVALENT = 4  # dropped, with no claim of a difference


class Arm(NamedTuple):
    """One arm of one trial so far. Use `allocated` for balance, and `observed` for estimates."""

    allocated: float  # patients
    observed: float  # responses seen
    total: float  # their sum: the successes, if binary
    squares: float  # their squared deviations from their mean; kept for continuous responses only
    memory: float  # the design's own


class Batch(NamedTuple):
    """The fields of `Arm` for many trials, each at [arm, lane]. The last arm is the control."""

    allocated: Matrix
    observed: Matrix
    total: Matrix
    squares: Matrix
    memory: Matrix
    latest: Matrix  # a continuous response that has just arrived, or NaN if the arm had none
    noise: Matrix  # at arm 0, a fresh uniform number for a design that draws one
    decided_at: Matrix  # 0 for an active arm, or else the number of the look that decided it
    status: Matrix
    replaced: Matrix  # for an arm that was made the control, 1 + the control before it, or else 0
    in_rows: Matrix  # at [0, 0], 1 if the exact evaluator has laid the lanes out so
    cells: Cube  # the one array that holds those above, and then any workspace for kernels
    arms: int
    width: int  # the lanes in use


FIELDS = Batch._fields.index("cells")


# In compiled code a batch is its cells and its width alone.
NAMED_TYPES[Batch] = _TYPE = ViewType(Batch._fields[:FIELDS])


def batch_of(cells: Cube, width: int) -> Batch:
    return Batch._make([*cells[:FIELDS], cells, cells.shape[1], width])


make_views(batch_of, _TYPE)


def new_batch(arms: int, width: int) -> Batch:
    return batch_of(np.zeros((FIELDS, arms, width)), width)


@inlined
def arm_at(batch: Batch, arm: int, lane: int) -> Arm:
    return Arm(
        batch.allocated[arm, lane],
        batch.observed[arm, lane],
        batch.total[arm, lane],
        batch.squares[arm, lane],
        batch.memory[arm, lane],
    )


@inlined
def normalize(batch: Batch, weights: Matrix) -> None:
    """Turn a weight for every arm, the control too, into the probabilities of the other arms."""
    total = weights[batch.arms - 1]
    for arm in range(batch.arms - 1):
        for lane in range(batch.width):
            total[lane] += weights[arm, lane]
    for arm in range(batch.arms - 1):
        for lane in range(batch.width):
            weights[arm, lane] /= total[lane]
    for lane in range(batch.width):
        total[lane] = 0.0  # or it might be taken for the control's probability


@inlined
def is_active(batch: Batch, arm: int, lane: int) -> bool:
    return batch.decided_at[arm, lane] == 0


@inlined
def is_in_rows(batch: Batch) -> bool:
    """Tell whether the lanes are tables of equal sizes, in runs that share A's total."""
    return batch.in_rows[0, 0] != 0


@inlined
def control_of(batch: Batch, lane: int) -> int:
    """Return the control of the moment, which is the last arm unless a winner has replaced it."""
    control = batch.arms - 1
    for arm in range(batch.arms - 1):
        control = arm if batch.replaced[arm, lane] and is_active(batch, arm, lane) else control
    return control
