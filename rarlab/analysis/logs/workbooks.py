"""The worksheets of an XLSX workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from rarlab.analysis.logs import limits
from rarlab.analysis.logs.sheets import Cells, Sheet

_ROW_END = re.compile(rb"</(?:\w+:)?row>")
# Some programs store these as numbers, and openpyxl then gives up on the whole sheet.
_NOT_A_NUMBER = re.compile(rb"<v>(NaN|NA|[-+]?Inf(?:inity)?)</v>", re.IGNORECASE)
_ITS_CELL = re.compile(
    rb'<c((?: (?!t=)\w+="\w*")*)(?: t="n")?((?: (?!t=)\w+="\w*")*)>(?=%s)' % _NOT_A_NUMBER.pattern,
    re.IGNORECASE,
)
# Strict Open XML has the same elements under other namespaces, which openpyxl passes over.
_STRICT = re.compile(rb"""(?<==["'])http://purl\.oclc\.org/ooxml/(\w+)/""")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_PIECE, _OVERLAP = 2**20, 20  # bytes


def sheets_of(data: bytes) -> dict[str, Sheet]:
    """Return the worksheets by name."""
    import openpyxl

    with _refusing_damage():
        archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check(unpacked=sum(part.file_size for part in archive.infolist()))

    @cache
    def book(calculated: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)

    def worksheet(name: str, calculated: bool) -> Any:
        sheet = book(calculated)[name]
        sheet.reset_dimensions()  # some programs write wrong ones
        return sheet

    def read(name: str) -> Cells:
        with _refusing_damage():
            both = zip(worksheet(name, True), worksheet(name, False), strict=True)
            for number, (values, formulas) in enumerate(both, 1):
                yield number, [_value(*pair) for pair in zip(values, formulas, strict=True)]

    def skim(name: str) -> Cells:
        with _refusing_damage():
            yield from enumerate(worksheet(name, True).values, 1)

    with _refusing_damage():
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        surveys = [_survey(archive, name) for name in parts]
        faulty = [name for name, (_, fault) in zip(parts, surveys, strict=True) if fault]
        links = (archive.read(name) for name in archive.namelist() if name.endswith(".rels"))
        if faulty or any(map(_STRICT.search, links)):
            data = _mended(archive, faulty)
        names = [sheet.title for sheet in book(True).worksheets]
    if not names:
        raise ValueError("no worksheet of the workbook can be read: save it again as XLSX or CSV")
    long = any(rows > limits.MOST_ROWS for rows, _ in surveys)
    return {x: Sheet(partial(read, x), partial(skim, x) if long else None) for x in names}


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise ValueError(
            "the file is not an XLSX workbook, or is damaged: save it again as XLSX or CSV"
        ) from error


def _value(calculated: Any, written: Any) -> Any:
    """Return a cell's value. A formula that was never calculated must not pass for a blank."""
    if calculated.value is None and calculated.data_type != "str":
        return written.value
    return calculated.value


def _survey(archive: zipfile.ZipFile, name: str) -> tuple[int, bool]:
    """Return a bound on a worksheet's rows, and whether it stores a word as a number."""
    rows, fault, piece = 0, False, b""
    with archive.open(name) as part:
        while more := part.read(_PIECE):
            piece = piece[-_OVERLAP:] + more
            rows += len(_ROW_END.findall(piece))
            fault = fault or _NOT_A_NUMBER.search(piece) is not None
    return rows, fault


def _mended(archive: zipfile.ZipFile, faulty: list[str]) -> bytes:
    """Return the workbook in the usual namespaces, with the words of the faulty parts as text."""
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            part = _STRICT.sub(_USUAL, archive.read(name))
            copy.writestr(
                name, _ITS_CELL.sub(rb'<c\1\2 t="str">', part) if name in faulty else part
            )
    return saved.getvalue()
