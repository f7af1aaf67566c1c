"""Moments of the error in one arm's estimated rate, under a truncated Beta prior."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import betainc

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.vectors import Beta
from rarlab.kernels.arrays import Floats


def error_moments(n: int, prior: Beta, cuts: Sequence[float]) -> list[tuple[Floats, ...]]:
    """Return the arm matrices of E[P(s | θ) (estimate − θ)^k], k = 0, 1, 2, for each interval."""
    patients, successes = vectors.counts(n)
    # An arm with none or all of the patients means that one is empty: see `estimated_mean`.
    added = (patients == 0) | (patients == n)
    estimate = (successes + added) / (patients + 2 * added)
    alpha, total = prior[0] + successes, sum(prior) + patients
    whole = vectors.beta_binomial(n, prior)
    raw = whole, whole * alpha / total, whole * alpha * (alpha + 1) / (total * (total + 1))

    won, lost = successes.astype(int), np.maximum(patients - successes, 0).astype(int)
    moments: list[tuple[Floats, ...]] = []
    for (low, high), mass in zip(pairwise(cuts), _masses(n + 2, prior, cuts), strict=True):
        if not mass[0, 0] > 1e-100:
            raise ValueError(f"the prior {prior} gives no weight to rates from {low:g} to {high:g}")
        one, rate, square = (raw[k] * mass[won + k, lost] / mass[0, 0] for k in range(3))
        error = estimate * one - rate
        moments.append((one, error, estimate * (error - rate) + square))
    return moments


def _masses(most: int, prior: Beta, cuts: Sequence[float]) -> Floats:
    """Return the posterior probability of each interval, at [interval, successes, failures]."""
    won, lost = np.nonzero(np.add.outer(np.arange(most + 1), np.arange(most + 1)) <= most)
    alpha, beta, at = prior[0] + won, prior[1] + lost, np.array(cuts)[:, None]
    # Each cut's smaller tail, since a difference of numbers near 1 has no digits left.
    upper = at > alpha / (alpha + beta)
    tail = betainc(np.where(upper, beta, alpha), np.where(upper, alpha, beta), abs(upper - at))
    masses = np.zeros((len(cuts) - 1, most + 1, most + 1))
    masses[:, won, lost] = np.diff(np.where(upper, -tail, tail), axis=0) + np.diff(upper, axis=0)
    return masses
