"""From the weights of a trial's final tables to expectations under each scenario."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rarlab.engine.lattice.layers import NEGLIGIBLE
from rarlab.engine.lattice.tables import START, Tables, box_of, place_of, share_tables, span_of
from rarlab.kernels.arrays import Cube, Floats, Index, Int8s, Matrix
from rarlab.kernels.compiling import compiled, inlined
from rarlab.model.responses.differences import estimated_mean

# Expectations, times the indicator of N_A = n_a. The error is the estimated effect's. The
# probability of the tables of kind k, from 1 up, is at KINDS + k.
ERROR, SQUARED_ERROR, KINDS = range(3)


def expected(
    tables: Tables, kinds: Int8s, count: int, rates: Floats, waiting: Callable[[], None]
) -> Floats:
    """Return the sums at [quantity, scenario, N_A]. Tables of kind 0 are left out of all."""
    sums = np.zeros((KINDS + count, len(rates), tables.n + 1))
    work = partial(_expect.unchecked, tables, kinds, np.array(rates, float, order="C"), sums)
    share_tables(work, tables, len(rates), waiting)
    return sums


def compile_sums() -> object:
    return _expect.native


@inlined
def binomial(n: int, rate: float, pmf: Floats) -> None:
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
def _list_runs(tables: Tables, kinds: Int8s, n_a: int, runs: Index) -> int:
    """Cut a slab's rows into runs (s_a, first, stop, kind), and return their number."""
    count, (first_a, stop_a, _, _) = 0, box_of(tables, n_a)
    for s_a in range(first_a, stop_a):
        (first, stop, origin), kind = span_of(tables, n_a, s_a), 0
        for s_b in range(first, stop):
            if tables.weights[origin + s_b] > NEGLIGIBLE:
                if kinds[origin + s_b] != kind:
                    kind = kinds[origin + s_b]
                    runs[count, 0], runs[count, 1], runs[count, 3] = s_a, s_b, kind
                    count += kind > 0
                if kind:
                    runs[count - 1, 2] = s_b + 1
    return count


@compiled(allocates=True)
def _expect(tables: Tables, kinds: Int8s, rates: Matrix, sums: Cube, low: int, high: int) -> None:
    """Use plain loops, not BLAS, whose rounding depends on the other rows and on the threads."""
    n, present = tables.n, np.zeros(len(sums), np.bool_)
    pmf_a, pmf_b, over_a = np.empty(n + 1), np.empty(n + 1), np.empty((len(sums), n + 1))
    for n_a in range(low, high):
        n_b, size = n - n_a, tables.slabs[n_a + 1, START] - tables.slabs[n_a, START]
        runs, fewest = np.empty((size + 1, 4), np.int64), min(n_a, n_b)
        count, (_, _, first_b, stop_b) = _list_runs(tables, kinds, n_a, runs), box_of(tables, n_a)
        present[:KINDS], present[KINDS:] = True, False
        for run in range(count):
            present[KINDS + runs[run, 3]] = True
        if count:
            for row in range(len(rates)):
                binomial(n_a, rates[row, 0], pmf_a)
                binomial(n_b, rates[row, 1], pmf_b)
                for quantity in range(len(sums)):
                    over_a[quantity, first_b : stop_b if present[quantity] else 0].fill(0.0)
                for run in range(count):
                    s_a, first, stop, kind = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
                    chance, weights = (
                        pmf_a[s_a],
                        tables.weights[place_of(tables, n_a, s_a, first) :],
                    )
                    error_a = estimated_mean(s_a, n_a, fewest, 1.0) - rates[row, 0]
                    masses, errors = over_a[KINDS + kind, first:], over_a[ERROR, first:]
                    squares = over_a[SQUARED_ERROR, first:]
                    if chance > NEGLIGIBLE:
                        for at in range(stop - first):
                            mass = chance * weights[at]
                            masses[at] += mass
                            errors[at] += mass * error_a
                            squares[at] += mass * (error_a * error_a)
                bias = squared = 0.0
                for quantity in range(KINDS + 1, len(sums)):
                    total = 0.0
                    if present[quantity]:
                        for s_b in range(first_b, stop_b):
                            error_b = estimated_mean(s_b, n_b, fewest, 1.0) - rates[row, 1]
                            mass = pmf_b[s_b] * over_a[quantity, s_b]
                            total, bias = total + mass, bias - error_b * mass
                            squared += error_b * error_b * mass
                    sums[quantity, row, n_a] = total
                for s_b in range(first_b, stop_b):
                    error_b = estimated_mean(s_b, n_b, fewest, 1.0) - rates[row, 1]
                    bias += pmf_b[s_b] * over_a[ERROR, s_b]
                    squared += pmf_b[s_b] * (
                        over_a[SQUARED_ERROR, s_b] - 2 * error_b * over_a[ERROR, s_b]
                    )
                sums[ERROR, row, n_a], sums[SQUARED_ERROR, row, n_a] = bias, squared
