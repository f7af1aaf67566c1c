"""From a table's rows to its patients: which rows count, and which belong together."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rarlab.analysis.logs.columns import Table, bare_name
from rarlab.analysis.logs.values import (
    NO,
    Remarks,
    Withheld,
    code_of,
    key_of,
    named,
    quoted,
    rows_listed,
    spellings,
)
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

_VISIT = r".*(eventname|visit|timepoint|repeatinst).*|event|param(cd)?|day|week|month|period"
# These name a visit even while no patient has had two.
_SURELY_VISIT = r"(redcap)?eventname|a?visit(name|label|id|n|no|num|number)?|timepoint"
_RECORD_FLAG = r"anl\d+fl|ablfl|dtype"
_SITE = r"(site|cent(er|re)|hospital|institute)(id|no|name|abbreviation)?|.*dataaccessgroup"
_COUNT = (
    r"n|counts?|freq|frequency|total|(n|no|num|number)?(of)?(patients|subjects|participants)"
    r"|successes|failures|(non)?responders"
)


def refuse_counts(table: Table, places: dict[str, int]) -> None:
    """Refuse a table in which a row stands for a number of patients."""
    if "id" in places or "order" in places or len(table.rows) < 2:
        return
    for at in set(table.like(_COUNT)) - {places["arm"], places.get("block")}:
        texts = [key_of(text) for _, text in table.column(at)]
        if not all(text.isdecimal() and len(text) < 10 for text in texts):
            continue
        counts = sorted(map(int, texts))
        if counts[-1] < 2 or counts == list(range(1, len(counts) + 1)):  # they number the rows
            continue
        # Each row of such a table is another combination of a few categories.
        sizes = [len({x[place] for _, x in table.rows}) for place in range(len(table.header))]
        categories = [x for x, size in enumerate(sizes) if x != at and size < len(counts)]
        combinations = {tuple(cells[x] for x in categories) for _, cells in table.rows}
        if len(counts) in (sizes[places["arm"]], len(combinations)):
            raise ValueError(
                f"the column {table.header[at]!r} looks like counts of patients, but a log has a "
                "row per patient, in order of enrollment. If each row is one patient, rename "
                "that column"
            )


def crossed(table: Table, places: dict[str, int], names: Sequence[Any]) -> int:
    """Add a column of strata that joins the levels of these columns, and return its place."""
    factors = [table.called(name, "block") for name in names]
    if not 0 < len(factors) == len({*factors} - {places["arm"], places["outcome"]}):
        raise ValueError(
            "the strata must be crossed from one or more different columns, other than those of "
            f"the arm and the outcome, not from {list(names)!r:.200}"
        )
    levels = [[cells[at] for at in factors] for _, cells in table.rows]
    for own in rows_of_patients(table, places):
        for at in range(len(factors)):  # each factor may be on a form of its own
            known = next((levels[x][at] for x in own if not _is_blank(levels[x][at])), "")
            for x in own:
                levels[x][at] = known if _is_blank(levels[x][at]) else levels[x][at]
    return table.add_crossed(factors, levels)


def selected(table: Table, places: dict[str, int], where: Any, remarks: Remarks) -> Table:
    """Return the rows that `where` keeps.

    A column that tells one patient's rows apart, such as the visit, chooses only the outcome. The
    other rows may hold the arm, and a patient who has yet to reach that visit was still allocated.
    """
    if not isinstance(where, Mapping):
        raise TypeError(f"where must be as in {{'site': 'Oslo'}}, not {where!r:.80}")
    whole = table
    for name, given in where.items():
        at = table.called(name, "where")
        table.refuse_unreadable(at)
        wanted = named("where", [""] if given is None else given, whole.column(at))
        present = spellings(whole.column(at))
        by_visit = _tells_visits_apart(whole, places, at)
        absent = [wanted[key] for key in wanted if key not in present]
        found = quoted(filter(None, present.values()))
        if len(absent) == len(wanted):
            if not (by_visit and _may_be_yet_to_come(table, at, absent, present)):
                raise Refusal(
                    f"no row has {given!r} as its {table.header[at]!r}. ",
                    Setting("where", verb="Give"),
                    f" one of its values, {quoted(present.values())}",
                )
            remarks.warnings.append(
                f"No row has {quoted(absent)} as its {table.header[at]!r}, so every patient is "
                f"pending. The visits so far are {found}."
            )
        elif absent:
            remarks.warnings.append(
                f"No row has {quoted(absent)} as its {table.header[at]!r}, which has {found}."
            )
        chosen = f"{table.header[at]!r} is {' or '.join(map(repr, wanted.values()))}"
        keys = [key_of(text) for _, text in table.column(at)]
        patients = rows_of_patients(table, places)
        if by_visit:
            rows = [(row, list(cells)) for row, cells in table.rows]
            for (_, cells), key in zip(rows, keys, strict=True):
                if key not in wanted:
                    for role in places.keys() & {"outcome", "event"}:
                        cells[places[role]] = Withheld()
            waiting = sum(all(keys[x] not in wanted for x in own) for own in patients)
            remarks.notes.append(
                f"Outcomes are from the rows where {chosen}."
                + (f" With no such row, {waiting:,} patient(s) are pending." if waiting else "")
            )
        else:
            for own in patients:  # a site, say, is often in a patient's first row only
                if len(filled := {keys[x] for x in own} - {""}) == 1:
                    for x in own:
                        keys[x] = min(filled)
            rows = [each for each, key in zip(table.rows, keys, strict=True) if key in wanted]
            remarks.notes.append(
                f"The rows where {chosen} were kept: {len(rows):,} of {len(table.rows):,}."
            )
        table = replace(table, rows=rows)
    if where and not table.rows:
        raise Refusal("no row meets all the conditions of ", Setting("where"), " at once")
    return table


def joined(
    table: Table, places: dict[str, int], no_outcome: Callable[[str], bool], remarks: Remarks
) -> Table:
    """Return a row per patient, from rows that must agree in each column that has a role."""
    patients = rows_of_patients(table, places)
    several = [own for own in patients if own[1:]]
    if not several:
        return table
    sites = [at for at in table.like(_SITE) if at not in places.values()]
    result = Table(table.header, [], table.delimiter)
    for own in patients:
        first, *others = (table.rows[x] for x in own)
        row, cells = first[0], list(first[1])
        for at in range(len(cells)) if others else ():
            blank = no_outcome if at == places["outcome"] else _is_blank
            filled = [x for x in (first, *others) if not blank(x[1][at])]
            if at in places.values() or at in sites:
                for other in filled[1:]:
                    if key_of(other[1][at]) != key_of(filled[0][1][at]):
                        raise _disagreement(table, places, at, filled[0], other)
            if filled:
                cells[at] = filled[0][1][at]
                result.origins.setdefault(at, {})[row] = filled[0][0]
            elif at in (places["outcome"], places.get("event")) and isinstance(cells[at], Withheld):
                kept = (x[at] for _, x in others if not isinstance(x[at], Withheld))
                cells[at] = next(kept, cells[at])
        result.rows.append((row, cells))
    one, other = (table.rows[x] for x in several[0][:2])
    told = f"The rows of {len(several):,} patient(s) agree and were joined, such as rows {one[0]} "
    told += f"and {other[0]}."
    visits = [at for at in table.like(_VISIT) if one[1][at] != other[1][at]]
    if not visits:
        remarks.warnings.append(
            Message(f"{told} If they are different patients, ", give("id", False), ".")
        )
        return result
    remarks.notes.append(told)
    # An early visit's outcome must not pass unseen for that of a later one which is still to come.
    seen = [x for x in table.rows if not no_outcome(x[1][places["outcome"]])]
    visited = sorted({cells[visits[0]] for _, cells in seen})
    patient_visits = {(key_of(cells[places["id"]]), cells[visits[0]]) for _, cells in seen}
    if len(patient_visits) < len(visited) * len({patient for patient, _ in patient_visits}):
        remarks.warnings.append(
            Message(
                f"The outcomes are from different visits, {quoted(visited)}. To take one visit's, ",
                give("where", {table.header[visits[0]]: visited[-1]}),
                ", or the like.",
            )
        )
    return result


def randomized(table: Table, places: dict[str, int], remarks: Remarks) -> Table:
    """Return the rows, less those that a column such as ADaM's RANDFL marks as not randomized."""
    for at in set(table.like("randfl|randomi[sz]ed")) - set(places.values()):
        if out := [row for row, text in table.column(at) if key_of(text) in NO]:
            remarks.notes.append(
                f"Left out as not randomized, by {table.header[at]!r}: {rows_listed(out)}."
            )
            table = replace(table, rows=[x for x in table.rows if key_of(x[1][at]) not in NO])
    return table


