"""A survival outcome: the time for which each patient was followed, and whether it had an event."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from rarlab.analysis.logs import missing as codes
from rarlab.analysis.logs.columns import Table, places_for
from rarlab.analysis.logs.files import Source
from rarlab.analysis.logs.header import found_headers
from rarlab.analysis.logs.outcomes import Outcomes, are_measurements, measurement, numbers_in
from rarlab.analysis.logs.patients import selected
from rarlab.analysis.logs.values import (
    NO,
    YES,
    Column,
    Remarks,
    code_of,
    key_of,
    named,
    one_slip_apart,
    quoted,
    rows_listed,
    spellings,
    words_of,
)
from rarlab.model.responses.survival import SURVIVAL
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

_CENSORING = "cnsr|censor(ed)?"
_FEW_CODES = 12
# In a flag, a "failure" is the event, so those two words say neither yes nor no.
_YES, _NO = YES - {"success"}, NO - {"failure", "fail"}
_DEATH = "death|dead|died|deceased"
_EVENT_NAME = re.compile(
    rf"\b(event|evnt|{_DEATH}|dth(fl)?|failed|failure|relapsed?|recurr(ed|ence)"
    r"|progress(ed|ion)|recover(ed|y)|discharged|healed)\b"
)
# "cens" and "censor" are not here, since well-known data sets have 1 for the event under them.
_CENSORED_NAME = re.compile(r"\b(cnsr|censored|alive)\b")
_TURNED = re.compile(r"\b(no|not|non|without|free|cens|censor|censoring)\b")
_EVENT_VALUE = re.compile(f"event|{_DEATH}")
_CENSORED_VALUE = re.compile(r"censored|alive|living|no event|lost to follow.?up")


def censoring_column(table: Table, places: dict[str, int]) -> int | None:
    """Return the column that may show a log's numbers to be censored times."""
    found = [at for at in table.like("cnsr") or table.like(_CENSORING) if at not in places.values()]
    return found[0] if found else None


def has_times(table: Table, places: dict[str, int], where: Any, missing: Any, success: Any) -> bool:
    """Say whether the outcomes are times, given the `censoring_column` as the event's."""
    no_outcome = codes.detector(table.column(places["outcome"]), missing, None)
    if where is not None:  # one file may have parameters of several kinds
        table = selected(table, places, where, Remarks())
    flags = spellings(table.column(places["event"])).keys() - BLANKS
    known = [cell for cell in table.column(places["outcome"]) if not no_outcome(cell[1])]
    values, wanted = spellings(known).keys(), named("success", success, known).keys()
    if wanted & values and len(values) <= (_FEW_CODES if pd.api.types.is_list_like(success) else 2):
        return False  # the successes are among a few codes
    if places["outcome"] in table.like("aval") and places["event"] in table.like("cnsr"):
        return bool(flags) and not (known and values <= YES | NO)
    return bool(flags - NO) and are_measurements(known)


def roles(told: dict[str, Any], time: str | None, event: str | None) -> dict[str, Any]:
    """Return the columns that were named, with a time and a flag in place of the outcome."""
    own = {
        "arm": told["arm"],
        "time": told.get("outcome") if time is None else time,
        "event": event,
    }
    return own | {role: name for role, name in told.items() if role != "outcome"}


def is_named_so(source: Source, told: dict[str, Any]) -> bool:
    """Say whether a log has a time and a flag, and no column that is named as an outcome."""
    if found_headers(source, told):
        return False
    headers = found_headers(source, roles(told, None, None))
    return any(places_for(each.cells, "event", None) for each in headers)


def warnings_of_censoring(table: Table) -> list[str]:
    return [
        ignored_censoring(table.header[at])
        for at in table.like(_CENSORING)
        if spellings(table.column(at)).keys() - BLANKS - NO
    ]


def ignored_censoring(name: str) -> str:
    return Message(
        f"{name!r} marks censored times, but each was taken as observed. To allow for that, ",
        give("response", "survival"),
        ".",
    )


