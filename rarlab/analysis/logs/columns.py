"""A log's table, and the column that has each role."""

import re
from dataclasses import dataclass, field
from typing import Any

from rarlab.analysis.logs.values import Column, Unreadable, key_of, quoted, text_of
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

_RANDOMIZED = "(rand|rando|random|randomi[sz]ation|randomi[sz]ed|alloc|allocation|allocated)"
_ENROLLED = "(enrol+ment|enrol+ed|entry)"
_ADMITTED = f"({_ENROLLED}|enrol+|enrl|inclusion)"
_WHEN = "(date|dat|dt|dtc|dtm|datetime|timestamp|on|at)"
_ARM = "((treatment|trt|tx|study)?(arm|group|grp)|treatment|trt|tx|rx)"
_ASSIGNED = f"({_RANDOMIZED}|assigned|planned)"
_STRATUM = "(block|stratum|strata|strat|stratification)(id|no|number|group|r)?"
_ADAM_PLANNED = ("trt01p", "trtp", "armcd", "trt01pn", "trtpn")
_OF_TIME = f"{_RANDOMIZED}?block(id|no|number)?"
_ENDPOINT = "(os|pfs|dfs|efs|rfs|surv|survival|fu|followup|event)"
_UNIT = "(time|days|weeks|months|years)"
PLAIN_BLOCK = "block|stratum|strata"
RANDOMIZATION_ORDER = f"{_RANDOMIZED}order"
RANDOMIZATION_NUMBER = f"{_RANDOMIZED}(no|nr|num|number|id)"
RANDOMIZATION_DATES = [
    f"{_RANDOMIZED}(dtm|datetime|timestamp)",
    f"{_RANDOMIZED}{_WHEN}|date(of)?{_RANDOMIZED}",
]
ENROLLMENT_DATES = [
    f"{_ENROLLED}(date|on)|date(of)?{_ENROLLED}",
    f"{_ADMITTED}{_WHEN}|date(of)?{_ADMITTED}",
]
RANDOMIZATION_TIME = f"{_RANDOMIZED}(time|tm)|timeof{_RANDOMIZED}"
ENROLLMENT_TIME = f"{_ADMITTED}(time|tm)|timeof{_ADMITTED}"
# For each role, its usual names without case, spaces and punctuation. A later pattern counts only
# if no column has an earlier one, so names of the randomization come before generic ones.
NAMES = {
    "arm": [
        f"{_ASSIGNED}({_ARM}|allocation|assignment)|{_ARM}(as)?(randomi[sz]ed|allocated|assigned)",
        f"{_ARM}?(allocation|assignment)|(randomi[sz]ed|allocated|assigned)to",
        *_ADAM_PLANNED,
        "(treatment|study)?(arm|group)|treatment|trt|tx|rx",
        "(treatment|trt|tx)(arm|group|grp)",
    ],
    "outcome": [
        "(primary)?outcome|response|result|success|y|improved|survived|responded|responder|cured",
        *("(primary)?endpoint|respfl", "aval", "avalc"),
    ],
    # Several endpoints may stand side by side, so among these names none is preferred.
    "time": [
        "aval",
        f"{_ENDPOINT}?(time)?{_UNIT}|{_UNIT}(to(event|death)|followed)|followup|tte|duration",
        "(primary)?(outcome|endpoint)|response|result|y",
    ],
    "event": [
        "cnsr",
        f"(is|{_ENDPOINT}|vital|death)?(event|status|cnsr|cens|censor|censored|censoring|death|dead"
        "|died|alive|relapsed?|progressed|progression|recovered|discharged)(flag|fl|indicator)?"
        "|dthfl",
        "(primary)?outcome",
    ],
    "id": [
        "usubjid",
        "(patient|subject|participant)?id|subjid|pid",
        "(patient|subject|participant)(no)?",
        "(patient|subject|participant)(number|num|nr)|(pat|pt)(id|no)",
        "(castor)?record(id|number)",
    ],
    "block": [f"{_RANDOMIZED}{_STRATUM}", "stratar", PLAIN_BLOCK, _STRATUM],
    "order": [
        RANDOMIZATION_ORDER,
        # Numbers have no ties, so they are tried first, but `order_of` holds them to the dates.
        f"{_RANDOMIZED}(seq|sequence)",
        f"{_ENROLLED}?order|seq|sequence",
        *RANDOMIZATION_DATES,
        *ENROLLMENT_DATES,
        "date",
        f"{_ADMITTED}(order|seq|sequence)",
    ],
    "seen": [],  # it is never guessed
}
# These are never taken unasked, since they are not the allocation, but they are named as rivals.
_AS_TREATED = f"trt(01)?an?|actarm(cd)?|(actual|received){_ARM}|{_ARM}(received|given|actual)"
_REDCAP_FIELDS = "redcap(eventname|repeatinstrument|repeatinstance)"
_REDCAP_LABELS = "eventname|repeatinstrument|repeatinstance"


