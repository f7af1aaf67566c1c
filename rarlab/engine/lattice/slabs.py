"""Sharing the slabs of a layer among the threads."""

from collections.abc import Callable
from functools import partial

from rarlab.engine.lattice.layers import slab_start, split_layer
from rarlab.support.threads import run_together, thread_count

# Tables to a task: fewer are not worth a thread, and more would delay Ctrl-C.
_FEWEST_TABLES, _MOST_TABLES = 60_000, 20_000_000


def share_out(
    work: Callable[[int, int], None],
    t: int,
    passes: float,
    waiting: Callable[[], None],
    slabs: int | None = None,
) -> None:
    """Call `work` on ranges of all layer t, or its first `slabs`, at `passes` visits a table."""
    slabs = slabs or t + 1
    parts = parts_for(slab_start(t, slabs) * passes)
    if parts == 1:
        waiting()
        return work(0, slabs)
    run_together([partial(work, *span) for span in split_layer(t, parts, slabs)], waiting)


def parts_for(visits: float) -> int:
    return int(max(1, min(thread_count(), visits // _FEWEST_TABLES), visits // _MOST_TABLES))
