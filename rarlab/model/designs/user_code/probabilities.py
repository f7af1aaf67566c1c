"""Checking the probabilities that a user's kernel gives, wherever it is asked for them."""

import math
from typing import Any

from rarlab.kernels.arrays import Cube, Floats, Matrix
from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import Compiled, inlined
from rarlab.kernels.kernel import Call, Kernel, Settings, call_kernel
from rarlab.model.responses.scenario import ARMS

_ROUNDING = 1e-6  # single precision passes
_NAMES: dict[int, str] = {}  # of the kernels, by their addresses


def checked_call(allocate: Kernel) -> Call:
    """Return a design's kernel as compiled code takes it, with a guard if a user wrote it."""
    call = allocate.call
    if allocate.users_name is None:
        return call
    _NAMES[int(call.function)] = allocate.users_name
    return call._replace(guard=_GUARD.address)


class ProbabilityError(ValueError):
    """Raised in compiled code with a kernel's address, one trial's cells and what it was given."""

    def __init__(self, address: int, cells: Floats, chances: Floats) -> None:
        arms = ARMS.upper()[: len(chances)]
        shown = chances if 0 < chances[-1] < 1 else chances[:-1]
        given = ", ".join(f"P({arm}) = {x:.10g}" for arm, x in zip(arms, shown, strict=False))
        states = (
            f"{arm} has " + ", ".join(map("{}={:.10g}".format, Arm._fields, state))
            for arm, state in zip(arms, cells.T, strict=True)
        )
        if math.isnan(shown.sum()):
            rule = (
                "Every arm but the control needs a number. NaN comes from 0 / 0, as when an arm "
                "has no response yet, or from an arm that was left out"
            )
        else:
            rule = "Each must be in [0, 1], and with the control's they must sum to 1"
        super().__init__(
            f"the kernel {_NAMES[address]!r} gave {given} where {'; '.join(states)}. {rule}."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueError, self.args  # the address means nothing to another process


@inlined
def _is_fraction(value: float) -> bool:
    return (value >= -_ROUNDING) & (value <= 1 + _ROUNDING)


@inlined
def _completes(total: float, control: float) -> bool:
    """The control's row is free for other uses, unless what is left there reads as its chance."""
    is_chance = (control > 0) & (control < 1)
    return (total <= 1 + _ROUNDING) & ((not is_chance) | (abs(total + control - 1) <= _ROUNDING))


@inlined
def _are_valid(out: Matrix, arms: int, first: int, stop: int) -> bool:
    faults = 0
    if arms == 2:  # a loop that is vectorized
        for lane in range(stop - first):
            chance, control = out[0, first:][lane], out[1, first:][lane]
            faults += not (_is_fraction(chance) & _completes(chance, control))
        return faults == 0
    for lane in range(first, stop):
        total = 0.0
        for arm in range(arms - 1):
            total += out[arm, lane]
            faults += not _is_fraction(out[arm, lane])
        faults += not _completes(total, out[arms - 1, lane])
    return faults == 0


def _guard(function: int, cells: Cube, width: int, settings: Settings, out: Matrix) -> None:
    arms = cells.shape[1]
    for arm in range(arms):
        blank = math.nan if arm < arms - 1 else 0.0  # so that an arm that is left out is noticed
        for lane in range(width):
            out[arm, lane] = blank
    call_kernel(function, (cells, width, settings, out))
    if not _are_valid(out, arms, 0, width):
        lane = 0
        while _are_valid(out, arms, lane, lane + 1):
            lane += 1
        raise ProbabilityError(function, cells[:, :, lane].copy(), out[:arms, lane].copy())


_GUARD = Compiled(_guard, "guard", allocates=True, for_python=False)
