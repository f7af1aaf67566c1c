"""Thompson sampling: each arm's probability grows with the posterior chance that it is the best."""

import functools
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rarlab.kernels.arrays import Int64s, Matrix, Vector
from rarlab.kernels.batch import Batch, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.kernels.vectormath import exp, log
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import Limit, LimitOfMany, Procedure
from rarlab.model.designs.thompson_weights import RULES, any_weights
from rarlab.model.designs.words import Words
from rarlab.model.posterior.best import Model, list_lanes, model_for, workspace_for
from rarlab.model.posterior.priors import (
    UNIFORM,
    Prior,
    arms_of,
    by_arm,
    checked_prior,
    model_in_words,
)
from rarlab.model.responses.contract import RESPONSES, Response, response_of
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import later_field, saved
from rarlab.support.words import Reference

_SCHEDULE = "n/2N"


@saved
@dataclass(frozen=True)
class Thompson(Design):
    """Allocation in proportion to P(the arm is best), raised to a power (Thompson, 1933).

    Normal means have flat priors and one standard deviation, and the arms are equally likely until
    each has a response and it can be estimated. With two arms the probabilities are exact. With
    more they are within 1e-5, for a power of 0.03 or more.

    Parameters
    ----------
    power : float or "n/2N"
        c ≥ 0: 0 is equal randomization, and 1 is Thompson's own rule. "n/2N" is the schedule of
        Thall and Wathen (2007), the patients so far over twice the trial's size.
    floor : float
        The least probability of any arm, at most 1 / arms. The others give way in proportion.
    burn_in : int
        Patients per arm before the design adapts.
    sd : float, optional
        The known standard deviation of a normal response. By default it is the pooled estimate.
    prior : (a, b), or one such pair per arm
        The Beta prior of a binary rate. a counts good outcomes and b bad ones, so with
        `better="lower"` a prior death rate of 0.2 is, for example, (8, 2).
    control_share : float, "sqrt" or "match", optional
        The control's probability once the design adapts. The other arms share the rest. With k
        other active arms, "sqrt" is √k / (√k + k). "match" is as much as the leading other arm has.
    weights : {"best", "information"}
        With "information", the power is taken of P(best) × the posterior variance / (patients + 1).
    suspend : float
        An arm whose probability would be below this gets nobody until the next update, and the
        others share its part. The leading arm, and a control that has a share, always get some.
    """

    power: float | str = 1.0
    floor: float = 0.0
    burn_in: int = 1
    sd: float | None = None
    prior: Prior = UNIFORM
    control_share: float | str | None = None
    _: KW_ONLY
    weights: str = later_field("best")
    suspend: float = later_field(0.0)

    _words = Words(
        "Thompson sampling",
        "allocates by each arm's posterior probability of being the best",
        Reference("Thompson", 1933, "Biometrika"),
        labels={
            "power": "exponent of the posterior probability",
            "floor": "floor, to which a lower probability is raised while the other arms give "
            "way in proportion",
            "control_share": "the control's share",
            "suspend": "probability below which an arm is suspended",
        },
        meanings={
            "sqrt": "√k / (√k + k) with k other active arms",
            "match": "that of the leading other arm",
            "information": "the probability of being best times the posterior variance "
            "over patients + 1",
            _SCHEDULE: "the patients so far over twice the trial's size",
        },
    )

    def __post_init__(self) -> None:
        if not (isinstance(self.power, str) and self.power == _SCHEDULE):
            name = f"power, unless it is {_SCHEDULE!r},"
            checks.store(self, power=checks.number(name, self.power, 0, 1000))
        checks.store(
            self,
            floor=checks.number("floor", self.floor, 0, 0.5),
            burn_in=checked_burn_in(self.burn_in),
            sd=None if self.sd is None else checks.number("sd", self.sd, 1e-50, 1e50),
            prior=checked_prior(self.prior),
            weights=checks.choice("weights", self.weights, ("best", "information")),
            suspend=checks.number("suspend", self.suspend, 0, 0.5),
        )
        if self.suspend and self.floor:
            raise ValueError(
                "floor keeps every arm open, and suspend closes some: give one of them"
            )
        if isinstance(self.control_share, str):
            checks.choice("control_share, unless it is a number,", self.control_share, RULES)
        elif self.control_share is not None:
            share = checks.number("control_share", self.control_share, 0, 1, strict=True)
            checks.store(self, control_share=share)
        if self.sd is not None and self.prior != UNIFORM:
            raise ValueError("sd is for normal responses and prior for binary ones: give one")
        self._check_floors(arms_of(self.prior) or 2)

    def _format_of_values(self) -> int:
        return 3 if isinstance(self.control_share, str) else 1

    def procedure(self, response: str, arms: int) -> Procedure:
        # The power is `power` plus the patients so far over 2n.
        schedule = {"power": 0} if self.power == _SCHEDULE else {"power": self.power, "n": math.inf}
        served = tuple(each for each in RESPONSES.values() if self._serves(each))
        posteriors = response_of(response if response in served else served[0]).posteriors
        assert posteriors
        model = model_for(posteriors, arms, self.prior)
        settings = schedule | {
            "floor": self.floor,
            "control_share": 0 if self.control_share in RULES else self.control_share or 0,
            "prior": by_arm(self.prior, arms),
            "known_variance": (self.sd or 0) ** 2,
        }
        choices = [self.weights == "information", *(self.control_share == x for x in RULES)]
        general = any_weights(model, arms > 2).given(
            suspend=self.suspend, choices=np.array(choices, np.int8), **settings
        )
        plain = (_two_arms if arms == 2 else _many_arms)(model).given(**settings)
        return Procedure(
            general if any(choices) or self.suspend else plain,
            for_any_control=general if self.control_share else None,
            responses=served,
            many_arms=True,
            arms=arms_of(self.prior),
            burn_in=self.burn_in,
            workspace=workspace_for(posteriors, arms, self.prior) if arms > 2 else 0,
            effort=1 if model.is_normal else 15,
            check=lambda scenario: self._check_floors(scenario.arms),
            limit=self._limit,
            limit_of_many=self._limit_of_many,
        )

    def _idle_settings(self, response: Response, arms: int) -> set[str]:
        if arms == 2 and self.control_share:  # the other arm has the rest, whatever is seen
            return {"power", "floor", "sd", "prior", "weights", "suspend"}
        return {"sd", "prior"}  # they are told with the model

    def _model_in_words(self, response: Response, arms: int) -> str:
        if (arms == 2 and self.control_share) or not self._serves(response):
            return ""
        return f"The posterior came from {model_in_words(response, self.prior, self.sd)}."

    def _serves(self, response: Response) -> bool:
        if response.posteriors is None or (self.sd is not None and not response.has_free_sd):
            return False
        return response.posteriors.is_beta or self.prior == UNIFORM

    def _check_floors(self, arms: int) -> None:
        floor, share = self.floor, self._share(arms)
        if share is None and floor * arms > 1 + 1e-12:
            raise ValueError(f"floor must be at most 1/{arms} for {arms} arms, not {floor}")
        if share is not None and share + floor * (arms - 1) > 1 + 1e-12:
            raise ValueError(
                f"control_share={share:g} and floor={floor:g} on {arms - 1} other arm(s) add up "
                "to more than 1"
            )
        if share is not None and share < floor:
            raise ValueError(f"control_share={share:g} is below floor={floor:g}")

    def _share(self, arms: int) -> float | None:
        """Return the control's share while all arms are active, if that is fixed."""
        if not isinstance(self.control_share, str):
            return self.control_share
        is_fixed = self.control_share == "sqrt" or arms == 2
        return 1 / (1 + math.sqrt(arms - 1)) if is_fixed else None

    def _limit(self, scenario: Scenario) -> Limit:
        if share := self._share(2):
            return 1 - share, share * (1 - share)
        if self.power and (self.weights == "information" or self.suspend):
            return np.nan, np.nan
        if self.power == 0 or self.floor == 0.5:
            return 0.5, 0.25
        lead = np.sign(scenario.means[:, 0] - scenario.means[:, 1])
        return np.where(lead == 0, np.nan, 0.5 + lead * (0.5 - self.floor)), np.nan

    def _limit_of_many(self, scenario: Scenario) -> LimitOfMany:
        means, fixed = scenario.means, self._share(scenario.arms) or 0.0
        sharing = scenario.arms - (fixed > 0)
        even, variance = (1 - fixed) / sharing, np.nan
        if self.control_share == "match" or self.suspend:
            return np.nan, np.nan
        if self.power == 0 or math.isclose(self.floor, even):
            shares, variance = np.full(means.shape, even), even * (1 - even)
        elif self.weights == "information":
            shares = np.full(means.shape, np.nan)
        else:
            best = means == means.max(axis=1, keepdims=True)
            alone = best.sum(axis=1, keepdims=True) == 1
            most = np.where(alone, 1 - fixed - (sharing - 1) * self.floor, np.nan)
            shares = np.where(best, most, self.floor)
            shares[~best[:, :sharing].any(axis=1)] = np.nan  # all their chances vanish together
        shares[:, sharing:] = fixed
        return shares, variance


