"""Target allocations: the share ρ of patients that arm A should get, given the parameters.

A target is a function of (mean_a, sd_a, mean_b, sd_b) that gives NaN where it is undefined. With
more arms, it gives each arm's share beside the control. A user's target may instead be a function
of every arm's estimates, which gives a weight for each.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.compiling import inlined
from rarlab.model.designs.procedure import ANY_RESPONSE
from rarlab.model.designs.user_code.function import UserFunction
from rarlab.model.designs.user_code.weights import (
    ESTIMATES,
    WeightsError,
    WeightsFunction,
    weights_function,
)
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response
from rarlab.model.responses.normal import NORMAL
from rarlab.model.responses.scenario import Scenario, with_means
from rarlab.model.responses.survival import SURVIVAL
from rarlab.support import checks

Target = str | Callable[..., Any]
A_OPTIMAL = "a-optimal"  # Neyman's, with the control's weight times √(arms − 1)
FEWEST_EVENTS = "zhang-rosenberger"
_FOR_MANY_ARMS = "rsihr", "neyman", "urn", A_OPTIMAL
_ENDLESS = 1e12  # responses


@inlined
def rsihr(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
    """Give the fewest failures for a given variance of the estimated difference."""
    return np.sqrt(mean_a) / (np.sqrt(mean_a) + np.sqrt(mean_b))


@inlined
def neyman(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
    """Give the smallest variance of the estimated difference for a given number of patients."""
    return sd_a / (sd_a + sd_b)


@inlined
def urn(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
    """Give the share that the play-the-winner urns tend to."""
    return (1 - mean_b) / ((1 - mean_a) + (1 - mean_b))


@inlined
def smaller_is_better(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
    """Give the least total response for a given variance (Zhang and Rosenberger, 2006).

    It is ½ where that would favor the arm with the larger mean.
    """
    weight_a, weight_b = sd_a * np.sqrt(mean_b), sd_b * np.sqrt(mean_a)
    share = weight_a / (weight_a + weight_b)
    share = 0.5 if (share - 0.5) * (mean_a - mean_b) >= 0 else share
    return share if (mean_a > 0) & (mean_b > 0) else math.nan


@inlined
def larger_is_better(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
    """Swap the means in that target, which makes a patient's cost 1/mean."""
    return smaller_is_better(mean_b, sd_a, mean_a, sd_b)


