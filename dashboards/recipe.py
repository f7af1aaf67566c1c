"""A view as a list of calls to rarlab. The page runs that list, and "Show code" prints it.

So the code that is shown cannot drift from the numbers that are shown.
"""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import rarlab as rl


@dataclass(frozen=True)
class Name:
    """The value of an earlier step."""

    name: str

    def __repr__(self) -> str:
        return self.name


class Call:
    def __init__(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        self.function, self.arguments, self.keywords = function, arguments, keywords

    def run(self, values: dict[str, Any], progress: Callable[[float], None] | None = None) -> Any:
        def resolved(value: Any) -> Any:
            return values[value.name] if isinstance(value, Name) else value

        keywords = {key: resolved(value) for key, value in self.keywords.items()}
        if progress and "progress" in inspect.signature(self.function).parameters:
            keywords["progress"] = progress
        # A plot gives its sketch, which can be poured into a figure on screen.
        return inspect.unwrap(self.function)(*map(resolved, self.arguments), **keywords)

    def __repr__(self) -> str:
        prefix = "plots." if self.function.__module__.startswith("rarlab.plots") else ""
        parts = [*map(repr, self.arguments), *(f"{k}={v!r}" for k, v in self.keywords.items())]
        return f"{prefix}{self.function.__name__}({', '.join(parts)})"


@dataclass(frozen=True)
class Recipe:
    steps: dict[str, Any]  # a Call, or a value whose repr makes it
    figures: dict[str, Call] = field(default_factory=dict)

    def compute(self, progress: Callable[[float], None]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, step in (self.steps | self.figures).items():
            values[name] = step.run(values, progress) if isinstance(step, Call) else step
        return values

    def code(self) -> str:
        lines = [f"{name} = {_source(step)}" for name, step in self.steps.items()]
        lines += ["", *(f"{name} = {call!r}" for name, call in self.figures.items())]
        lines.append(f"({' + '.join(self.figures)}).cols(1).opts(shared_axes=False)")
        body = "\n".join(lines)
        used = [name for name in rl.__all__ if re.search(rf"\b{name}\(", body)]
        return f"from rarlab import {', '.join(used)}, plots\n\n{body}\n"


def _source(value: Any) -> str:
    if isinstance(value, dict):
        return "{\n" + "".join(f"    {key!r}: {item!r},\n" for key, item in value.items()) + "}"
    return repr(value)
