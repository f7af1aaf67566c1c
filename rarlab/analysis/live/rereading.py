"""Reading a later export as the record's own log was read."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rarlab.analysis.live.record import Records, record_from
from rarlab.analysis.logs.preview import preview_log
from rarlab.analysis.logs.protocol import read_with
from rarlab.analysis.logs.reading import TrialData, strata_option
from rarlab.analysis.logs.values import key_of
from rarlab.model.designs.contract import Design
from rarlab.model.trial import Trial
from rarlab.support.messages import Message, Setting

_COLUMNS = "arm", "outcome", "time", "event", "id", "block", "order", "seen"
_VALUES_OF = {
    "arm": ("control", "arms"),
    "outcome": ("success", "missing", "blank", "levels"),
    "event": ("success", "blank"),
}
_OTHERS = "response", "dayfirst", "decimal", "where"
_OPTIONS = *_COLUMNS, *_VALUES_OF["arm"], *_VALUES_OF["outcome"], *_OTHERS


def read_log(
    path: Any, trial: Trial | Design | None, record: Records = None, **options: Any
) -> TrialData:
    """Read a running trial's log, with the protocol's arms and the last look's options.

    Parameters
    ----------
    path : path, bytes or DataFrame
        The log, as in `read_trial`.
    trial : Trial, Design or None
        The protocol. Its labels, if it has any, tell which arm is the control.
    record : LookRecord or path, optional
        It supplies each option that is not given, unless the log lacks that option's column.
    **options
        Those of `read_trial`.

    Examples
    --------
    >>> import rarlab as rl
    >>> trial = rl.Trial(rl.CompleteRandomization(), 20, arms=["Old", "New"])
    >>> rl.read_log(b"arm,outcome\\nNew,1\\nOld,0\\n", trial).control
    'New'
    """
    remembered = {} if record is None else record_from(record).reading
    options["block"] = strata_option(options.get("block"), options.pop("strata", None))
    given = {name: value for name, value in options.items() if value is not None}
    usual = {x: y for x, y in remembered.items() if x in _OPTIONS and x not in given}
    if usual:
        opening = {x: given[x] for x in ("sheet", "encoding") if x in given}
        columns = set(map(key_of, preview_log(path, **opening).columns))
        for name in _inapplicable(remembered, given, columns):
            usual.pop(name, None)
    data = read_with(path, trial, **usual, **given)
    if not usual:
        return data
    parts = [x for name, value in usual.items() for x in (", ", Setting(name, value))]
    note = Message("As at the last look, the log was read with ", *parts[1:], ".")
    return replace(data, notes=(*data.notes, note))


def _inapplicable(
    remembered: Mapping[str, Any], given: Mapping[str, Any], columns: set[str]
) -> Iterator[str]:
    """Name the options that are about a column which is absent, or was replaced."""
    for role in _COLUMNS:
        name = remembered.get(role)
        names = [name] if isinstance(name, str) else name if isinstance(name, list) else []
        if names and (set(map(key_of, map(str, names))) - columns or given.get(role, name) != name):
            yield from (role, *_VALUES_OF.get(role, ()))
    if isinstance(where := remembered.get("where"), dict) and set(map(key_of, where)) - columns:
        yield "where"
