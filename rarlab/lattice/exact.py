"""Exact evaluation: one forward pass over the 2x2 tables serves every scenario and every size."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rarlab.designs.contract import Design, Program
from rarlab.inference.contract import Judge, Test
from rarlab.inference.z_tests import Wald
from rarlab.job import Estimate, Findings, Job
from rarlab.kernels.batch import Floats
from rarlab.lattice.expectations import ERROR, ONE, REJECT, SQUARED_ERROR, expect, keep_rejections
from rarlab.lattice.forward import step_forward
from rarlab.lattice.layers import layer_size
from rarlab.lattice.slabs import share_out
from rarlab.parallel.progress import Report
from rarlab.scenarios import Binary
from rarlab.support.memory import require_memory


def obstacle(job: Job) -> str | None:
    """Why this job cannot be evaluated exactly, if it cannot."""
    if job.scenario._response != "binary":
        return f"it needs binary responses, and the scenario's are {job.scenario._response}"
    if (arms := job.scenario.means.shape[1]) != 2:
        return f"it needs two arms, and the scenario has {arms}"
    if job.scenario._stresses:
        return f"the scenario has {' and '.join(job.scenario._stresses)}"
    if job.update_every > 1:
        return "with update_every, the 2x2 table does not determine the next allocation"
    if job.judge.stratified and job.has_blocks:
        return "the CMH test needs each block's results, which the final 2x2 table does not show"
    if job.program.quotas and len(job.sizes) > 1:
        return f"{job.design} can be computed only at its end"
    if job.program.changes_state and not job.program.quotas:
        return f"{job.design} has hidden state, which the 2x2 table does not determine"
    return None


def check_enumerable(job: Job) -> None:
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}. Use simulate or evaluate.")
    n, starts = job.sizes[-1], len(job.program.starts)
    layers = 2 if starts == 1 else starts + 1 if len(job.sizes) == 1 else 2 * starts + 1
    require_memory(
        f"Exact evaluation at n={n:,}", 8 * layers * layer_size(n), "Use simulate, or a smaller n."
    )


def enumerate_tables(job: Job, report: Report) -> Findings:
    judge, rates, n = job.judge, job.scenario.means, job.sizes[-1]
    sums = np.zeros((len(job.sizes), 4, len(rates), n + 1))
    for (t, layer, waiting), into in zip(reaches(job, report), sums, strict=True):
        add_expectations(judge, rates, t, layer, into, waiting)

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
    if job.program.quotas:
        values["blocks"] = job.design._expected_blocks(rates)[:, None]
    metrics = {name: Estimate(value, np.zeros_like(value)) for name, value in values.items()}
    return Findings(allocation, metrics, reps=None)


def add_expectations(
    judge: Judge, rates: Floats, n: int, layer: Floats, sums: Floats, waiting: Callable[[], None]
) -> None:
    test = judge.evidence.pointer, judge.settings, judge.threshold_at(n)
    share_out(partial(expect.native, *test, layer, rates.copy(), sums, n), n, len(rates), waiting)


def reaches(job: Job, report: Report) -> Iterator[tuple[int, Floats, Callable[[], None]]]:
    """Each size, its layer, and what to call while working on it. The next overwrites it."""
    program, n = job.program, job.sizes[-1]
    if (own := job.design._own_reach(n, partial(report, 0.0))) is not None:
        yield n, own, partial(report, 0.5)
        return
    sizes, starts = set(job.sizes), program.starts
    passes = [_layers(program, start, sizes, report) for start in starts]
    # Each pass runs ahead to the next size. At the last it lets go of its spare layer.
    for t, layers in zip(job.sizes, zip(*passes, strict=True), strict=True):
        total = layers[0].copy() if len(starts) > 1 and t < n else layers[0]
        for layer in layers[1:]:
            total += layer
        if len(starts) > 1:
            total /= len(starts)
        yield t, total, partial(report, (t / n) ** 4 * 0.95)
    report(1.0)


def final_reach(design: Design, n: int, report: Report) -> Floats:
    """The reach of each table at the end of a trial."""
    job = Job(design, Binary(0.5, 0.5), Wald(), (n,))
    job.check()
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}")
    return next(reaches(job, report))[1]


def rejections(test: Test, n: int) -> Floats:
    """1 for each final table at which the test rejects, and 0 for the rest."""
    judge, layer = test._judge("binary"), np.ones(layer_size(n))
    rule = judge.evidence.pointer, judge.settings, judge.threshold_at(n)
    share_out(partial(keep_rejections.native, *rule, layer, n), n, 4, lambda: None)
    return layer


def _layers(
    program: Program, start: tuple[float, ...], sizes: set[int], report: Report
) -> Iterator[Floats]:
    """The reach at each size, in two buffers that take turns."""
    n = max(sizes)
    design = program.allocate.pointer, program.settings, program.burn_in, np.array(start, float)
    old, new = np.empty(layer_size(n)), np.empty(layer_size(n))
    old[0] = 1.0
    for t in range(1, n + 1):
        waiting = partial(report, ((t - 1) / n) ** 4 * 0.95)
        share_out(partial(step_forward.native, *design, old, new, t - 1), t, 1, waiting)
        old, new = new, old
        if t == n:
            del new
        if t in sizes:
            yield old[: layer_size(t)]
