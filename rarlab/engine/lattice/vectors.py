"""Functions of the final table, as vectors over a layer.

Most are built from *arm matrices*, which hold a number for each [patients, successes] of one arm.
"""

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.lattice.layers import NEGLIGIBLE, layer_size, slab
from rarlab.kernels.arrays import Cube, Floats, Matrix, Vector
from rarlab.kernels.compiling import compiled

Beta = tuple[float, float]
Prior = tuple[Beta, Beta]

BLOCK = 512  # tables that a sum handles side by side


def counts(n: int) -> tuple[Floats, Floats]:
    """Return the arm matrices of patients and of successes."""
    patients, successes = np.indices((n + 1, n + 1), float)
    return patients, successes


def binomial(n: int, rate: Floats | float) -> Floats:
    """Return the chance of so many successes. `rate` may be an arm matrix, for the next patient."""
    return _pascal(n, 1 - rate, rate)


def beta_binomial(n: int, prior: Beta) -> Floats:
    patients, successes = counts(n)
    total = patients + sum(prior)
    return _pascal(n, (patients - successes + prior[1]) / total, (successes + prior[0]) / total)


def coefficients(n: int) -> Floats:
    return _pascal(n, 1.0, 1.0)


def _pascal(n: int, failure: Floats | float, success: Floats | float) -> Floats:
    """Use a recursion, because a formula in logarithms is too rough to tell ties from near ties."""
    table = np.zeros((n + 1, n + 1))
    table[0, 0] = 1.0
    lost, won = np.broadcast_to(failure, table.shape), np.broadcast_to(success, table.shape)
    for row in range(n):
        table[row + 1] = table[row] * lost[row]
        table[row + 1, 1:] += (table[row] * won[row])[:-1]
    return table


def products(*pairs: tuple[Floats, Floats]) -> Floats:
    """Sum a[n_a, s_a] · b[n_b, s_b] over pairs of arm matrices (a, b)."""
    of_a, of_b = (np.array(side, float) for side in zip(*pairs, strict=True))
    layer = np.empty(layer_size(of_a.shape[1] - 1))
    _add_products(of_a, of_b, layer)
    return layer


def total_successes(n: int) -> NDArray[np.intp]:
    ones, successes = np.ones((n + 1, n + 1)), counts(n)[1]
    return products((successes, ones), (ones, successes)).astype(np.intp)


def mirror(n: int) -> NDArray[np.intp]:
    """Return the place of each table with its arms swapped."""
    places = np.arange(layer_size(n))
    slabs = (places[slab(n, n_b)].reshape(n_b + 1, -1) for n_b in range(n, -1, -1))
    return np.concatenate([each.T.ravel() for each in slabs])


@compiled()
def _add_products(of_a: Cube, of_b: Cube, layer: Vector) -> None:
    n = of_a.shape[1] - 1
    for n_a in range(n + 1):
        width = n - n_a + 1
        for s_a in range(n_a + 1):
            row = layer[slab(n, n_a).start + s_a * width :]
            for s_b in range(width):
                row[s_b] = 0.0
            for pair in range(len(of_a)):
                for s_b in range(width):
                    row[s_b] += of_a[pair, n_a, s_a] * of_b[pair, n - n_a, s_b]
    for at in range(len(layer)):
        layer[at] = layer[at] if abs(layer[at]) > NEGLIGIBLE**2 else 0.0


@compiled(allocates=True)
def dot(vectors: Matrix, layer: Vector, out: Vector, low: int, high: int) -> None:
    """Set out to vectors @ layer over a range of tables. BLAS rounds by the number of threads."""
    sums = np.zeros((len(vectors), BLOCK))
    for first in range(low, high, BLOCK):
        block = layer[first : min(first + BLOCK, high)]
        for index in range(len(vectors)):
            vector, running = vectors[index, first:], sums[index]
            for at in range(len(block)):
                running[at] += vector[at] * block[at]
    for index in range(len(vectors)):
        out[index] = sums[index].sum()


@compiled()
def combine(vectors: Matrix, weights: Vector, layer: Vector, low: int, high: int) -> None:
    """Add weights @ vectors to the layer, over a range of tables."""
    for first in range(low, high, 4 * BLOCK):
        block = layer[first : min(first + 4 * BLOCK, high)]
        for index in range(len(vectors)):
            vector, weight = vectors[index, first:], weights[index]
            if weight:
                for at in range(len(block)):
                    block[at] += weight * vector[at]
