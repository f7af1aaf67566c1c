"""The stratum as an axis of a trial's state. Each stratum has a batch like that of all patients.

`strata` is at [slot, field, arm, lane]. The slots are each stratum's record as it is seen, then
under a delay each one's final record, and last one to work in. A slot has a batch's fields, and
then one for the probabilities that are held.

The next patients of the lanes are in different strata. Their strata's records are gathered into one
batch, on which a design's own kernels run.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rarlab.engine.simulation.stages import observe_one
from rarlab.engine.timing import ASK
from rarlab.kernels.arrays import Array4, Matrix, Vector
from rarlab.kernels.batch import FIELDS, Arm, Batch, arm_at, batch_of, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import apply, name_of
from rarlab.kernels.statistics import Statistics, summarize
from rarlab.model.designs.procedure import Allocator, exclude_dropped
from rarlab.model.responses.contract import Keeping, Response

_MEMORY, _LATEST, _DECIDED_AT, _REPLACED = (
    Batch._fields.index(name) for name in ("memory", "latest", "decided_at", "replaced")
)
_ALLOCATED, _OBSERVED, HELD = 0, 1, -1
Standardize = Callable[[Array4, Batch, bool, Statistics], None]


@inlined
def batch_in(strata: Array4, slot: int, width: int) -> Batch:
    return batch_of(strata[slot][:HELD], width)


@separate()
def allocate_within(
    allocator: Allocator,
    flags: int,
    seen: Batch,
    strata: Array4,
    stratum: Vector,
    noise: Vector,
    spare: Vector,
    chances: Matrix,
) -> None:
    """Set the probabilities of each lane's patient from their own `stratum`, with its own burn-in.

    `seen` is the record of all patients, which says what the looks have decided.
    """
    if not allocator.holds:
        _ask(allocator, seen, strata, (stratum, -1), noise, spare, chances)
    else:
        if flags & ASK:
            update_all(allocator, seen, strata, noise, spare)
        for arm in range(seen.arms - 1):
            for lane in range(seen.width):
                chances[arm, lane] = strata[int(stratum[lane]), HELD, arm, lane]
    for lane in range(seen.width if allocator.burn_in else 0):
        allocated = strata[int(stratum[lane]), _ALLOCATED]
        places = _places_left(allocator.burn_in, seen, allocated, lane)
        if places > 0:
            for arm in range(seen.arms - 1):
                own = max(allocator.burn_in - allocated[arm, lane], 0.0)
                chances[arm, lane] = own * is_active(seen, arm, lane) / places
    exclude_dropped(seen, chances)


@separate()
def update_all(
    allocator: Allocator, seen: Batch, strata: Array4, noise: Vector, spare: Vector
) -> None:
    """Renew the probabilities that each stratum holds."""
    for slot in range(allocator.within):
        _ask(allocator, seen, strata, (spare, slot), noise, spare, strata[slot, HELD])


@separate()
def _ask(
    allocator: Allocator,
    seen: Batch,
    strata: Array4,
    which: tuple[Vector, int],
    noise: Vector,
    lanes: Vector,
    out: Matrix,
) -> None:
    """Ask the design where the burn-in is over. `which` has each lane's stratum, or one for all."""
    count = 0 if allocator.burn_in else seen.width
    for lane in range(count):
        lanes[lane] = lane
    for lane in range(count, seen.width):
        allocated, lanes[count] = strata[_slot(which, lane), _ALLOCATED], lane
        if _places_left(allocator.burn_in, seen, allocated, lane):
            for arm in range(seen.arms):
                out[arm, lane] = 1 / seen.arms
        else:
            count += 1
    if count == 0:
        return
    own, found = batch_in(strata, -1, count), strata[-1, HELD]
    _gather(seen, strata, which, lanes, count)
    for at in range(count * allocator.draws):
        own.noise[0, at] = noise[_index(lanes[at])]
    apply(allocator.allocate, own.cells, count, found)
    _put_back(strata, which, lanes, count, allocator.draws)
    for arm in range(seen.arms - 1):
        for at in range(count):
            out[arm, _index(lanes[at])] = found[arm, at]


@separate()
def learn_within(
    allocator: Allocator, seen: Batch, strata: Array4, stratum: Vector, lanes: Vector
) -> None:
    """Let the design of each lane's `stratum` take in the response that has just arrived."""
    for lane in range(seen.width):
        lanes[lane] = lane
    _gather(seen, strata, (stratum, -1), lanes, seen.width)
    apply(allocator.learn, batch_in(strata, -1, seen.width).cells, seen.width, strata[-1, HELD])
    _put_back(strata, (stratum, -1), lanes, seen.width, True)


@inlined
def _slot(which: tuple[Vector, int], lane: Any) -> Any:
    return np.uint64(which[1] if which[1] >= 0 else max(int(which[0][lane]), 0))


@inlined
def _index(number: float) -> Any:
    """An index without a sign needs no check for whether it counts from the end."""
    return np.uint64(np.int64(number))


@inlined
def _places_left(burn_in: int, seen: Batch, allocated: Matrix, lane: int) -> float:
    places = 0.0
    for arm in range(seen.arms):
        places += max(burn_in - allocated[arm, lane], 0.0) * is_active(seen, arm, lane)
    return places


