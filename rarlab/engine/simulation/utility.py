"""The utility V − λ_F F − λ_K K of Merrell, Chandereng and Park, for any costs after the fact.

It is a weighted sum of a few terms. So the mean products of those terms, over simulated trials,
give its mean and its variance.
"""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.state import Lanes
from rarlab.engine.simulation.tables import latest_sums
from rarlab.kernels.arrays import Floats

TERMS = "one", "power_proxy", "z_squared", "blocks", "raw", "smoothed", "true"


@np.errstate(divide="ignore", invalid="ignore")
def products_of_terms(job: Job, n: int, means: Floats, trials: Lanes, blocks: Floats) -> Floats:
    """Sum the products over some two-arm trials. The last three terms are the kinds of F."""
    observed, total = trials.final.observed, trials.final.total
    excess = np.subtract(*trials.seen.allocated) / (n * job.hypothesis.benefit)
    terms = np.broadcast_arrays(
        1.0,
        latest_sums(trials).information[0] / n,
        np.nan_to_num(trials.scores[0]) ** 2 / n,
        blocks,
        -excess * np.nan_to_num(np.subtract(*total / observed)),
        -excess * np.subtract(*(total + 1) / (observed + 2)),
        -excess * (means[0] - means[1]),
    )
    return np.einsum("it,jt->ij", terms, terms)


def mean_and_variance(
    moments: Floats, failure_cost: float, block_cost: float, kind: str
) -> tuple[Floats, Floats]:
    power = "z_squared" if kind == "true" else "power_proxy"
    weights = {power: 1.0, kind: -failure_cost, "blocks": -block_cost}
    vector = np.array([weights.get(term, 0.0) for term in TERMS])
    mean = moments[:, TERMS.index("one")] @ vector
    return mean, np.maximum(moments @ vector @ vector - mean**2, 0)
