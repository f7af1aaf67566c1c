"""From a file or a DataFrame to rows of text, in each way that it might be meant."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rarlab.logs import limits, packages
from rarlab.logs.limits import MOST_BYTES
from rarlab.logs.values import text_of

_GUESSED = (
    "What is not UTF-8 in the file was read as Windows-1252. If a label looks wrong, give "
    "encoding= as its code page, such as 'cp1250' or 'cp1251'."
)
_ABOVE = 100  # rows that the header and titles may add
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
Rows = Iterator[tuple[int, list[str]]]  # each that is not empty, with its number in the file


def tables(source: Any, encoding: str | None, notes: list[str]) -> tuple[str, dict[str, Rows]]:
    """Return the kind of source, and its rows for each sheet or for each possible delimiter."""
    if isinstance(source, pd.DataFrame):
        limits.check(rows=len(source), cells=source.size)
        rows = [source.columns, *source.itertuples(index=False)]
        return "frame", {"": _cleaned(enumerate(rows))}
    data = _bytes(source)
    if data.startswith(b"PK\x03\x04"):
        return "workbook", _sheets(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "the file is an old or password-protected workbook: save it as XLSX or CSV"
        )
    if data.startswith(b"**COMPRESSED**"):
        raise ValueError("the file is from SAS's PROC CPORT: export it with the XPORT engine")
    if package := packages.format_of(data):
        notes.append(f"The file is in {package} format, and its rows count from 1.")
        return "frame", {"": _cleaned(enumerate(packages.rows_of(data, package, encoding)))}
    text = _decoded(data, encoding, notes).rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\s', text)
    marks = declared[1] if declared else ",;\t|"
    if re.match(r'("[^"\n]+" )+"[^"\n]+"\r?\n', text):  # as R's write.table has it
        marks += " "
    return "text", {mark: _cleaned(_records(text, mark)) for mark in marks}


@contextmanager
def encoding_advice(notes: list[str]) -> Iterator[None]:
    """Add the likely cause to a refusal that quotes text whose code page was a guess."""
    try:
        yield
    except ValueError as error:
        if _GUESSED in notes and not str(error).isascii():
            raise ValueError(f"{str(error).rstrip('.')}. {_GUESSED}") from None
        raise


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


def _decoded(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((x for mark, x in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and max(even, odd) > len(data[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must be one such as 'cp1250', not {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"the file is not valid {encoding} at byte {error.start}: give encoding= as its "
                "code page, or if it is not text, save it as CSV or XLSX"
            ) from None
        text = data.decode("utf-8", errors="surrogateescape")
        if len(_STRAY.findall(text)) < len(re.findall("[^\0-\x7f]", text)) / 2:
            text = _STRAY.sub(lambda x: _western(x[0].encode(errors="surrogateescape")), text)
        else:
            text = _western(data)
        notes.append(_GUESSED)
    text = text.rstrip("\0")
    if len(re.findall("[\0-\x08\x0e-\x19]", text)) > len(text) / 20:
        raise ValueError(
            "the file is not text, a workbook, or the data of SAS, Stata or SPSS: save it as CSV"
        )
    return text


def _western(data: bytes) -> str:
    return data.decode("cp1252", errors="backslashreplace")


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    def reader(lines: str, strict: bool) -> Any:
        stream = io.StringIO(lines, newline="")
        return csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)

    records, lines, line = reader(text, False), io.StringIO(text, newline="").readlines(), 0
    try:
        for record in records:
            if records.line_num > line + 1:  # a stray quote would swallow the rows after it
                list(reader("".join(lines[line : records.line_num]), True))
            yield line + 1, record
            line = records.line_num
    except csv.Error:
        raise ValueError(f"row {line + 1} has a quotation mark that is never closed") from None


def _sheets(data: bytes) -> dict[str, Rows]:
    import openpyxl

    damaged = "the file is not an XLSX workbook, or is damaged: save it again as XLSX or CSV"
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except zipfile.BadZipFile:
        raise ValueError(damaged) from None
    limits.check(unpacked=unpacked)

    def rows(name: str) -> Iterator[tuple[int, list[Any]]]:
        sheets = [book[name] for book in books]
        try:
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs write wrong ones
            for number, (values, formulas) in enumerate(zip(*sheets, strict=True), 1):
                # A formula that was never calculated must not pass for a blank.
                pairs = zip(values, formulas, strict=True)
                yield (
                    number,
                    [
                        f.value if v.value is None and v.data_type != "str" else v.value
                        for v, f in pairs
                    ],
                )
        except Exception as error:
            raise ValueError(damaged) from error

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
                for calculated in (True, False)
            ]
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise ValueError(damaged) from error
    return {sheet.title: _cleaned(rows(sheet.title)) for sheet in books[0].worksheets}


def _cleaned(rows: Iterable[tuple[int, Any]]) -> Rows:
    count = cells = 0
    for number, row in rows:
        cells += len(row)
        limits.check(rows=count - _ABOVE, cells=cells)
        if any(texts := list(map(text_of, row))):
            count += 1
            yield number, texts