@separate()
def _gather(
    seen: Batch, strata: Array4, which: tuple[Vector, int], lanes: Vector, count: int
) -> None:
    own, cells = strata[-1], seen.cells
    for arm in range(seen.arms):
        for at in range(count):
            lane = _index(lanes[at])
            slot = _slot(which, lane)
            for field in range(_MEMORY + 1):
                own[field, arm, at] = strata[slot, field, arm, lane]
        for field in (_LATEST, _DECIDED_AT, _DECIDED_AT + 1, _REPLACED):
            source, target = cells[field, arm], own[field, arm]
            if count == seen.width:  # the same, but on the vector units
                for at in range(count):
                    target[at] = source[at]
            else:
                for at in range(count):
                    target[at] = source[_index(lanes[at])]
        for field in range(FIELDS, len(own) - 1):
            for at in range(count):
                lane = _index(lanes[at])
                own[field, arm, at] = strata[_slot(which, lane), field, arm, lane]


@separate()
def _put_back(
    strata: Array4, which: tuple[Vector, int], lanes: Vector, count: int, remembers: bool
) -> None:
    """Keep what a kernel may have changed, which is its workspace and any memory."""
    own = strata[-1]
    for field in range(len(own) - 1):
        if field >= FIELDS or (field == _MEMORY and remembers):
            for arm in range(own.shape[1]):
                for at in range(count):
                    lane = _index(lanes[at])
                    strata[_slot(which, lane), field, arm, lane] = own[field, arm, at]


@inlined
def enroll(strata: Array4, patient: Matrix, width: int) -> None:
    """Count a patient, who is at [(arm, response, stratum), lane]."""
    for lane in range(width):
        strata[_index(patient[2, lane]), _ALLOCATED, _index(patient[0, lane]), lane] += 1


@separate()
def observe(records: Array4, patient: Matrix, keeping: Keeping, width: int) -> None:
    """Add the patient's response to the record of their stratum."""
    for lane in range(width):
        if patient[0, lane] >= 0:
            record = batch_of(records[_index(patient[2, lane])][:HELD], width)
            observe_one(record, _index(patient[0, lane]), lane, patient[1, lane], keeping)


@inlined
def first_final(strata: Array4, delayed: bool) -> int:
    """Return the slot at which the final records begin."""
    return len(strata) // 2 * delayed


def standardizer(response: Response) -> Standardize:
    return _standardizer(
        response.moments, response.as_arm, response.is_measured or response.is_ratio
    )


@functools.cache
def _standardizer(
    moments: Callable[[Arm, float], tuple[float, float]],
    as_arm: Callable[[float, float, float], tuple[float, float, float]],
    is_unbiased: bool,
) -> Standardize:
    def standardize(records: Array4, pooled: Batch, dropped_too: bool, kept: Statistics) -> None:
        """Replace the `pooled` responses by as many as would tell what the strata's `records` do.

        Every arm's mean is taken over the same mix of strata, and its variance within them. A
        stratum weighs 1 / Σ 1/n over the arms, which for two is Mantel and Haenszel's weight.
        """
        if len(records) == 0:
            return
        summarize(kept, pooled.cells, pooled.width, False)
        for slot in range(len(records)):
            summarize(kept, records[slot][:HELD], pooled.width, False)
        for lane in range(pooled.width):
            for arm in range(pooled.arms):
                if not (dropped_too or is_active(pooled, arm, lane)):
                    continue
                weights = total = spread = squares = known = 0.0
                for slot in range(len(records)):
                    weight = _weight_of(records[slot, _OBSERVED], pooled, lane, dropped_too)
                    if weight > 0:
                        own = arm_at(batch_in(records, slot, pooled.width), arm, lane)
                        (mean, variance), part = moments(own, 0.0), weight * weight / own.observed
                        weights, total = weights + weight, total + weight * mean
                        spread += part
                        if own.observed > 1:  # a lone response is taken to vary as the others do
                            unbiased = 1.0 if is_unbiased else own.observed / (own.observed - 1)
                            squares, known = squares + part * variance * unbiased, known + part
                within = squares / known if known else moments(arm_at(pooled, arm, lane), 0.0)[1]
                found = as_arm(weights * weights / spread, total / weights, within)
                pooled.observed[arm, lane] = found[0] if weights else 0.0
                pooled.total[arm, lane] = found[1] if weights else 0.0
                pooled.squares[arm, lane] = found[2] if weights else 0.0
        for slot in range(len(records)):
            summarize(kept, records[slot][:HELD], pooled.width, True)

    standardize.__name__ += f"_{name_of(moments, as_arm)}"  # machine code is linked by name
    return separate()(standardize)


@inlined
def _weight_of(observed: Matrix, pooled: Batch, lane: int, dropped_too: bool) -> float:
    inverse = 0.0
    for arm in range(pooled.arms):
        if dropped_too or is_active(pooled, arm, lane):
            inverse += 1 / observed[arm, lane]
    return 1 / inverse


@separate()
def copy_responses(source: Batch, target: Batch, own_fields: int) -> None:
    for arm in range(source.arms):
        for field in range(-own_fields, 0):
            for lane in range(source.width):
                target.cells[field, arm, lane] = source.cells[field, arm, lane]
        for lane in range(source.width):
            target.observed[arm, lane] = source.observed[arm, lane]
            target.total[arm, lane] = source.total[arm, lane]
            target.squares[arm, lane] = source.squares[arm, lane]
