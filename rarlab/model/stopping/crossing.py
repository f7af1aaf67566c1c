"""The chance that a normal z statistic crosses its boundaries, look by look.

Under the null hypothesis, z times the root of the information is a Brownian motion. Its density
among the trials that go on is carried from one look to the next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rarlab.kernels.arrays import Floats

CLOSEST = 1 / 5000  # of the information between two looks; the grid grows as its inverse root
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Paths(NamedTuple):
    """The trials that have crossed no boundary up to some information."""

    information: float = 0.0
    places: Floats = np.zeros(1)
    masses: Floats = np.ones(1)

    def above(self, z: float, information: float) -> float:
        """Return the share of all trials that go on, and are then above z at a later look."""
        step = math.sqrt(information - self.information)
        return float(self.masses @ ndtr((self.places - z * math.sqrt(information)) / step))

    def crossed_by(self, share: float, information: float) -> float:
        """Find the z for which `above` is that share."""
        from scipy.optimize import brentq  # slow to import

        def excess(z: float) -> float:
            return math.log(self.above(z, information) / share + 1e-300)

        if share < 1e-290:
            return math.inf
        return brentq(excess, -10, 60, xtol=1e-13) if excess(-10) > 0 else -10.0

    def between(self, low: float, high: float, information: float, following: float) -> "Paths":
        """Go on to a look with these bounds on z. The grid is to serve the `following` one."""
        root, step = math.sqrt(information), math.sqrt(information - self.information)
        low, high = max(low, -8) * root, min(high, 38) * root
        if high <= low:
            return Paths(information, np.zeros(1), np.zeros(1))
        panels = math.ceil((high - low) / (2.5 * min(step, math.sqrt(following - information))))
        half = (high - low) / panels / 2
        later = (low + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)).ravel()
        kernel = (np.exp(-0.5 * ((x - self.places) / step) ** 2) for x in later.reshape(-1, 8, 1))
        density = np.concatenate([(each * self.masses).sum(axis=1) for each in kernel])
        weights = np.tile(_WEIGHTS, panels) * half / (step * math.sqrt(2 * math.pi))
        return Paths(information, later, density * weights)


def spaced(fractions: Sequence[float]) -> list[float]:
    """Move each look's information up, if need be, so that it lies `CLOSEST` above the last."""
    found = [0.0]
    for each in fractions:
        found.append(max(each, found[-1] + CLOSEST * (1 - 1e-9)))
    return found[1:]


def stagewise_tail(
    fractions: Sequence[float], lows: Floats, highs: Floats, z: float, drift: float
) -> float:
    """Return the chance of stopping above a bound before the last look, or being above z at it.

    At the information t, z has the mean drift × √t.
    """
    times, paths, tail = spaced(fractions), Paths(), 0.0
    for look, time in enumerate(times[:-1]):
        mean = drift * math.sqrt(time)
        tail += paths.above(highs[look] - mean, time)
        paths = paths.between(lows[look] - mean, highs[look] - mean, time, times[look + 1])
    return tail + paths.above(z - drift * math.sqrt(times[-1]), times[-1])
