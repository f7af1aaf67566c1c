"""Figures of a tidy table, for what one Result cannot hold, such as a sweep of a parameter."""

import holoviews as hv
import pandas as pd

from rarlab import _checks
from rarlab.plots.drawing import LABELS, Line, draw, error_band
from rarlab.plots.style import styles


def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    by: str,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str = "",
) -> hv.Overlay:
    """Column `y` against column `x`, a line per value of `by`, with a band if `y` has a `_se`."""
    for name, column in {"x": x, "y": y, "by": by}.items():
        _checks.choice(name, column, table.columns)
    groups = list(table.groupby(by, sort=False))
    drawn = []
    for (key, rows), style in zip(groups, styles([None] * len(groups)), strict=True):
        rows = rows.sort_values(x)
        value, error = rows[y].to_numpy(), rows.get(f"{y}_se")
        bands = [] if error is None or not error.any() else [error_band(value, error.to_numpy())]
        label = key if isinstance(key, str) else f"{by} = {key:g}"
        drawn.append(Line(label, style, rows[x].to_numpy(), value, bands))
    labels = {"xlabel": xlabel or LABELS.get(x, x), "ylabel": ylabel or LABELS.get(y, y)}
    return draw(drawn, title=title, **labels)
