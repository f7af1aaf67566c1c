"""The clock of a trial whose outcomes are times. It goes on after the last patient has come.

Each trial has a table of its patients, and a heap of those at risk with the next to leave on top.
They stay where they are when lanes change places. The heap holds only those who leave by a horizon
that moves on in steps, since whole heaps for all lanes would not fit in the processor's cache.

The time at which a patient leaves has their cell, as in `add_log_rank`, in its last 12 bits. That
moves it by one part in 10¹², and halves the memory that the heaps go through.
"""

import math
from typing import Any

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.stages import PatientDraws
from rarlab.engine.simulation.state import (
    CLOCK,
    COMING,
    HORIZON,
    LANES,
    NEXT_LOOK,
    TO_COME,
    WAITING,
    Lanes,
    Protocol,
    State,
    Truth,
)
from rarlab.engine.simulation.strata import HELD
from rarlab.kernels.arrays import Cube, Floats, Matrix, Vector
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined, separate
from rarlab.model.inference.log_rank import add_log_rank
from rarlab.model.responses.survival import AT_RISK, BASE, LOG_RANK

ENTRY, EXIT, _HEAP = range(3)  # `State.followed` is at [batch, row, trial, those, patient]
_CELL_BITS = 4095  # room for an event, 10 arms and 200 strata
_HORIZONS = 20  # steps, over the time that enrollment takes
_TODAY = 1e-200  # in a resumed trial: too little to change a time, but with bits to mark
_OBSERVED, _TOTAL = (Batch._fields.index(name) for name in ("observed", "total"))


@separate()
def admit(
    protocol: Protocol, truth: Truth, drawn: PatientDraws, lanes: Lanes, followed: Cube, t: int
) -> None:
    """Begin to follow patient t, whose time to the event is drawn. Then wait for the next one."""
    patient, arms, (accrual, loss) = lanes.patients[0], lanes.seen.arms, truth.clock
    is_last = t == len(protocol.flags) - 1
    for lane in range(lanes.seen.width):
        own, entry, time = (
            followed[int(lanes.number[lane])],
            lanes.counters[COMING, lane],
            patient[1, lane],
        )
        lost = -math.log1p(-drawn.dropout[lane]) / loss if loss else math.inf
        stratum = patient[2, lane] if len(lanes.strata) else 0.0
        cell = 2 * int(stratum * arms + patient[0, lane]) + (time <= lost)
        own[ENTRY, t], own[EXIT, t] = entry, _marked(entry + min(time, lost), cell)
        if own[EXIT, t] <= lanes.counters[HORIZON, lane]:
            _push(own[_HEAP], int(lanes.counters[WAITING, lane]), own[EXIT, t])
            lanes.counters[WAITING, lane] += 1
        _count(lanes, lane, cell, entry, 1.0)
        lanes.counters[CLOCK, lane] = entry
        lanes.counters[COMING, lane] += (
            protocol.follow_up if is_last else drawn.wait[lane] / accrual
        )


@separate()
def run_clock(protocol: Protocol, accrual: float, lanes: Lanes, followed: Cube, t: int) -> None:
    """Let time pass up to patient t + 1 or the trial's end, unless an event makes a look due."""
    observed, n = lanes.seen.observed, len(protocol.flags)
    for lane in range(lanes.seen.width):
        own, until, events = followed[int(lanes.number[lane])], lanes.counters[COMING, lane], 0.0
        for arm in range(lanes.seen.arms):
            events += observed[arm, lane]
        if until > lanes.counters[HORIZON, lane]:
            _move_horizon(lanes, lane, own, t + 1, until + n / accrual / _HORIZONS)
        wanted = lanes.counters[NEXT_LOOK, lane] if protocol.counts_outcomes else math.inf
        while events < wanted and lanes.counters[WAITING, lane] > 0 and own[_HEAP, 0] <= until:
            if until == math.inf and lanes.counters[TO_COME, lane] == 0:
                break  # the trial ends at its last event
            time, cell = own[_HEAP, 0], _cell_of(own[_HEAP, 0])
            _pop(own[_HEAP], int(lanes.counters[WAITING, lane]))
            lanes.counters[WAITING, lane] -= 1
            _count(lanes, lane, cell, time, -1.0)
            events, lanes.counters[CLOCK, lane] = events + (cell & 1), time
        if events < wanted:
            lanes.counters[CLOCK, lane] = until if until < math.inf else lanes.counters[CLOCK, lane]
            if t == n - 1:
                lanes.look[lane], lanes.counters[NEXT_LOOK, lane] = len(protocol.due) - 1, 0.0


