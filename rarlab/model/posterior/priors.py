"""Beta priors, and the posteriors that follow from a batch.

Posteriors are at [parameter, arm, lane]. The second parameter is 0 for a dropped arm. A third
holds, at arm 0, whether the lane's posteriors are defined.
"""

import math
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Cube, Floats, Vector
from rarlab.kernels.batch import Batch, is_active
from rarlab.kernels.compiling import separate
from rarlab.model.scenarios import ARMS
from rarlab.support import checks

Prior = tuple[float, float] | tuple[tuple[float, float], ...]
UNIFORM = (1, 1)


def checked_prior(prior: Any) -> Any:
    """Return one pair (a, b) for all arms, or a tuple of one pair for each."""
    shape = np.shape(np.array(prior, object))
    if shape != (2,) and not (len(shape) == 2 and 2 <= shape[0] <= len(ARMS) and shape[1] == 2):
        raise ValueError(f"prior must be a Beta's (a, b), or one such pair per arm, not {prior!r}")
    if len(shape) == 2:
        return tuple(map(checked_prior, prior))
    return tuple(checks.number("each number in prior", each, 0.001, 1e6) for each in prior)


def arms_of(prior: Prior) -> int | None:
    """Count the arms that a prior is for, unless it serves any number."""
    return len(prior) if np.ndim(prior) == 2 else None


def by_arm(prior: Prior, arms: int) -> Floats:
    """Return a and b of the first arm, then of the second, and so on."""
    return np.resize(np.array(prior, float), 2 * arms)


@separate()
def of_rates(batch: Batch, prior: Vector, known_variance: float, out: Cube) -> None:
    a, b = out[0], out[1]
    for arm in range(batch.arms):
        prior_a, prior_b = prior[2 * arm], prior[2 * arm + 1]
        for lane in range(batch.width):
            a[arm, lane] = batch.total[arm, lane] + prior_a
        for lane in range(batch.width):
            failures = batch.observed[arm, lane] - batch.total[arm, lane]
            b[arm, lane] = (failures + prior_b) * is_active(batch, arm, lane)
    out[2].fill(1.0)


@separate()
def of_means(batch: Batch, prior: Vector, known_variance: float, out: Cube) -> None:
    """Give means and standard deviations under flat priors.

    Until each arm has a response and the variance can be estimated, all arms are given alike.
    """
    means, sds, defined = out[0], out[1], out[2, 0]
    for lane in range(batch.width):
        squares, freedom, fewest = 0.0, 0.0, math.inf
        for arm in range(batch.arms):
            squares += batch.squares[arm, lane]
            freedom += batch.observed[arm, lane] - 1
            fewest = min(fewest, batch.observed[arm, lane])
        variance = known_variance or squares / max(freedom, 0.0)
        defined[lane] = known = fewest > 0 and 0 < variance < math.inf
        for arm in range(batch.arms):
            means[arm, lane] = batch.total[arm, lane] / batch.observed[arm, lane] if known else 0.0
            sd = math.sqrt(variance / batch.observed[arm, lane]) if known else 1.0
            sds[arm, lane] = sd * is_active(batch, arm, lane)
