"""What the simulator is told, and what it keeps, as a few named tuples.

Trials run in chunks, which share random streams. A chunk is cut into batches that fit in the
processor's fastest cache, and each batch is run under every scenario of a group, called its rows.
"""

from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.job import Job, Start, StratumStart
from rarlab.engine.simulation.draws import Draws, Streams
from rarlab.kernels.arrays import (
    Array4,
    Array5,
    Array6,
    Cube,
    Floats,
    Int8s,
    Matrix,
    Vector,
    aligned,
)
from rarlab.kernels.batch import FIELDS, Batch, batch_of
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Call
from rarlab.kernels.statistics import Statistics, statistics_of
from rarlab.model.default_tests import test_of
from rarlab.model.designs.procedure import Allocator
from rarlab.model.responses.contract import Keeping
from rarlab.model.responses.scenario import Accrual, Clock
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
    evidence: Call  # the test's kernel, or with strata that of its parts
    lead: Call  # whose sign is the direction of a two-sided rejection
    by_blocks: bool  # whether the test has a table for each block of time
    by_parts: bool  # whether `evidence` gives parts to add up
    statistics: Statistics
    strata: int  # those of the test, if there are two or more, or else 0
    side: float
    gap: float
    monitor: Monitor
    due: Vector  # the outcomes or patients for which each look waits, if it has a time of its own
    places: Vector  # each arm's share of those patients, if a dropped arm's places are saved
    counts_outcomes: bool  # or else `due` counts patients
    follow_up: float  # after the last patient, where outcomes are times
    has_test: bool
    updates_at_looks: bool
    start: int  # the patients of a real trial, from which these trials go on


class Truth(NamedTuple):
    """How responses arise, as in `Response` and its `Laws`. The arrays are at [row, arm].

    Where strata differ, the laws have so many `parts` for each row of the means.
    """

    means: Matrix
    parts: int
    needs_noise: bool
    keeping: Keeping
    added_if_empty: float
    lower_is_better: bool
    centers: Matrix
    scales: Matrix
    center_drift: float  # for each patient
    scale_drift: float
    tables: Cube
    delayed: bool
    missing: float
    clock: Clock
    own: Cube  # at [(center, scale), trial, (part, arm)], if each trial has a truth of its own


class State(NamedTuple):
    """A chunk of trials in progress. Each array is at [batch, row], then as in `Lanes`."""

    seen: Array5
    final: Array5
    chances: Array4
    patients: Array5
    strata: Array6
    tables: Array4
    scores: Array4
    counters: Array4
    running: Matrix  # the trials that have not stopped, which are a batch's first lanes
    trials: int
    followed: Array5  # see `following.py`


class Lanes(NamedTuple):
    """One batch of a `State`, under one scenario."""

    seen: Batch  # what the design knows so far
    final: Batch  # every response that will ever be seen; without a delay it is `seen`
    chances: Matrix  # the next patient's probabilities
    patients: Cube  # the latest ones' arm, response and any stratum, in slots that are used in turn
    strata: Array4  # see `strata.py`
    # The `tables.Sums` of closed blocks, those with the open block, and where each stratum's began.
    tables: Matrix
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
    counters: Matrix  # the array that holds those seven, the six below, and `looks.own_draws`


SUMS = 4  # the fields of `tables.Sums`
COUNTERS = 13
# Few trials need these counters, and each name in `Lanes` adds to the compiler's time for all. The
# first is the outcomes or patients for which the next look waits, if it has a time of its own.
# Where outcomes are times, the others are the time, that of the next patient or of the end, a
# horizon, the patients who will leave by then, and the events that all at risk will have.
NEXT_LOOK, CLOCK, COMING, HORIZON, WAITING, TO_COME = range(7, COUNTERS)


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
        state.tables[batch, row],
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
    side, strata = job.hypothesis.side, job.trial._strata_in_test
    of_rule = job.monitored and not job.adds_parts
    evidence = job.monitoring.kernel if of_rule else job.rejection.evidence
    is_plain = not (job.monitored or side or job.adds_parts)
    return Protocol(
        allocator=job.allocator,
        flags=job.groups.flags,
        chooses_blocks=job.procedure.chooses_blocks,
        evidence=evidence.call,
        lead=(job.test.lead(job.scenario.response) if is_plain else evidence).call,
        by_blocks=job.rejection.stratified,
        by_parts=job.adds_parts,
        statistics=statistics_of(job.scenario._own_fields, job.scenario.response.summary),
        strata=strata,
        side=job.hypothesis.benefit if job.monitored else side,
        gap=job.hypothesis.gap,
        monitor=_monitor_of(job) if job.monitored else no_monitor(evidence.call),
        due=_due(job),
        places=_places(job),
        counts_outcomes=job.by_outcomes,
        follow_up=np.inf if job.trial.follow_up is None else job.trial.follow_up,
        has_test=test_of(job.trial) is not None,
        updates_at_looks=job.trial.update_every == "looks",
        start=job.start.patients if job.start else 0,
    )


def _monitor_of(job: Job) -> Monitor:
    looks = job.monitor.looks
    taken = len(job.totals) - 1 if job.has_own_looks else job.start.looks if job.start else 0
    return job.monitor._replace(looks=np.where(looks < taken, np.int32(-1), looks))


