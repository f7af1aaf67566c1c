"""Biased coins that steer the share on A toward a target estimated from the responses so far.

With x the current share on A and ρ the estimated target, the doubly adaptive coin gives A the
probability g, where

    logit g = logit ρ + γ (logit ρ − logit x).

While the estimated target is undefined, 0 or 1, the coin is fair: otherwise an arm that began with
failures would never be tried again. That covers a normal arm with one response, whose standard
deviation is unknown, and an estimated mean that has strayed outside the target's domain.

With more arms, arm j has a probability in proportion to ρ_j (ρ_j / x_j)^γ, where ρ_j is in
proportion to √p_j, σ_j or 1/q_j for the targets "rsihr", "neyman" and "urn". The target "a-optimal"
is σ_j too, but times √k for the control of k other active arms.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import TIE, Arm, Batch, arm_at, control_of, is_active, normalize
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, allocating_kernel, batch_kernel, kernel, name_of
from rarlab.kernels.vectormath import exp, log
from rarlab.model.designs import targets
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import Limit, Procedure, Refusals
from rarlab.model.designs.targets import Target
from rarlab.model.designs.user_code.function import UserFunction
from rarlab.model.designs.user_code.weights import WeightsFunction, estimates_reader
from rarlab.model.designs.words import Words
from rarlab.model.responses.contract import Response, response_of
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import Reference

Steering = Callable[[float, Arm, Arm, float], float]
_USUAL_SMOOTHING = 1.0
_STEERS = "steers the allocation toward a target share that is estimated from the responses"
_TARGETS = {
    "rsihr": "shares in proportion to the square root of each arm's chance of a good outcome",
    "neyman": "shares in proportion to each arm's standard deviation",
    targets.A_OPTIMAL: (
        "shares in proportion to each arm's standard deviation, with the control's multiplied by "
        "the square root of the number of other active arms"
    ),
    "urn": "shares in inverse proportion to each arm's chance of a bad outcome",
}


class Coin(Design):
    """What the coins share. Each adds a way to steer toward the target."""

    target: Any
    burn_in: int
    smoothing: float

    def __post_init__(self) -> None:
        checks.store(
            self,
            target=targets.checked(self.target),
            burn_in=checked_burn_in(self.burn_in),
            smoothing=checks.number("smoothing", self.smoothing, 0, 1e9),
        )

    def procedure(self, response: str, arms: int) -> Procedure:
        (steer, strength), target = self._steering(), self.target
        kind = response_of(response)
        if isinstance(target, WeightsFunction):
            allocate = _toward_weights(steer, target, kind)
        else:
            allocate = _two_arms(steer, target, kind) if arms == 2 else _many_arms(target, kind)
        return Procedure(
            allocate.given(strength=strength, smoothing=self.smoothing),
            responses=targets.responses(target),
            many_arms=steer is not _switch,
            burn_in=self.burn_in,
            refuses=Refusals(lower_is_better=targets.why_no_mirror(target, kind)),
            check=self._check,
            limit=self._limit,
            limit_of_many=self._limit_of_many,
        )

    def _check(self, scenario: Scenario) -> None:
        # Normal and exponential responses accept any smoothing, because programs rely on that.
        if scenario.response.is_ratio and self.smoothing != _USUAL_SMOOTHING:
            raise ValueError(
                f"smoothing={self.smoothing:g} applies to binary responses only, "
                f"not to {scenario.response} ones: leave it out"
            )
        targets.check(self.target, scenario)

    def _limit(self, scenario: Scenario) -> Limit:
        shares, variance = self._limit_of_many(scenario)
        return shares[:, 0], variance

    def _limit_of_many(self, scenario: Scenario) -> tuple[Floats, Floats]:
        if scenario.response.is_ratio:  # the estimates tend to numbers that the design affects
            return np.full(scenario.means.shape, np.nan), np.full(len(scenario), np.nan)
        shares, bound = targets.shares_and_bound(self.target, scenario)
        return shares, self._variance(shares[:, 0], bound)

    def _idle_settings(self, response: Response, arms: int) -> set[str]:
        return set() if response.takes_smoothing else {"smoothing"}

    def _model_in_words(self, response: Response, arms: int) -> str:
        if not (response.is_timed and isinstance(self.target, str)):
            return ""
        seen = "ε was its events + ½ over its patients + 1"
        if self.target != targets.FEWEST_EVENTS:
            return f"An arm's standard deviation was taken as 1 / √ε, where {seen}."
        return (
            "An arm's target was in proportion to √(θ³ / ε) (Zhang and Rosenberger, 2007), where θ "
            f"was its total follow-up over its events + ½, and {seen}."
        )

    def _variance(self, share: Floats, bound: Floats) -> Floats:
        """Follow Hu and Zhang (2004). No design with this target varies less than `bound`."""
        gamma = self._steering()[1]
        return bound + (share * (1 - share) + bound) / (1 + 2 * gamma)

    def _steering(self) -> tuple[Steering, float]:
        """Return the function (target, a, b, strength) -> P(A), and the strength."""
        raise NotImplementedError


@saved
@dataclass(frozen=True)
class DBCD(Coin):
    """The doubly adaptive biased coin of Eisele (1994), in the form of Hu and Zhang (2004).

    Parameters
    ----------
    target : str or function
        The target allocation ρ: "rsihr" or "urn" (binary responses), "neyman" or "a-optimal" (any),
        "zhang-rosenberger" (normal or survival) or "zhang-rosenberger-smaller" (normal). Or a
        function of the estimates `(mean_a, mean_b)` or `(mean_a, sd_a, mean_b, sd_b)` that returns
        A's share. Or, for any number of arms, a function of the arrays `(means, sds, counts)` that
        returns a weight for each arm.
    gamma : float
        γ ≥ 0, how hard the coin pulls the current share toward the target. 0 gives `SMLE`.
    burn_in : int
        Patients per arm before the design adapts.
    smoothing : float
        A binary rate is estimated as (successes + smoothing) / (patients + 2 smoothing). The
        estimates of continuous responses are not smoothed, and ordinal and survival responses
        refuse any value but the default.
    """

    target: Target = "rsihr"
    gamma: float = 2
    burn_in: int = 2
    smoothing: float = _USUAL_SMOOTHING

    _words = Words(
        "Doubly adaptive biased coin",
        _STEERS,
        Reference("Hu and Zhang", 2004, "Annals of Statistics"),
        labels={"gamma": "γ"},
        meanings=_TARGETS,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, gamma=checks.number("gamma", self.gamma, 0))

    def _steering(self) -> tuple[Steering, float]:
        return (_pull if self.gamma > 0 else _follow), self.gamma


@saved
@dataclass(frozen=True)
class SMLE(Coin):
    """The sequential maximum likelihood procedure: P(A) is the estimated target itself.

    `target`, `burn_in` and `smoothing` are as in `DBCD`.
    """

    target: Target = "rsihr"
    burn_in: int = 2
    smoothing: float = _USUAL_SMOOTHING

    _words = Words("Sequential maximum likelihood design", _STEERS, meanings=_TARGETS)

    def _steering(self) -> tuple[Steering, float]:
        return _follow, 0.0


@saved
@dataclass(frozen=True)
class ERADE(Coin):
    """The efficient randomized-adaptive design of Hu, Zhang and He (2009).

    P(A) is αρ while the share on A is above the target ρ, 1 − α(1 − ρ) while it is below, and ρ at
    it. In the limit no design with this target varies less.

    Parameters
    ----------
    alpha : float
        α in [0, 1]. At 0 the design is all but deterministic, and at 1 it is `SMLE`.
    target, burn_in, smoothing
        As in `DBCD`.
    """

    target: Target = "rsihr"
    alpha: float = 0.5
    burn_in: int = 2
    smoothing: float = _USUAL_SMOOTHING

    _words = Words(
        "Efficient randomized adaptive design",
        _STEERS,
        Reference("Hu, Zhang and He", 2009, "Annals of Statistics"),
        labels={"alpha": "α"},
        meanings=_TARGETS,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, alpha=checks.number("alpha", self.alpha, 0, 1))

    def _steering(self) -> tuple[Steering, float]:
        return _switch, self.alpha

    def _variance(self, share: Floats, bound: Floats) -> Floats:
        return bound if self.alpha < 1 else share * (1 - share) + 2 * bound


@inlined
def _follow(target: float, a: Arm, b: Arm, strength: float) -> float:
    return target


@inlined
def _pull(target: float, a: Arm, b: Arm, gamma: float) -> float:
    # One power of the odds ratio, because separate powers overflow at a γ such as 100.
    excess = ((1 - target) * a.allocated) / (target * b.allocated)
    power = excess * excess if gamma == 2 else exp(gamma * log(excess))  # 2 is the usual choice
    pulled = target / (target + (1 - target) * power)
    if a.allocated == 0:
        return target if b.allocated == 0 else 1.0
    return 0.0 if b.allocated == 0 else pulled


@inlined
def _switch(target: float, a: Arm, b: Arm, alpha: float) -> float:
    excess = a.allocated / (a.allocated + b.allocated) - target  # NaN at the start, and so a tie
    unless_above = 1 - alpha * (1 - target) if excess < -TIE else target
    return alpha * target if excess > TIE else unless_above


@functools.lru_cache(maxsize=128)
def _two_arms(steer: Steering, target: str | UserFunction, response: Response) -> Kernel:
    aim, estimate = targets.function(target, response), response.for_targets or response.moments

    def coin(a: Arm, b: Arm, strength: float, smoothing: float) -> float:
        (mean_a, variance_a), (mean_b, variance_b) = estimate(a, smoothing), estimate(b, smoothing)
        share = aim(mean_a, math.sqrt(variance_a), mean_b, math.sqrt(variance_b))
        steered = steer(share, a, b, strength)
        return steered if 0 < share < 1 else 0.5

    name = name_of(steer, aim, estimate) if isinstance(target, str) else None
    coin.__qualname__ = name or "own_target"
    return kernel(coin, name)


@functools.lru_cache(maxsize=16)
def _many_arms(target: str | UserFunction, response: Response) -> Kernel:
    aim, estimate = targets.function(target, response), response.for_targets or response.moments
    favors_control = target == targets.A_OPTIMAL

    def coin(batch: Batch, out: Matrix, strength: float, smoothing: float) -> None:
        arms = batch.arms
        for lane in range(batch.width):
            control = control_of(batch, lane) if favors_control else arms - 1
            mean_c, variance_c = estimate(arm_at(batch, control, lane), smoothing)
            others = 0
            for arm in range(arms):
                mean, variance = estimate(arm_at(batch, arm, lane), smoothing)
                share = aim(mean, math.sqrt(variance), mean_c, math.sqrt(variance_c))
                out[arm, lane] = share / (1 - share)
                others += is_active(batch, arm, lane) and arm != control
            if favors_control:
                out[control, lane] *= math.sqrt(max(others, 1))
            _pull_all(batch, lane, strength, out)
        normalize(batch, out)

    coin.__qualname__ = f"many_{name_of(aim, estimate)}{'_control' * favors_control}"
    return batch_kernel(coin, coin.__qualname__)


@functools.lru_cache(maxsize=64)
def _toward_weights(steer: Steering, target: WeightsFunction, response: Response) -> Kernel:
    weigh, read = targets.weights(target), estimates_reader(response)

    def coin(batch: Batch, out: Matrix, strength: float, smoothing: float) -> None:
        estimates = np.empty((3, batch.arms))
        for lane in range(batch.width):
            read(batch, lane, smoothing, estimates)
            weights = weigh(estimates)
            if batch.arms == 2:
                share = weights[0] / (weights[0] + weights[1])
                steered = steer(share, arm_at(batch, 0, lane), arm_at(batch, 1, lane), strength)
                out[0, lane] = steered if 0 < share < 1 else 0.5
            else:
                for arm in range(batch.arms):
                    out[arm, lane] = weights[arm]
                _pull_all(batch, lane, strength, out)
        if batch.arms > 2:
            normalize(batch, out)

    return allocating_kernel(coin, name=None)


@inlined
def _pull_all(batch: Batch, lane: int, gamma: float, weights: Matrix) -> None:
    """Turn the target's weights in one lane into the coin's."""
    defined, top = True, -math.inf
    for arm in range(batch.arms):
        weight, active = weights[arm, lane], is_active(batch, arm, lane)
        defined &= 0 < weight < math.inf or not active
        # An arm with no patients gets an all but infinite weight.
        behind = -log(max(batch.allocated[arm, lane], 1e-300))
        weights[arm, lane] = (1 + gamma) * log(weight) + gamma * behind if active else -math.inf
        top = max(top, weights[arm, lane])
    for arm in range(batch.arms):
        weights[arm, lane] = exp(weights[arm, lane] - top) if defined else 1.0
