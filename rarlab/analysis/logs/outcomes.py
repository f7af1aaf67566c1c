"""What the outcome column means. Every refusal names a row, and what would settle it."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.logs import missing as codes
from rarlab.analysis.logs.harms import sense_of
from rarlab.analysis.logs.values import (
    NO,
    YES,
    Column,
    Labelled,
    Number,
    Remarks,
    key_of,
    named,
    number_of,
    one_slip_apart,
    quoted,
)
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response
from rarlab.model.responses.normal import NORMAL
from rarlab.support.messages import Message, Refusal, Setting, give

_NUMERIC = re.compile(r"[-+]?[\d.,'’ ]+(e[-+]?\d+)?")


@dataclass(frozen=True)
class Outcomes:
    response: Response
    success: str | None  # in words
    good: set[str]  # the keys of the values that count as 1
    values: list[float]  # NaN is pending
    coding: dict[str, int] = field(default_factory=dict)  # what each label became, by key
    levels: tuple[str, ...] | None = None
    events: list[bool] | None = None
    untimed: list[bool] | None = None  # whose time of 0 stands for none


def outcomes_of(
    column: Column,
    no_outcome: Callable[[str], bool],
    remarks: Remarks,
    *,
    success: Any,
    missing: Any,
    response: Response | None,
    decimal: str | None,
) -> Outcomes:
    """Return the kind of response, the values taken as a success, and each patient's outcome."""
    codes.note_pending(column, no_outcome, remarks)
    wanted = named("success", success, column)
    measured = response is not None and response.is_measured
    if success is not None and (measured or not wanted):
        raise Refusal(
            Message(Setting("success"), f" is for a binary outcome, not a {response} one")
            if measured
            else Message(Setting("success"), " needs at least one value")
        )
    known = [cell for cell in column if not no_outcome(cell[1])]
    # A scale often has labels at its ends only, and then its values are the numbers.
    if measured or (not wanted and any(isinstance(text, Number) for _, text in known)):
        known = [(row, measurement(text)) for row, text in known]
    found = _Values(known, decimal)
    guarded = not codes.turned_off(missing)

    if not measured and (wanted or response or not found.are_measurements()):
        if guarded:
            found.check_codes(wanted, remarks)
        name, good = found.successes(wanted, pd.api.types.is_list_like(success), guarded, remarks)
        by_row = {row: float(found.keys[text] in good) for row, text in known}
        values = [by_row.get(row, math.nan) for row, _ in column]
        coding = {key_of(text): int(key in good) for text, key in found.keys.items()}
        return Outcomes(BINARY, name, good, values, coding)

    rows, numbers = [row for row, _ in known], numbers_in(known, decimal)
    if guarded:
        codes.check_codes(rows, numbers, measured, remarks)
    if not measured and found.look_like_categories():
        raise found.stray(
            Message(
                ", and ",
                Setting("success"),
                " the value or values that are a success, or ",
                give("response", "normal"),
                " if these are measurements, or ",
                Setting("levels"),
                " if they are ordered levels",
            )
        )
    by_row = dict(zip(rows, numbers, strict=True))
    response = response or NORMAL
    if (bad := response.impossible(np.array(numbers, float))).any():
        raise Refusal(
            f"row {rows[bad.argmax()]} is not {response.outcomes_must_be}, as {response} "
            "responses must be: correct it, or ",
            give("missing"),
            " if it stands for no outcome",
        )
    values = [by_row.get(row, math.nan) for row, _ in column]
    return Outcomes(response, None, set(), values)


def are_measurements(known: Column) -> bool:
    return _Values(known, None).are_measurements()


