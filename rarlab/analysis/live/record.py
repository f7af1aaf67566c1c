"""The record of a trial's looks, and its file. docs/reference/file-formats.md describes it."""

import json
import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.analysis.live.checksums import (
    checksum,
    checksum_without_code,
    flat_settings,
    log_checksum,
    protocol_checksum,
)
from rarlab.analysis.live.decisions import Decision, Look, looks_table, records
from rarlab.analysis.live.follow_up import FollowUp
from rarlab.analysis.live.remembering import (
    check_reading,
    corrected,
    lost_dates,
    plain_reading,
    refuse_other_reading,
)
from rarlab.analysis.live.timeline import differ, time_of_look
from rarlab.analysis.logs.reading import TrialData
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.inference.cmh import CMH
from rarlab.model.responses.contract import response_of
from rarlab.model.responses.scenario import ARMS, placeholder
from rarlab.model.stopping.contract import MOST_LOOKS
from rarlab.model.trial import Trial, stated_for
from rarlab.support import checks
from rarlab.support.files import sole_writer, write_atomically
from rarlab.support.messages import Refusal, Setting, give
from rarlab.support.storage import checked_path
from rarlab.support.words import listed
from rarlab.text.looks import look_findings

_KIND, _FORMAT = "rarlab record of looks", 2
_LARGEST = 50 * 10**6  # bytes
MOST_RECORDED = 2 * MOST_LOOKS
_STATUSES = {each.name.lower(): each for each in Status}
_WORDS = "arm", "statistic", "verdict"


