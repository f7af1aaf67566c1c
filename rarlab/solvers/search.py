"""Column generation: the best mixture of the policies found so far, and the next policy to try.

The master problem is a small linear program over the mixture's weights. Its multipliers λ price the
constraints, and one backward pass gives the best policy at those prices. That pass also proves a
bound, since no design that meets the constraints can beat max (value − λ · excess).

The master may exceed the limits at a penalty, which grows until it no longer does. That keeps it
solvable from the first policy on, and keeps the multipliers small until they need to be large.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.solvers.problem import Problem, Row

MET = 1e-11  # the relative excess that counts as none
_PEAK_MET = 5e-7  # the same, between the rates at which a type I error is held
_GROWTH, _MOST_PENALTY = 8, 1e11
_KEPT = 300  # policies passed on to a later search


class Column(NamedTuple):
    prices: Floats  # they give the policy back, so it need not be kept
    measures: Floats


class Mixture(NamedTuple):
    weights: Floats
    multipliers: Floats
    measures: Floats
    excess: float  # the largest, or 0


class History(NamedTuple):
    """What a search leaves for one that differs from it only in its limits."""

    key: tuple[object, ...]
    columns: list[Column]
    multipliers: dict[tuple[int, ...], float]


class Search:
    """`watch` is called after each pass with the relative gap, which is infinite until some
    mixture meets the constraints."""

    def __init__(self, problem: Problem, most_passes: int, watch: Callable[[float], None]) -> None:
        self._problem, self._passes_left, self._watch = problem, most_passes, watch
        self.rows = problem.plain_rows()
        self.columns: list[Column] = []
        self.bound = math.inf
        self.multipliers = np.zeros(len(self.rows))  # those that gave the bound

    @property
    def _key(self) -> tuple[object, ...]:
        problem = self._problem
        return problem.setting.p, problem.symmetric, problem.fingerprint.tobytes()

    def history(self) -> History:
        named = zip((row.members for row in self.rows), self.multipliers, strict=False)
        return History(self._key, self.columns[-_KEPT:], dict(named))

    def resume(self, history: History) -> None:
        if history.key == self._key:
            self.columns = list(history.columns)
        guess = np.array([history.multipliers.get(row.members, 0.0) for row in self.rows])
        if guess.sum() < 1e4:  # a larger one is from the edge of what is feasible, and no guide
            self.multipliers = guess

    def optimize(self, tolerance: float) -> Mixture:
        """Find the best mixture. It has an excess if the constraints conflict or passes ran out."""
        penalty = self._problem.setting.n / 4
        self.bound = self._try(self.rows, self.multipliers, 1.0)
        leeway = 1e-2  # for a type I error between the rows. Holding it exactly can wait.
        while True:
            mixture = self._mix(self.rows, penalty, 1.0, leeway)
            value, fine = mixture.measures[0], penalty * mixture.excess
            gap = (self.bound - value) / self.bound if mixture.excess <= MET else math.inf
            if (gap <= tolerance or not self._passes_left) and leeway > _PEAK_MET:
                leeway = _PEAK_MET if not self._passes_left else max(_PEAK_MET, leeway / 30)
                continue
            leeway = max(_PEAK_MET, min(leeway, 3 * gap)) if gap < math.inf else leeway
            self._watch(max(gap, 0.0))
            if gap <= tolerance or self.bound < 0 or not self._passes_left:
                return mixture
            if mixture.excess > MET and self.bound - value < -0.5 * fine + tolerance * value / 2:
                if penalty > _MOST_PENALTY:
                    return mixture
                penalty *= _GROWTH
                continue
            tried = _smoothed(self.multipliers, mixture.multipliers)
            if (bound := self._try(self.rows, tried, 1.0)) < self.bound:
                self.bound, self.multipliers = bound, tried

    def nearest(self, owners: Collection[int], accuracy: float) -> tuple[Mixture, float]:
        """Find the mixture with the least excess over these constraints, and a floor to that."""
        rows = [row for row in self._problem.plain_rows() if self._owned(row, owners)]
        floor, best = -math.inf, None
        while True:
            mixture = self._mix(rows, 1.0, 0.0, _PEAK_MET, owners)
            self._watch(math.inf)
            known = floor > (1 - accuracy) * mixture.excess
            if known or mixture.excess <= MET or not self._passes_left:
                return mixture._replace(
                    multipliers=self._by_limit(rows, mixture.multipliers)
                ), floor
            tried = mixture.multipliers if best is None else _smoothed(best, mixture.multipliers)
            if (proven := -self._try(rows, tried, 0.0)) > floor:
                floor, best = proven, tried

    def prices(self) -> Floats:
        """Return the multiplier of each limit, in successes per unit of it."""
        scales = [self._problem.scale(index) for index in range(len(self._problem.limits))]
        return self._by_limit(self.rows, self.multipliers) / scales

    def _by_limit(self, rows: list[Row], multipliers: Floats) -> Floats:
        totals = np.zeros(len(self._problem.limits))
        for row, multiplier in zip(rows, multipliers, strict=False):
            totals[list(row.members)] += multiplier / len(row.members)
        return totals

    def _owned(self, row: Row, owners: Collection[int] | None) -> bool:
        return owners is None or all(self._problem.owners[each] in owners for each in row.members)

    def _try(self, rows: list[Row], multipliers: Floats, worth: float) -> float:
        """Add the best policy at these multipliers, with a success at `worth`. Return the bound."""
        prices, offset = np.zeros(self._problem.size), 0.0
        prices[0] = worth
        for row, multiplier in zip(rows, multipliers, strict=True):
            prices -= multiplier * row.weights
            offset += multiplier * row.limit
        most = self._problem.maximize(prices)
        weights = self._problem.setting.recursion.final_weights()
        self.columns.append(Column(prices, self._problem.measure(weights)))
        self._passes_left -= 1
        return most + offset

    def _mix(
        self,
        rows: list[Row],
        penalty: float,
        worth: float,
        leeway: float,
        owners: Collection[int] | None = None,
    ) -> Mixture:
        """Solve the master, and add to `rows` each rate at which a type I error is too high."""
        measures = np.array([column.measures for column in self.columns])
        while True:
            mixture = _master(measures, rows, penalty, worth)
            broken = [
                row
                for row in self._problem.peak_rows(mixture.measures)
                if self._owned(row, owners)
                and (row.weights * mixture.measures).sum() - row.limit > mixture.excess + leeway
            ]
            if not broken:
                return mixture
            rows += broken


def _smoothed(best: Floats, latest: Floats) -> Floats:
    """Wentges' smoothing. With many constraints the master's multipliers swing widely."""
    best = np.pad(best, (0, len(latest) - len(best)))
    binding = np.count_nonzero(latest + best)
    return latest + (best - latest) * (0.0 if binding <= 1 else min(0.8, 0.4 + 0.05 * binding))


def _master(measures: Floats, rows: list[Row], penalty: float, worth: float) -> Mixture:
    from scipy.optimize import linprog  # slow to import, and few programs get here

    weights_of_rows = np.reshape([row.weights for row in rows], (len(rows), measures.shape[1]))
    excesses = np.einsum("rm,cm->rc", weights_of_rows, measures)
    excesses -= np.array([row.limit for row in rows])[:, None]
    # HiGHS has absolute tolerances, and drops small entries.
    scale, values = min(max(penalty, 1e3), 1e6), worth * (measures[:, 0] - measures[:, 0].max())
    solved = linprog(
        np.append(-values, penalty / scale) * (1 if worth else scale),
        A_ub=np.column_stack([scale * excesses, -np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        A_eq=[np.append(np.ones(len(measures)), 0)],
        b_eq=[1],
        method="highs-ds",
        options={"presolve": False, "primal_feasibility_tolerance": 1e-9},
    )
    if not solved.success:
        raise RuntimeError(f"HiGHS could not solve the master problem: {solved.message}")
    weights = np.maximum(solved.x[:-1], 0)
    weights /= weights.sum()
    multipliers = np.maximum(-solved.ineqlin.marginals, 0) * (scale if worth else 1)
    excess = float((excesses * weights).sum(axis=1).max(initial=0.0))
    return Mixture(weights, multipliers, (weights[:, None] * measures).sum(axis=0), excess)
