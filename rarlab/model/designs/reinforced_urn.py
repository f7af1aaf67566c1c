"""The randomly reinforced urn of Muliere, Paganoni and Secchi (2006).

Each response y adds u(y) balls of its own arm, where u is a utility that is never negative. The
next patient's arm is drawn in proportion to the balls.
"""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import Arm, Batch
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, allocating_kernel, batch_kernel, kernel
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import Limit, Memory, Procedure, Refusals
from rarlab.model.designs.user_code.function import UserFunction
from rarlab.model.designs.words import Words
from rarlab.model.responses.contract import RESPONSES, Response, response_of
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import Reference

_USUAL_RANGE = (0.1, 10)
_MOST_BALLS = 1e100


@saved
@dataclass(frozen=True)
class ReinforcedUrn(Design):
    """An urn that in the end, but slowly, gives every patient the arm of higher expected utility.

    While the urn is empty, the coin is fair.

    Parameters
    ----------
    burn_in : int
        k, the patients per arm whose utilities fill the urn. The default is 3, or 0 if `initial`
        is given.
    utility_range : (float, float)
        The utility is the response, held to this range.
    initial : (float, float), optional
        (r₀, w₀), the balls of A and of B at the start.
    utility : function, optional
        Your own u(response), in place of `utility_range`. It is compiled as a `rule` is.
    """

    burn_in: int | None = None
    utility_range: tuple[float, float] = _USUAL_RANGE
    initial: tuple[float, float] | None = None
    utility: Callable[[float], float] | None = None

    _words = Words(
        "Randomly reinforced urn",
        "draws each arm from an urn that grows with that arm's responses",
        Reference(
            "Muliere, Paganoni and Secchi",
            2006,
            "Randomly reinforced urns for clinical trials with continuous responses",
        ),
        labels={
            "initial": "balls of each arm at the start",
            "utility_range": "range to which a response is held",
        },
    )

    def __post_init__(self) -> None:
        low, high = _pair("utility_range", self.utility_range, strict=False)
        if low > high:
            raise ValueError(f"utility_range must be (low, high), not {self.utility_range!r}")
        if self.initial is None:
            burn_in = checked_burn_in(3 if self.burn_in is None else self.burn_in)
            if burn_in == 0:
                raise ValueError("burn_in=0 leaves the urn empty: give its initial balls")
        else:
            burn_in = checked_burn_in(0 if self.burn_in is None else self.burn_in)
            checks.store(self, initial=_pair("initial", self.initial, strict=True))
        if self.utility is not None and (low, high) != _USUAL_RANGE:
            raise ValueError("give utility or utility_range, not both")
        if self.utility is not None and not isinstance(self.utility, UserFunction):
            points = [(response,) for response in (0.0, 1.0, -2.5, 0.3, 7.0, 70.0)]
            own = UserFunction(self.utility, "utility", ["response"], lambda _: points)
            checks.store(self, utility=own)
        checks.store(self, burn_in=burn_in, utility_range=(low, high))

    def procedure(self, response: str, arms: int) -> Procedure:
        served = tuple(each for each in RESPONSES.values() if not each.is_ratio)
        procedure = functools.partial(
            Procedure, responses=served, burn_in=self.burn_in or 0, limit=self._limit
        )
        starts, (low, high) = (self.initial or (0, 0),), self.utility_range
        if not response_of(
            response
        ).is_measured:  # the counts give the balls, so evaluation can be exact
            return procedure(
                self._counting,
                memory=Memory(starts),
                check=lambda scenario: self._utilities(np.arange(2.0)),
            )
        learn = _adder_of(self.utility) if self.utility else _add_clipped.given(low=low, high=high)
        no_mirror = (
            "a mirrored response is no utility. Keep better='higher', with a falling utility"
        )
        return procedure(
            _by_balls,
            memory=Memory(starts, learn=learn),
            refuses=Refusals(lower_is_better=no_mirror),
        )

    def _idle_settings(self, response: Response, arms: int) -> set[str]:
        return {"utility_range"} if self.utility else set()

    @property
    def _counting(self) -> Kernel:
        utilities = np.clip([0, 1], *self.utility_range)
        with suppress(ValueError):  # `check` reports it, if the responses turn out to be binary
            utilities = self._utilities(np.arange(2.0))
        return _by_counts.given(failure=utilities[0], success=utilities[1])

    def _utilities(self, responses: Floats) -> Floats:
        if self.utility is None:
            return np.clip(responses, *self.utility_range)
        values = np.vectorize(self.utility, otypes=[float])(responses)
        if (bad := ~((values >= 0) & (values <= _MOST_BALLS))).any():
            raise UtilityError(values[bad][0], responses[bad][0])
        return values

    def _limit(self, scenario: Scenario) -> Limit:
        levels = (np.arange(2000) + 0.5) / 2000
        if not scenario.response.is_measured:
            utilities = self._utilities(np.arange(2.0))[None, None]
            expected = utilities[..., 0] + scenario.means * np.diff(utilities)[..., 0]
        else:
            utilities = self._utilities(scenario._quantiles(levels))
            expected = utilities.mean(axis=-1)
        # A tie, within the accuracy of that average, has a random limit. So has an arm that can
        # come out of the burn-in with no balls.
        lead = expected[:, 0] - expected[:, 1]
        clear = np.abs(lead) > 1e-3 * utilities.std(axis=-1).max(axis=-1) + 1e-12 * expected[:, 0]
        clear &= (utilities.min(axis=(1, 2)) > 0) | (self.initial is not None)
        return np.where(clear, lead > 0, np.nan), np.nan


class UtilityError(ValueError):
    """Raised, in compiled code too, with a utility and its response."""

    def __str__(self) -> str:
        return (
            "the utility is {:g} for the response {:g}, "
            "but an urn needs a finite utility that is not negative"
        ).format(*self.args)


def _pair(name: str, value: Any, strict: bool) -> tuple[float, float]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be two numbers, not {value!r}")
    first, second = (
        checks.number(f"each of {name}", each, 0, _MOST_BALLS, strict=strict) for each in value
    )
    return first, second


@inlined
def _share(balls_a: float, balls_b: float) -> float:
    return balls_a / (balls_a + balls_b) if balls_a + balls_b > 0 else 0.5


@kernel
def _by_balls(a: Arm, b: Arm) -> float:
    return _share(a.memory, b.memory)


@kernel
def _by_counts(a: Arm, b: Arm, failure: float, success: float) -> float:
    return _share(
        a.memory + success * a.total + failure * (a.observed - a.total),
        b.memory + success * b.total + failure * (b.observed - b.total),
    )


@batch_kernel
def _add_clipped(batch: Batch, out: Matrix, low: float, high: float) -> None:
    for arm in range(batch.arms):
        for lane in range(batch.width):
            response = batch.latest[arm, lane]
            batch.memory[arm, lane] += (
                0.0 if math.isnan(response) else min(max(response, low), high)
            )


@functools.lru_cache(maxsize=64)
def _adder_of(utility: UserFunction) -> Kernel:
    native = utility.native

    def add(batch: Batch, out: Matrix) -> None:
        for arm in range(batch.arms):
            for lane in range(batch.width):
                response = batch.latest[arm, lane]
                if not math.isnan(response):
                    balls = 1.0 * native(response)
                    if not 0 <= balls <= _MOST_BALLS:
                        raise UtilityError(balls, response)
                    batch.memory[arm, lane] += balls

    return allocating_kernel(add, name=None)
