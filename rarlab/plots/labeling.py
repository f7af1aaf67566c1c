"""Writing labels beside points, clear of their error bands and of each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarlab.plots.sketch import Layer, Sketch, line
from rarlab.plots.style import Style

# Lengths are shares of the frame's width or height.
_LETTER, _GAP, _HALF_LINE, _HALF_POINT = 0.015, 0.025, 0.033, 0.012
_SHIFTS = sorted(0.025 * np.arange(-30, 31), key=abs)


class _Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    def meets(self, other: "_Box") -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.bottom < other.top and other.bottom < self.top


class _Place(NamedTuple):
    x: float
    y: float
    side: int
    box: _Box


def labeled(sketch: Sketch, points: Sequence[Layer]) -> Sketch:
    """Write each point's label in the nearest free place. A thin line leads to one that moved."""
    (left, right), (bottom, top) = xlim, ylim = sketch.limits()
    width, height = right - left, top - bottom

    def outline(layer: Layer, margin: float = 0) -> _Box:
        x, y = (layer.x - left) / width, (layer.y - bottom) / height
        return _Box(x.min() - margin, x.max() + margin, y.min() - margin, y.max() + margin)

    bands = [outline(layer) for layer in sketch.layers if layer.kind == "band"]
    taken, added = bands + [outline(point, _HALF_POINT) for point in points], []
    for point in sorted(points, key=lambda each: -each.y[0]):
        x, _, y, _ = outline(point)
        place = min(_places(x, y, point.label, bands), key=lambda each: _faults(each, taken))
        taken.append(place.box)
        at_x, at_y = left + place.x * width, bottom + place.y * height
        if abs(place.y - y) > _HALF_LINE:
            ends = [point.x[0], at_x + 0.8 * _GAP * place.side * width], [point.y[0], at_y]
            added.append(line("", Style(point.style.color), *ends)._replace(kind="path"))
        added.append(
            Layer("text", point.style, np.r_[at_x], np.r_[at_y], point.label, np.r_[place.side])
        )
    return replace(sketch, layers=[*sketch.layers, *added], legend=False, xlim=xlim, ylim=ylim)


def _places(x: float, y: float, label: str, bands: Sequence[_Box]) -> Iterator[_Place]:
    """Yield the places for a label, the nearest first, and the roomier side before the other."""
    own = [band for band in bands if band.meets(_Box(x, x, y, y))]
    for shift in _SHIFTS:
        row = _Box(-np.inf, np.inf, y + shift - _HALF_LINE, y + shift + _HALF_LINE)
        edges = [x, *(edge for band in own if band.meets(row) for edge in band[:2])]
        for side in (-1, 1) if x > 0.55 else (1, -1):
            start = max(edges) if side > 0 else min(edges)
            ends = sorted(start + side * (_GAP + _LETTER * count) for count in (0, len(label)))
            yield _Place(start, y + shift, side, row._replace(left=ends[0], right=ends[1]))


def _faults(place: _Place, taken: Sequence[_Box]) -> tuple[bool, bool, int]:
    is_cut = place.box.left < 0 or place.box.right > 1
    return not 0.02 < place.y < 0.98, is_cut, sum(place.box.meets(box) for box in taken)