@inlined
def _move_horizon(lanes: Lanes, lane: int, own: Matrix, patients: int, new: float) -> None:
    old, size = lanes.counters[HORIZON, lane], int(lanes.counters[WAITING, lane])
    heap, end = own[_HEAP], size
    for time in own[EXIT, :patients]:
        if end < patients:  # each is written, and kept if it belongs: a branch would be slow
            heap[np.uint64(end)] = time
            end += int(time > old) - int(time > new)
    for at in range(size, end):
        _push(heap, at, heap[at])
    lanes.counters[HORIZON, lane], lanes.counters[WAITING, lane] = new, end


@inlined
def _count(lanes: Lanes, lane: int, cell: int, time: float, change: float) -> None:
    """Count a patient who comes to be at risk, or with a `change` of −1 ceases to be."""
    arms, is_event = lanes.seen.arms, cell & 1
    stratum = (cell >> 1) // arms if len(lanes.strata) else 0
    arm = (cell >> 1) - stratum * arms
    lanes.counters[TO_COME, lane] += change * is_event
    _count_in(lanes.seen.cells, arm, lane, (time, change, is_event))
    if len(lanes.strata):
        _count_in(lanes.strata[stratum][:HELD], arm, lane, (time, change, is_event))


@inlined
def _count_in(cells: Cube, arm: int, lane: int, step: tuple[float, float, int]) -> None:
    time, change, is_event = step
    cells[AT_RISK, arm, lane] += change
    cells[BASE, arm, lane] -= change * time
    cells[_OBSERVED, arm, lane] += is_event * (change < 0)


@separate()
def update_totals(lanes: Lanes, in_strata: bool) -> None:
    """Bring each arm's follow-up to the time on the clock."""
    for slot in range(-1, max(len(lanes.strata) - 1, 0) * in_strata):
        cells = lanes.seen.cells if slot < 0 else lanes.strata[slot][:HELD]
        for arm in range(lanes.seen.arms):
            total, base, at_risk = cells[_TOTAL, arm], cells[BASE, arm], cells[AT_RISK, arm]
            for lane in range(lanes.seen.width):
                total[lane] = base[lane] + at_risk[lane] * lanes.counters[CLOCK, lane]


@separate(allocates=True)
def work_out_log_rank(
    protocol: Protocol, lanes: Lanes, followed: Cube, patients: int, ended_only: bool
) -> None:
    """Write the test's parts, as of the time on the clock, to the batches that it reads."""
    arms, strata = lanes.seen.arms, max(protocol.strata, 1)
    times, cells = np.empty(patients), np.empty(patients, np.int64)
    for lane in range(lanes.seen.width):
        if ended_only and not lanes.ended[lane]:
            continue
        own, now = followed[int(lanes.number[lane])], lanes.counters[CLOCK, lane]
        for at in range(patients):
            times[at] = min(own[EXIT, at], now) - own[ENTRY, at] + 0.0
            cells[at] = _cell_of(own[EXIT, at]) & ~int(own[EXIT, at] > now)
        if len(lanes.strata) and not protocol.strata:
            for at in range(patients):
                cells[at] %= 2 * arms
        parts = np.zeros((strata, 3, arms))
        add_log_rank(times, cells, protocol.gap, parts)
        for stratum in range(strata):
            record = lanes.strata[stratum][:HELD] if protocol.strata else lanes.seen.cells
            for part in range(3):
                for arm in range(arms):
                    record[LOG_RANK + part, arm, lane] = parts[stratum, part, arm]


@inlined
def _marked(time: Any, cell: Any) -> Any:
    """Round up, so that nobody leaves before they came."""
    return np.int64((np.float64(time).view(np.int64) | _CELL_BITS) + 1 + cell).view(np.float64)


