"""From a log, a protocol and any record to the trial as it stands, and what to say of it."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.look_times import (
    as_planned,
    awaited,
    is_complete,
    last_look_waits_for,
    reached_by,
    still_to_come,
    unplanned,
    with_planned_looks,
)
from rarlab.analysis.live.record import LookRecord, Records, looks_of, matched, record_from
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.timeline import has_halted, is_dated, timeline_of
from rarlab.analysis.logs.protocol import read_for
from rarlab.analysis.logs.reading import TrialData
from rarlab.engine.job import Job, RealTrial
from rarlab.engine.timing import ASK
from rarlab.model.arguments import as_trial
from rarlab.model.designs.contract import Design, check_suited, procedure_of, usual_procedure
from rarlab.model.responses.ordinal import Ordinal
from rarlab.model.responses.scenario import Scenario, placeholder
from rarlab.model.trial import Trial, counted_things, direction_warning
from rarlab.support import checks
from rarlab.support.messages import Message, Refusal, Setting, message_of
from rarlab.support.words import listed
from rarlab.text.looks import size_of

NOTICE = "rarlab is a research tool, and not a validated randomization service."

Chances = tuple[float, ...] | dict[str, tuple[float, ...]]

_TOO_LATE = "Every patient is now enrolled, so it can no longer be taken as planned."


def log_and_record(
    data: TrialData, design: Any, record: Records
) -> tuple[TrialData, LookRecord | None]:
    """Return the log as its protocol and its record have it, and that record."""
    data = read_for(data, design)
    if record is None:
        return data, None
    record = record_from(record)
    return matched(data, design, record), record


def placeholder_for(data: TrialData) -> Scenario:
    """Return a scenario with the log's arms, its kind of response and its number of levels."""
    if levels := len(data.levels or ()):
        return Ordinal(*[1] * len(data.arms), levels=[1 / levels] * levels)
    return placeholder(data.response, len(data.arms))


def job_for(data: TrialData, design: Design | Trial, n: int | None, patients: int) -> Job:
    """Return the trial at its planned size, or the log's if that is more.

    A design with no planned size is taken to have so many `patients`.
    """
    checks.instance("data", data, TrialData, "read_trial(path)")
    if isinstance(design, Design):
        n = (usual_procedure(design).solved_for or patients) if n is None else n
    trial, scenario = as_trial(design, n=n), placeholder_for(data)
    try:
        check_suited(trial.design, scenario.response, scenario.arms, "the log's")
        procedure_of(trial.design, scenario, trial.better)
        if trial.stopping:
            Job(trial, scenario)
    except ValueError as error:
        raise Refusal(
            message_of(error), f". The log's arms are {', '.join(map(repr, data.arms))}."
        ) from None
    checks.whole_number("n", trial.n, 1, 10**7)
    return Job(trial, scenario, (max(trial.n, len(data)),), real=RealTrial())


def replay_log(
    data: TrialData,
    job: Job,
    record: LookRecord | None = None,
    generator: np.random.Generator | None = None,
    overrule: Collection[int] = (),
) -> Replay:
    """Take the record's looks as they are. With no record, work out those of the protocol."""

    def replayed(halted: bool, settled: Sequence[Look]) -> Replay:
        timeline = timeline_of(data, looks_of(record), job.groups.hold_probabilities, halted)
        looks = looks_of(record) or as_planned(data, job.trial, timeline, settled)
        if job.trial.update_every == "looks" and not record:  # an update has what its look knew
            timeline = timeline_of(data, looks, True, halted)
        return Replay(data, job, timeline, record is not None, generator).through(looks, overrule)

    if record:
        return replayed(False, ())
    followed = with_planned_looks(job.trial, partial(replayed, False))
    at_a_look = job.monitored and len(data) in followed.totals[:-1]
    at_a_look &= job.trial.count == "allocated" and not job.is_timed
    if at_a_look and is_dated(data) and has_halted(data):
        if not (then := with_planned_looks(job.trial, partial(replayed, True))).stop:
            return followed
        if then.stop.n == len(data):
            then.warnings.append(
                f"No patient followed look {then.stop.number}, so the dates do not tell when it "
                "was taken. It was worked out as of the day on which the next patient was due. If "
                "it was taken later, give its record."
            )
        return then
    return followed


