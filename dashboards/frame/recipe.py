"""A view as a list of calls to rarlab. The page runs that list, and "Show code" prints it.

So the code that is shown cannot drift from the numbers that are shown.
"""

import functools
import inspect
import re
import tempfile
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import rarlab as rl
from rarlab.support.progress import part_of

Memory = dict[str, tuple[Any, Any]]  # for each step, all that it was computed from, and its value


@dataclass(frozen=True)
class Name:
    """The value of an earlier step, or with a dot one of its attributes."""

    name: str

    def __repr__(self) -> str:
        return self.name


class Upload(bytes):
    """A visitor's file. In code it stands as its name."""

    name: str

    def __repr__(self) -> str:
        return repr(self.name)


def file_of(value: Any, name: str = "") -> Upload:
    """Return what the value's `save` method writes."""
    with tempfile.TemporaryDirectory() as folder:
        value.save(Path(folder, "saved"))
        file = Upload(Path(folder, "saved").read_bytes())
    file.name = name
    return file


class Call:
    def __init__(
        self, function: Callable[..., Any] | Name, *arguments: Any, **keywords: Any
    ) -> None:
        self.function, self.arguments, self.keywords = function, arguments, keywords

    def run(self, values: dict[str, Any], offered: dict[str, Any]) -> Any:
        """Call the function, with those of the `offered` keywords that it takes."""
        given = _resolved(self.function, values, offered)
        taken = inspect.signature(given).parameters
        keywords = {key: value for key, value in offered.items() if key in taken}
        inner = offered | {"start": None}
        arguments = _resolved(list(self.arguments), values, inner)
        # A plot gives its sketch, which can be poured into a figure on screen.
        function = inspect.unwrap(given) if given.__module__.startswith("rarlab.plots") else given
        return function(*arguments, **_resolved(self.keywords, values, inner), **keywords)

    def __repr__(self) -> str:
        prefix = "plots." if self.function.__module__.startswith("rarlab.plots") else ""
        name = self.function if isinstance(self.function, Name) else self.function.__name__
        parts = [*map(repr, self.arguments), *(f"{k}={v!r}" for k, v in self.keywords.items())]
        return f"{prefix}{name}({', '.join(parts)})"


@dataclass(frozen=True)
class Recipe:
    steps: dict[str, Any]  # a Call, or a value whose repr makes it
    figures: dict[str, Call] = field(default_factory=dict)
    # The page's own limits: what to call with a step's value, before any later step runs.
    checks: dict[str, Callable[[Any], None]] = field(default_factory=dict)
    # Figures that suit only some results: what tells that from the steps' values.
    only_if: dict[str, Callable[[dict[str, Any]], bool]] = field(default_factory=dict)

    def compute(self, memory: Memory, **watchers: Callable[[float], None]) -> dict[str, Any]:
        """Run the steps that differ from those in `memory`. A solver resumes its last result."""
        values: dict[str, Any] = {}
        calls = [name for name, step in self.steps.items() if isinstance(step, Call)]
        for name, step in (self.steps | self.figures).items():
            if name in self.only_if and not self.only_if[name](values):
                continue
            offered = dict(watchers)
            if "progress" in watchers and name in calls:
                offered["progress"] = part_of(watchers["progress"], calls.index(name), len(calls))
            inputs = (memory[word][0] for word in re.findall(r"\w+", repr(step)) if word in values)
            key = (step if isinstance(step, Upload) else repr(step), *inputs)
            known, last = memory.get(name, (None, None))
            if key != known and isinstance(step, Call):
                memory[name] = key, step.run(values, {"start": last, **offered})
            elif key != known:
                memory[name] = key, _resolved(step, values, watchers)
            values[name] = memory[name][1]
            if name in self.checks:
                self.checks[name](values[name])
        return values

    def key(self) -> list[Any]:
        """Return all that its values depend on."""
        steps = (self.steps | self.figures).items()
        return [(name, each if isinstance(each, Upload) else repr(each)) for name, each in steps]

    def shown(self, values: Container[str]) -> dict[str, Call]:
        """Return the figures that suit these computed values."""
        return {x: call for x, call in self.figures.items() if x in values or x not in self.only_if}

    def code(self, values: Container[str] = ()) -> str:
        figures = self.shown(values)
        lines = [f"{name} = {_source(step)}" for name, step in self.steps.items()]
        lines += ["", *(f"{name} = {call!r}" for name, call in figures.items())]
        lines.append(f"({' + '.join(figures)}).cols(1).opts(shared_axes=False)")
        body = "\n".join(lines)
        used = [name for name in rl.__all__ if re.search(rf"\b{name}\(", body)]
        return f"from rarlab import {', '.join(used)}, plots\n\n{body}\n"


def _resolved(value: Any, values: dict[str, Any], offered: dict[str, Any]) -> Any:
    if isinstance(value, dict):
        return {key: _resolved(item, values, offered) for key, item in value.items()}
    if isinstance(value, list):
        return [_resolved(item, values, offered) for item in value]
    if isinstance(value, Call):
        return value.run(values, offered)
    if isinstance(value, Name):
        step, *attributes = value.name.split(".")
        return functools.reduce(getattr, attributes, values[step])
    return value


def _source(value: Any) -> str:
    if isinstance(value, list):
        return "[\n" + "".join(f"    {item!r},\n" for item in value) + "]"
    if isinstance(value, dict):
        return "{\n" + "".join(f"    {key!r}: {item!r},\n" for key, item in value.items()) + "}"
    return repr(value)
