"""A log as it stands in its file, for choosing the options that read it."""

from itertools import islice
from typing import Any

import pandas as pd

from rarlab.logs import files, limits
from rarlab.logs.columns import places_for

_SEARCHED = 20  # rows, for the header


def preview_log(
    path: Any, *, sheet: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Return a log's cells as text, with no interpretation. The arguments are as in `read_trial`.

    The header is the first of the fullest rows near the top. `attrs["sheets"]` lists a workbook's
    sheets, of which the one with the widest header is shown unless `sheet` is given.
    `attrs["columns"]` names the arm and outcome columns, where their names tell.
    """
    kind, tables = files.tables(path, encoding, [])
    sheets, tops, failure = list(tables) if kind == "workbook" else [], {}, None
    for name in [sheet] if sheet in sheets else tables:
        try:
            tops[name] = list(islice(tables[name], _SEARCHED))
        except ValueError as error:  # perhaps only because this is the wrong delimiter
            failure = error
    widths = {(name, at): sum(map(bool, x[1])) for name in tops for at, x in enumerate(tops[name])}
    if not widths:
        raise failure or ValueError("the file is empty")
    name, at = max(widths, key=lambda key: widths[key])
    header, rows = tops[name][at][1], [*tops[name][at + 1 :], *tables[name]]
    limits.check(rows=len(rows), cells=len(rows) * len(header))
    cells = [(cells + [""] * len(header))[: len(header)] for _, cells in rows]
    table = pd.DataFrame(cells, pd.Index([row for row, _ in rows], name="row"), header, object)
    table.attrs["sheets"] = sheets
    found = {role: places_for(header, role, None) for role in ("arm", "outcome")}
    table.attrs["columns"] = {role: header[at[0]] for role, at in found.items() if len(at) == 1}
    return table