@functools.cache
def _two_arms(model: Model) -> Kernel:
    posteriors, best = model.posteriors, model.best

    def allocate(
        batch: Batch,
        out: Matrix,
        power: float,
        n: float,
        floor: float,
        control_share: float,
        prior: Vector,
        known_variance: float,
    ) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, known_variance, found)
        p, q = found[0], found[1]
        best(batch, p, q, out)
        power += (batch.allocated[0, 0] + batch.allocated[1, 0]) / (2 * n)
        for lane in range(batch.width):
            odds = max(out[1, lane], 1e-150) / max(out[0, lane], 1e-150)
            odds = odds if power == 1 else exp(power * log(min(max(odds, 1e-300), 1e300)))
            chance = min(max(1 / (1 + odds), floor), 1 - floor)
            out[0, lane] = 1 - control_share if control_share else chance

    return allocating_kernel(allocate, f"thompson_{model.name}")


@functools.cache
def _many_arms(model: Model) -> Kernel:
    posteriors, best, refine = model.posteriors, model.best, model.refine

    def allocate(
        batch: Batch,
        out: Matrix,
        power: float,
        n: float,
        floor: float,
        control_share: float,
        prior: Vector,
        known_variance: float,
    ) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, known_variance, found)
        p, q = found[0], found[1]
        best(batch, p, q, out)
        power += batch.allocated[:, 0].sum() / (2 * n)
        sharing = batch.arms - (control_share > 0)
        if 0 < power < 0.5 or control_share:
            depth = min(18 / max(power, 0.01) + 300 * (control_share > 0), 600.0)
            lanes = np.empty(batch.width, np.int64)
            refine(p, q, lanes[: _too_rough(batch, out, sharing, power, lanes)], depth, out)
        _temper(batch, out, sharing, power)
        _share_out(batch, out, sharing, floor, control_share)

    return allocating_kernel(allocate, f"thompson_{model.name}")


