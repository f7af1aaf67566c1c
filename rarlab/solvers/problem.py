"""A constrained problem in linear form.

A design enters only through its *measures*: the expected successes, then one number for each plain
limit, then the n + 1 numbers that give the whole curve of each `MaxSize`. A *row* is a linear
function of the measures with a limit.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.lattice import null, vectors
from rarlab.engine.lattice.layers import layer_size
from rarlab.kernels.arrays import Floats
from rarlab.solvers.constraints import Constraint, Limit, ProblemTables, count_limits, limits_of
from rarlab.solvers.recursion import expected_successes
from rarlab.support.threads import run_together

_TASK = 200_000  # tables; fixed, so that sums round alike on any number of threads


class Row(NamedTuple):
    """weights @ measures − limit is the excess over the limit, relative to it."""

    weights: Floats
    limit: float
    members: tuple[int, ...]  # the limits that it stands for


class Problem:
    def __init__(self, setting: ProblemTables, constraints: Sequence[Constraint]) -> None:
        self.setting, n = setting, setting.n
        self.limits: list[Limit] = []
        self.owners: list[int] = []  # the constraint of each limit
        self.places: list[slice] = []  # where its measures are
        self._vectors = np.empty((1 + count_limits(constraints), layer_size(n)))
        self._vectors[0] = expected_successes(n, setting.prior)
        end = 1
        for owner, constraint in enumerate(constraints):
            for limit in limits_of(constraint, setting):
                kept = self._vectors[len(self.limits) + 1]
                kept[:] = limit.vector
                self.limits.append(limit._replace(vector=kept))
                self.owners.append(owner)
                self.places.append(slice(end, end + (n + 1 if limit.everywhere else 1)))
                end = self.places[-1].stop
                setting.waiting()
        self.size = end
        self._firsts = [0, *(place.start for place in self.places)]
        self._tasks = list(pairwise([*range(0, layer_size(n), _TASK), layer_size(n)]))

        # Two vectors that agree on an arbitrary layer are the same.
        probe, self._mirror = np.random.default_rng(0).random(layer_size(n)), vectors.mirror(n)
        self.fingerprint = self.measure(probe)
        self._partners = self._mirror_images(self.measure(probe[self._mirror]))

    @property
    def symmetric(self) -> bool:
        """Tell whether swapping the arms changes nothing. If so, only symmetric policies count."""
        return self._partners is not None

    def measure(self, weights: Floats) -> Floats:
        sums = np.empty((len(self._tasks), len(self._vectors)))
        work = partial(vectors.dot.native, self._vectors, weights)
        tasks = [partial(work, out, *span) for out, span in zip(sums, self._tasks, strict=True)]
        run_together(tasks, self.setting.waiting)
        measures = np.empty(self.size)
        measures[self._firsts] = sums.sum(axis=0)
        for limit, place in zip(self.limits, self.places, strict=True):
            if limit.everywhere:
                measures[place] = np.bincount(self.setting.totals, limit.vector * weights)
        return measures

    def maximize(self, prices: Floats, whole: bool = False) -> float:
        """Leave the policy with the greatest prices @ measures in the recursion. Return that.

        Unless it is wanted `whole`, a symmetric policy is found for half of the tables.
        """
        vector, weights = np.zeros(self._vectors.shape[1]), prices[self._firsts]
        for index, (limit, place) in enumerate(zip(self.limits, self.places, strict=True)):
            if limit.everywhere:
                vector += limit.vector * prices[place][self.setting.totals]
                weights[index + 1] = 0.0
        work = partial(vectors.combine.native, self._vectors, weights, vector)
        run_together([partial(work, *span) for span in self._tasks], self.setting.waiting)
        if self.symmetric:  # to the last bit, so that rounding breaks no tie
            vector += vector[self._mirror]
            vector /= 2
        return self.setting.recursion.maximize(vector, self.symmetric and not whole)

    def plain_rows(self) -> list[Row]:
        """Return a row for each limit, or pair of mirror images, that is not a curve."""
        partners = self._partners or range(len(self.limits))
        return [
            self._row(tuple({index, partner}), 1.0)
            for index, partner in enumerate(partners)
            if index <= partner and not self.limits[index].everywhere
        ]

    def peak_rows(self, measures: Floats) -> list[Row]:
        """Return a row for each rate at which a type I error peaks near or above its limit."""
        partners = self._partners or range(len(self.limits))
        return [
            self._row(tuple({index, partner}), null.chances_of_totals(self.setting.n, rate))
            for index, partner in enumerate(partners)
            if index <= partner and self.limits[index].everywhere
            for rate in null.peaks(measures[self.places[index]], self.limits[index].value)[0]
        ]

    def achieved(self, measures: Floats) -> Floats:
        return np.array(
            [
                null.peaks(measures[place])[1].max() if limit.everywhere else measures[place.start]
                for limit, place in zip(self.limits, self.places, strict=True)
            ]
        )

    def scale(self, index: int) -> float:
        """Return what a limit's excess is relative to. A limit of 0 has an absolute one."""
        value = abs(self.limits[index].value)
        return max(value, 1e-6) if value else 1.0

    def _row(self, members: tuple[int, ...], weights: Floats | float) -> Row:
        row, limit = np.zeros(self.size), 0.0
        for index in members:
            factor = self.limits[index].sign / self.scale(index) / len(members)
            row[self.places[index]] = factor * weights
            limit += factor * self.limits[index].value
        return Row(row, limit, members)

    def _mirror_images(self, mirrored: Floats) -> list[int] | None:
        """Find the limit that each becomes when the arms are swapped, if all have one."""

        def keys(measures: Floats) -> Floats:
            pairs = zip(self.limits, self.places, strict=True)
            found = [(x.sign, x.everywhere, x.value, measures[at].sum()) for x, at in pairs]
            return np.array([(0, 0, 0, measures[0]), *found])

        same: Any = np.isclose(keys(self.fingerprint)[:, None], keys(mirrored), 1e-11, 0).all(
            axis=-1
        )
        partners = np.where(same.diagonal(), np.arange(len(same)), same.argmax(axis=1))
        paired = same.any(axis=1).all() and (partners[partners] == np.arange(len(same))).all()
        return (partners[1:] - 1).tolist() if paired else None