class _Values:
    """The different values among the outcomes that are known."""

    def __init__(self, known: Column, decimal: str | None) -> None:
        texts = Counter(text for _, text in known)
        # 1.000 is 1 if the point is a decimal mark, as it must be beside 0.000.
        mark = decimal or next((x[1] for x in texts if x[1:5] in (".000", ",000") and x < "1"), "")
        zeros = re.compile(rf"(-?\d+){re.escape(mark)}000+" if mark else "(?!)")
        self.known = known
        self.keys: dict[str, str] = {}
        self.labels: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        for text, count in texts.most_common():
            key = self.keys[text] = whole[1] if (whole := zeros.fullmatch(text)) else key_of(text)
            self.labels.setdefault(key, text)
            self.counts[key] += count

    def are_measurements(self) -> bool:
        keys = self.labels.keys()
        two_codes = len(keys) == 2 < len(self.known) and all(
            re.fullmatch(r"-?\d+", key) for key in keys
        )
        return not (keys <= YES | NO or two_codes) and self._mostly_numbers()

    def look_like_categories(self) -> bool:
        """Say whether three or more numbers may be codes, as 1, 2, 3 for yes, no and unknown."""
        keys, patients = self.labels.keys(), len(self.known)
        if len(keys) < 3:
            return False
        for pair in (("0", "1"), ("1", "2")):  # a binary outcome with a few strays
            if 4 * sum(self.counts[key] for key in pair) >= 3 * patients:
                return True
        if len(keys) > 4:
            return False
        digits = all(re.fullmatch(r"-?\d", key) for key in keys)
        from_the_start = keys <= set("01234")
        return self.mostly_yes_or_no() or from_the_start or (digits and len(keys) < patients)

    def mostly_yes_or_no(self) -> bool:
        return 2 * sum(self.counts[key] for key in YES | NO) > len(self.known)

    def check_codes(self, wanted: dict[str, str], remarks: Remarks) -> None:
        """Look for codes among the numbers, with each word or named success standing in as 1."""
        numbers = {key: 1.0 if key in wanted else number_of(key, ".") for key in self.labels}
        numbers = {key: 1.0 if math.isnan(x) else x for key, x in numbers.items()}
        rows = [row for row, _ in self.known]
        codes.check_codes(rows, [numbers[self.keys[x]] for _, x in self.known], False, remarks)

    def successes(
        self, wanted: dict[str, str], several: bool, guarded: bool, remarks: Remarks
    ) -> tuple[str, set[str]]:
        """Return the successes in words, and their keys. With `several`, failures may vary too."""
        keys, good = self.labels.keys(), set(wanted)
        if keys <= YES | NO and (good <= YES or good <= NO):
            good = NO if good & NO else YES
            seen = " or ".join(self.labels[key] for key in keys if key in good)
            return seen or " or ".join(wanted.values()) or "any other value", good
        if len(keys) > 2 and not several:
            example = list(wanted.values()) or [str(next(iter(self.labels.values())))]
            raise self.stray(
                Message(
                    ", or list the values that are successes, as in ",
                    Setting("success", example),
                    ", or choose ",
                    Setting("outcome"),
                    " another column. If they are ordered, ",
                    give("levels"),
                    " all of them, from the lowest up",
                ),
                expected=good,
            )
        good |= YES if good & YES and several else set()
        failures = [key for key in keys if key not in good]
        slips = [key for key in failures if any(one_slip_apart(key, x) for x in wanted)]
        absent = [wanted[key] for key in wanted if key not in keys]
        if not wanted or not (good & keys or (self._no_success_yet(good, several) and not slips)):
            raise self._which_is_a_success(absent)
        if absent:
            told = remarks.warnings if len(keys) > 1 and not good & keys else remarks.notes
            told.append(f"No outcome is {' or '.join(map(repr, absent))} so far.")
        if failures and (several or absent):
            remarks.notes.append(f"Taken as a failure: {quoted(self.labels[x] for x in failures)}.")
        for key in failures:
            if several and key in slips:
                remarks.warnings.append(f"{self._first(key)} was taken as a failure. Is it a slip?")
            elif guarded and codes.DOUBTFUL.fullmatch(key):
                remarks.warnings.append(
                    Message(
                        f"{self._first(key)} was taken as a failure. If it stands for no outcome, ",
                        give("missing", self.labels[key]),
                        ".",
                    )
                )
        return " or ".join(self.labels.get(key, text) for key, text in wanted.items()), good

    def stray(self, advice: str, expected: Collection[str] = ()) -> ValueError:
        """Return the refusal of a column that has more than two values."""
        keys = set(self.labels).difference(expected) or set(self.labels)
        odd = {key for key in keys if codes.DOUBTFUL.fullmatch(key)}
        odd = odd or (keys - YES - NO if self.mostly_yes_or_no() else keys) or keys
        key = min(odd, key=lambda key: (self.counts[key], key))
        return Refusal(
            f"row {self._row(key)} has the outcome {self.labels[key][:40]!r}, but a "
            "binary outcome has two values, and this column has "
            f"{quoted(self.labels.values())}. Correct it, or ",
            give("missing"),
            " if it stands for no outcome",
            advice,
            ".",
        )

    def _no_success_yet(self, good: set[str], several: bool) -> bool:
        """Say whether outcomes that match no success can all be failures, as early in a trial."""
        numeric = {bool(_NUMERIC.fullmatch(key)) for key in (*self.labels, *good)}
        coded = any(isinstance(text, Labelled) for text in self.labels.values())
        return (
            (several or len(self.labels) < 2)
            and (coded or len(numeric) == 1)
            and not any(key in YES or sense_of(key) > 0 for key in self.labels if key != "1")
        )

    def _which_is_a_success(self, absent: list[str]) -> ValueError:
        counted = Message("which outcome is ", Setting("counted", spelled="a success"), "?")
        asked = f"no outcome is {absent[0]!r}." if absent else counted
        more = ", or as a value that no patient has yet" if len(self.labels) == 1 else ""
        if self._mostly_numbers():
            more += Message(", or ", Setting("response", "normal"), " if these are measurements")
        more += "" if absent else ". If lower is better, give the bad outcome, such as death"
        return Refusal(
            asked,
            " ",
            Setting("success", verb="Give"),
            f" as one of {quoted(self.labels.values())}",
            more,
        )

    def _mostly_numbers(self) -> bool:
        numeric = sum(count for key, count in self.counts.items() if _NUMERIC.fullmatch(key))
        return 2 * numeric > len(self.known)

    def _row(self, key: str) -> int:
        return next(row for row, text in self.known if self.keys[text] == key)

    def _first(self, key: str) -> str:
        return f"The outcome {self.labels[key]!r} (row {self._row(key)})"


