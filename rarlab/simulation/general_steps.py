"""The compiled steps of any trial: many arms, blocks, drift, and late or missing responses.

There are two records of each trial. `seen` is what the design knows so far. `final` has every
response that will ever be seen, and is what the analysis uses.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from rarlab.designs.contract import next_probabilities
from rarlab.inference.cmh import stratum
from rarlab.kernels.batch import (
    ALLOCATED,
    BATCH,
    KERNEL,
    LATEST,
    MATRIX,
    MEMORY,
    NOISE,
    OBSERVED,
    SETTINGS,
    SQUARES,
    TOTAL,
    VECTOR,
    Floats,
    Settings,
    added_squares,
)
from rarlab.kernels.compiling import compiled, inlined
from rarlab.simulation.plain_steps import RESPONSES

Links = NDArray[np.int32]

_BINARY, _EXPONENTIAL, _NORMAL = map(RESPONSES.index, ("binary", "exponential", "normal"))
# The fields of `ledger[field, arm, lane]`. The first two are those of `final` when the block began.
# The next four add up over blocks, for an arm against the control. BLOCKS is at arm 0. RESPONSE is
# the total of an arm's responses, seen or not.
BEFORE, TOTAL_BEFORE, LEAD, VARIANCE, WEIGHT, POWER_PROXY, BLOCKS, RESPONSE = range(8)
LEDGER = 8
# The flags of a step: to ask the design again before it, or to make the arms equally likely, and
# to end a block after it.
ASK, END, EVEN = 1, 2, 4
_LINKS = types.int32[:, ::1]


@inlined
def _absorb(record: Floats, arrived: Floats, lanes: int, continuous: bool) -> None:
    """Add the responses `arrived[arm, lane]`, where NaN is none."""
    for arm in range(len(arrived)):
        seen, total, squares = record[OBSERVED, arm], record[TOTAL, arm], record[SQUARES, arm]
        value = arrived[arm]
        for lane in range(lanes if continuous else 0):
            added = added_squares(seen[lane], total[lane], value[lane])
            squares[lane] += 0.0 if math.isnan(added) else added
        for lane in range(lanes):
            none = math.isnan(value[lane])
            total[lane] += 0.0 if none else value[lane]
            seen[lane] += 0.0 if none else 1.0


@inlined
def _treat(
    chances: Floats,
    uniform: Floats,
    noise: Floats,
    response: int,
    means: Floats,
    sds: Floats,
    low: Floats,
    responses: Floats,
) -> None:
    """Write each lane's response at its arm, and NaN at the others.

    As in the plain steps, the number that picks the arm also decides a binary response.
    """
    low[:] = 0.0
    for arm in range(len(means)):
        mean, chance, value, last = means[arm], chances[arm], responses[arm], arm == len(means) - 1
        center, scale = (0.0, mean) if response == _EXPONENTIAL else (mean, sds[arm])
        for lane in range(len(uniform)):
            width = 1 - low[lane] if last else chance[lane]
            won = 1.0 if uniform[lane] < low[lane] + width * mean else 0.0
            drawn = won if response == _BINARY else center + scale * noise[lane]
            chosen = (low[lane] <= uniform[lane]) & (last | (uniform[lane] < low[lane] + width))
            value[lane] = drawn if chosen else np.nan
            low[lane] += width


@inlined
def _add_patients(
    responses: Floats, allocated: Floats, total: Floats, dropouts: Floats, missing: float
) -> None:
    """Count one arm's new patients, and then lose the responses that go missing."""
    for lane in range(len(dropouts)):
        elsewhere = math.isnan(responses[lane])
        allocated[lane] += 0.0 if elsewhere else 1.0
        total[lane] += 0.0 if elsewhere else responses[lane]
    for lane in range(len(dropouts) if missing else 0):
        responses[lane] = np.nan if dropouts[lane] < missing else responses[lane]


@inlined
def _end_block(final: Floats, ledger: Floats, lane: int) -> None:
    control = final.shape[1] - 1
    n_b = final[OBSERVED, control, lane] - ledger[BEFORE, control, lane]
    s_b = final[TOTAL, control, lane] - ledger[TOTAL_BEFORE, control, lane]
    rate_b = (final[TOTAL, control, lane] + 1) / (final[OBSERVED, control, lane] + 2)
    for arm in range(control):
        n_a = final[OBSERVED, arm, lane] - ledger[BEFORE, arm, lane]
        s_a = final[TOTAL, arm, lane] - ledger[TOTAL_BEFORE, arm, lane]
        lead, variance, weight = stratum(s_a, n_a, s_b, n_b)
        middle = ((final[TOTAL, arm, lane] + 1) / (final[OBSERVED, arm, lane] + 2) + rate_b) / 2
        ledger[LEAD, arm, lane] += lead
        ledger[VARIANCE, arm, lane] += variance
        ledger[WEIGHT, arm, lane] += weight
        ledger[POWER_PROXY, arm, lane] += weight / (middle * (1 - middle))
    for arm in range(control + 1):
        ledger[BEFORE, arm, lane] = final[OBSERVED, arm, lane]
        ledger[TOTAL_BEFORE, arm, lane] = final[TOTAL, arm, lane]


