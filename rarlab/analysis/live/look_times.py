"""A real trial's looks against its plan: which were held, and which are still to come."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.follow_up import FollowUp, calendar_of
from rarlab.analysis.live.timeline import Timeline, time_of_look
from rarlab.analysis.logs.reading import TrialData
from rarlab.model.designs.contract import procedure_of
from rarlab.model.responses.contract import response_of
from rarlab.model.responses.scenario import placeholder
from rarlab.model.stopping.contract import Schedule
from rarlab.model.trial import Trial, counted_things
from rarlab.support.words import listed


class _HasLooks(Protocol):
    looks: list[Look]


Followed = TypeVar("Followed", bound=_HasLooks)


class _Stages(NamedTuple):
    """How the patients of a trial that saves places stand to those of its plan."""

    totals: tuple[int, ...]  # those at which the planned looks are due
    # Rising pairs of a number of patients, and the number that would give each remaining arm as
    # many had no place been saved.
    points: list[tuple[float, float]]
    share: float  # of the places, that are still open

    def in_plan(self, patients: float) -> float:
        actual, planned = zip(*self.points, strict=True)
        beyond = max(patients - actual[-1], 0) / self.share
        return float(np.interp(patients, actual, planned)) + beyond


def _stages(trial: Trial, looks: Sequence[Look]) -> _Stages:
    """Shorten the rest of the trial at each look that took an arm out, as the simulator does."""
    found = _Stages(trial.totals, [(x, x) for x in (0, *trial.totals)], 1.0)
    for look in filter(_takes_out_arm, looks if trial.after_drop == "save" else ()):
        is_active = look.decision.decided_at == 0
        truth = placeholder(response_of(trial.response or "binary"), len(is_active))
        share = float(
            np.dot(procedure_of(trial.design, truth, trial.better).shares or (), is_active)
        )
        totals = [each for each in found.totals if each <= look.n]
        points = [*(x for x in found.points if x[0] < look.n), (look.n, found.in_plan(look.n))]
        for planned in trial.totals[len(totals) :]:
            patients, reached = points[-1]
            totals.append(int(patients) + math.ceil((planned - reached) * share - 1e-9))
            points.append((totals[-1], planned))
        found = _Stages(tuple(totals), points, share)
    return found


def _takes_out_arm(look: Look) -> bool:
    return not look.decision.stopped and bool((look.decision.decided_at == look.number).any())


def totals_after(trial: Trial, looks: Sequence[Look]) -> tuple[int, ...]:
    """Return the count at which each planned look is due, given what these looks decided."""
    return _stages(trial, looks).totals


def unsaved(trial: Trial, looks: Sequence[Look], patients: Sequence[int]) -> list[float]:
    """Return each number of `patients` as it would be had these looks saved no places."""
    return [*map(_stages(trial, looks).in_plan, patients)]


def with_planned_looks(trial: Trial, run: Callable[[Sequence[Look]], Followed]) -> Followed:
    """Follow a log with no record. `run` is given the looks that are settled.

    A look that saves places moves those after it, so they are then worked out again.
    """
    settled: Sequence[Look] = ()
    while True:
        followed = run(settled)
        moving = [x.number for x in followed.looks[len(settled) :] if _takes_out_arm(x)]
        if trial.after_drop != "save" or not moving:
            return followed
        settled = followed.looks[: moving[0]]


def as_planned(
    data: TrialData, trial: Trial, timeline: Timeline, settled: Sequence[Look] = ()
) -> list[Look]:
    """Return the looks that the protocol has called for so far, still to be decided.

    They allow for any places that the `settled` looks have saved.
    """
    looks, totals = list[Look](), totals_after(trial, settled) if trial.stopping else ()
    arrivals = np.sort(timeline.arrivals(data.log["outcome"].to_numpy()))
    for place, total in enumerate(totals[:-1]):
        if total > reached_by(trial, data):
            break
        if data.response.is_timed:
            looks.append(_timed_look(data, trial, place, total))
        else:
            time = arrivals[total - 1] if counts_outcomes(trial) else time_of_look(total, place + 1)
            looks.append(Look(place + 1, time, place, False, timeline.known_by(time, int(time))))
    if totals and is_complete(data, trial, settled):
        looks.append(look_today(data, trial, looks, final=True))
    return looks


def _timed_look(data: TrialData, trial: Trial, place: int, total: int) -> Look:
    """Return a planned look on its own day's follow-up, or else one that is only `assumed`."""
    known, calendar, assumed = FollowUp.of(data), calendar_of(data), None
    by_events, is_today = counts_outcomes(trial), total == reached_by(trial, data)
    if calendar and by_events:
        known = calendar.at_event(total)
    elif calendar and not is_today:
        known = calendar.before(total)
    elif not is_today:
        known = known if by_events else known.first(total)
        assumed = total if by_events else 0
    time = time_of_look(len(known.times), place + 1)
    return Look(place + 1, time, place, False, known.times, events=known.events, assumed=assumed)


def counts_outcomes(trial: Trial) -> bool:
    """Tell whether the looks count outcomes, which for times are the events."""
    return trial.count == "outcomes" or bool(trial.events)


def awaited(data: TrialData) -> int:
    """Count the patients whose outcome is pending, or who have had no event."""
    return int((~data.log["event"]).sum()) if data.response.is_timed else sum(data.pending)


