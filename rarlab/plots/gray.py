"""Dashes, markers and hatching that tell a figure's series apart without color."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import holoviews as hv
from matplotlib.colors import to_rgb

from rarlab.plots.sketch import PLAIN

# Seven dashes and twelve markers give 84 series a pair of their own.
_DASHES = (), (5, 2), (1, 1.5), (5, 1.5, 1, 1.5), (9, 2), (2.5, 2.5), (5, 1.5, 1, 1.5, 1, 1.5)
_MARKERS = "os^Dv<>pPX*h"
_HATCHES = "", "///", "...", "\\\\\\", "xxx", "|||", "---", "++", "oo", "**", "/", "\\"

Look = dict[str, Any]  # an element's options for matplotlib


def tell_apart(elements: Sequence[Any], looks: Sequence[Look], has_legend: bool) -> None:
    """Add to the `looks` of one panel. An element with no label goes with those of its color."""
    pairs = list(zip(elements, looks, strict=True))
    _mark([pair for pair in pairs if type(pair[0]) in (hv.Curve, hv.Scatter)])  # Area is a Curve
    if has_legend:
        _hatch(
            [
                (x, look)
                for x, look in pairs
                if isinstance(x, hv.Area) and x.label and x.group != PLAIN
            ]
        )


def _mark(pairs: Sequence[tuple[Any, Look]]) -> None:
    labels = list(dict.fromkeys(element.label for element, _ in pairs if element.label))
    if len(labels) < 2:
        return
    by_color = {look.get("color"): x.label for x, look in reversed(pairs) if x.label}
    # Dashes that already mean something, such as a line's limit, cannot also name a series.
    dashes_are_free = not any(
        "linestyle" in look and not x.label and look.get("color") in by_color for x, look in pairs
    )
    for element, look in pairs:
        label = element.label or by_color.get(look.get("color"))
        if not label:
            continue
        rank = labels.index(label)
        marker = _MARKERS[rank % len(_MARKERS)]
        if isinstance(element, hv.Scatter):
            look["marker"] = marker
        elif element.label or "linestyle" in look:
            # Staggered, so that lines which coincide do not hide each other's markers.
            every = (0.14 * rank / len(labels), 0.14) if len(element) > 12 else None
            if element.group != PLAIN:
                look |= {"marker": marker, "ms": 5, "markerfacecolor": "white", "markevery": every}
            if dashes_are_free:
                dash = _DASHES[rank % len(_DASHES)]
                look["linestyle"] = (0, dash) if dash else "solid"


def _hatch(pairs: Sequence[tuple[Any, Look]]) -> None:
    hatches = dict(zip(dict.fromkeys(x.label for x, _ in pairs), cycle(_HATCHES), strict=False))
    for element, look in pairs:
        is_dark = sum(to_rgb(look.get("facecolor", "white"))) < 1.5
        look |= {"hatch": hatches[element.label], "edgecolor": "white" if is_dark else "#444444"}
