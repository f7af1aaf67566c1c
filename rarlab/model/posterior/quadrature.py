"""Each arm's chance of being best, ∫ f_j Π F_i over the other arms i, by numerical integration.

One march along the axis integrates each density f to its F, and those products too, by Hermite's
rule on values and two derivatives. Its steps follow the narrowest density that matters there. A
density matters down to e^−depth of its peak. Rates are taken on the logit scale, where their
densities are smooth and log-concave. No constant is needed, because the chances add up to 1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rarlab.kernels.arrays import Floats, Int64s, Matrix, known_shape
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.vectormath import exp, log

_TILE = 32  # lanes that march together
# What is kept for each arm. The density and the integrand each come with two derivatives.
_P, _Q, _PEAK, _SLOPE, _BEND, _CDF, _HAZARD, _CHANCE, _WISH, _DENSITY, _INTEGRAND = *range(10), 12
# What all arms share follows in the same array, so that the compiler can tell the rows apart.
_AT, _STEP, _NEXT, _SOFTPLUS, _RATE, _PRODUCT, _SPAN, _HAZARDS, _TURNS = range(9)
_ARM_ROWS, _SHARED_ROWS = 15, 9


class Accuracy(NamedTuple):
    depth: float
    steepness: float  # how much a density's slope shortens a step, for tiny chances


# Chances are right to 2e-6. Small ones keep four digits, down to an error of 2e-12.
USUAL = Accuracy(27.0, 0.04)


@inlined
def _beta_start(a: float, b: float, depth: float) -> tuple[float, float]:
    """Return a place below all that matters, and the logarithm of the density's peak."""
    below = log(a / b) - math.sqrt(2 * depth * (1 / a + 1 / b)) - depth / a
    return below, a * log(a / (a + b)) + b * log(b / (a + b))


@inlined
def _beta_shape(
    a: float, b: float, at: float, softplus: float, rate: float
) -> tuple[float, float, float, float]:
    """Return the log density, its slope, minus its curvature, and a longest step."""
    bend = (a + b) * rate * (1 - rate)
    return a * at - (a + b) * softplus, a - (a + b) * rate, bend, 0.25 * max(abs(at) - 9, 2.0)


@inlined
def _normal_start(mean: float, sd: float, depth: float) -> tuple[float, float]:
    return mean - math.sqrt(2 * depth) * sd, 0.0


@inlined
def _normal_shape(
    mean: float, sd: float, at: float, softplus: float, rate: float
) -> tuple[float, float, float, float]:
    bend = 1 / (sd * sd)
    return -0.5 * (at - mean) ** 2 * bend, (mean - at) * bend, bend, math.inf


@inlined
def _hermite(own: Floats, row: int, lane: int, h: float, y: float, dy: float, ddy: float) -> float:
    """Return the integral over the last step, and keep these values for the next."""
    level, slope, bend = own[row, lane] + y, own[row + 1, lane] - dy, own[row + 2, lane] + ddy
    own[row, lane], own[row + 1, lane], own[row + 2, lane] = y, dy, ddy
    return h * (level * 0.5 + h * (slope * 0.1 + h * bend * (1 / 120)))


