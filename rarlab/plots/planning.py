"""Figures for planning a trial."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.arrays import Floats
from rarlab.model.calibration import wanted_level
from rarlab.model.nulls import on_edge
from rarlab.model.responses.quantiles import quantiles_of
from rarlab.planning.comparison import Comparison
from rarlab.planning.sizes import SampleSize
from rarlab.plots.drawing import figure
from rarlab.plots.labeling import labeled
from rarlab.plots.results import tradeoff
from rarlab.plots.sketch import LABELS, Sketch, as_text, band, error_band, guide, line
from rarlab.plots.style import CONTROL_COLOR, Style, styles
from rarlab.text.characteristics import control_name


@figure
def type_i_error(
    comparison: Comparison,
    *,
    nominal: bool = False,
    title: str = "",
    labels: Sequence[str] | None = None,
) -> Sketch:
    """Draw each design's type I error against the common mean; the usual test's if `nominal`.

    A line is the highest error under any of the stresses. A dot is a null in which some arms are
    effective or poor, at the control's mean.

    `comparison` is from `compare`, and `title` is the heading.

    `labels` names the arms, in place of the trial's own names.
    """
    column, curves = "usual_size" if nominal else "size", comparison.curves
    designs: Any = comparison.result.design
    alpha = comparison.alpha or max(map(wanted_level, comparison.trials.values()))
    response, means = comparison.result.scenario.response, curves["mean"]
    if means.nunique() == 1:
        return _errors_by_design(comparison, column, alpha, title)
    span = means.min() - 0.5, means.max() + 0.5
    if response.is_ratio:
        span = 0.9 * means.min(), 1.1 * means.max()
    if response.guards_range:
        span = response.range if np.ptp(means) > 0.9 else (means.min(), means.max())
    drawn = [guide(span, [alpha] * 2)]
    for name, style in zip(designs, styles(list(designs.values())), strict=True):
        rows = curves[curves["design"] == name]
        by_arm = rows.filter(regex="^mean_")
        unequal = by_arm.notna().any(axis=1)
        if unequal.any():
            unequal &= ~on_edge(
                comparison.result.scenario._linear(by_arm.to_numpy()),
                comparison.trials[name].hypothesis.gap,
            )
        if not unequal.all():
            at, sizes, errors = _highest(rows[~unequal], column)
            drawn.append(line(name, style, at, sizes))
            if errors.any():
                drawn.append(error_band(style, at, sizes, errors))
        if unequal.any():
            dots = line(
                name if unequal.all() else "", style, rows["mean"][unequal], rows[column][unequal]
            )
            drawn.append(dots._replace(kind="dots"))
    arms = "both" if comparison.result.scenario.arms == 2 else "all"
    has_margin = any(each.hypothesis.gap for each in comparison.trials.values())
    control = as_text(control_name(next(iter(comparison.trials.values())), labels))
    xlabel = f"{response.noun.capitalize()} on {control if has_margin else f'{arms} arms'}"
    top = 1.15 * max(alpha, (curves[column] + curves[f"{column}_se"]).max())
    return Sketch(drawn, xlabel, "Type I error", title, xlim=span, ylim=(0, top))


def _highest(rows: pd.DataFrame, column: str) -> tuple[Floats, Floats, Floats]:
    """Return the means, and at each the highest error under any stress, with its standard error."""
    at = np.unique(rows["mean"])
    parts = [x for _, x in rows.groupby("stress")] if "stress" in rows else [rows]
    parts = [each.sort_values("mean") for each in parts]
    sizes, errors = (
        np.array([np.interp(at, x["mean"], x[name], left=-1, right=-1) for x in parts])
        for name in (column, f"{column}_se")
    )
    top = sizes.argmax(axis=0), np.arange(len(at))
    return at, sizes[top], errors[top]


@figure
def power_curves(sizes: Mapping[str, SampleSize], *, title: str = "") -> Sketch:
    """Draw power against n, for a dict of name to what `sample_size` returned.

    `sizes` is that dict, and `title` is the heading.
    """
    longest = max((each.curve.dropna()["n"].max() for each in sizes.values()), default=0)
    drawn = [guide([0, 1.03 * longest], [power] * 2) for power in {x.power for x in sizes.values()}]
    looks = styles([each.design for each in sizes.values()])
    for (name, found), style in zip(sizes.items(), looks, strict=True):
        curve = found.curve.dropna()
        drawn += [line(name, style, curve["n"], curve["power"])._replace(kind="trace")]
        if len(curve) < 40:
            drawn.append(drawn[-1]._replace(kind="dots", label=""))
        if curve["power_se"].any():
            drawn.append(error_band(style, curve["n"], curve["power"], curve["power_se"]))
    return Sketch(drawn, LABELS["n"], "Power", title, (0, 1.03 * longest), (0, 1))


@figure
def benefit_and_power(
    comparison: Comparison, *, frontier: pd.DataFrame | None = None, title: str = ""
) -> Sketch:
    """Draw the share of patients on the better arm against power, a labeled point for each design.

    `frontier` is a result of `rarlab.frontier`. No design lies above or to the right of its line.

    `comparison` is from `compare`, and `title` is the heading.
    """
    sketch = inspect.unwrap(tradeoff)(comparison.result, "power", "share_best", title=title)
    points = [layer for layer in sketch.layers if layer.kind == "points"]
    drawn = list(sketch.layers)
    if frontier is not None and len(edge := frontier.dropna().sort_values("power")) > 1:
        drawn.append(line("Best possible", Style("#999999"), edge["power"], edge["share_best"]))
        points.append(line("Best possible", Style("#777777"), *(edge.iloc[1, :2] + [0, 0.012])))
    ylabel = "Share on the best arm" if comparison.result.scenario.arms > 2 else sketch.ylabel
    return labeled(replace(sketch, layers=drawn, xlabel="Power", ylabel=ylabel), points)


def _errors_by_design(comparison: Comparison, column: str, alpha: float, title: str) -> Sketch:
    """Draw each design's worst error in a row, where all nulls have one control mean."""
    designs: Any = comparison.result.design
    rows = comparison.summary.groupby("design").first()
    drawn = [guide([alpha] * 2, [0.5, -len(designs)])]
    for at, (name, style) in enumerate(zip(designs, styles(list(designs.values())), strict=True)):
        size, margin = rows[column][name], Z_95 * rows[f"{column}_se"][name]
        drawn.append(line(name, style, size, -at))
        drawn.append(band(style, [size - margin, size + margin], -at - 0.15, -at + 0.15))
    ticks = [(-float(at), name) for at, name in enumerate(designs)]
    limits = (0, 1.25 * max(alpha, rows[column].max())), (0.5 - len(designs), 0.5)
    return Sketch(drawn, "Type I error", "", title, *limits, yticks=ticks, legend=False)


@figure
def histogram(values: Sequence[float], *, label: str = "Response", title: str = "") -> Sketch:
    """Draw how often pilot `values` occur. `label` names them, and `title` is the heading."""
    given = quantiles_of(values, "values")
    distinct, count = given.lows, len(values)
    span, bars = float(np.ptp(distinct)) or 1.0, min(max(round(2 * count**0.5), 5), 40)
    if (distinct % 1 == 0).all():  # every bar must hold equally many whole numbers
        width = np.ceil((span + 1) / (bars if span > 40 else 41))
        edges = np.arange(distinct[0] - 0.5, distinct[-1] + width, width)
    else:
        edges = np.linspace(distinct[0], max(distinct[-1], distinct[0] + span), bars + 1)
    heights, style = np.histogram(values, edges)[0], Style(CONTROL_COLOR)
    x, y = edges.repeat(2), np.r_[0, heights.repeat(2), 0]
    layers = [band(style, x, 0, y), line("", style, x, y)]
    margin = 0.02 * np.ptp(edges)
    limits = (edges[0] - margin, edges[-1] + margin), (0, 1.08 * heights.max())
    return Sketch(layers, as_text(label), "Patients", title, *limits, legend=False)
