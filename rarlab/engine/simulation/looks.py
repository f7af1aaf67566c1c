"""Looks in simulated trials. A trial that stops moves behind the running ones, and rests there."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.blocks import stratified_z
from rarlab.engine.simulation.stages import Luck
from rarlab.engine.simulation.state import COUNTERS, Lanes, Protocol, Truth
from rarlab.kernels.arrays import Cube, Floats, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import apply
from rarlab.model.designs.procedure import exclude_dropped
from rarlab.model.stopping.monitor import GOES_ON, decide, verdict_count


@inlined
def own_luck(luck: Luck, protocol: Protocol, truth: Truth, lanes: Lanes) -> Luck:
    """Give each trial its own numbers, so that its course does not depend on when others stop."""
    rows, width = lanes.counters[COUNTERS:], lanes.seen.width
    _gather(luck.uniform, lanes.number, rows[0], width)
    _gather(luck.noise, lanes.number, rows[1], 0 if truth.binary else width)
    _gather(luck.design, lanes.number, rows[2], width if protocol.allocator.draws else 0)
    _gather(luck.dropout, lanes.number, rows[3], width if truth.missing else 0)
    return Luck(rows[0], rows[1], rows[2], rows[3])


@inlined
def _gather(drawn: Floats, numbers: Floats, out: Floats, width: int) -> None:
    for lane in range(width):
        out[lane] = drawn[np.uint64(np.int64(numbers[lane]))]


@inlined
def score_look(protocol: Protocol, seen: Batch, strata: Cube, scores: Matrix) -> None:
    if protocol.stratified:
        stratified_z(seen, strata, protocol.side, scores)
    else:
        apply(protocol.monitor.score, seen.cells, seen.width, scores)


@separate()
def wait_for_all(lanes: Lanes) -> None:
    seen, final = lanes.seen, lanes.final
    for arm in range(seen.arms):
        for lane in range(seen.width):
            seen.observed[arm, lane] = final.observed[arm, lane]
            seen.total[arm, lane] = final.total[arm, lane]
            seen.squares[arm, lane] = final.squares[arm, lane]


@separate()
def conclude(protocol: Protocol, t: int, delayed: bool, lanes: Lanes) -> int:
    """Act on the scores of a look, and return the number of trials that go on."""
    look = protocol.monitor.looks[t]
    decide(protocol.monitor, look, lanes.seen, lanes.scores, lanes.verdict)
    exclude_dropped(lanes.seen, lanes.chances)  # the probabilities may be held for more patients
    running = lanes.seen.width
    for lane in range(running - 1, -1, -1):
        lanes.look[lane] = look
        if lanes.verdict[lane] != GOES_ON:
            running -= 1
            if lane < running:
                _swap(lanes, delayed, lane, running)
    return running


@inlined
def _swap(lanes: Lanes, delayed: bool, one: int, other: int) -> None:
    for cells in (lanes.seen.cells, lanes.patients, lanes.strata, lanes.final.cells[: 4 * delayed]):
        for field in range(len(cells)):
            _swap_columns(cells[field], one, other)
    _swap_columns(lanes.chances, one, other)
    _swap_columns(lanes.counters[:COUNTERS], one, other)


@inlined
def _swap_columns(rows: Matrix, one: int, other: int) -> None:
    for row in range(len(rows)):
        rows[row, one], rows[row, other] = rows[row, other], rows[row, one]


def look_counts(job: Job, trials: Lanes) -> dict[str, Floats]:
    """Count the trials that end at each look by N_A and by verdict, and the arms dropped there."""
    looks, arms, look = len(job.totals), job.scenario.arms, trials.look.astype(int)

    def by_look(values: Floats, kinds: int) -> np.ndarray:
        return np.bincount(look * kinds + values.astype(int), None, looks * kinds).reshape(
            looks, -1
        )

    drops = [np.bincount(each, None, looks + 1)[1:] for each in trials.seen.dropped.astype(int)]
    return {
        "ends": by_look(trials.seen.allocated[0], job.n + 1),
        "verdicts": by_look(trials.verdict, verdict_count(arms)),
        "drops": np.transpose(drops),
    }
