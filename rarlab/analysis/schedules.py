"""A real trial's looks against its plan: which were held, and which are still to come."""

from bisect import bisect_right
from collections.abc import Callable, Sequence

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.monitoring import Look
from rarlab.analysis.timeline import Timeline, time_of_look
from rarlab.model.stopping.contract import Schedule
from rarlab.model.trial import Trial


def as_planned(data: TrialData, trial: Trial, timeline: Timeline) -> list[Look]:
    """Return the looks that the protocol has called for so far, still to be decided."""
    looks, totals = list[Look](), trial.totals if trial.stopping else ()
    for place, total in enumerate(totals[:-1]):
        if total <= len(data):
            time = time_of_look(total, place + 1)
            looks.append(Look(place + 1, time, place, False, timeline.known_by(time, total)))
    if totals and is_complete(data, trial):
        looks.append(look_today(data, trial, looks, final=True))
    return looks


def is_complete(data: TrialData, trial: Trial) -> bool:
    return len(data) >= trial.n and not any(data.pending)


def look_today(data: TrialData, trial: Trial, held: Sequence[Look], final: bool) -> Look:
    """Return the next look. It stands for the next planned one, or a later one that is overdue."""
    last, number = len(trial.totals) - 1, len(held) + 1
    overdue = bisect_right(trial.totals, len(data)) - 1
    interim = max(min(max(held[-1].place + 1 if held else 0, overdue), last - 1), 0)
    known = data.log["outcome"].to_numpy()
    return Look(number, time_of_look(len(data), number), last if final else interim, final, known)


def still_to_come(trial: Trial, held: Sequence[Look]) -> list[int]:
    """Return the places of the planned interim looks that have not been held or passed."""
    after, reached = (held[-1].place, held[-1].n) if held else (-1, 0)
    return [at for at, total in enumerate(trial.totals[:-1]) if at > after and total > reached]


def schedule_of(
    trial: Trial,
    held: Sequence[Look],
    patients: int,
    expected: Callable[[int, bool], float] = lambda total, final: total,
) -> Schedule:
    """Return the looks that were held, and then those of the plan. An overdue one comes at once.

    `expected` gives the outcomes of a coming look, from its patients and whether it is the last.
    """
    looks: list[tuple[int, float, int]] = [(x.n, x.outcomes, x.place) for x in held]
    if not (held and held[-1].final):
        coming = {max(trial.totals[at], patients): at for at in still_to_come(trial, held)}
        looks += [(x, expected(x, False), at) for x, at in coming.items() if x < trial.n]
        end = max(trial.n, patients)
        looks.append((end, expected(end, True), len(trial.totals) - 1))
    totals, outcomes, places = zip(*looks, strict=True)
    overruled = tuple(at for at, each in enumerate(held) if each.decision.overruled)
    return Schedule(totals, outcomes, places, overruled)
