"""A user's own trial log, which stays in this visitor's memory."""

import ast
import re
from functools import partial
from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots

from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe
from ..names import DESIGNS

_READING = ("arm", "outcome", "success", "control")
_OF_THE_EXAMPLE = "randomized-play-the-winner"
_SOLVED = ("dp", "crdp", "cmdp-e1", "trial-mdp")


def _text(label: str, hint: str = "Found by its usual name") -> Any:
    return param.String("", label=label, doc=hint)


class AnalyzePage(Page):
    slug = "analyze"
    label = "Analyze a trial"
    heading = "Analyze a trial: p-values that respect the design"
    introduction = "Until you upload a log, this shows the Michigan ECMO trial of 1985 and its urn."
    private = ("upload", "reading", *_READING)

    upload = param.Bytes(b"", label="CSV, XLSX, SAS, Stata or SPSS, to 20 MB")
    arm, outcome = _text("Arm column"), _text("Outcome column")
    success, control = _text("Outcome that is a success"), _text("Control arm")
    reading = _text("Other options", "Such as missing=[-99, 9], id=False")
    design = param.Selector(
        default="",
        objects={"Choose…": ""} | {name: key for key, name in DESIGNS.items()},
        label="The design that allocated the patients",
    )
    arguments = _text("Its settings", "Such as gamma=0.3, burn_in=2")
    statistic = param.Selector(objects={"Difference": "difference", "Successes": "successes"})
    alternative = param.Selector(
        objects={"Two-sided": "two-sided", "Greater": "greater", "Less": "less"}
    )

    def sections(self) -> dict[str, list[str]]:
        return {
            "The log": ["upload", *_READING, "reading"],
            "The design": ["design", "arguments"],
            "The tests": ["statistic", "alternative"],
        }

    def recipes(self) -> list[Recipe]:
        told: dict[str, Any] = {x: getattr(self, x) for x in _READING if getattr(self, x).strip()}
        told |= _options(self.reading)
        options = {"statistic": self.statistic, "alternative": self.alternative, "seed": SEED}
        data, found = Name("data"), Name("found")
        design = self.design or ("" if self.upload else _OF_THE_EXAMPLE)
        if not design and self.arguments.strip():
            raise ValueError("Choose the design that those settings are for.")
        made = Call(rl.make_design, design, Call(len, data), **_options(self.arguments))
        steps = {
            "log": self.upload or Call(rl.michigan_ecmo),
            "data": Call(rl.read_trial, Name("log"), **told),
            "design": made if design else None,
            "found": Call(rl.analyze, data, Name("design"), **options),
        }
        figures = {
            "path": Call(
                plots.trial_path,
                found,
                title="Probability (solid), share (dashed), patients (dots)",
            ),
            "again": Call(
                plots.randomization,
                found,
                title="If the design were run again (dotted: this trial)",
            ),
        }
        return [Recipe(steps, figures, {"data": partial(_check_size, self.design)})]

    def headline(self, values: dict[str, Any]) -> str:
        return values["found"]._repr_html_()

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        return values["found"].log


def _check_size(design: str, data: rl.TrialData) -> None:
    """Visitors share the cores, so the page takes less than the library does."""
    slow = design in _SOLVED or (design == "thompson" and len(data.arms) > 2)
    if len(data) > (most := 200 if slow else 10_000):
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
