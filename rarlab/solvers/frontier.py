"""The most that any design can do for its patients at each power, with any valid test.

The design must not know which arm is better, so the rates (a, b) and (b, a) each get the
probability ½. With a price on power and on the type I error at each of some rates, the best test
rejects a table just when its priced gain is positive. That leaves a vector over the final tables,
to which the search of `solve_cmdp` applies as it is. Any prices give an upper bound.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.lattice import null, vectors
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.binary import Binary
from rarlab.model.responses.scenario import require_ideal
from rarlab.solvers.constraints import ProblemTables
from rarlab.solvers.problem import Row
from rarlab.solvers.recursion import UNIFORM, check_room, checked_problem
from rarlab.solvers.search import Search
from rarlab.support import checks
from rarlab.support.progress import Progress, reporting

_LARGEST_N, _MOST_POWERS = 200, 100
_TOLERANCE, _MOST_PASSES = 2e-4, 250  # for each power
_USUAL_POWERS = np.array([0.3, 0.55, 0.7, 0.8, 0.88, 0.94, 0.975, 0.995])  # of the highest


def frontier(
    scenario: Binary,
    *,
    n: int,
    powers: Iterable[float] | None = None,
    alpha: float = 0.05,
    p: float = 1.0,
    better: str = "higher",
    progress: Progress = True,
) -> pd.DataFrame:
    """Find the largest share on the better arm that any design can have at each power.

    It covers every design that treats two binary arms alike, with every two-sided test whose type I
    error is at most alpha at all rates. Each value is a proven upper bound, and close to what can
    be attained. It is a yardstick: the design that attains it is tuned to this one scenario.

    Parameters
    ----------
    scenario : Binary
        One pair of different rates.
    n : int
        The number of patients, at most 200.
    powers : sequence of float, optional
        By default there are eight, up to nearly the highest that any design can reach.
    p : float
        The highest probability that a patient may be given for an arm, from 0.5 to 1.
    better, progress
        As in `Trial` and `exact`.
    alpha : float
        The most that the type I error may be, at any common rate.

    Returns
    -------
    DataFrame
        `power`, `share_best` and `reachable`. If no design reaches a power, its share is NaN.
    """
    checks.instance("scenario", scenario, Binary, "Binary(0.7, 0.35)")
    require_ideal(scenario, "frontier")
    if len(scenario) != 1 or np.ptp(scenario.means) == 0:
        raise ValueError(f"frontier needs one pair of different rates, not {scenario}")
    n, p, _ = checked_problem(checks.whole_number("n", n, 1, _LARGEST_N), p, UNIFORM)
    alpha = checks.number("alpha", alpha, 0, 1, strict=True)
    lower = checks.choice("better", better, ("higher", "lower")) == "lower"
    wanted: Any = None if powers is None else np.ravel(np.array(powers, object))
    if wanted is not None and not 1 <= len(wanted) <= _MOST_POWERS:
        raise ValueError(f"powers must have from 1 to {_MOST_POWERS} values, not {len(wanted)}")
    wanted = (
        wanted if powers is None else [checks.number("each of powers", x, 0, 1) for x in wanted]
    )
    check_room(n, policies=1, layers=12)

    shares: dict[float, float] = {}
    with reporting(progress) as report:
        setting = ProblemTables(
            n, p, UNIFORM, lambda: report(len(shares) / len(wanted or _USUAL_POWERS))
        )
        rates = 1 - scenario.means[0] if lower else scenario.means[0]
        problem = _Problem(setting, rates.max(), rates.min(), alpha)
        search = problem.solve(None, None)
        highest = min(search.bound / n, 1.0)
        wanted = wanted or (highest * _USUAL_POWERS).round(6).tolist()
        for power in sorted(set(wanted), reverse=True):
            search = problem.solve(power, search) if power <= highest else search
            shares[power] = search.bound / n if power <= highest and search.bound > 0 else math.nan
    # A bound at one power holds at every higher one too.
    found = pd.Series(shares).sort_index().cummin().clip(upper=1)[wanted].to_numpy()
    return pd.DataFrame({"power": wanted, "share_best": found, "reachable": ~np.isnan(found)})


class _Problem:
    """It stands in for `Problem`. It measures the objective, the share, the power and sizes."""

    def __init__(self, setting: ProblemTables, high: float, low: float, alpha: float) -> None:
        n, self.setting, self._alpha = setting.n, setting, alpha
        good, bad, patients = (
            vectors.binomial(n, high),
            vectors.binomial(n, low),
            vectors.counts(n)[0],
        )
        self._share = vectors.products((good * patients, bad), (bad, good * patients)) / (2 * n)
        self._chance = vectors.products((good, bad), (bad, good)) / 2
        self._given_total, self._mirror = null.given_total(n), vectors.mirror(n)
        angles = np.linspace(0, math.pi / 2, max(25, round(3.2 * math.sqrt(n))) + 2)[1:-1]
        self._nulls = null.chances_of_totals(n, np.sin(angles) ** 2)
        self.size, self._power = 3 + len(angles), 0.0
        self._objective, self._rejects = 1, np.zeros(0)

    def solve(self, power: float | None, earlier: Search | None) -> Search:
        """Find the most share at this power, or with None the most power."""
        self._power, self._objective = power or 0.0, 2 if power is None else 1
        search = Search(self, _MOST_PASSES, lambda gap: self.setting.waiting())  # type: ignore[arg-type]
        for column in earlier.columns[-60:] if earlier else ():
            column.measures[0] = self.setting.n * column.measures[self._objective]
            search.columns.append(column)
        if earlier and earlier.multipliers[0] > 0:
            search.multipliers = earlier.multipliers / 2
        search.optimize(_TOLERANCE)
        return search

    def plain_rows(self) -> list[Row]:
        units = np.eye(self.size)
        sizes = (Row(units[at] / self._alpha, 1.0, (at,)) for at in range(3, self.size))
        return [Row(-units[2], -self._power, (2,)), *sizes]

    def peak_rows(self, measures: Floats) -> list[Row]:
        return []

    def maximize(self, prices: Floats) -> float:
        prices = prices.copy()
        prices[self._objective] += self.setting.n * prices[0]
        by_total = (prices[3:, None] * self._nulls).sum(axis=0)
        gain = prices[2] * self._chance + by_total[self.setting.totals] * self._given_total
        gain = (gain + gain[self._mirror]) / 2  # to the last bit, so that rounding breaks no tie
        self._rejects = gain > 0
        return self.setting.recursion.maximize(prices[1] * self._share + np.maximum(gain, 0), True)

    def measure(self, weights: Floats) -> Floats:
        rejecting = weights * self._rejects
        by_total = np.bincount(self.setting.totals, rejecting * self._given_total)
        share, power = (weights * self._share).sum(), (rejecting * self._chance).sum()
        objective = self.setting.n * (power if self._objective == 2 else share)
        return np.r_[objective, share, power, (self._nulls * by_total).sum(axis=1)]
