"""What is kept of every simulated trial, if its `replicates` are wanted."""

import functools
from collections.abc import Callable

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import statuses_of
from rarlab.engine.simulation.state import Lanes
from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import Arm, Batch, arm_at, batch_of, new_batch
from rarlab.kernels.kernel import Kernel, batch_kernel, name_of
from rarlab.model.inference.contract import Test
from rarlab.model.stopping.verdicts import with_promotions

KEPT = "patients", "estimate", "se", "status"


def replicates_of(job: Job, test: Test, trials: Lanes) -> Floats:
    """Return `KEPT` at [those, arm, trial]. The estimates are on what the decision saw."""
    record = trials.seen if job.monitored else trials.final
    if job.trial._strata_in_test:  # the simulator has left standardized responses in the last slot
        record = new_batch(record.arms, record.width)
        record.cells[:4] = trials.strata[-1]
    status = with_promotions(statuses_of(job, test, trials), trials.seen.replaced)
    return np.array([trials.seen.allocated, *estimates_of(job, record), status])


def estimates_of(job: Job, record: Batch) -> Floats:
    """Return each arm's mean and its standard error, from that arm's own responses."""
    own = batch_of(np.ascontiguousarray(record.cells), record.width)
    estimates = _estimates(job.scenario.response.moments)
    estimates = estimates if job.trial._strata_in_test else job.prepared(estimates)
    return estimates(own, 2).reshape(2, record.arms, -1)


@functools.cache
def _estimates(moments: Callable[[Arm, float], tuple[float, float]]) -> Kernel:
    def estimates(batch: Batch, out: Matrix) -> None:
        for arm in range(batch.arms):
            for lane in range(batch.width):
                mean, variance = moments(arm_at(batch, arm, lane), 0.0)
                out[arm, lane] = mean
                out[batch.arms + arm, lane] = np.sqrt(variance / batch.observed[arm, lane])

    return batch_kernel(estimates, f"estimates_{name_of(moments)}")
