"""Rows of text, as one worksheet, data set or choice of delimiter gives them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from rarlab.analysis.logs import limits
from rarlab.analysis.logs.values import text_of

Row = tuple[int, list[str]]  # with its number in the file
Cells = Iterable[tuple[int, Any]]  # the same, before the cells are text


@dataclass(frozen=True)
class Sheet:
    """A table that is read from its top each time, and only as far as it is needed."""

    read: Callable[[], Cells]
    # Reads it cheaply, if it may be too large. Rows that are only counted take no memory.
    skim: Callable[[], Cells] | None = None

    def rows(self) -> Iterator[Row]:
        """Yield the rows that are not empty."""
        for number, row in _within_cell_limit(self.read()):
            if any(texts := list(map(text_of, row))):
                yield number, texts

    def rows_under(self, header: int) -> list[Row]:
        """Return the rows that follow the one of this number, unless they are too many."""
        if self.skim:
            count = 0
            for number, row in _within_cell_limit(self.skim()):
                if number > header and any(map(text_of, row)):
                    count += 1
                    limits.check(rows=count)
        rows = []
        for number, texts in self.rows():
            if number > header:
                rows.append((number, texts))
                limits.check(rows=len(rows))
        return rows


def _within_cell_limit(rows: Cells) -> Cells:
    cells = 0
    for number, row in rows:
        if len(row):
            cells += len(row)
            limits.check(cells=cells)
            yield number, row
