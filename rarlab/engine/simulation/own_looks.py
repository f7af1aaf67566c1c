"""Looks that come at their own time in each lane.

They wait for a number of outcomes, or for fewer patients once an arm's places have been saved. The
lanes that are due move to the front, where they take the usual look as a narrow batch. Such a
lane's `look` counts the looks that it has taken.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from rarlab.engine.simulation import following, strata
from rarlab.engine.simulation.delays import Arrivals, delivery, line_up
from rarlab.engine.simulation.looks import restore_pooled, score_look, set_aside, swap, wait_for_all
from rarlab.engine.simulation.stages import PatientDraws
from rarlab.engine.simulation.state import (
    LANES,
    NEXT_LOOK,
    Lanes,
    Protocol,
    State,
    Truth,
    first_lanes,
    lanes_of,
)
from rarlab.engine.simulation.strata import Standardize
from rarlab.engine.simulation.tally import Tally, note_look, write_scores
from rarlab.kernels.batch import is_active
from rarlab.kernels.compiling import Function, inlined, separate
from rarlab.model.designs.procedure import exclude_dropped, next_probabilities
from rarlab.model.stopping.monitor import apply_criteria

Place = tuple[int, int, int]  # the batch, the row and the patient


@functools.cache
def delivering_and_looking(standardize: Standardize | None) -> Callable[..., None]:
    """Make the stage for trials without strata, or with those that `standardize` combines."""
    stratified = standardize is not None
    deliver_one, look_where_due = (
        delivery(stratified).deliver_one,
        _looking(standardize, False, True),
    )

    def deliver_and_look(
        protocol: Protocol,
        truth: Truth,
        arrivals: Arrivals,
        state: State,
        tally: Tally,
        place: Place,
        is_new: bool,
        drawn: PatientDraws,
    ) -> None:
        """Go from patient t to the next. After the last one, all that are on their way arrive."""
        batch, row, t = place
        lanes, start = lanes_of(state, batch, row), batch * LANES
        by_outcomes = protocol.counts_outcomes
        flushes = by_outcomes and t == len(protocol.flags) - 1 and len(arrivals.first) == 0
        for later in range(t + 1, t + 1 + (len(lanes.patients) if flushes else 1)):
            more = is_new or later > t + 1  # a resumed trial has had what is due by its start
            line_up(arrivals, later, start, lanes)
            while True:
                if more:
                    more = deliver_one(protocol.allocator, truth, arrivals, later, start, lanes)
                if by_outcomes or not more:
                    while look_where_due(protocol, truth, state, tally, place):
                        pass
                lanes = lanes_of(state, batch, row)
                if not more:
                    break

    return _separate(deliver_and_look, standardize)


@functools.cache
def following_and_looking(standardize: Standardize | None, monitored: bool) -> Callable[..., None]:
    """Make the same stage for outcomes that are times. A trial's end is its last look."""
    look_where_due = _looking(standardize, True, monitored)

    def follow_and_look(
        protocol: Protocol,
        truth: Truth,
        arrivals: Arrivals,
        state: State,
        tally: Tally,
        place: Place,
        is_new: bool,
        drawn: PatientDraws,
    ) -> None:
        batch, row, t = place
        lanes, followed = lanes_of(state, batch, row), state.followed[batch, row]
        if is_new:
            following.admit(protocol, truth, drawn, lanes, followed, t)
        has_looked = True
        while has_looked:
            following.run_clock(protocol, truth.clock.accrual, lanes, followed, t)
            has_looked = False
            while look_where_due(protocol, truth, state, tally, place):
                has_looked = True
            lanes = lanes_of(state, batch, row)
        following.update_totals(lanes, protocol.allocator.within > 0)

    follow_and_look.__name__ += f"_{monitored}"
    return _separate(follow_and_look, standardize)


def _looking(standardize: Any, timed: bool, monitored: bool) -> Callable[..., bool]:
    stratified = standardize is not None

    def look_where_due(
        protocol: Protocol, truth: Truth, state: State, tally: Tally, place: Place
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
        if timed:
            following.update_totals(due, True)
            note_look(tally, row, look, due)
            if protocol.has_test:
                following.work_out_log_rank(protocol, due, state.followed[batch, row], t + 1, False)
        elif look == len(protocol.due) - 1:
            wait_for_all(truth.delayed, due)
        if monitored:
            if stratified:
                set_aside(due)
                standardize(due.strata[: protocol.strata], due.seen, False, protocol.statistics)
            score_look(protocol, due)
            write_scores(tally, row, t, batch * LANES, due)
            apply_criteria(protocol.monitor, look, due.seen, due.scores, due.ended)
            if stratified:
                restore_pooled(due)
        else:
            due.ended[:count] = 1.0
        if timed and not protocol.has_test:  # for the estimate
            following.work_out_log_rank(protocol, due, state.followed[batch, row], t + 1, True)
        for lane in range(count - 1, -1, -1):
            if lanes.ended[lane]:
                count, running = count - 1, running - 1
                swap(lanes, truth.delayed, lane, count)
                swap(lanes, truth.delayed, count, running)
            else:
                _await_next(protocol, lanes, lane)
        going_on = first_lanes(state, batch, row, count).seen
        if protocol.updates_at_looks and count:
            if stratified and allocator.within:
                strata.update_all(allocator, going_on, due.strata, due.ended, due.ended)
            else:
                cells = going_on.cells
                next_probabilities(allocator.allocate, allocator.burn_in, cells, count, due.chances)
        exclude_dropped(going_on, due.chances)
        state.running[batch, row] = running
        return True

    look_where_due.__name__ += f"_{timed}_{monitored}"
    return _separate(look_where_due, standardize)


def _separate(stage: Function, standardize: Standardize | None) -> Function:
    stage.__name__ += f"_{standardize.__name__}" if standardize else ""  # it is linked by name
    return separate()(stage)


@inlined
def _is_due(protocol: Protocol, lanes: Lanes, lane: int) -> bool:
    counted, count = lanes.seen.observed if protocol.counts_outcomes else lanes.seen.allocated, 0.0
    for arm in range(lanes.seen.arms):
        count += counted[arm, lane]
    return count >= lanes.counters[NEXT_LOOK, lane]


@inlined
def _await_next(protocol: Protocol, lanes: Lanes, lane: int) -> None:
    look, open_places = int(lanes.look[lane]), 0.0
    lanes.look[lane] += 1
    if len(protocol.places) == 0:
        lanes.counters[NEXT_LOOK, lane] = protocol.due[look + 1]
        return
    for arm in range(lanes.seen.arms):
        open_places += protocol.places[arm] * is_active(lanes.seen, arm, lane)
    planned = protocol.due[look + 1] - protocol.due[look]
    lanes.counters[NEXT_LOOK, lane] += math.ceil(planned * open_places - 1e-9)
