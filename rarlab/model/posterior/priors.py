"""Beta priors on the rates of binary responses."""

from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import ARMS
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
