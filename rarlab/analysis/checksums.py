"""A protocol and a log as plain values, and their SHA-256 checksums."""

import hashlib
import json
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from rarlab.analysis.logs.reading import TrialData
from rarlab.model.default_tests import with_test
from rarlab.model.trial import Trial
from rarlab.support import storage


def checksum(values: Any) -> str:
    text = json.dumps(values, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def protocol_checksum(trial: Trial) -> str:
    """Leave out the settings at their defaults, so that a new setting changes no checksum."""
    return checksum(_plain(with_test(trial), brief=True) | {"looks": trial.totals})


def plain_protocol(trial: Trial) -> dict[str, Any]:
    settings = _plain(with_test(trial), brief=False) | {"looks": trial.totals}
    return settings | {"checksum": protocol_checksum(trial)}


def log_checksum(data: TrialData) -> str:
    """Take that of the patients as they were read, so the kind of file does not matter."""
    log = data.log[[each for each in ("id", "arm", "outcome", "block") if each in data.log]]
    return checksum(log.astype(object).where(log.notna(), None).to_dict("list"))


def _plain(value: Any, brief: bool) -> Any:
    if isinstance(value, Trial | storage.Stored):
        every: Any = fields(value)  # type: ignore[arg-type]
        defaults = {each.name: each.default for each in every} if brief else {}
        if isinstance(value, Trial):
            settings = {each.name: getattr(value, each.name) for each in every}
        else:
            _, settings, arrays = value._contents()
            settings = settings | dict(arrays)
        found = {x: _plain(y, brief) for x, y in settings.items()}
        usual = {x: _plain(y, brief) for x, y in defaults.items() if y is not MISSING}
        changed = {x: y for x, y in found.items() if x not in usual or y != usual[x]}
        return {"class": type(value).__name__} | changed
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, list | tuple):
        return [_plain(each, brief) for each in value]
    if isinstance(value, dict):
        return {str(key): _plain(each, brief) for key, each in value.items()}
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    return getattr(value, "__qualname__", type(value).__qualname__)  # a user's code, by its name
