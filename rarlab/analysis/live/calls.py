"""The two calls of a running trial: the next patient's probabilities, and the next look."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.live.checksums import plain_protocol
from rarlab.analysis.live.decisions import Look, looks_table, records
from rarlab.analysis.live.follow_up import FollowUp, calendar_of
from rarlab.analysis.live.look_times import (
    as_planned,
    awaited,
    is_complete,
    last_look_waits_for,
    look_today,
    still_to_come,
    totals_after,
    unplanned,
)
from rarlab.analysis.live.planned_test import final_decision
from rarlab.analysis.live.record import MOST_RECORDED, LookRecord, Records, extended, looks_of
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.standing import (
    NOTICE,
    Chances,
    advice,
    job_for,
    log_and_record,
    next_chances,
    replay_log,
    warnings_of,
)
from rarlab.analysis.live.timeline import is_dated, timeline_of
from rarlab.analysis.logs.reading import TrialData, plain_values
from rarlab.analysis.usual import has_strata
from rarlab.engine.job import Job
from rarlab.model.arguments import for_each_design
from rarlab.model.designs.contract import Design
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import Trial, direction_warning
from rarlab.support import checks
from rarlab.support.messages import GIVE_N, Message, Refusal, Setting, give
from rarlab.support.progress import reporting
from rarlab.support.words import listed
from rarlab.text.looks import look_findings, size_of


@dataclass(frozen=True, eq=False, repr=False)
class NextAllocation:
    """What a design does next. Each tuple has a value per arm of `data`, with the control last.

    Attributes
    ----------
    probabilities : tuple of float, dict or None
        Those of the next patient, or None if the trial has stopped or is full. Under a Trial with
        strata it is a dict, which has such a tuple for each stratum's label.
    by_stratum : DataFrame or None
        That dict as a table, with a row for each stratum and a column for each arm.
    looks : DataFrame
        For each look so far, with its `n` patients and its `outcomes`, and for each arm that was
        active: the `statistic` and its `value`, the boundaries `critical` and `drop_below`, and
        the arm's `verdict`. For times to an event, `outcomes` and `events` both count the events.
    stopped : str or None
        When and why the trial stopped, if it has.
    block : tuple of int or None
        For a solved blocked design, the patients in the next block, or left in the current one.
    warnings : tuple of str
    trial : Trial or None
        The Trial, if one was given.
    design : Design
        The design that allocates.
    """

    probabilities: Chances | None
    block: tuple[int, ...] | None
    warnings: tuple[str, ...]
    data: TrialData
    design: Design
    trial: Trial | None = None
    looks: pd.DataFrame = field(default_factory=pd.DataFrame)
    stopped: str | None = None
    _advice: dict[str, str] = field(default_factory=dict, kw_only=True)

    @property
    def by_stratum(self) -> pd.DataFrame | None:
        if not isinstance(self.probabilities, dict):
            return None
        strata = pd.Index(list(self.probabilities), name="stratum")
        return pd.DataFrame(list(self.probabilities.values()), strata, list(self.data.arms))

    def to_dict(self) -> dict[str, Any]:
        found = {x: getattr(self, x) for x in ("probabilities", "block", "warnings", "stopped")}
        found |= {"looks": records(self.looks), "advice": self._advice, "notice": NOTICE}
        protocol = {
            "design": str(self.design),
            "protocol": self.trial and plain_protocol(self.trial),
        }
        return plain_values(self.data) | protocol | found

    def __repr__(self) -> str:
        def by_arm(values: Any) -> str:
            return ", ".join(f"{x} {y}" for x, y in zip(self.data.arms, values, strict=True))

        lines = [f"Warning: {text}" for text in self.warnings]
        lines += map(": ".join, self._advice.items())
        if self.block:
            lines.append(f"Places to fill before the next pause: {by_arm(self.block)}")
        lines += ["", self.data.reading, f"Design: {self.trial or self.design}."]
        if any(self.data.pending):
            lines.append(f"Pending, and so not used yet: {by_arm(self.data.pending)}.")
        return "\n".join([*lines, *map(": ".join, look_findings(self.looks)), NOTICE])


@for_each_design
def next_allocation(
    data: TrialData, design: Design | Trial, *, n: int | None = None, record: Records = None
) -> NextAllocation:
    """Give the next patient's probabilities, or the next block. It draws no random number.

    A pending patient counts as allocated, with a response that is not yet seen.

    Parameters
    ----------
    data : TrialData
        The trial's log, from `read_trial`.
    design : Trial or Design
        A Trial is followed as it is run, with its groups, its direction and its looks.
    n : int, optional
        The trial's planned size, for a design that depends on it.
    record : LookRecord or path, optional
        The looks that were taken. Without it, the protocol's looks are worked out from the dates
        of `read_trial(seen=)`, or else from today's outcomes, with a warning.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(rl.michigan_ecmo()[:2])
    >>> rl.next_allocation(data, rl.RandomizedPlayTheWinner()).probabilities
    (0.75, 0.25)
    """
    data, record = log_and_record(data, design, record)
    job = job_for(data, design, n, len(data) + 1)
    if len(data) >= job.trial.n and not (job.monitored or record or job.is_timed):
        raise ValueError(f"the trial ends at n={job.trial.n}, and the log has {len(data)} patients")
    if job.procedure.needs_n and n is None and isinstance(design, Design):
        raise Refusal(f"{design} depends on the trial's planned size: ", GIVE_N)
    followed = replay_log(data, job, record)
    if followed.why_no_next and not any(each.decision.rows for each in followed.looks):
        raise Refusal("the next allocation cannot be told. ", followed.why_no_next, ".")
    return next_of(followed, design, n)


def next_of(followed: Replay, design: Design | Trial, n: int | None) -> NextAllocation:
    data, planned, stop = followed.data, followed.job.trial, followed.stop
    trial, warnings = design if isinstance(design, Trial) else None, warnings_of(followed)
    chances = next_chances(followed) if len(data) < followed.size else None
    if followed.why_no_next and not stop:
        warnings += (Message("The next allocation cannot be told: ", followed.why_no_next, "."),)
    if chances and has_strata(data) and not planned.strata:
        warnings += ("The probabilities ignore the strata: they come from the whole log.",)
    lines = advice(followed, bool(trial or n or followed.job.procedure.solved_for))
    looks, stopped = looks_table(followed.looks), stop.decision.stopped if stop else None
    return NextAllocation(
        chances, followed.left, warnings, data, planned.design, trial, looks, stopped, _advice=lines
    )


def take_look(
    data: TrialData,
    trial: Trial,
    record: Records = None,
    *,
    final: bool = False,
    overrule: bool = False,
) -> LookRecord:
    """Take the next look on the outcomes that the log has now, and return a new record.

    A look may come earlier or later than planned. It is the last if the log has n patients and all
    their outcomes, or the Trial's `events`. A log with no new patient, no new outcome and no
    longer follow-up adds no look.

    Parameters
    ----------
    data : TrialData
        The trial's log, from `read_trial`.
    trial : Trial
        The protocol that the trial follows.
    record : LookRecord or path, optional
        That of the earlier looks. It is not changed.
    final : bool
        End the trial here, whatever is pending, and spend the alpha that is left. A survival trial
        needs this once its `follow_up` has passed, or if its `events` cannot be reached.
    overrule : bool
        Keep the arms that fall below a non-binding bound. To overrule a look that is already in
        the record, give the same log again.

    Examples
    --------
    >>> import rarlab as rl
    >>> trial = rl.Trial(rl.RandomizedPlayTheWinner(), 24, looks=2, stopping=rl.Spending())
    >>> rl.take_look(rl.read_trial(rl.michigan_ecmo()), trial).looks["verdict"].tolist()
    ['superior']
    """
    checks.instance("trial", trial, Trial, "load('protocol.rarlab')")
    final, overrule = checks.flag("final", final), checks.flag("overrule", overrule)
    data, record = log_and_record(data, trial, record)
    job = job_for(data, trial, None, len(data))
    if overrule and not job.can_overrule:
        raise Refusal(
            Setting("overrule", spelled="overrule"),
            " is for a non-binding bound, and this protocol has none",
        )
    notes = list[str]()
    if record:
        last = looks_of(record)[-1]
        is_new = _has_news(data, last)
        if overrule and (record.stopped or not is_new):
            notes += (record := _overruled(data, job, record)).warnings
        elif overrule and is_dropped(last.decision.status).any():
            notes.append(
                "overrule applies to this look alone, and an arm that was dropped stays dropped. "
                "To overrule the last look, give its own export again, with the record as it was."
            )
        if not is_new and (record.stopped or not final):
            same = f"The log has nothing new since look {last.number}, so no look was added."
            return replace(record, warnings=(*data.warnings, *(notes or [same])))
        if record.stopped:
            raise ValueError(
                f"there is no further look. {record.stopped} What remains is to analyze it."
            )
    earlier = looks_of(record)
    if not record and job.saves_places and is_dated(data):
        earlier = replay_log(data, job).looks
    final = final or is_complete(data, trial, earlier)
    taken = _with_next_look(data, job, record, final, overrule)
    return replace(taken, warnings=(*notes, *taken.warnings))


def _has_news(data: TrialData, last: Look) -> bool:
    if len(data) > last.n:
        return True
    if data.response.is_timed:
        return FollowUp.of(data).has_grown(last.follow_up)
    return bool(np.isnan(last.known[data.log["outcome"].notna()]).any())


def _with_next_look(
    data: TrialData, job: Job, record: LookRecord | None, final: bool, overrule: bool
) -> LookRecord:
    trial, earlier = job.trial, looks_of(record)
    timeline, notes = timeline_of(data, earlier, job.groups.hold_probabilities), list[str]()
    has_dates = calendar_of(data) is not None if job.is_timed else is_dated(data)
    if final and not record and has_dates:  # a trial that was run by its dates alone
        today = len(data), len(data) - awaited(data)
        settled = replay_log(data, job).looks if job.saves_places else []
        planned = as_planned(data, trial, timeline, settled)
        earlier = [x for x in planned if (x.n, x.outcomes) != today]
        if earlier:
            notes.append(
                Message(
                    f"With no record, the {len(earlier)} planned interim look(s) were worked out "
                    "from the outcomes' dates, and the verdict rests on their having been held. "
                    "If they were not, read the log without ",
                    Setting("seen"),
                    ".",
                )
            )
            timeline = timeline_of(data, earlier, trial.update_every == "looks")
    look = look_today(data, trial, earlier, final)
    _check_is_due(data, look, trial, earlier)
    followed = Replay(data, job, timeline, recorded=True)
    if job.monitored:
        followed.through([*earlier, look], [look.number] if overrule else [])
    else:
        with reporting(True) as report:
            decision = final_decision(followed.through([]), 100_000, 0, report).decision
        followed.looks.append(look._replace(decision=decision))
    if job.monitored and not earlier:
        notes += _undone(followed.looks[-1], replay_log(data, job))
    notes += data.warnings
    if job.monitored:
        earlier = [*followed.looks[: len(earlier)], *earlier[len(followed.looks) :]]  # as decided
        told = set(unplanned(trial, earlier))
        notes += [each for each in unplanned(trial, [*earlier, look]) if each not in told]
    notes += filter(None, [direction_warning(trial), followed.fault])
    taken = followed.looks[len(looks_of(record)) :]
    return replace(extended(record, data, trial, taken, notes), warnings=tuple(notes))


def _undone(first: Look, as_in_plan: Replay) -> Iterator[str]:
    """Name the arms that a first look keeps, though the protocol's earlier looks decided them."""
    today, arms, undone = first.decision, as_in_plan.data.arms, dict[int, str]()
    for look in as_in_plan.looks:
        for arm in np.flatnonzero(look.decision.decided_at == look.number).tolist():
            if not (today.decided_at[arm] or arm in today.overruled):
                status = look.decision.status[arm]
                verb = "dropped" if is_dropped(status) else "decided on"
                size = size_of(look.n, look.outcomes, as_in_plan.job.is_timed)
                undone[arm] = f"{verb} {arms[arm]!r} after {size}"
    if undone:
        yield Message(
            f"Held as planned, the earlier looks would have {listed(undone.values())}. With no "
            "record, this look is the first, and it does not decide on "
            f"{listed(repr(arms[x]) for x in undone)}. If earlier looks were held, give ",
            Setting("record", spelled="their record"),
            ", or take them again from their own exports.",
        )


