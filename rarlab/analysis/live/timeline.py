"""When each outcome of a real trial became known, on a clock that counts patients.

At a time between t and t + 1, there are t patients. Outcomes arrive early in that span, any looks
replay_log, and the next patient is allocated at its end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.logs.reading import TrialData
from rarlab.kernels.arrays import Floats, Int64s

_ARRIVING, _FIRST_LOOK, _BETWEEN_LOOKS, _AFTER_LOOKS = 0.25, 0.3, 1e-4, 0.9


class Timeline(NamedTuple):
    """Each change to what was known, in order. A later one for a patient is a correction."""

    times: Floats
    patients: Int64s
    values: Floats  # NaN if an outcome was taken back

    def known_by(self, time: float, patients: int) -> Floats:
        known, count = np.full(patients, np.nan), self.times.searchsorted(time, "right")
        latest = count - 1 - np.unique(self.patients[:count][::-1], return_index=True)[1]
        latest = latest[self.patients[latest] < patients]
        known[self.patients[latest]] = self.values[latest]
        return known

    def arrivals(self, outcomes: Floats) -> Floats:
        """Return when each of these outcomes was first known, or infinity if it is pending."""
        first, among = np.full(len(outcomes), np.inf), self.patients < len(outcomes)
        np.minimum.at(first, self.patients[among], self.times[among])
        return np.where(np.isnan(outcomes), np.inf, first)


def is_dated(data: TrialData) -> bool:
    return "seen" in data.log


def time_of_look(patients: int, number: int) -> float:
    return patients + _FIRST_LOOK + number * _BETWEEN_LOOKS


def timeline_of(
    data: TrialData, recorded: Sequence[Look], in_groups: bool, halted: bool = False
) -> Timeline:
    """Go by the record, then by the dates, and else take an outcome as seen at once.

    If the trial adapts `in_groups`, a group that begins at a recorded look has what that look knew.
    If enrollment has `halted`, a look at the log's end was taken when the next patient was due.
    """
    usual = _by_dates(data, halted) if is_dated(data) else np.arange(1.0, len(data) + 1)
    stages = [(each.known, each.time, each.n) for each in recorded]
    before, earliest, parts = np.full(len(data), np.nan), 0.0, []
    for known, latest, n in [*stages, (data.log["outcome"].to_numpy(), np.inf, 0)]:
        now = np.r_[known, before[len(known) :]]
        changed = np.flatnonzero(differ(now, before))
        parts.append((usual[changed].clip(earliest, latest), changed, now[changed]))
        before, earliest = now, n + 1.0 if in_groups else latest + _BETWEEN_LOOKS / 2
    times, patients, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return Timeline(times[order], patients[order], values[order])


def differ(one: Floats, other: Floats) -> np.ndarray:
    return (one != other) & ~(np.isnan(one) & np.isnan(other))


def has_halted(data: TrialData) -> bool:
    """Tell whether outcomes have gone on arriving for longer than any wait for a patient."""
    entered, seen = data.log["randomized"], data.log["seen"]
    return bool(seen.notna().any() and seen.max() - entered.iloc[-1] > entered.diff().max())


def _by_dates(data: TrialData, halted: bool) -> Floats:
    entered, seen = data.log["randomized"], data.log["seen"]
    patients = entered.searchsorted(seen.fillna(entered.iloc[0]), side="right")
    within = seen.rank(method="dense").fillna(0).to_numpy() / (len(data) + 1) * _ARRIVING
    if halted:
        within[seen >= entered.iloc[-1] + entered.diff().mean()] = _AFTER_LOOKS
    return np.maximum(patients, np.arange(1, len(data) + 1)) + within
