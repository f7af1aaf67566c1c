"""The Wilcoxon–Mann–Whitney test, from two arms' counts at each level.

With F the share of an arm at a level or a lower one, an odds ratio ψ makes (1 − F_A) F_B equal to
ψ F_A (1 − F_B) at every cut, in expectation. The statistic adds up the differences, each weighted
by the share of the two levels beside its cut. At ψ = 1 that is the difference in mean ranks.
"""

import math
from dataclasses import dataclass

from rarlab.kernels.arrays import Cube
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined
from rarlab.model.inference.contract import TestWords
from rarlab.model.inference.own_tests import OwnTest, kernels_of
from rarlab.model.responses.contract import Response
from rarlab.model.responses.ordinal import ORDINAL
from rarlab.support.storage import saved


@inlined
def _fitted(n_a: float, n_b: float, lower: float, ratio: float) -> tuple[float, float]:
    """Return F_A and F_B that have this odds ratio, and so many patients below the cut in all."""
    linear = n_a + n_b * ratio - lower * (1 - ratio)
    root = math.sqrt(max(linear**2 + 4 * n_b * (1 - ratio) * lower * ratio, 0.0))
    f_b = 2 * lower * ratio / (linear + root)
    return f_b / (f_b + ratio * (1 - f_b)), f_b


@inlined
def _compare(
    batch: Batch, counts: Cube, arm: int, lane: int, null: float
) -> tuple[float, float, float]:
    control, ratio = batch.arms - 1, math.exp(null)
    n_a = n_b = 0.0
    for level in range(len(counts)):
        n_a, n_b = n_a + counts[level, arm, lane], n_b + counts[level, control, lane]
    if n_a * n_b == 0:
        return 0.0, 0.0, 0.0
    patients = n_a + n_b
    lead = slope = seen_a = seen_b = 0.0
    # An arm's variance is that of a sum over the cuts, whose terms have covariances F (1 − F′).
    earlier_a = earlier_b = variance_a = variance_b = 0.0
    for level in range(len(counts) - 1):
        seen_a, seen_b = seen_a + counts[level, arm, lane], seen_b + counts[level, control, lane]
        beside = counts[level, arm, lane] + counts[level + 1, arm, lane]
        beside += counts[level, control, lane] + counts[level + 1, control, lane]
        weight, (f_a, f_b) = beside / (2 * patients), _fitted(n_a, n_b, seen_a + seen_b, ratio)
        lead += weight * ((n_a - seen_a) * seen_b - ratio * seen_a * (n_b - seen_b))
        slope += weight * ratio * f_a * (1 - f_b)
        on_a, on_b = weight * (f_b + ratio * (1 - f_b)), weight * (1 - f_a + ratio * f_a)
        variance_a += on_a * (1 - f_a) * (on_a * f_a + 2 * earlier_a)
        variance_b += on_b * (1 - f_b) * (on_b * f_b + 2 * earlier_b)
        earlier_a, earlier_b = earlier_a + on_a * f_a, earlier_b + on_b * f_b
    size = n_a * n_b / patients
    variance = size * (variance_a * n_b + variance_b * n_a) / (patients - 1)
    scale = patients / (patients + 1)  # van Elteren's weight; it cancels if there are no strata
    variance = variance * scale**2 if variance > 1e-13 else 0.0
    return scale * lead / patients, variance, scale * size * slope


@saved
@dataclass(frozen=True)
class Rank(OwnTest):
    """The Wilcoxon–Mann–Whitney test for ordinal responses, as a z statistic.

    It allows for ties, and has no continuity correction. "greater" means higher levels. With
    strata it is van Elteren's test. Under a margin it tests that odds ratio at every cut.

    `alpha`, `alternative` and `critical` are as in `Wald`.
    """

    full_name = "Wilcoxon–Mann–Whitney rank test"
    response = ORDINAL
    _kernels = kernels_of(_compare)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        details = "Its variance allowed for ties, and it had no continuity correction."
        if gap:
            details += " It tested the margin's odds ratio at every cut, with proportional odds."
        over_strata = (
            "it ranked the patients within each stratum, added up the strata's statistics with van "
            "Elteren's weights, and divided by the standard error of that sum."
        )
        return TestWords(self.full_name, details, over_strata=over_strata)
