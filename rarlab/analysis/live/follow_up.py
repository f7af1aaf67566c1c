"""What was known of times to an event on each day, as far as a log and its record tell.

An export has each patient's follow-up as of its own day. Only dates tell that of an earlier day.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.kernels.batch import Batch
from rarlab.model.inference.log_rank import log_rank_parts
from rarlab.model.responses.survival import LOG_RANK

_DAY = pd.Timedelta(days=1)
_SLACK = 0.02  # how far a time may be from its dates, as a part of the longest, by rounding


class FollowUp(NamedTuple):
    """The time for which each of the first patients was followed, and whether to an event."""

    times: Floats
    events: np.ndarray

    @classmethod
    def of(cls, data: TrialData) -> "FollowUp":
        return cls(data.log["outcome"].to_numpy(float), data.log["event"].to_numpy(bool))

    def first(self, patients: int) -> "FollowUp":
        return FollowUp(self.times[:patients], self.events[:patients])

    def corrected(self, earlier: "FollowUp") -> np.ndarray:
        """Tell whose time shrank, or whose event vanished or moved."""
        times, events = self.first(len(earlier.times))
        moved = ~np.isclose(times, earlier.times, 1e-9, 0)
        return np.where(earlier.events, moved | ~events, moved & (times < earlier.times))

    def has_grown(self, earlier: "FollowUp") -> bool:
        times, events = self.first(len(earlier.times))
        return bool((~earlier.events & (events | (times > earlier.times))).any())

    def parts(self, arms: Int64s, strata: Int64s, shape: tuple[int, int], gap: float) -> Floats:
        """Return those of the log-rank test, at [stratum, part, arm]."""
        count = len(self.times)
        return log_rank_parts(*self, arms[:count], strata[:count], shape, gap)


class Calendar(NamedTuple):
    """When each patient came and when their follow-up ended, in the unit of the log's times."""

    today: FollowUp
    entered: Floats
    ended: Floats
    known: Floats  # from when that end counts, which for a date without a time is the next day

    def on(self, day: float, patients: int) -> FollowUp:
        """Return the follow-up up to the end of a day, as at a look."""
        return self._cut(day, self.ended <= day).first(patients)

    def before(self, patient: int) -> FollowUp:
        """Return the follow-up as it was when a patient came."""
        day = self.entered[patient]
        return self._cut(day, self.known <= day).first(patient)

    def at_event(self, count: int) -> FollowUp:
        day = np.sort(self.ended[self.today.events])[count - 1]
        return self.on(day, int(self.entered.searchsorted(day, "right")))

    def _cut(self, day: float, is_over: np.ndarray) -> FollowUp:
        times, events = self.today
        return FollowUp(
            np.where(is_over, times, (day - self.entered).clip(0, times)), events & is_over
        )


def calendar_of(data: TrialData) -> Calendar | None:
    """Return None if the log has no dates, or if its times are not the spans between them."""
    if not (data.response.is_timed and "seen" in data.log):
        return None
    entered, today, slack = data.log["randomized"], FollowUp.of(data), 0.0
    known = ended = data.log["seen"].fillna(entered)
    if pd.api.types.is_datetime64_any_dtype(entered):
        ended = known.mask(known.dt.microsecond == 999_999, known.dt.normalize())
        ended = ended.mask(ended < entered, entered)
        entered, ended, known = ((x - entered.iloc[0]) / _DAY for x in (entered, ended, known))
        slack = 1.0  # many count the first day too
    days = np.array([entered, ended, known], float)
    spans = days[1] - days[0]
    if not (spans > 0).any():
        return None
    unit = np.median(today.times[spans > 0] / spans[spans > 0])
    if not unit or (abs(today.times - unit * spans) > unit * (_SLACK * spans.max() + slack)).any():
        return None
    return Calendar(today, *days * unit)


def count_in(seen: Batch, known: FollowUp, arms: Int64s, among: np.ndarray) -> None:
    """Set the events and the time followed, from those of the first patients `among` which."""
    own = np.flatnonzero(among[: len(known.times)])
    for field, values in ((seen.observed, known.events), (seen.total, known.times)):
        field[:] = np.bincount(arms[own], values[own], seen.arms)[:, None]


def set_log_rank(seen: Batch, parts: Floats) -> None:
    seen.cells[LOG_RANK:] = parts[..., None]
