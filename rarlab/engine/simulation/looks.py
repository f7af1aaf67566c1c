"""Looks in simulated trials. A trial that stops moves behind the running ones, and rests there."""

from collections import Counter

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.delays import Times
from rarlab.engine.simulation.stages import PatientDraws
from rarlab.engine.simulation.state import COUNTERS, Lanes, Protocol, Truth
from rarlab.engine.simulation.strata import batch_in, copy_responses
from rarlab.engine.simulation.tables import summed_z
from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import FIELDS
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import apply
from rarlab.model.designs.procedure import exclude_dropped
from rarlab.model.responses.scenario import Accrual
from rarlab.model.stopping.monitor import apply_criteria
from rarlab.model.stopping.verdicts import events, is_dropped


@inlined
def own_draws(drawn: PatientDraws, protocol: Protocol, truth: Truth, lanes: Lanes) -> PatientDraws:
    """Give each trial its own numbers, so that its course does not depend on when others stop."""
    rows, width = lanes.counters[COUNTERS:], lanes.seen.width
    _gather(drawn.uniform, lanes.number, rows[0], width)
    if truth.needs_noise or protocol.start:
        _gather(drawn.noise, lanes.number, rows[1], width)
    if protocol.allocator.draws:
        _gather(drawn.design, lanes.number, rows[2], width)
    if truth.missing or truth.clock.loss:
        _gather(drawn.dropout, lanes.number, rows[3], width)
    if len(lanes.strata):
        _gather(drawn.stratum, lanes.number, rows[4], width)
    if truth.clock.accrual:
        _gather(drawn.wait, lanes.number, rows[5], width)
    return PatientDraws(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])


@inlined
def _gather(drawn: Floats, numbers: Floats, out: Floats, width: int) -> None:
    for lane in range(width):
        out[lane] = drawn[np.uint64(np.int64(numbers[lane]))]


@inlined
def score_look(protocol: Protocol, lanes: Lanes) -> None:
    monitor, seen = protocol.monitor, lanes.seen
    if not monitor.stratified or len(lanes.scores) > seen.arms:
        apply(monitor.kernel, seen.cells, seen.width, lanes.scores)
    if monitor.stratified:
        summed_z(protocol, True, lanes)


@inlined
def set_aside(lanes: Lanes) -> None:
    """Keep the pooled responses while a rule judges standardized ones."""
    copy_responses(lanes.seen, batch_in(lanes.strata, -1, lanes.seen.width), 0)


@inlined
def restore_pooled(lanes: Lanes) -> None:
    copy_responses(batch_in(lanes.strata, -1, lanes.seen.width), lanes.seen, 0)


@separate()
def wait_for_all(delayed: bool, lanes: Lanes) -> None:
    own_fields = (len(lanes.final.cells) - FIELDS) * delayed
    copy_responses(lanes.final, lanes.seen, own_fields)
    strata, width = lanes.strata, lanes.seen.width
    for slot in range(len(strata) // 2 * delayed):
        final = batch_in(strata, len(strata) // 2 + slot, width)
        copy_responses(final, batch_in(strata, slot, width), own_fields)


@separate()
def conclude(protocol: Protocol, t: int, delayed: bool, lanes: Lanes) -> int:
    """Act on the scores of a look, and return the number of trials that go on."""
    look = protocol.monitor.looks[t]
    apply_criteria(protocol.monitor, look, lanes.seen, lanes.scores, lanes.ended)
    exclude_dropped(lanes.seen, lanes.chances)  # the probabilities may be held for more patients
    running = lanes.seen.width
    for lane in range(running - 1, -1, -1):
        lanes.look[lane] = look
        if lanes.ended[lane]:
            running -= 1
            swap(lanes, delayed, lane, running)
    return running


@separate()
def swap(lanes: Lanes, delayed: bool, one: int, other: int) -> None:
    if one == other:
        return
    final = lanes.final.cells[: len(lanes.final.cells) * delayed]
    for cells in (lanes.seen.cells, lanes.patients, final[:4], final[FIELDS:]):
        for field in range(len(cells)):
            _swap_columns(cells[field], one, other)
    for slot in range(len(lanes.strata)):
        for field in range(lanes.strata.shape[1]):
            _swap_columns(lanes.strata[slot, field], one, other)
    for rows in (lanes.chances, lanes.tables, lanes.counters[:COUNTERS]):
        _swap_columns(rows, one, other)


@inlined
def _swap_columns(rows: Matrix, one: int, other: int) -> None:
    for row in range(len(rows)):
        rows[row, one], rows[row, other] = rows[row, other], rows[row, one]


def look_counts(job: Job, means: Floats, trials: Lanes) -> dict[str, np.ndarray]:
    """Count the trials that end at each look by N_A and by event, and the arms dropped there."""
    looks, look, status = len(job.totals), trials.look.astype(int), trials.seen.status
    replaced = trials.seen.replaced if job.after_win == "promote" else None
    found = events(status, job.hypothesis.merits(means), job.monitoring.versus_all, replaced)

    def counts(flags: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Count the flags at [look, row of the flags]."""
        places = at * len(flags) + np.arange(len(flags))[:, None]
        return np.bincount(places[flags], None, looks * len(flags)).reshape(looks, -1)

    on_a = look * (job.n + 1) + trials.seen.allocated[0].astype(int)
    dense = (
        {}
        if job.has_own_looks
        else {"ends": np.bincount(on_a, None, looks * (job.n + 1)).reshape(looks, -1)}
    )
    return dense | {
        "events": counts(np.array(list(found.values())), look),
        "drops": counts(is_dropped(status), trials.seen.decided_at.astype(int) - 1),
    }


def ways_of_ending(row: int, trials: Lanes) -> Counter[tuple[int, ...]]:
    """Count the trials by (row, look, patients, N_A), where a look does not fix the patients."""
    allocated = trials.seen.allocated
    each = np.array([row + 0 * trials.look, trials.look, allocated.sum(axis=0), allocated[0]], int)
    return Counter(zip(*each.tolist(), strict=True))


def durations(job: Job, n: int, times: Times, trials: Lanes, numbers: np.ndarray) -> Floats:
    """Return the time of each trial's decision. The last look waits for every response."""
    assert isinstance(job.scenario.delay, Accrual)
    ends = times.due[:n].max(axis=0)[numbers]
    if job.monitored:
        patients = trials.seen.allocated.sum(axis=0).astype(int)
        if job.saves_places:
            ends = np.maximum.accumulate(times.due[:n])[patients - 1, numbers]
        interim = times.enrolled[np.minimum(patients, n - 1), numbers]  # just before the next one
        if job.by_outcomes:
            interim = times.due[trials.arrived.astype(int), numbers]
        ends = np.where(trials.look < len(job.totals) - 1, interim, ends)
    return ends / job.scenario.delay.rate
