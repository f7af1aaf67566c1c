"""Tests that add up tables: one for each stratum, and under `CMH` for each block of time in it."""

import math
from typing import NamedTuple

from rarlab.engine.simulation.state import SUMS, Lanes, Protocol
from rarlab.engine.simulation.strata import HELD
from rarlab.engine.timing import END
from rarlab.kernels.arrays import Matrix, Vector
from rarlab.kernels.batch import Batch, batch_of
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import apply
from rarlab.model.inference.cmh import summed_evidence, table_parts
from rarlab.model.inference.log_rank import estimate_from_events


class Sums(NamedTuple):
    """Sums over tables, at [arm, lane], each of which compares an arm with the control."""

    lead: Matrix  # the three of `Test.parts`
    variance: Matrix
    weight: Matrix
    information: Matrix  # under `CMH`, the weight over a response's variance as estimated so far


@inlined
def sums_in(rows: Matrix, arms: int) -> Sums:
    return Sums(rows[:arms], rows[arms : 2 * arms], rows[2 * arms : 3 * arms], rows[3 * arms :])


@inlined
def latest_sums(lanes: Lanes) -> Sums:
    """Return those of the latest test, in which the open block counts."""
    return sums_in(lanes.tables[SUMS * lanes.seen.arms :], lanes.seen.arms)


@separate()
def close_block(protocol: Protocol, t: int, lanes: Lanes) -> None:
    """Close the block in each lane where one ends with patient t."""
    memory, chosen = lanes.seen.memory, protocol.chooses_blocks
    if chosen or protocol.flags[t] & END:
        for lane in range(lanes.seen.width):
            if not chosen or memory[0, lane] + memory[1, lane] == t + 1:
                lanes.blocks[lane] += 1
                if protocol.by_blocks:
                    close_tables(protocol, lanes, lane)


@separate()
def close_tables(protocol: Protocol, lanes: Lanes, lane: int) -> None:
    arms = lanes.seen.arms
    for stratum in range(max(protocol.strata, 1)):
        record, before = _record(protocol, lanes, stratum, False), _before(lanes, stratum)
        _add_table(record, before, protocol.gap, sums_in(lanes.tables, arms), lane)
        for arm in range(arms):
            before[0][arm, lane] = record.observed[arm, lane]
            before[1][arm, lane] = record.total[arm, lane]


@separate()
def score_by_tables(
    protocol: Protocol, means: Vector, monitored: bool, timed: bool, lanes: Lanes
) -> None:
    """Replace the scores of a trial that has ended, if its test adds up tables."""
    if not (protocol.by_blocks or protocol.by_parts):
        return
    summed_z(protocol, monitored, lanes)
    sums, control = latest_sums(lanes), lanes.final.arms - 1
    for lane in range(lanes.final.width):
        for arm in range(control * (not monitored)):
            lanes.scores[lanes.final.arms + arm, lane] = sums.lead[arm, lane]
        if sums.weight[0, lane] > 0:
            lead, weight, events = sums.lead[0, lane], sums.weight[0, lane], lanes.seen.observed
            effect = lead / weight
            if timed:
                effect = estimate_from_events(lead, weight, events[0, lane], events[control, lane])
            lanes.scores[control, lane] = effect + protocol.gap - (means[0] - means[control])
        elif protocol.statistics.fields:  # its totals give no estimate to fall back on
            lanes.scores[control, lane] = math.nan


@separate()
def summed_z(protocol: Protocol, as_seen: bool, lanes: Lanes) -> None:
    """Add the open tables to a copy of the sums, and write each arm's z to the scores."""
    arms, width = lanes.seen.arms, lanes.seen.width
    latest, sums = lanes.tables[SUMS * arms :], latest_sums(lanes)
    for row in range(SUMS * arms):
        for lane in range(width):
            latest[row, lane] = lanes.tables[row, lane]
    for stratum in range(max(protocol.strata, 1)):
        record = _record(protocol, lanes, stratum, as_seen)
        if protocol.by_blocks:
            for lane in range(width):
                _add_table(record, _before(lanes, stratum), protocol.gap, sums, lane)
        else:
            apply(protocol.evidence, record.cells, width, latest)
    for arm in range(arms - 1):
        for lane in range(width):
            lead, variance = sums.lead[arm, lane], sums.variance[arm, lane]
            lanes.scores[arm, lane] = summed_evidence(lead, variance, protocol.side)


@inlined
def _record(protocol: Protocol, lanes: Lanes, stratum: int, as_seen: bool) -> Batch:
    cells = lanes.seen.cells if as_seen else lanes.final.cells
    if protocol.strata:
        first = 0 if as_seen else len(lanes.strata) - 1 - protocol.strata
        cells = lanes.strata[first + stratum][:HELD]
    return batch_of(cells, lanes.seen.width)


@inlined
def _before(lanes: Lanes, stratum: int) -> tuple[Matrix, Matrix]:
    """Return a stratum's responses by arm, and then their totals, when its last block closed."""
    rows = lanes.tables[2 * (SUMS + stratum) * lanes.seen.arms :]
    return rows, rows[lanes.seen.arms :]


@inlined
def _add_table(
    record: Batch, before: tuple[Matrix, Matrix], gap: float, sums: Sums, lane: int
) -> None:
    control, observed, total = record.arms - 1, record.observed, record.total
    n_b = observed[control, lane] - before[0][control, lane]
    s_b = total[control, lane] - before[1][control, lane]
    rate_b = (total[control, lane] + 1) / (observed[control, lane] + 2)
    for arm in range(control):
        n_a = observed[arm, lane] - before[0][arm, lane]
        s_a = total[arm, lane] - before[1][arm, lane]
        lead, variance, weight = table_parts(s_a, n_a, s_b, n_b, gap)
        rate = ((total[arm, lane] + 1) / (observed[arm, lane] + 2) + rate_b) / 2
        sums.lead[arm, lane] += lead
        sums.variance[arm, lane] += variance
        sums.weight[arm, lane] += weight
        sums.information[arm, lane] += weight / (rate * (1 - rate))
