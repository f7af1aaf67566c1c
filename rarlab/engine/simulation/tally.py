"""Analyzing the trials at each size that is asked for, and adding up what every trial reports."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.job import Job
from rarlab.engine.simulation.state import CLOCK, Lanes, Protocol, counter
from rarlab.kernels.arrays import Array4, Cube, Floats, Int32s, Matrix, Vector
from rarlab.kernels.batch import Batch, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import Call, apply
from rarlab.model.responses.differences import estimated_mean

_LOST, _NUMBER, _SPARE = map(counter, ("lost", "number", "spare"))


class Tally(NamedTuple):
    """What a chunk has found so far. Its arrays start with [row, size]."""

    places: Int32s  # for each patient, the place among the sizes of a trial that ends there, or −1
    thresholds: Vector  # for each size
    on_a: Annotated[NDArray[np.uint16], "uint16", 3]  # the trials with each N_A
    sums: Cube  # in the order of `add_up`
    paths: Cube  # N_A in the trials that are kept
    evidence: Cube  # and their evidence
    histories: Array4  # at [row, patient, (blocks, then patients, totals and scores by arm), trial]
    # At [row, patient, (the responses so far, the patient's own, their probabilities and any
    # stratum), trial].
    steps: Array4
    at_looks: Cube  # at [row, look, (trials, patients, events, time)], where outcomes are times


def new_tally(job: Job, rows: int, paths: int, histories: int) -> Tally:
    n, sizes = job.n, len(job.sizes)
    places = np.full(n, -1, np.int32)
    places[np.array(job.sizes) - 1] = np.arange(sizes)
    return Tally(
        places=places,
        thresholds=job.thresholds,
        on_a=np.zeros((rows, sizes, n + 1), np.uint16),
        sums=np.zeros((rows, sizes, 8)),
        paths=np.zeros((rows, sizes, paths)),
        evidence=np.zeros((rows, sizes, paths)),
        histories=np.full(
            (rows, n, 1 + (2 + job.monitored) * job.scenario.arms, histories), np.nan
        ),
        steps=np.full((rows, n, 1 + job.scenario.arms + bool(job.strata), histories), np.nan),
        at_looks=np.zeros((rows, len(job.totals), 4)),
    )


@inlined
def score_final_test(protocol: Protocol, lanes: Lanes) -> None:
    _score(protocol.evidence, lanes.final, lanes.scores)
    if protocol.side == 0:
        _score(protocol.lead, lanes.final, lanes.scores[lanes.final.arms :])


@separate()
def _score(kernel: Call, final: Batch, out: Matrix) -> None:
    apply(kernel, final.cells, final.width, out)


@separate()
def estimate(added_if_empty: float, means: Vector, final: Batch, scores: Matrix) -> None:
    """Write the error of A's estimated effect to the control's row of the scores."""
    control = final.arms - 1
    errors, mean_a, mean_b = scores[control], means[0], means[control]
    for lane in range(final.width):
        n_a, n_b = final.observed[0, lane], final.observed[control, lane]
        on_a = estimated_mean(final.total[0, lane], n_a, min(n_a, n_b), added_if_empty)
        on_b = estimated_mean(final.total[control, lane], n_b, min(n_a, n_b), added_if_empty)
        errors[lane] = (on_a - mean_a) - (on_b - mean_b)


@separate()
def add_up(
    tally: Tally,
    row: int,
    t: int,
    start: int,
    control_mean: float,
    final: Batch,
    scores: Matrix,
    allocated: Vector,
    counters: Matrix,
) -> None:
    """Add the trials that end with patient t. `start` is the number of the first one.

    The gain is the total response less the control's mean for every patient, so that its variance
    keeps its digits. It takes the parts of `Lanes` that it needs, which compiles sooner.
    """
    place, lost, number = tally.places[t], counters[_LOST], counters[_NUMBER]
    on_a, evidence, errors = tally.on_a[row, place], scores[0], scores[final.arms - 1]
    threshold, gains = tally.thresholds[place], counters[_SPARE]
    for lane in range(final.width):
        gains[lane] = lost[lane] - (t + 1) * control_mean
    for arm in range(final.arms):
        for lane in range(final.width):
            gains[lane] += final.total[arm, lane]
    for lane in range(final.width):
        on_a[np.uint64(np.int64(allocated[lane]))] += 1
    rejected = ahead = estimated = 0
    leads = scores[len(scores) - final.arms]
    for lane in range(final.width):
        rejected += evidence[lane] > threshold
        ahead += (evidence[lane] > threshold) & (leads[lane] > 0)
        estimated += not np.isnan(errors[lane])
    gain_1 = gain_2 = error_1 = error_2 = error_4 = 0.0
    for lane in range(final.width):
        gain, error = gains[lane], 0.0 if np.isnan(errors[lane]) else errors[lane]
        gain_1, gain_2, square = gain_1 + gain, gain_2 + gain * gain, error * error
        error_1, error_2, error_4 = error_1 + error, error_2 + square, error_4 + square * square
    found = (
        float(rejected),
        float(ahead),
        gain_1,
        gain_2,
        float(estimated),
        error_1,
        error_2,
        error_4,
    )
    for index, value in enumerate(found):
        tally.sums[row, place, index] += value
    if start < tally.paths.shape[2]:
        for lane in range(final.width):
            trial = start + int(number[lane])
            if trial < tally.paths.shape[2]:
                tally.paths[row, place, trial] = allocated[lane]
                tally.evidence[row, place, trial] = evidence[lane]


@separate()
def write_history(tally: Tally, row: int, t: int, start: int, lanes: Lanes) -> None:
    arms, now, step = lanes.seen.arms, tally.histories[row, t], tally.steps[row, t]
    if start < now.shape[1]:
        for lane in range(lanes.seen.width):
            trial = start + int(lanes.number[lane])
            if trial < now.shape[1]:
                now[0, trial], step[0, trial] = lanes.blocks[lane], 0.0
                if len(lanes.strata):
                    step[-1, trial] = lanes.patients[t % len(lanes.patients), 2, lane]
                for arm in range(arms - 1):
                    step[2 + arm, trial] = lanes.chances[arm, lane]
                for arm in range(arms):
                    step[0, trial] += lanes.final.observed[arm, lane]
                    if not np.isnan(lanes.final.latest[arm, lane]):
                        step[1, trial] = lanes.final.latest[arm, lane]
                    now[1 + arm, trial] = lanes.seen.allocated[arm, lane]
                    now[1 + arms + arm, trial] = lanes.final.total[arm, lane]


@separate()
def write_scores(tally: Tally, row: int, t: int, start: int, lanes: Lanes) -> None:
    arms, now = lanes.seen.arms, tally.histories[row, t]
    if start < now.shape[1]:
        for lane in range(lanes.seen.width):
            trial = start + int(lanes.number[lane])
            if trial < now.shape[1]:
                for arm in range(arms):
                    active = is_active(lanes.seen, arm, lane)
                    now[1 + 2 * arms + arm, trial] = lanes.scores[arm, lane] if active else np.nan


@separate()
def note_look(tally: Tally, row: int, look: int, lanes: Lanes) -> None:
    sums = tally.at_looks[row, look]
    for lane in range(lanes.seen.width):
        sums[0], sums[3] = sums[0] + 1, sums[3] + lanes.counters[CLOCK, lane]
        for arm in range(lanes.seen.arms):
            sums[1] += lanes.seen.allocated[arm, lane]
            sums[2] += lanes.seen.observed[arm, lane]


def metric_sums(sums: Floats, count: int) -> dict[str, Floats]:
    """Return each metric's trials, their sum and their sum of squares, along a last axis."""
    rejected, ahead, gain, gain_2, estimated, error, error_2, error_4 = np.moveaxis(sums, -1, 0)
    trials = np.full_like(rejected, count)
    metrics = {
        "reject": (trials, rejected, rejected),
        "ahead": (trials, ahead, ahead),
        "total_response": (trials, gain, gain_2),
        "bias": (estimated, error, error_2),
        "mse": (estimated, error_2, error_4),
    }
    return {name: np.stack(parts, axis=-1) for name, parts in metrics.items()}


def sums_of(values: np.ndarray) -> Floats:
    """Return the same three numbers for one metric, from its value in each trial."""
    values = values.astype(float)
    return np.array([len(values), values.sum(), (values * values).sum()])
