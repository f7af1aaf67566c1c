"""The forward step: from the weights of the tables of t patients to those of t + 1."""

from typing import NamedTuple

import numpy as np

from rarlab.engine.lattice.layers import NEGLIGIBLE, set_arm_sizes
from rarlab.engine.lattice.tables import FIRST, STOP, Tables, clear, place_of, span_of
from rarlab.kernels.arrays import Floats, Index, Matrix, Vector
from rarlab.kernels.batch import FIELDS, Batch, batch_of
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.kernel import Call
from rarlab.model.designs.procedure import next_probabilities

_LANES = 384  # a batch that stays in the processor's fastest cache


class Chooser(NamedTuple):
    """A design whose next allocation follows from the table, as compiled code takes it."""

    allocate: Call
    burn_in: int
    memory: Vector


@inlined
def _reachable_span(weights: Floats, origin: int, first: int, stop: int) -> tuple[int, int]:
    while first < stop and not weights[origin + first] > NEGLIGIBLE:
        first += 1
    while first < stop and not weights[origin + stop - 1] > NEGLIGIBLE:
        stop -= 1
    return first, stop


@inlined
def _load_span(span: Floats, s_a: int, first: int, totals_a: Floats, totals_b: Floats) -> None:
    # A user's rule may fail at a table that it cannot reach, so it is shown a neighbor instead.
    for index in range(len(span)):
        totals_a[index] = s_a
        totals_b[index] = first + (index if span[index] > NEGLIGIBLE else 0)


@inlined
def _give_a(
    span: Floats,
    chance_a: Floats,
    success_share: float,
    failure_share: float,
    won: Floats,
    lost: Floats,
) -> None:
    for index in range(len(span)):
        moved = span[index] * chance_a[index] if span[index] > NEGLIGIBLE else 0.0
        won[index] += moved * success_share
        lost[index] += moved * failure_share


@inlined
def _give_b(span: Floats, chance_a: Floats, first: int, n_b: int, target: Floats) -> None:
    moved, each = chance_a, 1 / (n_b + 1)  # chance_a is not needed again
    for index in range(len(span)):
        moved[index] = (
            span[index] * (1 - chance_a[index]) * each if span[index] > NEGLIGIBLE else 0.0
        )
        target[index] += moved[index] * (n_b + 1 - first - index)
    won = target[1:]
    for index in range(len(span)):
        won[index] += moved[index] * (first + index + 1)


@compiled(allocates=True)
def step_forward(design: Chooser, old: Tables, new: Tables, low: int, high: int) -> None:
    """Fill the slabs `low` to `high` − 1 of `new`.

    Each table's terms are added in one order, so the result does not depend on how the slabs are
    shared among threads.
    """
    lanes = max(_LANES, old.n + 1)
    batch, out = batch_of(np.zeros((FIELDS, 2, lanes)), lanes), np.empty((2, lanes))
    batch.memory[0].fill(design.memory[0])
    batch.memory[1].fill(design.memory[1])
    batch.in_rows[0, 0] = 1.0
    _step(design, old, new, low, high, batch, out, np.empty((old.n + 1, 2), np.int64))


@inlined
def _step(
    design: Chooser,
    old: Tables,
    new: Tables,
    low: int,
    high: int,
    batch: Batch,
    out: Matrix,
    spans: Index,
) -> None:
    """Do the work apart from the function that allocates, which would count references to rows."""
    t, lanes = old.n, batch.width
    if low == 0:
        clear(new, 0)
    for n_a in range(max(low - 1, 0), min(high, t + 1)):
        n_b, next_row, rows = t - n_a, old.slabs[n_a, FIRST], old.slabs[n_a, STOP]
        if n_a + 1 < high:
            clear(new, n_a + 1)
        set_arm_sizes(batch, min(lanes, (rows - next_row) * (n_b + 1)), n_a, n_b)
        while next_row < rows:
            first_row, width = next_row, 0
            while next_row < rows:
                first, stop, origin = span_of(old, n_a, next_row)
                if width + stop - first > lanes:
                    break
                first, stop = _reachable_span(old.weights, origin, first, stop)
                spans[next_row, 0], spans[next_row, 1] = first, stop
                span = old.weights[origin + first : origin + stop]
                _load_span(span, next_row, first, batch.total[0, width:], batch.total[1, width:])
                next_row, width = next_row + 1, width + stop - first
            if width == 0:
                continue
            next_probabilities(design.allocate, design.burn_in, batch.cells, width, out)
            lane = 0
            for s_a in range(first_row, next_row):
                first, stop = spans[s_a, 0], spans[s_a, 1]
                if first == stop:
                    continue
                span, chance_a = (
                    old.weights[place_of(old, n_a, s_a, first) :][: stop - first],
                    out[0, lane:],
                )
                if n_a + 1 < high:
                    won, lost = (
                        new.weights[place_of(new, n_a + 1, s_a + 1, first) :],
                        new.weights[place_of(new, n_a + 1, s_a, first) :],
                    )
                    shares = (s_a + 1) / (n_a + 1), (n_a + 1 - s_a) / (n_a + 1)
                    _give_a(span, chance_a, shares[0], shares[1], won, lost)
                if n_a >= low:
                    _give_b(
                        span, chance_a, first, n_b, new.weights[place_of(new, n_a, s_a, first) :]
                    )
                lane += stop - first
