"""Biased coins that steer the share on A toward a target estimated from the responses so far.

With x the current share on A and ρ the estimated target, the doubly adaptive coin gives A the
probability g, where

    logit g = logit ρ + γ (logit ρ − logit x).

While the estimated target is undefined, 0 or 1, the coin is fair: otherwise an arm that began with
failures would never be tried again.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from rarlab import _checks
from rarlab._compile import Compiled, inlined
from rarlab._kernels import SIGNATURE, Arm, Settings, as_settings, batched, name_of
from rarlab._vectormath import exp, log
from rarlab.designs import targets
from rarlab.designs.contract import Design, Program, checked_burn_in

Steering = Callable[[float, Arm, Arm, float], float]


class Coin(Design):
    """What the coins share. Each adds a way to steer toward the target."""

    target: str
    burn_in: int
    smoothing: float

    def __post_init__(self) -> None:
        _checks.store(
            self,
            target=_checks.choice("target", self.target, targets.BINARY),
            burn_in=checked_burn_in(self.burn_in),
            smoothing=_checks.number("smoothing", self.smoothing, 0, 1e9),
        )

    def _steering(self) -> tuple[Steering, float]:
        """The function (target, a, b, strength) -> P(A), and the strength."""
        raise NotImplementedError

    def _program(self, response: str) -> Program:
        steer, strength = self._steering()
        allocate = _coin_kernel(steer, targets.BINARY[self.target])
        return Program(allocate, as_settings(strength, self.smoothing), self.burn_in)


@dataclass(frozen=True)
class DBCD(Coin):
    """The doubly adaptive biased coin of Eisele (1994), in the form of Hu and Zhang (2004).

    Parameters
    ----------
    target : {"rsihr", "neyman", "urn"}
        The target allocation ρ.
    gamma : float
        γ ≥ 0, how hard the coin pulls the current share toward the target. 0 gives `SMLE`.
    burn_in : int
        Patients per arm before the design adapts.
    smoothing : float
        A rate is estimated as (successes + smoothing) / (patients + 2 smoothing).
    """

    target: str = "rsihr"
    gamma: float = 2
    burn_in: int = 2
    smoothing: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.store(self, gamma=_checks.number("gamma", self.gamma, 0))

    def _steering(self) -> tuple[Steering, float]:
        return (_pull if self.gamma > 0 else _follow), self.gamma


@dataclass(frozen=True)
class SMLE(Coin):
    """The sequential maximum likelihood procedure: P(A) is the estimated target itself.

    The parameters are those of `DBCD`.
    """

    target: str = "rsihr"
    burn_in: int = 2
    smoothing: float = 1.0

    def _steering(self) -> tuple[Steering, float]:
        return _follow, 0.0


@inlined
def _follow(target: float, a: Arm, b: Arm, strength: float) -> float:
    return target


@inlined
def _pull(target: float, a: Arm, b: Arm, gamma: float) -> float:
    # On the logit scale, because the powers overflow at a γ such as 100.
    excess = log(((1 - target) * a.allocated) / (target * b.allocated))
    pulled = target / (target + (1 - target) * exp(gamma * excess))
    if a.allocated == 0:
        return target if b.allocated == 0 else 1.0
    return 0.0 if b.allocated == 0 else pulled


@functools.cache
def _coin_kernel(steer: Steering, target: Callable[[float, float], float]) -> Compiled:
    def coin(a: Arm, b: Arm, settings: Settings) -> float:
        strength, smoothing = settings[:2]
        share = target(
            (a.total + smoothing) / (a.observed + 2 * smoothing),
            (b.total + smoothing) / (b.observed + 2 * smoothing),
        )
        steered = steer(share, a, b, strength)
        return steered if 0 < share < 1 else 0.5

    coin.__qualname__ = name_of(steer, target)
    return Compiled(batched(inlined(coin)), SIGNATURE, coin.__qualname__)
