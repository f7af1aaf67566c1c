"""A grid of figures that redraws in place, which is several times faster than building it anew."""

from typing import Any

import holoviews as hv
import panel as pn


class Figures(pn.viewable.Viewer):
    def __init__(self) -> None:
        super().__init__()
        self._grid = pn.Column(sizing_mode="stretch_width")
        self._pipes: list[Any] = []
        self._shape: Any = None

    def __panel__(self) -> Any:
        return self._grid

    def show(self, figures: list[Any]) -> None:
        # The headline table is the legend of all of them.
        size = {"responsive": True, "height": 310, "frame_width": None, "frame_height": None}
        figures = [each.opts(show_legend=False, framewise=True, **size) for each in figures]
        shape = [(each.keys(), each.opts.get("plot").kwargs.get("xlabel")) for each in figures]
        if shape == self._shape:
            for pipe, figure in zip(self._pipes, figures, strict=True):
                pipe.send(figure)
            return
        self._shape, self._pipes = shape, [hv.streams.Pipe(each) for each in figures]
        panes = [
            pn.pane.HoloViews(
                hv.DynamicMap(lambda data: data, streams=[pipe]),
                backend="bokeh",
                linked_axes=False,
                sizing_mode="stretch_width",
                margin=5,
            )
            for pipe in self._pipes
        ]
        # Rows, because a GridBox fails in the browser when its children are replaced.
        across = 2 if len(panes) in (2, 4) else 3
        self._grid.objects = [
            pn.Row(*panes[first : first + across], sizing_mode="stretch_width")
            for first in range(0, len(panes), across)
        ]