def survival_outcomes(
    table: Table,
    places: dict[str, int],
    no_outcome: Callable[[str], bool],
    remarks: Remarks,
    *,
    success: Any,
    missing: Any,
    decimal: str | None,
) -> Outcomes:
    """Return each patient's time, which is 0 if there is none yet, and whether it had an event."""
    column, flags = table.column(places["outcome"]), table.column(places["event"])
    time_name, name = table.header[places["outcome"]], table.header[places["event"]]
    known = [(row, measurement(text)) for row, text in column if not no_outcome(text)]
    rows, numbers = [row for row, _ in known], numbers_in(known, decimal)
    for (row, text), number in zip(known, numbers, strict=True):
        if number < 0:
            raise Refusal(
                f"row {row} has the negative time {text[:40]!r} in {time_name!r}: correct it, or "
                "if it stands for no time, ",
                give("missing", str(text[:40])),
            )
    if not codes.turned_off(missing):
        codes.check_codes(rows, numbers, True, remarks)
    by_row = dict(zip(rows, numbers, strict=True))
    no_flag = codes.detector(flags, None, success)
    flagged = [cell for cell in flags if not no_flag(cell[1])]
    if success is None:
        words, good = _plain_events(name, flagged)
    else:
        words, good = _stated_events(name, flagged, success, remarks)
    events = [not no_flag(text) and key_of(text) in good for _, text in flags]
    for (row, _), (flag_row, flag), event in zip(column, flags, events, strict=True):
        if event and row not in by_row:
            raise ValueError(
                f"row {flag_row} has an event, but no time in {time_name!r}: fill it in"
            )
        if no_flag(flag) and by_row.get(row):
            raise Refusal(
                f"row {row} has a time, but {name!r} does not say whether it ended in the event: "
                "fill it in",
                ""
                if flag
                else Message(", or ", give("blank"), " the value that an empty cell has"),
            )
    if untimed := [row for row, _ in column if row not in by_row]:
        remarks.notes.append(f"There is no follow-up yet in {rows_listed(untimed)}.")
    return Outcomes(
        SURVIVAL,
        words,
        good,
        [by_row.get(row, 0.0) + 0.0 for row, _ in column],  # which makes 0 of -0
        {key: int(key in good) for key in spellings(flagged)},
        events=events,
        untimed=[row not in by_row for row, _ in column],
    )


def _plain_events(name: str, flags: Column) -> tuple[str, set[str]]:
    """Return the values that are events, in words and by key, if the name or the values tell."""
    labels, words = spellings(flags), words_of(name)
    of_event, of_censoring = bool(_EVENT_NAME.search(words)), bool(_CENSORED_NAME.search(words))
    odd = set(labels)
    if of_event != of_censoring and not _TURNED.search(words):
        odd -= _YES | _NO
        if "cnsr" in words.split():  # ADaM numbers the reasons for censoring
            odd = {key for key in odd if not key.isdecimal() or not int(key)}
        if not odd:
            good = _YES if of_event else _NO
            usual = "1" if of_event else "0"
            return " or ".join(labels[x] for x in labels if x in good) or usual, good
    good = {key for key in labels if _EVENT_VALUE.fullmatch(key)}
    if not (others := {key for key in labels.keys() - good if not _CENSORED_VALUE.fullmatch(key)}):
        return " or ".join(labels[x] for x in labels if x in good) or "event", good
    row, text = next(cell for cell in flags if key_of(cell[1]) in (odd & others or others))
    raise Refusal(
        f"row {row} has {text[:40]!r} as its {name!r}, which could mean an event or a censored "
        "time. ",
        Setting("success", verb="Give"),
        " the value that is the event, or a list of them. This column has "
        f"{quoted(labels.values())}",
    )


def _stated_events(
    name: str, flags: Column, success: Any, remarks: Remarks
) -> tuple[str, set[str]]:
    wanted, labels = named("success", success, flags), spellings(flags)
    if not wanted or "" in wanted:
        raise Refusal(Setting("success"), f" needs the value of {name!r} that is the event")
    good = set(wanted)
    if labels.keys() <= _YES | _NO and (good <= _YES or good <= _NO):
        good = _YES if good <= _YES else _NO
        if good & labels.keys():
            return " or ".join(text for key, text in labels.items() if key in good), good
        return " or ".join(wanted.values()), good
    censored = {key: text for key, text in labels.items() if key not in good}
    slips = [key for key in censored if any(one_slip_apart(key, x) for x in wanted)]
    is_other_kind = {code_of(x).isdecimal() for x in (*wanted, *censored)} == {True, False}
    words = " or ".join(labels.get(key, text) for key, text in wanted.items())
    if not good & labels.keys():
        if slips or len(censored) > 1 or is_other_kind:
            raise Refusal(
                f"no row has {words!r} as its {name!r}. ",
                Setting("success", verb="Give"),
                f" as one of {quoted(labels.values())}",
            )
        remarks.notes.append("No patient has had the event so far.")
    if slips or (len(censored) > 1 and not pd.api.types.is_list_like(success)):
        odd = min(slips or censored, key=[key_of(text) for _, text in flags].count)
        row = next(row for row, text in flags if key_of(text) == odd)
        if len(censored) > 1 and not pd.api.types.is_list_like(success):
            raise Refusal(
                f"row {row} has {labels[odd][:40]!r} as its {name!r}, but a flag has two values, "
                f"and this one has {quoted(labels.values())}. Correct it, or if all the others are "
                "censored, list the events, as in ",
                Setting("success", list(wanted.values())),
            )
        remarks.warnings.append(f"{labels[odd]!r} (row {row}) was taken as censored. Is it a slip?")
    if len(censored) > 1:
        remarks.notes.append(f"Taken as censored: {quoted(censored.values())}.")
    return words, good
