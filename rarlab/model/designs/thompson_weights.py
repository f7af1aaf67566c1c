"""Thompson sampling with information weights, suspension, or a control whose share has a rule.

It goes through one trial at a time, and so is slower than the plain kernels.
"""

import functools
import math

import numpy as np

from rarlab.kernels.arrays import Cube, Int8s, Int64s, Matrix, Vector
from rarlab.kernels.batch import TIE, Batch, control_of, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.kernels.vectormath import exp, log
from rarlab.model.posterior.best import Model

RULES = "sqrt", "match"
_INFORMATION, _SQRT, _MATCH = range(3)  # the places of the flags in `choices`


@functools.cache
def any_weights(model: Model, many_arms: bool) -> Kernel:
    posteriors, best, refine = model.posteriors, model.best, model.refine
    is_normal = model.is_normal

    def allocate(
        batch: Batch,
        out: Matrix,
        power: float,
        n: float,
        floor: float,
        control_share: float,
        known_variance: float,
        suspend: float,
        prior: Vector,
        choices: Int8s,
    ) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, known_variance, found)
        best(batch, found[0], found[1], out)
        power += batch.allocated[:, 0].sum() / (2 * n)
        apart = control_share > 0 or choices[_SQRT] != 0 or choices[_MATCH] != 0
        if many_arms:
            lanes = np.empty(batch.width, np.int64)
            rough = lanes[: _too_rough(batch, out, apart, power, lanes)]
            refine(found[0], found[1], rough, min(18 / max(power, 0.01) + 300 * apart, 600.0), out)
        if choices[_INFORMATION]:
            _weigh_by_information(batch, found, is_normal, out)
        _share_out(batch, out, power, (floor, control_share, suspend), choices)

    return allocating_kernel(allocate, f"any_weights_{model.name}")


@separate()
def _too_rough(batch: Batch, chances: Matrix, apart: bool, power: float, lanes: Int64s) -> int:
    """List the lanes in which the error of a tiny chance would show in the probabilities."""
    count = 0
    for lane in range(batch.width):
        control, least, most = control_of(batch, lane) if apart else -1, 1.0, 1e-300
        for arm in range(batch.arms):
            if is_active(batch, arm, lane) and arm != control:
                least, most = min(least, chances[arm, lane]), max(most, chances[arm, lane])
        lanes[count] = lane
        count += power > 0 and least < 1e-8 and power * log(2e-12 / most) > math.log(2e-6)
    return count


@separate()
def _weigh_by_information(batch: Batch, posteriors: Cube, is_normal: bool, out: Matrix) -> None:
    for arm in range(batch.arms):
        for lane in range(batch.width):
            p, q = posteriors[0, arm, lane], posteriors[1, arm, lane]
            variance = q * q if is_normal else p * q / ((p + q) ** 2 * (p + q + 1))
            out[arm, lane] *= variance / (batch.allocated[arm, lane] + 1)


@separate()
def _share_out(
    batch: Batch, out: Matrix, power: float, limits: tuple[float, float, float], choices: Int8s
) -> None:
    floor, control_share, suspend = limits
    has_rule = control_share > 0 or choices[_SQRT] != 0 or choices[_MATCH] != 0
    for lane in range(batch.width):
        control = control_of(batch, lane)
        control = control if has_rule and is_active(batch, control, lane) else -1
        top, others = 1e-300, 0
        for arm in range(batch.arms):
            if is_active(batch, arm, lane) and arm != control:
                top, others = max(top, out[arm, lane]), others + 1
        for arm in range(batch.arms):  # the leader's weight is 1
            weight = exp(power * log(max(max(out[arm, lane], 1e-300) / top, 1e-300)))
            out[arm, lane] = weight if is_active(batch, arm, lane) else 0.0
        share = 0.0
        if control >= 0:
            share = 1 / (1 + math.sqrt(others)) if choices[_SQRT] else control_share
            out[control, lane] = 0.0 if share else 1.0
        scale = _scale(batch, out, lane, 1 - share, floor)
        if suspend:
            for arm in range(batch.arms):
                if out[arm, lane] * scale < suspend - TIE and out[arm, lane] < 1 - TIE:
                    out[arm, lane] = 0.0
            scale = _scale(batch, out, lane, 1 - share, 0.0)
        for arm in range(batch.arms):
            out[arm, lane] = max(out[arm, lane] * scale, floor if out[arm, lane] > 0 else 0.0)
        if share:
            out[control, lane] = share


@inlined
def _scale(batch: Batch, weights: Matrix, lane: int, total: float, floor: float) -> float:
    """Return the factor at which the weights, with those above 0 held to a floor, have a total."""
    scale = math.inf
    for _ in range(batch.arms if floor else 1):  # each round floors more arms
        left, free = total, 0.0
        for arm in range(batch.arms):
            floored = weights[arm, lane] > 0 and weights[arm, lane] * scale < floor
            left, free = left - floor * floored, free + weights[arm, lane] * (not floored)
        scale = left / free if free > 0 else 0.0
    return scale
