"""The looks of a real trial, as a table and in words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.model.stopping.verdicts import is_claim, is_dropped, losses, reasons, verdict_of, wins
from rarlab.support.words import listed

_COLUMNS = "look", "n", "arm", "statistic", "value", "critical", "drop_below", "verdict"


class Look(NamedTuple):
    number: int  # from 1
    n: int
    scores: Floats  # at [score, arm]; NaN for an arm that was decided earlier
    status: Floats  # by arm, as in a batch
    decided_at: Floats
    ended: bool


def looks_table(looks: list[Look], data: TrialData, job: Job) -> pd.DataFrame:
    """Tabulate each active arm's statistic at each look, with its boundaries and its verdict."""
    rows = []
    for look in looks:
        rule = job.monitoring
        bounds = {x: y[look.number - 1] for x, y in rule.columns(len(job.totals)).items()}
        for arm, label in enumerate(data.arms if rule.versus_all else data.arms[:-1]):
            if 0 < look.decided_at[arm] < look.number:
                continue
            row = {"look": look.number, "n": look.n, "arm": label, "statistic": rule.scores[0]}
            row |= dict(zip(["value", *rule.scores[1:]], look.scores[:, arm], strict=True))
            rows.append(row | bounds | {"verdict": verdict_of(look.status[arm], look.ended)})
    table = pd.DataFrame(rows)
    return table.reindex(columns=[*dict.fromkeys([*_COLUMNS, *table])])


def makes_claim(look: Look) -> bool:
    return bool(is_claim(look.status).any())


def why_stopped(looks: list[Look], data: TrialData, job: Job) -> str | None:
    if not looks or not (last := looks[-1]).ended:
        return None
    verb = "ended at its last look" if last.n == job.n else f"stopped at look {last.number}"
    when, status = f"The trial {verb}, after {last.n} patients", last.status[:, None]
    reason = reasons(status, job.monitoring.versus_all)
    if reason["inconclusive"][0]:
        return f"{when}, with no winner."
    if reason["futility"][0]:
        return f"{when}, for futility: no arm is left beside the control."
    if reason["equivalence"][0]:
        return f"{when}, for equivalence."
    labels = np.array([repr(arm) for arm in data.arms])
    winners, losers = labels[wins(status)[:, 0]], labels[losses(status)[:, 0]]
    if job.monitoring.versus_all:
        alone = ", which were all dropped" if is_dropped(status).sum() == len(labels) - 1 else ""
        return f"{when}: {winners[0]} is declared the best arm, better than the others{alone}."
    control = labels[-1]
    found = [(each, control, f"{each} is better") for each in winners if each != control]
    found += [(control, each, f"{each} is worse") for each in losers]
    declared = listed(f"{winner} is declared superior to {loser}" for winner, loser, _ in found)
    return f"{when}: {declared}. So {listed(meaning for *_, meaning in found)}."


def look_findings(table: pd.DataFrame) -> list[tuple[str, str]]:
    def line(row: Any) -> tuple[str, str]:
        digits = ".4f" if row.statistic == "z" else ".6g"
        value = "is not defined" if np.isnan(row.value) else f"= {row.value:{digits}}"
        name = "z in favor of the arm" if row.statistic == "z" else row.statistic
        drop = "" if np.isnan(row.drop_below) else f", dropped below {row.drop_below:.6g}"
        return (
            f"Look {row.look}, after {row.n} patients, {row.arm}",
            f"{name} {value} (boundary {row.critical:{digits}}{drop}): {row.verdict}",
        )

    return [line(row) for row in table.itertuples()]


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return plain values for JSON, with None for what is not finite."""
    finite = table.replace([np.inf, -np.inf], np.nan)
    return finite.astype(object).where(finite.notna(), None).to_dict("records")
