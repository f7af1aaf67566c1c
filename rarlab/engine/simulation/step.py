"""One patient's step, wherever the patient comes from: a draw, a log, or a log randomized again.

A patient is offered the design's probabilities, and is enrolled on the arm that their source gives.
When their outcome arrives, it is received. The simulator takes the same stages apart, so that the
compiler can leave out those that a trial does not use.
"""

import numpy as np

from rarlab.engine.simulation import stages
from rarlab.kernels.arrays import Cube, Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, batch_of
from rarlab.kernels.compiling import compiled, inlined
from rarlab.model.designs.procedure import Allocator, exclude_dropped
from rarlab.model.responses.contract import Keeping


@inlined
def offer(allocator: Allocator, flags: int, seen: Batch, noise: Vector, chances: Matrix) -> None:
    """Bring the probabilities up to date. `noise` is for a design that draws numbers."""
    stages.allocate(allocator, flags, seen, noise, chances)
    exclude_dropped(seen, chances)


@inlined
def receive(
    allocator: Allocator, seen: Batch, patient: Matrix, keeping: Keeping, unused: Matrix
) -> None:
    """Show the design the outcome of a patient, who is at [(arm, outcome), lane]."""
    stages.observe(seen, patient, keeping)
    stages.learn(allocator, seen, unused)


def offered(allocator: Allocator, flags: int, seen: Batch, held: Floats | None = None) -> Floats:
    """Do `offer` from Python, and return every arm's probability at [arm, lane]."""
    chances = np.zeros(seen.total.shape) if held is None else held.copy()
    _offer.unchecked(allocator, int(flags), seen.cells, seen.width, chances)
    chances[-1] = np.maximum(1 - chances[:-1].sum(axis=0), 0) * (seen.decided_at[-1] == 0)
    return chances


def receive_in_all(
    allocator: Allocator, seen: Batch, arm: int, outcome: float, keeping: Keeping
) -> None:
    """Do `receive` from Python, with the same patient in every lane."""
    patient = np.array([[arm], [outcome]], float).repeat(seen.width, axis=1)
    _receive.unchecked(allocator, seen.cells, patient, keeping, np.empty(seen.total.shape))


@compiled()
def _offer(allocator: Allocator, flags: int, cells: Cube, width: int, chances: Matrix) -> None:
    seen = batch_of(cells, width)
    offer(allocator, flags, seen, seen.noise[0], chances)


@compiled()
def _receive(
    allocator: Allocator, cells: Cube, patient: Matrix, keeping: Keeping, unused: Matrix
) -> None:
    receive(allocator, batch_of(cells, patient.shape[1]), patient, keeping, unused)
