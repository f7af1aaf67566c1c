"""Allocating a log's patients again, between one arm and the control, with their outcomes fixed.

Patients on any other arm stay there. Each run then has a weight: its probability under the design,
over the probability with which it was drawn. Every patient keeps their stratum.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.scoring import decide, summed_z
from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.strata import strata_in, stratified_sums, stratified_z
from rarlab.analysis.usual import has_strata
from rarlab.engine.job import Job
from rarlab.engine.simulation import stages, step, strata
from rarlab.engine.simulation.draws import Draws, Streams
from rarlab.engine.simulation.standardizing import standardize
from rarlab.engine.simulation.state import CHUNK, LANES, ROW, STEPS
from rarlab.kernels.arrays import Array4, Cube, Floats, Int8Matrix, Int8s, Int64s, Matrix, Vector
from rarlab.kernels.batch import Batch, batch_of, is_active
from rarlab.kernels.compiling import compiled, inlined, separate
from rarlab.kernels.vectormath import log
from rarlab.model.designs.procedure import Allocator
from rarlab.model.responses.binary import Binary
from rarlab.model.responses.contract import Keeping
from rarlab.model.stopping.verdicts import lead_of
from rarlab.support.threads import stop_if_abandoned

_WIDTH = CHUNK + ROW - LANES  # padded as a row of the simulator is


class Patients(NamedTuple):
    """A log, and the arm that is compared with the control."""

    arms: Int64s
    outcomes: Vector  # NaN if pending
    scores: Vector  # what the test's statistic adds up
    keeping: Keeping
    compared: int
    order: Int64s  # those who have an outcome, as the outcomes arrived
    times: Vector  # when they did, on the clock of a `Timeline`
    strata: Int64s  # each patient's, if the Trial has any
    sizes: Matrix  # from `chances_of_sizes`


class _State(NamedTuple):
    cells: Cube  # those of a batch
    chances: Matrix
    totals: Matrix  # of each arm's scores
    log_weights: Vector
    scratch: Matrix
    patient: Matrix  # at [(arm, outcome, stratum), lane]
    spare: Matrix
    strata: Array4  # as in the simulator, with no final records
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
    by_stratum = len(job.strata) + bool(job.strata), job.fields + 1, arms
    shapes = (job.fields, arms), (arms,), (arms,), (), (arms,), (3,), (2,), by_stratum
    arrays: Any = [np.zeros((*shape, _WIDTH)) for shape in shapes]
    state = _State._make([*arrays, np.zeros((n, _WIDTH), np.int8), np.zeros(1, np.int64)])
    seen, (ended, lead, early) = batch_of(state.cells, CHUNK), np.zeros((3, CHUNK))
    seen.memory[:, :CHUNK] = streams.choose(job.procedure.starts(arms)).T
    for at in range(allocator.within):
        own = strata.batch_in(state.strata, at, CHUNK)
        own.memory[:, :CHUNK] = streams.choose(job.procedure.starts(arms), at).T
    looks = [each for each in followed.looks if each.n <= n and job.monitored]
    for first, stop in pairwise(sorted({*range(0, n, STEPS), *(x.n for x in looks), n})):
        stop_if_abandoned()
        _rerun(allocator, job.groups.flags, patients, streams.next(stop - first), state, first)
        for look in (each for each in looks if each.n == stop):
            _receive_by(allocator, patients, state, look.time)
            ends = _take(followed, patients, state, look)
            lead = np.where(
                ended, lead, lead_of(seen.status[:, :CHUNK], job.monitoring.futility_is_harm)
            )
            ended = np.maximum(ended, ends)
            early = ended if stop < n or look is not looks[-1] else early
            if job.saves_places and (stop < n or look is not looks[-1]):
                _keep_to_same_looks(job, look, seen, state.log_weights[:CHUNK])
            for field in (seen.status, seen.decided_at, seen.replaced):
                field[:, :CHUNK] *= ended == 0  # what follows in those lanes is not read
    _receive_by(allocator, patients, state, math.inf)
    pair, weights, within = [compared, -1], state.log_weights[:CHUNK], np.zeros(_WIDTH)
    if has_strata(followed.data):
        within = stratified_difference(followed.data, state.given, patients)
    sums = seen.observed[pair, :CHUNK], state.totals[pair, :CHUNK]
    return Runs(*sums, weights, ended, lead, early, within[:CHUNK])


def _take(followed: Replay, patients: Patients, state: _State, look: Look) -> Floats:
    """Take a look in every run, and tell which of them it ends."""
    job, seen, z = followed.job, batch_of(state.cells, CHUNK), None
    records = state.strata[: job.trial._strata_in_test]
    pooled = np.array([seen.observed, seen.total, seen.squares])
    if job.rejection.stratified:
        known, arrived = np.full(len(patients.arms), np.nan), patients.order[: state.received[0]]
        known[arrived] = patients.outcomes[arrived]
        z = stratified_z(state.given, known, followed.tables, seen.arms)
    elif len(records) and job.monitoring.stratified:
        z = summed_z(job, records, CHUNK)
    if len(records):
        standardize(job.scenario.response, records, seen, job.scenario._own_fields)
    ends = decide(job, look.number - 1, seen, z)[1]
    seen.observed[:], seen.total[:], seen.squares[:] = pooled
    return ends


def _keep_to_same_looks(job: Job, look: Look, seen: Batch, log_weights: Floats) -> None:
    """Rule out the runs that save more places than the trial did, or fewer."""
    shares = np.array(job.procedure.shares)
    open_places = shares @ (seen.decided_at[:, :CHUNK] == 0)
    log_weights[~np.isclose(open_places, shares @ (look.decision.decided_at == 0))] = -np.inf


def stratified_difference(data: TrialData, given: Int8Matrix, patients: Patients) -> Floats:
    """Return the mean of the strata's differences, weighted as Mantel and Haenszel's, or else 0."""
    scores = np.where(np.isnan(patients.outcomes), np.nan, patients.scores)
    lead, _, weight = stratified_sums(given, scores, strata_in(data), len(data.arms))
    return (lead / np.maximum(weight, 1e-300))[patients.compared]


@compiled()
def _rerun(
    allocator: Allocator, flags: Int8s, patients: Patients, draws: Draws, state: _State, first: int
) -> None:
    seen, patient = batch_of(state.cells, CHUNK), state.patient
    for t in range(first, first + len(draws.uniform)):
        _receive(allocator, patients, state, t + 0.99)
        drawn = stages.draws_for(draws, t - first, 0)
        patient[2].fill(patients.strata[t])
        own = strata.batch_in(state.strata, patients.strata[t], CHUNK) if allocator.within else seen
        _steer(patients.sizes[t], own, seen, drawn.design, state)
        if allocator.within:
            numbers, spare = (patient[2], drawn.design), state.spare[0]
            strata.allocate_within(
                allocator, flags[t], seen, state.strata, *numbers, spare, state.chances
            )
        else:
            step.offer(allocator, flags[t], seen, drawn.design, state.chances)
        _weigh_size(patients.sizes[t], own, seen, drawn.design, state)
        _choose(patients.arms[t], patients.compared, drawn.uniform, state, patient[0])
        stages.enroll(seen, patient)
        if len(state.strata):
            strata.enroll(state.strata, patient, CHUNK)
        for lane in range(CHUNK):
            state.given[t, lane] = patient[0, lane]


@compiled()
def _receive_by(allocator: Allocator, patients: Patients, state: _State, time: float) -> None:
    _receive(allocator, patients, state, time)


@separate()
def _receive(allocator: Allocator, patients: Patients, state: _State, time: float) -> None:
    seen, patient = batch_of(state.cells, CHUNK), state.patient
    while state.received[0] < len(patients.order) and patients.times[state.received[0]] <= time:
        t = patients.order[state.received[0]]
        state.received[0] += 1
        outcome, score = patients.outcomes[t], patients.scores[t]
        for lane in range(CHUNK):
            patient[0, lane], patient[1, lane] = state.given[t, lane], outcome
        patient[2].fill(patients.strata[t])
        if len(state.strata):
            strata.observe(state.strata, patient, patients.keeping, CHUNK)
        if allocator.within:
            stages.observe(seen, patient, patients.keeping)
            if allocator.learns:
                strata.learn_within(allocator, seen, state.strata, patient[2], state.spare[0])
        else:
            step.receive(allocator, seen, patient, patients.keeping, state.scratch)
        for arm in range(seen.arms):
            for lane in range(CHUNK):
                state.totals[arm, lane] += score if patient[0, lane] == arm else 0.0


@separate()
def _steer(chances: Vector, own: Batch, seen: Batch, noise: Vector, state: _State) -> None:
    """Make the design's `noise` choose among the block sizes with these `chances`, if any."""
    for lane in range(CHUNK if len(chances) else 0):
        size, below = 0, chances[0]
        while size + 1 < len(chances) and noise[lane] >= below:
            size, below = size + 1, below + chances[size + 1]
        noise[lane], state.spare[1, lane] = (size + 0.5) / len(chances), _places(own, seen, lane)


@separate()
def _weigh_size(chances: Vector, own: Batch, seen: Batch, noise: Vector, state: _State) -> None:
    """Allow for `_steer` in the lanes where a block has begun."""
    for lane in range(CHUNK if len(chances) else 0):
        if _places(own, seen, lane) > state.spare[1, lane]:
            size = int(noise[lane] * len(chances))
            state.log_weights[lane] -= math.log(len(chances) * chances[size])


@inlined
def _places(own: Batch, seen: Batch, lane: int) -> float:
    places = 0.0
    for arm in range(seen.arms):
        places += own.memory[arm, lane] * is_active(seen, arm, lane)
    return places


@inlined
def _choose(given: int, compared: int, uniform: Floats, state: _State, chosen: Floats) -> None:
    """Draw the compared arm or the control, unless the patient was given another arm."""
    control, weights = len(state.chances) - 1, state.spare[0]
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
