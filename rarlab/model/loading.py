"""Reading a saved design or Trial."""

import math
from os import PathLike
from typing import Any

from rarlab.model.calibration import TypeIError, wanted_level, with_calibration
from rarlab.model.designs.contract import Design
from rarlab.model.inference.contract import Test
from rarlab.model.nulls import nulls_from
from rarlab.model.stopping.contract import Stopping
from rarlab.model.trial import Trial
from rarlab.support import checks, storage


def load(path: str | PathLike[str] | bytes) -> Any:
    """Read the design or the Trial that a `save` method wrote. Nothing in the file is run as code.

    `path` is the file's path, or its contents as bytes.

    Raises
    ------
    ValueError
        If the file was not saved by rarlab, is damaged, or needs a newer rarlab.
    """
    with storage.reading(path) as (contents, values):
        design = storage.restore(contents, Design)
        if values is None:
            return design
        size = _size_from(values.pop("size"), values.pop("nulls", ()))
        target = values.pop("held_to", None)
        for name, base in {"test": Test, "stopping": Stopping}.items():
            if (part := values.get(name)) is not None:
                settings = dict(part["settings"])
                # A test in format 2 may hold a level, and an error from some other trial.
                target = target or settings.get("calibrated", [None])[0]
                settings.pop("calibrated", None)
                values[name] = storage.restore(storage.Contents(part["class"], settings, {}), base)
        trial = Trial(design, **values)
        if (target is None and size is None) or not (trial.test or trial.stopping):
            return trial
        target = wanted_level(trial) if target is None else target
        return with_calibration(trial, checks.number("held_to", target, 0, 1, strict=True), size)


def _size_from(parts: Any, nulls: Any) -> TypeIError | None:
    if parts is None:
        return None
    value, error, at = parts
    return TypeIError(
        checks.number("a size", value, 0, 1),
        checks.number("its error", error, 0, 1),
        math.nan if at is None else checks.number("the mean of a size", at),
        tuple(map(nulls_from, nulls)),
    )
