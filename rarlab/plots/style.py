"""Colors and line patterns. A family of designs keeps its color in every figure."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarlab.model.designs.blocked_rar import BlockedRAR
from rarlab.model.designs.contract import Design
from rarlab.planning.registry import entry_of

# A design's color is in the registry. This setting makes another design of its family.
_UNBLOCKED_RAR, _ITS_COLOR = BlockedRAR(None), "#009E73"
ARM_COLORS = [
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#332288",
    "#999933",
    "#882255",
]
CONTROL_COLOR = "#777777"
_NO_DESIGN = "#0072B2"
_DASHES = ((), (7, 3), (2, 2), (7, 3, 2, 3))
_MARKERS = dict(zip(_DASHES, ("circle", "square", "triangle", "inverted_triangle"), strict=True))
# Orange for B through gray to blue for A, in an odd number of steps so that ½ has its own.
_RED_GREEN_BLUE = (213, 240, 0), (110, 240, 94), (0, 240, 160)
CELL_COLORS = [
    "#" + bytes(round(np.interp(at, [0, 0.5, 1], part)) for part in _RED_GREEN_BLUE).hex()
    for at in np.linspace(0, 1, 41)
]


class Style(NamedTuple):
    color: str
    dash: tuple[int, ...] = ()

    @property
    def marker(self) -> str:
        """Return what tells a family's points apart, as the pattern does its lines."""
        return _MARKERS.get(self.dash, "circle")


def _color(design: Design | None) -> str:
    if design is None:
        return _NO_DESIGN
    return _ITS_COLOR if design == _UNBLOCKED_RAR else entry_of(design).color


def styles(designs: Sequence[Design | None]) -> list[Style]:
    """Choose each line's style. Lines of one family get its shades, and differ in pattern too."""
    colors = [_color(design) for design in designs]
    totals, seen, chosen = Counter(colors), Counter[str](), []
    for color in colors:
        rank = seen[color]
        chosen.append(Style(_darker(color, 0.75 * rank / totals[color]), _DASHES[rank % 4]))
        seen[color] += 1
    return chosen


def _darker(color: str, amount: float) -> str:
    return "#" + bytes(round(part * (1 - amount)) for part in bytes.fromhex(color[1:])).hex()
