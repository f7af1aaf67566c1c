"""A user's own trial log, which stays in this visitor's memory."""

import ast
import functools
import inspect
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots
from rarlab.support.messages import renamed, with_controls

from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe, Upload, file_of
from ..names import DESIGNS, RESPONSES, SOLVED

_MAX_EXACT = inspect.signature(rl.analyze).parameters["max_exact"].default
_COLUMNS, _OPTIONAL = ("arm", "outcome"), ("id", "block", "order")
_VALUES = ("success", "control", "seen", "blank")
_FILE = ("sheet", "encoding", "response", "decimal", "dayfirst")
_ROWS = ("missing", "arms", "where_column", "where")
_OF_THE_EXAMPLE = "randomized-play-the-winner"
_FIND, _NONE = {"Find it by itself": ""}, "\0none"
_CONTROLS = {x: x for x in (*_VALUES, *_COLUMNS, *_OPTIONAL, *_FILE, *_ROWS)}  # by their settings
_CONTROLS |= {"final": "kind_of_look", "n": "planned"}
_OPTIONS = {(name, "False"): "There is none" for name in _OPTIONAL} | {
    ("missing", "False"): "There are none",
    ("dayfirst", "True"): "Day first",
    ("dayfirst", "False"): "Month first",
    ("final", "True"): "Final",
}
_ENCODINGS = [
    "utf-8",
    "utf-16",
    "cp1250",
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1254",
    "shift_jis",
    "gb18030",
]
_MOST_VALUES = 14
_EXAMPLE = "Until you upload a log, this shows the Michigan ECMO trial of 1985 and its urn."
_KEEP = "The look is taken. Download the record below and keep it: the page stores nothing."


def _choice(label: str) -> Any:
    return param.String("", label=label)


def _several(label: str) -> Any:
    return param.List([], label=label)


