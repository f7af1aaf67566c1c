"""Exact evaluation: one forward pass over the 2x2 tables serves every scenario and every size."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rarlab import _checks
from rarlab.evaluation.job import Estimate, Findings, Job
from rarlab.evaluation.runner import Report, run_together, thread_count
from rarlab.lattice.expectations import ERROR, ONE, REJECT, SQUARED_ERROR, expect
from rarlab.lattice.forward import step_forward
from rarlab.lattice.layers import layer_size, split_layer

# Tables to a task: fewer are not worth a thread, and more would delay Ctrl-C.
_FEWEST_TABLES, _MOST_TABLES = 60_000, 20_000_000


def obstacle(job: Job) -> str | None:
    """Why this job cannot be evaluated exactly, if it cannot."""
    if job.scenario._response != "binary":
        return f"it needs binary responses, and the scenario's are {job.scenario._response}"
    return None


def check_enumerable(job: Job) -> None:
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}. Use simulate or evaluate.")
    n = job.sizes[-1]
    _checks.fits_in_memory(
        f"Exact evaluation at n={n:,}", 16 * layer_size(n), "Use simulate, or a smaller n."
    )


def enumerate_tables(job: Job, report: Report) -> Findings:
    program, judge, n = job.program, job.judge, job.sizes[-1]
    rates = job.scenario.means.copy()
    sums = np.zeros((len(job.sizes), 4, len(rates), n + 1))
    sums_at = dict(zip(job.sizes, sums, strict=True))
    design = program.allocate.native, program.settings, program.burn_in
    test = judge.evidence.native, judge.settings, judge.threshold

    old, new = np.empty(layer_size(n)), np.empty(layer_size(n))
    old[0] = 1.0
    for t in range(1, n + 1):
        waiting = partial(report, ((t - 1) / n) ** 4)
        _share_out(partial(step_forward.native, *design, old, new, t - 1), t, 1, waiting)
        old, new = new, old
        if t in sums_at:
            _share_out(
                partial(expect.native, *test, old, rates, sums_at[t], t), t, len(rates), waiting
            )
    report(1.0)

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
    return Findings(allocation, metrics, reps=None)


def _share_out(
    work: Callable[[int, int], None], t: int, passes: int, waiting: Callable[[], None]
) -> None:
    """Call `work` on ranges of slabs that cover layer t, each table taking `passes` visits."""
    tables = layer_size(t) * passes
    parts = max(1, min(thread_count(), tables // _FEWEST_TABLES), tables // _MOST_TABLES)
    run_together([partial(work, *slabs) for slabs in split_layer(t, parts)], waiting)
