"""Tests that divide the difference in means by a standard error, and differ in which one."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from rarlab.kernels.arrays import Floats, Matrix, Vector
from rarlab.kernels.batch import TIE, Arm, Batch, arm_at
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, batch_kernel, kernel, name_of
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.contract import Rejection, Test, TestWords
from rarlab.model.responses.contract import Response, Variances, response_of
from rarlab.model.responses.normal import checked_sd
from rarlab.model.responses.scenario import ARMS
from rarlab.support import checks
from rarlab.support.storage import saved


@dataclass(frozen=True)
class ZStatisticTest(Test):
    """A test whose statistic is compared with the standard normal distribution.

    `alpha` and `alternative` are as in `Test`. `critical`, if it is given, is the z above which the
    test rejects, in place of the one that follows from alpha.
    """

    critical: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.critical is not None:
            least = 0 if self.alternative == "two-sided" else -math.inf
            checks.store(self, critical=checks.number("critical", self.critical, least))

    def statistic(self, response: str) -> Kernel:
        """Return the kernel for z under this kind of `response`, with every setting but `side`."""
        return self.against(response, 0.0)

    def rejection(self, response: str, comparisons: int = 1) -> Rejection:
        evidence = self.statistic(response).given(side=SIDES[self.alternative])
        return Rejection(evidence, critical_value(self, comparisons) + TIE)

    def lead(self, response: str) -> Kernel:
        """Take z itself, since smoothing can give it another sign than the raw difference."""
        return self.statistic(response).given(side=1.0)

    def adjusted(self, evidence: Floats, comparisons: Any) -> Floats:
        return np.where(
            comparisons > 1, -ndtri(np.minimum(ndtr(-evidence) * comparisons, 1)), evidence
        )

    def rejecting_above(self, evidence: float) -> Self:
        least = 0.0 if self.alternative == "two-sided" else -1e9
        return replace(self, critical=max(evidence, least))


def critical_value(test: ZStatisticTest, comparisons: int = 1) -> float:
    """Return the critical z, with the test's level divided among so many comparisons."""
    if test.critical is not None and comparisons == 1:
        return test.critical
    tail = test.alpha / 2 if test.alternative == "two-sided" else test.alpha
    return float(-ndtri((tail if test.critical is None else ndtr(-test.critical)) / comparisons))


