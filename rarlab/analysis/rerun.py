"""Allocating a log's patients again, between one arm and the control, with their outcomes fixed.

Patients on any other arm stay there. Each run then has a weight: its probability under the design,
over the probability with which it was drawn.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.scoring import decide
from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.strata import strata_in, stratified_sums, stratified_z
from rarlab.analysis.usual import has_strata
from rarlab.engine.simulation import stages, step
from rarlab.engine.simulation.draws import Draws, Streams
from rarlab.engine.simulation.state import CHUNK, LANES, ROW, STEPS
from rarlab.kernels.arrays import Cube, Floats, Int8Matrix, Int8s, Int64s, Matrix, Vector
from rarlab.kernels.batch import batch_of
from rarlab.kernels.compiling import compiled, inlined, separate
from rarlab.kernels.vectormath import log
from rarlab.model.designs.procedure import Allocator
from rarlab.model.responses.binary import Binary
from rarlab.model.stopping.verdicts import lead_of
from rarlab.support.threads import stop_if_abandoned

_WIDTH = CHUNK + ROW - LANES  # padded as a row of the simulator is


class Patients(NamedTuple):
    """A log, and the arm that is compared with the control."""

    arms: Int64s
    outcomes: Vector  # NaN if pending
    scores: Vector  # what the test's statistic adds up
    is_measured: bool
    compared: int
    order: Int64s  # those who have an outcome, as the outcomes arrived
    times: Vector  # when they did, on the clock of a `Timeline`


class _State(NamedTuple):
    cells: Cube  # those of a batch
    chances: Matrix
    totals: Matrix  # of each arm's scores
    log_weights: Vector
    scratch: Cube
    given: Int8Matrix  # each patient's arm
    received: Int64s  # its one number counts the outcomes so far


class Runs(NamedTuple):
    """Ways in which the patients might have been allocated, along the last axis."""

    seen: Floats  # the outcomes on the arm, and on the control
    totals: Floats  # the sums of their scores
    weights: Floats
    ended: Floats  # 1 if a look has ended the run
    lead: Floats  # 1 if A won there, and −1 if it lost
    early: Floats  # 1 if that was before the trial's own last look
    within_strata: Floats  # the stratified difference, if the log has strata


def rerun_chunk(followed: Replay, patients: Patients, seed: int, chunk: int) -> Runs:
    """Return a chunk of runs, with the logarithms of their weights."""
    job, n, compared = followed.job, len(patients.arms), patients.compared
    allocator, arms = job.allocator, job.scenario.arms
    streams = Streams(seed, chunk, (STEPS, CHUNK), Binary(0, 0), allocator.draws)
    shapes = (job.fields, arms), (arms,), (arms,), (), (2, arms)
    arrays: Any = [np.zeros((*shape, _WIDTH)) for shape in shapes]
    state = _State._make([*arrays, np.zeros((n, _WIDTH), np.int8), np.zeros(1, np.int64)])
    seen, (ended, lead, early) = batch_of(state.cells, CHUNK), np.zeros((3, CHUNK))
    seen.memory[:, :CHUNK] = streams.choose(job.procedure.starts(arms)).T
    looks = [each for each in followed.looks if each.n <= n and job.monitored]
    for first, stop in pairwise(sorted({*range(0, n, STEPS), *(x.n for x in looks), n})):
        stop_if_abandoned()
        _rerun(allocator, job.groups.flags, patients, streams.next(stop - first), state, first)
        for look in (each for each in looks if each.n == stop):
            _receive_by(allocator, patients, state, look.time)
            z, known = None, np.full(n, np.nan)
            if job.rejection.stratified:
                arrived = patients.order[: state.received[0]]
                known[arrived] = patients.outcomes[arrived]
                z = stratified_z(state.given, known, followed.strata, arms)
            ends = decide(job, look.number - 1, seen, z)[1]
            lead = np.where(
                ended, lead, lead_of(seen.status[:, :CHUNK], job.monitoring.futility_is_harm)
            )
            ended = np.maximum(ended, ends)
            early = ended if stop < n or look is not looks[-1] else early
            for field in (seen.status, seen.decided_at, seen.replaced):
                field[:, :CHUNK] *= ended == 0  # what follows in those lanes is not read
    _receive_by(allocator, patients, state, math.inf)
    pair, weights, within = [compared, -1], state.log_weights[:CHUNK], np.zeros(_WIDTH)
    if has_strata(followed.data):
        within = stratified_difference(followed.data, state.given, patients)
    sums = seen.observed[pair, :CHUNK], state.totals[pair, :CHUNK]
    return Runs(*sums, weights, ended, lead, early, within[:CHUNK])


def stratified_difference(data: TrialData, given: Int8Matrix, patients: Patients) -> Floats:
    """Return the mean of the strata's differences, weighted as Mantel and Haenszel's, or else 0."""
    scores = np.where(np.isnan(patients.outcomes), np.nan, patients.scores)
    lead, _, weight = stratified_sums(given, scores, strata_in(data), len(data.arms))
    return (lead / np.maximum(weight, 1e-300))[patients.compared]


@compiled()
def _rerun(
    allocator: Allocator, flags: Int8s, patients: Patients, draws: Draws, state: _State, first: int
) -> None:
    seen, patient = batch_of(state.cells, CHUNK), state.scratch[0]
    for t in range(first, first + len(draws.uniform)):
        _receive(allocator, patients, state, t + 0.99)
        drawn = stages.draws_for(draws, t - first, 0)
        step.offer(allocator, flags[t], seen, drawn.design, state.chances)
        _choose(patients.arms[t], patients.compared, drawn.uniform, state, patient[0])
        stages.enroll(seen, patient)
        for lane in range(CHUNK):
            state.given[t, lane] = patient[0, lane]


@compiled()
def _receive_by(allocator: Allocator, patients: Patients, state: _State, time: float) -> None:
    _receive(allocator, patients, state, time)


@separate()
def _receive(allocator: Allocator, patients: Patients, state: _State, time: float) -> None:
    seen, patient = batch_of(state.cells, CHUNK), state.scratch[0]
    while state.received[0] < len(patients.order) and patients.times[state.received[0]] <= time:
        t = patients.order[state.received[0]]
        state.received[0] += 1
        outcome, score = patients.outcomes[t], patients.scores[t]
        for lane in range(CHUNK):
            patient[0, lane], patient[1, lane] = state.given[t, lane], outcome
        step.receive(allocator, seen, patient, patients.is_measured, state.scratch[1])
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