@dataclass
class Table:
    """The rows under a header. Each has its number in the file, and a cell for every column."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str | None
    # Where a joined patient's cell came from, if not from the first row: [column][first row].
    origins: dict[int, dict[int, int]] = field(default_factory=dict)
    outcome: int | None = None  # its column, which may be called "time" and yet is no clock

    def column(self, at: int) -> Column:
        origins = self.origins.get(at, {})
        return [(origins.get(row, row), cells[at]) for row, cells in self.rows]

    def like(self, pattern: str) -> list[int]:
        """Return the columns whose names, without case, spaces and punctuation, are `pattern`."""
        return _like(self.header, pattern)

    def refuse_unreadable(self, at: int) -> None:
        """Refuse a column that is to be used, if the file does not give a cell of it properly."""
        for row, text in self.column(at):
            if isinstance(text, Unreadable):
                raise Refusal(
                    f"row {row} has {text[:40]!r} as its {self.header[at]!r}, ", text.cause
                )

    def add_crossed(self, factors: list[int], levels: list[list[str]]) -> int:
        """Add a column that joins each row's `levels` of these columns, and return its place."""
        self.header.append(" / ".join(self.header[at] for at in factors))
        for (_, cells), own in zip(self.rows, levels, strict=True):
            cells.append(_crossed(own))
        return len(self.header) - 1

    def called(self, name: Any, option: str) -> int:
        """Return the column that the user named in an option."""
        places = _called(self.header, name)
        if not places:
            names = quoted(filter(None, self.header))
            raise Refusal(
                f"no column is called {name!r}. ", Setting(option, verb="Give"), f" one of {names}"
            )
        if places[1:]:
            raise ValueError(f"{len(places)} columns are called {name!r}: rename all but one")
        return places[0]


def roles_of(table: Table, told: dict[str, Any]) -> dict[str, int]:
    """Return the column of each role that has one. Several stratification factors become one."""
    places: dict[str, int] = {}
    for role, name in told.items():
        found = places_for(table.header, role, name)
        if role == "event" and name is None:
            found = [at for at in found if at not in places.values()]
        if role == "id" and name is None:
            found = _redcap_id(table, found, places) or found
        if role == "block" and name is None and found[1:] and not _group_alike(table, found):
            # An allocation list numbers the blocks within each stratum.
            found = [at for at in found if at not in table.like(_OF_TIME)] or found
        if name not in (None, False, ""):
            places[role] = table.called(name, role)
        elif found[1:] and not (role in ("id", "block") and _group_alike(table, found)):
            names = quoted(table.header[at] for at in found)
            raise Refusal(
                f"the {role} could be any of the columns {names}: ", give(role), ", or rename"
            )
        elif found:
            places[role] = found[0]
    if "time" in told:  # from here on the time is the outcome
        places = {"outcome" if role == "time" else role: at for role, at in places.items()}
        if "event" not in places:
            raise Refusal(
                "which column says whether each time ended in the event? ",
                Setting("event", verb="Give"),
                f" as one of the columns {quoted(filter(None, table.header))}",
            )
        if len({places["arm"], places["outcome"], places["event"]}) < 3:
            raise ValueError("arm, time and event must be three different columns")
    if places["arm"] == places["outcome"]:
        raise ValueError("arm and outcome must be two different columns")
    if places.get("seen") in (places["arm"], places["outcome"]):
        raise ValueError("seen must be a column of dates, and not that of the arm or the outcome")
    if told["order"] is None and "seen" in places and places.get("order") == places["seen"]:
        del places["order"]
    # A column that has a role already is not found again under another.
    for role in ("id", "block"):
        if told[role] is None and places.get(role) in (places["arm"], places["outcome"]):
            del places[role]
    if told["block"] is None and "block" not in places and (factors := _factors(table.header)):
        levels = [[cells[at] for at in factors] for _, cells in table.rows]
        places["block"] = table.add_crossed(factors, levels)
    return places


