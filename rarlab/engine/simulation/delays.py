"""Responses that arrive late: after so many more patients, or in calendar time."""

import functools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.simulation import strata
from rarlab.engine.simulation.draws import Streams
from rarlab.engine.simulation.stages import learn, observe
from rarlab.engine.simulation.state import NOBODY, Lanes, Truth
from rarlab.kernels.arrays import Floats, Index, Matrix
from rarlab.kernels.compiling import compiled, inlined
from rarlab.model.designs.procedure import Allocator
from rarlab.model.responses.scenario import Accrual

Links = Annotated[NDArray[np.int32], "int32", 2]


class Arrivals(NamedTuple):
    """Linked lists, at [patient, trial], of the responses that arrive just before each patient.

    A list ends at −1. Both arrays are empty unless the delay is an `Accrual`.
    """

    first: Links
    following: Links


class Times(NamedTuple):
    """When each patient comes and when their response is due, at [patient, trial]."""

    enrolled: Floats
    due: Floats


def times_of(delay: int | Accrual, streams: Streams, n: int) -> Times | None:
    """Draw them in units of the mean wait for a patient, if the delay is in calendar time."""
    if not isinstance(delay, Accrual):
        return None
    gaps, waits = streams.times(n)
    enrolled, mean = gaps.cumsum(axis=0), delay.rate * delay.response_time
    return Times(enrolled, enrolled + mean * (waits if delay.distribution == "exponential" else 1))


def arrivals_of(times: Times | None, start: int = 0, in_order: bool = False) -> Arrivals:
    """List the arrivals by patient, or else `in_order` of time. None is before patient `start`."""
    if times is None:
        return Arrivals(*np.empty((2, 0, 0), np.int32))
    n, trials = times.due.shape
    arrivals = Arrivals(*np.full((2, n + 1, trials), -1, np.int32))
    order = np.argsort(times.due, axis=0, kind="stable") if in_order else np.empty((0, 0), int)
    _link(*times, np.ascontiguousarray(order), start, arrivals)
    return arrivals


class Delivery(NamedTuple):
    deliver: Callable[..., None]
    deliver_one: Callable[..., bool]
    receive: Callable[..., None]


@functools.cache
def delivery(stratified: bool) -> Delivery:
    @inlined
    def receive(allocator: Allocator, truth: Truth, lanes: Lanes, patient: Matrix) -> None:
        if truth.delayed:  # or else the design sees the final record itself
            observe(lanes.seen, patient, truth.keeping)
            if stratified:
                strata.observe(lanes.strata, patient, truth.keeping, lanes.seen.width)
        if stratified and allocator.within:
            if allocator.learns:
                work = lanes.scores[0]
                strata.learn_within(allocator, lanes.seen, lanes.strata, patient[2], work)
        else:
            learn(allocator, lanes.seen, lanes.scores)

    @inlined
    def deliver_one(
        allocator: Allocator, truth: Truth, arrivals: Arrivals, t: int, start: int, lanes: Lanes
    ) -> bool:
        """Deliver one response in each lane, as `learn` expects. Tell whether more are lined up."""
        timed, pending, more = len(arrivals.first) > 0, lanes.spare, False
        # After a fixed delay, the one that is due lies in the slot that patient t will take.
        arrived = lanes.patients[-1 if timed else t % len(lanes.patients)]
        if timed:
            for lane in range(lanes.seen.width):
                arrived[0, lane], patient = NOBODY, int(pending[lane])
                if patient >= 0:
                    for field in range(2 + stratified):
                        arrived[field, lane] = lanes.patients[patient, field, lane]
                    lanes.arrived[lane] = patient
                    pending[lane] = arrivals.following[patient, start + int(lanes.number[lane])]
                    more |= pending[lane] >= 0
        receive(allocator, truth, lanes, arrived)
        return more

    @inlined
    def deliver(
        allocator: Allocator, truth: Truth, arrivals: Arrivals, t: int, start: int, lanes: Lanes
    ) -> None:
        """Show the design the responses that come before patient t. `start` is the first trial."""
        line_up(arrivals, t, start, lanes)
        while deliver_one(allocator, truth, arrivals, t, start, lanes):
            pass

    return Delivery(deliver, deliver_one, receive)


@inlined
def line_up(arrivals: Arrivals, t: int, start: int, lanes: Lanes) -> None:
    if len(arrivals.first):
        for lane in range(lanes.seen.width):
            lanes.spare[lane] = arrivals.first[t, start + int(lanes.number[lane])]


@compiled()
def _link(enrolled: Matrix, due: Matrix, order: Index, start: int, arrivals: Arrivals) -> None:
    n, (first, following) = len(enrolled), arrivals
    for rank in range(n - 1, -1, -1):
        for lane in range(enrolled.shape[1]):
            patient = order[rank, lane] if len(order) else rank
            low, high = max(patient + 1, start), n
            while low < high:
                middle = (low + high) // 2
                early = enrolled[middle, lane] < due[patient, lane]
                low, high = (middle + 1 if early else low), (high if early else middle)
            following[patient, lane], first[low, lane] = first[low, lane], patient
