"""The order of enrollment. No row is moved on a guess, and the order that is used is stated."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from rarlab.analysis.logs import dates
from rarlab.analysis.logs.columns import (
    ENROLLMENT_DATES,
    ENROLLMENT_TIME,
    RANDOMIZATION_DATES,
    RANDOMIZATION_NUMBER,
    RANDOMIZATION_ORDER,
    RANDOMIZATION_TIME,
    Table,
)
from rarlab.analysis.logs.values import Column, Remarks, code_of, key_of, number_of, rows_listed
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

_DATE_NAME = r".*(date|datum|timestamp).*|.*(dt|dtc|dtm|dat|edon|edat)"
_FORMS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_KEEP = Message(give("order", False), " to keep the file's order")


@dataclass(frozen=True)
class _Ranks:
    """What a column says of the order: a value for each row, by which the rows can be sorted."""

    values: Sequence[Any]
    dated: bool
    note: str = ""


def order_of(
    table: Table,
    places: dict[str, int],
    told: Any,
    dayfirst: bool | None,
    decimal: str | None,
    remarks: Remarks,
) -> tuple[list[int], int | None]:
    """Return the places of the rows in order of enrollment, and the column that gave it."""
    as_filed, at = list(range(len(table.rows))), places.get("order")
    if at is not None and told is None:
        at = _held_to_randomization(table, at, dayfirst, decimal, remarks)
    if at is None or (told is None and _has_gaps_but_ascends(table, at, dayfirst, remarks)):
        _say_as_filed(table, places, told, remarks)
        return as_filed, None
    ranks = _ranks(table, at, dayfirst, decimal)
    entry = next(
        (x for x in _named(table, *RANDOMIZATION_DATES, *ENROLLMENT_DATES) if x != at), None
    )
    if not ranks.dated and len(set(ranks.values)) < len(as_filed):
        repeats = f"numbers in {table.header[at]!r} repeat, as if they start again at each site"
        entry = entry if entry is not None else next(iter(table.like("date")), None)
        if told is None and entry is not None:
            remarks.notes.append(f"The {repeats}, so they were not used.")
            at, ranks = entry, _ranks(table, entry, dayfirst, decimal)
        elif _sorted(ranks.values) != as_filed:
            if told is None:
                raise Refusal(
                    f"the {repeats}, from row {_first_repeat(table, ranks)}. ",
                    Setting("order", verb="Give"),
                    " a column of dates, or ",
                    Setting("order", table.header[at]),
                    " to sort by them anyway, or ",
                    _KEEP,
                )
            remarks.warnings.append(f"The {repeats}. If so, they are not the order of enrollment.")
    elif told is None and not ranks.dated and entry is not None:
        _compare_with_dates(table, at, ranks, entry, dayfirst, remarks)

    name, order = repr(table.header[at]), _sorted(ranks.values)
    if order == as_filed:
        remarks.notes.append(f"The order of enrollment is the file's, which agrees with {name}.")
    else:
        remarks.notes.append(f"The rows were sorted by {name}, as the order of enrollment.")
        if len(set(ranks.values)) < len(order):
            order = _with_ties_settled(table, places, ranks.values, at, told, remarks)
    if ranks.note:
        remarks.notes.append(ranks.note)
    return order, at


def notes_of_numbers(table: Table, order: list[int], sorted_by: int | None) -> list[str]:
    """Name the randomization numbers that are out of order. They may be from a list per stratum."""
    notes: list[str] = []
    for at in table.like(RANDOMIZATION_NUMBER):
        column, name = table.column(at), table.header[at]
        cells = [(row, _digits(code_of(text))) for row, text in (column[x] for x in order)]
        steps = pairwise((row, number) for row, number in cells if number)
        rows = next(((one, other) for (one, x), (other, y) in steps if x > y), None)
        if rows and at != sorted_by:
            notes.append(
                Message(
                    f"Row {rows[1]} was taken to be after row {rows[0]}, but has a lower "
                    f"{name!r}. That is usual if each stratum or site has its own list. If those "
                    "numbers are the order of enrollment, ",
                    give("order", name),
                    ".",
                )
            )
    return notes


def _digits(text: str) -> list[float]:
    """Return what to sort a number by, or a label such as R-12 or 03-007."""
    number = number_of(text, ".")
    return [*map(float, re.findall(r"\d+", text))] if math.isnan(number) else [number]


def _say_as_filed(table: Table, places: dict[str, int], told: Any, remarks: Remarks) -> None:
    note = "The order of enrollment is taken to be the file's."
    if told is None and "order" not in places:
        if unused := table.like(_DATE_NAME):
            note += Message(
                f" To sort by a column such as {table.header[unused[0]]!r}, ", give("order"), "."
            )
        ids = _id_numbers(table, places) if len(table.rows) > 3 else None
        if ids and all(one > other for one, other in pairwise(ids)):
            remarks.warnings.append(
                Message(
                    "The ids run downward, but the first row was taken as the first patient. If "
                    "the newest is first, ",
                    give("order", table.header[places["id"]]),
                    ".",
                )
            )
    remarks.notes.append(note)


def _has_gaps_but_ascends(table: Table, at: int, dayfirst: bool | None, remarks: Remarks) -> bool:
    """Say whether a column has blanks, and elsewhere agrees with the file's order."""
    filled = [each for each in table.rows if key_of(each[1][at]) not in BLANKS]
    if len(filled) == len(table.rows):
        return False
    values = _ranks(replace(table, rows=filled), at, dayfirst, None).values
    if any(one > other for one, other in pairwise(values)):
        return False
    blank = [row for row, text in table.column(at) if key_of(text) in BLANKS]
    remarks.warnings.append(
        f"{table.header[at]!r} is blank in {rows_listed(blank)}, so no row was moved."
    )
    return True


