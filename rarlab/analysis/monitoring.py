"""The looks of a real trial, as a table and in words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.model.stopping.contract import bounds_of
from rarlab.model.stopping.monitor import FUTILE, GOES_ON, NO_WINNER, WINS

_COLUMNS = "look", "n", "arm", "statistic", "value", "critical", "drop_below", "verdict"


class Look(NamedTuple):
    number: int  # from 1
    n: int
    scores: Floats  # by arm; NaN for one that was dropped earlier
    dropped: Floats  # as in a batch
    verdict: int


def looks_table(looks: list[Look], data: TrialData, job: Job) -> pd.DataFrame:
    """Tabulate each active arm's statistic at each look, with its boundaries and its verdict."""
    rows, control = [], len(data.arms) - 1
    for number, n, scores, dropped, verdict in looks:
        win, drop, lose = bounds_of(job.rule, len(job.totals))[number - 1]
        bounds = min(win, -lose), drop if np.isfinite(drop) else np.nan
        for arm in range(control + job.rule.versus_all):
            if 0 < dropped[arm] < number:
                continue
            outcome = "continues" if verdict == GOES_ON else "not superior"
            outcome = "dropped" if dropped[arm] else outcome
            outcome = "superior" if verdict == WINS + arm else outcome
            if not job.rule.versus_all and verdict == WINS + control + arm:
                outcome = "inferior"
            rows.append(
                (number, n, data.arms[arm], job.rule.statistic, scores[arm], *bounds, outcome)
            )
    return pd.DataFrame(rows, columns=_COLUMNS)


def why_stopped(looks: list[Look], data: TrialData, job: Job) -> str | None:
    if not looks or (last := looks[-1]).verdict == GOES_ON:
        return None
    verb = "ended at its last look" if last.n == job.n else f"stopped at look {last.number}"
    when, control = f"The trial {verb}, after {last.n} patients", len(data.arms) - 1
    if last.verdict == NO_WINNER:
        return f"{when}, with no winner."
    if last.verdict == FUTILE:
        return f"{when}, for futility: no arm is left beside the control."
    if job.rule.versus_all:
        winner = data.arms[last.verdict - WINS]
        return f"{when}: {winner!r} is declared the best arm, better than every other."
    arm = last.verdict - WINS
    pair = (arm, control) if arm < control else (control, arm - control)
    winner, loser = (repr(data.arms[each]) for each in pair)
    meaning = f"{winner} is better" if arm < control else f"{loser} is worse"
    return f"{when}: {winner} is declared superior to {loser}. So {meaning}."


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
