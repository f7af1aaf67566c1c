"""What the kinds of response share whose effect is a ratio, of odds or of hazards.

Their `means` are logarithms, so that an effect is still a difference and a higher mean a higher
response. Users give and read the numbers themselves.
"""

import copy
import math
from typing import Any, Self

import numpy as np

from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import inlined
from rarlab.model.responses.contract import LARGEST, SMALLEST, Response
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks

_HALF = math.log(0.5)


@inlined
def _moments(arm: Arm, smoothing: float) -> tuple[float, float]:
    """In a summary, `squares` is the variance of one response."""
    return arm.total / arm.observed, arm.squares if arm.observed > 0 else math.nan


@inlined
def _as_arm(observed: float, mean: float, variance: float) -> tuple[float, float, float]:
    return observed, observed * mean, variance


@inlined
def summarized(arm: Arm) -> tuple[float, float]:
    """Give an arm's estimate and its variance."""
    return arm.total / arm.observed, arm.squares / arm.observed


class RatioResponse(Response):
    is_measured, is_ratio = False, True
    moments = staticmethod(_moments)
    as_arm = staticmethod(_as_arm)
    range = (-1e4, 1e4)

    def checked_mean(self, name: str, mean: Any) -> float:
        return checks.number(name, mean, SMALLEST, LARGEST, strict=True)

    def effect_of(self, difference: Any) -> Any:
        return np.exp(self.ratio_sign * np.asarray(difference, float))[()]

    def difference_of(self, effect: Any) -> Any:
        return self.ratio_sign * np.log(effect)

    def margin_of(self, margin: float) -> float:
        """A ratio and its reciprocal are one margin, since the setting tells the direction."""
        return abs(math.log(margin)) if margin > 0 else math.inf

    def other_controls(self, mean: float, sd: float) -> list[float]:
        return [mean + _HALF, mean - _HALF]

    def control_step(self, mean: float, sd: float) -> float:
        return -_HALF / 2

    def quantity(self, lower_is_better: bool = False) -> str:
        return self.noun


class RatioScenario(Scenario):
    @property
    def _power(self) -> float:
        """Give the power of a user's number that its mean is the logarithm of."""
        return 1.0

    def _shown(self, means: Any) -> Any:
        exact = np.exp(np.asarray(means) / self._power)
        return np.vectorize(lambda each: float(f"{each:.12g}"), otypes=[float])(exact)[()]

    def _linear(self, shown: Any) -> Any:
        return self._power * np.log(shown)

    def _restressed(self, stresses: dict[str, Any], shape: dict[str, Any]) -> Self:
        if any(self._shape.get(name) != value for name, value in shape.items()):
            return type(self)(*self._shown(self.means).T, **self._shape | shape, **stresses)
        other = copy.copy(self)
        other._set_stresses(**stresses)
        return other
