"""The constrained Markov decision process designs of Baas, Braaksma and Boucherie (2024)."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.lattice.exact import final_weights
from rarlab.engine.lattice.vectors import Prior
from rarlab.kernels.arrays import Floats
from rarlab.solvers.constraints import AT_MOST, Constraint, ProblemTables, count_limits
from rarlab.solvers.merging import merged
from rarlab.solvers.policy import Line, Policy, search_behind
from rarlab.solvers.problem import Problem
from rarlab.solvers.recursion import UNIFORM, check_room, checked_problem
from rarlab.solvers.search import MET, Search
from rarlab.support import checks
from rarlab.support.progress import Progress, Report, reporting

_MOST_LIMITS = 200
_PROMISED, _PROMISED_EVERYWHERE = 1e-8, 1e-6  # relative excesses


class Infeasible(ValueError):
    """No design meets the constraints.

    Attributes
    ----------
    conflict : tuple
        Constraints that cannot be met together.
    nearest : DataFrame
        Their limits that bind, and what the design that comes nearest `achieved`.
    """

    conflict: tuple[Constraint, ...] = ()
    nearest: pd.DataFrame | None = None


def solve_cmdp(
    n: int,
    constraints: Iterable[Constraint],
    p: float = 0.95,
    prior: Prior = UNIFORM,
    *,
    tolerance: float = 1e-6,
    max_passes: int = 2_000,
    start: Policy | None = None,
    on_gap: Callable[[float], None] | None = None,
    progress: Progress = True,
) -> Policy:
    """Find the design with the most expected successes among those that meet the constraints.

    Each limit is met to 1e-8 of its value, and that of `MaxSize` to 1e-6.

    Parameters
    ----------
    n, p, prior, progress
        As in `solve_dp`.
    constraints : list
        Any of `AverageSize`, `MaxSize`, `AveragePower`, `Power`, `MeanSquaredError`, `Robustness`
        and `Expectation`, with at most 200 limits among them.
    tolerance : float
        The relative gap to the proven bound at which to stop, from 1e-8 to 0.1.
    max_passes : int
        The most policies to try. If they run out, the best design so far comes with a warning.
    start : Policy, optional
        The result of a similar problem, whose work is reused. That can change the answer within
        the tolerance.
    on_gap : function, optional
        Called after each pass with the gap, which is infinite until the constraints are met.

    Raises
    ------
    Infeasible
        If it is proven that no design meets the constraints.

    Examples
    --------
    >>> import rarlab as rl
    >>> test = rl.Fisher(alpha=0.1)
    >>> policy = rl.solve_cmdp(75, [rl.AverageSize(test, 0.05), rl.AveragePower(test, 0.6)])
    >>> round(policy.value, 3)
    46.875
    """
    n, p, prior = checked_problem(n, p, prior)
    wanted = _checked_constraints(constraints)
    tolerance = checks.number("tolerance", tolerance, 1e-8, 0.1)
    max_passes = checks.whole_number("max_passes", max_passes, 1)
    if start is not None:
        checks.instance("start", start, Policy, "an earlier result of solve_cmdp")
    if on_gap is not None and not callable(on_gap):
        raise TypeError(f"on_gap must be a function, not {on_gap!r}")
    check_room(n, policies=4, layers=14 + count_limits(wanted))

    with reporting(progress) as report:
        meter = _Meter(report, on_gap, tolerance)
        problem = Problem(ProblemTables(n, p, prior, meter.show), wanted)
        search = Search(problem, max_passes, meter.record)
        if start is not None and (history := search_behind(start)) is not None:
            search.resume(history)
        mixture = search.optimize(0.99 * tolerance)  # room for the rounding of the merged policy
        if mixture.excess > _PROMISED / 10:
            raise _failure(problem, search, wanted, max_passes)
        parts = zip(mixture.weights, (column.prices for column in search.columns), strict=True)
        tables = merged(problem, [part for part in parts if part[0] > 0])
        policy = Policy("CMDP", n, p, prior, math.nan, *tables, _search=search.history())
        # By the evaluator that serves every design, and not from the solver's own figures.
        measures = problem.measure(final_weights(policy, n, lambda done: meter.show()))

    lines = _lines(problem, measures, search.prices())
    _verify(problem, lines)
    value = float(measures[0])
    bound = max(float(search.bound), value)
    converged = bound - value <= tolerance * bound
    checks.store(policy, value=value, bound=bound, converged=converged, _lines=lines)
    if not converged:
        warnings.warn(
            f"solve_cmdp stopped early, with a gap of {policy.gap:.1e} for a tolerance of "
            f"{tolerance:g}. The design meets the constraints. A larger max_passes may improve it.",
            RuntimeWarning,
            stacklevel=2,
        )
    return policy


class _Meter:
    """Progress as the share of the gap's digits that have been won."""

    def __init__(self, report: Report, on_gap: Report | None, tolerance: float) -> None:
        self._report, self._on_gap, self._tolerance, self._done = report, on_gap, tolerance, 0.0

    def show(self) -> None:
        self._report(self._done)

    def record(self, gap: float) -> None:
        self._done = max(self._done, 0.9 * math.log(max(gap, self._tolerance), self._tolerance))
        self.show()
        if self._on_gap:
            self._on_gap(gap)


