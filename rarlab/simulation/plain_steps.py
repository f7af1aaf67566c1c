"""The compiled heart of plain simulation: a batch of two-arm trials advances in step.

Every loop over lanes is free of branches, so it runs on the processor's vector units.
"""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from rarlab.designs.contract import next_probabilities
from rarlab.inference.estimate import estimated_mean
from rarlab.kernels.batch import (
    ALLOCATED,
    BATCH,
    KERNEL,
    LATEST,
    MATRIX,
    NOISE,
    OBSERVED,
    SETTINGS,
    SIGNATURE,
    SQUARES,
    TOTAL,
    VECTOR,
    Floats,
    Settings,
    added_squares,
)
from rarlab.kernels.compiling import compiled, inlined

LANES = 256
ROW = LANES + 8  # rows that are a power of two apart would evict each other from the cache
RESPONSES = ("binary", "exponential", "normal")
_BINARY, _EXPONENTIAL, _NORMAL = range(3)

# Sums over trials. GAIN is the total response less the control's mean for every patient, whose
# variance can be found without cancellation. The errors are those of the estimated effect.
REJECTED, GAIN, GAIN_2, ESTIMATED, ERROR, ERROR_2, ERROR_4 = range(7)
SUMS = 7

Truth = tuple[float, float, float, float]  # the means of A and B, and their standard deviations


@inlined
def _treat(
    cells: Floats, chance_a: Floats, uniform: Floats, noise: Floats, response: int, truth: Truth
) -> None:
    """Allocate one patient in each lane, and record the response.

    `cells` is the batch, flat. Its fields then lie at constant distances, which lets the compiler
    see that they do not overlap. A uniform number picks the arm. Its position within that arm's
    part of [0, 1) is again uniform, and decides a binary response.
    """
    mean_a, mean_b, sd_a, sd_b = truth
    if response == _BINARY:
        for lane in range(LANES):
            chance, drawn = chance_a[lane], uniform[lane]
            to_a = drawn < chance
            edge = chance * mean_a if to_a else chance + (1 - chance) * mean_b
            _record(cells, lane, to_a, 1.0 if drawn < edge else 0.0)
        return
    if response == _EXPONENTIAL:
        mean_a, mean_b, sd_a, sd_b = 0.0, 0.0, mean_a, mean_b
    for lane in range(LANES):
        to_a = uniform[lane] < chance_a[lane]
        value = (mean_a if to_a else mean_b) + (sd_a if to_a else sd_b) * noise[lane]
        seen, total = _of_arm(cells, OBSERVED, lane, to_a), _of_arm(cells, TOTAL, lane, to_a)
        _add(cells, SQUARES, lane, to_a, added_squares(seen, total, value))
        _record(cells, lane, to_a, value)
        cells[_at(LATEST, 0, lane)] = value if to_a else np.nan
        cells[_at(LATEST, 1, lane)] = np.nan if to_a else value


@inlined
def _at(field: int, arm: int, lane: int) -> int:
    return (2 * field + arm) * ROW + lane


@inlined
def _of_arm(cells: Floats, field: int, lane: int, on_a: bool) -> float:
    of_a, of_b = cells[_at(field, 0, lane)], cells[_at(field, 1, lane)]
    return of_a if on_a else of_b


@inlined
def _add(cells: Floats, field: int, lane: int, to_a: bool, amount: float) -> None:
    cells[_at(field, 0, lane)] += amount if to_a else 0.0
    cells[_at(field, 1, lane)] += 0.0 if to_a else amount


@inlined
def _record(cells: Floats, lane: int, to_a: bool, value: float) -> None:
    _add(cells, TOTAL, lane, to_a, value)
    _add(cells, ALLOCATED, lane, to_a, 1.0)
    for arm in range(2):
        cells[_at(OBSERVED, arm, lane)] = cells[_at(ALLOCATED, arm, lane)]