def notes_of_rivals(table: Table, places: dict[str, int]) -> list[str]:
    """Name the columns that could have had a role, but were passed over."""
    notes: list[str] = []
    for role, taken in places.items():
        role = "time" if role == "outcome" and "event" in places else role
        patterns = [*NAMES[role], _AS_TREATED] if role == "arm" else NAMES[role]
        rivals = [at for pattern in patterns for at in table.like(pattern)]
        if role == "block" and taken not in _factors(table.header) and taken in rivals:
            rivals += _factors(table.header)
        names = [table.header[at] for at in dict.fromkeys(rivals) if at not in places.values()]
        if names:
            notes.append(
                Message(
                    f"For the {role}, {table.header[taken]!r} was preferred to {quoted(names)}. "
                    "To change that, ",
                    give(role, names[0]),
                    ".",
                )
            )
    return notes


def _redcap_id(table: Table, named: list[int], places: dict[str, int]) -> list[int]:
    """Return the first column of a REDCap export, which is the record's id whatever its name."""
    first = next(at for at, name in enumerate(table.header) if name)
    fields, labels = table.like(_REDCAP_FIELDS), table.like(_REDCAP_LABELS)
    others = [*places.values(), *fields, *labels, *places_for(table.header, "order", None)]
    if first in others or not (fields or first + 1 in labels):
        return []
    # A number that one form asks for is blank at the other events, and so cannot join the rows.
    if len(named) == 1 and all(text for _, text in table.column(named[0])):
        return []
    return [first] if not named or first + 1 in (*fields, *labels) else []


def _group_alike(table: Table, columns: list[int]) -> bool:
    """Say whether columns put the same rows together, so that it does not matter which is used."""
    keys = [[key_of(text) for _, text in table.column(at)] for at in columns]
    groups = len(set(zip(*keys, strict=True)))
    return all(len(set(each)) == groups and BLANKS.isdisjoint(each) for each in keys)


def _crossed(levels: list[str]) -> str:
    for level in levels:
        if not level or isinstance(level, Unreadable):
            return level
    return " / ".join(levels)


def _factors(header: list[str]) -> list[int]:
    """Return the columns such as STRAT1R and STRAT2R, or strat_age and strat_sex."""
    prefixed = r"strat(um|a|ification)?[ _.]\w"
    return _like(header, r"strat(um|a|ificationfactor)?\dr?") or [
        at for at, text in enumerate(header) if re.match(prefixed, text.casefold())
    ]


def places_for(header: list[str], role: str, told: Any) -> list[int]:
    """Return the columns that have the name which was given, or the best of the usual names."""
    if told is not None:
        return [] if told is False else _called(header, told)
    bare = [bare_name(text) for text in header]
    for names in NAMES[role]:
        if found := [at for at, text in enumerate(bare) if re.fullmatch(names, text)]:
            if names in _ADAM_PLANNED and "arm" in bare:  # in CDISC, ARM is as planned too
                return _like(header, "arm")
            return found
    return []


def _called(header: list[str], name: Any) -> list[int]:
    wanted = text_of(name)
    exact = [at for at, text in enumerate(header) if text == wanted]
    return exact or [at for at, text in enumerate(header) if key_of(text) == key_of(wanted)]


def _like(header: list[str], pattern: str) -> list[int]:
    return [at for at, text in enumerate(header) if re.fullmatch(pattern, bare_name(text))]


def bare_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
