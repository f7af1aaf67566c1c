"""The stages that one patient goes through in every lane, but for those of `treating`."""

from typing import NamedTuple

import numpy as np

from rarlab.engine.simulation.draws import Draws
from rarlab.engine.simulation.state import NOBODY, Lanes
from rarlab.engine.timing import ASK, EVEN
from rarlab.kernels.arrays import Matrix, Vector
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import apply
from rarlab.model.designs.procedure import Allocator, next_probabilities
from rarlab.model.responses.contract import Keeping


class PatientDraws(NamedTuple):
    """One patient's random numbers, by lane. See `Draws`."""

    uniform: Vector
    noise: Vector
    design: Vector
    dropout: Vector
    stratum: Vector
    wait: Vector


@inlined
def draws_for(draws: Draws, step: int, start: int) -> PatientDraws:
    return PatientDraws(
        draws.uniform[step, start:],
        draws.noise[step, start:],
        draws.design[step, start:],
        draws.dropout[step, start:],
        draws.stratum[step, start:],
        draws.wait[step, start:],
    )


@inlined
def allocate(allocator: Allocator, flags: int, seen: Batch, noise: Vector, chances: Matrix) -> None:
    """Set the patient's probability of each arm but the control."""
    if allocator.draws:
        for lane in range(seen.width):
            seen.noise[0, lane] = noise[lane]
    if flags & ASK:
        next_probabilities(allocator.allocate, allocator.burn_in, seen.cells, seen.width, chances)
    elif flags & EVEN:
        chances.fill(1 / seen.arms)


@inlined
def enroll(seen: Batch, patient: Matrix) -> None:
    for arm in range(seen.arms):
        for lane in range(seen.width):
            seen.allocated[arm, lane] += 1.0 if patient[0, lane] == arm else 0.0


@inlined
def lose(missing: float, lanes: Lanes, drawn: PatientDraws, patient: Matrix) -> None:
    """Let the response go missing, with that chance."""
    if missing:
        for lane in range(lanes.seen.width):
            gone, arm, response = drawn.dropout[lane] < missing, patient[0, lane], patient[1, lane]
            lanes.lost[lane] += response if gone else 0.0
            patient[0, lane] = NOBODY if gone else arm


@inlined
def observe(record: Batch, patient: Matrix, keeping: Keeping) -> None:
    """Add the patient's response to a record."""
    for arm in range(record.arms):
        if keeping.squares:
            for lane in range(record.width):
                response = patient[1, lane]
                spread = _spread_of(record.observed[arm, lane], record.total[arm, lane], response)
                add_spread(record, arm, lane, patient[0, lane] == arm, response, spread)
        for lane in range(record.width):
            add_response(record, arm, lane, patient[0, lane] == arm, patient[1, lane])
    for lane in range(record.width * (keeping.levels > 0)):
        if patient[0, lane] >= 0:
            _count_level(record, int(patient[0, lane]), lane, patient[1, lane], keeping)


@inlined
def _count_level(record: Batch, arm: int, lane: int, level: float, keeping: Keeping) -> None:
    field = len(record.cells) - keeping.levels + int(level) - 1
    record.cells[np.uint64(field), np.uint64(arm), lane] += 1


@inlined
def observe_one(record: Batch, arm: int, lane: int, response: float, keeping: Keeping) -> None:
    if keeping.levels:
        _count_level(record, arm, lane, response, keeping)
    if keeping.squares:
        seen, total = record.observed[arm, lane], record.total[arm, lane]
        record.squares[arm, lane] += _spread_of(seen, total, response)
    add_response(record, arm, lane, True, response)


@inlined
def _spread_of(observed: float, total: float, response: float) -> float:
    """Responses that are all alike, as they can be in a log, keep a spread of exactly 0."""
    differs = abs(observed * response - total) > 2e-16 * observed * abs(total)
    return added_squares(observed, total, response) if differs else 0.0


@inlined
def learn(allocator: Allocator, seen: Batch, unused: Matrix) -> None:
    """Let a design with hidden state take in the latest response."""
    if allocator.learns:
        apply(allocator.learn, seen.cells, seen.width, unused)


@inlined
def add_response(record: Batch, arm: int, lane: int, here: bool, response: float) -> None:
    record.total[arm, lane] += response if here else 0.0
    record.observed[arm, lane] += 1.0 if here else 0.0


@inlined
def add_spread(
    record: Batch, arm: int, lane: int, here: bool, response: float, squares: float
) -> None:
    record.squares[arm, lane] += squares if here else 0.0
    record.latest[arm, lane] = response if here else np.nan


@inlined
def added_squares(observed: float, total: float, response: float) -> float:
    """Give Welford's update, which stays accurate when the mean is far above the spread."""
    gap = observed * response - total
    return gap * gap / max(observed * (observed + 1), 1.0)
