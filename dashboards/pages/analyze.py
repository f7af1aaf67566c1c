"""A user's own trial log, which stays in this visitor's memory."""

import ast
import inspect
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import pandas as pd
import panel as pn
import param

import rarlab as rl
from rarlab import plots
from rarlab.support.messages import Refusal, Setting, renamed, with_controls

from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe, Upload
from ..names import DESIGNS
from .analyze_files import FileControls
from .analyze_state import SLOTS, TrialState, check_size

_MAX_EXACT = inspect.signature(rl.analyze).parameters["max_exact"].default
_COLUMNS, _OPTIONAL = ("arm", "outcome"), ("id", "block", "order")
_VALUES = ("success", "control", "seen", "blank")
_FILE = ("sheet", "encoding", "decimal", "dayfirst")
_OF_TIMES = ("time", "event")
_OF_KINDS = ("response", "levels", *_OF_TIMES)
# The controls for the outcome, by its kind.
_USUAL = ["outcome", "success", "blank", "seen"]
_MAY_BE_LEVELS = ["outcome", "success", "levels", "blank", "seen"]
_KINDS = dict.fromkeys(("binary", "normal", "exponential"), _USUAL) | {
    "ordinal": ["outcome", "levels", "blank", "seen"],
    "survival": [*_OF_TIMES, "event_values", "blank", "seen"],
}
_ROWS = ("missing", "arms", "where_column", "where")
_OF_THE_EXAMPLE = "randomized-play-the-winner"
_FIND, _NONE = {"Find it by itself": ""}, "\0none"
_CONTROLS = {x: x for x in (*_VALUES, *_COLUMNS, *_OPTIONAL, *_FILE, *_ROWS)}  # by their settings
_CONTROLS |= {x: x for x in _OF_KINDS}
_READING = *_CONTROLS, "crossed", "event_values", "reading"
_CONTROLS |= {"n": "planned", "forecast": "assumed"}
_CONTROLS |= {x: x for x in ("statistic", "alternative", "max_exact", "better", "update_every")}
_OF_FILES = {"final": "Kind of look", "overrule": "Overrule", "record": SLOTS["record"]}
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
_KEEP = "The look is taken. Download the record and keep it: the page stores nothing."


def _choice(label: str) -> Any:
    return param.String("", label=label)


def _several(label: str) -> Any:
    return param.List([], label=label)


