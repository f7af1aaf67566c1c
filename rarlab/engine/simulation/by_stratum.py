"""What a simulation reports of each stratum."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.state import Lanes
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import ARMS


def stratum_metrics(arms: int) -> list[str]:
    return ["patients", *(f"share_{arm}" for arm in ARMS[:arms]), "share_best", "mean_response"]


@np.errstate(invalid="ignore")
def stratum_sums(job: Job, row: int, trials: Lanes) -> Floats:
    """Return `sums_of` each of those at [metric, stratum], over the trials in which it exists."""
    count = len(job.strata)
    allocated, (observed, total) = (
        trials.strata[:count, 0],
        trials.strata[-1 - count : -1, 1:3].swapaxes(0, 1),
    )
    patients = allocated.sum(axis=1)
    shares = allocated / patients[:, None]
    merits = np.array([each.means[row] for each in job.truths]) * job.hypothesis.benefit
    best = merits == merits.max(axis=1, keepdims=True)
    # If all arms are alike, none is better, and the share is that of any one.
    counted = np.where(best.all(axis=1, keepdims=True), 1 / best.shape[1], best)
    on_best = (shares * counted[..., None]).sum(axis=1)
    mean = total.sum(axis=1) / (patients if job.is_timed else observed.sum(axis=1))
    values = np.array([patients, *shares.swapaxes(0, 1), on_best, mean])
    parts = ~np.isnan(values), np.nan_to_num(values), np.nan_to_num(values) ** 2
    return np.stack([each.sum(axis=-1) for each in parts], axis=-1)
