"""The type I error at every common rate θ.

When both arms have the rate θ, the total number of successes S is Binomial(n, θ) under any design,
and the table given S does not depend on θ. So the whole curve follows from the n + 1 numbers
P(reject | S = s).
"""

import math

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from rarlab._kernels import Floats
from rarlab.lattice import vectors

_ZOOMS, _ZOOM = 4, np.linspace(-1, 1, 9)


def given_total(n: int) -> Floats:
    """The vector that turns a table's reach into its probability given S."""
    ways = vectors.coefficients(n)
    return vectors.products((ways, ways)) / ways[n][vectors.total_successes(n)]


def chances_of_totals(n: int, rates: Floats) -> Floats:
    """P(S = s), with s along a new last axis."""
    s, rates = np.arange(n + 1.0), np.asarray(rates)[..., None]
    ways = gammaln(n + 1) - gammaln(s + 1) - gammaln(n - s + 1)
    return np.exp(ways + xlogy(s, rates) + xlog1py(n - s, -rates))


def peaks(rejecting: Floats, above: float = 0.0) -> tuple[Floats, Floats]:
    """The rates at which the curve of `rejecting[s]` has a local maximum, and its values there.

    In arcsin √θ the curve is smoothed over a standard deviation of 1/(2√n), so a grid five times
    finer than that misses no peak. Each one that may be `above` is then refined, to about 1e-8.
    """
    n = len(rejecting) - 1

    def curve(angles: Floats) -> Floats:
        return (chances_of_totals(n, np.sin(angles) ** 2) * rejecting).sum(axis=-1)

    angles, step = np.linspace(0, math.pi / 2, 16 * math.isqrt(n) + 17, retstep=True)
    sizes = np.r_[-1, curve(angles), -1]
    rising, falling = sizes[1:-1] > sizes[:-2], sizes[1:-1] >= sizes[2:]
    angles = angles[rising & falling & (sizes[1:-1] >= 0.95 * min(above, sizes.max()))]
    for zoom in range(_ZOOMS + 1):
        tried = angles[:, None] + step / 4**zoom * _ZOOM
        angles = tried[np.arange(len(angles)), curve(tried).argmax(axis=1)]
    return np.sin(angles) ** 2, curve(angles)
