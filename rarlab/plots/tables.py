"""Figures of a tidy table, for what one Result cannot hold, such as a sweep of a parameter."""

import pandas as pd

from rarlab import _checks
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import LABELS, Sketch, error_band, line
from rarlab.plots.style import styles


@figure
def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    by: str,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str = "",
) -> Sketch:
    """Column `y` against column `x`, a line per value of `by`, with a band if `y` has a `_se`."""
    for name, column in {"x": x, "y": y, "by": by}.items():
        _checks.choice(name, column, table.columns)
    groups = list(table.groupby(by, sort=False))
    drawn = []
    for (key, rows), style in zip(groups, styles([None] * len(groups)), strict=True):
        rows = rows.sort_values(x)
        drawn.append(
            line(key if isinstance(key, str) else f"{by} = {key:g}", style, rows[x], rows[y])
        )
        if f"{y}_se" in rows and rows[f"{y}_se"].any():
            drawn.append(error_band(style, rows[x], rows[y], rows[f"{y}_se"]))
    return Sketch(drawn, xlabel or LABELS.get(x, x), ylabel or LABELS.get(y, y), title)
