"""Group sequential boundaries from an alpha-spending function (Lan and DeMets, 1983).

At the information fraction t = patients / n, a one-sided level α has been spent up to

    2 − 2Φ(z_{α/2} / √t)     for the O'Brien–Fleming type,
    α ln(1 + (e − 1) t)      for the Pocock type,
    α t^ρ                    for the power family.

Under the null hypothesis z√t is a Brownian motion. Each boundary is found by carrying its density,
among the trials that go on, from one look to the next.
"""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.inference.contract import SIDES
from rarlab.model.inference.z_tests import Score, ZStatisticTest
from rarlab.model.stopping.contract import Criterion, Monitoring, Stopping
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import citation

if TYPE_CHECKING:
    from rarlab.model.trial import Trial

_SHAPES = "obrien-fleming", "pocock"
_CLOSEST = 1 / 5000  # of the trial between two looks; the grid grows as its inverse root
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@saved
@dataclass(frozen=True)
class Spending(Stopping):
    """Stop when the trial's z statistic crosses a Lan–DeMets boundary.

    The level and the sides are those of the Trial's test, which is `Score()` by default. With more
    arms, each is compared with the control at alpha / (arms − 1), and the first rejection stops the
    trial. Every arm that is past its boundary at that look wins.

    The boundaries assume a normal statistic and fixed allocation. `max_size` tells the true level.

    Parameters
    ----------
    shape : {"obrien-fleming", "pocock"} or float
        How alpha is spent. A number ρ spends it in proportion to t^ρ.
    futility : float or sequence of float, optional
        An arm is dropped if its z, in the direction of benefit, is below this at an interim look.
        Give one value, or one for each interim look. It is non-binding: the boundaries ignore it.
    """

    shape: str | float = "obrien-fleming"
    futility: float | tuple[float, ...] | None = None

    default_test = Score()
    source = "Lan and DeMets (1983), Biometrika"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.shape, str):
            checks.choice("shape, unless it is an exponent,", self.shape, _SHAPES)
        else:
            checks.store(self, shape=checks.number("shape", self.shape, 0, 100, strict=True))
        futility: Any = self.futility
        if np.iterable(futility) and not isinstance(futility, str):
            checks.store(self, futility=tuple(checks.number("futility", x) for x in futility))
        elif futility is not None:
            checks.store(self, futility=checks.number("futility", futility))

    def check(self, trial: "Trial", response: str, arms: int) -> None:
        test, totals = trial.test or self.default_test, np.array(trial.totals)
        if not isinstance(test, ZStatisticTest):
            raise ValueError(
                f"a stopping rule by Spending needs a test with a z statistic, such as Score(), "
                f"and {type(test).__name__} has none that holds across looks"
            )
        if test.critical is not None:
            raise ValueError(
                f"Spending takes its boundaries from the test's alpha: leave out "
                f"critical={test.critical:g}"
            )
        if test.alpha >= 0.5 and test.alternative != "two-sided":
            raise ValueError(f"Spending needs a one-sided alpha below 0.5, not {test.alpha:g}")
        if np.diff(totals, prepend=0).min() < _CLOSEST * totals[-1]:
            raise ValueError(
                f"Spending needs looks that are at least n/{1 / _CLOSEST:,.0f} patients apart"
            )
        interim = len(totals) - 1
        if isinstance(self.futility, tuple) and len(self.futility) != interim:
            raise ValueError(
                f"futility must be one number, or one for each of the {interim} interim looks, "
                f"not {self.futility}"
            )
        if self.futility is not None and not interim:
            raise ValueError(
                "futility applies at interim looks, and the trial has none: give looks"
            )

    def description(self, response: str) -> str:
        shapes = {"obrien-fleming": "an O'Brien–Fleming type", "pocock": "a Pocock type"}
        shape = shapes.get(str(self.shape), f"a power family (exponent {self.shape})")
        return f"The boundaries came from {shape} spending function ({citation(self.source)})."

    def monitoring(self, trial: "Trial", response: str, arms: int) -> Monitoring:
        test: Any = trial.test or self.default_test
        side, benefit = SIDES[test.alternative], 1.0 if trial.better == "higher" else -1.0
        comparisons = 1 if trial.adjust == "none" else arms - 1
        alpha = test.alpha / comparisons / (1 if side else 2)
        critical = np.array(boundaries(self.shape, trial.totals, alpha, two_sided=not side))
        futility = np.full(len(critical), -np.inf)
        futility[:-1] = -np.inf if self.futility is None else self.futility
        criteria = [
            Criterion(Status.SUPERIOR, "above", np.inf if side == -benefit else critical),
            Criterion(Status.INFERIOR, "below", -np.inf if side == benefit else -critical),
            Criterion(Status.FUTILE, "below", futility, binding=False),
        ]
        z, stratified = test.statistic(response), test.rejection(response).stratified
        return Monitoring(z.given(side=benefit), ["z"], criteria, stratified=stratified)


def _spent(shape: Any, fractions: Floats, alpha: float) -> Floats:
    if shape == "obrien-fleming":
        return 2 * ndtr(ndtri(alpha / 2) / np.sqrt(fractions))
    return alpha * (np.log1p((math.e - 1) * fractions) if shape == "pocock" else fractions**shape)


@functools.lru_cache(maxsize=256)
def boundaries(
    shape: str | float, totals: tuple[int, ...], alpha: float, two_sided: bool
) -> tuple[float, ...]:
    """Return the critical z at each look, where `alpha` is the level of one side."""
    fractions = np.array(totals) / totals[-1]
    steps = np.sqrt(np.diff(fractions, prepend=0))
    shares = np.diff(_spent(shape, fractions, alpha), prepend=0)
    places, masses, found = np.zeros(1), np.ones(1), []
    for look, (root, step) in enumerate(zip(np.sqrt(fractions), steps, strict=True)):
        found.append(critical := _crossed_by(shares[look], places, masses, step) / root)
        if look + 1 < len(totals):
            high = min(critical, 38) * root
            low = -high if two_sided else -8 * root
            panels = math.ceil((high - low) / (2.5 * min(step, steps[look + 1])))
            half = (high - low) / panels / 2
            later = (low + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)).ravel()
            kernel = (np.exp(-0.5 * ((x - places) / step) ** 2) for x in later.reshape(-1, 8, 1))
            density = np.concatenate([(each * masses).sum(axis=1) for each in kernel])
            places = later
            masses = density * np.tile(_WEIGHTS, panels) * half / (step * math.sqrt(2 * math.pi))
    return tuple(found)


def _crossed_by(share: float, places: Floats, masses: Floats, step: float) -> float:
    """Find the height that this share of all trials is above, one step later."""
    from scipy.optimize import brentq  # slow to import

    def excess(height: float) -> float:
        return math.log((masses * ndtr((places - height) / step)).sum() / share + 1e-300)

    return brentq(excess, -10, 40, xtol=1e-13) if share > 1e-290 else math.inf
