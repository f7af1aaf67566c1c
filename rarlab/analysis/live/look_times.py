"""A real trial's looks against its plan: which were held, and which are still to come."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.timeline import Timeline, time_of_look
from rarlab.analysis.logs.reading import TrialData
from rarlab.model.stopping.contract import Schedule
from rarlab.model.trial import Trial, counted_things
from rarlab.support.words import listed


def as_planned(data: TrialData, trial: Trial, timeline: Timeline) -> list[Look]:
    """Return the looks that the protocol has called for so far, still to be decided."""
    looks, totals = list[Look](), trial.totals if trial.stopping else ()
    arrivals = np.sort(timeline.arrivals(data.log["outcome"].to_numpy()))
    for place, total in enumerate(totals[:-1]):
        if total <= counted(trial, len(data), sum(data.pending)):
            by_outcomes = trial.count == "outcomes"
            time = arrivals[total - 1] if by_outcomes else time_of_look(total, place + 1)
            looks.append(Look(place + 1, time, place, False, timeline.known_by(time, int(time))))
    if totals and is_complete(data, trial):
        looks.append(look_today(data, trial, looks, final=True))
    return looks


def counted(trial: Trial, patients: int, pending: int) -> int:
    """Return how far a trial has got, in what its looks count."""
    return patients - pending if trial.count == "outcomes" else patients


def _reached(trial: Trial, look: Look) -> int:
    return counted(trial, look.n, look.n - look.outcomes)


def is_complete(data: TrialData, trial: Trial) -> bool:
    return len(data) >= trial.n and not any(data.pending)


def look_today(data: TrialData, trial: Trial, earlier_looks: Sequence[Look], final: bool) -> Look:
    """Return the next look. It stands for the next planned one, or a later one that is due."""
    last, number = len(trial.totals) - 1, len(earlier_looks) + 1
    overdue = bisect_right(trial.totals, counted(trial, len(data), sum(data.pending))) - 1
    interim = max(
        min(max(next(iter(still_to_come(trial, earlier_looks)), last), overdue), last - 1), 0
    )
    known = data.log["outcome"].to_numpy()
    return Look(number, time_of_look(len(data), number), last if final else interim, final, known)


def _is_premature(trial: Trial, look: Look) -> bool:
    """Tell whether a look came less than half way to its planned one, and so is extra."""
    before, planned = (0, *trial.totals)[look.place : look.place + 2]
    return not look.final and 2 * _reached(trial, look) < before + planned


def still_to_come(trial: Trial, earlier_looks: Sequence[Look]) -> list[int]:
    """Return the places of the planned interim looks that have not been held or passed."""
    after = max((each.place - _is_premature(trial, each) for each in earlier_looks), default=-1)
    return list(range(after + 1, len(trial.totals) - 1))


def unplanned(trial: Trial, earlier_looks: Sequence[Look]) -> Iterator[str]:
    """Say which planned looks were not held, and which looks were not planned."""
    for at, look in enumerate(earlier_looks):
        coming = still_to_come(trial, earlier_looks[:at])
        passed = (trial.totals[x] for x in coming if x < look.place)
        if missed := [total for total in passed if total <= _reached(trial, look)]:
            yield (
                f"No look after {listed(missed)} {counted_things(trial)} is in the record, so none "
                "is taken to have been held."
            )
        if not look.final and (not coming or _is_premature(trial, look)):
            yield (
                f"Look {look.number} is one more than the protocol has. Alpha spending allows for "
                "that, but a fixed threshold does not, and its type I error rises."
            )


def schedule_of(
    trial: Trial,
    earlier_looks: Sequence[Look],
    patients: int,
    pending: int,
    expected: Callable[[int, bool], float] = lambda total, final: total,
) -> Schedule:
    """Return the looks that were held, and then those of the plan. An overdue one comes at once.

    `expected` gives the outcomes of a coming look, from its patients and whether it is the last.
    """
    looks: list[tuple[int, float, int]] = [(x.n, x.outcomes, x.place) for x in earlier_looks]
    if not (earlier_looks and earlier_looks[-1].final):
        end, places = max(trial.n, patients), still_to_come(trial, earlier_looks)
        if trial.count == "outcomes":
            least = min(int(expected(patients, False)), patients)
            coming = {max(trial.totals[at], least): at for at in places}
            looks += [
                (min(max(x + pending, patients), end), x, at) for x, at in coming.items() if x < end
            ]
        else:
            coming = {max(trial.totals[at], patients): at for at in places}
            looks += [(x, expected(x, False), at) for x, at in coming.items() if x < trial.n]
        looks.append((end, expected(end, True), len(trial.totals) - 1))
    totals, outcomes, places_of = zip(*looks, strict=True)
    overruled = tuple(at for at, each in enumerate(earlier_looks) if each.decision.overruled)
    return Schedule(totals, outcomes, places_of, overruled)
