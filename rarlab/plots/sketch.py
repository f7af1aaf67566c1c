"""A figure as plain data: lines, bands and points on one pair of axes.

Plots make sketches, and `drawing` turns one into a HoloViews figure. The dashboard pours
sketches into figures of its own, which stay on screen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarlab.engine.results.estimates import Z_95
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.contract import Response
from rarlab.model.responses.scenario import ARMS
from rarlab.plots.style import Style

LABELS = {
    "n": "Patients, n",
    **{f"mean_{arm}": f"Mean response on {arm.upper()}" for arm in ARMS},
    **{f"share_{arm}": f"Share of patients on {arm.upper()}" for arm in ARMS},
    **{f"reject_{arm}": f"Probability of rejecting for {arm.upper()}" for arm in ARMS},
    **{f"win_{arm}": f"Probability that {arm.upper()} wins" for arm in ARMS},
    **{f"patients_{arm}": f"Expected patients on {arm.upper()}" for arm in ARMS},
    **{f"last_{arm}": f"Probability that {arm.upper()} is the last arm left" for arm in ARMS},
    **{f"events_{arm}": f"Expected events on {arm.upper()}" for arm in ARMS},
    "events_mean": "Expected events",
    "short_of_events": "Probability of too few events",
    "outcomes_mean": "Expected outcomes seen",
    "duration_mean": "Expected duration",
    "n_mean": "Expected patients",
    "n_sd": "SD of the number of patients",
    "stop_early": "Probability of stopping early",
    "power": "Probability of a true claim",
    "familywise": "Familywise error",
    "share_a_sd": "SD of the share on A",
    "share_best": "Share on the better arm",
    "reject": "Probability of rejecting",
    "total_response": "Expected total response",
    "bias": "Bias of the estimated effect",
    "mse": "MSE of the estimated effect",
    "blocks": "Blocks",
}
Limits = tuple[float, float]
_SPECIAL, _WIDE_FORMS = "$\\{}", "\uff04\uff3c\uff5b\uff5d"


class Layer(NamedTuple):
    kind: Literal[
        "band", "line", "points", "dots", "guide", "path", "trace", "thick", "zone", "cells", "text"
    ]
    style: Style
    x: Floats
    y: Floats  # a band's x and y trace its outline
    label: str = ""
    # Of cells, a number in [0, 1] at [y, x], while x and y are the edges. Of a text, 1 if it lies
    # to the right of its place, −1 if to the left, and 0 if upon it.
    z: Floats | None = None


@dataclass(frozen=True)
class Sketch:
    layers: Sequence[Layer]
    xlabel: str
    ylabel: str
    title: str = ""
    xlim: Limits | None = None
    ylim: Limits | None = None
    mark: float | None = None  # the x of a vertical line
    yticks: Sequence[tuple[float, str]] | None = None
    legend: bool = True  # False if the figure labels its own parts
    keyed: bool = False  # whether its lines need a key of their own on a page
    xticks: Sequence[float] | Sequence[tuple[float, str]] | None = None
    wide: bool = False  # whether it needs a page's whole width, and room for each of its rows
    spare_rows: int = 0  # the room that a wide one needs beyond those, on a page
    plain: bool = False  # whether markers and hatching, as gray print adds them, would mislead

    def limits(self) -> tuple[Limits, Limits]:
        margin = 0.08 if any(layer.kind == "points" for layer in self.layers) else 0.0
        return (
            self.xlim or _span([layer.x for layer in self.layers], margin),
            self.ylim or _span([layer.y for layer in self.layers], max(margin, 0.04)),
        )

    def stack(self) -> list[Layer]:
        """Return every layer, in the order of drawing."""
        marks = [] if self.mark is None else [guide([self.mark] * 2, self.limits()[1])]
        return sorted([*self.layers, *marks], key=lambda layer: layer.kind not in ("band", "zone"))


def labels_for(response: Response) -> dict[str, str]:
    """Return the axis titles. Where an effect is a ratio, its errors are those of its logarithm."""
    if not response.is_ratio:
        return LABELS
    logarithm = f"{'minus ' * (response.ratio_sign < 0)}the log {response.ratio_name}"
    return LABELS | {
        "bias": f"Bias of {logarithm}",
        **{f"bias_{arm}": f"Bias of {logarithm} of {arm.upper()}" for arm in ARMS},
        "mse": f"MSE of the log {response.ratio_name}",
        "total_response": f"Expected {response.total_name()}",
        "response_per_patient": "Mean follow-up" if response.is_timed else "Mean level",
    }


def as_text(label: str) -> str:
    """Shorten a user's label, and keep a figure from reading it as a formula or a format."""
    short = label if len(label) <= 30 else f"{label[:29]}…"
    return short.translate(str.maketrans(_SPECIAL, _WIDE_FORMS))


def from_text(label: str) -> str:
    """Put back the characters that `as_text` replaced, where nothing will misread them."""
    return label.translate(str.maketrans(_WIDE_FORMS, _SPECIAL))


def line(label: str, style: Style, x: ArrayLike, y: ArrayLike) -> Layer:
    return Layer("line" if np.size(x) > 1 else "points", style, _floats(x), _floats(y), label)


def band(style: Style, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Layer:
    x, low, high = np.broadcast_arrays(_floats(x), _floats(low), _floats(high))
    return Layer("band", style, np.r_[x, x[::-1]], np.r_[high, low[::-1]])


def error_band(style: Style, x: ArrayLike, value: ArrayLike, error: ArrayLike) -> Layer:
    value, margin = _floats(value), Z_95 * _floats(error)
    return band(style, x, value - margin, value + margin)


def guide(x: ArrayLike, y: ArrayLike, color: str = "#444444") -> Layer:
    """Return a thin dotted line that is not in the legend."""
    return Layer("guide", Style(color, (2, 3)), _floats(x), _floats(y))


def bar(label: str, style: Style, row: float, start: float, end: float) -> Layer:
    """Return a horizontal bar in one row of a figure with `yticks`."""
    return band(style, [start, end], row - 0.33, row + 0.33)._replace(kind="zone", label=label)


def cells(label: str, z: ArrayLike) -> Layer:
    """Return a cell for each whole x and y from 0."""
    z = _floats(z)
    x, y = (np.array([0, length]) - 0.5 for length in z.shape[::-1])
    return Layer("cells", Style(""), x, y, label, z)


def _floats(values: ArrayLike) -> Floats:
    return np.array(values, dtype=float, ndmin=1)


def _span(parts: Sequence[Floats], margin: float) -> Limits:
    values = np.concatenate(parts)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    flat = high - low <= 1e-12 * max(abs(high), 1e-3)
    extra = (0.1 * abs(high) if abs(high) > 1e-12 else 0.1) if flat else margin * (high - low)
    return low - extra, high + extra


PLAIN = "Plain"  # the group of the elements of a `plain` sketch
ALIGNMENTS = {1: "left", 0: "center", -1: "right"}  # of texts, by their z
WIDTHS = {"guide": 1.5, "path": 0.6, "trace": 1.8, "line": 2.2, "thick": 4.5}  # of lines