@inlined
def least_hazard(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
    """Give the least total hazard for a given variance (Zhang and Rosenberger, 2007).

    The weights are √(θ³ / ε). The mean is the logarithm of the mean time θ, and the sd is 1 / √ε.
    """
    return sd_a / (sd_a + sd_b * np.exp(1.5 * (mean_b - mean_a)))


_NAMED = {
    "rsihr": (rsihr, (BINARY,)),
    "neyman": (neyman, ANY_RESPONSE),
    A_OPTIMAL: (neyman, ANY_RESPONSE),
    "urn": (urn, (BINARY,)),
    FEWEST_EVENTS: (larger_is_better, (NORMAL, SURVIVAL)),
    "zhang-rosenberger-smaller": (smaller_is_better, (NORMAL,)),
}


def checked(target: Any) -> str | UserFunction:
    if isinstance(target, UserFunction):
        return target
    if not callable(target):
        return checks.choice("target, unless it is a function,", target, _NAMED)
    taken = len(inspect.signature(target).parameters)
    if taken == len(ESTIMATES):
        return weights_function(target, "target", least=0)
    with_sds = taken > 2
    parameters = ("mean_a", "sd_a", "mean_b", "sd_b") if with_sds else ("mean_a", "mean_b")
    points = itertools.product((0.05, 0.5, 0.8, 3.0), repeat=len(parameters))
    return UserFunction(target, "target", parameters, lambda _: points)


def responses(target: str | UserFunction) -> tuple[str, ...]:
    return _NAMED[target][1] if isinstance(target, str) else ANY_RESPONSE


def why_no_mirror(target: str | UserFunction, response: Response) -> str:
    """Say why the target cannot be turned to favor low responses, if it cannot."""
    # A mirrored rate is still positive, and a mirror changes no sd.
    if response.mirrored_from > 0 or target in ("neyman", A_OPTIMAL):
        return ""
    if isinstance(target, str) and response.is_timed:
        return "its target is worked out for events that are bad"
    if isinstance(target, str):
        return (
            "its target needs positive means, and already says which are better. Keep "
            "better='higher', with the target 'zhang-rosenberger-smaller'"
        )
    return "a target of your own already says which means are better. Keep better='higher'"


def check(target: str | UserFunction, scenario: Scenario) -> None:
    if scenario.arms > 2 and not (target in _FOR_MANY_ARMS or isinstance(target, WeightsFunction)):
        raise ValueError(
            f"the target {target!r} is for two arms, not {scenario.arms}: "
            f"use {', '.join(map(repr, _FOR_MANY_ARMS))}, or a function of the three arrays "
            "(means, sds, counts) that returns a weight for each arm"
        )
    needs_positive = (
        isinstance(target, str) and NORMAL in _NAMED[target][1] and target not in _FOR_MANY_ARMS
    )
    if needs_positive and scenario.response.is_measured and scenario.means.min() <= 0:
        raise ValueError(
            f"the target {target!r} needs every mean to be positive, "
            f"but the scenario has {scenario.means.min():g}"
        )


class TargetError(ValueError):
    """Raised in compiled code with the target's name, its value, and the two means."""

    def __str__(self) -> str:
        return (
            "the target {!r} returned {:g} at mean_a={:g}, mean_b={:g}, "
            "but a share must be in [0, 1]"
        ).format(*self.args)


def function(target: str | UserFunction, response: Response = NORMAL) -> Callable[..., float]:
    """Return the target as a function of four arguments that a kernel can call."""
    if isinstance(target, str):
        return least_hazard if target == FEWEST_EVENTS and response.is_timed else _NAMED[target][0]
    own, name = target.native, repr(target)
    if len(target.parameters) == 2:
        of_means = own
        own = numba.njit(lambda mean_a, sd_a, mean_b, sd_b: of_means(mean_a, mean_b))

    @numba.njit(_nrt=True)
    def guarded(mean_a: float, sd_a: float, mean_b: float, sd_b: float) -> float:
        share = 1.0 * own(mean_a, sd_a, mean_b, sd_b)
        if share < 0 or share > 1:
            raise TargetError(name, share, mean_a, mean_b)
        return share

    return guarded


def weights(target: WeightsFunction) -> Callable[[Matrix], Floats]:
    """Return a target of every arm's estimates as a function that a kernel can call."""
    own, subject = target.native, f"the target {repr(target)!r}"

    @numba.njit(_nrt=True)
    def guarded(estimates: Matrix) -> Floats:
        found = own(estimates)
        for weight in found:
            if weight < 0:
                raise WeightsError(subject, found, estimates.copy())
        return found

    return guarded


def shares_and_bound(target: str | UserFunction, scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the target at the truth, at [row, arm], and the asymptotic variance of A's estimate.

    No design that tends to the target varies less (Hu, Rosenberger and Zhang, 2006). The variance
    is by the delta method, and is NaN at a kink or a jump.
    """
    aim, response = _shares_of(target, scenario.arms), scenario.response

    def at(means: Floats, sds: Floats) -> Floats:
        sds = sds if response.has_free_sd else with_means(scenario, means).sds
        return np.array([aim(m, s) for m, s in zip(means, sds, strict=True)])

    means, sds = scenario.means, scenario.sds
    shares, bound = at(means, sds), np.zeros(len(means))
    shares[~(shares > 0).all(axis=1)] = np.nan  # the fair coin takes over there
    # An estimate from one response has the error sd for a mean, and sd/√2 for a normal sd.
    for arm, arm_share in enumerate(shares.T):
        step = 1e-6 * sds * (np.arange(scenario.arms) == arm)
        for to_mean, to_sd in [(step, 0 * step), (0 * step, step / math.sqrt(2))]:
            up = (at(means + to_mean, sds + to_sd) - shares)[:, 0] / 1e-6
            down = (shares - at(means - to_mean, sds - to_sd))[:, 0] / 1e-6
            smooth = np.isclose(up, down, rtol=0.01, atol=1e-4)
            bound += np.where(smooth, ((up + down) / 2) ** 2 / arm_share, np.nan)
    return shares, bound


def _shares_of(target: str | UserFunction, arms: int) -> Callable[[Floats, Floats], Floats]:
    """Return the function from one row's means and sds to each arm's share."""
    if isinstance(target, WeightsFunction):
        return functools.partial(_in_endless_trial, weights(target))
    aim = function(target)

    def shares(means: Floats, sds: Floats) -> Floats:
        beside = np.array([aim(means[x], sds[x], means[-1], sds[-1]) for x in range(arms - 1)])
        if arms == 2:
            return np.append(beside, 1 - beside)
        control = math.sqrt(arms - 1) if target == A_OPTIMAL else 1.0
        return _scaled(np.append(beside / (1 - beside), control))

    return shares


def _in_endless_trial(weigh: Callable[[Matrix], Floats], means: Floats, sds: Floats) -> Floats:
    """The theory is for a target of the parameters alone, so give NaN if the counts matter."""
    places = np.arange(len(means))
    counts = _ENDLESS * np.array([np.ones(len(means)), 2 + places, 2 + places[::-1]])
    first, *others = (_scaled(weigh(np.array([means, sds, each]))) for each in counts)
    return first if np.allclose(others, first, rtol=0, atol=1e-5) else first * np.nan


def _scaled(values: Floats) -> Floats:
    return values / values.sum()
