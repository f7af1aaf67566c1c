"""Dates and times in their usual spellings, in each way that a column of them can be read."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dateutil import parser

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "januar jän janv janvier ene enero gen gennaio januari janeiro",
            "februar févr fév février febrero febbraio februari fev fevereiro",
            "mär mrz märz mars marzo mrt maart março",
            "avr avril abr abril aprile",
            "mai mayo mag maggio mei maio maj",
            "juni juin junio giu giugno junho",
            "juli juil juillet julio lug luglio julho",
            "août ago agosto augustus",
            "septembre septiembre set settembre setembro",
            "okt oktober octobre octubre ott ottobre out outubro",
            "novembre noviembre novembro",
            "dez dezember déc décembre dic diciembre dicembre dezembro",
        ],
        1,
    )
    for name in (*names.split(), *map(str.lower, parser.parserinfo.MONTHS[number - 1]))
}
_AMERICAN = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# Hours east of Greenwich. IST and CST are absent, since each names several zones.
_ZONES: dict[str, float] = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "EAT": 3, "HKT": 8, "SGT": 8, "JST": 9},
    **{"KST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, **_AMERICAN},
}
_MARK = r"(?:[-./年月] ?| )"
_NUMERIC = re.compile(rf"(?<![\d:])(\d{{4}}|\d\d?){_MARK}(\d\d?){_MARK}(\d{{4}}|\d\d?)(?!\d)[.日]?")
_NAMED = re.compile(r"(?<![\d:])(\d\d?)[-./ ]*(?:de )?([^\W\d]+)[-./ ]*(?:de )?(\d{4}|\d\d)(?!\d)")
_REGION = re.compile(r"\[?\b([A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+)\]?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?")
_ZONE = re.compile(r"(?<![A-Za-z])(?![AP]M\b)([A-Z]{2,5}|Z)\b")
_DOTTED = re.compile(
    r"-?(?<![\d.:/+])([01]?\d|2[0-3])[.h]([0-5]\d)(?:\.([0-5]\d)(?:[.,](\d+))?)?(?![\d/:]|\.\d)"
)
_WORD = re.compile(r"[^\W\d_]+")
_TUESDAY = re.compile(r"mar\W+\d+([-./])\d+\1\d")  # in French, Italian or Spanish
_PLAUSIBLE = timedelta(days=10 * 365)  # for a trial's enrollment


class Moment(NamedTuple):
    when: datetime  # in UTC if the zone is known, and otherwise as written
    timed: bool  # whether it has a time of day
    zone: str  # "UTC" if it is known, and otherwise its name, if any


Reading = dict[str, Moment | None]  # for each text; None if it is not a date


def readings(texts: Collection[str], dayfirst: bool | None) -> dict[str, Reading]:
    """Return the plausible readings, by the order of year, month and day, such as "dmy".

    If no reading makes a date of every text, return the one that comes closest.
    """
    zones = _ZONES | ({"CST": -6} if any(x.endswith(tuple(_AMERICAN)) for x in texts) else {})
    spelled = {text: with_colons(_with_separators(text)) for text in texts}
    triples = [found for text in spelled.values() if (found := _numeric_date(text))]
    short = [found for found in triples if len(found[1]) < 4]
    forms = ["mdy", "dmy"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    if not dayfirst and any(len(found[3]) == 2 for found in short):
        forms.append("ymd")
    clocks: dict[str, datetime | None] = {}
    tried = {
        form: {text: _moment(spelled[text][:80], form, zones, clocks) for text in texts}
        for form in (forms if short else [""])
    }
    complete = {form: each for form, each in tried.items() if all(each.values())}
    if not complete:
        return dict([max(tried.items(), key=lambda x: sum(map(bool, x[1].values())))])
    if "ymd" in complete and len(complete) > 1:
        # Days that are misread as years scatter the patients over decades.
        spans = {form: _span(each) for form, each in complete.items()}
        year_first = spans.pop("ymd")
        if dayfirst is False or year_first >= min(spans.values()):
            del complete["ymd"]
        elif year_first < _PLAUSIBLE < min(spans.values()):
            return {"ymd": complete["ymd"]}
    return complete


def with_colons(text: str) -> str:
    """Return a date with its time written as 14:30, and not as 14.30, which is like a date."""
    if "." not in text and "h" not in text:
        return text
    for found in reversed([*_DOTTED.finditer(text[:80])]):
        before, after = text[: found.start()], text[found.end() :]
        if _has_date(f"{before} {after}"):
            return f"{before.removesuffix('T')} {_clock_of(found)}{after}".strip()
    return text


def clock_with_colons(text: str) -> str:
    """Return the same for a time of day alone."""
    found = _DOTTED.match(text)
    return _clock_of(found) + text[found.end() :] if found and text[0] != "-" else text


def _clock_of(found: re.Match[str]) -> str:
    return ":".join(filter(None, found.group(1, 2, 3))) + (f".{found[4]}" if found[4] else "")


def _has_date(text: str) -> bool:
    numbers = re.findall(r"\d+", re.sub(r"\d+:[\d:.]+", " ", text))
    named = len(numbers) > 1 and _names_month(text)
    return bool(named or _NUMERIC.search(text) or any(len(each) == 8 for each in numbers))


def _names_month(text: str) -> bool:
    return not _MONTHS.keys().isdisjoint(_WORD.findall(text.lower()))


def _numeric_date(text: str) -> re.Match[str] | None:
    """Find a date of three numbers. Beside a month's name, some of them would be the time."""
    lower = text.lower()
    if lower != text.upper() and _names_month(lower) and not _TUESDAY.match(lower):
        return None
    return _NUMERIC.search(text)