def warn_of_visits(table: Table, remarks: Remarks) -> None:
    """Warn if a table that has no patient ids seems to have a row for each visit."""
    for at in table.like("eventname|a?visit(name|num)?|timepoint|paramcd"):
        if 1 < len(spellings(table.column(at))) <= len(table.rows) / 2:
            remarks.warnings.append(
                Message(
                    "Each row was taken as a patient, though there is a column "
                    f"{table.header[at]!r}. If a patient has several rows, ",
                    give("id"),
                    " the column that names the patient.",
                )
            )
            return


def _is_blank(text: str) -> bool:
    return key_of(text) in BLANKS


def rows_of_patients(table: Table, places: dict[str, int]) -> list[list[int]]:
    """Return the places of each patient's rows. A row with no id is a patient of its own."""
    found: dict[str | int, list[int]] = {}
    for place, (_, cells) in enumerate(table.rows):
        key = key_of(code_of(cells[places["id"]])) if "id" in places else ""
        found.setdefault(place if key in BLANKS else key, []).append(place)
    return list(found.values())


def _tells_visits_apart(table: Table, places: dict[str, int], at: int) -> bool:
    several = [own for own in rows_of_patients(table, places) if own[1:]]

    def varies(place: int, ignored: set[str]) -> bool:
        values = ({key_of(table.rows[x][1][place]) for x in own} - ignored for own in several)
        return any(len(each) > 1 for each in values)

    if at in table.like(_SITE) or varies(places["arm"], BLANKS):  # other patients share the ids
        return False
    if "id" in places and at in table.like(_SURELY_VISIT):
        return True
    return varies(at, set() if at in table.like(f"{_RECORD_FLAG}|{_VISIT}") else {""})