def _due(job: Job) -> Floats:
    if job.by_outcomes:
        last = job.trial.events or np.inf
        return np.array([*job.schedule.outcomes[: len(job.totals) - 1], last], float)
    if job.is_timed:
        return np.array([*job.totals[:-1], np.inf])
    if job.saves_places and job.start:  # the next look is known, and later stages are as planned
        unsaved, coming = np.array(job.start.unsaved), job.start.looks
        return unsaved - unsaved[coming] + job.totals[coming]
    return np.array(job.totals if job.saves_places else [], float)


def _places(job: Job) -> Floats:
    shares = np.array(job.procedure.shares if job.saves_places else [], float)
    return shares / shares.sum()


def truth_of(job: Job, rows: slice = slice(None)) -> Truth:
    """Describe some rows of the scenario. With `better="lower"`, a seed's trials are mirrored."""
    scenario, response, lower = job.scenario, job.scenario.response, job.hypothesis.lower_is_better
    parts = job.truths
    means, sds = (_by_row([getattr(x, name)[rows] for x in parts]) for name in ("means", "sds"))
    laws = parts[0]._laws(means, sds, scenario.drift / max(job.n - 1, 1), lower)
    kind = response.needs_noise, scenario._keeping, response.added_if_empty, lower
    tables = _by_row([each._tables()[rows] for each in parts])
    stresses = bool(scenario.delay), scenario.missing, scenario._clock
    overall = scenario.means[rows].copy()
    return Truth(overall, len(parts), *kind, *laws, tables, *stresses, np.empty((0, 0, 0)))


def _by_row(parts: list[Floats]) -> Floats:
    """Interleave the rows of the strata's arrays, which are padded to one length."""
    *shape, length = max(each.shape for each in parts)
    joined = np.zeros((shape[0], len(parts), *shape[1:], length))
    for at, each in enumerate(parts):
        joined[:, at, ..., : each.shape[-1]] = each
    return joined.reshape(shape[0] * len(parts), *shape[1:], length)


def strata_slots(job: Job) -> int:
    return len(job.strata) * (1 + bool(job.scenario.delay)) + bool(job.strata)


def slots_for(job: Job) -> int:
    """Count the patients whose responses may be on their way at once, and one more."""
    delay, n = job.scenario.delay, job.n
    return 1 + (n if isinstance(delay, Accrual) else min(delay, n))


def counter(name: str) -> int:
    """Return the row of `Lanes.counters` that has this name."""
    return Lanes._fields.index(name) - Lanes._fields.index("lost")


def new_state(job: Job, rows: int, count: int, streams: Streams) -> State:
    """Begin `count` trials, whose designs have the memories that they may start with."""
    arms, batches, strata = job.scenario.arms, -(-count // LANES), job.trial._strata_in_test

    def filled(*shape: int, value: float = 0.0) -> Floats:
        array = aligned(batches, rows, *shape, ROW)
        array.fill(value)
        return array

    def remember(cells: Floats, start: Start | StratumStart | None, *stratum: int) -> None:
        starts = streams.choose(start.memories if start else job.procedure.starts(arms), *stratum)
        memory = batch_of(cells.transpose(2, 0, 1, 3, 4), LANES).memory
        memory[..., :LANES] = starts.reshape(batches, 1, LANES, arms).swapaxes(2, 3)

    seen, by_stratum = filled(job.fields, arms), filled(strata_slots(job), job.fields + 1, arms)
    remember(seen, job.start)
    for at in range(job.allocator.within):
        remember(by_stratum[:, :, at], job.start and job.start.strata[at], at)
    counters = filled(COUNTERS + len(Draws._fields) * (job.monitored or job.is_timed))
    counters[:, :, counter("number")] = np.arange(ROW)
    if job.has_own_looks:
        counters[:, :, NEXT_LOOK] = _due(job)[job.start.looks if job.start else 0]
    if job.is_timed and not job.start:
        first = streams.for_clock().standard_exponential((batches, 1, LANES))
        counters[:, :, COMING, :LANES] = first / job.scenario._clock.accrual
    widths = np.minimum(count - LANES * np.arange(batches, dtype=float), LANES)
    return State(
        seen=seen,
        final=filled(FIELDS + job.scenario._own_fields, arms) if job.scenario.delay else seen,
        chances=filled(arms),
        patients=filled(slots_for(job), 2 + bool(job.strata), value=NOBODY),
        strata=by_stratum,
        tables=filled(2 * (SUMS + max(strata, 1)) * arms * job.adds_tables),
        scores=filled(job.score_rows),
        counters=counters,
        running=widths[:, None].repeat(rows, axis=1),
        trials=count,
        followed=np.empty((batches, rows, LANES, 3, job.n * job.is_timed)),
    )


def whole_chunk(state: State, row: int, own_fields: int = 0) -> Lanes:
    """Copy one scenario's trials out of their batches, so that NumPy can work on them.

    The strata have only the first four fields, which count the patients and their responses.
    """
    kept: Any = np.r_[:FIELDS, -own_fields:0] if own_fields else slice(FIELDS)
    records = state.seen[:, :, kept], state.final[:, :, kept], state.strata[:, :, :, :4]
    joined: list[Floats] = [
        np.moveaxis(each[:, row, ..., :LANES], 0, -2).reshape(*each.shape[2:-1], len(each) * LANES)
        for each in (*records, state.tables, state.scores, state.counters[:, :, : CLOCK + 1])
    ]
    seen, final, *others, counters = (each[..., : state.trials] for each in joined)
    batches, unused = (batch_of(each, state.trials) for each in (seen, final)), np.empty(0)
    return Lanes._make([*batches, unused, unused, *others, *counters[:NEXT_LOOK], counters])
