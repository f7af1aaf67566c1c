"""The chance that one mean leads another by a margin, or that several lie within one.

Both are integrals of some shifted densities and their distribution functions. The axis is cut into
panels, none wider than a few standard deviations of any density that lives there. On each, 16
Gauss–Legendre nodes integrate every density, up to each node and over the whole panel. A panel
ends where a Beta density begins abruptly, and panels shrink toward an end at which it is not
smooth. No constant is needed, because each density's own total is found on the way. The chances
are right to 1e-6.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from rarlab.kernels.arrays import Cube, Floats, known_shape
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.vectormath import exp, log, normal_cdf
from rarlab.model.responses.scenario import ARMS

_COUNT, _MOST = 16, 2 * len(ARMS)  # nodes in a panel, and densities
_ROOTS, _WEIGHTS = legendre.leggauss(_COUNT)
_NODES, _WEIGHTS = (1 + _ROOTS) / 2, _WEIGHTS / 2
# At [j, i], the weight of node j in the integral up to node i.
_PARTIAL = legendre.legval(
    _ROOTS, legendre.legint(np.linalg.inv(legendre.legvander(_ROOTS, _COUNT - 1)), lbnd=-1) / 2
)
_DEPTH, _PANEL = 17.0, 5.0  # e^−depth of a density is left out; standard deviations in a panel
_ABRUPT, _ROUGH, _ATOM = 20.0, 6.0, 1e-12  # parameters below the first two need care at their end
_DENSITY, _CDF, _FACTS = range(3)  # the parts of the workspace
_P, _Q, _SHIFT, _LOW, _HIGH, _WIDTH, _SCALE, _TOTAL = range(8)
WORKSPACE = 3, _MOST, _COUNT


@inlined
def lead_above(
    first: tuple[float, float], second: tuple[float, float], margin: float, normal: bool, work: Cube
) -> float:
    """Return the chance that the first of two posteriors' means is above the other by a margin."""
    if normal:
        return normal_cdf((first[0] - second[0] - margin) / math.hypot(first[1], second[1]))
    place(work, 0, first[0], first[1], 0.0)
    place(work, 1, second[0], second[1], margin)
    return integral(work, 2, False, False)


@inlined
def place(work: Cube, at: int, p: float, q: float, shift: float) -> None:
    """Put a posterior, moved up by the shift, among those of the next `integral`."""
    work[_FACTS, at, _P], work[_FACTS, at, _Q], work[_FACTS, at, _SHIFT] = p, q, shift


@separate()
def integral(work: Cube, count: int, normal: bool, window: bool) -> float:
    """Return the chance that the first of two densities is the higher.

    For a `window`, the second half of the densities are the first half moved down by a margin, and
    it is the chance that the first half lie within that margin of one another.
    """
    work = known_shape(work, WORKSPACE)
    facts, arms = work[_FACTS], count // 2 if window else count
    at, end, total = math.inf, -math.inf, 0.0
    for k in range(count):
        _describe(facts[k], normal)
        at, end = min(at, facts[k, _LOW]), max(end, facts[k, _HIGH])
    while at < end:
        stop = end
        for k in range(count):
            stop = min(stop, _furthest(facts[k], at, normal))
        stop = max(stop, at + 4e-16 * abs(at))
        for k in range(count):
            _integrate(work, k, at, stop, normal)
        for j in range(arms if window else 1):
            for i in range(arms):
                for node in range(_COUNT if i != j else 0):
                    inside = work[_CDF, i + count - arms, node] - window * work[_CDF, i, node]
                    work[_DENSITY, j, node] *= inside
            for node in range(_COUNT):
                total += (stop - at) * _WEIGHTS[node] * work[_DENSITY, j, node]
        at = stop
    for k in range(arms):
        total /= facts[k, _TOTAL]
    return min(max(total, 0.0), 1.0)


@inlined
def _describe(own: Floats, normal: bool) -> None:
    a, b, shift = own[_P], own[_Q], own[_SHIFT]
    mean = a if normal else a / (a + b)
    sd = b if normal else math.sqrt(max(a, 1) * max(b, 1) / (a + b + 1)) / max(a + b, 2)
    low, high = mean - math.sqrt(2 * _DEPTH) * sd, mean + math.sqrt(2 * _DEPTH) * sd
    if not normal:
        low = 0.0 if a < _ABRUPT else max(low - _DEPTH * mean / (a + b), 0.0)
        high = 1.0 if b < _ABRUPT else min(high + _DEPTH * (1 - mean) / (a + b), 1.0)
        own[_SCALE] = (a - 1) * log(mean) + (b - 1) * log(1 - mean)
    own[_LOW], own[_HIGH], own[_WIDTH], own[_TOTAL] = low + shift, high + shift, _PANEL * sd, 0.0


@inlined
def _is_rough(parameter: float) -> bool:
    return parameter < _ROUGH and parameter != math.floor(parameter)


@inlined
def _furthest(own: Floats, at: float, normal: bool) -> float:
    """Return how far one density lets a panel reach."""
    low, high, a, b = own[_LOW], own[_HIGH], own[_P], own[_Q]
    if at >= high:
        return math.inf
    stop = max(at, low) + own[_WIDTH]
    if not normal and a < _ABRUPT and at < low:
        return low
    if not normal and _is_rough(a):
        stop = min(stop, low + (5 * (at - low) if at - low > _ATOM / 2 else _ATOM))
    if not normal and b < _ABRUPT:
        graded = _is_rough(b) and high - at > 2 * _ATOM
        stop = min(stop, high - max((high - at) / 5, _ATOM) if graded else high)
    return stop


@inlined
def _integrate(work: Cube, k: int, at: float, stop: float, normal: bool) -> None:
    own, step = work[_FACTS, k], stop - at
    a, b, scale, before = own[_P], own[_Q], own[_SCALE], own[_TOTAL]
    below, above = at - own[_SHIFT], (1 + own[_SHIFT]) - at
    for node in range(_COUNT):
        work[_DENSITY, k, node], work[_CDF, k, node] = 0.0, before
    if stop <= own[_LOW] or at >= own[_HIGH]:
        return
    if normal:
        for node in range(_COUNT):
            work[_DENSITY, k, node] = exp(-0.5 * ((below + step * _NODES[node] - a) / b) ** 2)
    elif _is_rough(a) and below + step < 2 * _ATOM:  # all that is so near an end is spread evenly
        work[_DENSITY, k].fill(((below + step) ** a - below**a) / a * exp(-scale) / step)
    elif _is_rough(b) and above <= 2 * _ATOM:
        rest = max((1 + own[_SHIFT]) - stop, 0.0)
        work[_DENSITY, k].fill((above**b - rest**b) / b * exp(-scale) / step)
    else:
        for node in range(_COUNT):
            x, rest = below + step * _NODES[node], above - step * _NODES[node]
            height = (a - 1) * log(max(x, 1e-300)) + (b - 1) * log(max(rest, 1e-300))
            work[_DENSITY, k, node] = exp(max(height - scale, -60.0))
    for j in range(_COUNT):
        mass = step * work[_DENSITY, k, j]
        before += mass * _WEIGHTS[j]
        for node in range(_COUNT):
            work[_CDF, k, node] += mass * _PARTIAL[j, node]
    own[_TOTAL] = before
