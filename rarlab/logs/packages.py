"""The data files of SAS, Stata and SPSS, as rows with their value labels."""

import io
import re
from typing import Any

from rarlab.logs import limits
from rarlab.logs.values import Labelled, text_of

# For each format, how its files begin, and pyreadstat's function for it.
_FORMATS = {
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "read_dta"),
    "SPSS": (rb"\$FL[23]", "read_sav"),
}


def format_of(data: bytes) -> str | None:
    """Return the name of the format that a file is in, if it is one of these."""
    return next((name for name, (start, _) in _FORMATS.items() if re.match(start, data)), None)


def rows_of(data: bytes, name: str, encoding: str | None) -> list[Any]:
    """Return the header, and then the rows. A value that is declared missing is blank."""
    import pyreadstat

    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, _FORMATS[name][1])
        try:
            return reader(io.BytesIO(data), encoding=encoding, output_format="dict", **options)
        except Exception as error:  # its own errors, and those of decoding and of dates
            raise ValueError(
                f"the {name} file cannot be read ({error}). If it is not damaged, give encoding= "
                "as its code page, such as 'cp1252', or save it as CSV"
            ) from error

    _, about = read(metadataonly=True)
    width, row_bytes = len(about.column_names), sum(about.variable_storage_width.values())

    def check(rows: int) -> None:
        limits.check(rows=rows, cells=rows * width, unpacked=rows * row_bytes)

    # A transport file is in records of 80 bytes. It states no count, so a cut would lose patients.
    if not width or (name == "SAS transport" and len(data) % 80):
        raise ValueError(f"the {name} file is empty, or is cut short: export it again")
    check(about.number_rows or 0)
    most = min(limits.MOST_CELLS // width, limits.MOST_UNPACKED // max(row_bytes, 1))
    found, about = read(row_limit=min(most, limits.MOST_ROWS) + 1)
    columns = [_labelled(found[x], about.variable_value_labels.get(x, {})) for x in found]
    check(len(columns[0]))
    return [list(found), *zip(*columns, strict=True)]


def _labelled(column: Any, labels: dict[Any, str]) -> list[Any]:
    cells = {}
    for code, label in labels.items():
        if text := text_of(label):
            cells[code] = Labelled(text)
            cells[code].code = text_of(code)
    return [cells.get(value, value) for value in column]