def measurement(text: str) -> str:
    """Return the code behind a value label, unless the label is a number or casts doubt on it."""
    if not isinstance(text, Labelled):
        return text
    kept = _NUMERIC.fullmatch(text) or codes.DOUBTFUL.fullmatch(key_of(text))
    return text if kept else text.code


def numbers_in(column: Column, decimal: str | None) -> list[float]:
    """Return the numbers. Without `decimal`, the mark is the one with which every cell is one."""
    readings = [[number_of(text, mark) for _, text in column] for mark in decimal or ".,"]
    complete = [each for each in readings if not any(map(math.isnan, each))]
    if not complete:
        closest = min(readings, key=lambda each: sum(map(math.isnan, each)))
        row, text = next(cell for cell, x in zip(column, closest, strict=True) if math.isnan(x))
        other_mark = any(not math.isnan(number_of(text, mark)) for mark in ".,")
        raise Refusal(
            f"row {row} has {text[:40]!r}, which is not a number like the others: "
            + (
                Message(
                    "use one decimal mark throughout, and check ",
                    Setting("decimal"),
                    " if you gave it",
                )
                if other_mark
                else Message(
                    "correct it, or if it stands for no outcome, ", give("missing", text[:40])
                )
            )
        )
    for (row, text), first, last in zip(column, complete[0], complete[-1], strict=True):
        if first != last:
            raise Refusal(
                f"row {row} has {text!r}, which could be {first:g} or {last:g}: ",
                give("decimal", ".", ","),
            )
    return complete[0]
