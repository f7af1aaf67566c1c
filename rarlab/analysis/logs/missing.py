"""The words and codes that stand for "no outcome"."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.logs.values import (
    Column,
    Remarks,
    key_of,
    named,
    number_of,
    quoted,
    rows_listed,
)
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

# With REDCap's and Castor's codes, and the special missing values of SAS and Stata.
_UNKNOWN = re.compile(
    r"unknown|unk|tbd|awaited|awaiting|no data|don'?t know|[-–—?]+|\.[a-z_]|nask|asku|navu"
    r"|not (yet )?(known|done|available|assessed|measured|recorded|reported|evaluated|applicable)"
    r"|not yet|not asked|asked but unknown|no information|missing \(.*\)|##user_missing_\d+##"
)
# A protocol may count these as failures, so they are never pending unless the user says so.
DOUBTFUL = re.compile(
    r"ne|nd|ni|not evaluable|(un|non-?)evaluable|indeterminate|inconclusive|ongoing|refused"
    r"|lost( to follow.?up)?|ltfu|withdr[ae]wn?|withdrawal|drop(ped)?.?out|censored"
)
_LARGE_CODE = re.compile(r"-?(9+[5-9]|77+|88+|666+|99+\.9+)|-66")
_SMALL_CODES = {-9, -8, -7, -1, 8, 9}
# A code that was ever stored in four bytes, as Stata and SAS may do, is off by up to this share.
_ROUNDING = 1e-6


def turned_off(missing: Any) -> bool:
    """Say whether the user wants every value that is not blank taken as an outcome."""
    return missing is False or (pd.api.types.is_list_like(missing) and len(missing) == 0)


def detector(
    column: Column, missing: Any, success: Any, levels: Sequence[str] = ()
) -> Callable[[str], bool]:
    """Return a function that says whether a cell of the outcome column holds no outcome."""
    codes = {} if missing is False else named("missing", missing, column)
    successes = named("success", success, column)
    if both := [codes[key] for key in codes if key in successes]:
        raise Refusal(f"{both[0]!r} is in both ", Setting("success"), " and ", Setting("missing"))
    listed = set(map(key_of, levels))
    if both := [codes[key] for key in codes if key in listed]:
        raise Refusal(f"{both[0]!r} is in both ", Setting("levels"), " and ", Setting("missing"))
    numbers = {number_of(key, ".") for key in codes}
    inexact = [x for x in numbers if x % 1 > 0 or abs(x) > 2**24]
    real = set(successes) | ({"-"} if any(text == "+" for _, text in column) else set())
    guess = not turned_off(missing)

    def absent(text: str) -> bool:
        key = key_of(text)
        if key in listed:  # such as "-", below "+" and "++"
            return False
        if key in BLANKS or key in codes:
            return True
        if codes and any(number_of(text, mark) in numbers for mark in ".," if f"{mark}0" in text):
            return True  # such as -99.000
        for code in inexact:
            if any(math.isclose(number_of(text, x), code, rel_tol=_ROUNDING) for x in ".,"):
                return True  # such as 99.900002
        return guess and key not in real and _UNKNOWN.fullmatch(key) is not None

    found = {text for text in {text for _, text in column} if absent(text)} | {""}
    return found.__contains__


def note_pending(column: Column, no_outcome: Callable[[str], bool], remarks: Remarks) -> None:
    """Say which words and codes were taken as pending."""
    coded = [x for x in column if no_outcome(x[1]) and key_of(x[1]) not in BLANKS]
    if coded:
        texts, rows = dict.fromkeys(text for _, text in coded), [row for row, _ in coded]
        remarks.notes.append(f"Taken as pending: {quoted(texts)}, in {rows_listed(rows)}.")


def check_codes(
    rows: Sequence[int], numbers: Sequence[float], measured: bool, remarks: Remarks
) -> None:
    """Refuse outcomes that seem to be codes, and warn of those that may be.

    `measured` is whether the user said that they are measurements, so that 9 may be beside 1 and 2.
    """
    values = np.array(numbers, float)
    rounded = np.round(values, 2)
    values = np.where(np.isclose(values, rounded, rtol=_ROUNDING, atol=0), rounded, values)
    distinct = np.unique(values)
    round_ones = distinct[np.round(distinct, 2) == distinct].tolist()
    large = {x for x in round_ones if _LARGE_CODE.fullmatch(_text(x))}
    small = _SMALL_CODES.intersection(round_ones)
    others = set(distinct[~np.isin(distinct, [*large, *small])].tolist())
    binary = bool(others) and (others <= {0, 1} or others <= {1, 2}) and not measured
    sure, likely = [], []
    for code in sorted(large | small):
        rest = values[~np.isin(values, [code, *large])]
        if binary:
            if code != -1 or len(distinct) > 2:  # -1 and 1 are a usual coding
                sure.append(code)
        elif not len(rest):
            if code < -9 or code > 100:  # 97, 98 and 99 could all be percentages
                sure.append(code)
        elif code in large and _impossible(code, rest):
            sure.append(code)
        elif len(rest) >= 4 and rest.std() > 0:
            gap = max(rest.min() - code, code - rest.max()) / rest.std()
            if code < 0 <= rest.min() and gap > 5:
                sure.append(code)
            elif gap > 2 or (gap > 0 and code > 900):
                likely.append(code)
    if not (codes := sure + likely):
        return
    row = rows[int(np.isin(values, codes).argmax())]
    texts = ", ".join(map(_text, sorted(codes)))
    numbers = [int(x) if float(x).is_integer() else float(x) for x in sorted(codes)]
    if sure:
        raise Refusal(
            f"row {row} has the outcome {_text(values[rows.index(row)])!r}, and {texts} "
            "in this column may stand for a missing outcome. If so, ",
            give("missing", numbers),
            ", beside any other such codes. If every value is a real outcome, ",
            give("missing", False),
        )
    remarks.warnings.append(
        Message(
            f"The outcome {texts} (row {row}) lies apart from the others, and was taken "
            "as real. If it stands for a missing outcome, ",
            give("missing", numbers),
            ".",
        )
    )


def _impossible(code: float, rest: Any) -> bool:
    """Say whether a large code is far beyond the other outcomes, or has a sign that none has."""
    far = abs(code) > 3 * np.abs(rest).max() and not 0 < code < 99
    return bool(far or code < 0 <= rest.min())


def _text(number: float) -> str:
    return f"{number:.12g}"
