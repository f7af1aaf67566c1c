"""The stages that one patient goes through, in every lane of a batch: allocate, treat, observe."""

from typing import NamedTuple

import numpy as np

from rarlab.engine.job import ASK, EVEN
from rarlab.engine.simulation.draws import Draws
from rarlab.engine.simulation.state import NOBODY, ROW, Lanes, Truth
from rarlab.kernels.arrays import Matrix, Vector, known_shape
from rarlab.kernels.batch import FIELDS, Batch, batch_of
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import apply
from rarlab.model.designs.procedure import Allocator, next_probabilities


class PatientDraws(NamedTuple):
    """One patient's random numbers, by lane. See `Draws`."""

    uniform: Vector
    noise: Vector
    design: Vector
    dropout: Vector


@inlined
def draws_for(draws: Draws, step: int, start: int) -> PatientDraws:
    uniform, noise, design, dropout = draws
    return PatientDraws(
        uniform[step, start:], noise[step, start:], design[step, start:], dropout[step, start:]
    )


class Law(NamedTuple):
    """The distribution of one patient's response on one arm. See `Truth`."""

    center: float
    scale: float
    good: float


@inlined
def allocate(
    allocator: Allocator, flags: int, seen: Batch, drawn: PatientDraws, chances: Matrix
) -> None:
    """Set the patient's probability of each arm but the control."""
    if allocator.draws:
        for lane in range(seen.width):
            seen.noise[0, lane] = drawn.design[lane]
    if flags & ASK:
        next_probabilities(allocator.allocate, allocator.burn_in, seen.cells, seen.width, chances)
    elif flags & EVEN:
        chances.fill(1 / seen.arms)


@inlined
def law_of(truth: Truth, row: int, arm: int, t: int) -> Law:
    center = truth.centers[row, arm] + t * truth.center_drift
    return Law(center, truth.scales[row, arm] + t * truth.scale_drift, truth.good)


@inlined
def _response(
    law: Law, binary: bool, low: float, chance: float, drawn: PatientDraws, lane: int
) -> float:
    """Give the response on the arm that owns the part of [0, 1) from `low` to `low + chance`.

    The number that picks the arm is again uniform within that part, and decides a binary response.
    """
    if binary:
        return law.good if drawn.uniform[lane] < low + chance * law.center else 1 - law.good
    return law.center + law.scale * drawn.noise[lane]


@inlined
def treat(
    truth: Truth, row: int, t: int, lanes: Lanes, drawn: PatientDraws, patient: Matrix
) -> None:
    """Draw the patient's arm and response."""
    chosen, response, low = patient[0], patient[1], lanes.spare
    for lane in range(lanes.seen.width):
        low[lane] = 0.0
    for arm in range(lanes.seen.arms):
        law, last = law_of(truth, row, arm, t), arm == lanes.seen.arms - 1
        for lane in range(lanes.seen.width):
            start, given, earlier = low[lane], lanes.chances[arm, lane], chosen[lane]
            chance, before = 1 - start if last else given, response[lane]
            value = _response(law, truth.binary, start, chance, drawn, lane)
            reached = drawn.uniform[lane] >= start  # a later arm may still take the patient
            chosen[lane] = arm if reached else earlier
            response[lane] = value if reached else before
            low[lane] = start + chance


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
def observe(record: Batch, patient: Matrix, binary: bool) -> None:
    """Add the patient's response to a record."""
    for arm in range(record.arms):
        if not binary:
            for lane in range(record.width):
                seen, total, response = (
                    record.observed[arm, lane],
                    record.total[arm, lane],
                    patient[1, lane],
                )
                # Responses that are all alike, as they can be in a log, keep a spread of exactly 0.
                differs = abs(seen * response - total) > 2e-16 * seen * abs(total)
                spread = _added_squares(seen, total, response) if differs else 0.0
                _add_spread(record, arm, lane, patient[0, lane] == arm, response, spread)
        for lane in range(record.width):
            _add_response(record, arm, lane, patient[0, lane] == arm, patient[1, lane])


@inlined
def learn(allocator: Allocator, seen: Batch, unused: Matrix) -> None:
    """Let a design with hidden state take in the latest response."""
    if allocator.learns:
        apply(allocator.learn, seen.cells, seen.width, unused)


@inlined
def treat_and_observe_two(
    truth: Truth, row: int, t: int, lanes: Lanes, drawn: PatientDraws
) -> None:
    """Do `treat`, `enroll` and `observe` in one loop, for two arms whose responses come at once."""
    a, b, binary = law_of(truth, row, 0, t), law_of(truth, row, 1, t), truth.binary
    cells = known_shape(lanes.seen.cells, (FIELDS, 2, ROW))
    seen, chances = batch_of(cells, lanes.seen.width), lanes.chances[0]
    for lane in range(seen.width):
        chance = chances[lane]
        on_a = _response(a, binary, 0.0, chance, drawn, lane)
        on_b = _response(b, binary, chance, 1 - chance, drawn, lane)
        to_a = drawn.uniform[lane] < chance
        response = on_a if to_a else on_b
        if not binary:
            n_a, n_b = seen.observed[0, lane], seen.observed[1, lane]
            s_a, s_b = seen.total[0, lane], seen.total[1, lane]
            spread = _added_squares(n_a if to_a else n_b, s_a if to_a else s_b, response)
            _add_spread(seen, 0, lane, to_a, response, spread)
            _add_spread(seen, 1, lane, not to_a, response, spread)
        _add_response(seen, 0, lane, to_a, response)
        _add_response(seen, 1, lane, not to_a, response)
        seen.allocated[0, lane] = seen.observed[0, lane]
        seen.allocated[1, lane] = seen.observed[1, lane]


@inlined
def _add_response(record: Batch, arm: int, lane: int, here: bool, response: float) -> None:
    record.total[arm, lane] += response if here else 0.0
    record.observed[arm, lane] += 1.0 if here else 0.0


@inlined
def _add_spread(
    record: Batch, arm: int, lane: int, here: bool, response: float, squares: float
) -> None:
    record.squares[arm, lane] += squares if here else 0.0
    record.latest[arm, lane] = response if here else np.nan


@inlined
def _added_squares(observed: float, total: float, response: float) -> float:
    """Give Welford's update, which stays accurate when the mean is far above the spread."""
    gap = observed * response - total
    return gap * gap / max(observed * (observed + 1), 1.0)