def _named(table: Table, *patterns: str) -> list[int]:
    """Return the columns that have such names, in the order of the patterns."""
    return [at for pattern in patterns for at in table.like(pattern)]


def _held_to_randomization(
    table: Table, at: int, dayfirst: bool | None, decimal: str | None, remarks: Remarks
) -> int:
    """Return the column, or that of the randomization dates if it is at odds with them."""
    dated = _named(table, *RANDOMIZATION_DATES)
    if not dated or at in dated or at in table.like(RANDOMIZATION_ORDER):
        return at
    try:
        ranks = _ranks(table, at, dayfirst, decimal)
    except ValueError:
        return dated[0] if _can_rank(table, dated[0], dayfirst) else at
    restarts = not ranks.dated and len(set(ranks.values)) < len(ranks.values)
    if restarts or not (rows := _against_dates(table, ranks, dated[0], dayfirst)):
        return at
    remarks.warnings.append(
        Message(
            f"Row {rows[1]} is before row {rows[0]} by {table.header[dated[0]]!r}, which "
            f"was used, but after it by {table.header[at]!r}. To go by that, ",
            give("order", table.header[at]),
            ".",
        )
    )
    return dated[0]


def _compare_with_dates(
    table: Table, at: int, ranks: _Ranks, entry: int, dayfirst: bool | None, remarks: Remarks
) -> None:
    if rows := _against_dates(table, ranks, entry, dayfirst):
        remarks.warnings.append(
            Message(
                f"Row {rows[1]} is after row {rows[0]} by {table.header[at]!r}, which was "
                "used, but before it by date. To go by the dates, ",
                give("order", table.header[entry]),
                ".",
            )
        )


def _can_rank(table: Table, at: int, dayfirst: bool | None) -> bool:
    try:
        _ranks(table, at, dayfirst, None)
    except ValueError:
        return False
    return True


def _against_dates(
    table: Table, ranks: _Ranks, dated: int, dayfirst: bool | None
) -> tuple[int, int] | None:
    """Return the first two rows that are in order by `ranks`, but not by date."""
    with suppress(ValueError):  # the dates are only a check here
        days = _ranks(table, dated, dayfirst, None).values
        for one, other in pairwise(_sorted(ranks.values)):
            if days[one] > days[other]:
                return table.rows[one][0], table.rows[other][0]
    return None


def _with_ties_settled(
    table: Table,
    places: dict[str, int],
    values: Sequence[Any],
    at: int,
    told: Any,
    remarks: Remarks,
) -> list[int]:
    """Return the order of rows that had to be sorted, and of which some share a value."""
    order, name = _sorted(values), table.header[at]
    if ids := _id_numbers(table, places):
        by_id = _sorted(ids)
        if all(values[one] <= values[other] for one, other in pairwise(by_id)):
            remarks.notes.append("Ties are in the order of the ids, which agree with it elsewhere.")
            return by_id
    newest_first = len(set(values)) > 2 and all(one >= other for one, other in pairwise(values))
    if not newest_first:
        remarks.notes.append("Ties keep their order in the file.")
        return order
    patients = [(x[places["arm"]], x[places["outcome"]]) for _, x in table.rows]
    for one, other in pairwise(order):
        if values[one] == values[other] and patients[one] != patients[other]:
            tie = f"rows {table.rows[one][0]} and {table.rows[other][0]} have the same {name!r}"
            if told is None:
                raise Refusal(
                    f"the newest patient is first, and {tie}, so either could be the earlier. ",
                    Setting("order", verb="Give"),
                    " a column with no ties, or ",
                    Setting("order", name),
                    " to read from the bottom up",
                )
            remarks.warnings.append(
                f"The newest patient is first, and {tie}. The lower row was taken as the earlier."
            )
            break
    return list(reversed(range(len(order))))


