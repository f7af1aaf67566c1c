"""Figures of a real trial's levels or times, by arm."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rarlab.analysis.findings import Analysis
from rarlab.analysis.levels import level_counts
from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.times import life_table
from rarlab.analysis.usual import outcomes_by_arm
from rarlab.kernels.arrays import Floats
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import Layer, Sketch, as_text, bar, line
from rarlab.plots.style import ARM_COLORS, CONTROL_COLOR, Style

_LIGHT, _DARK = np.array([222, 235, 247]), np.array([8, 58, 122])
_INK = "#222222"
_NARROWEST = 3  # the percentage of a bar that has room for its number
_ROW, _TICK = 0.085, 0.016  # heights of a row of numbers at risk, and of half a censoring mark


@figure
def outcomes(analysis: Analysis, *, title: str = "") -> Sketch:
    """Draw each arm's levels as a stacked bar, or its times as a Kaplan–Meier curve.

    A bar's numbers count patients, and leave out pending ones. A tick on a curve is a censored
    time, and the numbers at risk are below. Strata are pooled.

    `analysis` is from `analyze`, for an ordinal or survival log, and `title` is the heading.
    """
    data = analysis.data
    if not data.response.is_ratio:
        raise ValueError(
            f"this figure is of ordinal or survival outcomes, not of {data.response} ones"
        )
    return replace(
        (_curves if data.response.is_timed else _bars)(data), title=title, plain=True, wide=True
    )


def _bars(data: TrialData) -> Sketch:
    names = data.levels or ()
    layers, rows, depths = list[Layer](), [], np.linspace(0, 1, len(names))
    for at, (arm, log) in enumerate(zip(data.arms, outcomes_by_arm(data), strict=True)):
        counts = level_counts(log, data)
        edges = 100 * np.r_[0, counts.cumsum()] / max(len(log), 1)
        rows.append((-at, f"{as_text(arm)} (n = {len(log):,})"))
        for level, (start, end) in enumerate(pairwise(edges)):
            shade = bytes(np.rint(_LIGHT + depths[level] * (_DARK - _LIGHT)).astype(np.uint8))
            layers.append(bar(as_text(names[level]), Style(f"#{shade.hex()}"), -at, start, end))
            if end - start >= max(_NARROWEST, 2 * len(str(counts[level]))):
                ink = "#ffffff" if depths[level] > 0.5 else _INK
                layers.append(_text(str(counts[level]), ink, (start + end) / 2, -at))
    label = "Percentage of patients, from the lowest level to the highest"
    return Sketch(
        layers, label, "", xlim=(0, 100), ylim=(0.5 - len(rows), 0.5), yticks=rows, spare_rows=3
    )


def _curves(data: TrialData) -> Sketch:
    longest = float(data.log["outcome"].max()) or 1.0
    ticks, layers = _round_times(longest), list[Layer]()
    rows = [(x / 5, f"{x / 5:.1f}") for x in range(6)]
    row = -1.3 * _ROW
    colors = [*ARM_COLORS[: len(data.arms) - 1], CONTROL_COLOR]
    for arm, color, log in zip(data.arms, colors, outcomes_by_arm(data), strict=True):
        table, style, row = life_table(log), Style(color), row - _ROW
        x, y = np.r_[0, table.times.repeat(2), table.times[-1:]], np.r_[1, table.survival].repeat(2)
        layers.append(line(as_text(arm), style, x, y[: len(x)])._replace(kind="line"))
        if (marked := table.censored > 0).any():
            ends = table.survival[marked, None] + [-_TICK, _TICK, np.nan]
            marks = line("", style, table.times[marked].repeat(3), ends.ravel())
            layers.append(marks._replace(kind="guide"))
        rows.append((row, as_text(arm)))
        layers += [_text(str((log["outcome"] >= x).sum()), _INK, x, row) for x in ticks]
    xlim = -0.05 * longest, 1.05 * longest
    layers.append(_text("Number at risk", _INK, xlim[0], -1.3 * _ROW)._replace(z=np.ones(1)))
    layers.append(line("", Style(_INK), xlim, [-0.6 * _ROW] * 2)._replace(kind="path"))
    return Sketch(
        layers,
        f"Time since randomization ({as_text(data.columns['outcome'])})",
        "Probability of no event",
        xlim=xlim,
        ylim=(row - 0.8 * _ROW, 1.04),
        yticks=rows,
        xticks=ticks.tolist(),
        keyed=True,
        spare_rows=6,
    )


def _round_times(longest: float) -> Floats:
    unit = 10.0 ** math.floor(math.log10(longest / 7))
    step = next(x * unit for x in (1, 2, 5, 10) if longest / (x * unit) < 8)
    return np.array([float(f"{at * step:.6g}") for at in range(int(longest / step + 1e-9) + 1)])


def _text(text: str, color: str, x: float, y: float) -> Layer:
    return line(text, Style(color), x, y)._replace(kind="text", z=np.zeros(1))
