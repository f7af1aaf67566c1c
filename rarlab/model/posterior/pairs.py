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


@separate(allocates=True)
def compare_in_rows(
    a: Vector, b: Vector, c: Vector, d: Vector, above: Vector, below: Vector
) -> None:
    """Do `compare_whole` where c + d is fixed, and neighboring lanes share a and b.

    The chance is then P(Y ≥ c) for one beta-binomial Y on c + d − 1 trials, whose terms follow from
    one another. So a run of lanes shares one sum from each side.
    """
    trials = int(c[0] + d[0]) - 1
    work, first = np.empty((3, trials + 2)), 0
    terms, tails, inverse = work[0], work[1], work[2]
    for j in range(trials + 1):
        inverse[j] = 1 / (j + 1)
    while first < len(a):
        stop, least, most, p, q = first + 1, c[first], c[first], a[first], b[first]
        while stop < len(a) and a[stop] == p:
            stop, least, most = stop + 1, min(least, c[stop]), max(most, c[stop])
        for j in range(trials):
            tails[j] = (p + j) * (trials - j) * inverse[j] / (q + trials - j - 1)
        low = high = min(int((trials + 1) * p / (p + q)), trials)
        terms[low] = term = 1.0
        enough = 1e-17  # a tail keeps its digits once its terms are so far below its first
        while high < trials and term > (enough if high > most else 1e-150):
            enough = 1e-17 * term if high <= most else enough
            term *= tails[high]
            terms[high + 1], high = term, high + 1
        term, enough = 1.0, 1e-17
        for j in range(low):
            tails[j] = 1 / tails[j]
        while low > 0 and term > (enough if low < least - 1 else 1e-150):
            enough = 1e-17 * term if low >= least - 1 else enough
            term *= tails[low - 1]
            terms[low - 1], low = term, low - 1
        tails[high + 1], before = 0.0, 0.0
        for j in range(high, low - 1, -1):
            tails[j] = tails[j + 1] + terms[j]
        for j in range(low, high + 2):
            before, terms[j] = before + terms[j], before
        for lane in range(first, stop):
            at = min(max(int(c[lane]), low), high + 1)
            above[lane], below[lane] = tails[at], terms[at]
        first = stop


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
