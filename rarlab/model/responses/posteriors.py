"""How a kind of response gives each arm's posterior to `Thompson` and `Posterior`."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from rarlab.kernels.arrays import Cube, Vector
from rarlab.kernels.batch import Arm, Batch, arm_at, is_active
from rarlab.kernels.compiling import separate


class Posteriors(NamedTuple):
    """A compiled function `fill(batch, prior, known_variance, out)`, and what it writes.

    `out` is at [parameter, arm, lane]. The parameters are a Beta's a and b, or a normal mean and
    standard deviation. The second is 0 for a dropped arm. A third holds, at arm 0, whether the
    lane's posteriors are defined.
    """

    fill: Callable[[Batch, Vector, float, Cube], None]
    is_beta: bool
    description: str  # of the model, for a protocol


@functools.cache
def normal_approximation(estimate: Callable[[Arm], tuple[float, float]], of: str) -> Posteriors:
    """Make posteriors from an inlined function that gives an arm's estimate and its variance."""

    def fill(batch: Batch, prior: Vector, known_variance: float, out: Cube) -> None:
        for lane in range(batch.width):
            defined = True
            for arm in range(batch.arms):
                mean, variance = estimate(arm_at(batch, arm, lane))
                out[0, arm, lane], out[1, arm, lane] = mean, math.sqrt(variance)
                defined &= 0 < variance < math.inf
            out[2, 0, lane] = defined
            for arm in range(batch.arms):
                out[0, arm, lane] = out[0, arm, lane] if defined else 0.0
                sd = out[1, arm, lane] if defined else 1.0
                out[1, arm, lane] = sd * is_active(batch, arm, lane)

    fill.__name__ = f"approximate_{estimate.__name__}"
    return Posteriors(separate()(fill), False, f"a normal approximation to the posterior of {of}")
