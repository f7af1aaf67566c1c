"""Each arm's chance of being the best of the active arms, by the quickest method that applies.

A batch with a workspace remembers the last answer there. So a design that asks right after a
stopping rule has done so, with the same prior, gets it for nothing.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Int64s, Matrix, Vector
from rarlab.kernels.batch import FIELDS, Batch, is_in_rows
from rarlab.kernels.compiling import inlined, separate
from rarlab.model.posterior import pairs, recursion
from rarlab.model.posterior.priors import Prior
from rarlab.model.posterior.quadrature import USUAL, Accuracy, integrate_means, integrate_rates
from rarlab.model.posterior.recursion import catch_up, q_of
from rarlab.model.responses.posteriors import Posteriors

_P, _Q, _CHANCES, _RECURSION = range(FIELDS, FIELDS + 4)  # the fields of the workspace


class Model(NamedTuple):
    """Functions for a kernel to call. Kernels are built from them, and compiled for each model."""

    name: str
    is_normal: bool  # or else the posteriors are Betas
    posteriors: Callable[..., None]  # as in `Posteriors`
    compare: Callable[..., None]  # as in `pairs`
    # (batch, p, q, out) fills in numbers in proportion to the chances. With more than two arms
    # they are the chances, and `refine(p, q, lanes, depth, out)` gives tiny ones their digits.
    best: Callable[..., None]
    refine: Callable[..., None]


def model_for(posteriors: Posteriors, arms: int, prior: Prior, whole_counts: bool = True) -> Model:
    return _model(posteriors, whole_counts and _is_whole(posteriors, prior), arms > 2)


def workspace_for(posteriors: Posteriors, arms: int, prior: Prior) -> int:
    """Count the fields that a batch should have beyond its own."""
    recurs = _is_whole(posteriors, prior) and 2 < arms <= recursion.MOST_ARMS
    return _RECURSION - FIELDS + recursion.fields_for(arms) * recurs


def _is_whole(posteriors: Posteriors, prior: Prior) -> bool:
    """Tell whether they are Betas whose parameters are whole numbers."""
    return posteriors.is_beta and not (np.array(prior) % 1).any()


@functools.cache
def _model(posteriors: Posteriors, whole: bool, many_arms: bool) -> Model:
    compare: Callable[..., None] = pairs.compare_normal
    integrate = integrate_means
    if posteriors.is_beta:
        compare, integrate = pairs.compare_whole if whole else pairs.compare_any, integrate_rates

    @separate(allocates=True)
    def of_two(batch: Batch, p: Matrix, q: Matrix, out: Matrix) -> None:
        remembers = len(batch.cells) > FIELDS
        known = batch.cells[_CHANCES] if remembers else out
        if whole and is_in_rows(batch) and not remembers:
            pairs.compare_in_rows(p[0], q[0], p[1], q[1], out[0], out[1])
        elif not remembers or _changed_lanes(batch, p, q, np.empty(batch.width, np.int64)):
            compare(p[0], q[0], p[1], q[1], known[0], known[1])
        for arm in range(2 * remembers):
            _copy(known[arm], out[arm], batch.width)

    @separate(allocates=True)
    def of_many(batch: Batch, p: Matrix, q: Matrix, out: Matrix) -> None:
        cells, remembers = batch.cells, len(batch.cells) > FIELDS
        known = cells[_CHANCES] if remembers else out
        lanes = np.arange(batch.width)
        lanes = lanes[: _changed_lanes(batch, p, q, lanes)] if remembers else lanes
        if whole and len(lanes) and len(cells) > _RECURSION and catch_up(cells[_RECURSION:], p, q):
            for arm in range(batch.arms):
                _copy(q_of(cells[_RECURSION:], 1 << arm), known[arm], batch.width)
        elif len(lanes):
            integrate(p, q, lanes, USUAL, known)
        for arm in range(batch.arms * remembers):
            _copy(known[arm], out[arm], batch.width)

    @inlined
    def refine(p: Matrix, q: Matrix, lanes: Int64s, depth: float, out: Matrix) -> None:
        integrate(p, q, lanes, Accuracy(depth, 0.15), out)

    name = f"{posteriors.fill.__name__}{'_whole' * whole}_{'many' if many_arms else 'two'}"
    best = of_many if many_arms else of_two
    return Model(name, not posteriors.is_beta, posteriors.fill, compare, best, refine)


@separate(allocates=True)
def _changed_lanes(batch: Batch, p: Matrix, q: Matrix, lanes: Int64s) -> int:
    """List the lanes whose posteriors are not those remembered, and remember the new ones."""
    old_p, old_q, changes = batch.cells[_P], batch.cells[_Q], np.zeros(batch.width)
    for arm in range(batch.arms):
        for lane in range(batch.width):
            changes[lane] += (old_p[arm, lane] != p[arm, lane]) | (old_q[arm, lane] != q[arm, lane])
        _copy(p[arm], old_p[arm], batch.width)
        _copy(q[arm], old_q[arm], batch.width)
    return list_lanes(changes, lanes)


@inlined
def list_lanes(flags: Vector, lanes: Int64s) -> int:
    """Write the numbers of the lanes that are flagged, and return how many there are."""
    count = 0
    for lane in range(len(flags)):
        lanes[count] = lane
        count += flags[lane] != 0
    return count


@inlined
def _copy(source: Vector, target: Vector, width: int) -> None:
    for lane in range(width):
        target[lane] = source[lane]