def _ranks(table: Table, at: int, dayfirst: bool | None, decimal: str | None) -> _Ranks:
    table.refuse_unreadable(at)
    column = [(row, code_of(text)) for row, text in table.column(at)]
    for row, text in column:
        if key_of(text) in BLANKS:
            raise Refusal(f"row {row} has no order or date: fill it in, or ", _KEEP)
    date_name = at in table.like(_DATE_NAME)
    if (numbers := plain_numbers(table, at, decimal)) is not None:
        return _Ranks(numbers, date_name)
    texts = [text for _, text in column]
    if not (date_name or _typed_dates(set(texts), False)) and (serials := _serials(texts)):
        return _Ranks(serials, False)
    return _dates(spelled_dates(table, at), dayfirst)


def plain_numbers(table: Table, at: int, decimal: str | None) -> list[float] | None:
    """Return a column's numbers, unless it has other text or dates that were typed as numbers."""
    column = [(row, code_of(text)) for row, text in table.column(at)]
    if _typed_dates({text for _, text in column}, at in table.like(_DATE_NAME)):
        return None
    return _numbers(column, decimal, table.delimiter)


def spelled_dates(table: Table, at: int, with_clock: bool = True) -> Column:
    """Return a column of dates as text, with the time of day if another column has that."""
    column = [(row, code_of(text)) for row, text in table.column(at)]
    texts = {text for _, text in column}
    if not _typed_dates(texts, at in table.like(_DATE_NAME)):
        column = [(row, _from_spreadsheet(text)) for row, text in column]
    for clock in _clocks(table, at) if with_clock else ():
        times = _times_of_day(table, clock, at)
        if times and not any(":" in dates.with_colons(x) for x in texts):
            return [(row, f"{x} {y}".strip()) for (row, x), y in zip(column, times, strict=True)]
    return column


def _times_of_day(table: Table, clock: int, dated: int) -> list[str] | None:
    """Return a column's times with colons, if that is what it holds."""
    times = [text for _, text in table.column(clock)]
    if clock == table.outcome:
        return None
    if clock in _named(table, RANDOMIZATION_TIME, ENROLLMENT_TIME):
        if any("." in x for x in times):  # a spreadsheet keeps 14.30 as 14.3, and 9.00 as 9
            times = [f"{float(x):.2f}" if re.fullmatch(r"\d\d?(\.\d)?", x) else x for x in times]
    elif abs(clock - dated) > 1 and all(re.fullmatch(r"([1-9]?\d\.\d\d)?", x) for x in times):
        return None  # a "time" of 14.30 may be a duration
    times = [*map(dates.clock_with_colons, times)]
    return times if all(re.match(r"\d\d?:\d\d|$", x) for x in times) else None


def _clocks(table: Table, at: int) -> list[int]:
    """Return the columns that may hold a date's time of day, with the likeliest first."""
    if at in _named(table, *RANDOMIZATION_DATES):
        return _named(table, RANDOMIZATION_TIME, "time|tm")
    if at in _named(table, *ENROLLMENT_DATES):
        return _named(table, ENROLLMENT_TIME, "time|tm", RANDOMIZATION_TIME)
    return _named(table, RANDOMIZATION_TIME, "time|tm", ENROLLMENT_TIME)


