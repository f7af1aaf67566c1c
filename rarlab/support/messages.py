"""Refusals and warnings that keep the settings they speak of as fields.

They read as Python spells those settings. The command line and the pages spell them in their own
ways, and never have to search the text.
"""

from collections.abc import Callable, Mapping
from typing import Any, Self


class Setting:
    """A setting, where a message mentions it.

    Attributes
    ----------
    name : str
    values : tuple
        Those that are advised, as alternatives, or those that were refused.
    verb : str
        "give" or "Give", if the message tells the user to set it.
    spelled : str
        How it reads. By default that is as in a call, such as "give order=False".
    advises : bool
        Whether it reads as in a call, so that any other spelling must show its values too.
    """

    def __init__(self, name: str, *values: Any, verb: str = "", spelled: str = "") -> None:
        self.name, self.values, self.verb, self.advises = name, values, verb, not spelled
        in_a_call = " or ".join(f"{name}={value!r}" for value in values) or f"{name}="
        self.spelled = f"{verb} {spelled or in_a_call}".lstrip()

    def __str__(self) -> str:
        return self.spelled


class Message(str):
    """Text that is made of strings, settings and other messages. Adding to it keeps them."""

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @property
    def settings(self) -> dict[str, tuple[Any, ...]]:
        """Give the values of each setting that it mentions, by name."""
        found: dict[str, tuple[Any, ...]] = {}
        for part in self.parts:
            if isinstance(part, Setting):
                found[part.name] = (*found.get(part.name, ()), *part.values)
            elif isinstance(part, Message):
                found |= {x: (*found.get(x, ()), *y) for x, y in part.settings.items()}
        return found


class Refusal(ValueError):
    """Bad input, with the `settings` that its `message` mentions."""

    def __init__(self, *parts: str | Setting) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)

    @property
    def settings(self) -> dict[str, tuple[Any, ...]]:
        return self.message.settings


GIVE_N = Setting("n", verb="give", spelled="n")


def give(name: str, *values: Any) -> Setting:
    return Setting(name, *values, verb="give")


def the_design(design: object) -> Setting:
    return Setting("design", spelled=str(design))


def message_of(error: BaseException) -> Message:
    return error.message if isinstance(error, Refusal) else Message(str(error))


def respelled(text: str, spell: Callable[[Setting], str | None]) -> str:
    """Spell a message's settings anew. One for which `spell` gives None stays as it is."""
    if not isinstance(text, Message):
        return text
    parts = text.parts
    return Message(
        *((spell(x) or x) if isinstance(x, Setting) else respelled(x, spell) for x in parts)
    )


def renamed(text: str, **names: str) -> str:
    """Call some settings by other words, such as a design by its name in a table."""
    return respelled(text, lambda setting: names.get(setting.name))


def with_controls(text: str, labels: Mapping[str, str], options: Mapping[Any, str] = {}) -> str:
    """Name a page's controls in place of the settings, by the `labels` of those that have one.

    `options` has what a menu calls a value, by (setting, repr of the value).
    """

    def control(setting: Setting) -> str | None:
        if setting.name not in labels:
            return None
        verb = {"give": "set ", "Give": "Set ", "": ""}[setting.verb]
        named, values = f"{verb}“{labels[setting.name]}”", setting.values
        if not (setting.advises and values):
            return named
        if all(chosen := [options.get((setting.name, repr(each))) for each in values]):
            return f"{named} to {' or '.join(f'“{each}”' for each in chosen)}"
        return f"{named} ({' or '.join(map(repr, values))})"

    return respelled(text, control)
