"""A chunk of the trials that simulate fastest: two arms, with each response seen at once."""

import numpy as np

from rarlab.job import Job
from rarlab.kernels.batch import FIELDS, MEMORY, aligned
from rarlab.parallel.threads import stop_if_abandoned
from rarlab.simulation import plain_steps
from rarlab.simulation.chunks import STEPS, Chunk, kept_in
from rarlab.simulation.draws import Draws
from rarlab.simulation.plain_steps import LANES, ROW


def suits(job: Job) -> bool:
    in_blocks = job.judge.stratified or job.program.holds or job.program.quotas
    stressed = job.scenario._stresses or job.update_every > 1
    return job.scenario.means.shape[1] == 2 and not (in_blocks or stressed or job.histories)


def simulate_chunk(job: Job, group: slice, seed: int, chunk: int, count: int) -> Chunk:
    program, judge, response, n = job.program, job.judge, job.scenario._response, job.sizes[-1]
    means, sds = job.scenario.means[group].copy(), job.scenario._sds()[group].copy()
    batches = aligned((-(-count // LANES), len(means), FIELDS, 2, ROW))
    batches[:] = 0.0
    slots = np.full(n, -1, np.int64)
    slots[np.array(job.sizes) - 1] = np.arange(len(job.sizes))
    on_a = np.zeros((len(means), len(job.sizes), n + 1), np.uint16)
    sums = np.zeros((len(means), len(job.sizes), plain_steps.SUMS))
    kept = np.zeros((2, len(means), len(job.sizes), kept_in(job.paths, chunk, count)))

    draws = Draws(seed, chunk, response, program.draws, (min(STEPS, n), len(batches) * LANES))
    starts = draws.choose(program.starts).reshape(len(batches), 1, LANES, -1)
    batches[:, :, MEMORY, :, :LANES] = starts.swapaxes(2, 3)
    learn = program.learn or plain_steps.learn_nothing
    thresholds = np.array(list(map(judge.threshold_at, job.sizes)))
    for first in range(0, n, STEPS):
        stop_if_abandoned()
        plain_steps.advance(
            *(program.allocate.pointer, program.settings, program.burn_in, learn.pointer),
            *(judge.evidence.pointer, judge.settings, thresholds),
            *(plain_steps.RESPONSES.index(response), means, sds),
            *(batches, count, *draws.next(min(STEPS, n - first))),
            *(slots[first : first + STEPS], on_a, sums, kept),
        )
    rejected, gain, gain_2, estimated, error, error_2, error_4 = np.moveaxis(sums, -1, 0)
    trials = np.full_like(rejected, count)
    metrics = {
        "reject": (trials, rejected, rejected),
        "total_response": (trials, gain, gain_2),
        "bias": (estimated, error, error_2),
        "mse": (estimated, error_2, error_4),
    }
    stacked = {name: np.stack(parts, axis=-1) for name, parts in metrics.items()}
    return Chunk({"on_a": on_a} | stacked, {"paths": kept[0], "evidence": kept[1]})