def warnings_of(followed: Replay) -> tuple[str, ...]:
    """Return all that a user should know first, beginning with any hindsight."""
    data, fault = followed.data, [followed.fault] if followed.fault else []
    found = [*_hindsight(followed), *data.warnings, *followed.warnings, *_departures(followed)]
    return tuple(dict.fromkeys(found + fault))


def _hindsight(followed: Replay) -> Iterator[str]:
    job, data = followed.job, followed.data
    if job.is_timed:
        yield from _lost_days(followed)
    if is_dated(data) or job.is_timed:
        return
    if not followed.recorded and any(not look.final for look in followed.looks):
        yield (
            Message(
                "Past looks were worked out from today's outcomes. If any outcome came after "
                "its look, the verdict may not be the one that was reached. Give the record "
                "of the looks, or the outcomes' dates by ",
                Setting("seen"),
                ".",
            )
        )
    adapts = job.groups.hold_probabilities and not job.procedure.ignores_responses
    adapts &= job.trial.update_every != "looks"
    if adapts and not followed.stop and len(data) < min(job.n, job.trial.n):
        began = int(max(np.flatnonzero(job.groups.flags[: len(data) + 1] & ASK), default=0))
        is_recorded = followed.recorded and any(look.n == began for look in followed.looks)
        if max(job.procedure.burn_in * len(data.arms), 1) <= began < len(data) and not is_recorded:
            yield (
                Message(
                    "This group's probabilities were worked out from today's outcomes of the "
                    f"first {began} patients. If any came after the group began, they are not "
                    "those that it began with. Give the outcomes' dates by ",
                    Setting("seen"),
                    ".",
                )
            )


def _lost_days(followed: Replay) -> Iterator[str]:
    """Say what an export of times to an event does not tell of earlier days."""
    if is_dated(followed.data) and not followed.calendar and followed.data.log["outcome"].any():
        yield (
            "The times followed are not the spans between the log's dates, so the dates were not "
            "used to rebuild earlier days."
        )
    if lost := [followed.totals[x.place] for x in followed.looks if x.assumed is not None]:
        yield Message(
            f"The look(s) after {listed(lost)} {counted_things(followed.job.trial)} cannot be "
            "rebuilt from this export. They are taken to have been held as planned, and to have "
            "decided nothing, which may not be so. Give the record of the looks, or the date of "
            "each patient's event or last contact by ",
            Setting("seen"),
            ".",
        )


def _departures(followed: Replay) -> Iterator[str]:
    data, trial, stop = followed.data, followed.job.trial, followed.stop
    if warning := direction_warning(trial):
        yield warning
    for look in followed.looks:
        kept = [repr(data.arms[arm]) for arm in look.decision.overruled]
        if kept and look.number in followed.supposed:
            yield (
                f"At look {look.number}, {listed(kept)} crossed the non-binding futility bound. "
                "These results are as if that bound were overruled."
            )
        elif kept:
            why = "" if followed.recorded else ", since the log goes on"
            yield (
                f"At look {look.number} the non-binding bound was overruled for "
                f"{listed(kept)}{why}."
            )
    if followed.recorded and followed.job.monitored:
        yield from unplanned(trial, followed.looks)
    if stop and stop.n < len(data):
        yield (
            f"The log goes on for {len(data) - stop.n} patient(s) after look {stop.number}, which "
            "ended the trial. That decision stands."
        )
    elif len(data) > followed.size and not stop:
        yield f"The log has {len(data)} patients, and the plan was for {followed.size}."
    if (due := _due(followed)) is not None:
        in_time = "Take it before the next patient." if len(data) < followed.size else _TOO_LATE
        yield (
            f"A look was due after {followed.totals[due]} {counted_things(trial)}, and the "
            "record does not have it. " + ("Take it now." if trial.events else in_time)
        )


def _due(followed: Replay) -> int | None:
    trial = followed.job.trial
    reached = reached_by(trial, followed.data)
    coming = [] if followed.stop else still_to_come(trial, followed.looks)
    return coming[0] if coming and followed.totals[coming[0]] <= reached else None


