"""What the simulator is told, and what it keeps, as a few named tuples.

Trials run in chunks, which share random streams. A chunk is cut into batches that fit in the
processor's fastest cache, and each batch is run under every scenario of a group, called its rows.
"""

from typing import NamedTuple

import numpy as np

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Array4, Array5, Cube, Floats, Int8s, Matrix, Vector, aligned
from rarlab.kernels.batch import FIELDS, Batch, batch_of
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Call
from rarlab.model.designs.procedure import Allocator
from rarlab.model.responses.scenario import Accrual
from rarlab.model.stopping.monitor import Monitor, no_monitor

CHUNK = 2048  # trials; changing it changes what every seed gives
LANES = 256  # trials in a batch
ROW = LANES + 8  # rows that are a power of two apart would evict each other from the cache
STEPS = 100  # patients whose random numbers are drawn at once

NOBODY = -1.0  # the arm of a response that is lost, or of a patient who has not come


class Protocol(NamedTuple):
    """How the trials are run and analyzed."""

    allocator: Allocator
    flags: Int8s  # for each patient
    chooses_blocks: bool
    evidence: Call
    lead: Call  # whose sign is the direction of a two-sided rejection
    stratified: bool
    side: float
    monitor: Monitor
    due: Vector  # the outcomes for which each look waits, if looks wait for outcomes
    updates_at_looks: bool
    start: int  # the patients of a real trial, from which these trials go on


class Truth(NamedTuple):
    """How responses arise, as in `Response` and its `Laws`. The arrays are at [row, arm]."""

    means: Matrix
    needs_noise: bool
    is_measured: bool
    added_if_empty: float
    lower_is_better: bool
    centers: Matrix
    scales: Matrix
    center_drift: float  # for each patient
    scale_drift: float
    tables: Cube
    delayed: bool
    missing: float
    own: Cube  # at [(center, scale), trial, arm], if each trial has a truth of its own


class State(NamedTuple):
    """A chunk of trials in progress. Each array is at [batch, row], then as in `Lanes`."""

    seen: Array5
    final: Array5
    chances: Array4
    patients: Array5
    strata: Array5
    scores: Array4
    counters: Array4
    running: Matrix  # the trials that have not stopped, which are a batch's first lanes
    trials: int


class Lanes(NamedTuple):
    """One batch of a `State`, under one scenario."""

    seen: Batch  # what the design knows so far
    final: Batch  # every response that will ever be seen; without a delay it is `seen`
    chances: Matrix  # the next patient's probabilities
    patients: Cube  # the [arm, response] of the latest patients, in slots that are used in turn
    strata: Cube  # the sums of `blocks.Strata`: those so far, then those with the open block
    # Each arm's evidence against the control, then the error of A's estimated effect, then each
    # arm's lead if the test is two-sided. At a look it has the rule's scores.
    scores: Matrix
    lost: Vector  # the total of the responses that went missing
    blocks: Vector  # the number that have ended
    number: Vector  # the trial's own, in its batch; a lane changes when other trials stop
    ended: Vector  # whether a look has ended the trial
    look: Vector  # the latest
    spare: Vector  # for a stage's own use
    arrived: Vector  # the patient whose outcome came last, where that is followed
    counters: Matrix  # the array that holds those seven, and then four rows for `looks.own_draws`


STRATA = 6  # the fields of `blocks.Strata`
COUNTERS = 7


@inlined
def lanes_of(state: State, batch: int, row: int, stopped_too: bool = False) -> Lanes:
    width = (
        min(LANES, state.trials - batch * LANES) if stopped_too else int(state.running[batch, row])
    )
    return first_lanes(state, batch, row, width)


@inlined
def first_lanes(state: State, batch: int, row: int, width: int) -> Lanes:
    counters = state.counters[batch, row]
    return Lanes(
        batch_of(state.seen[batch, row], width),
        batch_of(state.final[batch, row], width),
        state.chances[batch, row],
        state.patients[batch, row],
        state.strata[batch, row],
        state.scores[batch, row],
        counters[0],
        counters[1],
        counters[2],
        counters[3],
        counters[4],
        counters[5],
        counters[6],
        counters,
    )


