"""The forward step for a group of m patients who all get the probability p of the table before it.

With A and B the operators that add one patient to an arm, the new weights are

    Σ_k A^k B^(m − k) [Binomial(k; m, p) · weights],

which Horner's rule takes with one A for each k.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln

from rarlab.engine.lattice.tables import FIRST, STOP, Tables, clear, place_of, span_of
from rarlab.kernels.arrays import Cube, Floats, Matrix
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.vectormath import exp

_UNLIKELY = -50.0  # the logarithm of a split's probability, below which it is left out


def log_ways(n: Any, k: Any) -> Any:
    """Return the logarithm of a binomial coefficient, or −∞ outside its range."""
    possible = (k >= 0) & (k <= n)
    n, k = np.where(possible, n, 0), np.where(possible, k, 0)
    return np.where(possible, gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1), -np.inf)


def law_of(n: int, constant: Floats, to_a: Any, to_b: Any) -> Floats:
    """Say that a slab n_A sends k to A with the chance e^constant p^to_a (1 − p)^to_b."""
    parts = np.broadcast_arrays(constant, to_a, to_b, np.empty((n + 1, 1)))[:3]
    return np.ascontiguousarray(np.stack(parts, axis=-1), float)


@compiled(allocates=True)
def step_group(law: Cube, logs: Matrix, old: Tables, new: Tables, low: int, high: int) -> None:
    """Fill the slabs `low` to `high` − 1 of `new`. `logs` has each table's log p and log q."""
    patients, counts = new.n - old.n, np.arange(new.n + 2.0)
    one, other = np.zeros(new.n + 2), np.zeros(new.n + 2)
    for target in range(low, high):
        clear(new, target)
        begun = False
        for n_a in range(max(target - patients, 0), target + 1):
            if begun:
                _add_to_a(new, target, n_a)
            k = target - n_a
            if n_a > old.n or law[n_a, k, 0] == -np.inf:
                continue
            for s_a in range(old.slabs[n_a, FIRST], old.slabs[n_a, STOP]):
                first, stop, origin = span_of(old, n_a, s_a)
                width = _split(
                    law[n_a, k], logs, old.weights, origin + first, stop - first, one[1:]
                )
                if width == 0:
                    continue
                for n_b in range(old.n - n_a + 1, new.n - target + 1):
                    one[width + 1], width = 0.0, width + 1
                    _add_to_b(one, other[1:], counts[first:], width, n_b)
                    one, other = other, one
                row, added, begun = new.weights[place_of(new, target, s_a, first) :], one[1:], True
                for at in range(width):
                    row[at] += added[at]


@inlined
def _split(law: Floats, logs: Matrix, weights: Floats, start: int, width: int, out: Floats) -> int:
    """Write the part of a row's weights that takes this split, and return its width, or 0."""
    constant, to_a, to_b, likely = law[0], law[1], law[2], 0
    log_a, log_b, row = logs[0, start:], logs[1, start:], weights[start:]
    for at in range(width):
        chance = constant + to_a * log_a[at] + to_b * log_b[at]
        weight = row[at] * exp(max(chance, _UNLIKELY))
        out[at] = weight = weight if (chance > _UNLIKELY) & (weight > 1e-120) else 0.0
        likely += weight > 0
    return width if likely else 0


@inlined
def _add_to_b(before: Floats, after: Floats, successes: Floats, width: int, n_b: int) -> None:
    """Give B its n_b-th patient. `before` starts with a 0, for one success too few."""
    same, each = before[1:], 1 / n_b
    for at in range(width):
        share = successes[at] * each
        after[at] = same[at] * (1 - share) + before[at] * share


@inlined
def _add_to_a(tables: Tables, slab: int, n_a: int) -> None:
    """Give A its n_a-th patient, in place. The slab already has room for all that will arrive."""
    lowest = tables.slabs[slab, FIRST]
    for s_a in range(min(tables.slabs[slab, STOP] - 1, n_a), lowest - 1, -1):
        first, stop, _ = span_of(tables, slab, s_a)
        row, share = tables.weights[place_of(tables, slab, s_a, first) :], s_a / n_a
        for at in range(stop - first):
            row[at] *= 1 - share
        if s_a > lowest:
            below, above, _ = span_of(tables, slab, s_a - 1)
            first, stop = max(first, below), min(stop, above)
            row, fewer = (
                tables.weights[place_of(tables, slab, s_a, first) :],
                tables.weights[place_of(tables, slab, s_a - 1, first) :],
            )
            for at in range(stop - first):
                row[at] += fewer[at] * share
