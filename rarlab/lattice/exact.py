"""Exact evaluation: one forward pass over the 2x2 tables serves every scenario and every size."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rarlab.designs.contract import Design
from rarlab.designs.procedure import Allocator, ChosenBlocks
from rarlab.inference.contract import Test, criterion_of
from rarlab.inference.z_tests import Wald
from rarlab.job import Estimate, Findings, Job
from rarlab.kernels.arrays import Floats
from rarlab.lattice.expectations import (
    ERROR,
    ONE,
    REJECT,
    SQUARED_ERROR,
    Rejection,
    expect,
    keep_rejections,
)
from rarlab.lattice.forward import step_forward
from rarlab.lattice.layers import layer_size
from rarlab.lattice.slabs import share_out
from rarlab.parallel.progress import Report
from rarlab.scenarios import Binary
from rarlab.support.memory import require_memory
from rarlab.trial import Trial


def obstacle(job: Job) -> str | None:
    """Say why this job cannot be evaluated exactly, if it cannot."""
    scenario, procedure, design = job.scenario, job.procedure, job.trial.design
    if scenario.response != "binary":
        return f"it needs binary responses, and the scenario's are {scenario.response}"
    if scenario.arms != 2:
        return f"it needs two arms, and the scenario has {scenario.arms}"
    if scenario.stresses:
        return f"the scenario has {' and '.join(scenario.stresses)}"
    if job.trial.update_every > 1:
        return "with update_every, the 2x2 table does not determine the next allocation"
    if job.criterion.stratified and job.has_blocks:
        return "the CMH test needs each block's results, which the final 2x2 table does not show"
    if procedure.chooses_blocks and len(job.sizes) > 1:
        return f"{design} can be computed only at its end"
    if procedure.has_hidden_state and not procedure.chooses_blocks:
        return f"{design} has hidden state, which the 2x2 table does not determine"
    return None


def check_enumerable(job: Job) -> None:
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}. Use simulate or evaluate.")
    n, starts = job.n, len(job.procedure.starts(2))
    layers = 2 if starts == 1 else starts + 1 if len(job.sizes) == 1 else 2 * starts + 1
    require_memory(
        f"Exact evaluation at n={n:,}", 8 * layers * layer_size(n), "Use simulate, or a smaller n."
    )


class Layer(NamedTuple):
    """The weights of the tables of n patients, and what to call now and then while using them."""

    n: int
    weights: Floats
    waiting: Callable[[], None]


def enumerate_tables(job: Job, report: Report) -> Findings:
    rates, n = job.scenario.means, job.n
    sums = np.zeros((len(job.sizes), 4, len(rates), n + 1))
    for layer, test, into in zip(layers_of(job, report), job.tests, sums, strict=True):
        into[..., : layer.n + 1] = expectations(layer, test, rates)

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
    if isinstance(blocks := job.procedure.blocks, ChosenBlocks):
        values["blocks"] = blocks.expected_number(rates)[:, None]
    metrics = {name: Estimate(value, np.zeros_like(value)) for name, value in values.items()}
    return Findings(allocation, metrics, reps=None)


def expectations(layer: Layer, test: Test, rates: Floats) -> Floats:
    """Return the sums of `expect`, at [quantity, scenario, N_A]."""
    sums = np.zeros((4, len(rates), layer.n + 1))
    work = partial(expect.native, _rejection(test), layer.weights, rates.copy(), sums, layer.n)
    share_out(work, layer.n, len(rates), layer.waiting)
    return sums


def layers_of(job: Job, report: Report) -> Iterator[Layer]:
    """Yield the layer at each of the job's sizes. The next one overwrites it."""
    procedure, n = job.procedure, job.n
    if isinstance(procedure.blocks, ChosenBlocks):
        slabs = procedure.blocks.final_weights(partial(report, 0.0))
        yield Layer(n, np.concatenate([each.ravel() for each in slabs]), partial(report, 0.5))
        return
    sizes, starts = set(job.sizes), procedure.starts(2)
    passes = [_forward(procedure.allocator(n), start, sizes, report) for start in starts]
    # Each pass runs ahead to the next size. At the last it lets go of its spare layer.
    for t, layers in zip(job.sizes, zip(*passes, strict=True), strict=True):
        total = layers[0].copy() if len(starts) > 1 and t < n else layers[0]
        for layer in layers[1:]:
            total += layer
        if len(starts) > 1:
            total /= len(starts)
        yield Layer(t, total, partial(report, (t / n) ** 4 * 0.95))
    report(1.0)


def final_weights(design: Design, n: int, report: Report) -> Floats:
    """Return the weight of each table at the end of a trial."""
    job = Job(Trial(design, n, test=Wald()), Binary(0.5, 0.5))
    job.check()
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}")
    return next(layers_of(job, report)).weights


def rejections(test: Test, n: int) -> Floats:
    """Return 1 for each final table at which the test rejects, and 0 for the rest."""
    layer = np.ones(layer_size(n))
    share_out(partial(keep_rejections.native, _rejection(test), layer, n), n, 4, lambda: None)
    return layer


def _rejection(test: Test) -> Rejection:
    criterion = criterion_of(test, "binary")
    return Rejection(criterion.evidence.call, criterion.threshold)


def _forward(
    allocator: Allocator, start: Floats, sizes: set[int], report: Report
) -> Iterator[Floats]:
    """Yield the weights at each size, from two buffers that take turns."""
    n, design = max(sizes), (allocator.allocate, allocator.burn_in, start)
    old, new = np.empty(layer_size(n)), np.empty(layer_size(n))
    old[0] = 1.0
    for t in range(1, n + 1):
        waiting = partial(report, ((t - 1) / n) ** 4 * 0.95)
        share_out(partial(step_forward.unchecked, *design, old, new, t - 1), t, 1, waiting)
        old, new = new, old
        if t == n:
            del new
        if t in sizes:
            yield old[: layer_size(t)]
