"""Taking a look from Python, with the simulator's own step."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Cube, Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, batch_of
from rarlab.kernels.compiling import compiled
from rarlab.model.stopping.monitor import Monitor, take_look
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import benefit_of


def decide(job: Job, look: int, seen: Batch, z: Floats | None = None) -> tuple[Floats, Floats]:
    """Set the arms' statuses. Return the scores, and whether each lane's trial ends.

    The scores are at [score, arm, lane], and are NaN for an arm that was decided earlier. A
    stratified rule takes its `z`, which is positive if an arm's mean is the higher.
    """
    shape = len(job.monitoring.scores), *seen.total.shape
    scores, ended = job.monitoring.kernel(seen, shape[0]), np.zeros(seen.width)
    if z is not None:
        scores[: seen.arms] = benefit_of(job.trial) * z
    first = np.where(seen.decided_at == 0, scores.reshape(shape), np.nan)
    _take_look(job.monitor, look, seen.cells, scores, ended)
    # Arms that are dropped now, and a lone survivor, show their scores from before the drop.
    kept = ~is_dropped(seen.status)
    return np.where(kept & (kept.sum(axis=0) > 1), scores.reshape(shape), first), ended


@compiled()
def _take_look(monitor: Monitor, look: int, cells: Cube, scores: Matrix, ended: Vector) -> None:
    take_look(monitor, look, batch_of(cells, len(ended)), scores, ended)
