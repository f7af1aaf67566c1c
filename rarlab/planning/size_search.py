"""Which sizes to try, in search of the smallest that reaches a power."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from scipy.special import ndtri

from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.batch import TIE
from rarlab.planning.powers import Point
from rarlab.support.progress import Report

_NEIGHBORS = 10  # exact power is saw-toothed, so up to this many sizes on each side are tried
_CRITICAL = 2.0  # about; it only steers the search


def scan(
    points_at: Callable[[Sequence[int], Report], Iterator[Point]],
    sizes: Sequence[int],
    power: float,
    until_held: bool,
    report: Report,
) -> list[Point]:
    """Try each size in turn, to the last or until the power has held for a while."""
    points: list[Point] = []
    since = None

    def show(_: float) -> None:
        report(0.9 * min(points[-1].power / power, 1) ** 4 if points else 0.0)

    for point in points_at(sizes, show):
        points.append(point)
        since = (since or point.n) if point.power >= power - TIE else None
        if until_held and since and point.n >= since + max(10, since / 10):
            break
    return points


def close_in(
    point_at: Callable[[int, Report], Point], sizes: Sequence[int], power: float, report: Report
) -> list[Point]:
    """Bracket the size, using that the probit of the power is nearly a straight line in √n."""
    points: dict[int, Point] = {}

    def reaches(place: int) -> bool:
        if place not in points:
            points[place] = point_at(sizes[place], lambda done: report(1 - 0.85 ** len(points)))
        return points[place].power >= power - TIE

    low, high, wish = -1, len(sizes), 100.0
    while high - low > 1:
        place = min(max(bisect_left(sizes, wish), low + 1), high - 1)
        low, high = (low, place) if reaches(place) else (place, high)
        point, bracketed = points[place], low >= 0 and high < len(sizes)
        if bracketed and point.power_se and sizes[high] <= 1.005 * sizes[low]:
            break  # far within the Monte Carlo error
        overshoot = (1.01 if place == low else 0.99) ** 2 ** min(len(points) / 2, 6)
        wish = point.n * min(max((_drift(power) / _drift(point.power)) ** 2 * overshoot, 0.2), 5)
        if bracketed and (len(points) > 5 or not sizes[low] < wish < sizes[high]):
            wish = (sizes[low] + sizes[high]) / 2
    if high < len(sizes):
        place, neighbors = (
            high,
            0 if points[high].power_se else min(_NEIGHBORS, 1500 // sizes[high]),
        )
        while (place := place - 1) >= max(high - neighbors, 0):
            high = place if reaches(place) else high
        for place in range(high, min(high + neighbors + 1, len(sizes))):
            reaches(place)
        for times in (
            0.2,
            0.5,
            0.75,
            1.1,
        ):  # for the curve's shape, and to see that the power holds
            reaches(min(bisect_left(sizes, times * sizes[high]), len(sizes) - 1))
    return sorted(points.values(), key=lambda point: point.n)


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
