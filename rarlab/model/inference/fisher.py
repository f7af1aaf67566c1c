"""Fisher's exact test."""

from dataclasses import dataclass

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.model.inference.contract import PValueTest
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import response_of
from rarlab.support.storage import saved

# As in R's fisher.test, tables whose probabilities are this close count as equally likely.
_EQUALLY_LIKELY = 1 + 1e-7


@saved
@dataclass(frozen=True)
class Fisher(PValueTest):
    """Fisher's exact test for binary responses. It rejects if the p-value is at most alpha.

    The two-sided p-value sums the tables with the same margins that are no more likely than the
    one seen. The test is exact for fixed allocation; under an adaptive design its type I error can
    exceed alpha.

    Parameters
    ----------
    alpha : float
        The nominal level.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that A's mean is above the control's.
    """

    full_name = "Fisher exact test"

    def minus_pvalue(self, response: str) -> Kernel:
        response_of(response).require(BINARY, "Fisher's test", "use Wald, Score or ZTest")
        return _minus_pvalue


@inlined
def _margin_pvalues(
    n_a: int, n_b: int, successes: int, side: float, weights: Floats, pvalues: Floats
) -> None:
    """Write the p-value of every table with these margins, at the index of its successes on A."""
    low, high = max(0, successes - n_b), min(n_a, successes)
    mode = (n_a + 1) * (successes + 1) // (n_a + n_b + 2)
    weights[mode] = total = 1.0
    for s in range(mode, high):
        ratio = (n_a - s) * (successes - s) / ((s + 1) * (n_b - successes + s + 1))
        weights[s + 1] = weights[s] * ratio
        total += weights[s + 1]
    for s in range(mode, low, -1):
        ratio = s * (n_b - successes + s) / ((n_a - s + 1) * (successes - s + 1))
        weights[s - 1] = weights[s] * ratio
        total += weights[s - 1]

    # Take tables from the ends inward, most extreme first.
    tail = 0.0
    while low <= high:
        from_low = side < 0 or (side == 0 and weights[low] <= weights[high])
        tied = side == 0 and low < high
        tied &= (
            max(weights[low], weights[high]) <= min(weights[low], weights[high]) * _EQUALLY_LIKELY
        )
        tail += weights[low] + weights[high] if tied else weights[low if from_low else high]
        if tied or from_low:
            pvalues[low] = tail / total
            low += 1
        if tied or not from_low:
            pvalues[high] = tail / total
            high -= 1


@allocating_kernel
def _minus_pvalue(batch: Batch, out: Matrix, side: float) -> None:
    """Neighboring lanes with the same margins share one computation."""
    control = batch.arms - 1
    for arm in range(control):
        size = int(batch.observed[arm, : batch.width].max()) + 1
        weights, pvalues = np.empty(size), np.empty(size)
        known = (-1, -1, -1)
        for lane in range(batch.width):
            n_a, n_b = int(batch.observed[arm, lane]), int(batch.observed[control, lane])
            s_a = int(batch.total[arm, lane])
            successes = s_a + int(batch.total[control, lane])
            if (n_a, n_b, successes) != known:
                known = (n_a, n_b, successes)
                _margin_pvalues(n_a, n_b, successes, side, weights, pvalues)
            out[arm, lane] = -pvalues[s_a]
