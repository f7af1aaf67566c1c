"""Figures of monitored trials."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.result import Result, trials_of
from rarlab.kernels.batch import Status
from rarlab.model.responses.scenario import ARMS, placeholder
from rarlab.model.trial import Trial, counted_things, usual_arms, usual_response
from rarlab.plots.drawing import figure
from rarlab.plots.results import select, series
from rarlab.plots.sketch import LABELS, Layer, Sketch, as_text, bar, line
from rarlab.plots.style import ARM_COLORS, CONTROL_COLOR, Style
from rarlab.support import checks
from rarlab.text.characteristics import arm_labels
from rarlab.text.looks import Z_IN_FULL

_PATIENTS, _END = "Patients so far", "the end"
_CRITERIA = {
    Status.SUPERIOR: ("An arm wins", Style("#000000")),
    Status.FUTILE: ("An arm is dropped", Style("#B2320F", (7, 3))),
    Status.INFERIOR: ("The control wins", Style("#000000", (2, 2))),
    Status.EQUIVALENT: ("An arm is equivalent", Style("#44AA99", (7, 3))),
}


def _arms(result: Result, labels: Sequence[str] | None = None) -> list[tuple[str, str, Style]]:
    """Return each arm's letter, name and style."""
    count, trial = result.scenario.arms, next(iter(trials_of(result).values()))
    names, colors = (
        map(as_text, arm_labels(trial, count, labels)),
        [*ARM_COLORS[: count - 1], CONTROL_COLOR],
    )
    return list(zip(ARMS, names, map(Style, colors), strict=False))


@figure
def boundaries(trial: Trial, *, arms: int | None = None, title: str = "") -> Sketch:
    """Draw the values at which the trial stops or drops an arm. `arms` is their number.

    `trial` is a Trial with a stopping rule, and `title` is the heading.
    """
    if getattr(trial, "stopping", None) is None:
        raise ValueError("boundaries needs a Trial with a stopping rule")
    job = Job(trial, placeholder(usual_response(trial), arms or usual_arms(trial)))
    return Sketch(
        _bounds(job),
        f"{counted_things(trial).capitalize()} so far",
        _axis(job),
        title,
        xlim=(0, 1.03 * (trial.events or trial.n)),
    )


def _bounds(job: Job) -> list[Layer]:
    drawn = []
    for criterion, bounds in job.monitoring.in_use():
        if criterion.score == 0:
            name, style = _CRITERIA[criterion.status]
            shown = np.where(np.isfinite(bounds), bounds, np.nan)
            counts = job.trial._counts if job.trial.events else job.schedule.totals
            edge = line(f"{name} {criterion.side}", style, counts, shown)
            drawn += [edge, edge._replace(kind="dots", label="")]
    return drawn


def _axis(job: Job) -> str:
    return Z_IN_FULL if job.monitoring.is_z else job.monitoring.scores[0]


