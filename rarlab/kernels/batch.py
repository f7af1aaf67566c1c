"""What designs and tests compute on: a batch of trials side by side.

A batch is an array `trials[field, arm, lane]`, one trial to a lane. A kernel reads the first
`width` lanes and writes `out[arm, lane]` for every arm but the control. All kernels have one
signature, so an evaluator is compiled once and calls any of them through a pointer.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types
from numpy.typing import NDArray

from rarlab.kernels.compiling import Compiled, inlined

Floats = NDArray[np.float64]
Settings = tuple[Any, ...]  # six numbers, then a table
Table = tuple[NDArray[np.int8], NDArray[np.int64], NDArray[np.int32]]

# The first five are those of `Arm`. LATEST is a continuous response that has just arrived, or NaN
# if the arm had none. NOISE holds a fresh uniform number at arm 0, for a design that asks for one.
ALLOCATED, OBSERVED, TOTAL, SQUARES, MEMORY, LATEST, NOISE = range(7)
FIELDS = 7

# Rational estimates land exactly on thresholds, where rounding must not decide.
TIE = 1e-12

VECTOR, MATRIX, BATCH = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
HORIZON = 5  # the place in the settings of the trial's size, for a design that asks for it
TABLE = 6  # its place in the settings. A solved design keeps its decisions there.
_NO_TABLE = np.empty(0, np.int8), np.empty(0, np.int64), np.empty(0, np.int32)
SETTINGS = typeof((0.0,) * TABLE + (_NO_TABLE,))
SIGNATURE = types.void(BATCH, types.int64, SETTINGS, MATRIX)
KERNEL = types.FunctionType(SIGNATURE)


class Arm(NamedTuple):
    """One arm of one trial so far."""

    allocated: float  # patients
    observed: float  # responses seen
    total: float  # their sum: the successes, if binary
    squares: float  # their squared deviations from their mean; kept for continuous responses only
    memory: float  # the design's own


def as_settings(*values: float, table: Table = _NO_TABLE) -> Settings:
    """Parameters as data, so that changing one compiles nothing."""
    return tuple(map(float, values)) + (0.0,) * (TABLE - len(values)) + (table,)


@inlined
def arm_at(trials: Floats, arm: int, lane: int) -> Arm:
    return Arm(
        trials[ALLOCATED, arm, lane],
        trials[OBSERVED, arm, lane],
        trials[TOTAL, arm, lane],
        trials[SQUARES, arm, lane],
        trials[MEMORY, arm, lane],
    )


def aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that starts on a cache line, so that no vector of it straddles two."""
    room = np.empty(math.prod(shape) + 7)
    return room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def name_of(*functions: Callable[..., Any]) -> str:
    """A cache name for a kernel built from these module-level functions."""
    return "_".join(f"{part.__module__.rpartition('.')[2]}_{part.__name__}" for part in functions)


def batched(compare: Callable[[Arm, Arm, Settings], float]) -> Callable[..., None]:
    """The loop that applies a function of (arm, control, settings) to a whole batch."""

    def kernel(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
        control = trials.shape[1] - 1
        for arm in range(control):
            for lane in range(width):
                out[arm, lane] = compare(
                    arm_at(trials, arm, lane), arm_at(trials, control, lane), settings
                )

    return kernel


def kernel(compare: Callable[[Arm, Arm, Settings], float]) -> Compiled:
    """Turn a function of (arm, control, settings) into a kernel.

    The loop vectorizes if the function is arithmetic and simple conditionals.
    """
    return Compiled(batched(inlined(compare)), SIGNATURE, name_of(compare))


@inlined
def normalize(out: Floats, width: int) -> None:
    """Turn a weight for every arm, the control too, into the probabilities of the other arms."""
    total = out[len(out) - 1]
    for arm in range(len(out) - 1):
        for lane in range(width):
            total[lane] += out[arm, lane]
    for arm in range(len(out) - 1):
        for lane in range(width):
            out[arm, lane] /= total[lane]


@inlined
def added_squares(observed: float, total: float, value: float) -> float:
    """Welford's update of SQUARES, which stays accurate when the mean is far above the sd."""
    return (observed * value - total) ** 2 / max(observed * (observed + 1), 1.0)
