"""The forward step: from the weights of the tables of t patients to those of t + 1."""

import numpy as np

from rarlab.designs.procedure import next_probabilities
from rarlab.kernels.arrays import Floats, Vector
from rarlab.kernels.batch import FIELDS, batch_of
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.kernel import Call
from rarlab.lattice.layers import NEGLIGIBLE, set_arm_sizes, slab

_LANES = 384  # a batch that stays in the processor's fastest cache


@inlined
def _reachable_span(row: Floats) -> tuple[int, int]:
    first, stop = 0, len(row)
    while first < stop and not row[first] > NEGLIGIBLE:
        first += 1
    while first < stop and not row[stop - 1] > NEGLIGIBLE:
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
def step_forward(
    allocate: Call,
    burn_in: int,
    memory: Vector,
    old: Vector,
    new: Vector,
    t: int,
    low: int,
    high: int,
) -> None:
    """Fill the slabs `low` to `high` − 1 of layer t + 1.

    Each table's terms are added in one order, so the result does not depend on how the slabs are
    shared among threads.
    """
    lanes = max(_LANES, t + 1)
    batch, out = batch_of(np.zeros((FIELDS, 2, lanes)), lanes), np.empty((2, lanes))
    batch.memory[0], batch.memory[1] = memory[0], memory[1]
    spans = np.empty((t + 1, 2), np.int64)
    if low == 0:
        new[slab(t + 1, 0)] = 0.0
    for n_a in range(max(low - 1, 0), min(high, t + 1)):
        n_b = t - n_a
        source, after_b, after_a = (
            old[slab(t, n_a)],
            new[slab(t + 1, n_a)],
            new[slab(t + 1, n_a + 1)],
        )
        if n_a + 1 < high:
            after_a[:] = 0.0
        set_arm_sizes(batch, min(lanes, len(source)), n_a, n_b)
        next_row = 0
        while next_row <= n_a:
            first_row, width = next_row, 0
            while next_row <= n_a and width + n_b < lanes:
                row = source[next_row * (n_b + 1) : (next_row + 1) * (n_b + 1)]
                first, stop = _reachable_span(row)
                spans[next_row, 0], spans[next_row, 1] = first, stop
                _load_span(
                    row[first:stop], next_row, first, batch.total[0, width:], batch.total[1, width:]
                )
                next_row, width = next_row + 1, width + stop - first
            if width == 0:
                continue
            next_probabilities(allocate, burn_in, batch.cells, width, out)
            lane = 0
            for s_a in range(first_row, next_row):
                first, stop = spans[s_a, 0], spans[s_a, 1]
                at = s_a * (n_b + 1) + first
                span, chance_a = source[at : at + stop - first], out[0, lane:]
                if n_a + 1 < high:
                    shares = (s_a + 1) / (n_a + 1), (n_a + 1 - s_a) / (n_a + 1)
                    _give_a(
                        span, chance_a, shares[0], shares[1], after_a[at + n_b + 1 :], after_a[at:]
                    )
                if n_a >= low:
                    _give_b(span, chance_a, first, n_b, after_b[at + s_a :])
                lane += stop - first
