"""The policy that maximizes the expectation of one vector over the final tables.

With W the vector on the scale of path weights, the recursion needs no posterior:

    W(x) = max over δ in [1 − p, p] of  δ (W(x+s_A) + W(x+f_A)) + (1 − δ) (W(x+s_B) + W(x+f_B))
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.choices import PADDING, choose, follow
from rarlab.engine.lattice.layers import layer_size, layer_start, slab
from rarlab.engine.lattice.slabs import share_out
from rarlab.engine.lattice.vectors import Beta, Prior
from rarlab.kernels.arrays import Floats
from rarlab.kernels.compiling import Compiled
from rarlab.support import checks
from rarlab.support.memory import require_memory

LONGEST = 400
UNIFORM = ((1, 1), (1, 1))
_EFFORT = 0.5  # of a step, against that of an evaluator


class Recursion:
    """Holds the latest policy's `choices`, one for each table short of the end."""

    def __init__(self, n: int, p: float, waiting: Callable[[], None]) -> None:
        self.n, self._lean, self._waiting = n, p - 0.5, waiting
        self.choices, self._symmetric = np.empty(layer_start(n), np.int8), False
        self._layers = list(np.zeros((2, layer_size(n) + 2 * PADDING)))
        per_path = 1 / np.maximum(vectors.coefficients(n), 1)
        self._per_path = vectors.products((per_path, per_path))

    def maximize(self, vector: Floats, symmetric: bool = False) -> float:
        """Choose the policy, and return the maximum.

        If swapping the arms leaves the vector as it is, `symmetric` halves the work. The choices
        are then made only where A has at most one patient more than B, which is enough to go on.
        """
        self._symmetric = symmetric
        later, now = self._layers
        np.multiply(vector, self._per_path, out=later[: len(vector)])
        for t in reversed(range(self.n)):
            if symmetric and t % 2:
                _reflect(later, t + 1, t // 2 + 2)
            self._step(choose, later, now, t, t)
            later, now = now, later
        return float(later[0])

    def path_weights(self) -> Iterator[Floats]:
        """Yield each layer's path weights, from 0 to n. Each is overwritten two layers later."""
        now, later = self._layers
        now[0] = 1.0
        for t in range(self.n):
            yield now
            if self._symmetric and t % 2:
                _reflect(now, t, t // 2 + 1)
            self._step(follow, now, later, t, t + 1)
            now, later = later, now
        for n_a in range(self.n // 2 + 1, self.n + 1) if self._symmetric else ():
            _reflect(now, self.n, n_a)
        yield now

    def final_weights(self) -> Floats:
        *_, final = self.path_weights()
        return final[: len(self._per_path)] * self._per_path

    def _step(self, step: Compiled, source: Floats, target: Floats, t: int, filled: int) -> None:
        work = partial(step.native, source, target, self.choices[layer_start(t) :], self._lean, t)
        slabs = (t + 1) // 2 + 1 if self._symmetric else filled + 1
        share_out(work, filled, _EFFORT, self._waiting, slabs)


def _reflect(layer: Floats, t: int, n_a: int) -> None:
    """Fill a slab from the one with the arms swapped."""
    layer[slab(t, n_a)] = layer[slab(t, t - n_a)].reshape(-1, n_a + 1).T.ravel()


def expected_successes(n: int, prior: Prior) -> Floats:
    """Return the vector whose product with a design's weights is its expected successes."""
    successes = vectors.counts(n)[1]
    on_a, on_b = (vectors.beta_binomial(n, arm) for arm in prior)
    return vectors.products((on_a * successes, on_b), (on_a, on_b * successes))


def checked_problem(n: Any, p: Any, prior: Any) -> tuple[int, float, Prior]:
    n = checks.whole_number("n", n, 1, LONGEST)
    return n, checks.number("p", p, 0.5, 1), checked_prior(prior)


def check_room(n: int, policies: int, layers: int) -> None:
    needed = policies * layer_start(n) + 8 * layers * layer_size(n)
    require_memory(f"Solving at n={n}", needed, "Use a smaller n.")


def checked_prior(prior: Any) -> Prior:
    if not (_is_pair(prior) and all(map(_is_pair, prior))):
        raise ValueError(
            "prior must be (successes, failures) for each of two arms, such as ((1, 1), (1, 1)), "
            f"not {prior!r}"
        )
    return checked_beta(prior[0]), checked_beta(prior[1])


def checked_beta(prior: Any) -> Beta:
    if not _is_pair(prior) or any(map(_is_pair, prior)):
        raise ValueError(f"prior must be one (successes, failures), such as (1, 1), not {prior!r}")
    successes, failures = (checks.number("each number in prior", x, 1e-6, 1e6) for x in prior)
    return successes, failures


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and np.iterable(value) and len(value) == 2
