"""Taking a look from Python, with the simulator's own step."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.strata import HELD
from rarlab.kernels.arrays import Array4, Cube, Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, batch_of
from rarlab.kernels.compiling import compiled
from rarlab.kernels.kernel import Call, apply
from rarlab.model.stopping.monitor import Monitor, apply_criteria
from rarlab.model.stopping.verdicts import is_futile


def decide(job: Job, look: int, seen: Batch, z: Floats | None = None) -> tuple[Floats, Floats]:
    """Set the arms' statuses. Return the scores, and whether each lane's trial ends.

    The scores are at [score, arm, lane], and are NaN for an arm that was decided earlier. A
    stratified rule takes its `z`, which is positive if an arm's mean is the higher.
    """
    rule, open_before = job.monitoring, (seen.decided_at == 0) & (seen.replaced == 0)
    scores, ended = rule.kernel(seen, len(rule.scores)), np.zeros(seen.width)
    if z is not None:
        scores[: seen.arms] = job.hypothesis.benefit * z
    if rule.further:  # they are worked out only if the look gets as far as needing them
        scores[seen.arms :] = np.nan
    first = scores[: seen.arms].copy()
    _apply_criteria(job.monitor, look, seen.cells, scores, ended)
    if rule.versus_all:  # arms that are out now, and a lone survivor, show their first scores
        kept = ~is_futile(seen.status)
        scores[: seen.arms] = np.where(kept & (kept.sum(axis=0) > 1), scores[: seen.arms], first)
    return np.where(open_before, scores.reshape(-1, *seen.total.shape), np.nan), ended


def summed_parts(job: Job, records: Floats, width: int, gap: float | None = None) -> Floats:
    """Add up the test's parts, at [part, arm, lane], from the simulator's layout of strata.

    They are against the trial's own null, unless a `gap` is given.
    """
    parts = job.rejection.evidence
    parts = parts if gap is None else parts.given(null=gap)
    sums = np.zeros((3, *records.shape[2:]))
    _add_parts(parts.call, records, width, sums.reshape(-1, sums.shape[-1]))
    return sums


@np.errstate(divide="ignore", invalid="ignore")
def summed_z(job: Job, records: Floats, width: int) -> Floats:
    lead, variance, _ = summed_parts(job, records, width)
    return np.where((variance > 0) & (variance < np.inf), lead / np.sqrt(variance), np.nan)


@compiled()
def _add_parts(parts: Call, records: Array4, width: int, sums: Matrix) -> None:
    for slot in range(len(records)):
        apply(parts, records[slot][:HELD], width, sums)


@compiled()
def _apply_criteria(
    monitor: Monitor, look: int, cells: Cube, scores: Matrix, ended: Vector
) -> None:
    apply_criteria(monitor, look, batch_of(cells, len(ended)), scores, ended)
