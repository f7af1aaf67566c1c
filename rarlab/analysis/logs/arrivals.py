"""When each patient was randomized, and when each outcome became known."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.logs import dates
from rarlab.analysis.logs.columns import ENROLLMENT_DATES, RANDOMIZATION_DATES, Table
from rarlab.analysis.logs.order import plain_numbers, spelled_dates
from rarlab.analysis.logs.values import Column, key_of
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

_TIME_NAME = r".*(date|datum|time|day|week|dt|dtc|dtm|dat).*|.*ed(on|at)?"
_REST_OF_DAY = timedelta(days=1, microseconds=-1)


def without_idle_dates(
    table: Table, places: dict[str, int], no_outcome: Callable[[str], bool]
) -> Table:
    """Blank the date in each row that has no outcome, such as that of another visit."""
    rows = [(row, list(cells)) for row, cells in table.rows]
    for _, cells in rows:
        if no_outcome(cells[places["outcome"]]):
            cells[places["seen"]] = ""
    return replace(table, rows=rows)


def dates_of(
    table: Table,
    seen: int,
    sorted_by: int | None,
    sequence: list[int],
    known: Sequence[bool],
    dayfirst: bool | None,
    decimal: str | None,
) -> tuple[pd.DataFrame, int]:
    """Return `randomized` and `seen` in order of enrollment, and the column of the first.

    Both are dates, or both are numbers such as study days. An outcome whose date has no time of
    day is taken to have come at the end of that day.
    """
    entry = _entry_column(table, seen, sorted_by)
    patients = replace(table, rows=[table.rows[at] for at in sequence])
    with_outcome = replace(table, rows=[table.rows[at] for at in sequence if known[at]])
    for part, at, what in ((patients, entry, "randomization"), (with_outcome, seen, "its outcome")):
        part.refuse_unreadable(at)
        for row, text in part.column(at):
            if key_of(text) in BLANKS:
                raise Refusal(
                    Message(
                        f"row {row} has no date of {what} in {table.header[at]!r}, which ",
                        Setting("seen"),
                        " needs: fill it in",
                    )
                    + (", or write pending as the outcome" if at == seen else "")
                )
    times: Any = plain_numbers(patients, entry, decimal), plain_numbers(with_outcome, seen, decimal)
    if times[0] is None or times[1] is None:
        texts = spelled_dates(patients, entry), spelled_dates(with_outcome, seen, with_clock=False)
        times = _moments(*texts, dayfirst)
    found = pd.DataFrame({"randomized": times[0]})
    places = np.flatnonzero(np.array(known, bool)[sequence])
    found["seen"] = pd.Series(times[1], places, found["randomized"].dtype)
    rows, name = [row for row, _ in patients.rows], table.header[entry]
    if (early := np.flatnonzero(found["seen"] < found["randomized"])).size:
        raise ValueError(
            f"row {rows[early[0]]} has its {table.header[seen]!r} before its {name!r}: correct it"
        )
    if (back := np.flatnonzero(found["randomized"] < found["randomized"].shift())).size:
        raise Refusal(
            f"row {rows[back[0]]} is after row {rows[back[0] - 1]} in the order of "
            f"enrollment, but before it by {name!r}. Correct it, or ",
            give("order", name),
        )
    return found, entry


def _entry_column(table: Table, seen: int, sorted_by: int | None) -> int:
    named = [at for x in (*RANDOMIZATION_DATES, *ENROLLMENT_DATES, "date") for at in table.like(x)]
    if sorted_by is not None and sorted_by in table.like(_TIME_NAME):
        named.insert(0, sorted_by)
    for at in named:
        if at != seen:
            return at
    raise Refusal(
        Setting("seen"),
        " needs a column of randomization dates too. Name it randomization_date, or ",
        give("order"),
        " that column",
    )


def _moments(entries: Column, arrivals: Column, dayfirst: bool | None) -> list[list[Any]]:
    """Read both columns in one way."""
    found, both = [], [*entries, *arrivals]
    for reading in dates.readings({text for _, text in both}, dayfirst).values():
        for row, text in both:
            if reading[text] is None:
                raise ValueError(
                    f"row {row} has {text[:40]!r}, which is not a date like the others: write "
                    "dates as 2024-01-31"
                )
        entered: Any = [reading[text] for _, text in entries]
        arrived: Any = [reading[text] for _, text in arrivals]
        ends = [each.when if each.timed else each.when + _REST_OF_DAY for each in arrived]
        found.append([[each.when for each in accumulate(entered, _no_earlier_that_day)], ends])
    # A reading in which patients go back in time is no rival.
    found = [each for each in found if each[0] == sorted(each[0])] or found[:1]
    if any(_order(each) != _order(found[0]) for each in found):
        raise Refusal(
            "the dates could have the day or the month first, and that changes which "
            "outcomes were known when: ",
            give("dayfirst", True, False),
        )
    return found[0]


def _no_earlier_that_day(before: dates.Moment, now: dates.Moment) -> dates.Moment:
    """A date with no time stays after the row of that day which is above it."""
    same_day = not now.timed and now.when.date() == before.when.date()
    return before if same_day else now


def _order(columns: list[list[Any]]) -> list[int]:
    moments = columns[0] + columns[1]
    return sorted(range(len(moments)), key=moments.__getitem__)
