"""Finding a log's header, and the column that has each role."""

import re
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from rarlab.logs import limits
from rarlab.logs.files import Rows
from rarlab.logs.values import Column, key_of, listed, text_of

_RANDOMIZED = "(rand|rando|randomi[sz]ation|randomi[sz]ed)"
_ENROLLED = "(enrol+ment|enrol+ed|randomi[sz]ation|randomi[sz]ed|entry)"
_ENTERED = f"({_RANDOMIZED}|{_ENROLLED}|enrol+|enrl|inclusion|allocation)"
_WHEN = "(date|dat|dt|dtc|dtm|datetime|timestamp|on|at)"
# For each role, its usual names without case, spaces and punctuation. A later pattern counts only
# if no column has an earlier one. ADaM's TRT01A and ACTARM are absent: they are not the allocation.
NAMES = {
    "arm": [
        "(treatment|study|randomi[sz]ed)?(arm|group)|treatment|trt|tx|rx|allocation|assignment",
        f"({_RANDOMIZED}|allocated|assigned|planned)(arm|group|grp|treatment|trt|allocation)",
        "(treatment|trt|tx)(arm|group|grp|allocation|assignment)",
        *("trt01p", "trtp", "armcd", "trt01pn", "trtpn"),
    ],
    "outcome": [
        "(primary)?outcome|response|result|success|y|improved|survived|responded|responder|cured",
        *("(primary)?endpoint|respfl", "aval", "avalc"),
    ],
    "id": [
        "usubjid",
        "(patient|subject|participant)?id|subjid|pid",
        "(patient|subject|participant)(no)?",
        "(patient|subject|participant)(number|num|nr)|(pat|pt)(id|no)",
        "(castor)?record(id|number)",
    ],
    "block": [
        "block|stratum|strata",
        f"{_RANDOMIZED}?(block|stratum|strata|strat|stratification)(id|no|number|group|r)?",
    ],
    "order": [
        f"{_ENROLLED}?order|seq|sequence",
        f"{_ENROLLED}(date|on)|date(of)?{_ENROLLED}",
        f"{_RANDOMIZED}(dtm|datetime|timestamp)",
        f"{_RANDOMIZED}{_WHEN}|date(of)?{_RANDOMIZED}",
        f"{_ENTERED}{_WHEN}|date(of)?{_ENTERED}",
        "date",
        f"{_ENTERED}(order|seq|sequence)",
    ],
}
ENTRY_DATE = f"{_ENTERED}{_WHEN}|date(of)?{_ENTERED}"
ENTRY_TIME = f"{_ENTERED}?(time|tm)|timeof{_ENTERED}"
_SEARCHED = 100  # rows, for the header


