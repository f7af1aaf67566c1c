"""The Cochran–Mantel–Haenszel test, with a table for each stratum and each block of time."""

import math
from dataclasses import dataclass

from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, kernel
from rarlab.model.inference.contract import Rejection, TestWords
from rarlab.model.inference.z_tests import ZStatisticTest, score_parts
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response, response_of
from rarlab.model.responses.rates import control_rate
from rarlab.support.storage import saved
from rarlab.support.words import Reference


@saved
@dataclass(frozen=True)
class CMH(ZStatisticTest):
    """The Cochran–Mantel–Haenszel test for binary responses, with no continuity correction.

    It has a table for each block or group of the allocation, so a change in the rates over time
    does not inflate its error. A Trial's strata are crossed with the groups. Permuted blocks that
    run within strata, or whose sizes are random, have no tables of their own. The estimated effect
    is the mean of the tables' differences, weighted by N_A N_B / (N_A + N_B). Under a margin the
    test is that of Miettinen and Nurminen (1985).

    `alpha`, `alternative` and `critical` are as in `Wald`.
    """

    full_name = "Cochran–Mantel–Haenszel test"
    takes_margin = True

    def rejection(self, response: str, comparisons: int = 1) -> Rejection:
        return super().rejection(response, comparisons)._replace(stratified=True)

    def against(self, response: str, gap: float) -> Kernel:
        response_of(response).require(BINARY, "the CMH test", "use Wald, Score or ZTest")
        return _one_table.given(null=gap)

    def parts(self, response: str, gap: float) -> Kernel:
        self.against(response, gap)
        return score_parts(BINARY.null_variances(gap)).given(null=gap)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        if not gap:
            return TestWords(self.full_name)
        return TestWords(
            self.full_name,
            "Each table's variance was that at the maximum likelihood rates among those that "
            "differ by the margin.",
            Reference("Miettinen and Nurminen", 1985, "Statistics in Medicine"),
        )


@inlined
def table_parts(
    s_a: float, n_a: float, s_b: float, n_b: float, gap: float
) -> tuple[float, float, float]:
    """Return A's successes above those expected under the gap, their variance, and the weight."""
    patients, successes = max(n_a + n_b, 2.0), s_a + s_b
    weight = n_a * n_b / patients
    variance = weight * successes * (patients - successes) / (patients * (patients - 1))
    if gap != 0 and weight > 0:
        rate = control_rate(s_a, n_a, s_b, n_b, gap)
        spread = (rate + gap) * (1 - rate - gap) * n_b + rate * (1 - rate) * n_a
        variance = weight * spread / (patients - 1)
    return (s_a * n_b - s_b * n_a) / patients - weight * gap, variance, weight


@inlined
def summed_evidence(lead: float, variance: float, side: float) -> float:
    z = (abs(lead) if side == 0 else side * lead) / math.sqrt(variance)
    return z if 0 < variance < math.inf else math.nan


@kernel
def _one_table(a: Arm, b: Arm, side: float, null: float) -> float:
    lead, variance, _ = table_parts(a.total, a.observed, b.total, b.observed, null)
    return summed_evidence(lead, variance, side)
