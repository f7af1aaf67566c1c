"""How a look's log was read: what the record keeps of that, and what it holds later logs to."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.follow_up import FollowUp
from rarlab.analysis.live.timeline import differ
from rarlab.analysis.logs.reading import TrialData
from rarlab.support.messages import Message, Refusal, give

_FEWEST_REVERSED = 5  # fewer outcomes than this might all be true corrections


def plain_reading(data: TrialData) -> dict[str, Any]:
    """Return the `reading` of a record's entry."""
    options = {x: _plain(y) for x, y in data._options.items() if y is not None}
    if "control" not in data._stated:  # it was only tried, from the protocol's labels
        options.pop("control", None)
    found = {"options": options, "columns": data.columns}
    return found | {"success": data.success, "coding": data._coding}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if pd.api.types.is_list_like(value):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    is_number = isinstance(value, int | float) and math.isfinite(value)
    return value if is_number else str(value)


def check_reading(reading: dict[str, Any]) -> None:
    """Check all that a later call will use of a `reading` from a file."""
    parts = reading["options"], reading["columns"], reading["coding"]
    _ = reading["success"], reading["columns"]["outcome"]
    if not all(isinstance(each, dict) for each in parts):
        raise ValueError("its reading of the log is malformed")


def corrected(data: TrialData, look: Look) -> np.ndarray:
    """Tell which of the outcomes that a look knew are now otherwise. Longer follow-up is not."""
    if data.response.is_timed:
        return FollowUp.of(data).corrected(look.follow_up)
    return differ(data.log["outcome"].to_numpy()[: look.n], look.known) & ~np.isnan(look.known)


def refuse_other_reading(data: TrialData, look: Look, reading: dict[str, Any] | None) -> None:
    """Refuse outcomes that differ from those of a look because they were read otherwise."""
    both = ~np.isnan(data.log["outcome"].to_numpy()[: look.n]) & ~np.isnan(look.known)
    if not (changed := int((differs := corrected(data, look))[both].sum())):
        return
    harm = f"which would change {changed} of the record's {both.sum()} outcomes"
    anew = ". If the record is what is wrong, take its looks again from their exports."
    if reading and (column := reading["columns"]["outcome"]) != data.columns["outcome"]:
        raise Refusal(
            f"the record's outcomes came from the column {column!r}, and these come from "
            f"{data.columns['outcome']!r}, {harm}: ",
            give("outcome", column),
            anew,
        )
    if reading and any(data._coding.get(x, y) != y for x, y in reading["coding"].items()):
        raise Refusal(
            f"the record counts {reading['success']!r} as 1, and this reading counts "
            f"{data.success!r}, {harm}: ",
            give("success"),
            " as it was",
            anew,
        )
    if look.events is not None and differs[look.events].all() and look.outcomes >= _FEWEST_REVERSED:
        raise Refusal(
            f"all {look.outcomes} events of the record have vanished or moved. Check that the "
            "times have the same unit, and that the events are coded as they were",
            anew,
        )
    if data.successes is not None and changed == both.sum() >= _FEWEST_REVERSED:
        raise Refusal(
            f"all {changed} outcomes are the opposite of the record's, with {data.success!r} "
            "counted as 1: ",
            give("success"),
            " as it was at the last look",
            anew,
        )


def lost_dates(data: TrialData, reading: dict[str, Any] | None) -> Iterator[str]:
    if reading and "seen" in reading["columns"] and "seen" not in data.columns:
        yield Message(
            f"The last look had the outcomes' dates from {reading['columns']['seen']!r}, and this "
            "log was read without any. To use them, ",
            give("seen"),
            ".",
        )
