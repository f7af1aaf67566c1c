"""Lines and bands on one pair of axes: what every figure is made of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np

from rarlab._kernels import Floats
from rarlab.plots.display import prepare_notebook
from rarlab.plots.style import Style

LABELS = {
    "n": "Patients, n",
    "mean_a": "Mean response on A",
    "mean_b": "Mean response on B",
    "share_a": "Share of patients on A",
    "share_b": "Share of patients on B",
    "share_a_sd": "SD of the share on A",
    "share_best": "Share on the better arm",
    "reject": "Probability of rejecting",
    "total_response": "Expected total response",
    "bias": "Bias of the estimated effect",
    "mse": "MSE of the estimated effect",
    "blocks": "Blocks",
}
Z_95 = 1.959964


class Line(NamedTuple):
    label: str
    style: Style
    x: Floats
    y: Floats
    bands: Sequence[tuple[Floats, Floats]] = ()


def error_band(value: Floats, error: Floats) -> tuple[Floats, Floats]:
    return value - Z_95 * error, value + Z_95 * error


def styled(element: Any, **values: Any) -> Any:
    return element.opts(backend="bokeh", **values)


def guide(x: Sequence[float] | Floats, y: Sequence[float] | Floats, color: str = "#444444") -> Any:
    """A thin dotted line that is not in the legend."""
    look = {"color": color, "line_dash": [2, 3], "line_width": 1.5, "show_legend": False}
    return styled(hv.Curve((x, y)), **look)


def vertical_guide(x: float) -> Any:
    return styled(hv.VLine(x), color="#444444", line_dash=[2, 3], line_width=1.5)


def draw(lines: Sequence[Line], extras: Sequence[Any] = (), **axes: Any) -> hv.Overlay:
    layers = []
    for line in lines:
        for low, high in line.bands:
            outline = np.r_[line.x, line.x[::-1]], np.r_[low, high[::-1]]
            look = {"fill_color": line.style.color, "fill_alpha": 0.18, "line_alpha": 0}
            layers.append(styled(hv.Polygons([outline]), show_legend=False, **look))
    for line in lines:
        if len(line.x) == 1:
            point = hv.Scatter((line.x, line.y), label=line.label)
            layers.append(styled(point, color=line.style.color, size=9))
        else:
            curve = hv.Curve((line.x, line.y), label=line.label)
            dash = list(line.style.dash) or "solid"
            layers.append(styled(curve, color=line.style.color, line_dash=dash, line_width=2.2))
    return frame([*layers, *extras], **({"show_legend": 1 < len(lines) <= 12} | axes))


def frame(layers: Sequence[Any], **axes: Any) -> hv.Overlay:
    """Put layers on axes in the house style, with any legend beside the data, never over it."""
    prepare_notebook()
    defaults = {
        "frame_width": 440,
        "frame_height": 270,
        "show_grid": True,
        "gridstyle": {"grid_line_color": "#ececec"},
        "legend_position": "right",
        "legend_opts": {"border_line_alpha": 0, "label_text_font_size": "12px"},
        "fontsize": {"labels": "12px", "ticks": "11px"},
        "toolbar": None,
        "active_tools": [],
        "shared_axes": False,
        "padding": (0, 0.04),
        "title": "",
        "hooks": [_finish],
    }
    # HoloViews reads a title as a format string.
    title = {"title": axes.get("title", "").replace("{", "{{").replace("}", "}}")}
    return styled(hv.Overlay(layers), **(defaults | axes | title))


def _finish(plot: Any, element: Any) -> None:
    plot.state.axis.axis_label_text_font_style = "normal"
    plot.state.axis.minor_tick_line_color = None
    plot.state.title.text_font_size = "13px"
    plot.state.output_backend = "canvas"  # WebGL is slow without a graphics card
    if plot.state.sizing_mode == "fixed":  # Bokeh warns of it, unless the outer size is set too
        plot.state.sizing_mode = None