def _typed_dates(texts: set[str], date_name: bool) -> bool:
    """Say whether numbers such as 31012024 are dates, which would not sort as numbers do."""
    if not texts:
        return False
    if date_name and all(re.fullmatch(r"\d\d?\.(0[1-9]|1[012]|20\d\d)", x) for x in texts):
        return True  # with a part left out, for which they will be refused
    lengths = {len(text) if text.isdecimal() else 0 for text in texts}
    # Five digits alone are the days that a spreadsheet or SAS counts.
    if not (lengths <= {7, 8} or (date_name and lengths in ({6}, {5, 6}))):
        return False
    reading = next(iter(dates.readings(sorted(texts)[:: len(texts) // 500 + 1], None).values()))
    share = sum(map(bool, reading.values())) / len(reading)
    return share > 0.5 if date_name else share == 1


def _numbers(column: Column, decimal: str | None, delimiter: str | None) -> list[float] | None:
    if all(text.isdecimal() for _, text in column):
        return [float(text) for _, text in column]
    readings = {}
    for mark in ".,":
        if not any(math.isnan(number_of(text, mark)) for _, text in column):
            readings[mark] = [number_of(text, mark) for _, text in column]
    if len(readings) < 2 or _sorted(readings["."]) == _sorted(readings[","]):
        return next(iter(readings.values()), None)
    if decimal:
        return readings[decimal]
    for numbers in readings.values():  # 999 and 1,000 count patients
        if all(x.is_integer() for x in numbers) and max(numbers) - min(numbers) < 2 * len(numbers):
            return numbers
    if delimiter != ";" and not any("," in text for _, text in column):
        return readings["."]
    row, text = next(x for x in column if number_of(x[1], ".") != number_of(x[1], ","))
    raise Refusal(
        f"row {row} has {text!r}, whose mark could set off decimals or thousands, and "
        "that changes the order of the patients: ",
        give("decimal", ".", ","),
    )


def _from_spreadsheet(text: str) -> str:
    """Return a spreadsheet's count of days as a date, for a column that has dates beside it."""
    if not re.fullmatch(r"[3-5]\d{4}(\.\d+)?", text):
        return text
    moment = datetime(1899, 12, 30) + timedelta(days=float(text))
    return moment.isoformat().removesuffix("T00:00:00")


def _dates(column: Column, dayfirst: bool | None) -> _Ranks:
    readings = dates.readings({text for _, text in column}, dayfirst)
    ranks = {form: _instants(column, reading) for form, reading in readings.items()}
    (form, first), *others = ranks.items()
    for other_form, other in others:
        if _sorted(first) != _sorted(other):
            row, text = next(x for x, a, b in zip(column, first, other, strict=True) if a != b)
            parts = "the day or the " + ("year" if other_form == "ymd" else "month")
            raise Refusal(
                f"row {row} has the date {text!r}, which could have {parts} first, and that "
                "changes the order of the patients: ",
                give("dayfirst", True, False),
            )
    return _Ranks(first, True, f"Dates were read as {_FORMS[form]}." if form and not others else "")


def _instants(column: Column, reading: dates.Reading) -> list[datetime]:
    moments = []
    for row, text in column:
        if (moment := reading[text]) is None:
            raise Refusal(
                f"row {row} has {text[:40]!r}, which is not a date like the others: write "
                "dates as 2024-01-31, or ",
                _KEEP,
            )
        moments.append(moment)
    instants, latest = [], {}
    for when, timed, _ in moments:
        # A date with no time stays after the row of that day which is above it.
        if timed:
            latest[when.date()] = when
        instants.append(latest.get(when.date(), when))
    for one, other in pairwise(x for x in _sorted(instants) if moments[x].timed):
        close = instants[other] - instants[one] < timedelta(hours=14)
        if close and moments[one].zone != moments[other].zone:
            row, text = column[other if moments[one].zone == "UTC" else one]
            raise Refusal(
                f"row {row} has {text[:40]!r}, whose time zone is not clear, and that could "
                "change the order of the patients: write it as an offset such as +05:30, or ",
                _KEEP,
            )
    return instants


def _id_numbers(table: Table, places: dict[str, int]) -> list[int] | None:
    return _serials([text for _, text in table.column(places["id"])]) if "id" in places else None


def _serials(texts: list[str]) -> list[int] | None:
    """Return the numbers in labels such as P-9 and P-10, if that is all in which they differ."""
    prefixes = {text.rstrip("0123456789") for text in texts}
    if len(prefixes) != 1 or not re.fullmatch(r"|[A-Za-z#].*", prefix := prefixes.pop()):
        return None
    digits = [text[len(prefix) :] for text in texts]
    return list(map(int, digits)) if all(0 < len(x) < 30 for x in digits) else None


def _first_repeat(table: Table, ranks: _Ranks) -> int:
    first: dict[Any, int] = {}
    pairs = zip(table.rows, ranks.values, strict=True)
    return next(row for (row, _), value in pairs if first.setdefault(value, row) != row)


def _sorted(values: Sequence[Any]) -> list[int]:
    return sorted(range(len(values)), key=values.__getitem__)