def next_chances(followed: Replay) -> Chances | None:
    """Return each arm's probability, or under a Trial with strata those of each by its label."""
    has_ended = is_complete(followed.data, followed.job.trial) and followed.job.trial.events
    if has_ended or np.isnan(followed.next_chances).any():
        return None
    rows, strata = [*map(tuple, followed.next_chances.tolist())], followed.job.trial.strata
    return dict(zip(strata, rows, strict=True)) if strata else rows[0]


def _in_words(arms: Sequence[str], chances: Chances) -> str:
    if not isinstance(chances, dict):
        return ", ".join(f"{x} {y:.4g}" for x, y in zip(arms, chances, strict=True))
    if len(different := set(chances.values())) == 1:
        return f"{_in_words(arms, different.pop())}, in every stratum"
    return "".join(f"\n  In {x}: {_in_words(arms, y)}." for x, y in chances.items())


def _without_record(followed: Replay) -> str:
    first, data = followed.looks[0], followed.data
    look = "the last look" if followed.looks[-1].final else "a look"
    if (first.n, first.outcomes) == (len(data), len(data) - awaited(data)):
        return f" This is not recorded yet: take {look} to start the record."
    return (
        " This assumes that the looks were held as planned. If they were, give their record. If "
        f"none was, take {look} now, which may decide otherwise."
    )


def advice(followed: Replay, has_size: bool, verdict: str | None = None) -> dict[str, str]:
    """Say what to do now, the next probabilities, and when the next look is due."""
    data, trial, stop = followed.data, followed.job.trial, followed.stop
    patients, pending = len(data), awaited(data)
    is_timed, has_events = followed.job.is_timed, bool(trial.events) and is_complete(data, trial)
    is_full = has_events or (has_size and patients >= followed.size)
    coming = still_to_come(trial, followed.looks)
    when = (
        f"The final analysis, once all {max(followed.size, patients)} patients have their outcomes."
    )
    if is_timed:
        when = f"The final analysis, which waits for {last_look_waits_for(data, trial)}."
    if coming:
        total = followed.totals[coming[0]]
        left = total - reached_by(trial, data)
        wait = f"which is {left} from now" if left > 0 else "so it is due now"
        when = f"Look {len(followed.looks) + 1}, after {total} {counted_things(trial)}, {wait}."
    dropped = [x for x, y in zip(data.arms, followed.seen.decided_at[:, 0], strict=True) if y]
    action = "Go on enrolling" + (f", but not on {listed(dropped)}." if dropped else ".")
    if stop or verdict:
        action, when = f"Enroll no more. {stop.decision.stopped if stop else verdict}", "None."
    elif has_events:
        action = f"Enroll no more, and take the last look: the {trial.events} events are in."
        when = "The last, now."
    elif _due(followed) is not None and (pending or not is_full):
        action = f"Take look {len(followed.looks) + 1}, and record it."
    elif is_full and pending and is_timed:
        action = (
            "Enroll no more, and go on following the patients. When the follow-up is over, or if "
            "the events cannot be reached, declare the look final."
        )
    elif is_full and pending:
        action = (
            f"Enroll no more, and wait for the {pending} pending outcome(s). If they are lost, "
            "declare the look final."
        )
    elif is_full and followed.recorded:
        action, when = f"Take the last look: all {patients} outcomes are in.", "The last, now."
    elif is_full:
        action, when = f"Enroll no more: there are {size_of(patients, patients)}.", "The last, now."
    elif not has_size:
        action, when = "No protocol or planned size was given to go by.", "None is planned."
    if followed.looks and not followed.recorded:
        action += _without_record(followed)
    chances = None if is_full else next_chances(followed)
    by_arm = (
        "None."
        if is_full or stop
        else Message("They cannot be told: ", followed.why_no_next or "", ".")
    )
    if chances:
        by_arm = _in_words(data.arms, chances)
    elif not (is_full or stop or followed.why_no_next):
        by_arm = "They depend on the planned size."
    head = f"Probabilities for patient {patients + 1}" if chances else "Next probabilities"
    return {"What to do now": action, head: by_arm, "Next look": when}
