"""Checks of user input. Every error names the parameter, its value and what is allowed."""

import inspect
import math
import numbers
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from rarlab.support.messages import Refusal, Setting


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return `value` as a finite float from `low` to `high`; `strict` excludes both ends."""
    if math.isfinite(high):
        allowed = (
            f"a number in ({low:g}, {high:g})" if strict else f"a number in [{low:g}, {high:g}]"
        )
    elif math.isfinite(low):
        allowed = f"a finite number {'above' if strict else 'of at least'} {low:g}"
    else:
        allowed = "a finite number"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {allowed}, not {value!r}")
    value = float(value)
    if not (math.isfinite(value) and (low < value < high if strict else low <= value <= high)):
        raise _refusal(name, value, f"{allowed}, not {value!r}")
    return value


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int from `low` to `high`. A float such as 1e6 is accepted."""
    allowed = f"from {low} to {high:,}" if math.isfinite(high) else f"of at least {low}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number {allowed}, not {value!r}")
    given: Any = value
    if not (low <= given <= high and given != math.inf and given == int(given)):
        raise _refusal(name, value, f"a whole number {allowed}, not {value}")
    return int(given)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise _refusal(name, value, f"one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def _refusal(name: str, value: Any, must_be: str) -> Refusal:
    return Refusal(Setting(name, value, spelled=name), f" must be {must_be}")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        forgot = isinstance(value, type) and issubclass(value, kind)
        found = f"the class {value.__name__}: add parentheses" if forgot else repr(value)
        raise TypeError(f"{name} must be a {kind.__name__.lower()} such as {example}, not {found}")


def warn(message: str, kind: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    passed = "rarlab", "dataclasses", "functools"
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in passed:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def store(frozen: object, **fields: Any) -> None:
    """Put checked values into a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
