"""Figures that stay on screen. Each has a few glyphs, into which any sketch can be poured.

Building a figure again, or going through HoloViews, would take most of a second.
"""

from html import escape
from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from bokeh.core.property.validation import validate
from bokeh.plotting import figure

from rarlab.plots.sketch import ALIGNMENTS, WIDTHS, Layer, Sketch
from rarlab.plots.style import CELL_COLORS


class Figures(pn.viewable.Viewer):
    """They wrap to the width of the window, and `aside` follows the last."""

    def __init__(self, aside: Any) -> None:
        super().__init__()
        self._aside, self._figures = aside, list[_Figure]()
        self._grid = pn.FlexBox(sizing_mode="stretch_width", align_items="flex-start")
        self._shape: Any = None

    def __panel__(self) -> Any:
        return self._grid

    def show(self, sketches: list[Sketch]) -> None:
        maps = [any(layer.kind == "cells" for layer in each.layers) for each in sketches]
        rows = [len(each.yticks or ()) + each.spare_rows if each.wide else 0 for each in sketches]
        if (shape := (maps, rows, self._aside.visible)) != self._shape:
            across = 2 if rows.count(0) in (2, 3 * self._aside.visible, 4) else 3
            height = 310 if len(sketches) <= across else 235
            heights = [80 + 22 * count if count else height for count in rows]
            self._shape, self._figures = shape, list(map(_Figure, maps, heights))
            self._aside.styles = room = {"flex": f"1 1 {90 // across}%", "min-width": "300px"}
            self._pour(sketches)
            self._grid.objects = [*(each.view(room) for each in self._figures), self._aside]
        else:
            self._pour(sketches)

    def _pour(self, sketches: list[Sketch]) -> None:
        for sketch, each in zip(sketches, self._figures, strict=True):
            each.frame(sketch)
        # Data come last. The browser takes them in after a pause, and a redraw before that fails.
        for sketch, each in zip(sketches, self._figures, strict=True):
            each.pour(sketch)


class _Figure:
    def __init__(self, is_map: bool, height: int) -> None:
        plot = self._plot = figure(
            height=height,
            sizing_mode="stretch_width",
            x_range=(0, 1),
            y_range=(0, 1),
            tools="box_zoom,reset,save",
            toolbar_location="above",
            toolbar_inner=True,
            title=" ",
        )
        plot.toolbar.update(logo=None, autohide=True)
        plot.title.text_font_size = "13px"
        plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_font_size = "normal", "12px"
        plot.axis.major_label_text_font_size, plot.axis.minor_tick_line_color = "11px", None
        plot.grid.grid_line_color = "#ececec"
        self._key = pn.pane.HTML(visible=False, margin=(0, 10), sizing_mode="stretch_width")
        self._sources = {
            name: models.ColumnDataSource(columns, name=name)
            for name, columns in _columns([]).items()
        }
        self._usual_ticks, self._yticks = plot.yaxis[0].ticker, None
        (self._add_map if is_map else self._add_glyphs)()

    def _add_glyphs(self) -> None:
        plot, sources = self._plot, self._sources
        areas = plot.patches(
            "x", "y", color="color", fill_alpha="alpha", line_alpha=0, source=sources["areas"]
        )
        lines = plot.multi_line(
            "x", "y", color="color", line_width="width", line_dash="dash", source=sources["lines"]
        )
        points = plot.scatter(
            "x", "y", color="color", size="size", marker="marker", source=sources["points"]
        )
        look = {"text_color": "color", "text_align": "side", "text_baseline": "middle"}
        plot.text(
            "x", "y", "text", x_offset="gap", text_font_size="11px", source=sources["texts"], **look
        )
        named = models.CustomJSHover(code="return value || 'Reference'")
        tips = [("", "@label{custom}"), ("x", "$snap_x{0[.][0000]}"), ("y", "$snap_y{0[.][0000]}")]
        values = models.HoverTool(
            renderers=[lines, points],
            tooltips=tips,
            formatters={"@label": named},
            line_policy="nearest",
        )
        self._bars = models.HoverTool(renderers=[areas], tooltips=None, point_policy="follow_mouse")
        values.visible = self._bars.visible = False  # always on, so they need no button
        plot.add_tools(values, self._bars)

    def _add_map(self) -> None:
        scale = models.LinearColorMapper(palette=CELL_COLORS, low=0, high=1, nan_color="#ffffff")
        cells = self._plot.image(
            "image", "x", "y", "dw", "dh", color_mapper=scale, source=self._sources["cells"]
        )
        self._scale = models.ColorBar(color_mapper=scale, width=10, title_text_font_style="normal")
        self._plot.add_layout(self._scale, "right")
        tips = [("x", "$x{0}"), ("y", "$y{0}"), ("Probability", "@image{0.000}")]
        self._plot.add_tools(models.HoverTool(renderers=[cells], tooltips=tips, visible=False))

    def view(self, room: dict[str, str]) -> Any:
        pane = pn.pane.Bokeh(self._plot, sizing_mode="stretch_width", margin=5)
        return pn.Column(pane, self._key, styles=room)

    def pour(self, sketch: Sketch) -> None:
        for name, columns in _columns(sketch.stack()).items():
            if (name == "cells" and columns["x"]) or columns != self._sources[name].data:
                with validate(False):  # which would look at every number
                    self._sources[name].data = columns

    def frame(self, sketch: Sketch) -> None:
        plot, layers = self._plot, sketch.layers
        for axis, (start, end) in zip((plot.x_range, plot.y_range), sketch.limits(), strict=True):
            axis.update(start=start, end=end, reset_start=start, reset_end=end)
        plot.title.text = sketch.title
        plot.xaxis.axis_label, plot.yaxis.axis_label = sketch.xlabel, sketch.ylabel
        if sketch.xticks:  # only a wide figure has them, and it is never reused for another
            texts = dict(each for each in sketch.xticks if isinstance(each, tuple))
            plot.xaxis[0].update(
                ticker=models.FixedTicker(ticks=list(texts or sketch.xticks)),
                major_label_overrides={at: models.PlainText(name) for at, name in texts.items()},
            )
        if sketch.yticks != self._yticks:
            self._set_rows(sketch.yticks)
        for layer in layers:
            if layer.kind == "cells":
                self._scale.title = layer.label
        # The headline table is the key to the designs. Colored areas need one of their own.
        colors = {x.label: x.style.color for x in layers if x.kind == "zone"}
        lines = {x.label: x.style.color for x in layers if x.label and x.kind != "text"}
        named = lines if sketch.keyed else colors
        key = " ".join(
            f"<span><i style='background: {x}'></i>{escape(name)}</span>"
            for name, x in named.items()
        )
        self._key.param.update(object=f"<p class='key'>{key}</p>", visible=bool(named))
        if hasattr(self, "_bars"):
            self._bars.tooltips = [("", "@label")] if colors and not sketch.wide else None

    def _set_rows(self, yticks: Any) -> None:
        self._yticks, places = yticks, [at for at, _ in yticks or ()]
        self._plot.yaxis[0].update(
            ticker=models.FixedTicker(ticks=places) if yticks else self._usual_ticks,
            major_label_overrides={at: models.PlainText(name) for at, name in yticks or ()},
        )
        self._plot.ygrid.visible = not yticks


