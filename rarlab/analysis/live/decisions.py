"""The looks of a real trial, and their table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.live.follow_up import FollowUp
from rarlab.analysis.logs.reading import TrialData, as_it_was
from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Batch, control_of
from rarlab.model.stopping.verdicts import is_claim, with_promotions
from rarlab.text.claims import verdict_of
from rarlab.text.looks import COLUMNS, REPLACED, why_stopped


class Decision(NamedTuple):
    """What a look made of the arms."""

    status: Floats  # by arm, as in a batch
    decided_at: Floats
    replaced: Floats
    rows: list[dict[str, Any]]  # of the table of looks
    stopped: str | None  # when and why, if the look ended the trial
    overruled: tuple[int, ...] = ()  # the arms that were kept in spite of a non-binding bound


_NOT_TAKEN = Decision(np.empty(0), np.empty(0), np.empty(0), [], None)


class Look(NamedTuple):
    number: int  # from 1
    time: float  # on the clock of a `Timeline`
    place: int  # as in a `Schedule`
    final: bool
    known: Floats  # each patient's outcome as it was then, or NaN
    decision: Decision = _NOT_TAKEN
    events: np.ndarray | None = None  # where outcomes are times, whether each ended in an event
    # The events of a planned look whose data cannot be rebuilt. It spent its alpha, and decided
    # nothing that is known. Its `known` and `events` are today's.
    assumed: int | None = None

    @property
    def n(self) -> int:
        return len(self.known)

    @property
    def outcomes(self) -> int:
        """Count those that were known, or for times the events."""
        if self.assumed is not None:
            return self.assumed
        return int((~np.isnan(self.known) if self.events is None else self.events).sum())

    @property
    def follow_up(self) -> FollowUp:
        assert self.events is not None
        return FollowUp(self.known, self.events)

    @property
    def undecided(self) -> "Look":
        return self._replace(decision=_NOT_TAKEN)

    def log_then(self, data: TrialData) -> TrialData:
        """Return the log as it stood at this look."""
        then = as_it_was(data, self.known)
        if self.events is None:
            return then
        return replace(then, log=then.log.assign(event=self.events))


def decision_of(
    look: Look,
    scores: Floats,
    before: Batch,
    after: Batch,
    ended: bool,
    overruled: tuple[int, ...],
    labels: tuple[str, ...],
    job: Job,
) -> Decision:
    """Write down the first lane's look. The scores are at [score, arm]."""
    status, decided_at, replaced = (
        x[:, 0].copy() for x in (after.status, after.decided_at, after.replaced)
    )
    rule, control, rows = job.monitoring, control_of(before, 0), []
    bounds = {name: float(each[look.number - 1]) for name, each in rule.columns().items()}
    for arm, label in enumerate(labels):
        is_control = arm == control and not rule.versus_all
        if before.decided_at[arm, 0] or (is_control and not decided_at[arm]):
            continue
        verdict = verdict_of(status[arm], ended, job.hypothesis)
        if is_control or replaced[arm]:
            verdict = REPLACED if is_control else "promoted"
        elif arm in overruled and not ended:
            verdict = "overruled"
        values = np.full(len(scores), np.nan) if is_control else scores[:, arm]
        row = {"arm": label, "statistic": rule.scores[0]}
        row |= dict(zip(["value", *rule.scores[1:]], values.tolist(), strict=True))
        rows.append(row | bounds | {"verdict": verdict})
    stopped = why_stopped(look, status[:, None], replaced, labels, job) if ended else None
    return Decision(status, decided_at, replaced, rows, stopped, overruled)


def looks_table(looks: Sequence[Look]) -> pd.DataFrame:
    """Tabulate each active arm's statistic at each look, with its boundaries and its verdict."""
    table = pd.DataFrame(
        {"look": look.number, "n": look.n, "outcomes": look.outcomes}
        | ({} if look.events is None else {"events": look.outcomes})
        | row
        for look in looks
        for row in look.decision.rows
    )
    return table.reindex(columns=[*dict.fromkeys([*COLUMNS, *table])])


def makes_claim(look: Look) -> bool:
    return bool(is_claim(with_promotions(look.decision.status, look.decision.replaced)).any())


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return plain values for JSON, with None for what is not finite."""
    finite = table.replace([np.inf, -np.inf], np.nan)
    return finite.astype(object).where(finite.notna(), None).to_dict("records")
