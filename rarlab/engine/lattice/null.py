"""The type I error at every common rate θ.

When both arms have the rate θ, the total number of successes S is Binomial(n, θ) under any design,
and the table given S does not depend on θ. So the whole curve follows from the n + 1 numbers
P(reject | S = s).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.tables import FIRST, START, STOP, Tables, span_of, split_tables
from rarlab.kernels.arrays import Floats, Int16s, Matrix, Vector
from rarlab.kernels.compiling import compiled
from rarlab.support.threads import run_in_order, thread_count

Range = tuple[float, float]
EVERY_RATE = 0.0, 1.0

_RARE = 1e-22  # a table less likely than this, given its total, adds nothing to a type I error
_PART = 2_000_000  # tables
_ZOOMS, _ZOOM = 4, np.linspace(-1, 1, 9)


def given_total(n: int) -> Floats:
    """Return the vector that turns a table's weight into its probability given S."""
    ways = vectors.coefficients(n)
    return vectors.products((ways, ways)) / ways[n][vectors.total_successes(n)]


def chances_of_totals(n: int, rates: Floats) -> Floats:
    """Return P(S = s), with s along a new last axis."""
    s, rates = np.arange(n + 1.0), np.asarray(rates)[..., None]
    ways = gammaln(n + 1) - gammaln(s + 1) - gammaln(n - s + 1)
    return np.exp(ways + xlogy(s, rates) + xlog1py(n - s, -rates))


@functools.lru_cache(maxsize=4)
def _grid(n: int, rates: Range) -> tuple[Floats, Floats]:
    low, high = (math.asin(math.sqrt(rate)) for rate in rates)
    angles = np.linspace(low, high, 16 * math.isqrt(n) + 17)
    return angles, chances_of_totals(n, np.sin(angles) ** 2)


def exceeds(rejecting: Floats, level: float, rates: Range = EVERY_RATE) -> bool:
    """Tell whether the curve is anywhere above the level. The grid alone often tells."""
    seen = (_grid(len(rejecting) - 1, rates)[1] * rejecting).sum(axis=-1).max()
    return seen > level or (seen > 0.95 * level and peaks(rejecting, level, rates)[1].max() > level)


def peaks(
    rejecting: Floats, above: float = 0.0, rates: Range = EVERY_RATE
) -> tuple[Floats, Floats]:
    """Find the rates at which the curve of `rejecting[s]` has a local maximum, and its values.

    In arcsin √θ the curve is smoothed over a standard deviation of 1/(2√n), so a grid five times
    finer than that misses no peak. Each one that may be `above` is then refined, to about 1e-8.
    """
    n = len(rejecting) - 1

    def curve(angles: Floats) -> Floats:
        return (chances_of_totals(n, np.sin(angles) ** 2) * rejecting).sum(axis=-1)

    grid, chances = _grid(n, rates)
    sizes, step = np.r_[-1, (chances * rejecting).sum(axis=-1), -1], grid[1] - grid[0]
    rising, falling = sizes[1:-1] > sizes[:-2], sizes[1:-1] >= sizes[2:]
    angles = grid[rising & falling & (sizes[1:-1] >= 0.95 * min(above, sizes.max()))]
    for zoom in range(_ZOOMS + 1):
        tried = (angles[:, None] + step / 4**zoom * _ZOOM).clip(grid[0], grid[-1])
        angles = tried[np.arange(len(angles)), curve(tried).argmax(axis=1)]
    return (np.sin(angles) ** 2).clip(*rates), curve(angles)


def at_more_patients(rejecting: Floats, n: int) -> Floats:
    """Turn P(reject | S) among the first patients into that given the total of all n."""
    for t in range(len(rejecting), n + 1):
        share = np.arange(t + 1) / t  # the chance that the last patient is one of the successes
        rejecting = np.r_[rejecting, 0] * (1 - share) + np.r_[0, rejecting] * share
    return rejecting


class Listing(NamedTuple):
    """Tables in no order. Those that are too rare, or have no value, are left out."""

    values: Floats
    chances: Floats  # given the total successes
    totals: Int16s


def listing_of(tables: Tables, values: Floats, waiting: Callable[[], None]) -> list[Listing]:
    """List the tables with their values, in parts."""
    ways, starts = vectors.coefficients(tables.n), tables.slabs[:, START]

    def part(low: int, high: int) -> Listing:
        size = starts[high] - starts[low]
        found, totals = np.empty((2, size)), np.empty(size, np.int16)
        count = _list_tables.unchecked(tables, values, ways, low, high, found, totals)
        return Listing(found[0, :count].copy(), found[1, :count].copy(), totals[:count].copy())

    parts = max(len(values) // _PART, thread_count() if len(values) > 50_000 else 1)
    tasks = (functools.partial(part, *slabs) for slabs in split_tables(tables, parts))
    return list(run_in_order(tasks, waiting))


@compiled()
def _list_tables(
    tables: Tables, values: Vector, ways: Matrix, low: int, high: int, found: Matrix, totals: Int16s
) -> int:
    n, count = tables.n, 0
    for n_a in range(low, high):
        for s_a in range(tables.slabs[n_a, FIRST], tables.slabs[n_a, STOP]):
            first, stop, origin = span_of(tables, n_a, s_a)
            for s_b in range(first, stop):
                chance = ways[n_a, s_a] * ways[n - n_a, s_b] / ways[n, s_a + s_b]
                chance *= tables.weights[origin + s_b]
                found[0, count], found[1, count] = values[origin + s_b], chance
                totals[count] = s_a + s_b
                count += (chance > _RARE) & (not math.isnan(values[origin + s_b]))
    return count