@figure
def stopping(
    result: Result, *, title: str = "", labels: Sequence[str] | None = None, **where: Any
) -> Sketch:
    """Draw the chance that the trial has ended by each look, and why. `where` is as in `curves`.

    `result` is from `evaluate`, `exact` or `simulate`, and `title` is the heading.

    `labels` names the arms, in place of the trial's own names.
    """
    rows = select(result, where)
    if not (rows := rows[rows.index.isin(result.looks["row"])]).size:
        raise ValueError("stopping needs the result of a Trial with a stopping rule")
    reasons = [(f"win_{arm}", f"{name} wins", style) for arm, name, style in _arms(result, labels)]
    wins = result.looks[[column for column, *_ in reasons]].sum(axis=1)
    if (wins > result.looks["superiority"] + 1e-9).any():  # the arms' bars would overlap
        reasons = [("superiority", "One or more winners", reasons[0][2])]
    if "equivalence" in result.looks:
        reasons.append(("equivalence", "Equivalence", Style("#44AA99")))
    reasons += [
        ("futility", "Futility", Style("#B2320F")),
        ("inconclusive", "No winner", Style("#DDDDDD")),
    ]
    drawn, ticks = [], list[tuple[float, str]]()
    for label, _, part in series(result, rows, None):
        looks = result.looks[result.looks["row"] == part.index[0]].set_index("n")
        trial, things = trials_of(result)[part["design"].iloc[0]], "patients"
        if result.scenario.response.is_timed:  # its `n` is a mean, so name the looks as planned
            things = counted_things(replace(trial, response=result.scenario.response))
            looks.index = [*trial._counts[:-1], trial.events or _END]
        totals = looks[[column for column, *_ in reasons]].cumsum()
        most = max(12 // len(rows), 3)  # looks that there is room for
        for n, chances in totals.iloc[:: -math.ceil(len(totals) / most)].iloc[::-1].iterrows():
            edges = pairwise([0, *chances.cumsum()])
            for (column, name, style), (start, end) in zip(reasons, edges, strict=True):
                if looks[column].any():
                    drawn.append(bar(name, style, -len(ticks), start, end))
            is_bare = n == _END or (len(rows) > 1 and things == "patients")
            when = f"{n}" if is_bare else f"{n} {things}"
            ticks.append((-len(ticks), f"{label}, by {when}" if len(rows) > 1 else f"By {when}"))
    xlabel = "Probability of having ended"
    return Sketch(drawn, xlabel, "", title, (0, 1), (0.5 - len(ticks), 0.5), yticks=ticks)


@figure
def patients(
    result: Result,
    *,
    events: bool = False,
    title: str = "",
    labels: Sequence[str] | None = None,
    **where: Any,
) -> Sketch:
    """Draw the expected patients on each arm, a bar for each row. `where` is as in `curves`.

    `result` is from `evaluate`, `exact` or `simulate`, and `title` is the heading.

    `labels` names the arms, in place of the trial's own names. With `events`, the bars are the
    expected events of a survival trial.
    """
    if checks.flag("events", events) and not result.scenario.response.is_timed:
        raise ValueError(f"events is for survival responses, not {result.scenario.response} ones")
    drawn, ticks, arms = [], list[tuple[float, str]](), _arms(result, labels)
    for label, _, part in series(result, select(result, where), None):
        row = part.iloc[0]
        counts = [row.get(f"patients_{arm}", row["n"] * row[f"share_{arm}"]) for arm, *_ in arms]
        counts = [row[f"events_{arm}"] for arm, *_ in arms] if events else counts
        for (_, name, style), edges in zip(arms, pairwise([0, *np.cumsum(counts)]), strict=True):
            drawn.append(bar(name, style, -len(ticks), *edges))
        ticks.append((-len(ticks), label))
    most = 1.05 * result.summary["events_mean"].max() if events else result.summary["n"].max()
    limits = (0, most), (0.5 - len(ticks), 0.5)
    return Sketch(
        drawn, LABELS["events_mean" if events else "n_mean"], "", title, *limits, yticks=ticks
    )


@figure
def sample_trials(result: Result, *, count: int = 6, title: str = "", **where: Any) -> Sketch:
    """Draw each arm's statistic from look to look in the first trials that one row kept.

    A dot is where an arm's course ended. `where` is as in `curves`.

    `result` is from `simulate` with `histories`, `count` is how many to draw, and `title` is the
    heading.
    """
    if result.scenario.response.is_timed:
        raise ValueError(
            "sample_trials cannot draw a survival trial, since a history ends with the last "
            "patient's entry and looks come after that: use stopping"
        )
    rows = select(result, where)
    if len(rows) != 1:
        raise ValueError(
            f"sample trials are for one row, not {len(rows)}: choose it, as by design="
        )
    job = Job(trials_of(result)[rows["design"].iloc[0]], result.scenario)
    kept = result.histories[result.histories["row"] == rows.index[0]]
    if kept.empty or not job.monitored:
        raise ValueError(
            "sample_trials needs simulate(trial, ..., histories=6), with a stopping rule"
        )
    kept = kept.assign(n=kept.filter(regex="^patients_").sum(axis=1))
    arms, drawn = _arms(result), _bounds(job)
    start = 1 / len(arms) if job.monitoring.versus_all else 0.0 if job.monitoring.is_z else 0.5
    shown = arms if job.monitoring.versus_all and len(arms) > 2 else arms[:-1]
    for arm, name, style in shown:
        for trial in range(min(checks.whole_number("count", count, 1), kept["trial"].max() + 1)):
            course = kept[kept["trial"] == trial].dropna(subset=f"score_{arm}")
            x, y = np.r_[0, course["n"]], np.r_[start, course[f"score_{arm}"]]
            drawn.append(line(name, style, x, y)._replace(kind="trace"))
            drawn.append(line("", style, x[-1], y[-1])._replace(kind="dots"))
    return Sketch(drawn, _PATIENTS, _axis(job), title, xlim=(0, 1.03 * job.n))