@inlined
def _largest(batch: Batch, chances: Matrix, sharing: int) -> Vector:
    top = np.full(batch.width, 1e-300)
    for arm in range(sharing):
        for lane in range(batch.width):
            top[lane] = max(top[lane], chances[arm, lane]) + 0.0
    return top


@separate(allocates=True)
def _too_rough(batch: Batch, chances: Matrix, sharing: int, power: float, lanes: Int64s) -> int:
    """List the lanes in which the error of a tiny chance would show in the probabilities."""
    top, rough = _largest(batch, chances, sharing), np.zeros(batch.width)
    for arm in range(sharing):
        for lane in range(batch.width):
            tiny = (chances[arm, lane] < 1e-8) & is_active(batch, arm, lane)
            rough[lane] += tiny & (power * log(2e-12 / top[lane]) > math.log(2e-6))
    return list_lanes(rough, lanes)


@separate(allocates=True)
def _temper(batch: Batch, out: Matrix, sharing: int, power: float) -> None:
    """Raise the chances of the first `sharing` arms to the power. A dropped arm gets 0."""
    top = _largest(batch, out, sharing)
    for arm in range(sharing):
        weights = out[arm]
        for lane in range(batch.width):
            weights[lane] = max(weights[lane], 1e-300) / top[lane]
        if power != 1:
            for lane in range(batch.width):
                weights[lane] = exp(power * log(weights[lane]))
        for lane in range(batch.width):
            weights[lane] *= is_active(batch, arm, lane)


@separate(allocates=True)
def _share_out(batch: Batch, out: Matrix, sharing: int, floor: float, control_share: float) -> None:
    """Scale the weights so that, with floors, they add up to what the control leaves."""
    work, width = np.empty((3, batch.width)), batch.width
    scale, left, free = work[0], work[1], work[2]
    scale[:] = 1e300
    for _ in range(sharing if floor else 1):  # each round floors more arms
        for lane in range(width):
            left[lane], free[lane] = 1 - control_share * is_active(batch, batch.arms - 1, lane), 0.0
        for arm in range(sharing):
            for lane in range(width):
                floored = (out[arm, lane] * scale[lane] < floor) & (scale[lane] < 1e300)
                left[lane] -= floor * (floored & is_active(batch, arm, lane))
                free[lane] += out[arm, lane] * (not floored)
        for lane in range(width):
            scale[lane] = left[lane] / free[lane] if free[lane] > 0 else 0.0
    for arm in range(sharing):
        for lane in range(width):
            out[arm, lane] = max(out[arm, lane] * scale[lane], floor * is_active(batch, arm, lane))
