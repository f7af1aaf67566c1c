"""Figures of `rarlab.zones`, against the true effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rarlab.planning.zones import Zones
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import Layer, Sketch, band, guide, line
from rarlab.plots.style import Style, styles

_EFFECT = "True effect, Δ"
# They differ in lightness too, for color-blind readers.
_COLORS = {
    "red": "#B2320F",
    "yellow": "#F0E442",
    "green": "#1B7F5F",
    "capped": "#8FD3BD",
    "none": "#DDDDDD",
}
_MEANINGS = {
    "red": "red: no sure gain",
    "yellow": "yellow: larger trial",
    "green": "green: worth it",
    "capped": "green, power capped",
    "none": "n* not found",
}


@figure
def equal_power_sizes(zones: Zones, *, mark: float | None = None, title: str = "") -> Sketch:
    """n* with its Monte Carlo interval. The dotted line is the default plan's size for that power.

    That is n, except where the power is capped.
    A line and its band break off where n* was not found. `mark` draws a vertical line.

    `zones` is from `rarlab.zones`, and `title` is the heading.
    """
    plan = next(_by_design(zones))[2]
    drawn = [guide(plan["effect"], plan["default_n"])]
    for name, style, rows in _by_design(zones):
        bounded = rows.fillna({"n_star_high": zones.max_n})
        drawn += _where_found(name, style, bounded, "n_star", "n_star_low", "n_star_high")
    return Sketch(drawn, _EFFECT, "Patients for equal power, n*", title, mark=mark)


@figure
def worse_arm(zones: Zones, *, mark: float | None = None, title: str = "") -> Sketch:
    """Draw the median and quartiles of the patients on the worse arm at n*.

    The dotted line is the default plan's at the same power.

    `zones` is from `rarlab.zones`, `mark` is an effect at which to draw a vertical line, and
    `title` is the heading.
    """
    drawn: list[Layer] = []
    for name, style, rows in _by_design(zones):
        drawn += _where_found(name, style, rows, "worse_median", "worse_q1", "worse_q3")
    drawn.append(guide(rows["effect"], rows["default_worse"] * rows["default_n"] / zones.n))
    return Sketch(drawn, _EFFECT, "On the worse arm at n*", title, mark=mark)


@figure
def zone_map(zones: Zones, *, mark: float | None = None, title: str = "") -> Sketch:
    """Draw a strip for each design. Each effect on the grid colors the stretch nearest to it.

    `zones` is from `rarlab.zones`, `mark` is an effect at which to draw a vertical line, and
    `title` is the heading.
    """
    drawn, ticks = [], []
    for at, (name, _, rows) in enumerate(_by_design(zones)):
        effect = rows["effect"].to_numpy()
        ends = effect[[0, -1]] + (0.05 * np.array([-1, 1]) if len(effect) == 1 else 0)
        cuts = np.r_[ends[0], (effect[1:] + effect[:-1]) / 2, ends[1]].repeat(2)[1:-1]
        shown = rows["zone"].where(rows["zone"].isin(list(_COLORS)), "none")
        shown = shown.mask(rows["capped"] & (shown == "green"), "capped")
        for zone, color in _COLORS.items():
            half = 0.35 * (shown == zone).to_numpy().repeat(2)
            strip = band(Style(color), cuts, -at - half, -at + half)
            drawn.append(strip._replace(kind="zone", label=_MEANINGS[zone]))
        ticks.append((-at, name))
    return Sketch(drawn, _EFFECT, "", title, ylim=(0.5 - len(ticks), 0.5), mark=mark, yticks=ticks)


def _where_found(
    name: str, style: Style, rows: pd.DataFrame, middle: str, low: str, high: str
) -> Iterator[Layer]:
    """Yield a line, and a band for each stretch of effects at which n* was found."""
    yield line(name, style, rows["effect"], rows[middle])
    missing = rows["n_star"].isna()
    for _, run in rows[~missing].groupby(missing.cumsum()):
        yield band(style, run["effect"], run[low], run[high])
        if len(run) == 1 < len(rows):  # which a line would not show
            yield line("", style, run["effect"], run[middle])._replace(kind="dots")


def _by_design(zones: Zones) -> Iterator[tuple[str, Style, pd.DataFrame]]:
    for name, style in zip(zones.design, styles(list(zones.design.values())), strict=True):
        yield name, style, zones.summary[zones.summary["design"] == name].sort_values("effect")
