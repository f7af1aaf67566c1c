"""What the cells of one column mean. Every refusal names a row, and what would settle it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from dateutil import parser

from rarlab.scenarios import ARMS
from rarlab.trials.files import Number, text_of

Column = Sequence[tuple[int, str]]  # each cell with its row

BLANKS = {"", "na", "n/a", "n.a.", "nan", "#n/a", "null", "pending", "missing", "."}
_YES, _NO = {"1", "yes", "y", "true", "success"}, {"0", "no", "n", "false", "failure", "fail"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "overall", "all"}
_CONTROLS = {
    *("control", "controls", "ctrl", "ctl", "placebo", "pbo", "sham", "comparator", "reference"),
    *("standard", "standard care", "standard of care", "soc", "usual care", "conventional"),
}


def key_of(value: Any) -> str:
    """The same for spellings that differ only in case, or as 1 does from 1.0."""
    key = unicodedata.normalize("NFKC", text_of(value)).casefold()
    if re.fullmatch(r"-?\d\.?\d*e[-+]?\d\d?", key):
        key = repr(float(key))
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", key)


def listed(values: Iterable[str]) -> str:
    shown = [repr(value[:40]) for value in values]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if shown[12:] else "")


def spellings(column: Column) -> dict[str, str]:
    """The commonest spelling of each value."""
    found: dict[str, str] = {}
    for text, _ in Counter(text for _, text in column).most_common():
        found.setdefault(key_of(text), str(text))
    return found


def arms_of(column: Column, control: Any, notes: list[str]) -> tuple[list[str], list[int]]:
    """The labels, with the control last, and each row's place among them."""
    for row, text in column:
        if key_of(text) in BLANKS:
            raise ValueError(f"row {row} has no arm: fill it in, or delete the row")
        if key_of(text).rstrip(":") in _SUMMARIES:
            raise ValueError(f"row {row} has {text!r} as its arm: delete it if it is not a patient")
    labels = spellings(column)
    if len(labels) > len(ARMS):
        raise ValueError(f"the arm column has over {len(ARMS)} values: {listed(labels.values())}")
    bare = {key: re.sub(r"\b(arm|group)\b|[\W\d_]", " ", key).split() for key in labels}
    usual = [key for key in labels if " ".join(bare[key]) in _CONTROLS]
    letters = sorted(re.sub(r"^(arm|group|treatment) ", "", key) for key in labels)
    if control is not None:
        chosen = key_of(control)
        if chosen not in labels and len(labels) > 1:
            raise ValueError(f"control={control!r} is not one of {listed(labels.values())}")
    elif len(usual) == 1:
        chosen = usual[0]
    elif letters[1:] and letters == list(ARMS[: len(letters)]):
        chosen = max(labels)
    elif letters in ([], ["a"], ["b"]):
        chosen, labels = "b", {"a": "A", "b": "B"} if set(labels) <= {"a", "b"} else labels
    else:
        raise ValueError(
            f"which arm is the control? Give control= as one of {listed(labels.values())}"
            + (", or as the label of the arm that has no patient yet" if len(labels) == 1 else "")
        )
    labels.setdefault(chosen, "B" if control is None else text_of(control))
    if len(labels) == 1:
        labels["\0"] = "treatment"
    order = [*sorted(set(labels) - {chosen}), chosen]
    places = [order.index(key_of(text)) for _, text in column]
    for place, key in enumerate(order):
        if place not in places:
            notes.append(f"The arm {labels[key]!r} has no patient yet.")
        elif len(order) > 2 and places.count(place) == 1:
            row = column[places.index(place)][0]
            notes.append(f"The arm {labels[key]!r} is only in row {row}. Is it misspelled?")
    return [labels[key] for key in order], places


def outcomes_of(
    column: Column, success: Any, response: str | None, decimal: str | None
) -> tuple[str, str | None, list[float]]:
    """The kind of response, the value taken as success, and the outcomes with NaN for pending."""
    known = [(row, text) for row, text in column if key_of(text) not in BLANKS]
    labels, counts = spellings(known), Counter(key_of(text) for _, text in known)
    keys, wanted = set(labels), None if success is None else key_of(success)
    usual = sum(counts[key] for key in _YES | _NO)

    def stray(key: str, advice: str) -> ValueError:
        row = next(row for row, text in known if key_of(text) == key)
        return ValueError(
            f"row {row} has the outcome {labels[key][:40]!r}, but a binary outcome has two values, "
            f"and this column has {listed(labels.values())}. Correct it{advice}."
        )

    if response in (None, "binary") and keys <= _YES | _NO and (wanted or "1") in _YES | _NO:
        good = _YES if (wanted or "1") in _YES else _NO
        seen = " or ".join(labels[key] for key in labels if key in good)
        name = seen or ("any other value" if success is None else text_of(success))
        return "binary", name, [_binary(text, good) for _, text in column]
    numeric = sum(
        bool(re.fullmatch(r"[-+−]?[\d.,' ]+(e[-+]?\d+)?", key)) * counts[key] for key in keys
    )
    if response is None and wanted is None and 2 * numeric > len(known):
        whole = all(re.fullmatch(r"-?\d+", key) for key in keys)
        if len(keys) <= 4 and 2 * usual > len(known):
            key = min(keys - _YES - _NO, key=lambda key: (counts[key], key))
            if len(keys) > 2:
                raise stray(key, ", or give response='normal' if these are measurements")
        response = "binary" if whole and len(keys) == 2 and len(known) > 2 else "normal"
    if response in ("normal", "exponential"):
        if success is not None:
            raise ValueError(f"success= is for a binary outcome, not a {response} one")
        values = dict(zip((row for row, _ in known), numbers_of(known, decimal), strict=True))
        if response == "exponential" and (bad := [row for row in values if values[row] <= 0]):
            raise ValueError(f"row {bad[0]} is not above 0, as an exponential response must be")
        return response, None, [values.get(row, math.nan) for row, _ in column]
    if len(keys) > 2:
        odd = keys - _YES - _NO if 2 * usual > len(known) else keys
        raise stray(min(odd or keys, key=lambda key: (counts[key], key)), ", or choose outcome=")
    if wanted not in keys:
        asked = "which outcome is a success?" if success is None else f"no outcome is {success!r}."
        more = ", or response='normal' if these are measurements" if numeric else ""
        raise ValueError(f"{asked} Give success= as one of {listed(labels.values())}{more}")
    return "binary", labels[wanted], [_binary(text, {wanted}) for _, text in column]


