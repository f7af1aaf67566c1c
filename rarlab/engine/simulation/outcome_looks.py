"""Looks that wait for a number of outcomes, and so come at its own time in each lane.

Outcomes are delivered one at a time. The lanes that are then due move to the front, where they take
the usual look as a narrow batch. Such a lane's `look` counts the looks that it has taken.
"""

from rarlab.engine.simulation.delays import Arrivals, deliver_one, line_up
from rarlab.engine.simulation.looks import score_look, swap
from rarlab.engine.simulation.state import (
    LANES,
    Lanes,
    Protocol,
    State,
    Truth,
    first_lanes,
    lanes_of,
)
from rarlab.engine.simulation.tally import Tally, write_scores
from rarlab.kernels.compiling import inlined, separate
from rarlab.model.designs.procedure import exclude_dropped, next_probabilities
from rarlab.model.stopping.monitor import apply_criteria


@separate()
def deliver_and_look(
    protocol: Protocol,
    truth: Truth,
    arrivals: Arrivals,
    state: State,
    tally: Tally,
    place: tuple[int, int, int],
    is_new: bool,
) -> None:
    """Go from patient t to the next. After the last one, all that are on their way arrive."""
    batch, row, t = place
    lanes, start = lanes_of(state, batch, row), batch * LANES
    flushes = t == len(protocol.flags) - 1 and len(arrivals.first) == 0
    for later in range(t + 1, t + 1 + (len(lanes.patients) if flushes else 1)):
        more = is_new or later > t + 1  # a resumed trial has had what is due by its start
        line_up(arrivals, later, start, lanes)
        while True:
            more = more and deliver_one(protocol.allocator, truth, arrivals, later, start, lanes)
            while _look_where_due(protocol, truth, state, tally, place):
                pass
            lanes = lanes_of(state, batch, row)
            if not more:
                break


@inlined
def _is_due(protocol: Protocol, lanes: Lanes, lane: int) -> bool:
    outcomes = 0.0
    for arm in range(lanes.seen.arms):
        outcomes += lanes.seen.observed[arm, lane]
    return outcomes >= protocol.due[int(lanes.look[lane])]


@separate()
def _look_where_due(
    protocol: Protocol, truth: Truth, state: State, tally: Tally, place: tuple[int, int, int]
) -> bool:
    """Take one look in the lanes that are due for it, and tell whether there were any."""
    batch, row, t = place
    lanes, count, look = lanes_of(state, batch, row), 0, -1
    running, allocator = lanes.seen.width, protocol.allocator
    for lane in range(running):
        if _is_due(protocol, lanes, lane) and (look < 0 or lanes.look[lane] == look):
            look, count = int(lanes.look[lane]), count + 1
            if lane >= count:
                swap(lanes, truth.delayed, lane, count - 1)
    if count == 0:
        return False
    due = first_lanes(state, batch, row, count)
    score_look(protocol.monitor, protocol.side, due.seen, due.strata, due.scores)
    write_scores(tally, row, t, batch * LANES, due)
    apply_criteria(protocol.monitor, look, due.seen, due.scores, due.ended)
    for lane in range(count - 1, -1, -1):
        if lanes.ended[lane]:
            count, running = count - 1, running - 1
            swap(lanes, truth.delayed, lane, count)
            swap(lanes, truth.delayed, count, running)
        else:
            lanes.look[lane] += 1
    if protocol.updates_at_looks and count:
        next_probabilities(
            allocator.allocate, allocator.burn_in, due.seen.cells, count, due.chances
        )
    exclude_dropped(first_lanes(state, batch, row, count).seen, due.chances)
    state.running[batch, row] = running
    return True
