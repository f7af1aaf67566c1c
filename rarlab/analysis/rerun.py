"""Allocating a log's patients again, between one arm and the control, with their outcomes fixed.

Patients on any other arm stay there. Each run then has a weight: its probability under the design,
over the probability with which it was drawn.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rarlab.analysis.committee import Committee
from rarlab.engine.job import Job
from rarlab.engine.simulation import stages
from rarlab.engine.simulation.draws import Draws, Streams
from rarlab.engine.simulation.state import CHUNK, LANES, ROW, STEPS
from rarlab.kernels.arrays import Cube, Floats, Int8s, Int64s, Matrix, Vector
from rarlab.kernels.batch import batch_of
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.vectormath import log
from rarlab.model.designs.procedure import Allocator, exclude_dropped
from rarlab.model.scenarios import Binary
from rarlab.model.stopping.verdicts import lead_of
from rarlab.support.threads import stop_if_abandoned

_WIDTH = CHUNK + ROW - LANES  # padded as a row of the simulator is


class Patients(NamedTuple):
    """A log, and the arm that is compared with the control."""

    arms: Int64s
    outcomes: Vector  # NaN if pending
    scores: Vector  # what the test's statistic adds up
    binary: bool
    compared: int


class _State(NamedTuple):
    cells: Cube  # those of a batch
    chances: Matrix
    totals: Matrix  # of each arm's scores
    log_weights: Vector
    scratch: Cube


class Runs(NamedTuple):
    """Ways in which the patients might have been allocated, along the last axis."""

    seen: Floats  # the outcomes on the arm, and on the control
    totals: Floats  # the sums of their scores
    weights: Floats
    ended: Floats  # 1 if a look has ended the run
    lead: Floats  # 1 if A won there, and −1 if the control did
    early: Floats  # 1 if that was before the log's end


def rerun_chunk(job: Job, patients: Patients, seed: int, chunk: int) -> Runs:
    """Return a chunk of runs, with the logarithms of their weights."""
    allocator, arms, n = job.allocator, job.scenario.arms, len(patients.arms)
    streams = Streams(seed, chunk, (STEPS, CHUNK), Binary(0, 0), allocator.draws)
    shapes = (job.fields, arms), (arms,), (arms,), (), (2, arms)
    state = _State(*(np.zeros((*shape, _WIDTH)) for shape in shapes))
    seen = batch_of(state.cells, CHUNK)
    committee, (ended, lead, early) = Committee(job, seen), np.zeros((3, CHUNK))
    seen.memory[:, :CHUNK] = streams.choose(job.procedure.starts(arms)).T
    pauses = [each for each in committee.pauses if each < n and job.monitored]
    for first, stop in pairwise(sorted({*range(0, n, STEPS), *pauses, n})):
        stop_if_abandoned()
        _rerun(allocator, job.flags, patients, streams.next(stop - first), state, first)
        if job.monitored and (looked := committee.reach(stop)):
            lead = np.where(ended, lead, lead_of(seen.status[:, :CHUNK]))
            ended = np.maximum(ended, looked[1])
            early = ended if stop < n else early
            for field in (seen.status, seen.decided_at):
                field[:, :CHUNK] *= ended == 0  # what follows in those lanes is not read
    pair, weights = [patients.compared, -1], state.log_weights[:CHUNK]
    return Runs(
        seen.observed[pair, :CHUNK], state.totals[pair, :CHUNK], weights, ended, lead, early
    )


@compiled()
def _rerun(
    allocator: Allocator, flags: Int8s, patients: Patients, draws: Draws, state: _State, first: int
) -> None:
    seen, patient = batch_of(state.cells, CHUNK), state.scratch[0]
    for t in range(first, first + len(draws.uniform)):
        drawn = stages.draws_for(draws, t - first, 0)
        stages.allocate(allocator, flags[t], seen, drawn, state.chances)
        exclude_dropped(seen, state.chances)
        _choose(patients.arms[t], patients.compared, drawn.uniform, state, patient[0])
        stages.enroll(seen, patient)
        outcome, score = patients.outcomes[t], patients.scores[t]
        if not math.isnan(outcome):
            patient[1] = outcome
            stages.observe(seen, patient, patients.binary)
            stages.learn(allocator, seen, state.scratch[1])
            for arm in range(seen.arms):
                for lane in range(CHUNK):
                    state.totals[arm, lane] += score if patient[0, lane] == arm else 0.0


@inlined
def _choose(given: int, compared: int, uniform: Floats, state: _State, chosen: Floats) -> None:
    """Draw the compared arm or the control, unless the patient was given another arm."""
    control, weights = len(state.chances) - 1, state.scratch[1, 0]
    stays = given != compared and given != control
    for lane in range(CHUNK):
        weights[lane] = state.chances[given, lane] if stays else 1.0
    if not stays:
        for other in range(control):
            if other != compared:
                for lane in range(CHUNK):
                    weights[lane] -= state.chances[other, lane]
    for lane in range(CHUNK):
        drawn = (
            compared if uniform[lane] * weights[lane] < state.chances[compared, lane] else control
        )
        chosen[lane] = given if stays else drawn
    if control > 1:
        for lane in range(CHUNK):
            state.log_weights[lane] += log(weights[lane]) if weights[lane] > 1e-14 else -math.inf