@dataclass(frozen=True, eq=False, repr=False)
class LookRecord:
    """The looks that a trial has taken, from `take_look`. Later calls never reopen them.

    Attributes
    ----------
    looks : DataFrame
        As in `NextAllocation`.
    stopped : str or None
        When and why the trial ended, if it has.
    reading : dict
        The options of `read_trial` with which the last look's log was read, but for `sheet` and
        `encoding`. It is empty for a record that is too old to have them.
    warnings : tuple of str
        Those of the call that gave this record, such as a corrected outcome.
    """

    _contents: dict[str, Any]
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @cached_property
    def _looks(self) -> list[Look]:
        return _looks_in(self._contents)

    @property
    def looks(self) -> pd.DataFrame:
        return looks_table(self._looks)

    @property
    def stopped(self) -> str | None:
        return self._looks[-1].decision.stopped

    @property
    def reading(self) -> dict[str, Any]:
        return deepcopy(self._contents["entries"][-1].get("reading", {}).get("options", {}))

    @staticmethod
    def load(path: str | PathLike[str] | bytes) -> "LookRecord":
        """Read the record that `save` wrote. `path` is the file's path, or its bytes."""
        return record_from(path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the record to `path` as JSON, atomically.

        It replaces only an earlier state of itself.
        """
        target = checked_path(path)
        if not target.parent.is_dir():
            raise FileNotFoundError(f"cannot save {target}: there is no folder {target.parent}")
        text = _as_text(self._contents | {"checksum": checksum(self._contents)}).encode()
        if len(text) > _LARGEST:
            raise ValueError(f"the record would have {len(text):,} bytes, and the limit is 50 MB")
        with sole_writer(target):
            if target.is_file() and target.stat().st_size and not self._continues(target):
                raise ValueError(
                    f"{target} is not an earlier state of this record, and a record is only added "
                    "to: save it under another name. If someone has added a look to it meanwhile, "
                    "go on from that file."
                )
            write_atomically({target: text})

    def _continues(self, path: Path) -> bool:
        try:
            earlier = record_from(path)._contents
        except ValueError:
            return False
        own = (self._contents.get(x) for x in ("protocol_checksum", "first_protocol_checksum"))
        same = earlier["protocol_checksum"] in own
        return same and earlier["entries"] == self._contents["entries"][: len(earlier["entries"])]

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, with None for what is not finite."""
        found = {x: self._contents[x] for x in ("arms", "protocol", "protocol_checksum")}
        looks = records(self.looks)
        return found | {"looks": looks, "stopped": self.stopped, "warnings": self.warnings}

    def __repr__(self) -> str:
        lines = [f"Warning: {text}" for text in self.warnings]
        lines += map(": ".join, look_findings(self.looks))
        return "\n".join([*lines, self.stopped or "The trial goes on."])


Records = LookRecord | str | PathLike[str] | bytes | None


def looks_of(record: LookRecord | None) -> list[Look]:
    return record._looks if record else []


def extended(
    record: LookRecord | None,
    data: TrialData,
    trial: Trial,
    looks: Sequence[Look],
    notes: Sequence[str],
) -> LookRecord:
    """Return the record with more looks. One that it has already is a committee's overruling."""
    trial = _stated(trial, data)
    contents: dict[str, Any] = record._contents if record else _heading(data, trial)
    if (first := contents["protocol_checksum"]) != (current := protocol_checksum(trial)):
        # An older record is held to the user's code from now on.
        contents = contents | {"protocol_checksum": current, "first_protocol_checksum": first}
    known = looks_of(record)[-1].known if record else np.empty(0)
    happened = looks_of(record)[-1].events if record else None
    entries, ids = [], data.log["id"] if "id" in data.log else [None] * len(data)
    patients = [[x, y] for x, y in zip(ids, data.log["arm"], strict=True)]
    for look in looks:
        entry = {"look": look.number, "date": date.today().isoformat(), "rarlab": __version__}
        entry |= {"patients": look.n, "outcomes": look.outcomes, "final": look.final}
        entry |= {"planned_look": look.place + 1, "log_checksum": log_checksum(data)}
        entry |= _plain_decision(look.decision, data.arms) | {"notes": list(notes)}
        entry["reading"] = plain_reading(data)
        before = np.r_[known, np.full(look.n - len(known), np.nan)]
        changed = np.flatnonzero(differ(look.known, before)).tolist()
        entry["new_patients"] = patients[len(known) : look.n]
        if "block" in data.log:
            entry["new_strata"] = data.log["block"][len(known) : look.n].tolist()
        entry["new_outcomes"] = {str(at + 1): _plain(look.known[at]) for at in changed}
        if look.events is not None:
            entry["new_events"] = _new_events(look.events, happened)
        entries.append(entry)
        known, happened = look.known, look.events
    return LookRecord(contents | {"entries": [*contents["entries"], *entries]})


def _stated(trial: Trial, data: TrialData) -> Trial:
    """A protocol is the same whether it states a response that its test depends on, or not."""
    return stated_for(trial, placeholder(data.response, len(data.arms)))


def _new_events(events: np.ndarray, earlier: np.ndarray | None) -> dict[str, bool]:
    changed = events.copy()
    if earlier is not None:
        changed[: len(earlier)] ^= earlier
    return {str(at + 1): bool(events[at]) for at in np.flatnonzero(changed)}


def _heading(data: TrialData, trial: Trial) -> dict[str, Any]:
    protocol: dict[str, Any] = {
        "protocol": repr(trial),
        "protocol_checksum": protocol_checksum(trial),
    }
    log = {"arms": list(data.arms), "response": data.response}
    log |= {"levels": list(data.levels)} if data.levels else {}
    oldest = _FORMAT if data.response.is_ratio else 1  # that can hold it, for older releases
    protocol |= {"settings": flat_settings(trial)}
    return {"kind": _KIND, "format": oldest} | protocol | log | {"entries": []}


def _plain_decision(decision: Decision, arms: Sequence[str]) -> dict[str, Any]:
    promoted = {arms[x]: arms[int(y) - 1] for x, y in enumerate(decision.replaced) if y}
    return ({"replaced": promoted} if promoted else {}) | {
        "arms": [{x: y if x in _WORDS else _plain(y) for x, y in z.items()} for z in decision.rows],
        "status": [Status(int(each)).name.lower() for each in decision.status],
        "decided_at": [int(each) for each in decision.decided_at],
        "overruled": [arms[each] for each in decision.overruled],
        "stopped": decision.stopped,
    }


def _plain(number: float) -> float | str | None:
    if not math.isfinite(number):
        return None if math.isnan(number) else str(float(number))
    return int(number) if abs(number) < 1e15 and number == int(number) else float(number)


def _as_text(contents: dict[str, Any]) -> str:
    """Give each field a line, since an item for each line would bury the decisions."""

    def lines(values: dict[str, Any], indent: str) -> str:
        each = (f"{indent}  {json.dumps(x)}: {written(x, y, indent)}" for x, y in values.items())
        return "{\n" + ",\n".join(each) + f"\n{indent}}}"

    def written(name: str, value: Any, indent: str) -> str:
        if name != "entries":
            return json.dumps(value, ensure_ascii=False)
        return "[" + ", ".join(lines(each, indent + "  ") for each in value) + "]"

    return lines(contents, "") + "\n"


def record_from(given: Records) -> LookRecord:
    """Return a record as it is, or read one from its path or its bytes."""
    if isinstance(given, LookRecord):
        return given
    if isinstance(given, bytes):
        source, text = getattr(given, "name", "the record"), given
    elif isinstance(given, str | PathLike):
        with (source := Path(given).expanduser()).open("rb") as file:
            text = file.read(_LARGEST + 1)
    else:
        raise TypeError(f"record must be what take_look gave, or its path, not {given!r:.80}")
    if len(text) > _LARGEST:
        raise ValueError(f"{source} is larger than 50 MB, the limit for a record of looks")
    try:
        contents = json.loads(text)
    except (ValueError, RecursionError):
        contents = None
    if not isinstance(contents, dict) or contents.get("kind") != _KIND:
        raise ValueError(f"{source} is not a record of looks, or is damaged: get a fresh copy")
    if isinstance(version := contents.get("format"), int) and version > _FORMAT:
        raise ValueError(
            f"{source} has format {version}, which is newer than the format {_FORMAT} that rarlab "
            f"{__version__} reads: upgrade rarlab"
        )
    try:
        if contents.pop("checksum") != checksum(contents):
            raise ValueError("its checksum does not match")
        _ = (record := LookRecord(contents))._looks
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as x:
        cause = f"it lacks {x}" if isinstance(x, KeyError) else str(x)
        raise ValueError(f"{source} is damaged or was altered: {cause[:200]}") from None
    return record


def _looks_in(contents: dict[str, Any]) -> list[Look]:
    """Read the looks, and check all that a later call will use."""
    arms = [_text(each) for each in contents["arms"]]
    checks.whole_number("the number of arms", len(set(arms)), max(len(arms), 2), len(ARMS))
    checks.whole_number("format", contents["format"], 1)
    is_timed = response_of(contents["response"]).is_timed
    levels = [*map(_text, contents.get("levels", []))]
    _ = _text(contents["protocol"]), _text(contents["protocol_checksum"])
    checks.whole_number("the number of entries", len(contents["entries"]), 1, 2 * MOST_RECORDED)
    looks, known, events = list[Look](), np.empty(0), np.empty(0, bool)
    for entry in contents["entries"]:
        number = checks.whole_number("look", entry["look"], max(len(looks), 1), len(looks) + 1)
        if "reading" in entry:
            check_reading(entry["reading"])
        for name, arm in entry["new_patients"]:
            _ = name is None or _text(name), checks.choice("a patient's arm", arm, arms)
        if len([*map(_text, entry.get("new_strata", []))]) not in (0, len(entry["new_patients"])):
            raise ValueError("it has strata for only some patients")
        known = np.r_[known, np.full(len(entry["new_patients"]), np.nan)]
        checks.whole_number("patients", entry["patients"], max(len(known), 1), len(known))
        for patient, value in entry["new_outcomes"].items():
            at = checks.whole_number("a patient", int(patient), 1, len(known)) - 1
            known[at] = np.nan if value is None else checks.number("an outcome", value)
        if levels and not np.isin(known[~np.isnan(known)], np.arange(len(levels)) + 1).all():
            raise ValueError("it has an outcome that is none of its levels")
        if is_timed:
            checks.number("a time followed", known.min(), 0)
            events = np.r_[events, np.zeros(len(known) - len(events), bool)]
            for patient, value in entry["new_events"].items():
                at = checks.whole_number("a patient", int(patient), 1, len(known)) - 1
                events[at] = checks.flag("an event", value)
        place = checks.whole_number("planned_look", entry["planned_look"], 1, MOST_LOOKS) - 1
        time, decision = time_of_look(len(known), number), _decision_in(entry, arms)
        look = Look(number, time, place, bool(entry["final"]), known, decision)
        looks[number - 1 :] = [look._replace(events=events) if is_timed else look]
    if any(each.decision.stopped or each.final for each in looks[:-1]):
        raise ValueError("it has a look after the trial's end")
    return looks


def _decision_in(entry: dict[str, Any], arms: list[str]) -> Decision:
    def row(values: dict[str, Any]) -> dict[str, Any]:
        numbers = {"value": None, "critical": None} | values
        found = {
            x: math.nan if y is None else float(y) for x, y in numbers.items() if x not in _WORDS
        }
        return {name: _text(values[name]) for name in _WORDS} | found

    by_arm = list(zip(arms, entry["status"], entry["decided_at"], strict=True))
    replaced = dict(entry.get("replaced", {}))
    return Decision(
        np.array([_STATUSES[checks.choice("a status", x, _STATUSES)] for _, x, _ in by_arm], float),
        np.array(
            [checks.whole_number("decided_at", x, 0, entry["look"]) for *_, x in by_arm], float
        ),
        np.array([arms.index(replaced[x]) + 1 if x in replaced else 0 for x in arms], float),
        [row(each) for each in entry["arms"]],
        None if entry["stopped"] is None else _text(entry["stopped"]),
        tuple(arms.index(each) for each in entry["overruled"]),
    )


def _text(value: Any) -> str:
    checks.instance("a label", value, str, "'Placebo'")
    return value


def matched(data: TrialData, design: Any, record: LookRecord) -> TrialData:
    """Return the log in the record's order of arms. Refuse another protocol, or other patients."""
    contents = record._contents
    if not isinstance(design, Trial):
        raise ValueError("a record of looks needs its Trial, and not a design alone")
    if contents["response"] != data.response:
        raise ValueError(
            f"the record's responses are {contents['response']}, and the log's are {data.response}"
        )
    doubts = _check_protocol(_stated(design, data), contents)
    arms = tuple(contents["arms"])
    if set(arms) != set(data.arms) or arms[-1] != data.control:
        raise ValueError(
            f"the record's arms are {listed(map(repr, arms))}, with the control last, and the "
            f"log's are {listed(map(repr, data.arms))}"
        )
    if (levels := contents.get("levels", [])) != list(data.levels or ()):
        raise Refusal(
            f"the record's levels are {listed(map(repr, levels))}, and the log's are "
            f"{listed(map(repr, data.levels or ()))}: ",
            give("levels", levels),
            ". If the record lacks a level, take its looks again from their exports, with every "
            "level given.",
        )
    patients = [each for entry in contents["entries"] for each in entry["new_patients"]]
    if len(data) < len(patients):
        raise ValueError(
            f"the log has lost patients: it has {len(data)}, and look {record._looks[-1].number} "
            f"had {len(patients)}. Use an export that is at least as new."
        )
    ids = data.log["id"] if "id" in data.log else [None] * len(data)
    for at, ((name, arm), *now) in enumerate(zip(patients, ids, data.log["arm"], strict=False)):
        if arm != now[1] or (None not in (name, now[0]) and name != now[0]):
            raise ValueError(
                f"the log has lost, reordered or changed patients: patient {at + 1} was "
                f"{_patient(name, arm)} in the record, and is {_patient(*now)} in row "
                f"{data.log['row'][at]}"
            )
    reading = contents["entries"][-1].get("reading")
    refuse_other_reading(data, record._looks[-1], reading)
    doubts += lost_dates(data, reading)
    changes = [*_corrections(data, record._looks[-1]), *_changed_strata(data, design, contents)]
    warnings = tuple(dict.fromkeys([*data.warnings, *doubts, *changes]))
    return replace(data, arms=arms, warnings=warnings)


def _check_protocol(trial: Trial, contents: dict[str, Any]) -> list[str]:
    """Refuse another protocol. Return a warning if the record is too old to tell."""
    current, without_code = protocol_checksum(trial), checksum_without_code(trial)
    if contents["protocol_checksum"] == current:
        return []
    if contents["protocol_checksum"] == without_code:
        return [
            "An older rarlab wrote this record, and took no checksum of your own code. Check that "
            f"the code is still that of {contents['protocol']}. The next look records it."
        ]
    hint = " Your own code, and the values that it reads, are part of the protocol."
    raise Refusal(
        "the record is of another protocol",
        *_differences(contents, flat_settings(trial)),
        hint if current != without_code else "",
    )


def _differences(contents: dict[str, Any], now: dict[str, Any]) -> Iterator[str | Setting]:
    then = contents["settings"] if isinstance(contents.get("settings"), dict) else {}
    differing = [name for name in then if name in now and then[name] != now[name]]
    if not differing:  # an older record has only the protocol's text
        yield f", {contents['protocol']}."
        return
    for at, name in enumerate(differing):
        values = f"was {then[name]!r:.80} in the record, and is {now[name]!r:.80} here"
        yield "; " if at else ": "
        yield Setting(name, then[name], now[name], spelled=f"{name} {values}")
    yield "."


def _changed_strata(data: TrialData, trial: Trial, contents: dict[str, Any]) -> Iterator[str]:
    entries = contents["entries"]
    then = [x for y in entries for x in y.get("new_strata", [None] * len(y["new_patients"]))]
    if trial.strata:
        for patient, label in zip(data.log.itertuples(), then, strict=False):
            if patient.block != label:
                raise ValueError(
                    f"row {patient.row} has the stratum {patient.block!r}, but that patient was "
                    f"in {label!r} in the record. A patient who was randomized in the wrong "
                    f"stratum keeps that one: put {label!r} back, and keep the corrected value in "
                    "another column."
                )
    elif "block" not in data.log:
        if then[-1] is not None and isinstance(trial.test, CMH):
            raise Refusal(
                "the record's looks had strata, which CMH uses, and this log has none: ",
                give("block"),
            )
    elif moved := [x for x, y in zip(data.log.itertuples(), then, strict=False) if x.block != y]:
        yield (
            f"{len(moved)} patient(s) have another stratum than in the record, the first in row "
            f"{moved[0].row}. Earlier decisions stand, and later looks use the new strata."
        )


def _patient(name: Any, arm: Any) -> str:
    return f"on {arm!r}" if name is None else f"{name!r} on {arm!r}"


def _corrections(data: TrialData, last: Look) -> Iterator[str]:
    today = data.log["outcome"].to_numpy()[: last.n]
    events = None if last.events is None else FollowUp.of(data).events

    def shown(at: int, values: Floats, happened: np.ndarray | None) -> str:
        if happened is not None:
            return f"{'an event at' if happened[at] else 'no event by'} {values[at]:g}"
        if np.isnan(values[at]):
            return "pending"
        return repr(data.levels[int(values[at]) - 1]) if data.levels else f"{values[at]:g}"

    if changed := np.flatnonzero(corrected(data, last)).tolist():
        each = [
            f"patient {at + 1} (row {data.log['row'][at]}) from "
            f"{shown(at, last.known, last.events)} to {shown(at, today, events)}"
            for at in changed[:10]
        ]
        more = [f"{len(changed) - 10} more"] if changed[10:] else []
        yield (
            f"{len(changed)} outcome(s) were corrected after look {last.number}: "
            f"{listed(each + more)}. Earlier decisions stand, and later looks use the new values."
        )
