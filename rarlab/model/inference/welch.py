"""Welch's t-test."""

import math
from dataclasses import dataclass

from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, kernel
from rarlab.model.inference.contract import PValueTest
from rarlab.model.responses.contract import response_of
from rarlab.support.storage import saved


@saved
@dataclass(frozen=True)
class Welch(PValueTest):
    """Welch's t-test for continuous responses, which is the one that `analyze` uses for them.

    Its statistic is that of `Wald`, referred to a t distribution with Satterthwaite's degrees of
    freedom. It does not reject if an arm has fewer than two responses. `alpha` and `alternative`
    are as in `Wald`.
    """

    full_name = "Welch t-test"
    takes_margin = True

    def minus_pvalue(self, response: str) -> Kernel:
        return self.against(response, 0.0)

    def against(self, response: str, gap: float) -> Kernel:
        if not response_of(response).is_measured:
            raise ValueError(
                f"Welch's test takes continuous responses only, not {response} ones: "
                "use Score, Wald or Fisher"
            )
        return _minus_pvalue.given(null=gap)


@kernel
def _minus_pvalue(a: Arm, b: Arm, side: float, null: float) -> float:
    of_a, of_b = (
        a.squares / (a.observed - 1) / a.observed,
        b.squares / (b.observed - 1) / b.observed,
    )
    if not (min(a.observed, b.observed) > 1 and 0 < of_a + of_b < math.inf):
        return math.nan
    t, share = (
        (a.total / a.observed - b.total / b.observed - null) / math.sqrt(of_a + of_b),
        of_a / (of_a + of_b),
    )
    freedom = 1 / (share**2 / (a.observed - 1) + (1 - share) ** 2 / (b.observed - 1))
    both = _both_tails(min(t * t, 1e300), freedom)
    return -both if side == 0 else -both / 2 if side * t > 0 else both / 2 - 1


@inlined
def _both_tails(square: float, freedom: float) -> float:
    """Return I_x(ν/2, ½) at x = ν / (ν + t²), from whichever side converges quickly."""
    half, x, rest = freedom / 2, freedom / (freedom + square), square / (freedom + square)
    scale = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(math.pi)
    front = math.exp(scale - half * math.log1p(square / freedom)) * math.sqrt(rest)
    if x < (half + 1) / (half + 2.5):
        return front * _fraction(half, 0.5, x) / half
    return 1 - 2 * front * _fraction(0.5, half, rest)


@inlined
def _fraction(a: float, b: float, x: float) -> float:
    """Evaluate the incomplete beta function's continued fraction, by Lentz's method."""
    upper, lower, value = 1.0, 0.0, 1.0
    for step in range(1, 2000):
        m = step // 2
        top = -(a + m) * (a + b + m) if step % 2 else m * (b - m)
        term = top * x / ((a + step - 1) * (a + step))
        upper, lower = 1 + term / upper, 1 / (1 + term * lower)
        value *= upper * lower
        if abs(upper * lower - 1) < 1e-15:
            break
    return 1 / value
