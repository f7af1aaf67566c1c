"""The last fields of a batch, in which a kind of response may keep statistics of its own.

A design or a rule knows only an `Arm`. So while it runs, each arm's `observed`, `total` and
`squares` are replaced by a summary of those statistics, and the fields themselves are out of sight.
"""

from collections.abc import Callable
from typing import NamedTuple

from rarlab.kernels.arrays import Cube
from rarlab.kernels.batch import Batch, batch_of
from rarlab.kernels.compiling import Compiled, call_by_address, inlined

SET_ASIDE = 3  # the first of those fields, which hold the three that a summary replaces


class Statistics(NamedTuple):
    fields: int = 0
    summary: int = 0  # the address of one that `summary_of` made, if any


def statistics_of(fields: int, summary: Compiled | None) -> Statistics:
    return Statistics(fields, summary.address if summary and fields else 0)


def summary_of(fill: Callable[[Batch, Cube], None], name: str) -> Compiled:
    """Make a summary from an inlined function of a batch and of the response's own fields."""

    def summary(cells: Cube, width: int, fields: int, undo: bool) -> None:
        own = cells[len(cells) - fields :]
        for field in range(SET_ASIDE):
            source = own[field] if undo else cells[1 + field]
            target = cells[1 + field] if undo else own[field]
            for arm in range(len(source)):
                for lane in range(width):
                    target[arm, lane] = source[arm, lane]
        if not undo:
            fill(batch_of(cells, width), own[SET_ASIDE:])

    return Compiled(summary, f"summary_{name}", for_python=False)


def _any_summary(cells: Cube, width: int, fields: int, undo: bool) -> None:
    """This is the signature that all summaries share."""


_call_summary = call_by_address(_any_summary)


@inlined
def summarize(statistics: Statistics, cells: Cube, width: int, undo: bool) -> None:
    if statistics.summary:
        _call_summary(statistics.summary, (cells, width, statistics.fields, undo))
