"""Empty cells that stand for an outcome, as in a flag that is "Y" or blank."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from rarlab.analysis.logs.arms import is_no_arm
from rarlab.analysis.logs.columns import Table
from rarlab.analysis.logs.patients import rows_of_patients
from rarlab.analysis.logs.values import (
    Column,
    Remarks,
    Withheld,
    key_of,
    labels_in,
    rows_listed,
    text_of,
)
from rarlab.support.messages import Message, give

_FEW = 2  # so many empty cells, at the end of a log, are the newest patients'


def cell_for(blank: Any, column: Column) -> str:
    """Return the cell that `blank` stands for, or "" for None. A code stands for its label."""
    if not pd.api.types.is_scalar(blank):
        raise TypeError(f"blank must be one outcome, such as 'N' or 0, not {blank!r:.80}")
    text = text_of(blank)
    return labels_in(column).get(key_of(text), text) if text else ""


def filled(table: Table, places: dict[str, int], cell: str) -> tuple[Table, set[int]]:
    """Give the cell to each patient who has an arm and nothing as an outcome, and name the rows.

    A patient who has no row for the visit that `where` chose stays pending.
    """
    rows, changed, at = list(table.rows), set(), places["outcome"]
    for own in rows_of_patients(table, places):
        empty = [x for x in own if _is_empty(rows[x][1][at])]
        has_arm = not all(is_no_arm(rows[x][1][places["arm"]]) for x in own)
        if empty and has_arm and not any(rows[x][1][at] for x in own):
            row, cells = rows[empty[-1]]
            rows[empty[-1]] = row, [*cells[:at], cell, *cells[at + 1 :]]
            changed.add(row)
    return replace(table, rows=rows), changed


def note_filled(column: Column, changed: set[int], cell: str, remarks: Remarks) -> None:
    if rows := [row for row, _ in column if row in changed]:
        remarks.notes.append(f"An empty outcome was taken as {cell!r}, in {rows_listed(rows)}.")


def warn_of_flag(column: Column, no_outcome: Callable[[str], bool], remarks: Remarks) -> None:
    """Warn if the outcomes have one value, so that the empty cells may be the other."""
    known = [cell for cell in column if not no_outcome(cell[1])]
    rows = [row for row, text in column if _is_empty(text)]
    if not rows or len({key_of(text) for _, text in known}) != 1:
        return
    if len(rows) > _FEW or rows[0] < known[-1][0]:
        remarks.warnings.append(
            Message(
                f"Every outcome is {known[0][1][:40]!r}, and the empty cells in "
                f"{rows_listed(rows)} were taken as pending. If they stand for the other "
                "outcome, ",
                give("blank"),
                " that outcome.",
            )
        )


def _is_empty(text: str) -> bool:
    return not text and not isinstance(text, Withheld)
