"""The clock of a trial whose outcomes are times. It goes on after the last patient has come.

Each trial has a table of its patients, and a heap of those at risk with the next to leave on top.
They stay where they are when lanes change places. A patient's cell is as in `add_log_rank`.
"""

import math

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.stages import PatientDraws
from rarlab.engine.simulation.state import LANES, Lanes, Protocol, State, Truth, counter
from rarlab.engine.simulation.strata import HELD
from rarlab.kernels.arrays import Cube, Floats, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined, separate
from rarlab.model.inference.log_rank import add_log_rank
from rarlab.model.responses.survival import AT_RISK, BASE, LOG_RANK

# The columns of `State.followed`, which is at [batch, row, trial, column, patient].
ENTRY, EXIT, CELL, _NEXT_EXIT, _NEXT_CELL = range(5)
_OBSERVED, _TOTAL = (Batch._fields.index(name) for name in ("observed", "total"))


@separate()
def admit(
    protocol: Protocol, truth: Truth, drawn: PatientDraws, lanes: Lanes, followed: Cube, t: int
) -> None:
    """Begin to follow patient t, whose time to the event is drawn. Then wait for the next one."""
    patient, arms, (accrual, loss) = lanes.patients[0], lanes.seen.arms, truth.clock
    is_last = t == len(protocol.flags) - 1
    for lane in range(lanes.seen.width):
        own, entry, time = followed[int(lanes.number[lane])], lanes.coming[lane], patient[1, lane]
        lost = -math.log1p(-drawn.dropout[lane]) / loss if loss else math.inf
        stratum = patient[2, lane] if len(lanes.strata) else 0.0
        cell = 2 * (stratum * arms + patient[0, lane]) + (time <= lost)
        own[ENTRY, t], own[EXIT, t], own[CELL, t] = entry, entry + min(time, lost), cell
        _push(own, int(lanes.waiting[lane]), own[EXIT, t], cell)
        _count(lanes, lane, cell, entry, 1.0)
        lanes.clock[lane] = entry
        lanes.coming[lane] += protocol.follow_up if is_last else drawn.wait[lane] / accrual


@separate()
def run_clock(protocol: Protocol, lanes: Lanes, followed: Cube, is_last: bool) -> None:
    """Let time pass up to the next patient or the trial's end, unless an event makes a look due."""
    observed = lanes.seen.observed
    for lane in range(lanes.seen.width):
        own, until, events = followed[int(lanes.number[lane])], lanes.coming[lane], 0.0
        for arm in range(lanes.seen.arms):
            events += observed[arm, lane]
        wanted = lanes.next_look[lane] if protocol.counts_outcomes else math.inf
        while events < wanted and lanes.waiting[lane] > 0 and own[_NEXT_EXIT, 0] <= until:
            if until == math.inf and lanes.to_come[lane] == 0:
                break  # the trial ends at its last event
            time, cell = own[_NEXT_EXIT, 0], own[_NEXT_CELL, 0]
            _pop(own, int(lanes.waiting[lane]))
            _count(lanes, lane, cell, time, -1.0)
            events, lanes.clock[lane] = events + (int(cell) & 1), time
        if events < wanted:
            lanes.clock[lane] = until if until < math.inf else lanes.clock[lane]
            if is_last:
                lanes.look[lane], lanes.next_look[lane] = len(protocol.due) - 1, 0.0


@inlined
def _count(lanes: Lanes, lane: int, cell: float, time: float, change: float) -> None:
    """Count a patient who comes to be at risk, or with a `change` of −1 ceases to be."""
    arms, is_event = lanes.seen.arms, int(cell) & 1
    stratum = (int(cell) >> 1) // arms if len(lanes.strata) else 0
    arm = (int(cell) >> 1) - stratum * arms
    lanes.waiting[lane] += change
    lanes.to_come[lane] += change * is_event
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
                total[lane] = base[lane] + at_risk[lane] * lanes.clock[lane]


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
        own, now = followed[int(lanes.number[lane])], lanes.clock[lane]
        for at in range(patients):
            times[at] = min(own[EXIT, at], now) - own[ENTRY, at] + 0.0
            cells[at] = int(own[CELL, at]) & ~int(own[EXIT, at] > now)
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
def _push(own: Matrix, size: int, time: float, cell: float) -> None:
    times, cells, at = own[_NEXT_EXIT], own[_NEXT_CELL], size
    while at > 0 and times[(at - 1) >> 1] > time:
        times[at], cells[at], at = times[(at - 1) >> 1], cells[(at - 1) >> 1], (at - 1) >> 1
    times[at], cells[at] = time, cell


@inlined
def _pop(own: Matrix, size: int) -> None:
    times, cells, at, child = own[_NEXT_EXIT], own[_NEXT_CELL], 0, 1
    while child < size - 1:
        child += times[child + 1] < times[child]
        if times[child] >= times[size - 1]:
            break
        times[at], cells[at], at, child = times[child], cells[child], child, 2 * child + 1
    times[at], cells[at] = times[size - 1], cells[size - 1]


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
    coming = np.full(shape[0], ends) if is_full else waits[:, 0] / accrual
    for row in range(len(truth.means)):
        at = row * truth.parts + part, real.arms
        median = truth.centers[at] + np.arange(shape[1]) * truth.center_drift
        median = truth.own[0][:, part * arms + real.arms] if len(truth.own) else median
        power = truth.scales[at]
        passed = (real.times / median) ** (1 / power)
        left = (median * (passed + event_noise / math.log(2)) ** power - real.times).clip(0)
        exits = np.where(real.at_risk, np.minimum(left, lost), 0.0)
        cells = 2 * (real.strata * arms + real.arms) + np.where(
            real.at_risk, left <= lost, real.events
        )
        order = np.where(real.at_risk, exits, np.inf).argsort(axis=1)  # which makes a heap
        heap = (np.take_along_axis(each, order, axis=1) for each in (exits, cells))
        table = np.stack([np.broadcast_to(-real.times, shape), exits, cells, *heap], axis=1)
        state.followed[:, row, ..., : shape[1]] = table.reshape(-1, LANES, *table.shape[1:])
        counts = {"coming": coming, "to_come": (cells % 2) @ real.at_risk}
        for name, values in (counts | {"waiting": np.full(shape[0], real.at_risk.sum())}).items():
            state.counters[:, row, counter(name), :LANES] = values.reshape(-1, LANES)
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
    (entry, end, cell), now = np.where(enrolled, own[: CELL + 1], np.nan), trials.clock[lanes]
    return np.array([entry, np.minimum(end, now) - entry, cell % 2 * (end <= now)])