def _columns(layers: list[Layer]) -> dict[str, dict[str, list[Any]]]:
    """Sort the layers among the glyphs, with a row for each area, line, point or text."""
    rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _FIELDS}
    for kind, style, x, y, label, z in layers:
        if kind in ("band", "zone"):
            width = f": {np.ptp(x):.4g}" if kind == "zone" and len(x) == 4 else ""
            rows["areas"].append(
                (x.tolist(), y.tolist(), style.color, label + width, 0.18 if kind == "band" else 1)
            )
        elif kind in ("points", "dots"):
            look = style.color, label, 9 if kind == "points" else 4, style.marker
            rows["points"] += [
                (*place, *look) for place in zip(x.tolist(), y.tolist(), strict=True)
            ]
        elif kind == "text" and z is not None:
            rows["texts"].append((x[0], y[0], style.color, label, ALIGNMENTS[z[0]], 9 * z[0]))
        elif kind == "cells":
            rows["cells"].append((x[0], y[0], x[1] - x[0], y[1] - y[0], z))
        else:
            rows["lines"].append(
                (x.tolist(), y.tolist(), style.color, label, WIDTHS[kind], list(style.dash))
            )
    for name, blank in _BLANKS.items():  # Bokeh fails to draw a glyph that has lost all its rows
        rows[name] = rows[name] or [blank]
    return {
        name: {field: [row[at] for row in rows[name]] for at, field in enumerate(fields)}
        for name, fields in _FIELDS.items()
    }


_FIELDS = {
    "areas": ("x", "y", "color", "label", "alpha"),
    "lines": ("x", "y", "color", "label", "width", "dash"),
    "points": ("x", "y", "color", "label", "size", "marker"),
    "texts": ("x", "y", "color", "text", "side", "gap"),
    "cells": ("x", "y", "dw", "dh", "image"),
}
_BLANKS = {
    "areas": ([np.nan], [np.nan], "#ffffff", "", 0),
    "lines": ([np.nan], [np.nan], "#ffffff", "", 0, []),
    "points": (np.nan, np.nan, "#ffffff", "", 0, "circle"),
    "texts": (np.nan, np.nan, "#ffffff", "", "left", 0),
}
