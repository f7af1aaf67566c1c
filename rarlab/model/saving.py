"""A Trial as plain values, and its file."""

import math
from dataclasses import fields
from os import PathLike
from typing import TYPE_CHECKING, Any

from rarlab.model.nulls import plain_nulls
from rarlab.support import storage

if TYPE_CHECKING:
    from rarlab.model.trial import Trial


def save_trial(trial: "Trial", path: str | PathLike[str]) -> None:
    settings = saved_settings(trial)
    version = 3 if "nulls" in settings or trial.update_every == "looks" else 2
    version = 4 if trial._usual_response.is_ratio else version
    parts = filter(None, [trial, trial.stopping])
    storage.write(path, trial.design, settings, max(version, *map(storage.format_of, parts)))


def saved_settings(trial: "Trial") -> dict[str, Any]:
    """Return everything but the design, as plain values."""
    values = {each.name: getattr(trial, each.name) for each in fields(trial)[1:]}
    for name, value in values.items():
        if isinstance(value, storage.Stored):
            kind, settings, _ = storage.contents_of(value)
            values[name] = {"class": kind, "settings": settings}
    unset = storage.unset_settings(trial)
    values = {name: value for name, value in values.items() if name not in unset}
    calibration, size = trial._calibration, trial.size
    values |= {"size": None, "held_to": calibration and calibration.target}
    if size is not None:
        values["size"] = [float(size), size.se, None if math.isnan(size.at) else size.at]
        if size.tried:
            values["nulls"] = [plain_nulls(each) for each in size.tried]
    return values