def compiled_protocol(job: Job) -> Protocol:
    procedure, criterion = job.procedure, job.rejection
    side, evidence = (
        job.hypothesis.side,
        job.monitoring.kernel if job.monitored else criterion.evidence,
    )
    return Protocol(
        allocator=job.allocator,
        flags=job.groups.flags,
        chooses_blocks=procedure.chooses_blocks,
        evidence=evidence.call,
        lead=(evidence if job.monitored or side else job.test.lead(job.scenario.response)).call,
        stratified=criterion.stratified,
        side=job.hypothesis.benefit if job.monitored else side,
        monitor=_monitor_of(job) if job.monitored else no_monitor(evidence.call),
        due=np.array(
            [*job.schedule.outcomes[: len(job.totals) - 1], np.inf] if job.by_outcomes else []
        ),
        updates_at_looks=job.trial.update_every == "looks",
        start=job.start.patients if job.start else 0,
    )


def _monitor_of(job: Job) -> Monitor:
    looks = job.monitor.looks
    taken = len(job.totals) - 1 if job.by_outcomes else job.start.looks if job.start else 0
    return job.monitor._replace(looks=np.where(looks < taken, np.int32(-1), looks))


def truth_of(job: Job, rows: slice = slice(None)) -> Truth:
    """Describe some rows of the scenario. With `better="lower"`, a seed's trials are mirrored."""
    scenario, response, lower = job.scenario, job.scenario.response, job.hypothesis.lower_is_better
    means, sds = scenario.means[rows].copy(), scenario.sds[rows].copy()
    laws = response.laws(means, sds, scenario.drift / max(job.n - 1, 1), lower)
    kind = response.needs_noise, response.is_measured, response.added_if_empty, lower
    stresses = bool(scenario.delay), scenario.missing
    return Truth(means, *kind, *laws, scenario._tables()[rows], *stresses, np.empty((0, 0, 0)))


def slots_for(job: Job) -> int:
    """Count the patients whose responses may be on their way at once, and one more."""
    delay, n = job.scenario.delay, job.n
    return 1 + (n if isinstance(delay, Accrual) else min(delay, n))


def counter(name: str) -> int:
    """Return the row of `Lanes.counters` that has this name."""
    return Lanes._fields.index(name) - Lanes._fields.index("lost")


def new_state(job: Job, rows: int, count: int, starts: Floats) -> State:
    """Begin `count` trials, whose designs' memories are `starts[trial, arm]`."""
    arms, batches = job.scenario.arms, len(starts) // LANES

    def filled(*shape: int, value: float = 0.0) -> Floats:
        array = aligned(batches, rows, *shape, ROW)
        array.fill(value)
        return array

    seen, counters = filled(job.fields, arms), filled(COUNTERS + 4 * job.monitored)
    counters[:, :, counter("number")] = np.arange(ROW)
    widths = np.minimum(count - LANES * np.arange(batches, dtype=float), LANES)
    memory = batch_of(np.moveaxis(seen, 2, 0), LANES).memory
    memory[..., :LANES] = starts.reshape(batches, 1, LANES, arms).swapaxes(2, 3)
    return State(
        seen=seen,
        final=filled(FIELDS, arms) if job.scenario.delay else seen,
        chances=filled(arms),
        patients=filled(slots_for(job), 2, value=NOBODY),
        strata=filled(2 * STRATA * job.rejection.stratified, arms),
        scores=filled(job.score_rows),
        counters=counters,
        running=widths[:, None].repeat(rows, axis=1),
        trials=count,
    )


def whole_chunk(state: State, row: int) -> Lanes:
    """Copy one scenario's trials out of their batches, so that NumPy can work on them."""
    wanted = state.seen[:, :, :FIELDS], state.final[:, :, :FIELDS], state.strata, state.scores
    joined: list[Floats] = [
        np.moveaxis(each[:, row, ..., :LANES], 0, -2).reshape(*each.shape[2:-1], len(each) * LANES)
        for each in (*wanted, state.counters[:, :, :COUNTERS])
    ]
    seen, final, strata, scores, counters = (each[..., : state.trials] for each in joined)
    records, unused = (batch_of(each, state.trials) for each in (seen, final)), np.empty(0)
    return Lanes._make([*records, unused, unused, strata, scores, *counters, counters])
