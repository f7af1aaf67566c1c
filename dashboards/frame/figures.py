"""A grid of figures that redraws in place."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

import holoviews as hv
import panel as pn

from rarlab.plots.drawing import draw, outline, pour
from rarlab.plots.sketch import Sketch, band


class Figures(pn.viewable.Viewer):
    """`aside` ends the last row."""

    def __init__(self, aside: Any, reserve_bands: bool) -> None:
        super().__init__()
        self._aside, self._reserve_bands = aside, reserve_bands
        self._grid = pn.Column(sizing_mode="stretch_width")
        self._plots: list[Any] = []
        self._outlines: list[Any] = []

    def __panel__(self) -> Any:
        return self._grid

    def show(self, sketches: list[Sketch]) -> None:
        if self._reserve_bands:
            sketches = list(map(_with_every_band, sketches))
        if (outlines := list(map(outline, sketches))) == self._outlines:
            for sketch, plot in zip(sketches, self._plots, strict=True):
                pour(sketch, plot)
            return
        across = 2 if len(sketches) in (2, 3 * self._aside.visible, 4) else 3
        height = 310 if len(sketches) == across else 235
        self._outlines, self._plots = (outlines, [_rendered(each, height) for each in sketches])
        panes = [pn.pane.Bokeh(plot, sizing_mode="stretch_width", margin=5) for plot in self._plots]
        # Rows, because a GridBox fails in the browser when its children are replaced.
        self._grid.objects = [
            pn.Row(*panes[first : first + across], sizing_mode="stretch_width")
            for first in range(0, len(panes), across)
        ]
        self._grid[-1].append(self._aside)


def _with_every_band(sketch: Sketch) -> Sketch:
    """Give exact results bands of no height, so that simulated ones can be poured in later."""
    layers = []
    for layer, following in zip_longest(sketch.layers, sketch.layers[1:]):
        layers.append(layer)
        if layer.kind in ("line", "points") and not (following and following.kind == "band"):
            layers.append(band(layer.style, layer.x, layer.y, layer.y))
    return replace(sketch, layers=layers)


def _rendered(sketch: Sketch, height: int) -> Any:
    size = {"responsive": True, "height": height, "frame_width": None, "frame_height": None}
    # The headline table is the legend of the designs.
    legend = any(layer.kind == "zone" for layer in sketch.layers)
    return hv.render(draw(sketch).opts(backend="bokeh", show_legend=legend, **size), "bokeh")
