"""Simulation in chunks of a fixed size, each with random streams of its own.

A chunk's streams depend on the seed and its number alone, and chunks are added up in order. So a
result depends neither on the workers nor on the other designs, scenarios and sizes in the call.
"""

from collections import Counter
from concurrent.futures import Executor
from functools import partial

import numpy as np

from rarlab.engine.findings import Estimate, Findings
from rarlab.engine.job import Job
from rarlab.engine.simulation.chunk import simulate_chunk
from rarlab.engine.simulation.state import CHUNK, slots_for, strata_slots
from rarlab.engine.simulation.tally import metric_sums
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import Accrual
from rarlab.support.executors import map_in_order
from rarlab.support.memory import require_memory
from rarlab.support.progress import Report
from rarlab.support.threads import thread_count

_ROWS = 12  # scenarios that share one drawing
_SLOTS = 400  # waiting responses in each trial, over all those scenarios
_BATCH = 16  # chunks in a task for another process, so that it is worth the trip


def check_simulable(job: Job) -> None:
    per_slot = (80 if isinstance(job.scenario.delay, Accrual) else 17) + 8 * bool(job.strata)
    needed = (per_slot * slots_for(job) + 24 * job.n * job.is_timed) * CHUNK * thread_count()
    require_memory(
        f"{'Following patients' if job.is_timed else 'A delay'} at n={job.n:,}",
        needed,
        "Use a smaller n.",
    )
    needed = 12 * CHUNK * _strata_size(job) * thread_count()
    require_memory(f"Simulating {len(job.strata)} strata", needed, "Use fewer strata or arms.")


def _strata_size(job: Job) -> int:
    return strata_slots(job) * (job.fields + 1) * job.scenario.arms


def simulate_trials(
    job: Job, report: Report, *, reps: int, seed: int, executor: Executor | None = None
) -> Findings:
    rows, chunks = len(job.scenario), -(-reps // CHUNK)
    busy = -(-rows * chunks // thread_count())  # with more rows together, a core would idle
    together = max(min(_ROWS, busy, _SLOTS // (slots_for(job) + _strata_size(job) // 4)), 1)
    together = 1 if job.is_timed else together
    groups = [slice(first, first + together) for first in range(0, rows, together)]
    tasks = (
        (group, seed, chunk, min(CHUNK, reps - chunk * CHUNK))
        for chunk in range(chunks)
        for group in groups
    )
    sums: dict[str, Floats] = {}
    kept: dict[str, Floats] = {}
    counts = dict.fromkeys(["histories", "steps", "followed"], job.keep.histories)
    counts["replicates"] = reps
    done, ways = 0, Counter[tuple[int, ...]]()

    def show() -> None:
        report(done / (chunks * len(groups)))

    show()
    for chunk_sums, chunk_kept, chunk_ways in map_in_order(
        partial(simulate_chunk, job), tasks, show, executor, _BATCH
    ):
        chunk, group = done // len(groups), groups[done % len(groups)]
        for name, part in chunk_sums.items():
            if name not in sums:
                sums[name] = np.zeros((rows, *part.shape[1:]))
            sums[name][group] += part
        for name, part in chunk_kept.items():
            if name not in kept:
                count = counts.get(name, job.keep.paths)
                kept[name] = np.zeros((rows, *part.shape[1:-1], count))
            kept[name][group, ..., chunk * CHUNK : (chunk + 1) * CHUNK] = part
        ways.update(chunk_ways)
        done += 1
        show()

    allocation = sums.pop("on_a") / reps
    averaged = "moments", "ends", "events", "drops"
    kept |= {name: sums.pop(name) / reps for name in averaged if name in sums}
    if "at_looks" in sums:
        kept["at_looks"] = sums.pop("at_looks")
    if "strata" in sums:
        kept["strata"] = np.stack(_mean(*np.moveaxis(sums.pop("strata"), -1, 0)), axis=2)
    if ways:
        kept["ends"] = np.array([(*way, count / reps) for way, count in sorted(ways.items())])
    usual = metric_sums(sums.pop("tally"), reps)
    sums = {"reject": usual.pop("reject")} | sums | usual
    metrics = {name: _mean(*np.moveaxis(each, -1, 0)) for name, each in sums.items()}
    metrics["total_response"].value[:] += job.scenario.means[:, -1:] * np.array(job.sizes)
    return Findings(allocation, metrics, reps, kept)


def _mean(count: Floats, total: Floats, squares: Floats) -> Estimate:
    """Estimate a mean, or give NaN where there are too few trials to tell."""
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        return Estimate(mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1)))
