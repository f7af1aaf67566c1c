"""The search for the smallest size that reaches a power, for sample sizes and for zones."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from scipy.special import ndtri

from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.batch import TIE
from rarlab.planning.powers import Point
from rarlab.support.progress import Report

_NEIGHBORS = 10  # exact power is saw-toothed, so up to this many sizes on each side are tried
_FOR_THE_CURVE = 0.2, 0.5, 0.75, 1.1  # times the size: for its shape, and to see the power hold
_LARGEST_GUESS = 2000
_CRITICAL = 2.0  # about; it only steers the search


@dataclass
class Search:
    """The smallest size that reaches a target, among the points so far. Add them in rising order.

    `low` and `high` are the ends of its 95% Monte Carlo interval. A size not yet found is None.
    """

    target: float
    points: list[Point] = field(default_factory=list)
    found: Point | None = None
    low: int | None = None
    high: int | None = None
    stable_n: int | None = None  # from which every point reaches the target

    def add(self, points: Iterable[Point], until_held: bool = False) -> None:
        """Take all of the points, or only as many as show that the power holds for a while."""
        for point in points:
            self.points.append(point)
            reaches, may_reach, surely_reaches = (
                point.power + errors * point.power_se >= self.target - TIE
                for errors in (0, Z_95, -Z_95)
            )
            self.found = self.found or (point if reaches else None)
            self.low = self.low or (point.n if may_reach else None)
            self.high = self.high or (point.n if surely_reaches else None)
            since = self.stable_n = (self.stable_n or point.n) if reaches else None
            if until_held and since and point.n >= since + max(10, since / 10):
                break

    @property
    def progress(self) -> float:
        """Guess the fraction done from the latest power."""
        return min(self.points[-1].power / self.target, 1) ** 4 if self.points else 0.0


def close_in(
    point_at: Callable[[int, Report, bool], Point],
    sizes: Sequence[int],
    power: float,
    guess: float,
    report: Report,
) -> list[Point]:
    """Bracket the size, using that the probit of the power is nearly a straight line in √n."""
    points: dict[int, Point] = {}

    def reaches(place: int, roughly: bool = False) -> bool:
        if place not in points or (points[place].from_few_trials and not roughly):
            show = lambda done: report(1 - 0.85 ** len(points))  # noqa: E731
            points[place] = point_at(sizes[place], show, roughly)
        return points[place].power >= power - TIE

    def bracket(wish: float, roughly: bool) -> tuple[int, float]:
        """Return the place of the least size found to reach the power, and the next wish."""
        low, high, tries = -1, len(sizes), 0
        while high - low > 1:
            place = min(max(bisect_left(sizes, wish), low + 1), high - 1)
            low, high = (low, place) if reaches(place, roughly) else (place, high)
            point, bracketed, tries = points[place], low >= 0 and high < len(sizes), tries + 1
            error = min(point.power_se, (1 - power) / 4)
            aim = power if point.from_few_trials else power + error / 2
            wish = point.n * min(max((_drift(aim) / _drift(point.power)) ** 2, 0.2), 5)
            if error and -point.from_few_trials <= (point.power - power) / error <= 1:
                break  # it is within its own Monte Carlo error of the target
            if bracketed and error and sizes[high] <= 1.005 * sizes[low]:
                break
            if tries > 2 or not error:
                wish *= (1.01 if place == low else 0.99) ** 2 ** min(tries / 2, 6)
            if bracketed and (tries > 5 or not sizes[low] < wish < sizes[high]):
                wish = (sizes[low] + sizes[high]) / 2
        return high, wish

    high, wish = bracket(min(guess, _LARGEST_GUESS), roughly=True)
    if any(each.from_few_trials for each in points.values()):
        high, _ = bracket(wish, roughly=False)
    if high < len(sizes):
        place = high
        neighbors = 0 if points[high].power_se else min(_NEIGHBORS, 1500 // sizes[high])
        while (place := place - 1) >= max(high - neighbors, 0):
            high = place if reaches(place) else high
        for place in range(high, min(high + neighbors + 1, len(sizes))):
            reaches(place)
        for times in _FOR_THE_CURVE:
            reaches(min(bisect_left(sizes, times * sizes[high]), len(sizes) - 1), roughly=True)
    # A rough power that contradicts the precise ones is their noise, and is left out.
    kept = (
        x for at, x in points.items() if not x.from_few_trials or reaches(at, True) == (at >= high)
    )
    return sorted(kept, key=lambda point: point.n)


def interval_near(found: Point, power: float, sizes: Sequence[int]) -> tuple[Any, Any]:
    """Turn the Monte Carlo interval of the power at the size found into one of that size."""
    if not found.power_se:
        return found.n, found.n
    ends = (found.power + side * Z_95 * found.power_se for side in (1, -1))
    low, high = (found.n * (_drift(power) / _drift(each)) ** 2 for each in ends)
    low, high = min(math.floor(low), found.n), max(math.ceil(high), found.n)
    return max(low, sizes[0]), high if high <= sizes[-1] else None


def _drift(power: float) -> float:
    return max(float(ndtri(min(power, 0.9999))) + _CRITICAL, 0.1)
