"""The chance that one arm's mean is above another's, to full precision.

Each function takes the two posteriors' parameters by lane. It fills `above` and `below` with
numbers in proportion to that chance and to its complement, so each keeps its digits.
"""

import math

import numpy as np

from rarlab.kernels.arrays import Vector
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.vectormath import normal_cdf

_HUGE = 1e140  # a sum stops here, where the other one no longer matters


@inlined
def compare_whole(a: Vector, b: Vector, c: Vector, d: Vector, above: Vector, below: Vector) -> None:
    """Compare Beta(a, b) with Beta(c, d), whose parameters are whole numbers.

    The chance is P(Y < a), where the hypergeometric Y counts the first arm's balls among a + c − 1
    drawn from a + b − 1 and c + d − 1. Both tails are summed outward from Y = a − 1.
    """
    for lane in range(len(a)):
        above[lane], below[lane] = 1.0, 0.0
    _add_terms(b, c, a, d, 0.0, above)
    _add_terms(a, d, b, c, 1.0, below)


@separate(allocates=True)
def _add_terms(
    rising: Vector, also: Vector, falling: Vector, too: Vector, shift: float, total: Vector
) -> None:
    """Add a series whose kth ratio is (falling − k)(too − k) / (rising + k)(also + k)."""
    k, unfinished, term = -shift, 1, np.ones(len(rising))
    while unfinished:
        k, unfinished = k + 1, 0
        for lane in range(len(term)):
            upper = max(falling[lane] - k, 0.0) * max(too[lane] - k, 0.0)
            after = min(term[lane] * upper / ((rising[lane] + k) * (also[lane] + k)), _HUGE)
            after = after if (after > 1e-17 * total[lane]) & (total[lane] < _HUGE) else 0.0
            term[lane], total[lane] = after, total[lane] + after
            unfinished += after > 0


@inlined
def compare_any(a: Vector, b: Vector, c: Vector, d: Vector, above: Vector, below: Vector) -> None:
    """Compare Beta(a, b) with Beta(c, d), for any parameters. It takes about twice as long.

    With h = B(a + c, b + d) / B(a, b) B(c, d), adding 1 to a raises the chance by h / a, and adding
    1 to d by h / d (Cook, 2005). Doing both without end takes it to 1, so those steps add up to the
    complement.
    """
    _add_steps(b, a, d, c, above)
    _add_steps(a, b, c, d, below)


@separate(allocates=True)
def _add_steps(a: Vector, b: Vector, c: Vector, d: Vector, total: Vector) -> None:
    k, unfinished, h = 0.0, 1, np.ones(len(a))
    for lane in range(len(a)):
        total[lane] = 0.0
    while unfinished:
        unfinished = 0
        for lane in range(len(h)):
            p, q, r, s = a[lane] + k, b[lane], c[lane], d[lane] + k
            first = h[lane] / p
            second = first * (p + r) * (p + q) / ((p + q + r + s) * s)
            after = second * (q + s) * (r + s) / (p + q + r + s + 1)
            total[lane] += first + second
            going = (first + second > 1e-17 * total[lane]) & (total[lane] < _HUGE)
            h[lane] = after if going else 0.0
            unfinished += going
        k += 1


@inlined
def compare_normal(
    mean: Vector, sd: Vector, other: Vector, other_sd: Vector, above: Vector, below: Vector
) -> None:
    for lane in range(len(mean)):
        z = (mean[lane] - other[lane]) / math.sqrt(sd[lane] ** 2 + other_sd[lane] ** 2)
        above[lane], below[lane] = normal_cdf(z), normal_cdf(-z)
