"""A chunk of any kind of trial, under one scenario. It uses the same draws as a plain chunk."""

from itertools import pairwise
from typing import Any

import numpy as np

from rarlab.job import Job
from rarlab.kernels.batch import ALLOCATED, FIELDS, MEMORY, Floats
from rarlab.parallel.threads import stop_if_abandoned
from rarlab.scenarios import Accrual
from rarlab.simulation import general_steps
from rarlab.simulation.chunks import STEPS, Chunk, kept_in
from rarlab.simulation.draws import Draws
from rarlab.simulation.general_steps import ASK, END, EVEN, LEDGER
from rarlab.simulation.plain_steps import LANES, RESPONSES, learn_nothing
from rarlab.simulation.tally import tally


def simulate_chunk(job: Job, group: slice, seed: int, chunk: int, count: int) -> Chunk:
    program, scenario, n = job.program, job.scenario, job.sizes[-1]
    means, sds = scenario.means[group.start].copy(), scenario._sds()[group.start].copy()
    arms, lanes = len(means), -(-count // LANES) * LANES
    draws = Draws(seed, chunk, scenario._response, program.draws, (min(STEPS, n), lanes))
    seen, final, ledger, chances = _records(draws.choose(program.starts))
    history = np.zeros((n, 1 + 2 * arms, kept_in(job.histories, chunk, count)))
    queue, flags = _queue(scenario.delay, draws, n, lanes), step_flags(job)
    shifts, learn = np.linspace(0, scenario.drift, n), program.learn or learn_nothing

    looks = []
    for start, stop in pairwise(sorted({*range(0, n, STEPS), *job.sizes})):
        stop_if_abandoned()
        general_steps.advance(
            *(program.allocate.pointer, program.settings, program.burn_in),
            *(learn.pointer, program.quotas),
            *(RESPONSES.index(scenario._response), means, sds, scenario.missing),
            *(seen, final, ledger, chances, *queue, start, flags[start:stop], shifts[start:stop]),
            *draws.next(stop - start),
            *(draws.dropouts(stop - start if scenario.missing else 0), history),
        )
        if stop in job.sizes:
            final[ALLOCATED], closed = seen[ALLOCATED], ledger.copy()
            general_steps.end_all_blocks(final, closed)
            if program.quotas:  # one that is still open counts too
                closed[general_steps.BLOCKS, 0] += seen[MEMORY].sum(axis=0) > stop
            looks.append(tally(job, means, stop, final, closed, count))

    sums = {name: np.array([[look.sums[name] for look in looks]]) for name in looks[0].sums}
    paths = kept_in(job.paths, chunk, count)
    kept = {name: np.array([[x.kept[name][:paths] for x in looks]]) for name in looks[0].kept}
    if job.histories:
        history[:, 0] = np.diff(history[:, 0], axis=0, prepend=0) if job.has_blocks else 1
        history[-1, 0] = 1
        kept["histories"] = history[None, None]
    return Chunk(sums, kept)


def _records(starts: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """What the design has seen, the final record, the ledger and the chances, from [lane, arm]."""
    lanes, arms = starts.shape
    width = lanes + 8  # rows that are a power of two apart would evict each other from the cache
    seen, final = np.zeros((2, FIELDS, arms, width))
    seen[MEMORY, :, :lanes] = starts.T
    return seen, final, np.zeros((LEDGER, arms, width)), np.zeros((arms, width))


def step_flags(job: Job) -> Any:
    program, ends = job.program, np.array(job.block_ends, int)
    flags = np.full(job.sizes[-1], ASK, np.int64)
    if program.holds or job.update_every > 1:
        burn_in = program.burn_in * len(program.starts[0])
        flags[burn_in + 1 :] = 0
        flags[burn_in : burn_in + 1] = EVEN if burn_in else ASK
        flags[ends] = ASK
    flags[ends - 1] |= END
    return flags


def _queue(delay: int | Accrual, draws: Draws, n: int, lanes: int) -> tuple[Any, ...]:
    """When each response arrives, as linked lists, and room for the responses to wait in."""
    links = np.full((2, n + 1 if delay else 0, lanes), -1, np.int32)
    if isinstance(delay, Accrual):
        gaps, waits = draws.times(n)
        arrivals, mean = gaps.cumsum(axis=0), delay.rate * delay.response_time
        due = arrivals + mean * (waits if delay.distribution == "exponential" else 1)
        general_steps.link_responses(arrivals, due, *links)
    elif delay:
        links[0, delay + 1 :] = np.arange(max(n - delay, 0))[:, None]
    return *links, np.empty(links[0].shape, np.int8), np.empty(links[0].shape)
