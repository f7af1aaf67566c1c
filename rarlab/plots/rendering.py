"""From a sketch to a HoloViews figure."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np

from rarlab.plots.display import prepare_notebook
from rarlab.plots.sketch import ALIGNMENTS, PLAIN, WIDTHS, Layer, Sketch
from rarlab.plots.style import CELL_COLORS

hv.Store.set_current_backend(hv.Store.current_backend if len(hv.Store.renderers) > 1 else "bokeh")


def draw(sketch: Sketch) -> Any:
    prepare_notebook()
    xlim, ylim = sketch.limits()
    group = {"group": PLAIN} if sketch.plain else {}
    keys = len({layer.label for layer in sketch.layers if layer.kind == "zone"})
    return hv.Overlay([_element(layer, group) for layer in sketch.stack()]).opts(
        backend="bokeh",
        title=sketch.title.replace("{", "{{").replace("}", "}}"),  # it is read as a format
        xlabel=sketch.xlabel,
        ylabel=sketch.ylabel,
        xlim=xlim,
        ylim=ylim,
        xticks=sketch.xticks,
        yticks=sketch.yticks,
        frame_width=520 if sketch.wide else 440,
        frame_height=_height(len(sketch.yticks), keys * sketch.plain) if sketch.yticks else 270,
        show_grid=not sketch.yticks,
        gridstyle={"grid_line_color": "#ececec"},
        show_legend=sketch.legend
        and 1 < len({x.label for x in sketch.layers if x.kind != "text"} - {""}) <= 12,
        legend_position="right",
        legend_opts={
            "border_line_alpha": 0,
            "background_fill_alpha": 0,
            "label_text_font_size": "12px",
        },
        fontsize={"labels": "12px", "ticks": "11px"},
        toolbar=None,
        active_tools=[],
        shared_axes=False,
        hooks=[_finish],
    )


def _height(rows: int, keys: int) -> int:
    return max(min(44 * rows, 350), 22 * rows, 90, 26 * min(keys, 12))


def _element(layer: Layer, group: dict[str, str]) -> Any:
    if layer.kind == "text":
        side = ALIGNMENTS[int(np.sum(layer.z or 0))]
        text = hv.Text(layer.x[0], layer.y[0], f"   {layer.label}   ", 9, side)
        return text.opts(backend="bokeh", text_color=layer.style.color)
    if layer.z is not None:
        image = hv.Image(layer.z[::-1], bounds=tuple(np.c_[layer.x, layer.y].ravel()))
        bar = {"width": 10, "title_standoff": 7, "title_text_font_style": "normal"}
        scale = {"cmap": CELL_COLORS, "clim": (0, 1), "clabel": layer.label, "colorbar_opts": bar}
        return image.opts(backend="bokeh", colorbar=True, **scale)
    color, dash = layer.style
    look: dict[str, Any] = {"backend": "bokeh", "color": color, "show_legend": bool(layer.label)}
    if layer.kind in ("band", "zone"):
        (x, _), (high, low) = np.split(layer.x, 2), np.split(layer.y, 2)
        area = hv.Area((x, low[::-1], high), vdims=["y", "y2"], label=layer.label, **group)
        return area.opts(fill_alpha=0.18 if layer.kind == "band" else 1, line_alpha=0, **look)
    if layer.kind in ("points", "dots"):
        look |= {"size": 9, "marker": layer.style.marker} if layer.kind == "points" else {"size": 4}
        return hv.Scatter((layer.x, layer.y), label=layer.label).opts(**look)
    curve = hv.Curve((layer.x, layer.y), label=layer.label, **group)
    return curve.opts(line_dash=list(dash) or "solid", line_width=WIDTHS[layer.kind], **look)


def _finish(plot: Any, element: Any) -> None:
    plot.state.axis.axis_label_text_font_style = "normal"
    plot.state.axis.minor_tick_line_color = None
    plot.state.title.text_font_size = "13px"
    plot.state.output_backend = "canvas"  # WebGL is slow without a graphics card
    if plot.state.sizing_mode == "fixed":  # Bokeh warns of it, unless the outer size is set too
        plot.state.sizing_mode = None