def _span(reading: Reading) -> timedelta:
    moments = [moment.when for moment in reading.values() if moment]
    return max(moments) - min(moments)


def _with_separators(text: str) -> str:
    """Return a date that was typed as a number with its parts set off, and any other as it is."""
    if not re.fullmatch(r"\d{5,8}", text):
        return text
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[012])\d\d", text):
        return f"{text[:4]}-{text[4:6]}-{text[6:]}"
    digits = text.zfill(6 if len(text) < 7 else 8)  # a number loses its leading zero
    return f"{digits[:2]}-{digits[2:4]}-{digits[4:]}"


def _moment(
    text: str, form: str, zones: dict[str, float], clocks: dict[str, datetime | None]
) -> Moment | None:
    try:
        if _ISO.fullmatch(text):
            return _in_utc(datetime.fromisoformat(text), True, "")
        text, name = _without_zone(text)
        day, rest = _day(text, form)
        if rest not in clocks:
            clocks[rest] = _clock(rest)
        if (clock := clocks[rest]) is None:
            return None
        when = datetime.combine(day, clock.timetz())
        if when.tzinfo is None and "/" in name:
            when = when.replace(tzinfo=ZoneInfo(name))
        if when.tzinfo is None and name in zones:
            return Moment(when - timedelta(hours=zones[name]), bool(rest), "UTC")
        return _in_utc(when, bool(rest), name)
    except (ValueError, OverflowError, KeyError, OSError):  # the last two, of an unknown region
        return None


def _in_utc(when: datetime, timed: bool, name: str) -> Moment:
    offset, plain = when.utcoffset(), when.replace(tzinfo=None)
    return Moment(plain, timed, name) if offset is None else Moment(plain - offset, timed, "UTC")


def _without_zone(text: str) -> tuple[str, str]:
    """Take out the zone's name. The parser would read UTC+1 as POSIX does, an hour to the west."""
    text = re.sub(r" \([A-Za-z ]+ Time\)$", "", text).replace("−", "-")
    clock = re.search(r"\d:\d\d", text)
    start = clock.end() if clock else len(text)
    names = (x for x in _ZONE.finditer(text, start) if x[1].lower() not in _MONTHS)
    if not (found := _REGION.search(text) or next(names, None)):
        return text, ""
    return (text[: found.start()] + text[found.end() :]).replace("()", ""), found[1]


def _day(text: str, form: str) -> tuple[date, str]:
    """Return the date in a text, and what is left for the time of day."""
    if found := _numeric_date(text):
        order = "ymd" if len(found[1]) == 4 else form
        year, month, day = (found[order.index(part) + 1] for part in "ymd")
    elif (found := _NAMED.search(text)) and found[2].lower() in _MONTHS:
        day, month, year = found[1], str(_MONTHS[found[2].lower()]), found[3]
    else:
        # Two defaults, to see whether the text gives the whole date.
        defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
        first, second = (parser.parse(text, default=default) for default in defaults)
        if first != second:
            raise ValueError(text)
        timed = ":" in text or first.time() != time()
        return first.date(), first.timetz().isoformat() if timed else ""
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    if len(year) == 1 or not 1900 <= full < 2200:
        raise ValueError(text)
    before = text[: found.start()]  # a time, or a weekday, which adds nothing
    rest = f"{before if ':' in before else ''} {text[found.end() :]}".strip(" ,:T")
    return date(full, int(month), int(day)), rest if re.search(r"\d", rest) else ""


def _clock(text: str) -> datetime | None:
    day, text = datetime(2000, 1, 1), clock_with_colons(text)
    if re.match(r"\d\d?[-., ]\d", text):  # the parsers would take minutes for a zone or a fraction
        return None
    if "m" not in text.lower():  # after a long fraction, fromisoformat would pass over PM
        with suppress(ValueError):
            return datetime.combine(day, time.fromisoformat(text or "00:00"))
    with suppress(ValueError, OverflowError):
        found = parser.parse(f"2000-01-01 {text}")
        return found if found.date() == day.date() else None
    return None