@compiled(types.void(BATCH, BATCH))
def end_all_blocks(final: Floats, ledger: Floats) -> None:
    for lane in range(final.shape[2]):
        _end_block(final, ledger, lane)


@compiled(types.void(MATRIX, MATRIX, _LINKS, _LINKS))
def link_responses(arrivals: Floats, due: Floats, first: Links, following: Links) -> None:
    """List, for each patient, the earlier ones whose responses arrive just before they do."""
    n = len(arrivals)
    for patient in range(n - 1, -1, -1):
        for lane in range(arrivals.shape[1]):
            low, high = patient + 1, n
            while low < high:
                middle = (low + high) // 2
                early = arrivals[middle, lane] < due[patient, lane]
                low, high = (middle + 1 if early else low), (high if early else middle)
            following[patient, lane], first[low, lane] = first[low, lane], patient


@compiled(
    types.void(
        *(KERNEL, SETTINGS, types.int64, KERNEL, types.boolean),
        *(types.int64, VECTOR, VECTOR, types.float64),
        *(BATCH, BATCH, BATCH, MATRIX),
        *(_LINKS, _LINKS, types.int8[:, ::1], MATRIX),
        *(types.int64, types.int64[::1], VECTOR),
        *(MATRIX, MATRIX, MATRIX, MATRIX, BATCH),
    ),
    allocates=True,
)
def advance(
    allocate: Any,
    settings: Settings,
    burn_in: int,
    learn: Any,
    quotas: bool,
    response: int,
    means: Floats,
    sds: Floats,
    missing: float,
    seen: Floats,
    final: Floats,
    ledger: Floats,
    chances: Floats,
    first: Links,
    following: Links,
    waiting_arm: NDArray[np.int8],
    waiting_value: Floats,
    start: int,
    flags: NDArray[np.int64],
    shifts: Floats,
    uniform: Floats,
    noise: Floats,
    design_noise: Floats,
    dropouts: Floats,
    history: Floats,
) -> None:
    """Treat `len(flags)` more patients, from the one numbered `start`, in every lane.

    `shifts` and the random numbers are indexed by the step. With no delay, `first` is empty.
    """
    arms, lanes = seen.shape[1], uniform.shape[1]
    continuous, delayed, arrived = response != _BINARY, len(first) > 0, seen[LATEST]
    scratch, pending = np.empty_like(chances), np.empty(lanes, np.int32)
    for step in range(len(flags)):
        t, more = start + step, delayed
        for lane in range(lanes if delayed else 0):
            pending[lane] = first[t, lane]
        while more:  # a response at a time in each lane, as `learn` expects
            more, arrived[:] = False, np.nan
            for lane in range(lanes):
                patient = pending[lane]
                if patient >= 0:
                    arrived[waiting_arm[patient, lane], lane] = waiting_value[patient, lane]
                    pending[lane] = following[patient, lane]
                    more |= pending[lane] >= 0
            _absorb(seen, arrived, lanes, continuous)
            learn(seen, lanes, settings, scratch)

        for lane in range(lanes if len(design_noise) else 0):
            seen[NOISE, 0, lane] = design_noise[step, lane]
        if flags[step] & ASK:
            next_probabilities(allocate, settings, burn_in, seen, lanes, chances)
        elif flags[step] & EVEN:
            chances[:] = 1 / arms
        now = means + shifts[step]
        _treat(chances, uniform[step], noise[step], response, now, sds, scratch[0], arrived)
        lost = dropouts[step] if missing else uniform[step]
        for arm in range(arms):
            _add_patients(arrived[arm], seen[ALLOCATED, arm], ledger[RESPONSE, arm], lost, missing)
        _absorb(final, arrived, lanes, continuous)
        if delayed:
            on_arm, value = waiting_arm[t], waiting_value[t]
            on_arm[:], value[:] = 0, np.nan
            for arm in range(arms):
                for lane in range(lanes):
                    none = math.isnan(arrived[arm, lane])
                    on_arm[lane] = on_arm[lane] if none else arm
                    value[lane] = value[lane] if none else arrived[arm, lane]
        else:
            _absorb(seen, arrived, lanes, continuous)
            learn(seen, lanes, settings, scratch)

        for lane in range(lanes if quotas or flags[step] & END else 0):
            if not quotas or seen[MEMORY, 0, lane] + seen[MEMORY, 1, lane] == t + 1:
                _end_block(final, ledger, lane)
                ledger[BLOCKS, 0, lane] += 1
        for lane in range(history.shape[2]):
            history[t, 0, lane] = ledger[BLOCKS, 0, lane]
            for arm in range(arms):
                history[t, 1 + arm, lane] = seen[ALLOCATED, arm, lane]
                history[t, 1 + arms + arm, lane] = final[TOTAL, arm, lane]
