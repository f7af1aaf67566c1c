"""Group sequential boundaries from an alpha-spending function (Lan and DeMets, 1983).

At the information fraction t = outcomes seen / n, a one-sided level α has been spent up to

    2 − 2Φ(z_{α/2} / √t)     for the O'Brien–Fleming type,
    α ln(1 + (e − 1) t)      for the Pocock type,
    α t^ρ                    for the power family.

The last look spends all that is left, whatever its outcomes.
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
from rarlab.model.stopping.contract import Criterion, Monitoring, Schedule, Stopping
from rarlab.model.stopping.crossing import CLOSEST, Paths, spaced
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import citation

if TYPE_CHECKING:
    from rarlab.model.trial import Trial

_SHAPES = "obrien-fleming", "pocock"


@saved
@dataclass(frozen=True)
class Spending(Stopping):
    """Stop when the trial's z statistic crosses a Lan–DeMets boundary.

    The level and the sides are those of the Trial's test, which is `Score()` by default. With more
    arms, each is compared with the control at alpha / (arms − 1), and the first rejection stops the
    trial. Every arm that is past its boundary at that look wins.

    Alpha is spent on the outcomes seen, as a fraction of n. A simulation takes the number that is
    expected at each look. The boundaries assume a normal statistic and fixed allocation, and
    `max_size` tells the true level.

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
        if np.diff(totals, prepend=0).min() < CLOSEST * totals[-1]:
            raise ValueError(
                f"Spending needs looks that are at least n/{1 / CLOSEST:,.0f} patients apart"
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
        return (
            f"The boundaries came from {shape} spending function ({citation(self.source)}) of the "
            "outcomes seen. Those given are for the number that was expected at each look."
        )

    def monitoring(self, trial: "Trial", response: str, arms: int) -> Monitoring:
        test: Any = trial.test or self.default_test
        side, benefit = SIDES[test.alternative], 1.0 if trial.better == "higher" else -1.0
        comparisons = 1 if trial.adjust == "none" else arms - 1
        alpha = test.alpha / comparisons / (1 if side else 2)

        def critical(schedule: Schedule) -> Floats:
            fractions = tuple(each / trial.n for each in schedule.outcomes)
            return np.array(boundaries(self.shape, fractions, alpha, two_sided=not side))

        def negated(schedule: Schedule) -> Floats:
            return -critical(schedule)

        futility = np.full(len(trial.totals), -np.inf)
        futility[:-1] = -np.inf if self.futility is None else self.futility
        criteria = [
            Criterion(Status.SUPERIOR, "above", np.inf if side == -benefit else critical),
            Criterion(Status.INFERIOR, "below", -np.inf if side == benefit else negated),
            Criterion(Status.FUTILE, "below", futility, binding=False),
        ]
        z, stratified = test.statistic(response), test.rejection(response).stratified
        return Monitoring(z.given(side=benefit), ["z"], criteria, stratified=stratified)


def _spent(shape: Any, fraction: float, alpha: float) -> float:
    if shape == "obrien-fleming":
        return 2 * ndtr(ndtri(alpha / 2) / math.sqrt(fraction))
    return alpha * (math.log1p((math.e - 1) * fraction) if shape == "pocock" else fraction**shape)


@functools.lru_cache(maxsize=256)
def boundaries(
    shape: str | float, fractions: tuple[float, ...], alpha: float, two_sided: bool
) -> tuple[float, ...]:
    """Return the critical z at each look, where `alpha` is the level of one side."""
    times, paths, spent, found = spaced(fractions), Paths(), 0.0, []
    for look, time in enumerate(times[:-1]):
        allowed = _spent(shape, min(fractions[look], 1), alpha) if fractions[look] else 0.0
        found.append(critical := paths.crossed_by(allowed - spent, time))
        spent = max(spent, allowed)
        paths = paths.between(
            -critical if two_sided else -math.inf, critical, time, times[look + 1]
        )
    return (*found, paths.crossed_by(alpha - spent, times[-1]))
