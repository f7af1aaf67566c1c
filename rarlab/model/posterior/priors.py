"""Beta priors on the rates of binary responses."""

from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.responses.contract import Response
from rarlab.model.responses.scenario import ARMS
from rarlab.support import checks
from rarlab.support.words import listed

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


def model_in_words(response: Response, prior: Prior, known_sd: float | None = None) -> str:
    """Name the model that posteriors come from, with those of its settings that apply."""
    assert response.posteriors
    model = response.posteriors.description
    if response.has_free_sd:
        value = f"{known_sd:.12g}" if known_sd else "its pooled estimate"
        return f"{model}, which was taken as known, at {value}"
    if not response.posteriors.is_beta:
        return model
    pairs = np.reshape(np.array(prior, float), (-1, 2))
    each = listed(f"Beta({a:.12g}, {b:.12g})" for a, b in pairs)
    return f"{model} of good outcomes, {each}{' in turn' if len(pairs) > 1 else ''}"