def _may_be_yet_to_come(table: Table, at: int, absent: list[str], present: dict[str, str]) -> bool:
    """Say whether values that no row has can be visits which nobody has reached, and not slips."""
    if not absent or at in table.like(f"{_RECORD_FLAG}|param(cd)?"):
        return False
    # REDCap adds the arm to an event's name.
    known = {bare_name(re.sub(r"_arm_\d+$", "", key)) for key in present}
    return all(text and bare_name(text) not in known for text in absent)


def _disagreement(
    table: Table, places: dict[str, int], at: int, one: tuple[int, Any], other: tuple[int, Any]
) -> ValueError:
    differing = [x for x, name in enumerate(table.header) if name and one[1][x] != other[1][x]]
    sites = [x for x in table.like(_SITE) if x in differing]
    apart = [x for x in (*table.like(_VISIT), *differing) if x in differing]
    apart = [x for x in apart if x not in places.values()]
    if sites:
        advice = Message(
            f"If each {table.header[sites[0]]!r} numbers its own patients, ", give("id", False)
        )
    elif at == places.get("order"):
        advice = Message(
            Setting("order", verb="Give"),
            " a column that has one value for a patient, or ",
            Setting("order", False),
        )
    elif at == places.get("block"):
        advice = Message("Correct it, or ", give("block", False))
    elif apart:
        name, value = table.header[apart[0]], other[1][apart[0]] or one[1][apart[0]]
        advice = Message(
            f"The column {name!r} tells them apart: choose the rows, as in ",
            Setting("where", {name: value[:60]}),
            ", or if they are different patients ",
            give("id", False),
        )
    else:
        advice = Message("Correct it, or ", give("id", False))
    return Refusal(
        f"row {other[0]} repeats the patient id {other[1][places['id']][:40]!r} of "
        f"row {one[0]}, but its {table.header[at]!r} is {other[1][at][:40]!r}, not "
        f"{one[1][at][:40]!r}. ",
        advice,
    )
