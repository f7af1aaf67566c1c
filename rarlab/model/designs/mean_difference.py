"""The mean difference mapping design of Muliere, Paganoni and Secchi.

With z the difference in sample means over its standard error, A gets the probability G(b z), where
G is the logistic or the standard normal distribution function.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarlab.kernels.arrays import Matrix
from rarlab.kernels.batch import Batch, arm_at
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import batch_kernel
from rarlab.kernels.vectormath import exp, normal_cdf
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import Limit, Procedure
from rarlab.model.designs.words import Words
from rarlab.model.responses.contract import RESPONSES
from rarlab.model.responses.normal import checked_sd
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import saved


@saved
@dataclass(frozen=True)
class MeanDifference(Design):
    """A coin for continuous responses that leans as far as the evidence so far is strong.

    Parameters
    ----------
    b : float
        The slope, b ≥ 0. The paper's probit design has b = 1.
    link : {"logistic", "probit"}
    burn_in : int
        k, the patients per arm before the design adapts: at least 1, or 2 to estimate a variance.
    sd : float or tuple of float, optional
        The known standard deviation, for both arms or for each. By default each arm's is estimated.
        That can shut out an arm whose first few responses were poor and close together.
    """

    b: float = 0.915
    link: str = "logistic"
    burn_in: int = 3
    sd: float | tuple[float, ...] | None = None

    _words = Words(
        "Mean-difference design",
        "turns the standardized difference in means into a probability",
        labels={"b": "slope"},
    )

    def __post_init__(self) -> None:
        checks.store(
            self,
            b=checks.number("b", self.b, 0),
            link=checks.choice("link", self.link, ("logistic", "probit")),
            burn_in=checked_burn_in(self.burn_in, least=2 if self.sd is None else 1),
            sd=None if self.sd is None else checked_sd(self.sd, arms=2),
        )

    def procedure(self, response: str, arms: int) -> Procedure:
        known_a, known_b = np.broadcast_to(self.sd or 0.0, 2) ** 2
        allocate = _logistic if self.link == "logistic" else _probit
        return Procedure(
            allocate.given(slope=self.b, known_a=known_a, known_b=known_b),
            responses=tuple(each for each in RESPONSES.values() if each.is_measured),
            burn_in=self.burn_in,
            limit=self._limit,
        )

    def _limit(self, scenario: Scenario) -> Limit:
        if self.b == 0:
            return 0.5, 0.25
        # The authors support this limit by simulation, and do not prove it.
        lead = scenario.means[:, 0] - scenario.means[:, 1]
        return np.where(lead == 0, np.nan, lead > 0), np.nan


@inlined
def _scaled_z(batch: Batch, out: Matrix, slope: float, known_a: float, known_b: float) -> None:
    """Write b z for each lane. A known variance of 0 asks for an estimate."""
    for lane in range(batch.width):
        a, b = arm_at(batch, 0, lane), arm_at(batch, 1, lane)
        variance_a, variance_b = known_a, known_b
        if known_a == 0:
            variance_a, variance_b = a.squares / (a.observed - 1), b.squares / (b.observed - 1)
        # z, with both of its parts multiplied by n_A n_B to spare divisions.
        spread = a.observed * b.observed * (variance_a * b.observed + variance_b * a.observed)
        scaled = slope * (a.total * b.observed - b.total * a.observed) / math.sqrt(spread)
        out[0, lane] = 0.0 if math.isnan(scaled) else scaled


# The link has a loop of its own: two short loops run faster than one long.
@batch_kernel
def _logistic(batch: Batch, out: Matrix, slope: float, known_a: float, known_b: float) -> None:
    _scaled_z(batch, out, slope, known_a, known_b)
    for lane in range(batch.width):
        out[0, lane] = 1 / (1 + exp(-out[0, lane]))


@batch_kernel
def _probit(batch: Batch, out: Matrix, slope: float, known_a: float, known_b: float) -> None:
    _scaled_z(batch, out, slope, known_a, known_b)
    for lane in range(batch.width):
        out[0, lane] = normal_cdf(out[0, lane])
