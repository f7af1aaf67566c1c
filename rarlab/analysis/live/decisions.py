"""The looks of a real trial, as a table and in words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Batch, control_of
from rarlab.model.stopping.verdicts import (
    is_claim,
    is_dropped,
    losses,
    reasons,
    verdict_of,
    wins,
    with_promotions,
)
from rarlab.support.words import listed

_COLUMNS = "look", "n", "arm", "statistic", "value", "critical", "drop_below", "verdict", "outcomes"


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

    @property
    def n(self) -> int:
        return len(self.known)

    @property
    def outcomes(self) -> int:
        return int((~np.isnan(self.known)).sum())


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
        verdict = verdict_of(status[arm], ended, bool(job.trial.noninferiority))
        if is_control or replaced[arm]:
            verdict = "replaced as the control" if is_control else "promoted"
        elif arm in overruled and not ended:
            verdict = "overruled"
        values = np.full(len(scores), np.nan) if is_control else scores[:, arm]
        row = {"arm": label, "statistic": rule.scores[0]}
        row |= dict(zip(["value", *rule.scores[1:]], values.tolist(), strict=True))
        rows.append(row | bounds | {"verdict": verdict})
    stopped = _why_stopped(look, status[:, None], replaced, labels, job) if ended else None
    return Decision(status, decided_at, replaced, rows, stopped, overruled)


def looks_table(looks: Sequence[Look]) -> pd.DataFrame:
    """Tabulate each active arm's statistic at each look, with its boundaries and its verdict."""
    table = pd.DataFrame(
        {"look": look.number, "n": look.n, "outcomes": look.outcomes} | row
        for look in looks
        for row in look.decision.rows
    )
    return table.reindex(columns=[*dict.fromkeys([*_COLUMNS, *table])])


def makes_claim(look: Look) -> bool:
    return bool(is_claim(with_promotions(look.decision.status, look.decision.replaced)).any())


def _why_stopped(
    look: Look, status: Floats, replaced: Floats, arms: tuple[str, ...], job: Job
) -> str:
    versus_all, margin = job.monitoring.versus_all, job.trial.noninferiority
    verb = "ended at its last look" if look.final else f"stopped at look {look.number}"
    when = f"The trial {verb}, after {size_of(look.n, look.outcomes)}"
    if replaced.any():
        steps = [(arms[x], arms[int(replaced[x]) - 1]) for x in np.flatnonzero(replaced)]
        declared = listed(f"{x!r} was declared superior to {y!r}" for x, y in steps)
        last = next(x for x, _ in steps if x not in [y for _, y in steps])
        return f"{when}: {declared}. So {last!r} is better, and ends as the control."
    reason = reasons(status, versus_all)
    if reason["inconclusive"][0]:
        return f"{when}, with {'no arm shown to be non-inferior' if margin else 'no winner'}."
    if reason["futility"][0]:
        return f"{when}, for futility: no arm is left beside the control."
    if reason["equivalence"][0]:
        return f"{when}, for equivalence."
    labels = np.array([repr(arm) for arm in arms])
    winners, losers = labels[wins(status)[:, 0]], labels[losses(status)[:, 0]]
    if versus_all:
        alone = ", which were all dropped" if is_dropped(status).sum() == len(labels) - 1 else ""
        return f"{when}: {winners[0]} is declared the best arm, better than the others{alone}."
    control = labels[-1]
    if margin:
        verb = "is" if len(winners) == 1 else "are"
        return f"{when}: {listed(winners)} {verb} non-inferior to {control}, within {margin:g}."
    found = [(each, control, f"{each} is better") for each in winners if each != control]
    found += [(control, each, f"{each} is worse") for each in losers]
    declared = listed(f"{winner} is declared superior to {loser}" for winner, loser, _ in found)
    return f"{when}: {declared}. So {listed(meaning for *_, meaning in found)}."


def size_of(patients: int, outcomes: int) -> str:
    return f"{patients} patients" + (f" with {outcomes} outcomes" if outcomes < patients else "")


def look_findings(table: pd.DataFrame) -> list[tuple[str, str]]:
    def line(row: dict[str, Any]) -> tuple[str, str]:
        others = {x: y for x, y in row.items() if x not in _COLUMNS and not np.isnan(y)}
        value, critical, drop, *rest = _told_apart(
            [row["value"], row["critical"], row["drop_below"], *others.values()]
        )
        name = "z in favor of the arm" if row["statistic"] == "z" else row["statistic"]
        parts = [f"boundary {critical}" if np.isfinite(row["critical"]) else "no boundary"]
        parts += [] if np.isnan(row["drop_below"]) else [f"dropped below {drop}"]
        parts += [
            f"{x.replace('_', ' ')} {'= ' if '(' in x else ''}{y}"
            for x, y in zip(others, rest, strict=True)
        ]
        if row["verdict"] == "replaced as the control":
            return f"Look {row['look']}, {row['arm']}", row["verdict"]
        found = "is not defined" if np.isnan(row["value"]) else f"= {value}"
        return (
            f"Look {row['look']}, after {size_of(row['n'], row['outcomes'])}, {row['arm']}",
            f"{name} {found} ({', '.join(parts)}): {row['verdict']}",
        )

    rows: Any = table.to_dict("records")
    return [line(row) for row in rows]


def _told_apart(numbers: list[float]) -> list[str]:
    """Round to four decimals, or to as many as show which of two numbers is the larger."""
    finite = [each for each in numbers if np.isfinite(each)]
    apart = (x for x in range(4, 11) if len({round(y, x) for y in finite}) == len({*finite}))
    places = next(apart, 4)
    return [f"{each:z.{places}f}" for each in numbers]


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return plain values for JSON, with None for what is not finite."""
    finite = table.replace([np.inf, -np.inf], np.nan)
    return finite.astype(object).where(finite.notna(), None).to_dict("records")
