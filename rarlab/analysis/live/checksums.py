"""A protocol and a log as plain values, and their SHA-256 checksums."""

import hashlib
import json
from collections.abc import Set
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from typing import Any

import numpy as np

from rarlab.analysis.live.ingredients import ingredients, is_users
from rarlab.analysis.live.probing import answers_at_estimates, answers_of_rule
from rarlab.analysis.logs.reading import TrialData
from rarlab.kernels.kernel import Kernel
from rarlab.model.default_tests import with_test
from rarlab.model.designs.rule import Rule
from rarlab.model.designs.user_code.function import UserFunction
from rarlab.model.trial import Trial
from rarlab.support import storage

_NAMES = {"_function": "code"}


def checksum(values: Any) -> str:
    text = json.dumps(values, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def protocol_checksum(trial: Trial) -> str:
    """Leave out the settings at their defaults, so that a new setting changes no checksum."""
    return checksum(_plain(with_test(trial), brief=True, n=trial.n) | {"looks": trial.totals})


def checksum_without_code(trial: Trial) -> str:
    """Return the one in older records. It differs only if the protocol has a user's code."""
    return checksum(_plain(with_test(trial), brief=True, n=None) | {"looks": trial.totals})


def plain_protocol(trial: Trial) -> dict[str, Any]:
    settings = _plain(with_test(trial), brief=False, n=trial.n) | {"looks": trial._counts}
    return settings | {"checksum": protocol_checksum(trial)}


def flat_settings(trial: Trial) -> dict[str, Any]:
    """Return each setting by a name such as "trial.design.power". Code is given as its checksum."""
    settings = _plain(with_test(trial), brief=False, n=trial.n) | {"looks": list(trial.totals)}
    found = {}
    for name, value in settings.items():
        is_part = isinstance(value, dict)
        found[f"trial.{name}"] = value["class"] if is_part else value
        if is_part:
            found |= {
                f"trial.{name}.{_NAMES.get(x, x)}": y for x, y in value.items() if x != "class"
            }
    return found


def log_checksum(data: TrialData) -> str:
    """Take that of the patients as they were read, so the kind of file does not matter."""
    log = data.log[
        [each for each in ("id", "arm", "outcome", "event", "block") if each in data.log]
    ]
    return checksum(log.astype(object).where(log.notna(), None).to_dict("list"))


def _plain(value: Any, brief: bool, n: int | None) -> Any:
    """A user's code is tried on trials of n patients. With no n, it is known by its name alone."""
    if isinstance(value, Trial | storage.Stored):
        every: Any = fields(value)  # type: ignore[arg-type]
        defaults = {each.name: each.default for each in every} if brief else {}
        if isinstance(value, Trial):
            settings = {each.name: getattr(value, each.name) for each in every}
        else:
            _, settings, arrays = value._contents()
            settings = settings | dict(arrays)
        if n and isinstance(value, Rule):
            answers = answers_of_rule(value._function, value.burn_in, n)
            settings["_function"] = checksum([answers, ingredients(value._function.python)])
        found = {x: _plain(y, brief, n) for x, y in settings.items()}
        kind = {"class": type(value).__name__}
        if n and is_users(type(value).__module__):
            kind["class code"] = checksum(ingredients(type(value)))
            # The user may edit a default, so only rarlab's own are left out.
            base = next(x for x in type(value).__mro__ if not is_users(x.__module__))
            defaults = {x: y for x, y in defaults.items() if y is getattr(base, x, MISSING)}
        usual = {x: _plain(y, brief, n) for x, y in defaults.items() if y is not MISSING}
        return kind | {x: y for x, y in found.items() if x not in usual or y != usual[x]}
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, list | tuple):
        return [_plain(each, brief, n) for each in value]
    if isinstance(value, dict):
        return {str(key): _plain(each, brief, n) for key, each in value.items()}
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if n is None:
        return getattr(value, "__qualname__", type(value).__qualname__)
    return _plain_of_users(value, brief, n)


def _plain_of_users(value: Any, brief: bool, n: int) -> Any:
    """Describe a function, or what else a class of the user's own has as a setting."""
    if isinstance(value, UserFunction):
        return checksum([answers_at_estimates(value), ingredients(value.python)])
    if isinstance(value, np.generic):
        return _plain(value.item(), brief, n)
    if isinstance(value, Enum):
        return [value.name, _plain(value.value, brief, n)]
    if isinstance(value, Set):
        return sorted((_plain(each, brief, n) for each in value), key=checksum)
    if isinstance(value, Kernel):
        return [checksum(ingredients(value)), _plain(dict(value.settings), brief, n)]
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(
            {x.name: getattr(value, x.name) for x in fields(value) if x.compare}, brief, n
        )
    return [_plain(value, brief, None), checksum(ingredients(value))]