@inlined
def _tally(
    trials: Floats,
    width: int,
    evidence: Floats,
    threshold: float,
    binary: bool,
    means: Floats,
    on_a: NDArray[np.uint16],
    sums: Floats,
    errors: Floats,
) -> None:
    for lane in range(width):
        seen_a, seen_b = trials[OBSERVED, 0, lane], trials[OBSERVED, 1, lane]
        mean_a = estimated_mean(trials[TOTAL, 0, lane], seen_a, min(seen_a, seen_b), binary)
        mean_b = estimated_mean(trials[TOTAL, 1, lane], seen_b, min(seen_a, seen_b), binary)
        errors[lane] = (mean_a - means[0]) - (mean_b - means[1])
    baseline = (trials[ALLOCATED, 0, 0] + trials[ALLOCATED, 1, 0]) * means[1]
    rejected = gain_1 = gain_2 = estimated = error_1 = error_2 = error_4 = 0.0
    for lane in range(width):
        on_a[int(trials[ALLOCATED, 0, lane])] += 1
        rejected += evidence[lane] > threshold
        gain = trials[TOTAL, 0, lane] + trials[TOTAL, 1, lane] - baseline
        gain_1, gain_2 = gain_1 + gain, gain_2 + gain * gain
        error = errors[lane]
        if not np.isnan(error):
            estimated, error_1 = estimated + 1, error_1 + error
            error_2, error_4 = error_2 + error**2, error_4 + error**4
    for index, value in enumerate((rejected, gain_1, gain_2, estimated, error_1, error_2, error_4)):
        sums[index] += value


@compiled(
    types.void(
        *(KERNEL, SETTINGS, types.int64, KERNEL),
        *(KERNEL, SETTINGS, VECTOR),
        *(types.int64, MATRIX, MATRIX),
        *(types.float64[:, :, :, :, ::1], types.int64, MATRIX, MATRIX, MATRIX),
        *(types.int64[::1], types.uint16[:, :, ::1], BATCH, types.float64[:, :, :, ::1]),
    ),
    allocates=True,
)
def advance(
    allocate: Any,
    settings: Settings,
    burn_in: int,
    learn: Any,
    evidence: Any,
    test_settings: Settings,
    thresholds: Floats,
    response: int,
    means: Floats,
    sds: Floats,
    batches: Floats,
    count: int,
    uniform: Floats,
    noise: Floats,
    design_noise: Floats,
    slots: NDArray[np.int64],
    on_a: NDArray[np.uint16],
    sums: Floats,
    paths: Floats,
) -> None:
    """Treat `len(slots)` more patients in each of `batches[batch, scenario]`.

    Every scenario uses the same draws, indexed by [step, trial]; `design_noise` may be empty. After
    a step whose slot is not −1, the first `count` trials are added to `on_a[scenario, slot]` and
    `sums[scenario, slot]`. N_A and the evidence of the first few go to `paths[:, scenario, slot]`.
    """
    out = np.empty((2, LANES))
    for batch in range(len(batches)):
        start = batch * LANES
        width = min(LANES, count - start)
        for row in range(len(means)):
            trials = batches[batch, row]
            cells, truth = trials.ravel(), (means[row, 0], means[row, 1], sds[row, 0], sds[row, 1])
            for step in range(len(slots)):
                if len(design_noise):
                    _copy(design_noise[step, start:], trials[NOISE, 0, :LANES])
                next_probabilities(allocate, settings, burn_in, trials, LANES, out)
                _treat(cells, out[0], uniform[step, start:], noise[step, start:], response, truth)
                learn(trials, LANES, settings, out)
                slot = slots[step]
                if slot >= 0:
                    evidence(trials, width, test_settings, out)
                    _tally(
                        trials,
                        width,
                        out[0],
                        thresholds[slot],
                        response == _BINARY,
                        means[row],
                        on_a[row, slot],
                        sums[row, slot],
                        out[1],
                    )
                    _copy(trials[ALLOCATED, 0, :LANES], paths[0, row, slot, start:])
                    _copy(out[0], paths[1, row, slot, start:])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for index in range(min(len(source), len(target))):
        target[index] = source[index]


@compiled(SIGNATURE)
def learn_nothing(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
    """The update of a design that has none."""