class AnalyzePage(Page):
    slug = "analyze"
    label = "Analyze a trial"
    heading = "Analyze a trial: what next, and what it shows"
    introduction = "Upload the protocol, the latest export and the record of the looks so far."
    notebook = "analyze_trial"
    private = ("files", "assumed", *_READING)
    folded = "More columns", "Rows and codes", "The file", "Precision"

    files = param.Integer(0, bounds=(0, 10**9), doc="Counts the changes of the state")
    seen = _choice("Column of the outcomes' dates")
    arm, outcome, control = _choice("Arm column"), _choice("Outcome column"), _choice("Control arm")
    success = _several("Outcomes that count as 1")
    levels = param.String("", label="Levels, from the lowest up", doc="One to a line")
    time, event = _choice("Time column"), _choice("Event or censoring column")
    event_values = _several("Values that are the event")
    blank = param.String("", label="An empty outcome means", doc="Such as N. Otherwise pending")
    id, block, order = _choice("Patient column"), _choice("Stratum column"), _choice("Order column")
    crossed = _several("Further stratum columns to cross with it")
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
    assumed = param.String("", label="True values to assume", doc="One for each arm, control last")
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

    def __init__(self, **settings: Any) -> None:
        self.state = TrialState()
        super().__init__(**settings)

    def own_widget(self, name: str) -> Any:
        if name == "levels":  # forty of them need more than a line
            return pn.widgets.TextAreaInput.from_param(
                self.param.levels,
                placeholder=self.param.levels.doc,
                description=None,
                rows=4,
                sizing_mode="stretch_width",
                css_classes=["setting-levels"],
            )
        return FileControls(self.state, self._changed, self.reworded) if name == "files" else None

    def obstacle(self) -> tuple[str, str] | None:
        return self.state.obstacle()

    def _changed(self) -> None:
        self.files += 1

    @property
    def _can_cross(self) -> bool:
        return self.block not in ("", _NONE)

    def _kind(self) -> str:
        """Return the kind of outcome, as far as it is known before the log is read."""
        if stated := self.response or getattr(self.state.design, "response", None):
            return str(stated)
        if self._cells is not None and self._cells.attrs["timed"] and not self.outcome:
            return "survival"
        return ""

    def _of_outcome(self) -> list[str]:
        """Name the controls that apply to the outcome."""
        if kind := self._kind():
            return _KINDS[kind]
        if self.levels.strip():
            return _KINDS["ordinal"]
        may_be_levels = 2 < len(self._values(self._column("outcome"))) < _MOST_VALUES
        return _MAY_BE_LEVELS if may_be_levels else _USUAL

    def _column(self, role: str) -> str | None:
        """Return the column that is chosen for a role, or else that the record or a name tells."""
        if getattr(self, role) or self._cells is None:
            return getattr(self, role)
        if (remembered := self.state.remembered.get(role)) in [*self._cells]:
            return remembered
        return self._cells.attrs["columns"].get(role)

    def sections(self) -> dict[str, list[str]]:
        of_log = {
            "Its columns": ["arm", "control", "response", *self._of_outcome()],
            "More columns": ["id", "block", *(["crossed"] if self._can_cross else []), "order"],
            "Rows and codes": list(_ROWS[: 3 + bool(self.where_column)]),
            "The file": [*_FILE, "reading"],
        }
        of_design = ["design", "arguments", "better", "planned", "update_every"]
        trial, is_ratio = self.state.design, self._of_outcome() not in (_USUAL, _MAY_BE_LEVELS)
        noun = getattr(trial.response if isinstance(trial, rl.Trial) else None, "noun", "mean")
        of_tests = ["statistic"] * (not is_ratio or self.statistic != "difference")
        of_tests += ["alternative"] * (not getattr(trial, "test", None))
        return {
            "The trial": ["files"],
            **(of_log if "log" in self.state.files else {}),
            **(
                {f"Conditional power at other {noun}s": ["assumed"]}
                if isinstance(trial, rl.Trial)
                else {}
            ),
            **(
                {}
                if isinstance(trial, rl.Trial)
                else {"The design": of_design[2:] if trial else of_design}
            ),
            **({"The tests": of_tests} if of_tests else {}),
            "Precision": ["max_exact", "reps", "seed"],
        }

    def choices(self) -> dict[str, dict[str, str]]:
        cells = pd.DataFrame() if self._cells is None else self._cells
        columns, outcome = _same(x for x in cells if x), self._of_outcome()[0]
        arms, outcomes, flags = (self._values(self._column(x)) for x in ("arm", outcome, "event"))
        offered = {
            **dict.fromkeys((*_COLUMNS, *_OF_TIMES), _FIND | columns),
            **{name: _FIND | {"There is none": _NONE} | columns for name in _OPTIONAL},
            "crossed": {x: x for x in columns if x != self.block or x in self.crossed},
            "seen": {"There is none": ""} | columns,
            "control": _FIND | arms,
            "success": outcomes if len(outcomes) < _MOST_VALUES else {},
            "event_values": flags,
            "missing": {"There are none": _NONE} | outcomes,
            "arms": arms,
            "where_column": {"Keep all rows": ""} | columns,
            "where": self._values(self.where_column),
            "sheet": _FIND | _same(cells.attrs.get("sheets", [])),
            "encoding": _FIND | _same(_ENCODINGS),
            "response": _FIND | _same(_KINDS),
            "decimal": _FIND | {"Point": ".", "Comma": ","},
            "dayfirst": _FIND | {"Day first": "day", "Month first": "month"},
        }
        # What was chosen stays, so that a wrong file costs nothing.
        for name, options in offered.items():
            chosen = value if isinstance(value := getattr(self, name), list) else [value]
            absent = {f"{x} (not in this log)": x for x in chosen if x not in options.values()}
            offered[name] = options | absent
        return offered

    def recipes(self) -> list[Recipe]:
        state, data, found = self.state, Name("data"), Name("found")
        state.options = told = self._told()
        log = {"log": state.files.get("log") or Call(rl.michigan_ecmo)}
        steps: dict[str, Any] = log | {"data": Call(rl.read_trial, Name("log"), **told)}
        given = self._analysis()
        size = given.pop("n", None)
        if state.design is not None:
            steps = log | {"protocol": state.files["protocol"]}
            steps["design"] = Call(rl.load, Name("protocol"))
            if state.record_file:
                steps["record"], given["record"] = state.record_file, Name("record")
            known = Name("log"), Name("design"), given.get("record")
            steps["data"] = Call(rl.read_log, *known, **told)
        elif name := self._design_name():
            settings = _options(self.arguments, self.param.arguments.label)
            steps["design"] = Call(rl.make_design, name, size or Call(len, data), **settings)
        elif self.arguments.strip():
            raise ValueError(f"“Its settings” needs a choice under “{self.param.design.label}”.")
        design: Any = Name("design") if "design" in steps else None
        if conduct := {x: given.pop(x) for x in ("better", "update_every") if x in given}:
            if design is None:
                raise ValueError(
                    f"The direction and the groups need a choice under “{self.param.design.label}”."
                )
            design, size = Call(rl.Trial, design, size or Call(len, data), **conduct), None
        if isinstance(state.design, rl.Trial):
            given["forecast"] = given.pop("assumed", True)
        steps["found"] = Call(rl.analyze, data, design, **given, **({"n": size} if size else {}))
        figures = {
            "outcomes": Call(plots.outcomes, found, title="The outcomes on each arm"),
            "path": Call(
                plots.trial_path, found, title="Each arm's probability (solid) and share (dashed)"
            ),
            "again": Call(
                plots.randomization, found, title="Randomization distribution (dotted: this trial)"
            ),
        }
        opening = {x: told[x] for x in ("sheet", "encoding") if x in told}
        preview = Recipe(log | {"cells": Call(rl.preview_log, Name("log"), **opening)})
        whole = Recipe(steps, figures, {"data": partial(check_size, self._design_name())})
        only_if = {
            "outcomes": lambda x: x["data"].response.is_ratio,
            "again": lambda x: x["found"].randomization is not None,
        }
        whole = replace(whole, only_if=only_if)
        if "log" not in state.files:
            return [Recipe({}), whole]
        at_once = Call(rl.analyze, data, design, **steps["found"].keywords | {"reps": 0})
        return [preview, replace(whole, steps=steps | {"found": at_once}), whole]

    def absorb(self, values: dict[str, Any]) -> str:
        self._cells = cells = values.get("cells")
        if cells is None:
            return ""
        if self._told() != self.state.options:  # a lone success is read by the column's values
            self._changed()
        first = cells.iloc[:6, :30].map(lambda text: text[:40])
        table = first.to_html(border=0, classes="headline preview", index_names=False)
        heading = f"The first of the {len(cells):,} rows of {escape(values['log'].name)}"
        return f"<p><b>{heading}</b></p><div class='wide'>{table}</div>"

    def reworded(self, message: str) -> str:
        if getattr(self.state.design, "better", self.better) == "lower":
            message = renamed(message, counted="the bad event that the trial counts")
        labels = {setting: self.param[name].label for setting, name in _CONTROLS.items()}
        if "event_values" in self._of_outcome():
            labels["success"] = self.param.event_values.label
        return with_controls(message, labels | _OF_FILES, _OPTIONS)

    def headline(self, values: dict[str, Any]) -> str:
        found = values["found"]
        opening = "" if "log" in self.state.files else f"<p>{_EXAMPLE}</p>"
        if look := self.state.unsaved:
            told = {y for x in found.warnings for y in (x, *getattr(x, "parts", ()))}
            more = (x for x in look.record.warnings if x not in told)
            found = replace(found, warnings=(*found.warnings, *more))
            opening = f"<p><b>{_KEEP}</b></p>"
        texts = {x: tuple(map(self.reworded, getattr(found, x))) for x in ("warnings", "notes")}
        data = replace(found.data, notes=tuple(map(self.reworded, found.data.notes)))
        return opening + replace(found, data=data, **texts)._repr_html_()

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        return values["found"].log

    def report(self) -> dict[str, Any]:
        files, record = self.state.files, self.state.record_file
        design = {"design": files.get("protocol") or self._design_name()}
        settings = (
            {} if "protocol" in files else _options(self.arguments, self.param.arguments.label)
        )
        log = {"file": files["log"], "reading": self.state.options} if "log" in files else {}
        given = log | design | ({"record": record} if record else {})
        names = {x: y.name for x, y in given.items() if isinstance(y, Upload)}
        return given | {"settings": settings, "file_names": names} | self._analysis()

    def _design_name(self) -> str:
        if "protocol" in self.state.files:
            return ""
        return self.design or ("" if "log" in self.state.files else _OF_THE_EXAMPLE)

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
        if "assumed" in shown and self.assumed.strip():
            given["assumed"] = _numbers(self.assumed)
        return given

    def _told(self) -> dict[str, Any]:
        """Return the arguments of `read_trial`."""
        if "log" not in self.state.files:  # the options are not for the example
            return {}
        names = "arm", "control", "response", *self._of_outcome(), *_OPTIONAL, *_FILE, *_ROWS[:2]
        told = {x: getattr(self, x) for x in names if getattr(self, x)}
        told |= {x: False for x, value in told.items() if value in (_NONE, [_NONE])}
        for name in told.keys() & {"success", "event_values"}:
            values = told.pop(name)
            is_lone = len(values) == 1 and len(self.choices()[name]) <= 2
            told["success"] = values[0] if is_lone else values
        if levels := _levels(told.pop("levels", "")):
            told["levels"] = levels
        if self._can_cross and (further := [x for x in self.crossed if x != self.block]):
            told["block"] = [self.block, *further]
        if self.dayfirst:
            told["dayfirst"] = self.dayfirst == "day"
        if self.where_column and self.where:
            told["where"] = {self.where_column: self.where}
        return told | _options(self.reading, self.param.reading.label)

    def _values(self, column: str | None) -> dict[str, str]:
        """Offer a column's values. Of many, those at the ends are the likeliest codes."""
        if self._cells is None or column not in self._cells:
            return {}
        cells = self._cells.loc[:, self._cells.columns == column].iloc[:, 0]
        values = pd.Series(cells[cells != ""].unique())
        values = values.sort_values(key=partial(pd.to_numeric, errors="coerce"), kind="stable")
        half = _MOST_VALUES // 2
        return _same([*values[:half], *values[half:][-half:]])


def _same(labels: Iterable[str]) -> dict[str, str]:
    return {each: each for each in labels}


def _levels(text: str) -> list[str]:
    """Take a level from each line, or from a single line that has semicolons or commas."""
    mark = next((each for each in "\n;" if each in text.strip()), ",")
    return [each.strip() for each in text.split(mark) if each.strip()]


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise Refusal(Setting("forecast"), f" takes numbers with commas, not {text!r}") from None


def _options(text: str, control: str) -> dict[str, Any]:
    """Keywords with numbers, truth values, lists, dicts or text. None of it is run as code."""
    found: dict[str, Any] = {}
    for part in filter(str.strip, re.split(r",(?=\s*\w+\s*=)", text)):
        name, equals, value = (each.strip(" '\"") for each in part.partition("="))
        if not (equals and name.isidentifier()) or name in ("name", "n", "path", "progress"):
            raise ValueError(f"“{control}” takes name=value, not {part[:40]!r}")
        try:
            found[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError, TypeError):
            found[name] = {"true": True, "false": False, "none": None}.get(value.lower(), value)
    return found
