"""Figures for planning a trial."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rarlab.inference.contract import level_of
from rarlab.planning.comparison import Comparison
from rarlab.planning.sizes import SampleSize
from rarlab.plots.drawing import figure
from rarlab.plots.results import tradeoff
from rarlab.plots.sketch import LABELS, Sketch, error_band, guide, line
from rarlab.plots.style import styles


@figure
def type_i_error(comparison: Comparison, *, nominal: bool = False, title: str = "") -> Sketch:
    """Draw each design's type I error against the common mean; uncalibrated if `nominal`."""
    column, curves = "nominal_size" if nominal else "size", comparison.curves
    designs: Any = comparison.result.design
    alpha = comparison.alpha or max(map(level_of, comparison.tests.values()))
    binary, means = comparison.result.scenario.response == "binary", curves["mean"]
    span = (0, 1) if binary else (means.min() - 0.5, means.max() + 0.5)
    drawn = [guide(span, [alpha] * 2)]
    for name, style in zip(designs, styles(list(designs.values())), strict=True):
        rows = curves[curves["design"] == name]
        drawn.append(line(name, style, rows["mean"], rows[column]))
        if rows[f"{column}_se"].any():
            x = rows["mean"] if len(rows) > 1 else rows["mean"].iloc[0] + [-0.02, 0.02]
            drawn.append(error_band(style, x, rows[column], rows[f"{column}_se"]))
    xlabel = f"{'Success rate' if binary else 'Mean'} on both arms"
    top = 1.15 * max(alpha, (curves[column] + curves[f"{column}_se"]).max())
    return Sketch(drawn, xlabel, "Type I error", title, xlim=span, ylim=(0, top))


@figure
def power_curves(sizes: Mapping[str, SampleSize], *, title: str = "") -> Sketch:
    """Draw power against n, for a dict of name to what `sample_size` returned."""
    longest = max((each.curve.dropna()["n"].max() for each in sizes.values()), default=0)
    drawn = [guide([0, longest], [power] * 2) for power in {x.power for x in sizes.values()}]
    looks = styles([each.design for each in sizes.values()])
    for (name, found), style in zip(sizes.items(), looks, strict=True):
        curve = found.curve.dropna()
        drawn += [line(name, style, curve["n"], curve["power"])._replace(kind="trace")]
        if curve["power_se"].any():
            drawn.append(error_band(style, curve["n"], curve["power"], curve["power_se"]))
    return Sketch(drawn, LABELS["n"], "Power", title, ylim=(0, 1))


@figure
def benefit_and_power(comparison: Comparison, *, title: str = "") -> Sketch:
    """Draw the share of patients on the better arm against power, a point for each design."""
    sketch = inspect.unwrap(tradeoff)(comparison.result, "reject", "share_best", title=title)
    return replace(sketch, xlabel="Power")
