"""The Markov decision procedure of Yi and Wang (2023).

With estimated means a and b after m patients, and σ(d) = +1, 0, −1 as d is above η, within ±η or
below −η, the value of giving the next patient A rather than B is

    (a − b) · [1 + m (½ − γ) (E σ(a′ − b) + E σ(b′ − a))],

where a′ is A's estimate after one more response from its fitted distribution, and b′ likewise.
A gets probability 1 − γ if that value is above ζ, γ if it is below −ζ, and ½ otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarlab.kernels.batch import TIE, Arm
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import kernel
from rarlab.kernels.vectormath import exp, normal_cdf
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import Limit, Procedure, Refusals
from rarlab.model.designs.words import Words
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import response_of
from rarlab.model.responses.exponential import EXPONENTIAL
from rarlab.model.responses.normal import NORMAL
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import Reference


@saved
@dataclass(frozen=True)
class YiWang(Design):
    """A coin that leans a fixed amount toward the arm that looks better one step ahead.

    Binary rates are estimated as (successes + 1) / (patients + 2). Exponential and normal
    responses use maximum likelihood, and a fair coin until each arm has a response.

    Parameters
    ----------
    gamma : float
        γ in [0, 0.5], the smallest probability that either arm is ever given.
    zeta : float
        ζ ≥ 0. Values of the two arms that are this close count as equal.
    eta : float
        η ≥ 0. In looking ahead, estimates that are this close count as equal.
    burn_in : int
        d/2, the patients per arm before the design adapts.

    References
    ----------
    Yi and Wang (2023). A Markov decision process for response adaptive designs.
    Econometrics and Statistics. doi:10.1016/j.ecosta.2021.10.015
    """

    gamma: float = 0.25
    zeta: float = 0.05
    eta: float = 0.1
    burn_in: int = 1

    _words = Words(
        "Yi–Wang design",
        "leans by a fixed amount toward the arm that looks better",
        Reference("Yi and Wang", 2023, "Econometrics and Statistics"),
        labels={"gamma": "γ", "zeta": "ζ", "eta": "η"},
    )

    def __post_init__(self) -> None:
        checks.store(
            self,
            gamma=checks.number("gamma", self.gamma, 0, 0.5),
            zeta=checks.number("zeta", self.zeta, 0),
            eta=checks.number("eta", self.eta, 0),
            burn_in=checked_burn_in(self.burn_in),
        )

    def procedure(self, response: str, arms: int) -> Procedure:
        # Each kind of response needs a look ahead of its own.
        kernels = {BINARY: _binary, NORMAL: _normal, EXPONENTIAL: _exponential}
        allocate = kernels.get(response_of(response), _normal)
        one_sided = "its look ahead is worked out for long exponential responses being good"
        return Procedure(
            allocate.given(gamma=self.gamma, zeta=self.zeta, eta=self.eta),
            responses=tuple(kernels),
            burn_in=self.burn_in,
            refuses=Refusals(lower_is_better=one_sided if allocate is _exponential else ""),
            limit=self._limit,
        )

    def _limit(self, scenario: Scenario) -> Limit:
        # The look-ahead fades, leaving a coin that leans if the true difference exceeds ζ.
        difference = scenario.means[:, 0] - scenario.means[:, 1]
        beyond = np.abs(difference) - self.zeta
        share = 0.5 + (0.5 - self.gamma) * np.sign(difference) * (beyond > 0)
        # At γ = 0 an arm can be abandoned for good. At a difference of ζ the lean never settles.
        unsettled = (self.gamma == 0) | ((np.abs(beyond) <= TIE) & (self.gamma < 0.5))
        share[unsettled] = np.nan
        return share, share * (1 - share)


@inlined
def _sign(difference: float, margin: float) -> float:
    """Return +1, 0 or −1. A NaN, from an arm with no response yet, gives 0."""
    above = 1.0 if difference > margin + TIE else 0.0
    return -1.0 if difference < -margin - TIE else above


@inlined
def _decide(difference: float, leads: float, patients: float, gamma: float, zeta: float) -> float:
    verdict = _sign(difference * (1 + patients * (0.5 - gamma) * leads), zeta)
    return 0.5 + (0.5 - gamma) * verdict


# Each _lead is E σ(mean′ − rival): how far ahead an arm expects to be after one more response.


@inlined
def _binary_lead(arm: Arm, mean: float, rival: float, eta: float) -> float:
    step = 1 / (arm.observed + 3)
    after_failure = (arm.total + 1) * step - rival
    return mean * _sign(after_failure + step, eta) + (1 - mean) * _sign(after_failure, eta)


@inlined
def _exponential_lead(arm: Arm, mean: float, rival: float, eta: float) -> float:
    to_draw_level = rival * (arm.observed + 1) - arm.total
    margin, rate = eta * (arm.observed + 1), 1 / mean
    ahead = exp(-max(to_draw_level + margin, 0.0) * rate)
    behind = 1 - exp(-max(to_draw_level - margin, 0.0) * rate)
    return ahead - behind


@inlined
def _normal_lead(arm: Arm, mean: float, rival: float, eta: float) -> float:
    precision = (arm.observed + 1) * math.sqrt(arm.observed / arm.squares)
    ahead = normal_cdf((mean - rival - eta) * precision)
    behind = normal_cdf((rival - mean - eta) * precision)
    return ahead - behind if arm.squares > 0 else _sign(mean - rival, eta)


@kernel
def _binary(a: Arm, b: Arm, gamma: float, zeta: float, eta: float) -> float:
    mean_a, mean_b = (a.total + 1) / (a.observed + 2), (b.total + 1) / (b.observed + 2)
    leads = _binary_lead(a, mean_a, mean_b, eta) + _binary_lead(b, mean_b, mean_a, eta)
    return _decide(mean_a - mean_b, leads, a.allocated + b.allocated, gamma, zeta)


@kernel
def _exponential(a: Arm, b: Arm, gamma: float, zeta: float, eta: float) -> float:
    mean_a, mean_b = a.total / a.observed, b.total / b.observed
    leads = _exponential_lead(a, mean_a, mean_b, eta) + _exponential_lead(b, mean_b, mean_a, eta)
    return _decide(mean_a - mean_b, leads, a.allocated + b.allocated, gamma, zeta)


@kernel
def _normal(a: Arm, b: Arm, gamma: float, zeta: float, eta: float) -> float:
    mean_a, mean_b = a.total / a.observed, b.total / b.observed
    leads = _normal_lead(a, mean_a, mean_b, eta) + _normal_lead(b, mean_b, mean_a, eta)
    return _decide(mean_a - mean_b, leads, a.allocated + b.allocated, gamma, zeta)
