"""The part of a layer that a forward pass carries: in each row of each slab, one span of s_B."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rarlab.engine.lattice.layers import layer_size, slab
from rarlab.engine.lattice.slabs import parts_for
from rarlab.kernels.arrays import Floats, Index, Vector
from rarlab.kernels.compiling import compiled, inlined
from rarlab.support.threads import run_together

FIRST, STOP, ORIGIN, START = range(4)


class Tables(NamedTuple):
    """Some tables of n patients, with their weights. A weight within a span may still be 0."""

    n: int
    # For each n_A: the span of s_A, the place that s_A = 0 would have among the rows, and where the
    # slab's weights start. A last line tells where they all end.
    slabs: Index
    rows: Index  # the span of s_B, and the place that s_B = 0 would have among the weights
    weights: Vector


@inlined
def span_of(tables: Tables, n_a: int, s_a: int) -> tuple[int, int, int]:
    row = tables.slabs[n_a, ORIGIN] + s_a
    return tables.rows[row, FIRST], tables.rows[row, STOP], tables.rows[row, ORIGIN]


@inlined
def box_of(tables: Tables, n_a: int) -> tuple[int, int, int, int]:
    """Return the spans of s_A and of s_B that hold a whole slab."""
    low, high = tables.n + 1, 0
    for s_a in range(tables.slabs[n_a, FIRST], tables.slabs[n_a, STOP]):
        first, stop, _ = span_of(tables, n_a, s_a)
        if first < stop:
            low, high = min(low, first), max(high, stop)
    return tables.slabs[n_a, FIRST], tables.slabs[n_a, STOP], min(low, high), high


@inlined
def place_of(tables: Tables, n_a: int, s_a: int, s_b: int) -> int:
    return tables.rows[tables.slabs[n_a, ORIGIN] + s_a, ORIGIN] + s_b


@inlined
def clear(tables: Tables, n_a: int) -> None:
    tables.weights[tables.slabs[n_a, START] : tables.slabs[n_a + 1, START]].fill(0.0)


def no_patients(weight: float = 1.0) -> Tables:
    slabs, rows = np.array([[0, 1, 0, 0], [0, 0, 0, 1]]), np.array([[0, 1, 0]])
    return Tables(0, slabs, rows, np.array([weight]))


def reached_from(old: Tables, patients: int, room: Callable[[int], Floats] = np.empty) -> Tables:
    """Lay out every table that so many more patients can lead to. The weights are not yet set."""
    slabs, rows = lay_out.unchecked(old, patients)
    return Tables(old.n + patients, slabs, rows, room(slabs[-1, START]))


def whole_layer(n: int, weights: Floats) -> Tables:
    """Return all tables, in the order of `layers.slab`."""
    return reached_from(no_patients(), n, lambda count: weights)


def as_vector(tables: Tables) -> Floats:
    """Return the weights of a whole layer, in the order of `layers.slab`."""
    layer = np.zeros(layer_size(tables.n))
    _copy_out(tables, layer)
    return layer


def share_tables(
    work: Callable[[int, int], None], tables: Tables, passes: float, waiting: Callable[[], None]
) -> None:
    """Call `work` on ranges of n_A that cover the tables, at `passes` visits a table."""
    if (parts := parts_for(len(tables.weights) * passes)) == 1:
        waiting()
        return work(0, tables.n + 1)
    run_together([partial(work, *span) for span in split_tables(tables, parts)], waiting)


def split_tables(tables: Tables, parts: int) -> list[tuple[int, int]]:
    starts = tables.slabs[:, START]
    cuts = starts.searchsorted([starts[-1] * part // parts for part in range(1, parts)])
    return list(pairwise(sorted({0, *cuts.tolist(), tables.n + 1})))


@compiled(allocates=True)
def lay_out(old: Tables, patients: int) -> tuple[Index, Index]:
    n, count = old.n + patients, 0
    slabs = np.zeros((n + 2, 4), np.int64)
    for n_a in range(n + 1):
        first, stop = n, 0
        for source in range(max(n_a - patients, 0), min(n_a, old.n) + 1):
            if old.slabs[source, FIRST] < old.slabs[source, STOP]:
                first = min(first, old.slabs[source, FIRST])
                stop = max(stop, old.slabs[source, STOP] + n_a - source)
        first = min(first, stop)
        slabs[n_a, FIRST], slabs[n_a, STOP], slabs[n_a, ORIGIN] = first, stop, count - first
        count += stop - first
    rows, size = np.empty((count, 3), np.int64), 0
    for n_a in range(n + 1):
        origin, slabs[n_a, START] = slabs[n_a, ORIGIN], size
        for row in range(origin + slabs[n_a, FIRST], origin + slabs[n_a, STOP]):
            rows[row, FIRST], rows[row, STOP] = n, 0
        for source in range(max(n_a - patients, 0), min(n_a, old.n) + 1):
            for s_a in range(old.slabs[source, FIRST], old.slabs[source, STOP]):
                first, stop, _ = span_of(old, source, s_a)
                for row in range(origin + s_a, origin + s_a + (n_a - source + 1) * (first < stop)):
                    rows[row, FIRST] = min(rows[row, FIRST], first)
                    rows[row, STOP] = max(rows[row, STOP], stop + patients - (n_a - source))
        for row in range(origin + slabs[n_a, FIRST], origin + slabs[n_a, STOP]):
            rows[row, FIRST] = min(rows[row, FIRST], rows[row, STOP])
            rows[row, ORIGIN] = size - rows[row, FIRST]
            size += rows[row, STOP] - rows[row, FIRST]
    slabs[n + 1, START] = size
    return slabs, rows


@compiled()
def _copy_out(tables: Tables, layer: Vector) -> None:
    for n_a in range(tables.n + 1):
        for s_a in range(tables.slabs[n_a, FIRST], tables.slabs[n_a, STOP]):
            first, stop, origin = span_of(tables, n_a, s_a)
            start = slab(tables.n, n_a).start + s_a * (tables.n - n_a + 1)
            for s_b in range(first, stop):
                layer[start + s_b] = tables.weights[origin + s_b]
