"""The looks of a real trial, as a table and in words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Batch
from rarlab.model.stopping.contract import Monitoring
from rarlab.model.stopping.verdicts import is_claim, is_dropped, losses, reasons, verdict_of, wins
from rarlab.support.words import listed

_COLUMNS = "look", "n", "arm", "statistic", "value", "critical", "drop_below", "verdict", "outcomes"


class Decision(NamedTuple):
    """What a look made of the arms."""

    status: Floats  # by arm, as in a batch
    decided_at: Floats
    rows: list[dict[str, Any]]  # of the table of looks
    stopped: str | None  # when and why, if the look ended the trial
    overruled: tuple[int, ...] = ()  # the arms that were kept in spite of a non-binding bound


class Look(NamedTuple):
    number: int  # from 1
    time: float  # on the clock of a `Timeline`
    place: int  # as in a `Schedule`
    final: bool
    known: Floats  # each patient's outcome as it was then, or NaN
    decision: Decision = Decision(np.empty(0), np.empty(0), [], None)  # empty until it is taken

    @property
    def n(self) -> int:
        return len(self.known)

    @property
    def outcomes(self) -> int:
        return int((~np.isnan(self.known)).sum())


def decision_of(
    look: Look,
    scores: Floats,
    seen: Batch,
    ended: bool,
    overruled: tuple[int, ...],
    labels: tuple[str, ...],
    rule: Monitoring,
) -> Decision:
    """Write down the first lane's look. The scores are at [score, arm]."""
    status, decided_at, rows = seen.status[:, 0].copy(), seen.decided_at[:, 0].copy(), []
    bounds = {name: float(each[look.number - 1]) for name, each in rule.columns().items()}
    for arm, label in enumerate(labels if rule.versus_all else labels[:-1]):
        if 0 < decided_at[arm] < look.number:
            continue
        verdict = "overruled" if arm in overruled and not ended else verdict_of(status[arm], ended)
        row = {"arm": label, "statistic": rule.scores[0]}
        row |= dict(zip(["value", *rule.scores[1:]], scores[:, arm].tolist(), strict=True))
        rows.append(row | bounds | {"verdict": verdict})
    stopped = _why_stopped(look, status[:, None], labels, rule.versus_all) if ended else None
    return Decision(status, decided_at, rows, stopped, overruled)


def looks_table(looks: Sequence[Look]) -> pd.DataFrame:
    """Tabulate each active arm's statistic at each look, with its boundaries and its verdict."""
    table = pd.DataFrame(
        {"look": look.number, "n": look.n, "outcomes": look.outcomes} | row
        for look in looks
        for row in look.decision.rows
    )
    return table.reindex(columns=[*dict.fromkeys([*_COLUMNS, *table])])


def makes_claim(look: Look) -> bool:
    return bool(is_claim(look.decision.status).any())


def _why_stopped(look: Look, status: Floats, arms: tuple[str, ...], versus_all: bool) -> str:
    verb = "ended at its last look" if look.final else f"stopped at look {look.number}"
    when = f"The trial {verb}, after {size_of(look.n, look.outcomes)}"
    reason = reasons(status, versus_all)
    if reason["inconclusive"][0]:
        return f"{when}, with no winner."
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
        parts += [f"{x.replace('_', ' ')} {y}" for x, y in zip(others, rest, strict=True)]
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
