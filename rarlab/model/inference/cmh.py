"""The Cochran–Mantel–Haenszel test, with a stratum for each block of a trial."""

import math
from dataclasses import dataclass

from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, kernel
from rarlab.model.inference.contract import Rejection, TestWords
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response, response_of
from rarlab.support.storage import saved


@saved
@dataclass(frozen=True)
class CMH(ZStatisticTest):
    """The Cochran–Mantel–Haenszel test for binary responses, with no continuity correction.

    Each block is a stratum, so a change in the rates between blocks does not inflate its error. A
    design without blocks is one stratum. With this test the estimated effect is stratified too: the
    mean of the blocks' differences, weighted by N_A N_B / (N_A + N_B).

    `alpha`, `alternative` and `critical` are as in `Wald`.
    """

    full_name = "Cochran–Mantel–Haenszel test"

    def rejection(self, response: str, comparisons: int = 1) -> Rejection:
        return super().rejection(response, comparisons)._replace(stratified=True)

    def statistic(self, response: str) -> Kernel:
        response_of(response).require(BINARY, "the CMH test", "use Wald, Score or ZTest")
        return _one_stratum

    def _in_words(self, response: Response, gap: float) -> TestWords:
        strata = "Each block or group of the allocation was a stratum of the test."
        return TestWords(self.full_name, strata)


@inlined
def stratum(s_a: float, n_a: float, s_b: float, n_b: float) -> tuple[float, float, float]:
    """Return A's successes above those expected, their hypergeometric variance, and the weight."""
    patients, successes = max(n_a + n_b, 2.0), s_a + s_b
    weight = n_a * n_b / patients
    variance = weight * successes * (patients - successes) / (patients * (patients - 1))
    return (s_a * n_b - s_b * n_a) / patients, variance, weight


@inlined
def cmh_evidence(lead: float, variance: float, side: float) -> float:
    z = (abs(lead) if side == 0 else side * lead) / math.sqrt(variance)
    return z if variance > 0 else math.nan


@kernel
def _one_stratum(a: Arm, b: Arm, side: float) -> float:
    lead, variance, _ = stratum(a.total, a.observed, b.total, b.observed)
    return cmh_evidence(lead, variance, side)
