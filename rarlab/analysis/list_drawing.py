"""Drawing allocation lists with the simulator's stages. Each list is a lane of one batch.

A seed must give the same list in every later release. So the streams, the order in which their
numbers are used, and the rule from a number to an arm must never change.
"""

from collections.abc import Sequence

import numpy as np

from rarlab.analysis.live.possibilities import Possibilities, offered_in
from rarlab.engine.job import Job
from rarlab.engine.simulation.strata import HELD
from rarlab.engine.timing import ASK
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.kernels.batch import Batch, batch_of
from rarlab.model.designs.procedure import FixedBlocks
from rarlab.support.progress import reporting


def uniforms(seed: int, key: tuple[int, ...], rows: int) -> Floats:
    """Return two numbers for the opening, and two for each row: the design's, and the arm's.

    NumPy promises to keep PCG64's raw stream for a seed, but not what a Generator makes of it.
    """
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)).random_raw((rows + 1, 2))
    return (bits >> np.uint64(11)) * 2.0**-53


def drawn(
    job: Job, openings: Sequence[Possibilities], numbers: Floats, logged: int
) -> tuple[Int64s, Int64s]:
    """Return the arms and the permuted blocks at [row, list], from `uniforms` for each list."""
    states = [each.one(uniform) for each, uniform in zip(openings, numbers[0, 0], strict=True)]
    slots, lanes = np.ascontiguousarray(np.stack(states, axis=-1)), np.arange(len(openings))
    seen, holds = batch_of(slots[0, :HELD], len(lanes)), adapts_in_groups(job)
    allocator = job.allocator._replace(holds=holds)
    arms, marks = np.zeros((2, len(numbers) - 1, len(lanes)), np.int64)
    with reporting(True) as report:
        for row, (noise, uniform) in enumerate(numbers[1:]):
            flags = job.groups.flags[logged + row] if holds else ASK
            if holds and logged and row == 0:
                flags = 0  # the log's update stands, whatever outcomes have come since
            seen.noise[0] = noise
            arms[row] = _arms_for(uniform, offered_in(slots, allocator, flags), seen)
            marks[row] = _block_mark(job, seen)
            seen.allocated[arms[row], lanes] += 1
            report(row / len(arms))
    return arms, np.cumsum(np.diff(marks, axis=0, prepend=-1) != 0, axis=0)


def adapts_in_groups(job: Job) -> bool:
    return job.groups.hold_probabilities and not job.procedure.ignores_responses


def _arms_for(uniform: Floats, chances: Floats, seen: Batch) -> Int64s:
    """Take the first arm whose cumulative probability is above the number, as `treating` does."""
    arms = (uniform >= chances[:-1].cumsum(axis=0)).sum(axis=0)
    last_active = seen.arms - 1 - (seen.decided_at[::-1] == 0).argmax(axis=0)
    return np.minimum(arms, last_active)  # in case the sum is rounded to below 1


def _block_mark(job: Job, seen: Batch) -> Floats:
    """Return for each list a number that changes when a block begins."""
    blocks, shares, active = job.procedure.blocks, job.procedure.shares, seen.decided_at == 0
    if not isinstance(blocks, FixedBlocks) or len(blocks.sizes) > 1:
        return seen.memory.sum(axis=0)
    if not (blocks.sizes and shares):
        return np.searchsorted(blocks.ends(job.trial.n), seen.allocated.sum(axis=0), side="right")
    places = (blocks.sizes[0] * np.array(shares)).round()
    return (seen.allocated * active).sum(axis=0) // (places @ active)