@inlined
def _cell_of(time: Any) -> Any:
    return np.float64(time).view(np.int64) & _CELL_BITS


@inlined
def _push(heap: Vector, size: int, time: float) -> None:
    at = size
    while at > 0 and heap[np.uint64((at - 1) >> 1)] > time:
        heap[np.uint64(at)], at = heap[np.uint64((at - 1) >> 1)], (at - 1) >> 1
    heap[np.uint64(at)] = time


@inlined
def _pop(heap: Vector, size: int) -> None:
    """Move the gap to the bottom before filling it, which spares a branch at each step."""
    at, child = 0, 1
    while child < size - 1:
        child += heap[np.uint64(child + 1)] < heap[np.uint64(child)]
        heap[np.uint64(at)], at, child = heap[np.uint64(child)], child, 2 * child + 1
    _push(heap, at, heap[size - 1])


def resume_following(job: Job, truth: Truth, random: np.random.Generator, state: State) -> None:
    """Put a real trial's patients into every lane, and draw the rest of their times. Today is 0."""
    assert job.start
    assert job.start.followed
    real, arms = job.start.followed, job.scenario.arms
    (accrual, loss), shape = truth.clock, (len(state.seen) * LANES, len(real.times))
    event_noise, loss_noise, waits = random.standard_exponential((3, *shape))
    lost, part = loss_noise / loss if loss else np.inf, real.strata * (truth.parts > 1)
    is_full = job.start.patients == job.n
    ends = (
        math.inf if job.trial.follow_up is None else max(job.trial.follow_up - real.since_last, 0)
    )
    coming = np.full(shape[0], ends + 2 * _TODAY) if is_full else waits[:, 0] / accrual
    for row in range(len(truth.means)):
        at = row * truth.parts + part, real.arms
        median = truth.centers[at] + np.arange(shape[1]) * truth.center_drift
        median = truth.own[0][:, part * arms + real.arms] if len(truth.own) else median
        power = truth.scales[at]
        passed = (real.times / median) ** (1 / power)
        left = (median * (passed + event_noise / math.log(2)) ** power - real.times).clip(0)
        exits = np.where(real.at_risk, np.minimum(left, lost), 0.0) + _TODAY
        cells = 2 * (real.strata * arms + real.arms) + np.where(
            real.at_risk, left <= lost, real.events
        )
        exits = _marked(exits, cells)
        heap = np.sort(np.where(real.at_risk, exits, np.inf), axis=1)
        table = np.stack([np.broadcast_to(-real.times, shape), exits, heap], axis=1)
        state.followed[:, row, ..., : shape[1]] = table.reshape(-1, LANES, *table.shape[1:])
        for name, values in (COMING, coming), (TO_COME, (cells % 2) @ real.at_risk):
            state.counters[:, row, name, :LANES] = values.reshape(-1, LANES)
    state.counters[:, :, WAITING], state.counters[:, :, HORIZON] = real.at_risk.sum(), np.inf
    records = [(state.seen, np.ones(shape[1], bool))]
    records += [(state.strata[:, :, x, :HELD], real.strata == x) for x in range(len(job.strata))]
    for record, own in records:
        sums = {_OBSERVED: real.events, _TOTAL: real.times, BASE: real.times, AT_RISK: real.at_risk}
        for field, values in sums.items():
            record[:, :, field] = np.bincount(real.arms[own], values[own], arms)[:, None]


def patients_at_end(
    state: State, row: int, trials: Lanes, numbers: np.ndarray, count: int
) -> Floats:
    """Return the entry, time and event in the first trials, at [those, patient, trial]."""
    lanes = numbers.argsort()[:count]
    own = state.followed[:, row].reshape(-1, *state.followed.shape[3:])[:count].transpose(1, 2, 0)
    enrolled = np.arange(own.shape[1])[:, None] < trials.seen.allocated.sum(axis=0)[lanes]
    (entry, end), now = np.where(enrolled, own[:_HEAP], np.nan), trials.counters[CLOCK, lanes]
    return np.array([entry, np.minimum(end, now) - entry, _cell_of(end) % 2 * (end <= now)])
