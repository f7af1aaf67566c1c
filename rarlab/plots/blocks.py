"""Figures of trials that adapt in blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.result import Result
from rarlab.engine.results.estimates import Z_95
from rarlab.model.responses.scenario import require_two_arms
from rarlab.plots.drawing import figure
from rarlab.plots.labeling import labeled
from rarlab.plots.results import design_named, select
from rarlab.plots.sketch import LABELS, Sketch, error_band, guide, line
from rarlab.plots.style import Style, styles

# The least share of trials for each weight of line.
_WEIGHTS: Any = {"path": 0, "trace": 0.02, "thick": 0.1}
_IMBALANCE = "Patients on A less those on B"


@figure
def histories(result: Result, *, title: str = "", **where: Any) -> Sketch:
    """N_A − N_B from block to block, in the trials that one row kept. `where` is as in `curves`.

    A step's line is heavy if 10% of trials take it, medium from 2%, and otherwise thin.

    `result` is from `evaluate`, `exact` or `simulate`, and `title` is the heading.
    """
    require_two_arms(result.scenario, "a figure of histories")
    rows = select(result, where)
    if len(rows) != 1:
        raise ValueError(f"histories are for one row, not {len(rows)}: choose it, as by design=")
    kept = result.histories[result.histories["row"] == rows.index[0]]
    if kept.empty:
        raise ValueError("the result has no histories: use simulate(..., histories=1000)")
    ends = np.c_[kept["patients_a"] + kept["patients_b"], kept["patients_a"] - kept["patients_b"]]
    starts = np.where(kept[["block"]] == 1, 0, np.roll(ends, 1, axis=0))
    counts = pd.DataFrame(np.c_[starts, ends]).value_counts(sort=False)
    steps, shares = counts.index.to_frame().to_numpy(), counts.to_numpy() / kept["trial"].nunique()
    color = styles([design_named(result, rows["design"].iloc[0])])[0].color
    drawn = [guide([0, rows["n"].iloc[0]], [0, 0])]
    for at, (kind, least) in enumerate(_WEIGHTS.items()):
        taken = steps[(shares >= least) & (shares < [*_WEIGHTS.values(), np.inf][at + 1])]
        x, y = (np.c_[taken[:, part::2], np.full(len(taken), np.nan)].ravel() for part in (0, 1))
        faint = "55" if kind == "path" else ""
        drawn.append(line("", Style(color + faint), x, y)._replace(kind=kind))
    return Sketch(drawn, "Patients so far", _IMBALANCE, title)


@figure
def frontier(
    result: Result, sweep: Result | None = None, *, label: str = "", title: str = "", **where: Any
) -> Sketch:
    """Draw the mean of N_A − N_B against power, with a line through a sweep of designs.

    The points and the ends of the line are labeled. The boxes are Monte Carlo intervals.
    `label` names the line, and `where` is as in `curves`.

    `result` has the designs to draw as points, and `sweep` has those on the line. `title` is the
    heading.
    """
    drawn = []
    for each in filter(None, (sweep, result)):
        rows = select(each, where).join(each.imbalance(()))
        if not rows["design"].is_unique:
            raise ValueError("a frontier is for one scenario and n: choose them, as by mean_a=")
        looks: Sequence[Style] = styles([design_named(each, name) for name in rows["design"]])
        if each is sweep:
            drawn.append(line(label, looks[0], rows["power"], rows["mean"])._replace(kind="trace"))
            drawn.append(drawn[0]._replace(kind="dots", label=""))
            looks = [looks[0]] * len(rows)
        for row, style in zip(rows.itertuples(), looks, strict=True):
            across = row.power + Z_95 * row.power_se * np.array([-1, 1])
            drawn.append(error_band(style, across, row.mean, row.mean_se))
            if each is result:
                drawn.append(line(row.design, style, row.power, row.mean))
    points = [layer for layer in drawn if layer.kind == "points"]
    if sweep:
        rows = select(sweep, where).join(sweep.imbalance(()))
        ends = rows.iloc[[0, -1]].itertuples()
        points += [line(row.design, drawn[0].style, row.power, row.mean) for row in ends]
    return labeled(Sketch(drawn, LABELS["power"], _IMBALANCE, title), points)