def _checked_constraints(constraints: Any) -> list[Constraint]:
    several = np.iterable(constraints) and not isinstance(constraints, str)
    wanted = list(constraints) if several else [constraints]
    for each in wanted:
        checks.instance("each of constraints", each, Constraint, "Robustness(0.99)")
    if (count := count_limits(wanted)) > _MOST_LIMITS:
        raise ValueError(f"constraints may hold at most {_MOST_LIMITS} limits, not {count:,}")
    return wanted


def _lines(problem: Problem, measures: Floats, prices: Floats) -> tuple[Line, ...]:
    return tuple(
        Line(
            limit.label,
            "at most" if limit.sign == AT_MOST else "at least",
            *map(float, (limit.value, achieved, price)),
        )
        for limit, achieved, price in zip(
            problem.limits, problem.achieved(measures), prices, strict=True
        )
    )


def _verify(problem: Problem, lines: tuple[Line, ...]) -> None:
    for index, (limit, line) in enumerate(zip(problem.limits, lines, strict=True)):
        excess = limit.sign * (line.achieved - line.limit) / problem.scale(index)
        if not excess <= (_PROMISED_EVERYWHERE if limit.everywhere else _PROMISED):
            raise RuntimeError(
                f"rounding left {line.constraint} at {line.achieved!r}, where it must be "
                f"{line.sense} {line.limit!r}. Ease that limit slightly."
            )


def _failure(
    problem: Problem, search: Search, wanted: list[Constraint], max_passes: int
) -> Exception:
    """Drop each constraint that the conflict does not need, and see how near the rest can get."""
    owners = set(range(len(wanted)))
    if not search.nearest(owners, accuracy=1)[1] > MET:
        return RuntimeError(
            f"solve_cmdp stopped early, within max_passes={max_passes}. It has neither a design "
            "that meets the constraints nor proof that there is none. Raise max_passes, or ease a "
            "limit that is at the edge of what can be reached."
        )
    for owner in sorted(owners, reverse=True):
        if len(owners) > 1 and search.nearest(owners - {owner}, accuracy=1)[1] > MET:
            owners.remove(owner)
    mixture, _ = search.nearest(owners, accuracy=1e-3)
    lines = _lines(problem, mixture.measures, mixture.multipliers)
    binding = [line for line in lines if line.price > 0]
    names = " and ".join(type(wanted[owner]).__name__ for owner in sorted(owners))
    misses = [f"{x.constraint} {x.achieved:.5g} ({x.sense} {x.limit:.5g})" for x in binding]
    more = f"; and {len(misses) - 4} more" if len(misses) > 4 else ""
    setting = problem.setting
    error = Infeasible(
        f"No design with n={setting.n} and p={setting.p:g} can meet {names}"
        f"{' together' if len(owners) > 1 else ''}. The nearest misses by "
        f"{100 * mixture.excess:.3g}%: {'; '.join(misses[:4])}{more}."
    )
    error.conflict = tuple(wanted[owner] for owner in sorted(owners))
    error.nearest = pd.DataFrame(binding, columns=Line._fields).drop(columns="price")
    return error
