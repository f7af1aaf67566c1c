"""Figures of a real trial's analysis."""

import numpy as np

from rarlab.analysis.findings import Analysis
from rarlab.analysis.usual import ratio_methods
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import Sketch, as_text, band, line
from rarlab.plots.style import ARM_COLORS, CONTROL_COLOR, Style, styles

_MOST_POINTS = 2000


@figure
def trial_path(analysis: Analysis, *, title: str = "") -> Sketch:
    """Draw each patient's probability of each arm and, dashed, the share on it so far.

    A dot at the top is a patient who got that arm.

    `analysis` is from `analyze`, and `title` is the heading.
    """
    log, arms, drawn = analysis.log, analysis.data.arms, []
    patient, shown = np.arange(1, len(log) + 1), slice(None, None, len(log) // _MOST_POINTS + 1)
    colors = [*ARM_COLORS[: len(arms) - 1], CONTROL_COLOR]
    for at, (arm, color) in enumerate(zip(arms, colors, strict=True)):
        got, x = (log["arm"] == arm).to_numpy(), patient[shown]
        chances = np.nan * x if analysis._chances is None else analysis._chances[shown, at]
        drawn += [
            line(as_text(arm), Style(color), x, chances)._replace(kind="line"),
            line("", Style(color, (7, 3)), x, (got.cumsum() / patient)[shown])._replace(
                kind="trace"
            ),
            line("", Style(color), x, np.where(got[shown], 1.06, np.nan))._replace(kind="dots"),
        ]
    span = (0.5, len(log) + 0.5)
    return Sketch(drawn, "Patient", "Probability or share", title, span, (-0.03, 1.1), keyed=True)


@figure
def randomization(analysis: Analysis, *, title: str = "") -> Sketch:
    """Draw the statistic's distribution when the design is run again, and mark the trial's.

    `analysis` is from `analyze`, and `title` is the heading.
    """
    test, style = analysis.randomization, styles([analysis.design])[0]
    if test is None:
        return Sketch([line("", style, [0, 1], [np.nan] * 2)], "No randomization test", "", title)
    values, chances = test.distribution.to_numpy().T
    half = (values[1] - values[0]) / 2 if len(values) > 1 else 0.5
    x, y = np.c_[values - half, values + half].ravel(), chances.repeat(2)
    first, control = as_text(analysis.data.arms[0]), as_text(analysis.data.control)
    response, trial = analysis.data.response, analysis.trial
    methods = ratio_methods(analysis.data)
    noun = f"mean {methods.score}" if methods else response.noun
    name = f"Difference in {noun}s, {first} less {control}"
    total = response.total_name(bool(trial and trial.better == "lower")).capitalize()
    name = f"{total} on {first}" if test.statistic == "successes" else name
    span = min(x[0], test.observed - half), max(x[-1], test.observed + half)
    drawn = [band(style, x, 0, y), line("", style, x, y)._replace(kind="trace")]
    return Sketch(drawn, name, "Probability", title, span, (0, 1.05 * y.max()), test.observed)
