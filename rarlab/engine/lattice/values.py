"""Running a kernel, or a whole look, on every table. The values lie as the weights do."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.lattice.forward import Chooser
from rarlab.engine.lattice.layers import NEGLIGIBLE, set_arm_sizes
from rarlab.engine.lattice.tables import Tables, box_of, share_tables, span_of
from rarlab.kernels.arrays import Floats, Matrix, Vector
from rarlab.kernels.batch import FIELDS, Batch, Status, batch_of
from rarlab.kernels.compiling import Compiled, inlined
from rarlab.kernels.kernel import Kernel, apply
from rarlab.model.designs.procedure import next_probabilities
from rarlab.model.stopping.monitor import Monitor, apply_criteria

_LANES = 256


class _Look(NamedTuple):
    monitor: Monitor
    look: int
    statuses: int  # how many of them an arm can have


def values_of(what: Kernel | Chooser, tables: Tables, waiting: Callable[[], None]) -> Floats:
    """Return a kernel's output for A, or a design's probability of A."""
    chooser = Chooser(what.call, 0, np.zeros(2)) if isinstance(what, Kernel) else what
    return _filled(_visit_with_kernel, chooser, 2, tables, waiting)


def ending_statuses(job: Job) -> Floats:
    """Return the pairs of statuses with which a trial can end, at [arm, kind − 1]."""
    count = _status_count(job)
    pairs = np.arange(count * count if job.monitoring.versus_all else count)
    return np.array([pairs % count, pairs // count], float)


def endings_of(job: Job, look: int, tables: Tables, waiting: Callable[[], None]) -> Floats:
    """Return 0 for a table at which the trial goes on, or else its kind in `ending_statuses`."""
    task = _Look(job.monitor, look, _status_count(job))
    return _filled(_visit_with_look, task, job.score_rows, tables, waiting)


def visitor_for(job: Job) -> Compiled:
    return _visit_with_look if job.monitored else _visit_with_kernel


def _status_count(job: Job) -> int:
    return 1 + max(Status.SUPERIOR, *(each.status for each in job.monitoring.criteria))


def _filled(
    visit: Compiled, task: Any, rows: int, tables: Tables, waiting: Callable[[], None]
) -> Floats:
    values = np.zeros(len(tables.weights))
    share_tables(partial(visit.unchecked, task, rows, tables, values), tables, 4, waiting)
    return values


@inlined
def _run_kernel(task: Chooser, batch: Batch, out: Matrix) -> None:
    batch.memory[0].fill(task.memory[0])
    batch.memory[1].fill(task.memory[1])
    next_probabilities(task.allocate, task.burn_in, batch.cells, batch.width, out)


@inlined
def _apply_criteria(task: _Look, batch: Batch, out: Matrix) -> None:
    batch.decided_at.fill(0.0)
    batch.status.fill(0.0)
    ended = batch.noise[0]
    apply(task.monitor.kernel, batch.cells, batch.width, out)
    apply_criteria(task.monitor, task.look, batch, out, ended)
    for lane in range(batch.width):
        pair = batch.status[0, lane] + task.statuses * batch.status[1, lane]
        out[0, lane] = 1 + pair if ended[lane] else 0.0


def _visitor(act: Callable[..., None], kind: Any) -> Compiled:
    def visit(task: kind, rows: int, tables: Tables, values: Vector, low: int, high: int) -> None:
        """Take the tables in order of their total successes, since Fisher's test shares work."""
        lanes = _LANES + tables.n // 2 + 1
        cells, out = np.zeros((FIELDS, 2, lanes)), np.empty((rows, lanes))
        batch, places = batch_of(cells, lanes), np.empty(lanes, np.int64)
        for n_a in range(low, high):
            first_a, stop_a, first_b, stop_b = box_of(tables, n_a)
            width, last = 0, stop_a + stop_b - 2
            set_arm_sizes(batch, lanes if first_b < stop_b else 0, n_a, tables.n - n_a)
            for total in range(first_a + first_b, last + 1):
                for s_a in range(
                    max(first_a, total - stop_b + 1), min(stop_a, total - first_b + 1)
                ):
                    first, stop, origin = span_of(tables, n_a, s_a)
                    s_b = total - s_a
                    if first <= s_b < stop and tables.weights[origin + s_b] > NEGLIGIBLE:
                        batch.total[0, width], batch.total[1, width] = s_a, s_b
                        places[width], width = origin + s_b, width + 1
                if width >= _LANES or (width and total == last):
                    act(task, batch_of(cells, width), out)
                    for lane in range(width):
                        values[places[lane]] = out[0, lane]
                    width = 0

    return Compiled(visit, f"visit{act.__name__}", allocates=True)


_visit_with_kernel, _visit_with_look = (
    _visitor(_run_kernel, Chooser),
    _visitor(_apply_criteria, _Look),
)
