"""Simulation in chunks of a fixed size, each with random streams of its own.

A chunk's streams depend on the seed and its number alone, and chunks are added up in order. So a
result depends neither on the workers nor on the other designs, scenarios and sizes in the call.
"""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rarlab._kernels import FIELDS, MEMORY, Floats
from rarlab.evaluation import stepping
from rarlab.evaluation.draws import Draws
from rarlab.evaluation.job import Estimate, Findings, Job
from rarlab.evaluation.runner import Report, run_in_order, stop_if_abandoned, thread_count
from rarlab.evaluation.stepping import LANES

_CHUNK = 8 * LANES  # trials; changing it changes what every seed gives
_STEPS = 100  # patients whose random numbers are drawn at once
_ROWS = 16  # scenarios that share one drawing


def simulate_trials(
    job: Job, reps: int, seed: int, executor: Executor | None, report: Report
) -> Findings:
    rows = len(job.scenario)
    chunks = -(-reps // _CHUNK)
    together = min(_ROWS, -(-rows * chunks // thread_count()))  # fewer, if a core would be idle
    groups = [slice(first, first + together) for first in range(0, rows, together)]
    tasks = (
        partial(_simulate_chunk, job, group, seed, chunk, min(_CHUNK, reps - chunk * _CHUNK))
        for chunk in range(chunks)
        for group in groups
    )
    on_a = np.zeros((rows, len(job.sizes), job.sizes[-1] + 1))
    sums = np.zeros((rows, len(job.sizes), stepping.SUMS))
    paths = np.zeros((rows, len(job.sizes), job.paths))
    done = 0

    def show() -> None:
        report(done / (chunks * len(groups)))

    show()
    for chunk_on_a, chunk_sums, chunk_paths in run_in_order(tasks, show, executor):
        chunk, group = done // len(groups), groups[done % len(groups)]
        on_a[group] += chunk_on_a
        sums[group] += chunk_sums
        paths[group, :, chunk * _CHUNK : (chunk + 1) * _CHUNK] = chunk_paths
        done += 1
        show()

    rejected, gain, gain_2, estimated, error, error_2, error_4 = np.moveaxis(sums, -1, 0)
    gained = _mean(gain, gain_2, reps)
    baseline = job.scenario.means[:, -1:] * np.array(job.sizes)
    metrics = {
        "reject": _mean(rejected, rejected, reps),
        "total_response": Estimate(gained.value + baseline, gained.error),
        "bias": _mean(error, error_2, estimated),
        "mse": _mean(error_2, error_4, estimated),
    }
    return Findings(on_a / reps, metrics, reps, paths)


def _mean(total: Floats, squares: Floats, count: Floats | int) -> Estimate:
    """NaN where there are too few trials to tell."""
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        return Estimate(mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1)))


def _simulate_chunk(
    job: Job, group: slice, seed: int, chunk: int, count: int
) -> tuple[NDArray[np.uint16], Floats, Floats]:
    program, judge, response, n = job.program, job.judge, job.scenario._response, job.sizes[-1]
    means, sds = job.scenario.means[group].copy(), job.scenario._sds()[group].copy()
    batches = np.zeros((-(-count // LANES), len(means), FIELDS, means.shape[1], LANES))
    slots = np.full(n, -1, np.int64)
    slots[np.array(job.sizes) - 1] = np.arange(len(job.sizes))
    on_a = np.zeros((len(means), len(job.sizes), n + 1), np.uint16)
    sums = np.zeros((len(means), len(job.sizes), stepping.SUMS))
    paths = np.zeros((len(means), len(job.sizes), min(max(job.paths - chunk * _CHUNK, 0), count)))

    draws = Draws(seed, chunk, response, program.draws, (min(_STEPS, n), len(batches) * LANES))
    starts = draws.choose(program.starts).reshape(len(batches), 1, LANES, -1)
    batches[:, :, MEMORY] = starts.swapaxes(2, 3)
    learn, thresholds = program.learn or stepping.learn_nothing, job.thresholds
    for first in range(0, n, _STEPS):
        stop_if_abandoned()
        stepping.advance(
            *(program.allocate.pointer, program.settings, program.burn_in, learn.pointer),
            *(judge.evidence.pointer, judge.settings, thresholds),
            *(stepping.RESPONSES.index(response), means, sds),
            *(batches, count, *draws.next(min(_STEPS, n - first))),
            *(slots[first : first + _STEPS], on_a, sums, paths),
        )
    return on_a, sums, paths
