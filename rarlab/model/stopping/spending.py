"""Group sequential boundaries from an alpha-spending function (Lan and DeMets, 1983).

At the information fraction t = outcomes seen / n, a one-sided level α has been spent up to

    2 − 2Φ(z_{α/2} / √t)     for the O'Brien–Fleming type,
    α ln(1 + (e − 1) t)      for the Pocock type,
    α t^ρ                    for the power family.

The last look spends all that is left, whatever its outcomes.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.inference.z_tests import Score, ZStatisticTest
from rarlab.model.responses.contract import response_of
from rarlab.model.stopping.contract import MOST_LOOKS, Criterion, Monitoring, Schedule, Stopping
from rarlab.model.stopping.crossing import CLOSEST, Paths, spaced
from rarlab.support import checks
from rarlab.support.storage import Contents, later_field, saved
from rarlab.support.words import Reference

if TYPE_CHECKING:
    from rarlab.model.trial import Trial

_SHAPES = "obrien-fleming", "pocock"
_SOURCE = Reference("Lan and DeMets", 1983, "Biometrika")


@saved
@dataclass(frozen=True)
class Spending(Stopping):
    """Stop when the trial's z statistic crosses a Lan–DeMets boundary.

    The level and the sides are those of the Trial's test, which is `Score()` by default. With more
    arms, each is compared with the control at alpha / (arms − 1), and the first rejection stops the
    trial. Every arm that is past its boundary at that look wins.

    Alpha is spent on the outcomes seen, as a fraction of n, or on a fraction of `events`. A
    simulation takes the number that is
    expected at each look. The boundaries assume a normal statistic and fixed allocation, and
    `max_size` tells the true level.

    Parameters
    ----------
    shape : {"obrien-fleming", "pocock"} or float
        How alpha is spent. A number ρ spends it in proportion to t^ρ.
    futility : float or sequence of float, optional
        An arm is dropped if its z, in the direction of benefit, is below this at an interim look.
        Give one value, or one for each interim look, where None skips a look. It is non-binding:
        the boundaries ignore it.
    efficacy : sequence, optional
        For each look, a z value that is its boundary, `math.inf` for no stop, or None to spend what
        the shape allows by then, less what is spent. Haybittle and Peto's rule is `[3, 3, None]`.
        If no look has None, `calibrate` scales the values by one factor.
    """

    shape: str | float = "obrien-fleming"
    futility: float | tuple[float | None, ...] | None = None
    _: KW_ONLY
    efficacy: tuple[float | None, ...] | None = later_field(None)

    default_test = Score()
    source = _SOURCE

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.shape, str):
            checks.choice("shape, unless it is an exponent,", self.shape, _SHAPES)
        else:
            checks.store(self, shape=checks.number("shape", self.shape, 0, 100, strict=True))
        futility: Any = self.futility
        if np.iterable(futility) and not isinstance(futility, str):
            given = islice(futility, MOST_LOOKS)
            checks.store(
                self,
                futility=tuple(x if x is None else checks.number("futility", x) for x in given),
            )
        elif futility is not None:
            checks.store(self, futility=checks.number("futility", futility))
        if self.efficacy is not None:
            checks.store(self, efficacy=_checked_efficacy(self.efficacy))
            if None not in self.efficacy[:-1] and self.shape != _SHAPES[0]:
                raise ValueError(
                    "shape is for interim looks whose efficacy is None, and there is none"
                )

    def _format_of_values(self) -> int:
        return 3 if isinstance(self.futility, tuple) and None in self.futility else 1

    def _contents(self) -> Contents:
        contents = super()._contents()
        if self.efficacy:  # JSON has no infinity
            contents.settings["efficacy"] = ["inf" if x == math.inf else x for x in self.efficacy]
        return contents

    @property
    def _last_given(self) -> float | None:
        """Give the last z value, if no boundary comes from spending."""
        given: Any = self.efficacy
        return [x for x in given if x < math.inf][-1] if given and None not in given else None

    def level(self, trial: "Trial") -> float:
        return float(ndtr(-self._last_given)) if self._last_given else super().level(trial)

    def at_level(self, trial: "Trial", level: float) -> "Trial":
        if not (self.efficacy and self._last_given):
            return super().at_level(trial, level)
        scaled = np.round(np.array(self.efficacy) * -ndtri(level) / self._last_given, 6)
        return replace(trial, stopping=replace(self, efficacy=tuple(scaled.tolist())))

    def check(self, trial: "Trial", response: str, arms: int) -> None:
        test, totals = self.test_in(trial), np.array(trial._counts)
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
        if interim and response_of(response).is_timed and not trial.events:
            raise ValueError(
                "Spending spends alpha by events, so it needs their number: give events"
            )
        if isinstance(self.futility, tuple) and len(self.futility) != interim:
            raise ValueError(
                f"futility must be one number, or one for each of the {interim} interim looks, "
                f"not {self.futility}"
            )
        if self.efficacy and len(self.efficacy) != len(totals):
            raise ValueError(
                f"efficacy must have a value for each of the {len(totals)} looks, not "
                f"{self.efficacy}"
            )
        if self._last_given and trial.adjust != "holm":
            raise ValueError("efficacy gives every boundary, so none is adjusted: leave out adjust")
        if self.futility is not None and not interim:
            raise ValueError(
                "futility applies at interim looks, and the trial has none: give looks"
            )

    def description(self, response: str) -> str:
        shapes = {"obrien-fleming": "an O'Brien–Fleming type", "pocock": "a Pocock type"}
        shape = shapes.get(str(self.shape), f"a power family (exponent {self.shape})")
        if self._last_given:
            return "The boundaries for z were fixed in advance."
        if self.efficacy and None not in self.efficacy[:-1]:
            return "The interim boundaries were fixed in advance, and the last look spent the rest."
        others = " that were not fixed in advance" if self.efficacy else ""
        seen = "outcomes seen. Those given are for the number that was expected at each look"
        return (
            f"The boundaries{others} came from {shape} spending function "
            f"({_SOURCE.cited}) of the "
            f"{'events seen' if response_of(response).is_timed else seen}."
        )

    def definitions(self, trial: "Trial", arms: int) -> Iterator[str]:
        if self._last_given:
            return
        test: Any = self.test_in(trial)
        sides = "a one-sided" if trial.hypothesis.side else "a two-sided"
        yield f"The nominal alpha that the boundaries spent was {sides} {test.alpha:.6g}."
        if arms > 2 and trial.adjust == "none":
            yield "Each comparison with the control had all of that level."
        elif arms > 2:
            yield "The level was divided equally among the comparisons with the control."

    def monitoring(self, trial: "Trial", response: str, arms: int) -> Monitoring:
        test: Any = self.test_in(trial)
        benefit, gap, side = trial.hypothesis
        comparisons = 1 if trial.adjust == "none" else arms - 1
        alpha = test.alpha / comparisons / (1 if side else 2)

        def critical(schedule: Schedule) -> Floats:
            fractions = tuple(each / (trial.events or trial.n) for each in schedule.outcomes)
            given = tuple(self.efficacy[x] if self.efficacy else None for x in schedule.places)
            return np.array(boundaries(self.shape, fractions, given, alpha, two_sided=not side))

        def negated(schedule: Schedule) -> Floats:
            return -critical(schedule)

        futility = np.full(len(trial.totals), -np.inf)
        futility[:-1] = np.fmax(np.array(self.futility, float), -np.inf)  # None is no bound
        criteria = [
            Criterion(Status.SUPERIOR, "above", np.inf if side == -benefit else critical),
            Criterion(Status.INFERIOR, "below", -np.inf if side == benefit else negated),
            Criterion(Status.FUTILE, "below", futility, binding=False),
        ]
        z = test.against(response, gap) if gap else test.statistic(response)
        stratified = test.rejection(response).stratified or trial._strata_in_test > 0
        return Monitoring(
            z.given(side=benefit), ["z"], criteria, stratified=stratified, takes_gap=True
        )


def _checked_efficacy(given: Any) -> tuple[float | None, ...]:
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(
            f"efficacy must have a value for each look, as in [3, 3, None], not {given!r}"
        )

    def checked(z: Any) -> float | None:
        if z is None or z in (math.inf, "inf"):
            return None if z is None else math.inf
        return checks.number("each of efficacy, unless it is None or inf,", z, 0, 1000, strict=True)

    found = tuple(map(checked, islice(given, MOST_LOOKS + 1)))
    if set(found) <= {math.inf}:
        raise ValueError(f"efficacy={list(found)} lets no look find a winner")
    return found


def _spent(shape: Any, fraction: float, alpha: float) -> float:
    if shape == "obrien-fleming":
        return 2 * ndtr(ndtri(alpha / 2) / math.sqrt(fraction))
    return alpha * (math.log1p((math.e - 1) * fraction) if shape == "pocock" else fraction**shape)


@functools.lru_cache(maxsize=256)
def boundaries(
    shape: str | float,
    fractions: tuple[float, ...],
    given: tuple[float | None, ...],
    alpha: float,
    two_sided: bool,
) -> tuple[float, ...]:
    """Return the critical z at each look, where `alpha` is the level of one side."""
    times, paths, spent, found = spaced(fractions), Paths(), 0.0, []
    for look, (time, critical) in enumerate(zip(times, given, strict=True)):
        is_last, fraction = look + 1 == len(times), min(fractions[look], 1)
        if critical is None:
            allowed = alpha if is_last else _spent(shape, fraction, alpha) if fraction else 0.0
            left = allowed - spent if allowed > spent * (1 + 1e-12) else 0.0  # or it is rounding
            critical, spent = paths.crossed_by(left, time), max(spent, allowed)
        else:
            spent += paths.above(critical, time)
        found.append(critical)
        if not is_last:
            lowest = -critical if two_sided else -math.inf
            paths = paths.between(lowest, critical, time, times[look + 1])
    return tuple(found)