def reached_by(trial: Trial, data: TrialData) -> int:
    return _counted(trial, len(data), awaited(data))


def _counted(trial: Trial, patients: int, pending: int) -> int:
    """Return how far a trial has got, in what its looks count."""
    return patients - pending if counts_outcomes(trial) else patients


def _reached(trial: Trial, look: Look) -> int:
    return _counted(trial, look.n, look.n - look.outcomes)


def is_complete(data: TrialData, trial: Trial, looks: Sequence[Look] = ()) -> bool:
    if trial.events:
        return reached_by(trial, data) >= trial.events
    return len(data) >= totals_after(trial, looks)[-1] and not awaited(data)


def last_look_waits_for(data: TrialData, trial: Trial) -> str:
    """Say when a survival trial ends, and how far it has got."""
    events, ends = len(data) - awaited(data), []
    if trial.events or trial.follow_up is None:
        ends.append(f"{trial.events} events" if trial.events else "every patient's event")
    if trial.follow_up is not None:
        ends.append(f"a follow-up of {trial.follow_up:g} after the last patient")
    return f"{' or '.join(ends)}, and the log has {events} event{'s' * (events != 1)}"


def look_today(data: TrialData, trial: Trial, earlier_looks: Sequence[Look], final: bool) -> Look:
    """Return the next look. It stands for the next planned one, or a later one that is due."""
    last, number = len(trial.totals) - 1, len(earlier_looks) + 1
    totals = totals_after(trial, earlier_looks)
    overdue = bisect_right(totals, reached_by(trial, data)) - 1
    interim = max(
        min(max(next(iter(still_to_come(trial, earlier_looks)), last), overdue), last - 1), 0
    )
    known, place = data.log["outcome"].to_numpy(), last if final else interim
    events = FollowUp.of(data).events if data.response.is_timed else None
    return Look(number, time_of_look(len(data), number), place, final, known, events=events)


def _is_premature(trial: Trial, totals: Sequence[int], look: Look) -> bool:
    """Tell whether a look came less than half way to its planned one, and so is extra."""
    before, planned = (0, *totals)[look.place : look.place + 2]
    return not look.final and 2 * _reached(trial, look) < before + planned


def still_to_come(trial: Trial, earlier_looks: Sequence[Look]) -> list[int]:
    """Return the places of the planned interim looks that have not been held or passed."""
    totals = totals_after(trial, earlier_looks)
    after = max(
        (each.place - _is_premature(trial, totals, each) for each in earlier_looks), default=-1
    )
    return list(range(after + 1, len(trial.totals) - 1))


def unplanned(trial: Trial, earlier_looks: Sequence[Look]) -> Iterator[str]:
    """Say which planned looks were not held, and which looks were not planned."""
    totals = totals_after(trial, earlier_looks)
    for at, look in enumerate(earlier_looks):
        coming = still_to_come(trial, earlier_looks[:at])
        passed = (totals[x] for x in coming if x < look.place)
        if missed := [total for total in passed if total <= _reached(trial, look)]:
            yield (
                f"No look after {listed(missed)} {counted_things(trial)} is in the record, so none "
                "is taken to have been held."
            )
        if not look.final and (not coming or _is_premature(trial, totals, look)):
            yield (
                f"Look {look.number} is one more than the protocol has. Alpha spending allows for "
                "that, but a fixed threshold does not, and its type I error rises."
            )


def _expected_events(trial: Trial, so_far: int, patients: int, final: bool) -> float:
    """Only a look that counts events has a number of them that is known in advance."""
    return max(trial.events or patients, so_far) if final else so_far


def schedule_of(
    trial: Trial,
    earlier_looks: Sequence[Look],
    patients: int,
    pending: int,
    expected: Callable[[int, bool], float] = lambda total, final: total,
) -> Schedule:
    """Return the looks that were held, and then those of the plan. An overdue one comes at once.

    `expected` gives the outcomes of a coming look, from its patients and whether it is the last.
    Saved places count as outcomes, since the comparisons that remain lose nothing by them.
    """
    stages = _stages(trial, earlier_looks)
    if trial.response and response_of(trial.response).is_timed:
        expected = partial(_expected_events, trial, patients - pending)
    looks: list[tuple[int, float, int]] = [(x.n, x.outcomes, x.place) for x in earlier_looks]
    if not (earlier_looks and earlier_looks[-1].final):
        end, places = max(stages.totals[-1], patients), still_to_come(trial, earlier_looks)
        if counts_outcomes(trial):
            least = min(int(expected(patients, False)), patients)
            coming = {max(trial.totals[at], least): at for at in places}
            looks += [
                (min(max(x + pending, patients), end), x, at)
                for x, at in coming.items()
                if x < (trial.events or end)
            ]
        else:
            coming = {max(stages.totals[at], patients): at for at in places}
            looks += [
                (x, expected(x, False), at) for x, at in coming.items() if x < stages.totals[-1]
            ]
        looks.append((end, expected(end, True), len(trial.totals) - 1))
    if stages.share < 1:
        looks = [(x, seen + stages.in_plan(x) - x, at) for x, seen, at in looks]
    totals, outcomes, places_of = zip(*looks, strict=True)
    overruled = tuple(at for at, each in enumerate(earlier_looks) if each.decision.overruled)
    return Schedule(totals, outcomes, places_of, overruled)
