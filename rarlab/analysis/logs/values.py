"""Cells as text: when two are the same value, and which number one is."""

import datetime
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

Column = Sequence[tuple[int, str]]  # each cell with its row

YES, NO = {"1", "yes", "y", "true", "success"}, {"0", "no", "n", "false", "failure", "fail"}
_EXPONENT, _ZEROS = re.compile(r"-?\d\.?\d*e[-+]?\d\d?"), re.compile(r"(-?\d+)[.,]0{1,2}")
_GROUPS = {".": re.compile("[,'’ ]"), ",": re.compile("[.'’ ]")}  # for each decimal mark
_NUMBERS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d?\d?({x.pattern}\d\d\d)+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, x in _GROUPS.items()
}


class Number(str):
    """A cell that was stored as a number, so that its point is a decimal point."""


class Labelled(str):
    """A value label, which stands for a `code` that the file stores."""

    code: str


class Withheld(str):
    """An outcome that is empty here but not in the file, or that the file declares missing."""


class Unreadable(str):
    """A cell that the file does not give properly, which matters only if its column is used."""

    cause: str

    @classmethod
    def because(cls, text: str, cause: str) -> "Unreadable":
        cell = cls(text)
        cell.cause = cause
        return cell


@dataclass
class Remarks:
    """What the user is told: each decision is a note, and each likely mistake a warning."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def text_of(cell: Any) -> str:
    """Return a cell with plain single spaces, and without characters that cannot be seen."""
    if not isinstance(cell, str):
        if pd.api.types.is_scalar(cell) and pd.isna(cell):
            return ""
        if isinstance(cell, datetime.date):
            return cell.isoformat()
        if pd.api.types.is_float(cell):
            return Number(str(cell).removesuffix(".0"))
    elif isinstance(cell, Labelled | Unreadable | Withheld):
        return cell
    text = " ".join(str(cell).split())
    if text.isascii() and text.isprintable():
        return text
    visible = (each for each in text if unicodedata.category(each) not in ("Cc", "Cf", "Cs"))
    return unicodedata.normalize("NFC", "".join(visible)).strip()


def as_typed(number: float) -> float:
    """Return a number that was stored in 32 bits as it was typed: 0.1, and not 0.100000001."""
    return float(str(np.float32(number)))


def code_of(text: str) -> str:
    """Return what the file stores for a cell, which differs from it only for a value label."""
    return text.code if isinstance(text, Labelled) else text


def key_of(text: str) -> str:
    """Return what is the same for spellings that differ only in case, or as 1 does from 1.0."""
    key = (text if text.isascii() else _plain(text)).casefold()
    if "e" in key and _EXPONENT.fullmatch(key):
        key = repr(float(key))
    return whole[1] if key.endswith("0") and (whole := _ZEROS.fullmatch(key)) else key


def named(option: str, given: Any, column: Column) -> dict[str, str]:
    """Return the value or values given for an option, by key. A code stands for its label."""
    if given is None:
        return {}
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if isinstance(given, dict) or not all(map(pd.api.types.is_scalar, values)):
        raise TypeError(f"{option} must be a value or a list of values, not {given!r:.80}")
    labels = labels_in(column)
    texts = (labels.get(key_of(text), text) for text in map(text_of, values))
    return {key_of(text): str(text) for text in texts}


def labels_in(column: Column) -> dict[str, Labelled]:
    """Return the value labels, by their keys and by those of their codes."""
    labels = {key_of(x.code): x for _, x in column if isinstance(x, Labelled)}
    return labels | {key_of(x): x for x in labels.values()}  # a label "1" comes before a code


def words_of(name: str) -> str:
    """Return a name such as "day28_deathFlag" as "day 28 death flag"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", parted.casefold()))


def one_slip_apart(first: str, second: str) -> bool:
    """Say whether one letter that is added, dropped, changed or moved makes two words equal."""

    def shortened(word: str) -> set[str]:
        return {word[:at] + word[at + 1 :] for at in range(len(word) + 1)}

    return (
        first != second
        and 4 <= max(len(first), len(second)) <= 60
        and first[:1] == second[:1]  # CHOP and RCHOP are no slip
        and (first + second).isalpha()
        and bool(shortened(first) & shortened(second))
    )


def quoted(values: Iterable[str]) -> str:
    shown = [repr(value[:40]) for value in values]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if shown[12:] else "")


def rows_listed(rows: Sequence[int]) -> str:
    """Return words such as "row 4", or "2 rows (4, 9)"."""
    shown = ", ".join(map(str, rows[:5])) + (", ..." if rows[5:] else "")
    return f"row {shown}" if len(rows) == 1 else f"{len(rows):,} rows ({shown})"


def spellings(column: Column) -> dict[str, str]:
    """Return the commonest spelling of each value, by key."""
    found: dict[str, str] = {}
    for text, _ in Counter(text for _, text in column).most_common():
        found.setdefault(key_of(text), str(text))
    return found


def number_of(text: str, mark: str) -> float:
    """Return the number that a cell is with this decimal mark, or NaN."""
    mark, plain = "." if isinstance(text, Number) else mark, _plain(text)
    if _NUMBERS[mark].fullmatch(plain):
        with suppress(ValueError):
            value = float(_GROUPS[mark].sub("", plain).replace(",", "."))
            return value if abs(value) < 1e50 else math.nan
    return math.nan


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")
