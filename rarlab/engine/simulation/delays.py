"""Responses that arrive late: after so many more patients, or in calendar time."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.simulation.draws import Streams
from rarlab.engine.simulation.stages import learn, observe
from rarlab.engine.simulation.state import NOBODY, Lanes, Truth
from rarlab.kernels.arrays import Matrix
from rarlab.kernels.compiling import compiled, inlined
from rarlab.model.designs.procedure import Allocator
from rarlab.model.scenarios import Accrual

Links = Annotated[NDArray[np.int32], "int32", 2]


class Arrivals(NamedTuple):
    """Linked lists, at [patient, trial], of the responses that arrive just before each patient.

    A list ends at −1. Both arrays are empty unless the delay is an `Accrual`.
    """

    first: Links
    following: Links


def arrivals_of(delay: int | Accrual, streams: Streams, n: int, start: int) -> Arrivals:
    """Draw the arrivals. None comes before patient `start`."""
    if not isinstance(delay, Accrual):
        return Arrivals(*np.empty((2, 0, 0), np.int32))
    gaps, waits = streams.times(n)
    arrivals = Arrivals(*np.full((2, n + 1, gaps.shape[1]), -1, np.int32))
    enrolled, mean = gaps.cumsum(axis=0), delay.rate * delay.response_time
    due = enrolled + mean * (waits if delay.distribution == "exponential" else 1)
    _link(enrolled, due, start, arrivals)
    return arrivals


@inlined
def deliver(
    allocator: Allocator, truth: Truth, arrivals: Arrivals, t: int, start: int, lanes: Lanes
) -> None:
    """Show the design the responses that arrive before patient t. `start` is the first trial."""
    timed, pending = len(arrivals.first) > 0, lanes.spare
    # After a fixed delay, the one response that is due lies in the slot that patient t will take.
    arrived, more = lanes.patients[-1 if timed else t % len(lanes.patients)], True
    if timed:
        for lane in range(lanes.seen.width):
            pending[lane] = arrivals.first[t, start + int(lanes.number[lane])]
    while more:  # one response at a time in each lane, as `learn` expects
        more = False
        if timed:
            for lane in range(lanes.seen.width):
                arrived[0, lane], patient = NOBODY, int(pending[lane])
                if patient >= 0:
                    arrived[0, lane] = lanes.patients[patient, 0, lane]
                    arrived[1, lane] = lanes.patients[patient, 1, lane]
                    pending[lane] = arrivals.following[patient, start + int(lanes.number[lane])]
                    more |= pending[lane] >= 0
        if truth.delayed:  # or else the design sees the final record itself
            observe(lanes.seen, arrived, truth.binary)
        learn(allocator, lanes.seen, lanes.scores)


@compiled()
def _link(enrolled: Matrix, due: Matrix, start: int, arrivals: Arrivals) -> None:
    n, (first, following) = len(enrolled), arrivals
    for patient in range(n - 1, -1, -1):
        for lane in range(enrolled.shape[1]):
            low, high = max(patient + 1, start), n
            while low < high:
                middle = (low + high) // 2
                early = enrolled[middle, lane] < due[patient, lane]
                low, high = (middle + 1 if early else low), (high if early else middle)
            following[patient, lane], first[low, lane] = first[low, lane], patient
