"""A log as it stands in its file, for choosing the options that read it."""

import warnings
from typing import Any

import pandas as pd

from rarlab.analysis.logs import files, times
from rarlab.analysis.logs.columns import places_for
from rarlab.analysis.logs.header import likeliest_header, square, table_under


def preview_log(
    path: Any,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    arm: str | None = None,
    outcome: str | None = None,
    time: str | None = None,
    event: str | None = None,
) -> pd.DataFrame:
    """Return a log's cells as text, with no interpretation.

    `path`, `sheet`, `encoding`, `arm`, `outcome`, `time` and `event` are as in `read_trial`.

    The sheet, delimiter, header and row numbers are those that `read_trial` takes. Where it would
    ask for an option, the likeliest table is shown. `attrs["sheets"]` lists the worksheets or data
    sets, and `attrs["sheet"]` is the one shown. `attrs["columns"]` names the arm and outcome
    columns, where their names tell, and the time and event columns of a log that has both.
    `attrs["timed"]` says whether the names show the outcome to be a time with a flag.
    """
    told = {"arm": arm, "outcome": outcome}
    source = files.opened(path, encoding, [])
    sheets = source.names
    if sheet is not None:
        try:
            source = source.only(sheet)
        except ValueError as error:  # the preview is where one learns which sheets there are
            warnings.warn(f"{error}. The likeliest table is shown instead.", stacklevel=2)
    as_times = times.roles(told, time, event)
    is_timed = (time, event) != (None, None) or (not outcome and times.is_named_so(source, told))
    header = likeliest_header(source, as_times if is_timed else told)
    table = table_under(header, source, [])
    square(table)
    index = pd.Index([row for row, _ in table.rows], name="row")
    shown = pd.DataFrame([cells for _, cells in table.rows], index, table.header, object)
    found = {role: places_for(table.header, role, name) for role, name in told.items()}
    timed = {role: places_for(table.header, role, as_times[role]) for role in ("time", "event")}
    if all(timed.values()) and timed["time"] != timed["event"]:
        found |= timed
    is_censored = found["outcome"] and times.censoring_column(table, {}) is not None
    shown.attrs["timed"] = bool(is_timed or is_censored)
    shown.attrs["sheets"] = sheets
    shown.attrs["sheet"] = header.sheet if sheets else None
    shown.attrs["columns"] = {role: table.header[x[0]] for role, x in found.items() if len(x) == 1}
    return shown