def _integrator(start: Any, shape: Any) -> Callable[..., None]:
    logit = shape is _beta_shape

    @inlined
    def densities(own: Floats, shared: Floats, accuracy: Accuracy, stride: float) -> None:
        for lane in range(_TILE):
            place = shared[_AT, lane], shared[_SOFTPLUS, lane], shared[_RATE, lane]
            height, slope, bend, longest = shape(own[_P, lane], own[_Q, lane], *place)
            room, active = height - own[_PEAK, lane] + accuracy.depth, own[_Q, lane] > 0
            f = exp(room - accuracy.depth) if (room >= 0) & active else 0.0
            step = stride / math.sqrt(bend + accuracy.steepness * slope * slope)
            # Below a density, its tangent tells how far it is safe to jump.
            per_slope = 1 / slope
            step = min(step, longest) + (-room * per_slope if room < 0 else 0.0)
            passed = ((room < 0) & (slope < 0)) | (not active)
            own[_WISH, lane] = math.inf if passed else step
            slope, bend, before = slope if active else 0.0, bend if active else 0.0, own[_CDF, lane]
            own[_SLOPE, lane], own[_BEND, lane] = slope, bend
            derivatives = f * slope, f * (slope * slope - bend)
            added = _hermite(own, _DENSITY, lane, shared[_STEP, lane], f, *derivatives)
            own[_CDF, lane] = before + added if before > 0 else f * abs(per_slope)

    @inlined
    def hazards(own: Floats, shared: Floats) -> None:
        for lane in range(_TILE):
            cdf = own[_CDF, lane]
            own[_HAZARD, lane] = hazard = own[_DENSITY, lane] / max(cdf, 1e-300)
            product = shared[_PRODUCT, lane] * cdf
            shared[_PRODUCT, lane] = product if product > 1e-290 else 0.0
            # Adding 0 keeps the compiler from a conditional store, which is slow.
            shared[_NEXT, lane] = min(shared[_NEXT, lane], own[_WISH, lane]) + 0.0
            shared[_HAZARDS, lane] += hazard
            shared[_TURNS, lane] += hazard * (own[_SLOPE, lane] - hazard)

    @inlined
    def chances(own: Floats, shared: Floats) -> None:
        for lane in range(_TILE):  # in two loops, or the compiler does not vectorize them
            hazard, slope, bend = own[_HAZARD, lane], own[_SLOPE, lane], own[_BEND, lane]
            own[_HAZARD, lane] = shared[_PRODUCT, lane] * hazard
            own[_SLOPE, lane] = slope + shared[_HAZARDS, lane] - hazard
            own[_BEND, lane] = shared[_TURNS, lane] - hazard * (slope - hazard) - bend
        for lane in range(_TILE):
            y, rise, turn = own[_HAZARD, lane], own[_SLOPE, lane], own[_BEND, lane]
            h, derivatives = shared[_SPAN, lane], (y * rise, y * (rise * rise + turn))
            own[_CHANCE, lane] += _hermite(own, _INTEGRAND, lane, h, y, *derivatives)

    @separate(allocates=True)
    def integrate(p: Matrix, q: Matrix, lanes: Int64s, accuracy: Accuracy, out: Matrix) -> None:
        """Fill in the listed lanes of `out`, given posteriors with the parameters p and q."""
        arms, stride = len(p), 0.78 / len(p) ** 0.25
        work = np.empty((arms + 1, _ARM_ROWS, _TILE))
        shared = known_shape(work[arms], (_SHARED_ROWS, _TILE))
        for first in range(0, len(lanes), _TILE):
            work.fill(0.0)
            for lane in range(_TILE):
                given, low = lanes[min(first + lane, len(lanes) - 1)], math.inf
                center, unit = 0.0 if logit else -math.inf, 1.0
                if not logit:
                    for arm in range(arms):
                        if q[arm, given] > 0 and p[arm, given] > center:
                            center, unit = p[arm, given], q[arm, given]
                for arm in range(arms):
                    one, other = (p[arm, given] - center) / unit, q[arm, given] / unit
                    one = one if logit else max(one, -1e6)
                    work[arm, _P, lane], work[arm, _Q, lane] = one, other
                    work[arm, _CDF, lane] = other == 0
                    if other > 0:
                        below, work[arm, _PEAK, lane] = start(one, other, accuracy.depth)
                        low = min(low, below)
                shared[_AT, lane] = low
            marching = 1
            while marching:
                for lane in range(_TILE):
                    shared[_AT, lane] = at = shared[_AT, lane] + shared[_STEP, lane]
                    if logit:
                        odds = exp(-abs(at))
                        shared[_SOFTPLUS, lane] = max(at, 0.0) + log(1 + odds)
                        shared[_RATE, lane] = (1.0 if at > 0 else odds) / (1 + odds)
                    # The products are integrated from where the last density begins.
                    shared[_SPAN, lane] = shared[_STEP, lane] * (shared[_PRODUCT, lane] > 0)
                    shared[_PRODUCT, lane], shared[_NEXT, lane] = 1.0, math.inf
                    shared[_HAZARDS, lane] = shared[_TURNS, lane] = 0.0
                for arm in range(arms):
                    own = known_shape(work[arm], (_ARM_ROWS, _TILE))
                    densities(own, shared, accuracy, stride)
                    hazards(own, shared)
                for arm in range(arms):
                    chances(known_shape(work[arm], (_ARM_ROWS, _TILE)), shared)
                marching = 0
                for lane in range(_TILE):
                    going = shared[_NEXT, lane] < math.inf
                    shared[_STEP, lane] = shared[_NEXT, lane] if going else 0.0
                    marching += going
            for lane in range(min(_TILE, len(lanes) - first)):
                total = 0.0
                for arm in range(arms):
                    total += work[arm, _CHANCE, lane]
                for arm in range(arms):
                    out[arm, lanes[first + lane]] = max(work[arm, _CHANCE, lane], 0.0) / total

    return integrate


integrate_rates = _integrator(_beta_start, _beta_shape)
integrate_means = _integrator(_normal_start, _normal_shape)
