"""CSV and its relatives, with each delimiter that the text may have."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial

from rarlab.analysis.logs import decoding, limits
from rarlab.analysis.logs.sheets import Cells, Sheet

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_EMPTY_LINES = re.compile(r"[\r\n]+")


def sheets_of(data: bytes, encoding: str | None, notes: list[str]) -> dict[str, Sheet]:
    """Return the rows for each possible delimiter."""
    text, broken = decoding.text_of_file(data, encoding, notes)
    text = text.rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\s', text)
    marks = declared[1] if declared else ",;\t|"
    if re.match(r'("[^"\n]+" )+"[^"\n]+"\r?\n', text):  # as R's write.table has it
        marks += " "
    # The csv module has one limit for the whole process, which a long remark would exceed.
    csv.field_size_limit(max(csv.field_size_limit(), limits.MOST_BYTES))
    lines = _line_ends(text) + 1
    sheets = {}
    for mark in marks:
        read = partial(_records, text, mark, broken)
        large = lines > limits.MOST_ROWS or lines + text.count(mark) > limits.MOST_CELLS
        sheets[mark] = Sheet(read, read if large else None)
    return sheets


def _records(text: str, delimiter: str, broken: str | None) -> Cells:
    """Yield each record with its first line's number, and hold no copy of the text."""
    start = end = 0  # of the record that is being read
    number, lines_read = 1, 0

    def reader(lines: Iterable[str], strict: bool) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)

    def lines() -> Iterator[str]:
        nonlocal end, lines_read
        while line := _LINE.match(text, end):
            end, lines_read = line.end(), lines_read + 1
            yield line[0]

    try:
        for record in reader(lines(), False):
            if lines_read > number:  # a stray quote would swallow the rows after it
                list(reader((line[0] for line in _LINE.finditer(text, start, end)), True))
            yield number, [decoding.marked(cell, broken) for cell in record] if broken else record
            if empty := _EMPTY_LINES.match(text, end):
                end, lines_read = empty.end(), lines_read + _line_ends(empty[0])
            start, number = end, lines_read + 1
    except csv.Error:
        raise ValueError(f"row {number} has a quotation mark that is never closed") from None


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n")