@dataclass
class Table:
    """The rows under a header. Each has its number in the file, and a cell for every column."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str | None
    # Where a joined patient's cell came from, if not from the first row: [column][first row].
    origins: dict[int, dict[int, int]] = field(default_factory=dict)

    def column(self, at: int) -> Column:
        origins = self.origins.get(at, {})
        return [(origins.get(row, row), cells[at]) for row, cells in self.rows]

    def like(self, pattern: str) -> list[int]:
        """Return the columns whose names, without case, spaces and punctuation, are `pattern`."""
        return _like(self.header, pattern)

    def called(self, name: Any, option: str) -> int:
        """Return the column that the user named in an option."""
        places = _called(self.header, name)
        if not places:
            raise ValueError(
                f"no column is called {name!r}. Give {option}= one of {_names(self.header)}"
            )
        if places[1:]:
            raise ValueError(f"{len(places)} columns are called {name!r}: rename all but one")
        return places[0]


def table_of(kind: str, tables: dict[str, Rows], told: dict[str, Any], notes: list[str]) -> Table:
    """Return the one sheet or delimiter that gives a header with an arm and an outcome."""
    found, failure = {}, None
    tried: list[list[str]] = []
    for name, rows in tables.items():
        above: list[str] = []
        try:
            for number, cells in islice(rows, _SEARCHED):
                if all(places_for(cells, role, told[role]) for role in ("arm", "outcome")):
                    found[name] = above, number, cells
                    break
                tried.append(above := cells)
        except ValueError as error:  # perhaps only because this is the wrong delimiter
            failure = error
    if not found:
        raise _no_header(tried, told, failure)
    if kind == "workbook" and len(found) > 1:
        raise ValueError(f"several sheets look like a log: give sheet= as one of {listed(found)}")
    name = max(found, key=lambda each: len(found[each][2]))
    above, number, header = found[name]
    table = Table(header, list(tables[name]), name if kind == "text" else None)
    limits.check(rows=len(table.rows))
    if above:
        # A patient with the arm "Treatment" and the outcome "Success" can pass for a header.
        arm = places_for(header, "arm", told["arm"])[0]
        recurs = any(cells[arm : arm + 1] == [header[arm]] for _, cells in table.rows)
        if recurs and sum(map(bool, above)) >= sum(map(bool, header)):
            raise _no_header([next(x for x in tried if len(x) == len(above))], told, None)
        notes.append(f"The header is in row {number}, and what is above it was not read.")
    if kind == "workbook" and len(tables) > 1:
        notes.append(f"The sheet is {name!r}.")
    _square(table, notes)
    return table


def roles_of(table: Table, told: dict[str, Any]) -> dict[str, int]:
    """Return the column of each role that has one. Several stratification factors become one."""
    places = {}
    for role, name in told.items():
        found = places_for(table.header, role, name)
        if name not in (None, False, ""):
            places[role] = table.called(name, role)
        elif found[1:]:
            names = listed(table.header[at] for at in found)
            raise ValueError(
                f"the {role} could be any of the columns {names}: give {role}=, or rename"
            )
        elif found:
            places[role] = found[0]
    if places["arm"] == places["outcome"]:
        raise ValueError("arm and outcome must be two different columns")
    # A column that has a role already is not found again under another.
    for role in ("id", "block"):
        if told[role] is None and places.get(role) in (places["arm"], places["outcome"]):
            del places[role]
    if told["id"] is None and table.like("redcap(eventname|repeatinstance)"):
        places.setdefault("id", 0)  # REDCap puts the record's id first, whatever it is called
    if told["block"] is None and "block" not in places and (factors := _factors(table.header)):
        places["block"] = len(table.header)
        table.header.append(" / ".join(table.header[at] for at in factors))
        for _, cells in table.rows:
            levels = [cells[at] for at in factors]
            cells.append(" / ".join(levels) if all(levels) else "")
    return places


def _factors(header: list[str]) -> list[int]:
    """Return the columns such as STRAT1R and STRAT2R, or strat_age and strat_sex."""
    prefixed = r"strat(um|a|ification)?[ _.]\w"
    return _like(header, r"strat(um|a|ificationfactor)?\dr?") or [
        at for at, text in enumerate(header) if re.match(prefixed, text.casefold())
    ]


def _square(table: Table, notes: list[str]) -> None:
    """Give every row a cell for each column, and refuse a row of text that does not fit."""
    header, rows = table.header, table.rows
    if table.delimiter and _has_row_names(table):
        header.insert(0, "")
        notes.append("The first column has no heading, and was taken as R's row names.")
    if repeats := [row for row, cells in rows if cells == header]:
        rows[:] = [each for each in rows if each[1] != header]
        notes.append(f"The header is repeated in row {repeats[0]}, which was not read.")
    limits.check(cells=len(rows) * len(header))
    for row, cells in rows:
        if len(cells) == len(header):
            continue
        if table.delimiter and (len(cells) == 1 or any(cells[len(header) :])):
            raise ValueError(
                f"row {row} has {len(cells)} cell(s), and the header has {len(header)}. Check for "
                "a note under the table, an unquoted comma, or row names that have no heading."
            )
        cells[:] = cells[: len(header)] + [""] * (len(header) - len(cells))


def _has_row_names(table: Table) -> bool:
    # With commas between the cells, a cell too many could as well come from a decimal comma.
    rows = [cells for _, cells in table.rows]
    return (
        table.delimiter != ","
        and all(len(cells) == len(table.header) + 1 and cells[0].isdigit() for cells in rows)
        and len({cells[0] for cells in rows}) == len(rows) > 0
        and all(cells[-1] for cells in rows)
    )


def _no_header(tried: list[list[str]], told: dict[str, Any], failure: Any) -> ValueError:
    def likeness(cells: list[str]) -> tuple[bool, int]:
        return any(places_for(cells, role, told[role]) for role in ("arm", "outcome")), len(cells)

    # Of the rows that are as wide as a table, the first is the header.
    full = [cells for cells in tried if 2 * sum(map(bool, cells)) > len(cells) > 1]
    header = max(full or tried, key=likeness, default=[])
    if not header or (failure and not full):
        return failure or ValueError("the log is empty")
    if len(header) == 1:
        return ValueError(
            f"the log has one column, {listed(header)}. It needs an arm and an outcome, with "
            "commas, semicolons or tabs between them"
        )
    role = "outcome" if places_for(header, "arm", told["arm"]) else "arm"
    asked = f"no column is called {told[role]!r}." if told[role] else f"which is the {role}?"
    headless = not likeness(header)[0] and any(cell.isdigit() for cell in header)
    return ValueError(
        f"{asked} Give {role}= as one of the columns {_names(header)}"
        + (". If that row is a patient, add a header above it" if headless else "")
    )


def places_for(header: list[str], role: str, told: Any) -> list[int]:
    if told is not None:
        return [] if told is False else _called(header, told)
    bare = [_bare(text) for text in header]
    hits = ([at for at, x in enumerate(bare) if re.fullmatch(names, x)] for names in NAMES[role])
    return next(filter(None, hits), [])


def _called(header: list[str], name: Any) -> list[int]:
    wanted = text_of(name)
    exact = [at for at, text in enumerate(header) if text == wanted]
    return exact or [at for at, text in enumerate(header) if key_of(text) == key_of(wanted)]


def _like(header: list[str], pattern: str) -> list[int]:
    return [at for at, text in enumerate(header) if re.fullmatch(pattern, _bare(text))]


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _names(header: list[str]) -> str:
    return listed(filter(None, header))