@saved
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
        "greater" means that A's mean is above the control's.
    critical : float, optional
        Overrides alpha. The test rejects if |z|, z or −z, by the alternative, is above it.
    smoothing : float
        A binary rate is estimated as (successes + smoothing) / (patients + 2 smoothing).
    """

    full_name = "Wald test"
    takes_margin = True

    smoothing: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, smoothing=checks.number("smoothing", self.smoothing, 0, 1e9))

    def against(self, response: str, gap: float) -> Kernel:
        kind = response_of(response)
        if self.smoothing and not kind.takes_smoothing:
            raise ValueError(
                f"smoothing={self.smoothing:g} applies to binary responses only, "
                f"not to {response} ones: leave it at 0"
            )
        return _wald(kind.moments).given(smoothing=self.smoothing, null=gap)

    def parts(self, response: str, gap: float) -> Kernel:
        self.against(response, gap)
        kind = response_of(response)
        parts = _wald_parts(kind.moments, kind.null_variances(gap), kind.is_measured)
        return parts.given(smoothing=self.smoothing, null=gap)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        details = "Each arm's variance was estimated from that arm alone."
        if self.smoothing:
            details += f" Each arm was first given {self.smoothing:.12g} more of both outcomes."
        return TestWords(self.full_name, details)


@saved
@dataclass(frozen=True)
class Score(ZStatisticTest):
    """The score test: one variance is estimated from both arms, as if their means were equal.

    For binary responses z² is Pearson's chi-squared, with no continuity correction. Under a
    Trial's `noninferiority` it is then the test of Farrington and Manning (1990).
    `alpha`, `alternative` and `critical` are as in `Wald`.
    """

    full_name = "score test"
    takes_margin = True

    def against(self, response: str, gap: float) -> Kernel:
        return _score(response_of(response).null_variances(gap)).given(null=gap)

    def parts(self, response: str, gap: float) -> Kernel:
        return score_parts(response_of(response).null_variances(gap)).given(null=gap)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        name, variance, source = response.score_test(gap)
        return TestWords(name, f"The test's variance {variance}.", source)


@saved
@dataclass(frozen=True)
class ZTest(ZStatisticTest):
    """The z-test with a known standard deviation.

    `alpha`, `alternative` and `critical` are as in `Wald`.

    Parameters
    ----------
    sd : float or tuple of float
        The standard deviation σ of a response: one for all arms, or one per arm with the control
        last. With more than two arms, a pair gives that of the other arms and that of the control.
    """

    full_name = "z-test"
    takes_margin = True

    sd: float | tuple[float, ...] = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        arms = min(max(np.size(np.array(self.sd, object)), 2), len(ARMS))
        checks.store(self, sd=checked_sd(self.sd, arms))

    @property
    def arms(self) -> int | None:
        return np.size(self.sd) if np.size(self.sd) > 2 else None

    def check(self, n: int, arms: int, response: str) -> None:
        if self.arms not in (None, arms):
            raise ValueError(f"ZTest has an sd for each of {self.arms} arms, not for {arms}")

    def against(self, response: str, gap: float) -> Kernel:
        response_of(response)
        sds = np.broadcast_to(self.sd, max(np.size(self.sd), 2))
        return _known_variance.given(variances=sds * sds, null=gap)

    def parts(self, response: str, gap: float) -> Kernel:
        return _known_variance_parts.given(**self.against(response, gap).settings)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        order = ", with the control's last" if isinstance(self.sd, tuple) else ""
        known = f"The test took the standard deviation to be {self.sd}{order}."
        return TestWords(self.full_name, known)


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


@functools.cache
def _wald(moments: Callable[[Arm, float], tuple[float, float]]) -> Kernel:
    def wald(a: Arm, b: Arm, side: float, null: float, smoothing: float) -> float:
        (mean_a, variance_a), (mean_b, variance_b) = moments(a, smoothing), moments(b, smoothing)
        return _evidence(mean_a - mean_b - null, variance_a, variance_b, a, b, side)

    return kernel(wald, f"wald_{name_of(moments)}")


@functools.cache
def _score(variances: Variances) -> Kernel:
    def score(a: Arm, b: Arm, side: float, null: float) -> float:
        variance_a, variance_b = variances(a, b, null)
        return _evidence(_difference(a, b) - null, variance_a, variance_b, a, b, side)

    return kernel(score, f"score_{name_of(variances)}")


@batch_kernel
def _known_variance(batch: Batch, out: Matrix, side: float, null: float, variances: Vector) -> None:
    control = batch.arms - 1
    for arm in range(control):
        own, controls = variances[min(arm, len(variances) - 2)], variances[-1]
        for lane in range(batch.width):
            a, b = arm_at(batch, arm, lane), arm_at(batch, control, lane)
            out[arm, lane] = _evidence(_difference(a, b) - null, own, controls, a, b, side)


@inlined
def _add_part(
    batch: Batch,
    out: Matrix,
    at: tuple[int, int],
    difference: float,
    variances: tuple[float, float],
) -> None:
    """Weigh a stratum as Mantel and Haenszel do. One that lacks either arm adds nothing."""
    arm, lane = at
    n_a, n_b = batch.observed[arm, lane], batch.observed[batch.arms - 1, lane]
    if n_a * n_b > 0:
        weight = n_a * n_b / (n_a + n_b)
        out[arm, lane] += weight * difference
        out[batch.arms + arm, lane] += weight * weight * (variances[0] / n_a + variances[1] / n_b)
        out[2 * batch.arms + arm, lane] += weight


@inlined
def _unbiased(variances: tuple[float, float], a: Arm, b: Arm) -> tuple[float, float]:
    """Allow for the level that is estimated in each stratum, which matters if they are small."""
    factor = (a.observed + b.observed) / (a.observed + b.observed - 1)
    return variances[0] * factor, variances[1] * factor


@functools.cache
def score_parts(variances: Variances) -> Kernel:
    def parts(batch: Batch, out: Matrix, null: float) -> None:
        for arm in range(batch.arms - 1):
            for lane in range(batch.width):
                a, b = arm_at(batch, arm, lane), arm_at(batch, batch.arms - 1, lane)
                both = _unbiased(variances(a, b, null), a, b)
                _add_part(batch, out, (arm, lane), _difference(a, b) - null, both)

    return batch_kernel(parts, f"score_parts_{name_of(variances)}")


@functools.cache
def _wald_parts(
    moments: Callable[[Arm, float], tuple[float, float]], variances: Variances, is_measured: bool
) -> Kernel:
    @inlined
    def own(arm: Arm, smoothing: float, if_alone: float) -> tuple[float, float]:
        """A lone response shows no variance, so it takes the one under the null hypothesis."""
        mean, variance = moments(arm, smoothing)
        variance *= 1.0 if is_measured else arm.observed / (arm.observed - 1)
        return mean, variance if arm.observed > 1 else if_alone

    def parts(batch: Batch, out: Matrix, null: float, smoothing: float) -> None:
        for arm in range(batch.arms - 1):
            for lane in range(batch.width):
                a, b = arm_at(batch, arm, lane), arm_at(batch, batch.arms - 1, lane)
                alone = _unbiased(variances(a, b, null), a, b)
                of_a, of_b = own(a, smoothing, alone[0]), own(b, smoothing, alone[1])
                _add_part(batch, out, (arm, lane), of_a[0] - of_b[0] - null, (of_a[1], of_b[1]))

    return batch_kernel(parts, f"wald_parts_{name_of(moments, variances)}")


@batch_kernel
def _known_variance_parts(batch: Batch, out: Matrix, null: float, variances: Vector) -> None:
    for arm in range(batch.arms - 1):
        both = variances[min(arm, len(variances) - 2)], variances[-1]
        for lane in range(batch.width):
            a, b = arm_at(batch, arm, lane), arm_at(batch, batch.arms - 1, lane)
            _add_part(batch, out, (arm, lane), _difference(a, b) - null, both)
