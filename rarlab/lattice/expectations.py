"""From the weights of a trial's final tables to expectations under each scenario."""

from typing import NamedTuple

import numpy as np

from rarlab.inference.estimate import estimated_mean
from rarlab.kernels.arrays import Cube, Floats, Matrix, Vector
from rarlab.kernels.batch import FIELDS, Batch, batch_of
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.kernel import Call, apply
from rarlab.lattice.layers import NEGLIGIBLE, set_arm_sizes, slab

# Expectations of these, times the indicator of N_A = n_a. The error is the estimated effect's.
ONE, REJECT, ERROR, SQUARED_ERROR = range(4)


class Rejection(NamedTuple):
    """A test's `Criterion`, as compiled code takes it."""

    evidence: Call
    threshold: float


@inlined
def _binomial(n: int, rate: float, pmf: Floats) -> None:
    """Work outward from the mode, which neither overflows nor minds a rate of 0 or 1."""
    mode = min(int((n + 1) * rate), n)
    pmf[mode] = total = 1.0
    for s in range(mode, n):
        pmf[s + 1] = pmf[s] * ((n - s) * rate / ((s + 1) * (1 - rate)))
        total += pmf[s + 1]
    for s in range(mode, 0, -1):
        pmf[s - 1] = pmf[s] * (s * (1 - rate) / ((n - s + 1) * rate))
        total += pmf[s - 1]
    for s in range(n + 1):
        pmf[s] /= total


@inlined
def _keep_rejections(
    test: Rejection,
    weights: Floats,
    n_a: int,
    n_b: int,
    batch: Batch,
    out: Matrix,
    rejecting: Floats,
) -> None:
    """Copy a slab to `rejecting`, with 0 where the test does not reject.

    A batch holds the tables with one number of successes, since Fisher's test shares their work.
    """
    set_arm_sizes(batch, min(n_a, n_b) + 1, n_a, n_b)
    for successes in range(n_a + n_b + 1):
        least = max(0, successes - n_b)
        width = min(n_a, successes) - least + 1
        for lane in range(width):
            batch.total[0, lane] = least + lane
            batch.total[1, lane] = successes - least - lane
        apply(test.evidence, batch.cells, width, out)
        for lane in range(width):
            at = (least + lane) * n_b + successes
            rejecting[at] = weights[at] if out[0, lane] > test.threshold else 0.0


@compiled(allocates=True)
def expect(
    test: Rejection, layer: Vector, rates: Matrix, sums: Cube, n: int, low: int, high: int
) -> None:
    """Add to `sums[quantity, scenario, n_a]` for n_a from `low` to `high` − 1.

    Plain loops, not BLAS, whose rounding depends on the other scenarios and on the thread count.
    """
    batch, out = batch_of(np.zeros((FIELDS, 2, n + 1)), n + 1), np.empty((2, n + 1))
    rejecting = np.empty((n // 2 + 2) ** 2)
    pmf_a, pmf_b, over_a = np.empty(n + 1), np.empty(n + 1), np.empty((4, n + 1))
    for n_a in range(low, high):
        n_b, weights = n - n_a, layer[slab(n, n_a)]
        reachable = False
        for at in range(len(weights)):
            reachable |= weights[at] > NEGLIGIBLE
        if not reachable:
            continue
        _keep_rejections(test, weights, n_a, n_b, batch, out, rejecting)
        for row in range(len(rates)):
            _binomial(n_a, rates[row, 0], pmf_a)
            _binomial(n_b, rates[row, 1], pmf_b)
            over_a[:] = 0.0
            for s_a in range(n_a + 1):
                chance = pmf_a[s_a]
                if chance < NEGLIGIBLE:
                    continue
                error_a = estimated_mean(s_a, n_a, min(n_a, n_b), True) - rates[row, 0]
                weights_row, rejecting_row = (
                    weights[s_a * (n_b + 1) :],
                    rejecting[s_a * (n_b + 1) :],
                )
                for s_b in range(n_b + 1):
                    mass = chance * weights_row[s_b]
                    over_a[ONE, s_b] += mass
                    over_a[REJECT, s_b] += chance * rejecting_row[s_b]
                    over_a[ERROR, s_b] += mass * error_a
                    over_a[SQUARED_ERROR, s_b] += mass * (error_a * error_a)
            for s_b in range(n_b + 1):
                error_b = estimated_mean(s_b, n_b, min(n_a, n_b), True) - rates[row, 1]
                mass, error = over_a[ONE, s_b], over_a[ERROR, s_b]
                squared = over_a[SQUARED_ERROR, s_b] - error_b * (2 * error - error_b * mass)
                sums[ONE, row, n_a] += pmf_b[s_b] * mass
                sums[REJECT, row, n_a] += pmf_b[s_b] * over_a[REJECT, s_b]
                sums[ERROR, row, n_a] += pmf_b[s_b] * (error - error_b * mass)
                sums[SQUARED_ERROR, row, n_a] += pmf_b[s_b] * squared


@compiled(allocates=True)
def keep_rejections(test: Rejection, layer: Vector, n: int, low: int, high: int) -> None:
    """Set the slabs `low` to `high` − 1 to 0 wherever the test does not reject."""
    batch, out = batch_of(np.zeros((FIELDS, 2, n + 1)), n + 1), np.empty((2, n + 1))
    for n_a in range(low, high):
        tables = layer[slab(n, n_a)]
        _keep_rejections(test, tables, n_a, n - n_a, batch, out, tables)
