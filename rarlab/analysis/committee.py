"""Closing strata and taking looks from Python, with the simulator's own stages."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.blocks import add_stratum, strata_of, stratified_z
from rarlab.engine.simulation.looks import score_look
from rarlab.engine.simulation.state import STRATA
from rarlab.kernels.arrays import Cube, Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, batch_of
from rarlab.kernels.compiling import compiled
from rarlab.kernels.kernel import Kernel
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.contract import SIDES
from rarlab.model.stopping.monitor import Monitor, take_look
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import benefit_of


class Committee:
    """It follows a batch of trials, and is told each time that they reach one of its `pauses`."""

    def __init__(self, job: Job, seen: Batch) -> None:
        self._job, self._seen, self._stratified = job, seen, isinstance(job.test, CMH)
        self._strata = np.zeros((2 * STRATA, *seen.total.shape))
        self._ends = set(job.block_ends if self._stratified else ())
        self.looks = job.totals if job.monitored else ()
        self.pauses = {*self._ends, *self.looks}

    def reach(self, patients: int, ends_block: bool = False) -> tuple[Floats, Floats] | None:
        """At a look, set the arms' statuses. Return the scores, and whether each lane ended.

        The scores are at [score, arm, lane], and are NaN for an arm that was decided earlier.
        """
        job, seen = self._job, self._seen
        if patients in self._ends or (ends_block and self._stratified):
            _close(seen.cells, seen.width, self._strata)
        if patients not in self.looks:
            return None
        shape = len(job.monitoring.scores), *seen.total.shape
        scores, ended = np.zeros((shape[0] * seen.arms, shape[2])), np.zeros(seen.width)
        _score_look(
            job.monitor, benefit_of(job.trial), seen.cells, seen.width, self._strata, scores
        )
        first = np.where(seen.decided_at == 0, scores.reshape(shape), np.nan)
        _take_look(job.monitor, self.looks.index(patients), seen.cells, scores, ended)
        # Arms that are dropped now, and a lone survivor, show their scores from before the drop.
        kept = ~is_dropped(seen.status)
        return np.where(kept & (kept.sum(axis=0) > 1), scores.reshape(shape), first), ended

    def evidence(self) -> Floats:
        """Return that of the final test."""
        if self._stratified:
            return self._by_strata(SIDES[self._job.test.alternative])
        return self.output(self._job.rejection.evidence)

    def signed_z(self) -> Floats:
        """Return the z of the final test, which is positive if an arm's mean is the higher."""
        if self._stratified:
            return self._by_strata(1.0)
        return self.output(self._job.rejection.evidence.given(side=1.0))

    def output(self, kernel: Kernel) -> Floats:
        return kernel(self._seen)

    def _by_strata(self, side: float) -> Floats:
        out = np.zeros(self._seen.total.shape)
        _score(self._seen.cells, self._seen.width, self._strata, side, out)
        return out


@compiled()
def _close(cells: Cube, width: int, strata: Cube) -> None:
    for lane in range(width):
        add_stratum(batch_of(cells, width), strata_of(strata), lane)


@compiled()
def _score(cells: Cube, width: int, strata: Cube, side: float, out: Matrix) -> None:
    stratified_z(batch_of(cells, width), strata, side, out)


@compiled()
def _score_look(
    monitor: Monitor, side: float, cells: Cube, width: int, strata: Cube, scores: Matrix
) -> None:
    score_look(monitor, side, batch_of(cells, width), strata, scores)


@compiled()
def _take_look(monitor: Monitor, look: int, cells: Cube, scores: Matrix, ended: Vector) -> None:
    take_look(monitor, look, batch_of(cells, len(ended)), scores, ended)
