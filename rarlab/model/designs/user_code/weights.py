"""A user's function of every arm's estimates, which returns a weight for each arm."""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from numba import types

from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import Batch, arm_at
from rarlab.model.designs.user_code.function import NUMBERS, UserFunction, place_of
from rarlab.model.responses.contract import Response
from rarlab.model.responses.scenario import ARMS

ESTIMATES = ("means", "sds", "counts")


class WeightsFunction(UserFunction):
    """Its `native` takes one array, at [(means, sds, counts), arm], and returns a new one."""

    _must_return = "an array, a list or a tuple with one number for each arm"

    def __call__(self, *estimates: Any) -> Any:
        return self.native(np.array(estimates, float))

    def _conversions(self) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
        return _as_array, _as_array

    def _can_return(self, kind: Any) -> bool:
        if isinstance(kind, types.BaseTuple):
            return len(kind) > 0 and all(isinstance(each, NUMBERS) for each in kind)
        is_row = isinstance(kind, types.List) or (isinstance(kind, types.Array) and kind.ndim == 1)
        return is_row and isinstance(kind.dtype, NUMBERS)

    def _falling_back(self, compiled: Any, in_python: Callable[..., Any]) -> Any:
        subject = self._subject

        @numba.njit
        def ask_python(estimates: Matrix) -> Floats:
            with numba.objmode(weights="float64[::1]"):
                weights = in_python(estimates[0], estimates[1], estimates[2])
            return weights

        @numba.njit(_nrt=True)
        def answer(estimates: Matrix) -> Floats:
            own = estimates.copy()  # the function may write to its arguments
            try:
                return np.asarray(compiled(own[0], own[1], own[2])).astype(np.float64)
            except Exception:
                pass
            return ask_python(estimates)

        @numba.njit(_nrt=True)
        def native(estimates: Matrix) -> Floats:
            weights = answer(estimates)
            if len(weights) != estimates.shape[1]:
                raise WeightsError(subject, weights, estimates.copy())
            return weights

        return native


def weights_function(function: Any, role: str, least: int) -> WeightsFunction:
    """Compile a function that is asked once each arm has at `least` so many responses."""
    points = [tuple(each) for each in some_estimates(least, rounds=12)]
    return WeightsFunction(function, role, ESTIMATES, lambda _: points)


def some_estimates(least: int, rounds: int) -> Iterator[Floats]:
    """Yield rates that may tie and means of every size, early and late, for any number of arms.

    Records hold a digest of a function's answers at these, so they must never change.
    """
    draw = random.Random(2).random
    sizes = itertools.product(range(rounds), range(2, len(ARMS) + 1), (0, 1, 20, 5000))
    for turn, arms, scale in sizes:
        columns = []
        for _ in range(arms):
            count = least + int(draw() * (3, 12, 100, 2000)[turn % 4])
            if scale:
                mean = scale * (draw() if turn % 3 else 2 * draw() - 1)
                sd = scale * draw() if count > 1 else math.nan
            else:
                mean = int(draw() * (count + 1)) / max(count, 1)
                sd = math.sqrt(mean * (1 - mean))
            columns.append((mean, sd, count) if count else (math.nan, math.nan, 0))
        yield np.array(columns, float).T.copy()


def estimates_reader(response: Response) -> Callable[[Batch, int, float, Matrix], None]:
    """Return compiled code that writes one trial's estimates, as `native` takes them."""
    moments = response.moments

    @numba.njit(error_model="numpy")
    def read(batch: Batch, lane: int, smoothing: float, estimates: Matrix) -> None:
        for arm in range(batch.arms):
            mean, variance = moments(arm_at(batch, arm, lane), smoothing)
            estimates[0, arm] = mean + 0.0  # a mirrored 0 has no sign
            estimates[1, arm] = math.sqrt(variance)
            estimates[2, arm] = np.floor(batch.observed[arm, lane])  # a summary may add ½

    return read


class WeightsError(ValueError):
    """Raised in compiled code with the function's name, what it returned, and the estimates."""

    def __str__(self) -> str:
        subject, weights, estimates = self.args
        if len(weights) != (arms := estimates.shape[1]):
            fault = f"it must return one weight for each of the {arms} arms, with the control last"
        elif (weights < 0).any() or np.isinf(weights).any():
            fault = "each weight must be finite and at least 0"
        elif np.isnan(weights).any():
            fault = "each weight must be a number" + _advice_on_nan(estimates)
        else:
            fault = "at least one weight must be above 0"
        given = place_of(["weights"], [weights])
        return f"{subject} returned {given} at {place_of(ESTIMATES, estimates)}, but {fault}"


def _advice_on_nan(estimates: Floats) -> str:
    if not np.isnan(estimates).any():
        return ". NaN comes from 0 / 0, or from the root or logarithm of a negative number"
    return (
        ". A mean is NaN until its arm has a response, and a normal sd until it has two: handle "
        "that case, or start every arm with @rl.many_arm_rule(burn_in=2)"
    )


def _as_array(values: Sequence[float]) -> Floats:
    return np.array(values, float)
