"""The forward pass through a whole trial, by patients or by groups, with its looks."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.lattice.forward import Chooser, step_forward
from rarlab.engine.lattice.groups import law_of, log_ways, step_group
from rarlab.engine.lattice.layers import layer_size
from rarlab.engine.lattice.tables import (
    STOP,
    Tables,
    no_patients,
    reached_from,
    share_tables,
    whole_layer,
)
from rarlab.engine.lattice.trimming import Focus, trim
from rarlab.engine.lattice.values import endings_of, values_of
from rarlab.engine.timing import ASK, EVEN
from rarlab.kernels.arrays import Floats
from rarlab.model.designs.procedure import ChosenBlocks
from rarlab.support.memory import require_memory
from rarlab.support.progress import Report, part_of

_TRIM_EVERY, _UNTRIMMED = 4, 64  # patients


class Layer(NamedTuple):
    """The tables of n patients, in a part for each start of the design."""

    n: int
    parts: tuple[Tables, ...]
    waiting: Callable[[], None]  # to call now and then while using them


class Ending(NamedTuple):
    """Tables at a look, with `endings_of` them. A look may come in several parts."""

    look: int
    tables: Tables
    kinds: Floats
    waiting: Callable[[], None]


def layers_of(job: Job, focus: Focus, report: Report) -> Iterator[Layer]:
    """Yield the layer at each size of a trial without looks. The next one overwrites it."""
    if isinstance(blocks := job.procedure.blocks, ChosenBlocks):
        weights = np.concatenate([x.ravel() for x in blocks.final_weights(partial(report, 0.0))])
        yield Layer(job.n, (whole_layer(job.n, weights),), partial(report, 0.5))
        return
    passes = [_Pass(job, start, focus, report) for start in job.procedure.starts(2)]
    for parts in zip(*(each.through(job.sizes) for each in passes), strict=True):
        yield Layer(parts[0].n, parts, passes[0].waiting)
    report(1.0)


def tables_at_looks(job: Job, focus: Focus, report: Report) -> Iterator[Ending]:
    """Yield the tables at each look of a monitored trial. Those that stop go no further."""
    starts = job.procedure.starts(2)
    for at, start in enumerate(starts):
        walk = _Pass(job, start, focus, part_of(report, at, len(starts)))
        for tables in walk.through(tuple(sorted({*job.totals}))):
            for look in job.looks_at(tables.n):
                kinds = endings_of(job, look, tables, walk.waiting)
                yield Ending(look, tables, kinds, walk.waiting)
                tables.weights[kinds > 0] = 0.0


class _Pass:
    def __init__(self, job: Job, start: Floats, focus: Focus, report: Report) -> None:
        allocator = job.allocator
        self._design = Chooser(allocator.allocate, allocator.burn_in, start)
        self._job, self._focus, self._report, self._done = job, focus, report, 0.0
        self._buffers = [np.empty(0), np.empty(0)]

    def waiting(self) -> None:
        self._report(self._done)

    def through(self, marks: tuple[int, ...]) -> Iterator[Tables]:
        """Yield the tables at these totals of patients."""
        job, tables = self._job, no_patients(1 / len(self._job.procedure.starts(2)))
        for first, stop in pairwise(
            [*np.flatnonzero(job.groups.flags & (ASK | EVEN)).tolist(), job.n]
        ):
            self._done, asked = (first / job.n) ** 3 * 0.95, job.groups.flags[first] & ASK
            inside = marks[bisect_right(marks, first) : bisect_left(marks, stop)]
            if stop == first + 1 and asked:
                tables = self._one_patient(tables)
            else:
                chances = values_of(self._design, tables, self.waiting) if asked else 0.5
                chances = np.broadcast_to(chances, len(tables.weights))
                logs = np.log(np.maximum([chances, 1 - chances], 1e-300))
                if job.monitored and inside:
                    tables = yield from self._group_with_looks(tables, logs, inside, stop)
                else:
                    for size in inside:
                        yield self._group(tables, logs, size - first)
                    tables = self._group(tables, logs, stop - first)
                del logs, chances
            if stop == job.n:
                self._buffers.clear()
            if stop in marks:
                yield tables

    def _one_patient(self, old: Tables) -> Tables:
        new = reached_from(old, 1, self._room)
        fill = partial(step_forward.unchecked, self._design, old, new)
        return self._filled(new, fill, 1, trimmed=new.n % _TRIM_EVERY == 0)

    def _group(self, old: Tables, logs: Floats, patients: int) -> Tables:
        k = np.arange(patients + 1)
        law = law_of(old.n, log_ways(patients, k), k, patients - k)
        new = reached_from(old, patients, self._new_room)
        return self._filled(
            new, partial(step_group.unchecked, law, logs, old, new), patients**2 / 8
        )

    def _group_with_looks(
        self, old: Tables, logs: Floats, looks: tuple[int, ...], stop: int
    ) -> Generator[Tables, None, Tables]:
        """Take one final N_A at a time. Given that, the rest of the group does not depend on p."""
        new, size = reached_from(old, stop - old.n, self._new_room), stop - old.n
        for target in np.flatnonzero(new.slabs[:, STOP]).tolist():
            part = old._replace(slabs=old.slabs.copy())
            part.slabs[: max(target - size, 0), :2] = part.slabs[target + 1 :, :2] = 0
            for end in (*looks, stop):
                # Of the patients who are `left`, `due` go to A, and k of those before this end.
                due, k = target - np.arange(part.n + 1)[:, None], np.arange(end - part.n + 1)
                left, ways = (
                    stop - part.n,
                    log_ways(end - part.n, k) + log_ways(stop - end, due - k),
                )
                if part.n == old.n:
                    law, chances = law_of(part.n, ways, due, left - due), logs
                else:
                    ways -= np.maximum(log_ways(left, due), 0)
                    law, chances = law_of(part.n, ways, 0, 0), np.zeros((2, len(part.weights)))
                later = new if end == stop else reached_from(part, end - part.n, self._new_room)
                fill = partial(step_group.unchecked, law, chances, part, later)
                if end == stop:
                    fill(target, target + 1)
                else:
                    yield (part := self._filled(later, fill, len(k) ** 2 / 8))
        return self._filled(new, lambda low, high: None, 1)

    def _filled(
        self, new: Tables, fill: Callable[[int, int], None], passes: float, trimmed: bool = True
    ) -> Tables:
        def work(low: int, high: int) -> None:
            fill(low, high)
            if trimmed and new.n > _UNTRIMMED:
                trim.unchecked(self._focus, new, low, high)

        share_tables(work, new, passes, self.waiting)
        return new

    def _room(self, count: int) -> Floats:
        """Give room in one of two buffers, which take turns."""
        self._buffers.reverse()
        if len(self._buffers[0]) < count:
            self._buffers[0] = np.empty(0)
            size = min(max(count * 5 // 4, 2**21), layer_size(self._job.n))
            self._buffers[0] = self._new_room(size)
        return self._buffers[0][:count]

    def _new_room(self, count: int) -> Floats:
        work = f"Exact evaluation at n={self._job.n:,}"
        require_memory(work, 16 * int(count), "Use simulate, or a smaller n.")
        return np.empty(count)
