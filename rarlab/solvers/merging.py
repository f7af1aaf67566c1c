"""One Markov policy that does what a mixture of policies does.

Drawing policy k with probability w_k gives the same path weights as the single policy

    π(x) = Σ w_k g_k(x) π_k(x) / Σ w_k g_k(x),

which needs storing only at the tables where the policies disagree.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rarlab._kernels import Floats
from rarlab.lattice.layers import layer_start
from rarlab.solvers.policy import MIXED, STEPS
from rarlab.solvers.problem import Problem


def merged(
    problem: Problem, parts: Sequence[tuple[float, Floats]]
) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
    """The choices and mixed choices for (weight, prices) pairs.

    Each policy is solved for twice, which is quicker than packing it and needs no room.
    """
    recursion = problem.setting.recursion
    problem.maximize(parts[0][1])
    if len(parts) == 1:
        return recursion.choices, np.empty(0, np.int32)
    choices = recursion.choices.copy()
    for _, prices in parts[1:]:
        problem.maximize(prices)
        np.putmask(choices, choices != recursion.choices, MIXED)

    places = np.flatnonzero(choices == MIXED)
    ends = places.searchsorted([layer_start(t) for t in range(recursion.n + 2)])
    arriving, leaning = np.zeros((2, len(places)))
    for weight, prices in reversed(parts):
        if prices is not parts[-1][1]:
            problem.maximize(prices)
        for t, layer in enumerate(recursion.path_weights()):
            span = slice(ends[t], ends[t + 1])
            mass = weight * layer[places[span] - layer_start(t)]
            arriving[span] += mass
            leaning[span] += mass * recursion.choices[places[span]]

    # At a table that no policy reaches, the last one decides.
    between = np.divide(leaning, arriving, 1.0 * recursion.choices[places], where=arriving > 0)
    steps = np.rint(between * STEPS).astype(np.int32)
    plain = steps % STEPS == 0
    choices[places[plain]] = steps[plain] // STEPS
    return choices, steps[~plain]
