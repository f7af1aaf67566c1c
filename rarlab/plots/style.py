"""Colors and line patterns. A family of designs keeps its color in every figure."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from rarlab.designs.contract import Design

# From the palettes of Okabe and Ito and of Paul Tol, which suit color-blind readers.
_FAMILIES = {
    "CompleteRandomization": "#666666",
    "YiWang": "#0072B2",
    "DBCD": "#E69F00",
    "SMLE": "#56B4E9",
    "ERADE": "#CC79A7",
    "PermutedBlocks": "#000000",
    "PlayTheWinner": "#882255",
    "RandomizedPlayTheWinner": "#009E73",
    "DropTheLoser": "#332288",
    "ReinforcedUrn": "#AA4499",
    "MeanDifference": "#44AA99",
}
_OTHER_DESIGNS = "#999933"
_NO_DESIGN = "#0072B2"
_DASHES = ((), (7, 3), (2, 2), (7, 3, 2, 3))


class Style(NamedTuple):
    color: str
    dash: tuple[int, ...] = ()


def styles(designs: Sequence[Design | None]) -> list[Style]:
    """One style for each line. Lines of one family get its shades, and differ in pattern too."""
    colors = [
        _NO_DESIGN if design is None else _FAMILIES.get(type(design).__name__, _OTHER_DESIGNS)
        for design in designs
    ]
    totals, seen, chosen = Counter(colors), Counter[str](), []
    for color in colors:
        rank = seen[color]
        chosen.append(Style(_darker(color, 0.75 * rank / totals[color]), _DASHES[rank % 4]))
        seen[color] += 1
    return chosen


def _darker(color: str, amount: float) -> str:
    return "#" + bytes(round(part * (1 - amount)) for part in bytes.fromhex(color[1:])).hex()