class AnalyzePage(Page):
    slug = "analyze"
    label = "Analyze a trial"
    heading = "Analyze a trial: what next, and what it shows"
    introduction = "Upload the protocol, the latest export and the record of the looks so far."
    saves, saved_as = "record", "looks.json"
    notebook = "analyze_trial"
    private = (
        "upload",
        "protocol",
        "record",
        "look",
        "kind_of_look",
        "reading",
        *_VALUES,
        *_COLUMNS,
        *_OPTIONAL,
        *_FILE,
        *_ROWS,
    )
    folded = "More columns", "Rows and codes", "The file", "Precision"

    upload = param.Bytes(
        b"",
        label="The log: CSV, XLSX, SAS, Stata or SPSS, to 20 MB",
        doc=".csv,.tsv,.txt,.xlsx,.xpt,.sas7bdat,.dta,.sav,.zsav",
    )
    protocol = param.Bytes(b"", label="The protocol file, if you have one", doc=".rarlab")
    record = param.Bytes(b"", label="The record of the looks, if there were any", doc=".json")
    kind_of_look = param.Selector(
        objects={
            "By the protocol": "",
            "Overrule a non-binding bound": "overrule",
            "Final, whatever is pending": "final",
        },
        label="Kind of look",
        doc="menu",
    )
    look = param.Boolean(False, label="Take a look")
    seen = _choice("Column of the outcomes' dates")
    arm, outcome, control = _choice("Arm column"), _choice("Outcome column"), _choice("Control arm")
    success = _several("Outcomes that count as 1")
    blank = param.String("", label="An empty outcome means", doc="Such as N. Otherwise pending")
    id, block, order = _choice("Patient column"), _choice("Stratum column"), _choice("Order column")
    missing, arms = _several("Codes for no outcome"), _several("Arms to keep")
    where_column, where = _choice("Choose rows by"), _several("Rows to keep")
    sheet, encoding = _choice("Sheet"), _choice("Encoding")
    response, decimal, dayfirst = (
        _choice("Kind of outcome"),
        _choice("Decimal mark"),
        _choice("Dates"),
    )
    reading = param.String("", label="Other options", doc="Such as missing=[-99, 9]")
    design = param.Selector(
        default="",
        objects={"Choose…": ""} | {name: key for key, name in DESIGNS.items()},
        label="The design that allocated the patients",
    )
    arguments = param.String("", label="Its settings", doc="Such as gamma=0.3, burn_in=2")
    better = param.Selector(objects={"Higher is better": "higher", "Lower is better": "lower"})
    planned = param.Integer(0, bounds=(0, 10_000), step=1, label="Planned size (0: the log's)")
    update_every = param.Integer(1, bounds=(1, 1000), step=1, label="Patients between updates")
    statistic = param.Selector(objects={"Difference": "difference", "Successes": "successes"})
    alternative = param.Selector(
        objects={"Two-sided": "two-sided", "Greater": "greater", "Less": "less"}
    )
    max_exact = param.Integer(
        _MAX_EXACT, bounds=(0, _MAX_EXACT), step=10, label="Exact up to so many patients"
    )
    reps = param.Integer(0, bounds=(0, 200_000), step=1000, label="Simulated runs (0: as is usual)")
    seed = param.Integer(SEED, bounds=(0, 999), step=1, label="Seed")

    _cells: pd.DataFrame | None = None
    _taken: rl.LookRecord | None = None

    @param.depends("upload", "protocol", "record", watch=True)
    def _new_file(self) -> None:
        """A look is never taken unasked."""
        self.param.update(look=False, kind_of_look="")

    @param.depends("upload", watch=True)
    def _keep_look(self) -> None:
        """Go on from the look that was just taken."""
        if (taken := self._taken) is not None:
            self._taken, self.record = None, file_of(taken, self.saved_as)

    def sections(self) -> dict[str, list[str]]:
        of_log = {
            "Its columns": ["arm", "control", "outcome", "success", "blank", "seen"],
            "More columns": list(_OPTIONAL),
            "Rows and codes": list(_ROWS[: 3 + bool(self.where_column)]),
            "The file": [*_FILE, "reading"],
        }
        of_design = ["design", "arguments", "better", "planned", "update_every"]
        trial = self._trial()
        can_look = self.upload and isinstance(trial, rl.Trial)
        return {
            "The trial": ["upload", "protocol", "record"],
            **({"The next look": ["kind_of_look", "look"]} if can_look else {}),
            **(of_log if self.upload else {}),
            **(
                {}
                if isinstance(trial, rl.Trial)
                else {"The design": of_design[2:] if trial else of_design}
            ),
            "The tests": ["statistic"]
            if getattr(trial, "test", None)
            else ["statistic", "alternative"],
            "Precision": ["max_exact", "reps", "seed"],
        }

    def choices(self) -> dict[str, dict[str, str]]:
        cells = pd.DataFrame() if self._cells is None else self._cells
        found, columns = cells.attrs.get("columns", {}), _same(x for x in cells if x)
        arms, outcomes = (self._values(getattr(self, x) or found.get(x)) for x in _COLUMNS)
        return {
            **dict.fromkeys(_COLUMNS, _FIND | columns),
            **{name: _FIND | {"There is none": _NONE} | columns for name in _OPTIONAL},
            "seen": {"There is none": ""} | columns,
            "control": _FIND | arms,
            "success": outcomes if len(outcomes) < _MOST_VALUES else {},
            "missing": {"There are none": _NONE} | outcomes,
            "arms": arms,
            "where_column": {"Keep all rows": ""} | columns,
            "where": self._values(self.where_column),
            "sheet": _FIND | _same(cells.attrs.get("sheets", [])),
            "encoding": _FIND | _same(_ENCODINGS),
            "response": _FIND | _same([*map(str, RESPONSES)]),
            "decimal": _FIND | {"Point": ".", "Comma": ","},
            "dayfirst": _FIND | {"Day first": "day", "Month first": "month"},
        }

    def recipes(self) -> list[Recipe]:
        data, found, log = (
            Name("data"),
            Name("found"),
            {"log": self.upload or Call(rl.michigan_ecmo)},
        )
        given, told = self._analysis(), self._told()
        steps = log | {"data": Call(rl.read_trial, Name("log"), **told)}
        size = given.pop("n", None)
        if self.protocol:
            steps |= {"protocol": self.protocol, "design": Call(rl.load, Name("protocol"))}
        elif name := self._design_name():
            settings = _options(self.arguments)
            steps["design"] = Call(rl.make_design, name, size or Call(len, data), **settings)
        elif self.arguments.strip():
            raise ValueError("Choose the design that those settings are for.")
        design: Any = Name("design") if "design" in steps else None
        if conduct := {x: given.pop(x) for x in ("better", "update_every") if x in given}:
            if design is None:
                raise ValueError(
                    "Choose the design, since the direction and the groups are its own."
                )
            design, size = Call(rl.Trial, design, size or Call(len, data), **conduct), None
        if self.record:
            steps["record"], given["record"] = self.record, Name("record")
        if self.look:
            kind = {self.kind_of_look: True} if self.kind_of_look else {}
            steps["taken"] = Call(rl.take_look, data, design, given.get("record"), **kind)
            given["record"] = Name("taken")
        steps["found"] = Call(rl.analyze, data, design, **given, **({"n": size} if size else {}))
        figures = {
            "path": Call(
                plots.trial_path, found, title="Each arm's probability (solid) and share (dashed)"
            ),
            "again": Call(plots.randomization, found, title="If run again (dotted: this trial)"),
        }
        opening = {x: told[x] for x in ("sheet", "encoding") if x in told}
        preview = Recipe(log | {"cells": Call(rl.preview_log, Name("log"), **opening)})
        whole = Recipe(steps, figures, {"data": partial(_check_size, self._design_name())})
        if not self.upload:
            return [whole]
        at_once = Call(rl.analyze, data, design, **steps["found"].keywords | {"reps": 0})
        return [preview, replace(whole, steps=steps | {"found": at_once}), whole]

    def absorb(self, values: dict[str, Any]) -> str:
        self._cells = cells = values["cells"]
        for _ in range(2):  # a value that the new file lacks goes, and then those that rest on it
            for name, options in self.choices().items():
                value, allowed = getattr(self, name), options.values()
                kept = (
                    [x for x in value if x in allowed]
                    if isinstance(value, list)
                    else (value if value in allowed else "")
                )
                setattr(self, name, kept)
        first = cells.iloc[:6, :30].map(lambda text: text[:40])
        table = first.to_html(border=0, classes="headline preview", index_names=False)
        return (
            f"<h3>The first of the file's {len(cells):,} rows</h3><div class='wide'>{table}</div>"
        )

    def reworded(self, message: str) -> str:
        if getattr(self._trial(), "better", self.better) == "lower":
            message = renamed(message, counted="the bad event that the trial counts")
        labels = {setting: self.param[name].label for setting, name in _CONTROLS.items()}
        return with_controls(message, labels, _OPTIONS)

    def headline(self, values: dict[str, Any]) -> str:
        found, self._taken = values["found"], values.get("taken")
        opening = "" if self.upload else f"<p>{_EXAMPLE}</p>"
        if self._taken is not None:
            told = {y for x in found.warnings for y in (x, *getattr(x, "parts", ()))}
            more = (x for x in self._taken.warnings if x not in told)
            found = replace(found, warnings=(*found.warnings, *more))
            opening = f"<p><b>{_KEEP}</b></p>"
        texts = {x: tuple(map(self.reworded, getattr(found, x))) for x in ("warnings", "notes")}
        data = replace(found.data, notes=tuple(map(self.reworded, found.data.notes)))
        return opening + replace(found, data=data, **texts)._repr_html_()

    def saved(self, values: dict[str, Any]) -> Any:
        if "taken" not in values:
            raise ValueError("Upload a log and its protocol, and press “Take a look”.")
        return values["taken"]

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        return values["found"].log

    def report(self) -> dict[str, Any]:
        design = {"design": self.protocol or self._design_name()}
        settings = {} if self.protocol else _options(self.arguments)
        log = {"file": self.upload, "reading": self._told()} if self.upload else {}
        record = self.record if self._taken is None else file_of(self._taken, self.saved_as)
        given = log | design | ({"record": record} if record else {})
        names = {x: y.name for x, y in given.items() if isinstance(y, Upload)}
        return given | {"settings": settings, "file_names": names} | self._analysis()

    def _trial(self) -> Any:
        with suppress(ValueError):  # the recipe reports it
            return _loaded(self.protocol) if self.protocol else None
        return None

    def _design_name(self) -> str:
        return "" if self.protocol else self.design or ("" if self.upload else _OF_THE_EXAMPLE)

    def _analysis(self) -> dict[str, Any]:
        shown = {name for names in self.sections().values() for name in names}
        given: dict[str, Any] = {
            x: getattr(self, x)
            for x in ("statistic", "alternative", "max_exact", "reps", "seed")
            if x in shown and (x != "reps" or self.reps)
        }
        for name, key in {
            "better": "better",
            "update_every": "update_every",
            "planned": "n",
        }.items():
            if name in shown and getattr(self, name) != self.param[name].default:
                given[key] = getattr(self, name)
        return given

    def _told(self) -> dict[str, Any]:
        """Return the arguments of `read_trial`."""
        names = *_VALUES, *_COLUMNS, *_OPTIONAL, *_FILE, "missing", "arms"
        told = {x: getattr(self, x) for x in names if getattr(self, x)}
        told |= {x: False for x, value in told.items() if value in (_NONE, [_NONE])}
        if len(self.success) == 1 and len(self.choices()["success"]) <= 2:
            told["success"] = self.success[0]
        labels = getattr(self._trial(), "arms", None)
        if isinstance(labels, tuple) and labels[-1] in self.choices()["arms"]:
            told.setdefault("control", labels[-1])
        if self.dayfirst:
            told["dayfirst"] = self.dayfirst == "day"
        if self.where_column and self.where:
            told["where"] = {self.where_column: self.where}
        return told | _options(self.reading)

    def _values(self, column: str | None) -> dict[str, str]:
        """Offer a column's values. Of many, those at the ends are the likeliest codes."""
        if self._cells is None or column not in self._cells:
            return {}
        cells = self._cells.loc[:, self._cells.columns == column].iloc[:, 0]
        values = pd.Series(cells[cells != ""].unique())
        values = values.sort_values(key=partial(pd.to_numeric, errors="coerce"), kind="stable")
        half = _MOST_VALUES // 2
        return _same([*values[:half], *values[half:][-half:]])


_loaded = functools.lru_cache(maxsize=2)(rl.load)


def _same(labels: Iterable[str]) -> dict[str, str]:
    return {each: each for each in labels}


def _check_size(design: str, data: rl.TrialData) -> None:
    """Visitors share the cores, so the page takes less than the library does."""
    if len(data) > (most := 200 if design in SOLVED else 10_000):
        raise ValueError(
            f"The log has {len(data):,} patients, and with this design the page takes up to "
            f"{most:,}. Use the command `rarlab analyze`."
        )


def _options(text: str) -> dict[str, Any]:
    """Keywords with numbers, truth values, lists, dicts or text. None of it is run as code."""
    found: dict[str, Any] = {}
    for part in filter(str.strip, re.split(r",(?=\s*\w+\s*=)", text)):
        name, equals, value = (each.strip(" '\"") for each in part.partition("="))
        if not (equals and name.isidentifier()) or name in ("name", "n", "path", "progress"):
            raise ValueError(f"options must be as in gamma=0.3, not {part[:40]!r}")
        try:
            found[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError, TypeError):
            found[name] = {"true": True, "false": False, "none": None}.get(value.lower(), value)
    return found