def _check_is_due(data: TrialData, look: Look, trial: Trial, earlier: Sequence[Look]) -> None:
    if look.number > MOST_RECORDED:
        raise ValueError(f"a record holds at most {MOST_RECORDED} looks")
    if look.final:
        return
    size = totals_after(trial, earlier)[-1]
    is_only_last = look.n >= size and not still_to_come(trial, earlier)
    if data.response.is_timed and (is_only_last or trial.stopping is None):
        raise Refusal(
            f"the last look waits for {last_look_waits_for(data, trial)}. If the follow-up is "
            "over, or to end the trial here, ",
            give("final", True),
        )
    if look.n >= size and (look.outcomes >= size or not still_to_come(trial, earlier)):
        raise Refusal(
            f"the last look waits for every outcome, and {look.n - look.outcomes} are "
            "pending. Wait for them, or if they are lost, ",
            give("final", True),
        )
    if trial.stopping is None:
        raise Refusal(
            f"the protocol has no interim look, and the log has {look.n} of its {trial.n} "
            "patients. To end the trial here, ",
            give("final", True),
        )


def _overruled(data: TrialData, job: Job, record: LookRecord) -> LookRecord:
    """Return the record with its last look's non-binding bounds overruled, if it met any."""
    *earlier, last = looks_of(record)
    then = last.log_then(data)
    again = [*earlier, last.undecided]
    followed = Replay(then, job, timeline_of(then, earlier, False), recorded=True)
    look = followed.through(again, [last.number]).looks[-1]
    if look.decision.overruled == last.decision.overruled:
        return replace(record, warnings=())
    note = f"The non-binding bound at look {last.number} was overruled."
    return replace(extended(record, data, job.trial, [look], [note]), warnings=(note,))
