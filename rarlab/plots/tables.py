"""Figures of a tidy table, for what one Result cannot hold, such as a sweep of a parameter."""

from collections.abc import Mapping

import pandas as pd

from rarlab.model.designs.contract import Design
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import LABELS, Sketch, error_band, guide, line
from rarlab.plots.style import styles
from rarlab.support import checks


@figure
def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    by: str,
    designs: Mapping[str, Design] | None = None,
    level: float | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str = "",
) -> Sketch:
    """Draw column `y` against column `x`: a line per value of `by`, and a band if `y` has a `_se`.

    A line that is named in `designs` takes that design's color. `level` draws a level line.

    `table` has those columns. `xlabel` and `ylabel` name the axes, and `title` is the heading.
    """
    for name, column in {"x": x, "y": y, "by": by}.items():
        checks.choice(name, column, table.columns)
    groups = list(table.groupby(by, sort=False))
    drawn = [] if level is None else [guide(table[x].agg(["min", "max"]), [level] * 2)]
    for (key, rows), style in zip(
        groups, styles([(designs or {}).get(key) for key, _ in groups]), strict=True
    ):
        rows = rows.sort_values(x)
        drawn.append(
            line(key if isinstance(key, str) else f"{by} = {key:g}", style, rows[x], rows[y])
        )
        if f"{y}_se" in rows and (rows[f"{y}_se"] > 0).any():
            drawn.append(error_band(style, rows[x], rows[y], rows[f"{y}_se"]))
    return Sketch(drawn, xlabel or LABELS.get(x, x), ylabel or LABELS.get(y, y), title)
