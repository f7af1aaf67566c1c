"""A figure on paper: its Bokeh options, translated for HoloViews' matplotlib backend."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # the first backend to be loaded becomes the current one
import matplotlib as mpl
import numpy as np
from holoviews.plotting.mpl import CurvePlot, MPLRenderer
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from rarlab.plots.gray import Look, tell_apart
from rarlab.plots.sketch import from_text

_SETTINGS: Any = {
    "text.parse_math": False,  # "$5 and $10" is not a formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "rarlab",  # the same figure gives the same file
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "hatch.linewidth": 0.5,
}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_PIXELS_PER_INCH, _POINTS_PER_PIXEL = 96, 0.75
_ROOM = 6  # inches around a panel, until its labels and legend have been measured

# Options that both backends read alike.
_SHARED = {"title", "show_legend", "show_grid", "invert_axes", "legend_position", "fontscale"} | {
    name.format(axis)
    for name in ("{}label", "{}lim", "{}ticks", "{}rotation", "log{}", "invert_{}axis")
    for axis in "xy"
}
_SHARED_BY_ELEMENTS = "alpha", "cmap", "clim", "show_legend"
_SIZES = {"frame_width", "frame_height", "width", "height"}
_FOR_SCREEN = {"toolbar", "tools", "active_tools", "hooks", "shared_axes", "responsive"}
_RESTYLED = {"fontsize", "gridstyle", "legend_opts"}
_FONT_SIZES = {"title": 10, "labels": 9, "ticks": 8, "legend": 8}
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v"}
_ON_THE_LINE = "markerfacecolor", "markevery"  # HoloViews does not pass these on


def as_bytes(figure: Any, file_format: str) -> bytes:
    file = io.BytesIO()
    with mpl.rc_context(_SETTINGS):
        page(figure).savefig(
            file, format=file_format, dpi=300, bbox_inches="tight", metadata=_NO_DATE[file_format]
        )
    return file.getvalue()


@contextmanager
def _under_matplotlib() -> Iterator[None]:
    """HoloViews takes default styles from the current backend, whichever one is drawing."""
    current = hv.Store.current_backend
    hv.Store.set_current_backend("matplotlib")
    try:
        with mpl.rc_context(_SETTINGS):
            yield
    finally:
        hv.Store.set_current_backend(current)


@_under_matplotlib()
def page(figure: Any) -> Figure:
    """Draw on a page that pyplot does not know, so that no window opens."""
    is_layout = isinstance(figure, hv.Layout)
    panels, (rows, columns) = (list(figure), figure.shape) if is_layout else ([figure], (1, 1))
    for panel in panels:
        if not isinstance(panel, hv.Overlay | hv.Element):
            raise TypeError(
                "figure must be a figure, as from plots.curves(...) or result.plot(), or several "
                f"joined with +, not a {type(panel).__name__}"
            )
    frames = np.zeros((rows * columns, 2))
    frames[: len(panels)] = [_frame(panel) for panel in panels]
    widths = frames[:, 0].reshape(rows, columns).max(axis=0)
    heights = frames[:, 1].reshape(rows, columns).max(axis=1)
    sheet = Figure((sum(widths + _ROOM), sum(heights + _ROOM)), layout="constrained")
    FigureCanvasAgg(sheet)
    grid = sheet.add_gridspec(rows, columns, width_ratios=widths, height_ratios=heights)
    axes = [sheet.add_subplot(grid[at]) for at in range(len(panels))]
    for panel, axis in zip(panels, axes, strict=True):
        _draw(panel, axis)
    if is_layout and (title := _options(figure, "plot").get("title")):
        sheet.suptitle(title, fontsize=11)
    for _ in range(2):  # a legend's distance shrinks with its panel
        sheet.draw_without_rendering()
        size = np.array(sheet.get_size_inches())
        stretch = size * axes[0].get_position().size / [widths[0], heights[0]]
        sheet.set_size_inches(*(size - (stretch - 1) * [widths.sum(), heights.sum()]))
    return sheet


def _options(item: Any, group: str) -> dict[str, Any]:
    """Return ours, and those that the user has set since under either backend."""
    found = (hv.Store.lookup_options(x, item, group, False) for x in ("bokeh", "matplotlib"))
    return {key: value for each in found if each for key, value in each.kwargs.items()}


def _frame(panel: Any) -> list[float]:
    """Return the width and the height within the axes, in inches."""
    options = _options(panel, "plot")
    return [
        (options.get(side) or options.get(f"frame_{side}") or usual) / _PIXELS_PER_INCH
        for side, usual in (("width", 440), ("height", 270))
    ]


def _draw(panel: Any, axis: Any) -> None:
    elements, options = panel.traverse(specs=[hv.Element]), _panel_options(panel)
    looks = [_look(element) for element in elements]
    tell_apart(elements, looks, options.get("show_legend", True))
    extras = [{key: look.pop(key) for key in _ON_THE_LINE if key in look} for look in looks]
    copies = [
        _copy(element).opts(backend="matplotlib", **look)
        for element, look in zip(elements, looks, strict=True)
    ]
    overlay = hv.Overlay(copies).opts(backend="matplotlib", **options)
    plot = MPLRenderer.instance().get_plot(overlay, fig=axis.figure, axis=axis)
    curves = [extra for x, extra in zip(elements, extras, strict=True) if type(x) is hv.Curve]
    lines = plot.traverse(lambda each: each.handles["artist"], [CurvePlot])
    for line, extra in zip(lines, curves, strict=True):
        line.set(**extra)
    images = [element for element in elements if isinstance(element, hv.Image)]
    for element, image in zip(images, axis.images, strict=False):
        _add_color_bar(image, _options(element, "plot"))
    _finish(axis)


def _panel_options(panel: Any) -> Look:
    given = _options(panel, "plot")
    if lost := sorted(given.keys() - _SHARED - _SIZES - _FOR_SCREEN - _RESTYLED):
        warnings.warn(f"the file is drawn without the options {', '.join(lost)}", stacklevel=6)
    options = {key: value for key, value in given.items() if key in _SHARED and value is not None}
    for name in "xy":
        if f"{name}label" in options:
            options[f"{name}label"] = from_text(options[f"{name}label"])
        if isinstance(ticks := options.get(f"{name}ticks"), list):
            options[f"{name}ticks"] = [
                (tick[0], from_text(tick[1])) if isinstance(tick, tuple) else tick for tick in ticks
            ]
        low, high = options.get(f"{name}lim", (None, None))
        if options.get(f"log{name}") and low is not None and low <= 0:
            options[f"{name}lim"] = _least_positive(panel, "xy".index(name)), high
    return options | {"fontsize": _FONT_SIZES, "legend_opts": {"frameon": False, "handlelength": 4}}


def _least_positive(panel: Any, dimension: int) -> float:
    drawn = panel.traverse(lambda x: x.dimension_values(dimension), [hv.Curve, hv.Scatter])
    values = np.concatenate([[], *drawn])
    return 0.8 * values[values > 0].min(initial=1)


def _copy(element: Any) -> Any:
    """Return the element without its options, so that the user's own keeps them."""
    if isinstance(element, hv.Text):
        x, y, text, size, *placing = element.data
        return hv.Text(x, y, from_text(text), size - 1, *placing)
    data = element.data
    if isinstance(element, hv.Area) and element.label and len(element.vdims) == 2:
        # A stretch of a bar that has no height would print as a line.
        x, low, high = map(element.dimension_values, range(3))
        data = x, low, np.where(low == high, np.nan, high)
    return element.clone(data, id=None, link=False, label=from_text(element.label))


