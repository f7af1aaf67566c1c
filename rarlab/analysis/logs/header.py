"""Finding a log's header, among the sheets or delimiters and below any titles."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from rarlab.analysis.logs import limits
from rarlab.analysis.logs.columns import Table, places_for
from rarlab.analysis.logs.files import Source
from rarlab.analysis.logs.sheets import Sheet
from rarlab.analysis.logs.values import quoted
from rarlab.support.messages import Message, Refusal, Setting, give

_SEARCHED = 100  # rows


@dataclass(frozen=True)
class Header:
    """A row that is, or may be, the header."""

    sheet: str  # its key in the source
    row: int
    cells: list[str]


@dataclass
class _Search:
    found: list[Header] = field(default_factory=list)  # these name an arm and an outcome
    tried: list[Header] = field(default_factory=list)
    failure: ValueError | None = None


def table_of(source: Source, told: dict[str, Any], notes: list[str]) -> Table:
    """Return the one sheet or delimiter that gives a header with an arm and an outcome."""
    search = _search(source, told)
    if not search.found:
        raise _no_header(_likeliest(search, told).cells, told)
    if source.names and len(search.found) > 1:
        raise Refusal(
            f"several {source.keyed_by}s look like a log: ",
            give("sheet"),
            f" as one of {quoted(each.sheet for each in search.found)}",
        )
    header = _likeliest(search, told)
    if any(each.sheet == header.sheet and each.row < header.row for each in search.tried):
        notes.append(f"The header is in row {header.row}, and what is above it was not read.")
    if len(source.names) > 1:
        notes.append(f"The {source.keyed_by} is {header.sheet!r}.")
    table = table_under(header, source, notes)
    _refuse_misfits(table)
    square(table)
    return table


def found_headers(source: Source, told: dict[str, Any]) -> list[Header]:
    return _search(source, told).found


def likeliest_header(source: Source, told: dict[str, Any]) -> Header:
    """Return the header that `table_of` takes, or the one whose columns its refusal lists."""
    return _likeliest(_search(source, told), told)


def table_under(header: Header, source: Source, notes: list[str]) -> Table:
    """Return the rows under a header, which may still differ from it in length."""
    rows = source.sheets[header.sheet].rows_under(header.row)
    table = Table(
        list(header.cells), rows, header.sheet if source.keyed_by == "delimiter" else None
    )
    if table.delimiter and _has_row_names(table):
        table.header.insert(0, "")
        notes.append("The first column has no heading, and was taken as R's row names.")
    if repeats := [row for row, cells in rows if cells == table.header]:
        rows[:] = [each for each in rows if each[1] != table.header]
        notes.append(f"The header is repeated in row {repeats[0]}, which was not read.")
    limits.check(cells=len(rows) * len(table.header))
    return table


def square(table: Table) -> None:
    """Give every row a cell for each column."""
    width = len(table.header)
    for _, cells in table.rows:
        if len(cells) != width:
            cells[:] = cells[:width] + [""] * (width - len(cells))


def _needed(told: dict[str, Any]) -> tuple[str, str]:
    return "arm", "time" if "time" in told else "outcome"


def _search(source: Source, told: dict[str, Any]) -> _Search:
    search = _Search()
    for name, sheet in source.sheets.items():
        try:
            _search_sheet(name, sheet, told, search)
        except ValueError as error:  # perhaps only because this is the wrong delimiter
            search.failure = error
    return search


def _search_sheet(name: str, sheet: Sheet, told: dict[str, Any], search: _Search) -> None:
    rows = (Header(name, number, cells) for number, cells in sheet.rows())
    above: list[str] = []
    for row in islice(rows, _SEARCHED):
        if all(places_for(row.cells, role, told[role]) for role in _needed(told)):
            # A patient with the arm "Treatment" and the outcome "Success" can pass for a header.
            below = list(islice(rows, _SEARCHED)) if _filled(above) >= _filled(row.cells) else []
            arm = places_for(row.cells, "arm", told["arm"])[0]
            if any(each.cells[arm : arm + 1] == [row.cells[arm]] for each in below):
                search.tried += [row, *below]
            else:
                search.found.append(row)
            return
        search.tried.append(row)
        above = row.cells


def _likeliest(search: _Search, told: dict[str, Any]) -> Header:
    if search.found:
        return max(search.found, key=lambda each: len(each.cells))
    occurrences = Counter((x.sheet, *cell) for x in search.tried for cell in enumerate(x.cells))

    def likeness(row: Header) -> tuple[bool, int]:
        named = [at for role in _needed(told) for at in places_for(row.cells, role, told[role])]
        # A name that recurs in its column is a value.
        unique = all(occurrences[row.sheet, at, row.cells[at]] == 1 for at in named)
        return bool(named) and unique, len(row.cells)

    # Of the rows that are as wide as a table, the first is the header.
    full = [x for x in search.tried if 2 * _filled(x.cells) > len(x.cells) > 1]
    if not search.tried or (search.failure and not full):
        raise search.failure or ValueError("the log is empty")
    return max(full or search.tried, key=likeness)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _refuse_misfits(table: Table) -> None:
    width = len(table.header)
    for row, cells in table.rows if table.delimiter else ():
        if len(cells) == 1 or any(cells[width:]):
            raise ValueError(
                f"row {row} has {len(cells)} cell(s), and the header has {width}. Check for "
                "a note under the table, an unquoted comma, or row names that have no heading."
            )


def _has_row_names(table: Table) -> bool:
    # With commas between the cells, a cell too many could as well come from a decimal comma.
    rows = [cells for _, cells in table.rows]
    return (
        table.delimiter != ","
        and all(len(cells) == len(table.header) + 1 and cells[0].isdigit() for cells in rows)
        and len({cells[0] for cells in rows}) == len(rows) > 0
        and all(cells[-1] for cells in rows)
    )


def _no_header(header: list[str], told: dict[str, Any]) -> ValueError:
    if len(header) == 1:
        return ValueError(
            f"the log has one column, {quoted(header)}. It needs an arm and an outcome, with "
            "commas, semicolons or tabs between them"
        )
    named = [role for role in _needed(told) if places_for(header, role, told[role])]
    role = _needed(told)[1] if "arm" in named else "arm"
    asked = f"no column is called {told[role]!r}." if told[role] else f"which is the {role}?"
    message = Message(
        f"{asked} ",
        Setting(role, verb="Give"),
        f" as one of the columns {quoted(filter(None, header))}",
    )
    if not named and any(cell.isdigit() for cell in header):
        message += ". If that row is a patient, add a header above it"
    return Refusal(message)
