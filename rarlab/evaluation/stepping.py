"""The compiled heart of simulation: a batch of trials advances one patient at a time.

Every loop over lanes is free of branches, so it runs on the processor's vector units.
"""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from rarlab._compile import compiled, inlined
from rarlab._kernels import (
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
)
from rarlab.designs.contract import next_probabilities
from rarlab.inference.estimate import estimated_mean

LANES = 256
RESPONSES = ("binary", "exponential", "normal")
_BINARY, _EXPONENTIAL, _NORMAL = range(3)

# Sums over trials. GAIN is the total response less the control's mean for every patient, whose
# variance can be found without cancellation. The errors are those of the estimated effect.
REJECTED, GAIN, GAIN_2, ESTIMATED, ERROR, ERROR_2, ERROR_4 = range(7)
SUMS = 7


@inlined
def _treat(
    trials: Floats,
    chances: Floats,
    uniform: Floats,
    noise: Floats,
    response: int,
    means: Floats,
    sds: Floats,
    edges: Floats,
) -> None:
    """Allocate one patient in each lane, and record the response.

    The arms divide [0, 1) by their chances, and a uniform number picks one. Its position within
    that arm's part is again uniform, and decides a binary response.
    """
    arms = trials.shape[1]
    for lane in range(LANES):
        edges[0, lane], edges[arms, lane] = 0.0, 1.0
    for arm in range(arms - 1):
        for lane in range(LANES):
            edges[arm + 1, lane] = edges[arm, lane] + chances[arm, lane]
    for arm in range(arms):
        mean, sd, low, high = means[arm], sds[arm], edges[arm], edges[arm + 1]
        latest = trials[LATEST, arm]
        for lane in range(LANES):
            if response == _BINARY:
                value = 1.0 if uniform[lane] < low[lane] + (high[lane] - low[lane]) * mean else 0.0
            else:
                value = mean * noise[lane] if response == _EXPONENTIAL else mean + sd * noise[lane]
            chosen = (low[lane] <= uniform[lane]) & (uniform[lane] < high[lane])
            latest[lane] = value if chosen else np.nan
        _record(trials, arm, response != _BINARY)


@inlined
def _record(trials: Floats, arm: int, continuous: bool) -> None:
    allocated, observed, latest = trials[ALLOCATED, arm], trials[OBSERVED, arm], trials[LATEST, arm]
    total, squares = trials[TOTAL, arm], trials[SQUARES, arm]
    if continuous:
        for lane in range(LANES):
            # Welford's update, which stays accurate when the mean is far above the sd.
            seen = observed[lane]
            added = (seen * latest[lane] - total[lane]) ** 2 / max(seen * (seen + 1), 1.0)
            squares[lane] += 0.0 if np.isnan(added) else added
    for lane in range(LANES):
        other_arm = np.isnan(latest[lane])
        total[lane] += 0.0 if other_arm else latest[lane]
        observed[lane] = allocated[lane] = allocated[lane] + (0.0 if other_arm else 1.0)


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
        *(types.int64[::1], types.uint16[:, :, ::1], BATCH, BATCH),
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
    `sums[scenario, slot]`, and N_A of the first few goes to `paths[scenario, slot]`.
    """
    arms = batches.shape[3]
    out, edges = np.empty((arms, LANES)), np.empty((arms + 1, LANES))
    for batch in range(len(batches)):
        start = batch * LANES
        width = min(LANES, count - start)
        for row in range(len(means)):
            trials = batches[batch, row]
            for step in range(len(slots)):
                if len(design_noise):
                    _copy(design_noise[step, start:], trials[NOISE, 0])
                next_probabilities(allocate, settings, burn_in, trials, LANES, out)
                draws = uniform[step, start:], noise[step, start:]
                _treat(trials, out, draws[0], draws[1], response, means[row], sds[row], edges)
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
                    _copy(trials[ALLOCATED, 0], paths[row, slot, start:])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for index in range(min(len(source), len(target))):
        target[index] = source[index]


@compiled(SIGNATURE)
def learn_nothing(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
    """The update of a design that has none."""