def _look(element: Any) -> Look:
    given = _options(element, "style") | _options(element, "plot")
    look: Look = {key: given[key] for key in _SHARED_BY_ELEMENTS if key in given}
    for key in ("color", "line_color", "text_color"):
        if key in given:
            look["color"] = given[key]
    if "line_width" in given:
        look["linewidth"] = 0.6 * given["line_width"]
    if (dash := given.get("line_dash", "solid")) != "solid":
        look["linestyle"] = dash if isinstance(dash, str) else (0, tuple(0.7 * x for x in dash))
    if isinstance(element, hv.Area):
        fill = look.pop("color", "gray")
        look |= {"facecolor": fill, "alpha": given.get("fill_alpha", 1), "linewidth": 0}
    if isinstance(element, hv.Scatter):
        look["s"] = (_POINTS_PER_PIXEL * max(given.get("size", 6), 6)) ** 2
        look["marker"] = _MARKERS.get(given.get("marker", ""), "o")
    return look


def _add_color_bar(image: Any, options: Look) -> None:
    """HoloViews would fix the bar's place before the page is laid out."""
    if options.get("colorbar"):
        bar = image.figure.colorbar(image, cax=image.axes.inset_axes([1.03, 0, 0.03, 1]))
        bar.set_label(options.get("clabel", ""), fontsize=_FONT_SIZES["labels"])
        bar.ax.tick_params(labelsize=_FONT_SIZES["ticks"])


def _finish(axis: Any) -> None:
    axis.set_aspect("auto")
    axis.set_axisbelow(True)
    axis.tick_params(grid_color="#ececec")
    for text in axis.texts:
        text.set_zorder(np.inf)  # HoloViews raises each element above the last, but not texts
    for each in (axis.xaxis, axis.yaxis):
        if each.get_scale() == "log" and isinstance(each.get_major_formatter(), LogFormatter):
            each.set_major_formatter("{x:g}")  # the usual labels are formulas
            each.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.5)))
            each.set_tick_params(which="minor", labelsize=_FONT_SIZES["ticks"])
    if legend := axis.get_legend():
        for handle in legend.legend_handles:
            if isinstance(handle, mpl.lines.Line2D):
                handle.set_markerfacecolor("white")
