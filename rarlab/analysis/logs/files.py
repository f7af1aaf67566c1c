"""From a file or a DataFrame to rows of text, in each way that it might be meant."""

from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from rarlab.analysis.logs import decoding, delimited, limits, packages, workbooks
from rarlab.analysis.logs.limits import MOST_BYTES
from rarlab.analysis.logs.sheets import Cells, Sheet
from rarlab.analysis.logs.values import as_typed
from rarlab.support import checks
from rarlab.support.messages import Refusal, Setting


@dataclass(frozen=True)
class Source:
    """The tables of a file, by the name of their sheet or data set, or by their delimiter."""

    sheets: dict[str, Sheet]
    keyed_by: Literal["sheet", "data set", "delimiter", None] = None

    @property
    def names(self) -> list[str]:
        """Return the values that `sheet=` may have."""
        return list(self.sheets) if self.keyed_by in ("sheet", "data set") else []

    def only(self, sheet: str) -> "Source":
        if not self.names:
            raise Refusal(
                Setting("sheet"), " is for a workbook or a SAS transport file, and this is not one"
            )
        return replace(self, sheets={sheet: self.sheets[checks.choice("sheet", sheet, self.names)]})


def opened(source: Any, encoding: str | None, notes: list[str]) -> Source:
    """Return the tables of a file, whose format is known by its content."""
    decoding.check(encoding)
    if isinstance(source, pd.DataFrame):
        limits.check(rows=len(source), cells=source.size)
        return Source({"": Sheet(partial(_rows_of_frame, source))})
    data = _bytes(source)
    if data.startswith(b"PK\x03\x04"):
        return Source(workbooks.sheets_of(data), "sheet")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "the file is an old or password-protected workbook: save it as XLSX or CSV"
        )
    if data.startswith(b"**COMPRESSED**"):
        raise ValueError("the file is from SAS's PROC CPORT: export it with the XPORT engine")
    if form := packages.format_of(data):
        notes.append(f"The file is in {form} format, and its rows count from 1.")
        sheets = packages.sheets_of(data, form, encoding, notes)
        return Source(sheets, "data set" if form == packages.TRANSPORT else None)
    return Source(delimited.sheets_of(data, encoding, notes), "delimiter")


def _bytes(source: Any) -> bytes:
    if isinstance(source, str | PathLike):
        with Path(source).expanduser().open("rb") as file:
            source = file.read(MOST_BYTES + 1)
    elif hasattr(source, "read"):
        source = source.read(MOST_BYTES + 1)
        source = source.encode() if isinstance(source, str) else source
    if not isinstance(source, bytes):
        raise TypeError(f"path must be a file, its bytes, or a DataFrame, not {source!r:.80}")
    if len(source) > MOST_BYTES:
        raise ValueError(f"the file is over the limit of {MOST_BYTES // 10**6} MB")
    return source


def _rows_of_frame(frame: pd.DataFrame) -> Cells:
    narrow = [at for at, kind in enumerate(frame.dtypes) if "float32" in str(kind).casefold()]
    yield 0, frame.columns
    for number, row in enumerate(frame.itertuples(index=False, name=None), 1):
        cells = list(row)
        for at in narrow:
            if pd.api.types.is_float(cells[at]):
                cells[at] = as_typed(cells[at])
        yield number, cells
