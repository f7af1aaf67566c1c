"""The type I error at every common rate θ.

When both arms have the rate θ, the total number of successes S is Binomial(n, θ) under any design,
and the table given S does not depend on θ. So the whole curve follows from the n + 1 numbers
P(reject | S = s).
"""

import functools
import math

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from rarlab.kernels.arrays import Floats, Int16s, Matrix, Vector
from rarlab.kernels.batch import FIELDS, batch_of
from rarlab.kernels.compiling import compiled
from rarlab.kernels.kernel import Call, apply
from rarlab.lattice import vectors
from rarlab.lattice.layers import set_arm_sizes, slab

_RARE = 1e-22  # a table less likely than this, given its total, adds nothing to a type I error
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
def _grid(n: int) -> tuple[Floats, Floats]:
    angles = np.linspace(0, math.pi / 2, 16 * math.isqrt(n) + 17)
    return angles, chances_of_totals(n, np.sin(angles) ** 2)


def exceeds(rejecting: Floats, level: float) -> bool:
    """Tell whether the curve is anywhere above the level. The grid alone often tells."""
    seen = (_grid(len(rejecting) - 1)[1] * rejecting).sum(axis=-1).max()
    return seen > level or (seen > 0.95 * level and peaks(rejecting, level)[1].max() > level)


def peaks(rejecting: Floats, above: float = 0.0) -> tuple[Floats, Floats]:
    """Find the rates at which the curve of `rejecting[s]` has a local maximum, and its values.

    In arcsin √θ the curve is smoothed over a standard deviation of 1/(2√n), so a grid five times
    finer than that misses no peak. Each one that may be `above` is then refined, to about 1e-8.
    """
    n = len(rejecting) - 1

    def curve(angles: Floats) -> Floats:
        return (chances_of_totals(n, np.sin(angles) ** 2) * rejecting).sum(axis=-1)

    angles, chances = _grid(n)
    sizes, step = np.r_[-1, (chances * rejecting).sum(axis=-1), -1], angles[1]
    rising, falling = sizes[1:-1] > sizes[:-2], sizes[1:-1] >= sizes[2:]
    angles = angles[rising & falling & (sizes[1:-1] >= 0.95 * min(above, sizes.max()))]
    for zoom in range(_ZOOMS + 1):
        tried = angles[:, None] + step / 4**zoom * _ZOOM
        angles = tried[np.arange(len(angles)), curve(tried).argmax(axis=1)]
    return np.sin(angles) ** 2, curve(angles)


@compiled(allocates=True)
def list_tables(
    evidence: Call, layer: Vector, ways: Matrix, low: int, high: int, found: Matrix, totals: Int16s
) -> int:
    """Write the evidence, the probability given S, and S of the tables in a range of slabs.

    Those that are too rare, or have no statistic, are left out. It returns how many remain.
    """
    n, count = len(ways) - 1, 0
    batch, out = batch_of(np.zeros((FIELDS, 2, n + 1)), n + 1), np.empty((2, n + 1))
    for n_a in range(low, high):
        n_b, weights = n - n_a, layer[slab(n, n_a)]
        set_arm_sizes(batch, min(n_a, n_b) + 1, n_a, n_b)
        for total in range(n + 1):
            width, first, per_way = 0, count, 1 / ways[n, total]
            for s_a in range(max(0, total - n_b), min(n_a, total) + 1):
                chance = ways[n_a, s_a] * ways[n_b, total - s_a] * per_way
                if chance > _RARE and chance * weights[s_a * n_b + total] > _RARE:
                    found[1, first + width] = chance * weights[s_a * n_b + total]
                    batch.total[0, width], batch.total[1, width] = s_a, total - s_a
                    width += 1
            if width:
                apply(evidence, batch.cells, width, out)
            for lane in range(width):
                found[0, count], found[1, count] = out[0, lane], found[1, first + lane]
                totals[count] = total
                count += not math.isnan(out[0, lane])
    return count
