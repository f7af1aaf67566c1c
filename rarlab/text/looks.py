"""The looks of a real trial in words: each arm's line, and why the trial ended."""

from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.responses.contract import Response
from rarlab.model.stopping.verdicts import is_dropped, losses, reasons, wins
from rarlab.support.words import listed
from rarlab.text.claims import claim_of

REPLACED = "replaced as the control"
Z_IN_FULL = "z in favor of the arm"
COLUMNS = "look", "n", "arm", "statistic", "value", "critical", "drop_below", "verdict", "outcomes"
# The further columns that are bounds. Any other is a score.
_BOUNDS = {
    f"{x.name}_{y}".lower(): f"{x.name} {y}".lower() for x in Status for y in ("above", "below")
}


def why_stopped(
    look: Any, status: Floats, replaced: Floats, arms: tuple[str, ...], job: Job
) -> str:
    versus_all, margin = job.monitoring.versus_all, job.hypothesis.gap
    claim = claim_of(job.hypothesis)
    verb = "ended at its last look" if look.final else f"stopped at look {look.number}"
    when = f"The trial {verb}, after {size_of(look.n, look.outcomes, job.is_timed)}"
    if replaced.any():
        steps = [(arms[x], arms[int(replaced[x]) - 1]) for x in np.flatnonzero(replaced)]
        declared = listed(f"{x!r} was declared superior to {y!r}" for x, y in steps)
        last = next(x for x, _ in steps if x not in [y for _, y in steps])
        return f"{when}: {declared}. So {last!r} is better, and ends as the control."
    reason = reasons(status, versus_all)
    if reason["inconclusive"][0]:
        return f"{when}, with {f'no arm shown to be {claim.won}' if margin else 'no winner'}."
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
        return f"{when}: {listed(winners)} {verb} {claim.over(control)}."
    found = [(each, control, f"{each} is better") for each in winners if each != control]
    found += [(control, each, f"{each} is worse") for each in losers]
    declared = listed(f"{winner} is declared superior to {loser}" for winner, loser, _ in found)
    return f"{when}: {declared}. So {listed(meaning for *_, meaning in found)}."


def size_of(patients: int, outcomes: int, are_events: bool = False) -> str:
    if are_events:
        return f"{patients} patients with {outcomes} event{'s' * (outcomes != 1)}"
    return f"{patients} patients" + (f" with {outcomes} outcomes" if outcomes < patients else "")


def look_findings(table: pd.DataFrame) -> list[tuple[str, str]]:
    def line(row: dict[str, Any]) -> tuple[str, str]:
        size = size_of(row["n"], row["outcomes"], row.pop("events", None) is not None)
        others = {x: y for x, y in row.items() if x not in COLUMNS and not np.isnan(y)}
        value, critical, drop, *rest = _told_apart(
            [row["value"], row["critical"], row["drop_below"], *others.values()]
        )
        name = Z_IN_FULL if row["statistic"] == "z" else row["statistic"]
        parts = [f"boundary {critical}" if np.isfinite(row["critical"]) else "no boundary"]
        parts += [] if np.isnan(row["drop_below"]) else [f"dropped below {drop}"]
        parts += [
            f"{_BOUNDS[x]} {y}" if x in _BOUNDS else f"{x} = {y}"
            for x, y in zip(others, rest, strict=True)
        ]
        if row["verdict"] == REPLACED:
            return f"Look {row['look']}, {row['arm']}", row["verdict"]
        found = "is not defined" if np.isnan(row["value"]) else f"= {value}"
        return (
            f"Look {row['look']}, after {size}, {row['arm']}",
            f"{name} {found} ({', '.join(parts)}): {row['verdict']}",
        )

    rows: Any = table.to_dict("records")
    return [line(row) for row in rows]


def forecast_findings(table: pd.DataFrame | None, response: Response) -> list[tuple[str, str]]:
    """Give a line for each basis of a forecast. A control that never wins is left out."""
    if table is None:
        return []
    control = table["arm"].iloc[-1]
    is_shown = (table["arm"] != control) | table["win"][table["arm"] == control].any()
    found = []
    for basis, rows in table.groupby("basis", sort=False):
        means = ", ".join(f"{x} {y:.3g}" for x, y in zip(rows["arm"], rows["mean"], strict=True))
        name = f"Conditional power at the {basis} {response.noun}s ({means})"
        name += ", with constant hazards" * response.is_timed
        chances = (
            f"{x.arm} {x.win:.3f}" + (f" ± {x.win_se:.3f}" if round(x.win_se, 3) else "")
            for x in list[Any](rows[is_shown[rows.index]].itertuples())
        )
        name = "Predictive probability of a win" if basis == "posterior" else name
        found.append((name, ", ".join(chances)))
    return found


def _told_apart(numbers: list[float]) -> list[str]:
    """Round to four decimals, or to as many as show which of two numbers is the larger."""
    finite = [each for each in numbers if np.isfinite(each)]
    apart = (x for x in range(4, 11) if len({round(y, x) for y in finite}) == len({*finite}))
    places = next(apart, 4)
    return [f"{each:z.{places}f}" for each in numbers]
