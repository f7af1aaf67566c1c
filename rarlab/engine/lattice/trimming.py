"""Leaving behind the tables that are too improbable to matter to a question.

A table that is dropped takes just its own probability out of the answer. So one less the total at
the end is the whole error.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from rarlab.engine.lattice.layers import NEGLIGIBLE
from rarlab.engine.lattice.tables import FIRST, ORIGIN, STOP, Tables
from rarlab.kernels.arrays import Array4, Floats, Matrix
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.vectormath import log

_MOST_BOXES = 8


class Focus(NamedTuple):
    """The rates under which a table must be improbable, to be dropped."""

    boxes: Array4  # at [box, arm, (lowest, highest), (θ, log θ, log(1 − θ))]
    equal_rates: bool  # whether every common rate counts too
    least: float  # the logarithm of a probability that matters
    logs: Matrix  # log k! and k log k


def focus_on(n: int, rates: Floats | None = None, equal_rates: bool = False) -> Focus:
    """Keep what matters under the rows of `rates`, or with neither argument under any rates."""
    least = 1e-19 if n <= 400 else min(1e-17, 1e-7 / n**3)
    if rates is None and not equal_rates:
        rates, least = np.array([[0.0, 0.0], [1.0, 1.0]]), NEGLIGIBLE
        groups = [rates]
    else:
        rows = np.unique(np.empty((0, 2)) if rates is None else rates, axis=0)
        groups = np.array_split(rows, _MOST_BOXES)[: len(rows)]
    ends = np.array([np.c_[x.min(axis=0), x.max(axis=0)] for x in groups]).reshape(-1, 2, 2)
    boxes = np.stack([ends, *np.log(np.maximum([ends, 1 - ends], 1e-300))], axis=-1)
    counts = np.arange(n + 1.0)
    logs = np.array([gammaln(counts + 1), xlogy(counts, counts)])
    return Focus(boxes, equal_rates, math.log(least), logs)


@inlined
def _ways(focus: Focus, n: int, s: int) -> float:
    return focus.logs[0, n] - focus.logs[0, s] - focus.logs[0, n - s]


@inlined
def _likelihood(focus: Focus, box: int, arm: int, n: int, s: int) -> float:
    """Return the highest log likelihood of s successes in n, over one arm's rates in a box."""
    for end in range(2):
        if (s - n * focus.boxes[box, arm, end, 0]) * (2 * end - 1) >= 0:
            return s * focus.boxes[box, arm, end, 1] + (n - s) * focus.boxes[box, arm, end, 2]
    return focus.logs[1, s] + focus.logs[1, n - s] - focus.logs[1, n]


@inlined
def _matters(focus: Focus, weight: float, s_a: int, n_a: int, s_b: int, n_b: int) -> bool:
    if not weight > NEGLIGIBLE:
        return False
    spare = log(weight) + _ways(focus, n_a, s_a) + _ways(focus, n_b, s_b) - focus.least
    if focus.equal_rates and spare > _ways(focus, n_a + n_b, s_a + s_b):
        return True
    for box in range(len(focus.boxes)):
        if spare + _likelihood(focus, box, 0, n_a, s_a) + _likelihood(focus, box, 1, n_b, s_b) > 0:
            return True
    return False


@compiled()
def trim(focus: Focus, tables: Tables, low: int, high: int) -> None:
    """Narrow the spans of the slabs `low` to `high` − 1."""
    slabs, rows, weights = tables.slabs, tables.rows, tables.weights
    for n_a in range(low, high):
        n_b, lowest, highest = tables.n - n_a, slabs[n_a, STOP], 0
        for s_a in range(slabs[n_a, FIRST], slabs[n_a, STOP]):
            row = slabs[n_a, ORIGIN] + s_a
            first, stop, origin = rows[row, FIRST], rows[row, STOP], rows[row, ORIGIN]
            while first < stop and not _matters(
                focus, weights[origin + first], s_a, n_a, first, n_b
            ):
                first += 1
            while first + 1 < stop and not _matters(
                focus, weights[origin + stop - 1], s_a, n_a, stop - 1, n_b
            ):
                stop -= 1
            rows[row, FIRST], rows[row, STOP] = first, stop
            if first < stop:
                lowest, highest = min(lowest, s_a), s_a + 1
        slabs[n_a, FIRST], slabs[n_a, STOP] = min(lowest, highest), highest
