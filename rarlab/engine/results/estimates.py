"""Means and spreads, with their Monte Carlo errors."""

import numpy as np

from rarlab.engine.findings import Estimate
from rarlab.kernels.arrays import Floats

Z_95 = 1.959964


def error_of_mean(variance: Floats, reps: int | None) -> Floats:
    if reps is None:
        return np.zeros_like(variance)
    return np.sqrt(variance / (reps - 1)) if reps > 1 else np.full_like(variance, np.nan)


def moments_of(values: Floats, chances: Floats) -> Floats:
    """Return the mean, the variance and the fourth central moment, along the last axis."""
    mean = (chances * values).sum(axis=-1)
    squared = (values - mean[..., None]) ** 2
    return np.array([mean, (chances * squared).sum(axis=-1), (chances * squared**2).sum(axis=-1)])


def mean_and_sd(moments: Floats, reps: int | None) -> tuple[Estimate, Estimate]:
    """Return both with their errors in `reps` trials. That of the second is by the delta method."""
    mean, variance, fourth = moments
    of_sd = np.maximum(fourth - variance**2, 0) / np.maximum(4 * variance, 1e-300)
    return Estimate(mean, error_of_mean(variance, reps)), Estimate(
        np.sqrt(variance), error_of_mean(of_sd, reps)
    )