def _binary(text: str, good: set[Any]) -> float:
    return math.nan if key_of(text) in BLANKS else float(key_of(text) in good)


def numbers_of(column: Column, decimal: str | None) -> list[float]:
    """Without `decimal`, the mark is the one with which every cell is a number."""
    marks = decimal or ".,"
    readings = [[_number(text, mark) for _, text in column] for mark in marks]
    complete = [each for each in readings if not any(map(math.isnan, each))]
    if not complete:
        closest = min(readings, key=lambda each: sum(map(math.isnan, each)))
        row, text = next(cell for cell, x in zip(column, closest, strict=True) if math.isnan(x))
        raise ValueError(f"row {row} has {text[:40]!r}, which is not a number like the others")
    for (row, text), first, last in zip(column, complete[0], complete[-1], strict=True):
        if first != last:
            raise ValueError(
                f"row {row} has {text!r}, which could be {first:g} or {last:g}: "
                "give decimal='.' or decimal=','"
            )
    return complete[0]


def _number(text: str, mark: str) -> float:
    mark, plain = "." if isinstance(text, Number) else mark, text.replace("−", "-")
    plain = unicodedata.normalize("NFKC", plain)
    groups = f"[{',' if mark == '.' else '.'}' ]"
    whole = rf"(\d*|[1-9]\d?\d?({groups}\d\d\d)+)"
    if re.fullmatch(rf"[-+]?{whole}([{mark}]\d*)?([eE][-+]?\d+)?", plain):
        with suppress(ValueError):
            value = float(re.sub(groups, "", plain).replace(",", "."))
            return value if abs(value) < 1e50 else math.nan
    return math.nan


def order_of(column: Column, dayfirst: bool | None) -> list[int]:
    """The places of the rows in order of enrollment. Ties keep their order in the file."""
    for row, text in column:
        if key_of(text) in BLANKS:
            raise ValueError(f"row {row} has no order or date: fill it in, or give order=False")
    if all(re.fullmatch(r"-?\d+([.,]\d+)?", text) for _, text in column):
        return _sorted([float(text.replace(",", ".")) for _, text in column])
    firsts = (False, True) if dayfirst is None else (dayfirst,)
    texts = {text for _, text in column}
    readings = [{text: _date(text, first) for text in texts} for first in firsts]
    complete = [each for each in readings if None not in each.values()]
    if not complete:
        closest = min(readings, key=lambda each: list(each.values()).count(None))
        row, text = next(cell for cell in column if closest[cell[1]] is None)
        raise ValueError(
            f"row {row} has {text[:40]!r}, which is not a date like the others: write dates as "
            "2024-01-31, or give order=False to keep the file's order"
        )
    orders = [_sorted([each[text] for _, text in column]) for each in complete]
    if orders[0] != orders[-1]:
        row, text = next(x for x in column if complete[0][x[1]] != complete[-1][x[1]])
        raise ValueError(
            f"row {row} has the date {text!r}, which could have the day or the month first, and "
            "that changes the order of the patients: give dayfirst=True or dayfirst=False"
        )
    return orders[0]


def _date(text: str, dayfirst: bool) -> Any:
    parts = re.match(r"(\d\d?)[-./](\d\d?)[-./]\d", text)
    if parts and int(parts[2 if dayfirst else 1]) > 12:  # the parser would swap them silently
        return None
    try:
        # Two defaults, to see whether the text gives the whole date.
        first, second = (
            parser.parse(text[:60], default=default, dayfirst=dayfirst and bool(parts))
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except (ValueError, OverflowError):
        return None
    offset = first.utcoffset()
    plain = first.replace(tzinfo=None)
    return None if first != second else plain - offset if offset else plain


def _sorted(values: Sequence[Any]) -> list[int]:
    return sorted(range(len(values)), key=values.__getitem__)
