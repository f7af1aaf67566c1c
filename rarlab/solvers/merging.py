"""One Markov policy that does what a mixture of policies does.

Drawing policy k with probability w_k gives the same path weights as the single policy

    π(x) = Σ w_k g_k(x) π_k(x) / Σ w_k g_k(x),

which needs storing only at the tables where the policies disagree.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.lattice.layers import layer_start
from rarlab.kernels.arrays import Floats
from rarlab.solvers.policy import MIXED, STEPS
from rarlab.solvers.problem import Problem

_PIECE = 2**18  # tables compared at once, in the cache


def merged(
    problem: Problem, parts: Sequence[tuple[float, Floats]]
) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
    """Return the choices and mixed choices for (weight, prices) pairs."""
    recursion = problem.setting.recursion
    problem.maximize(parts[0][1], whole=True)
    if len(parts) == 1:
        return recursion.choices, np.empty(0, np.int32)
    # The policies are much alike, so each is kept as its differences from the first.
    choices = recursion.choices.copy()
    changes = [(np.empty(0, np.int32), np.empty(0, np.int8))]
    for _, prices in parts[1:]:
        problem.maximize(prices, whole=True)
        changed = _differences(choices, recursion.choices)
        changes.append((changed, recursion.choices[changed]))

    places = np.unique(np.concatenate([changed for changed, _ in changes]))
    ends = places.searchsorted([layer_start(t) for t in range(recursion.n + 2)])
    arriving, leaning = np.zeros((2, len(places)))
    for (weight, _), (changed, values) in zip(parts[::-1], changes[::-1], strict=True):
        recursion.choices[places] = choices[places]
        recursion.choices[changed] = values
        for t, layer in enumerate(recursion.path_weights()):
            span = slice(ends[t], ends[t + 1])
            mass = weight * layer[places[span] - layer_start(t)]
            arriving[span] += mass
            leaning[span] += mass * recursion.choices[places[span]]

    # At a table that no policy reaches, the first one decides.
    between = np.divide(leaning, arriving, 1.0 * choices[places], where=arriving > 0)
    steps = np.rint(between * STEPS).astype(np.int32)
    plain = steps % STEPS == 0
    choices[places] = np.where(plain, steps // STEPS, MIXED)
    return choices, steps[~plain]


def _differences(one: NDArray[np.int8], other: NDArray[np.int8]) -> NDArray[np.int32]:
    starts = range(0, len(one), _PIECE)
    found = (at + np.flatnonzero(one[at : at + _PIECE] != other[at : at + _PIECE]) for at in starts)
    return np.concatenate([each.astype(np.int32) for each in found])
