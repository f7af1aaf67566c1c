"""Writing a table so that a spreadsheet takes its text as text."""

import re
from typing import Any

import pandas as pd

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r\n]")
_VALUE = re.compile(  # a truth value, or a number, a date or a time
    rf"\s*(?:true|false)\s*|(?=.*\d)(?:[-+\d\s.,:/%$€£¥()]|(?<=\d)[et]|[ap]m\b|{_MONTH}\b|{_MONTH}(?=\d))+",
    re.IGNORECASE,
)


def csv_of(table: pd.DataFrame) -> bytes:
    """Put an apostrophe before any text that would be run, or be turned into a number or a date."""
    return table.map(_as_text).to_csv(index=False).encode("utf-8-sig")


def is_taken_as_text(text: str) -> bool:
    return not (_FORMULA.match(text) or _VALUE.fullmatch(text))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and not is_taken_as_text(cell) else cell
