"""What a page provides to the frame: its settings, its calls, and its headline table."""

import math
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NamedTuple
from urllib.parse import urlencode

import pandas as pd
import param

from rarlab.support.messages import message_of, with_controls

from .recipe import Recipe

SEED = 1  # fixed, so that an address always shows the same numbers


class Attachment(NamedTuple):
    name: str
    content: bytes
    notice: str  # HTML that the page shows as it sends the file


class Page(param.Parameterized):
    """Each parameter is a control and a key in the address. A number must have hard bounds."""

    slug: ClassVar[str]
    label: ClassVar[str]
    heading: ClassVar[str]
    introduction: ClassVar[str]
    scales: ClassVar[dict[str, list[float]]] = {}  # the stops of sliders with uneven steps
    private: ClassVar[tuple[str, ...]] = ()  # settings that stay out of the address
    folded: ClassVar[tuple[str, ...]] = ()  # the sections that open only when asked
    presets: ClassVar[dict[str, dict[str, Any]]] = {}
    notebook: ClassVar[str] = ""
    saves: ClassVar[str] = ""  # what `saved` gives, such as "design"

    changed: Collection[str] = ()  # the settings that were changed last
    row: str = ""  # the design whose file is being downloaded, if its own button was pressed

    complaint = param.String("", doc="What was wrong with the last value that was typed")

    def sections(self) -> dict[str, list[str]]:
        """The controls that apply now, under their headings."""
        raise NotImplementedError

    def recipes(self) -> list[Recipe]:
        """What to compute: one recipe, or a first estimate and then its refinement."""
        raise NotImplementedError

    def headline(self, values: dict[str, Any]) -> str:
        """HTML above the figures, from the values of a recipe's steps."""
        raise NotImplementedError

    def aside(self, values: dict[str, Any]) -> str:
        """HTML beside the last figure."""
        return ""

    def choices(self) -> dict[str, dict[str, Any]]:
        """Return the options, by their labels, of the settings whose options depend on others."""
        return {}

    def enter(self, name: str, value: Any) -> None:
        """Take the value that a menu, a list or a box of text now shows."""
        setattr(self, name, value)

    def caption(self, name: str) -> str:
        """Return what a setting's control is called now."""
        return self.param[name].label

    def span(self, name: str) -> tuple[float, float, float]:
        """Return a slider's usual ends and step. It stretches to hold a typed value."""
        parameter = self.param[name]
        low, high = parameter.get_soft_bounds()
        return low, high, parameter.step

    def file_name(self, usual: str, saved: Any = None) -> str:
        """Name a download. `saved` is what it holds, unless it is a table or a report."""
        return usual

    def own_widget(self, name: str) -> Any:
        """Return the page's own control for a setting, or None for the usual one."""
        return None

    def obstacle(self) -> tuple[str, str] | None:
        """Return a heading and a message, if the page needs something before it can compute."""
        return None

    def absorb(self, values: dict[str, Any]) -> str:
        """Take in a recipe that has no figures, and return HTML that stays above the results."""
        return ""

    def explained(self, error: Exception) -> str:
        """Return the message of a refusal, which is then `reworded`."""
        return message_of(error)

    def reworded(self, message: str) -> str:
        """Put the library's advice in terms of this page's controls."""
        return with_controls(message, {x: self.param[x].label for x in self.settings()})

    def act(self, message: dict[str, Any]) -> None:
        """Change the settings as one of the page's own buttons asks."""
        raise NotImplementedError

    @property
    def has_download(self) -> bool:
        """Tell whether a button below the figures gives what is `saved`."""
        return bool(self.saves)

    def saved(self, values: dict[str, Any]) -> Any:
        """Return the design or the Trial that can be downloaded."""
        return values["policy"]

    def attachment(self, values: dict[str, Any]) -> Attachment:
        """Return the further file that a button in the `row` asks for."""
        raise NotImplementedError

    def report(self) -> dict[str, Any]:
        """Return the parameters with which `notebook` makes a report of this view."""
        return {}

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        """What downloads as CSV."""
        return values["result"].summary

    def settings(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in self.param if name not in ("name", "complaint")
        }

    def query(self) -> str:
        texts = {
            name: ",".join(value) if isinstance(value, list) else value
            for name, value in self.settings().items()
            if value != self.param[name].default and name not in self.private
        }
        return "?" + urlencode({"page": self.slug, **texts}, safe=",")

    def read_query(self, query: Mapping[str, str]) -> list[str]:
        """Take the good values from an address, and say what is wrong with each of the rest."""
        problems = []
        for name, text in query.items():
            if name not in self.settings() or name in self.private:
                known = ", ".join(each for each in self.settings() if each not in self.private)
                problems.append(f"This page has no setting {name[:40]!r}. It has: {known}.")
                continue
            parameter = self.param[name]
            try:
                setattr(self, name, _parsed(parameter, text))
            except ValueError:
                problems.append(
                    f"{name} must be {_allowed(parameter)}, not {text[:40]!r}. "
                    f"Using {getattr(self, name)}."
                )
        return problems[:10]


def _parsed(parameter: Any, text: str) -> Any:
    if isinstance(parameter, param.Integer):
        return int(text)
    if isinstance(parameter, param.Number):
        if not math.isfinite(value := float(text)):
            raise ValueError(text)
        return value
    if isinstance(parameter, param.ListSelector):
        return text.split(",") if text else []
    return text


def _allowed(parameter: Any) -> str:
    if isinstance(parameter, param.Number):
        kind = "a whole number" if isinstance(parameter, param.Integer) else "a number"
        return "{} from {:,.10g} to {:,.10g}".format(kind, *parameter.bounds)
    return ("a list from " if isinstance(parameter, param.ListSelector) else "one of ") + ", ".join(
        parameter.objects
    )
