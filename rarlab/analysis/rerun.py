"""Allocating a log's patients again, between one arm and the control, with their outcomes fixed.

Patients on any other arm stay there. Each run then has a weight: its probability under the design,
over the probability with which it was drawn.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from rarlab.designs.contract import next_probabilities
from rarlab.job import Job
from rarlab.kernels.batch import (
    ALLOCATED,
    BATCH,
    FIELDS,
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
from rarlab.parallel.threads import stop_if_abandoned
from rarlab.simulation.chunks import CHUNK, STEPS
from rarlab.simulation.draws import Draws
from rarlab.simulation.general import step_flags
from rarlab.simulation.general_steps import ASK
from rarlab.simulation.plain_steps import learn_nothing


class Runs(NamedTuple):
    """Ways in which the patients might have been allocated, along the last axis."""

    seen: Floats  # the outcomes on the arm, and on the control
    totals: Floats  # the sums of their scores
    weights: Floats


def rerun_chunk(
    job: Job, arm: int, places: np.ndarray, outcomes: Floats, scores: Floats, seed: int, chunk: int
) -> Runs:
    """Return a chunk of runs, with the logarithms of their weights. A pending outcome is NaN."""
    program, arms = job.program, job.scenario.means.shape[1]
    draws = Draws(seed, chunk, "binary", program.draws, (STEPS, CHUNK))
    trials, chances = np.zeros((FIELDS, arms, CHUNK)), np.zeros((arms, CHUNK))
    trials[MEMORY], sums = draws.choose(program.starts).T, np.zeros((arms + 1, CHUNK))
    patients = np.c_[step_flags(job)[: len(places)] & ASK, places, outcomes, scores]
    for part in np.split(patients, range(STEPS, len(places), STEPS)):
        stop_if_abandoned()
        uniform, _, noise = draws.next(len(part))
        learn = (program.learn or learn_nothing).pointer
        design = program.allocate.pointer, program.settings, program.burn_in, learn
        _allocate_again(*design, trials, chances, sums[:-1], sums[-1], arm, part, uniform, noise)
    return Runs(trials[OBSERVED, [arm, -1]], sums[[arm, -2]], sums[-1])


@inlined
def record(trials: Floats, arm: int, lane: int, outcome: float) -> None:
    """Add one patient. Outcomes that are all alike keep a spread of exactly 0."""
    trials[ALLOCATED, arm, lane] += 1
    trials[LATEST, arm, lane] = outcome
    if not math.isnan(outcome):
        seen, total = trials[OBSERVED, arm, lane], trials[TOTAL, arm, lane]
        if abs(seen * outcome - total) > 2e-16 * seen * abs(total) or trials[SQUARES, arm, lane]:
            trials[SQUARES, arm, lane] += added_squares(seen, total, outcome)
        trials[OBSERVED, arm, lane], trials[TOTAL, arm, lane] = seen + 1, total + outcome


@compiled(
    types.void(
        *(KERNEL, SETTINGS, types.int64, KERNEL),
        *(BATCH, MATRIX, MATRIX, VECTOR, types.int64, MATRIX, MATRIX, MATRIX),
    ),
    allocates=True,
)
def _allocate_again(
    allocate: Any,
    settings: Settings,
    burn_in: int,
    learn: Any,
    trials: Floats,
    chances: Floats,
    totals: Floats,
    log_weights: Floats,
    arm: int,
    patients: Floats,
    uniform: Floats,
    noise: Floats,
) -> None:
    control, lanes, scratch = len(chances) - 1, len(log_weights), np.empty_like(chances)
    for step in range(len(patients)):
        ask, place, outcome, score = patients[step]
        for lane in range(lanes if len(noise) else 0):
            trials[NOISE, 0, lane] = noise[step, lane]
        if ask:
            next_probabilities(allocate, settings, burn_in, trials, lanes, chances)
        trials[LATEST] = np.nan
        for lane in range(lanes):
            either = 1.0
            for other in range(control):
                either -= 0.0 if other == arm else chances[other, lane]
            chosen, weight = (
                (arm if uniform[step, lane] * either < chances[arm, lane] else control),
                either,
            )
            if place not in (arm, control):
                chosen, weight = int(place), chances[int(place), lane]
            if control > 1:
                log_weights[lane] += math.log(weight) if weight > 1e-14 else -math.inf
            record(trials, chosen, lane, outcome)
            totals[chosen, lane] += score
        learn(trials, lanes, settings, scratch)
