"""Columns of numbers from a file of pilot data, which need have no arms."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from rarlab.analysis.logs import missing as codes
from rarlab.analysis.logs.columns import Table
from rarlab.analysis.logs.files import opened
from rarlab.analysis.logs.outcomes import outcomes_of
from rarlab.analysis.logs.sheets import Sheet
from rarlab.analysis.logs.values import Remarks, number_of, quoted
from rarlab.model.responses.normal import NORMAL
from rarlab.support import checks

_GLANCE = 50  # the rows by which a delimiter is judged


class PilotData(Mapping[str, list[float]]):
    """Each column that mostly holds numbers, by its heading, with its missing values left out.

    Asking for a column raises a ValueError if one of its cells is no number. `rows` counts the
    file's rows, and `warnings` has those of each column that was asked for.
    """

    def __init__(self, table: Table, missing: Any, decimal: str | None) -> None:
        self._table, self._missing, self._decimal = table, missing, decimal
        self._names = [x for at, x in enumerate(table.header) if x and self._is_numeric(at)]
        self.rows, self.warnings = len(table.rows), dict[str, list[str]]()

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self._names))

    def __len__(self) -> int:
        return len(set(self._names))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> list[float]:
        if name not in self:
            raise KeyError(f"{name!r} is no column of numbers. The file has {quoted(self)}")
        self._table.refuse_unreadable(at := self._table.called(name, "column"))
        cells, remarks = self._table.column(at), Remarks()
        is_plain = self._table.delimiter != ";" and not any("," in text for _, text in cells)
        found = outcomes_of(
            cells,
            codes.detector(cells, self._missing, None),
            remarks,
            success=None,
            missing=self._missing,
            response=NORMAL,
            decimal=self._decimal or ("." if is_plain else None),
        )
        self.warnings[name] = remarks.warnings
        return [each for each in found.values if not math.isnan(each)]

    def _is_numeric(self, at: int) -> bool:
        is_absent = codes.detector(cells := self._table.column(at), None, None)
        given = [text for _, text in cells if not is_absent(text)]
        return 2 * sum(map(_is_number, given)) > len(given)


def read_pilot(
    source: Any, *, sheet: str | None = None, missing: Any = None, decimal: str | None = None
) -> PilotData:
    """Read pilot data for `Continuous`, as a mapping from each column's heading to its numbers.

    The first row has the headings. A single column needs none, and is then called "values".
    `source`, `sheet`, `missing` and `decimal` are as in `read_trial`, but the default sheet is
    the first that is not empty.

    Examples
    --------
    >>> import io
    >>> dict(read_pilot(io.StringIO("site;days\\nA;12,5\\nB;NA\\nB;0")))
    {'days': [12.5, 0.0]}
    """
    if decimal is not None:
        checks.choice("decimal", decimal, [".", ","])
    file = opened(source, None, [])
    file = file if sheet is None else file.only(sheet)
    sheets = {key: each for key, each in file.sheets.items() if next(each.rows(), None)}
    if not sheets:
        raise ValueError("the file of pilot data is empty")
    is_text = file.keyed_by == "delimiter"
    key = max(sheets, key=lambda mark: _fit(sheets[mark])) if is_text else next(iter(sheets))
    first, header = next(sheets[key].rows())
    if all(_is_number(text) for text in header if text):
        if len([text for text in header if text]) > 1:
            raise ValueError("the pilot data need a first row with a heading for each column")
        first, header = first - 1, ["values" if text else "" for text in header]
    rows = sheets[key].rows_under(first)
    if long := [row for row, cells in rows if any(cells[len(header) :])]:
        raise ValueError(f"row {long[0]} of the pilot data has more cells than the first row")
    rows = [(row, cells + [""] * (len(header) - len(cells))) for row, cells in rows]
    found = PilotData(Table(header, rows, key if is_text else None), missing, decimal)
    if not found:
        raise ValueError("the pilot data have no column of numbers under their first row")
    return found


def _fit(sheet: Sheet) -> tuple[bool, int]:
    """Prefer a delimiter that splits no row more than the first, and then the most columns."""
    first, *others = (len(cells) for _, cells in islice(sheet.rows(), _GLANCE))
    return first >= max(others, default=0), first


def _is_number(text: str) -> bool:
    return any(not math.isnan(number_of(text, mark)) for mark in ".,")
