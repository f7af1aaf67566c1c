"""Exact evaluation: one forward pass over the 2x2 tables serves every scenario and every size."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rarlab import _checks
from rarlab._kernels import Floats
from rarlab.designs.contract import Design, Program
from rarlab.evaluation.job import Estimate, Findings, Job
from rarlab.evaluation.runner import Report, part_of, run_together, thread_count
from rarlab.inference.contract import Test
from rarlab.lattice.expectations import ERROR, ONE, REJECT, SQUARED_ERROR, expect, keep_rejections
from rarlab.lattice.forward import step_forward
from rarlab.lattice.layers import layer_size, split_layer

# Tables to a task: fewer are not worth a thread, and more would delay Ctrl-C.
_FEWEST_TABLES, _MOST_TABLES = 60_000, 20_000_000


def obstacle(job: Job) -> str | None:
    """Why this job cannot be evaluated exactly, if it cannot."""
    if job.scenario._response != "binary":
        return f"it needs binary responses, and the scenario's are {job.scenario._response}"
    if job.program.changes_state:
        return f"{job.design} has hidden state, which the 2x2 table does not determine"
    return None


def check_enumerable(job: Job) -> None:
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}. Use simulate or evaluate.")
    n = job.sizes[-1]
    _checks.fits_in_memory(
        f"Exact evaluation at n={n:,}", 16 * layer_size(n), "Use simulate, or a smaller n."
    )


def enumerate_tables(job: Job, report: Report) -> Findings:
    starts, rates, n = job.program.starts, job.scenario.means, job.sizes[-1]
    sums = np.zeros((len(job.sizes), 4, len(rates), n + 1))
    for index, start in enumerate(starts):
        _add_pass(job, start, sums, part_of(report, index, len(starts)))
    sums /= len(starts)

    allocation = sums[:, ONE].swapaxes(0, 1)
    # Running sums, whose rounding does not depend on the zeros that pad the smaller sizes.
    totals = sums.cumsum(axis=-1)[..., -1].transpose(1, 2, 0)
    # Wald's identity: each patient on an arm adds that arm's rate, however the arm was chosen.
    on_a = (allocation * np.arange(n + 1)).cumsum(axis=-1)[..., -1]
    values = {
        "reject": np.minimum(totals[REJECT], 1),
        "total_response": rates[:, :1] * on_a + rates[:, 1:] * (np.array(job.sizes) - on_a),
        "bias": totals[ERROR],
        "mse": np.maximum(totals[SQUARED_ERROR], 0),
    }
    metrics = {name: Estimate(value, np.zeros_like(value)) for name, value in values.items()}
    return Findings(allocation, metrics, reps=None, paths=allocation[..., :0])


def final_reach(design: Design, n: int, report: Report) -> Floats:
    """The reach of each table at the end of a trial."""
    program = design._program_for("binary", 2)
    if program.changes_state:
        raise ValueError(f"{design} has hidden state, so it cannot be evaluated exactly")
    design._check_sizes(program, n, n)
    total = np.zeros(layer_size(n))
    for index, start in enumerate(program.starts):
        *_, (_, layer) = _layers(program, start, n, part_of(report, index, len(program.starts)))
        total += layer
    return total / len(program.starts)


def rejections(test: Test, n: int) -> Floats:
    """1 for each final table at which the test rejects, and 0 for the rest."""
    judge, layer = test._judge("binary"), np.ones(layer_size(n))
    rule = judge.evidence.pointer, judge.settings, judge.threshold_at(n)
    share_out(partial(keep_rejections.native, *rule, layer, n), n, 4, lambda: None)
    return layer


def _add_pass(job: Job, start: tuple[float, ...], sums: Floats, report: Report) -> None:
    judge, n, rates = job.judge, job.sizes[-1], job.scenario.means.copy()
    looks = dict(zip(job.sizes, sums, strict=True))
    for t, layer in _layers(job.program, start, n, report):
        if t in looks:
            test = judge.evidence.pointer, judge.settings, judge.threshold_at(t)
            work = partial(expect.native, *test, layer, rates, looks[t], t)
            share_out(work, t, len(rates), partial(report, ((t - 1) / n) ** 4))
    report(1.0)


def _layers(
    program: Program, start: tuple[float, ...], n: int, report: Report
) -> Iterator[tuple[int, Floats]]:
    """The reach after each patient, in two buffers that take turns."""
    design = program.allocate.pointer, program.settings, program.burn_in, np.array(start, float)
    old, new = np.empty(layer_size(n)), np.empty(layer_size(n))
    old[0] = 1.0
    for t in range(1, n + 1):
        waiting = partial(report, ((t - 1) / n) ** 4)
        share_out(partial(step_forward.native, *design, old, new, t - 1), t, 1, waiting)
        old, new = new, old
        yield t, old


def share_out(
    work: Callable[[int, int], None], t: int, passes: float, waiting: Callable[[], None]
) -> None:
    """Call `work` on ranges of slabs that cover layer t, each table taking `passes` visits."""
    tables = int(layer_size(t) * passes)
    parts = max(1, min(thread_count(), tables // _FEWEST_TABLES), tables // _MOST_TABLES)
    if parts == 1:
        waiting()
        return work(0, t + 1)
    run_together([partial(work, *slabs) for slabs in split_layer(t, parts)], waiting)
