"""Simulated trials that go on from a real one, whose pending outcomes are drawn."""

import functools
import math

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation import stages, strata
from rarlab.engine.simulation.delays import Arrivals, delivery
from rarlab.engine.simulation.draws import Draws, Streams
from rarlab.engine.simulation.following import resume_following
from rarlab.engine.simulation.state import (
    LANES,
    NOBODY,
    STEPS,
    Protocol,
    State,
    Truth,
    counter,
    lanes_of,
)
from rarlab.engine.simulation.tables import close_tables
from rarlab.engine.simulation.treating import Treating, treating_for
from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import FIELDS, Batch
from rarlab.kernels.compiling import Compiled

_MEMORY = Batch._fields.index("memory")


def with_own_truths(job: Job, truth: Truth, streams: Streams, trials: int) -> tuple[Truth, Floats]:
    """Return the truth with one for each trial, and their means at [trial, arm]."""
    assert job.start
    assert job.start.truths
    means, sds = job.start.truths(streams.for_truths(), trials)
    response, by_part = job.scenario.response, means
    if truth.parts > 1:  # the strata keep their distances from the overall means
        offsets = np.hstack([each.means - job.scenario.means for each in job.truths])
        control, sds = job.scenario.means[0, -1], np.tile(sds, truth.parts)
        by_part = response.possible(np.tile(means, truth.parts) + offsets, control, 0.0)
    each = job.truths[0]._laws(by_part, sds, 0.0, job.hypothesis.lower_is_better)
    return truth._replace(own=np.array([each.centers, each.scales])), means


def resume(
    job: Job, protocol: Protocol, truth: Truth, streams: Streams, arrivals: Arrivals, state: State
) -> None:
    """Put the real trial's state into every lane."""
    start = job.start
    assert start
    fields = [each for each in range(FIELDS) if each != _MEMORY]
    fields += range(-job.scenario._own_fields, 0)
    for record in (state.seen, state.final):
        record[:, :, fields] = start.cells[fields, :, None]
    state.chances[:] = start.chances[:, None]
    for slot in range(state.strata.shape[2] - 1):
        own, record = start.strata[slot % len(start.strata)], state.strata[:, :, slot]
        record[:, :, : strata.HELD][:, :, fields] = own.cells[fields, :, None]
        record[:, :, strata.HELD] = own.chances[:, None]
    if start.followed:
        resume_following(job, truth, streams.for_clock(), state)
    stratified = bool(job.strata)
    state.counters[:, :, [counter("blocks"), counter("look")]] = [[start.blocks], [start.looks]]
    for first in range(0, len(start.earlier), STEPS):
        earlier = start.earlier[first : first + STEPS]
        draws, timed = streams.next(len(earlier)), len(arrivals.first) > 0
        count = _counter(treating_for(job.scenario), stratified)
        count(protocol, truth, draws, timed, earlier, state)
    if len(arrivals.first):
        _overdue(stratified)(protocol, truth, arrivals, state)


@functools.cache
def _counter(treating: Treating, stratified: bool) -> Compiled:
    respond, receive = treating.respond, delivery(stratified).receive

    def count(
        protocol: Protocol, truth: Truth, draws: Draws, timed: bool, earlier: Matrix, state: State
    ) -> None:
        """Count each outcome at once, unless it is pending and the delay has yet to pass."""
        for batch in range(len(state.seen)):
            for row in range(len(truth.means)):
                lanes, start = lanes_of(state, batch, row), batch * LANES
                slots = len(lanes.patients)
                for step in range(len(earlier)):
                    t, outcome = int(earlier[step, 0]), earlier[step, 2]
                    waits = math.isnan(outcome) and (timed or t + slots > protocol.start)
                    patient = lanes.patients[(t if waits else protocol.start) % slots]
                    patient[0].fill(earlier[step, 1])
                    patient[1].fill(outcome)
                    if stratified:
                        patient[2].fill(earlier[step, 4])
                    if math.isnan(outcome):
                        drawn = stages.draws_for(draws, step, start)
                        respond(truth, (row, t, start), lanes, drawn.noise, patient)
                        stages.lose(truth.missing, lanes, drawn, patient)
                    stages.observe(lanes.final, patient, truth.keeping)
                    if stratified:
                        records = lanes.strata[strata.first_final(lanes.strata, truth.delayed) :]
                        strata.observe(records, patient, truth.keeping, lanes.seen.width)
                    if not waits:
                        receive(protocol.allocator, truth, lanes, patient)
                        patient[0].fill(NOBODY)
                    if earlier[step, 3]:
                        for lane in range(lanes.seen.width):
                            close_tables(protocol, lanes, lane)

    return Compiled(count, f"count_{treating.name}_{stratified}")


@functools.cache
def _overdue(stratified: bool) -> Compiled:
    deliver = delivery(stratified).deliver

    def deliver_overdue(protocol: Protocol, truth: Truth, arrivals: Arrivals, state: State) -> None:
        for batch in range(len(state.seen)):
            for row in range(len(truth.means)):
                lanes = lanes_of(state, batch, row)
                deliver(protocol.allocator, truth, arrivals, protocol.start, batch * LANES, lanes)

    return Compiled(deliver_overdue, f"deliver_overdue_{stratified}")
