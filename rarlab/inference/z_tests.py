"""Tests that divide the difference in means by a standard error, and differ in which one."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

from scipy.special import ndtr, ndtri

from rarlab.inference.contract import SIDES, Judge, Test
from rarlab.kernels.batch import TIE, Arm, Settings, as_settings, kernel
from rarlab.kernels.compiling import Compiled, inlined
from rarlab.scenarios import checked_sd
from rarlab.support import checks


@dataclass(frozen=True)
class ZStatisticTest(Test):
    """A test whose statistic is compared with the standard normal distribution."""

    critical: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.critical is not None:
            least = 0 if self.alternative == "two-sided" else -math.inf
            checks.store(self, critical=checks.number("critical", self.critical, least))

    def _critical_value(self) -> float:
        if self.critical is not None:
            return self.critical
        return float(-ndtri(self.alpha / 2 if self.alternative == "two-sided" else self.alpha))

    def _shared_by(self, comparisons: int) -> Self:
        if comparisons == 1:
            return self
        return replace(self, critical=float(-ndtri(ndtr(-self._critical_value()) / comparisons)))

    def _sparing(self, evidence: float) -> Self:
        least = 0.0 if self.alternative == "two-sided" else -1e9
        return replace(self, critical=max(float(evidence), least))

    def _judge_with(self, statistic: Compiled, *settings: float) -> Judge:
        side = SIDES[self.alternative]
        return Judge(statistic, as_settings(side, *settings), self._critical_value() + TIE)


@dataclass(frozen=True)
class Wald(ZStatisticTest):
    """The Wald test: each arm's variance is estimated from that arm alone.

    The variance is p(1 − p) for binary responses, the squared mean for exponential ones, and the
    sample variance for normal ones. With an empty arm, or a standard error of 0, the statistic is
    undefined and the test does not reject.

    Parameters
    ----------
    alpha : float
        The nominal level.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that A is better than the control.
    critical : float, optional
        Overrides alpha. The test rejects if |z|, z or −z, by the alternative, is above it.
    smoothing : float
        A binary rate is estimated as (successes + smoothing) / (patients + 2 smoothing).
    """

    smoothing: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, smoothing=checks.number("smoothing", self.smoothing, 0, 1e9))

    def _judge(self, response: str) -> Judge:
        if response == "binary":
            return self._judge_with(_wald_binary, self.smoothing)
        if self.smoothing:
            raise ValueError(
                f"smoothing={self.smoothing:g} applies to binary responses only, "
                f"but the scenario's are {response}: leave it at 0"
            )
        return self._judge_with(_wald_normal if response == "normal" else _wald_exponential)


@dataclass(frozen=True)
class Score(ZStatisticTest):
    """The score test: one variance is estimated from both arms, as if their means were equal.

    For binary responses z² is Pearson's chi-squared, with no continuity correction.
    `alpha`, `alternative` and `critical` are as in `Wald`.
    """

    def _judge(self, response: str) -> Judge:
        kernels = {"binary": _score_binary, "exponential": _score_exponential}
        return self._judge_with(kernels.get(response, _score_normal))


@dataclass(frozen=True)
class ZTest(ZStatisticTest):
    """The z-test with a known standard deviation.

    `alpha`, `alternative` and `critical` are as in `Wald`.

    Parameters
    ----------
    sd : float or tuple of float
        The standard deviation σ of a response: one for both arms, or one per arm.
    """

    sd: float | tuple[float, ...] = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, sd=checked_sd(self.sd, arms=2))

    def _judge(self, response: str) -> Judge:
        sds = self.sd if isinstance(self.sd, tuple) else (self.sd, self.sd)
        return self._judge_with(_known_variance, *(sd * sd for sd in sds))


@inlined
def _evidence(
    difference: float, variance_a: float, variance_b: float, a: Arm, b: Arm, side: float
) -> float:
    variance = variance_a / a.observed + variance_b / b.observed
    z = (abs(difference) if side == 0 else side * difference) / math.sqrt(variance)
    return z if 0 < variance < math.inf else math.nan


@inlined
def _difference(a: Arm, b: Arm) -> float:
    return a.total / a.observed - b.total / b.observed


@inlined
def _pooled_mean(a: Arm, b: Arm) -> float:
    return (a.total + b.total) / (a.observed + b.observed)


@kernel
def _wald_binary(a: Arm, b: Arm, settings: Settings) -> float:
    side, smoothing = settings[:2]
    rate_a = (a.total + smoothing) / (a.observed + 2 * smoothing)
    rate_b = (b.total + smoothing) / (b.observed + 2 * smoothing)
    return _evidence(rate_a - rate_b, rate_a * (1 - rate_a), rate_b * (1 - rate_b), a, b, side)


@kernel
def _wald_exponential(a: Arm, b: Arm, settings: Settings) -> float:
    mean_a, mean_b = a.total / a.observed, b.total / b.observed
    return _evidence(mean_a - mean_b, mean_a * mean_a, mean_b * mean_b, a, b, settings[0])


@kernel
def _wald_normal(a: Arm, b: Arm, settings: Settings) -> float:
    variance_a, variance_b = a.squares / (a.observed - 1), b.squares / (b.observed - 1)
    return _evidence(_difference(a, b), variance_a, variance_b, a, b, settings[0])


@kernel
def _score_binary(a: Arm, b: Arm, settings: Settings) -> float:
    variance = _pooled_mean(a, b) * (1 - _pooled_mean(a, b))
    return _evidence(_difference(a, b), variance, variance, a, b, settings[0])


@kernel
def _score_exponential(a: Arm, b: Arm, settings: Settings) -> float:
    variance = _pooled_mean(a, b) ** 2
    return _evidence(_difference(a, b), variance, variance, a, b, settings[0])


@kernel
def _score_normal(a: Arm, b: Arm, settings: Settings) -> float:
    observed, difference = a.observed + b.observed, _difference(a, b)
    between = difference * difference * a.observed * b.observed / observed
    variance = (a.squares + b.squares + between) / observed
    return _evidence(difference, variance, variance, a, b, settings[0])


@kernel
def _known_variance(a: Arm, b: Arm, settings: Settings) -> float:
    side, variance_a, variance_b = settings[:3]
    return _evidence(_difference(a, b), variance_a, variance_b, a, b, side)
