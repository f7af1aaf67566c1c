"""The exact chance of a table at least as extreme as a trial's, against a difference in rates."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rarlab.analysis.likelihood import TIED, signed_root
from rarlab.engine.job import Job
from rarlab.engine.lattice.expectations import binomial
from rarlab.engine.lattice.passes import layers_of, tables_at_looks
from rarlab.engine.lattice.tables import FIRST, STOP, Tables, place_of, share_tables, span_of
from rarlab.engine.lattice.trimming import focus_on, trim
from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.compiling import compiled
from rarlab.support.progress import Report

_UNLIKELY = 1e-13  # a count of successes with less probability adds nothing


def final_tables(job: Job, report: Report) -> list[Tables]:
    """Return every table at which the trial can end, those of earlier looks too."""
    focus = focus_on(job.n)
    if not job.monitored:
        return list(next(layers_of(job, focus, report)).parts)
    found = []
    for _, tables, kinds, _ in tables_at_looks(job, focus, report):
        ended = Tables(
            tables.n, tables.slabs.copy(), tables.rows.copy(), tables.weights * (kinds > 0)
        )
        trim(focus, ended, 0, ended.n + 1)
        found.append(ended)
    return found


def largest_tail(
    parts: list[Tables],
    counts: tuple[float, float, float, float],
    outer: float,
    d: float,
    side: float,
    near: float,
    waiting: Callable[[], None],
) -> float:
    """Return the most, over the control's rate, of the chance at d of a table beyond `counts`.

    A table is beyond if side × its signed root is at least that of `counts`, against either d or
    `outer`. The tail drops wherever a table leaves it, and counting both bounds it between the two.
    The grid of rates has three points to a standard deviation. If its highest value is `near` or
    above, the peaks are refined.
    """
    against = np.array([(each, signed_root(*counts, each)) for each in (outer, d)])
    low, high, n = max(0.0, -d), min(1.0, 1 - d), max(each.n for each in parts)

    def tails(angles: Floats) -> Floats:
        control = low + (high - low) * np.sin(angles) ** 2
        rates, total = np.c_[np.clip(control + d, 0, 1), control], np.zeros(len(angles))
        for tables in parts:
            sums = np.zeros((tables.n + 1, len(angles)))
            work = partial(_add_tails.unchecked, tables, against, side, rates, sums)
            share_tables(work, tables, len(angles) / 8, waiting)
            total += sums.sum(axis=0)
        return total

    angles = np.linspace(0, math.pi / 2, math.ceil(9 * math.sqrt(n * (high - low))) + 9)
    found = tails(angles)
    if found.max() < near:
        return found.max()
    padded = np.r_[0, found, 0]
    peaks = angles[(found >= np.maximum(padded[:-2], padded[2:])) & (found > 0.95 * found.max())]
    return max(
        found.max(), tails((peaks[:8, None] + angles[1] * np.linspace(-0.6, 0.6, 12)).ravel()).max()
    )


@compiled(allocates=True)
def _add_tails(
    tables: Tables, against: Matrix, side: float, rates: Matrix, sums: Matrix, low: int, high: int
) -> None:
    n = tables.n
    pmf_a, pmf_b, over_a = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    edges = np.empty(n + 1, np.int64)
    for n_a in range(low, high):
        n_b, rows = n - n_a, range(tables.slabs[n_a, FIRST], tables.slabs[n_a, STOP])
        for which in range(len(against)):
            d, root, edge = against[which, 0], against[which, 1], 0
            # In each row, the tables before the edge have the higher roots. It only moves up.
            for s_a in rows:
                while edge <= n_b and signed_root(s_a, n_a, edge, n_b, d) >= root - side * TIED:
                    edge += 1
                if which == 0 or side * edge > side * edges[s_a]:
                    edges[s_a] = edge
        if len(rows):
            for at in range(len(rates)):
                binomial(n_a, rates[at, 0], pmf_a)
                binomial(n_b, rates[at, 1], pmf_b)
                fewest, most = 0, n_b + 1
                while pmf_b[fewest] < _UNLIKELY:
                    fewest += 1
                while pmf_b[most - 1] < _UNLIKELY:
                    most -= 1
                over_a[fewest:most].fill(0.0)
                for s_a in rows:
                    (first, stop, _), chance = span_of(tables, n_a, s_a), pmf_a[s_a]
                    first = max(first, fewest, 0 if side > 0 else edges[s_a])
                    stop = min(stop, most, edges[s_a] if side > 0 else most)
                    if chance > _UNLIKELY and first < stop:
                        weights, into = (
                            tables.weights[place_of(tables, n_a, s_a, first) :],
                            over_a[first:],
                        )
                        for s_b in range(stop - first):
                            into[s_b] += chance * weights[s_b]
                for s_b in range(fewest, most):
                    sums[n_a, at] += over_a[s_b] * pmf_b[s_b]
