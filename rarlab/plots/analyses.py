"""Figures of a real trial's analysis."""

import numpy as np

from rarlab.analysis.findings import Analysis
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import Sketch, band, line
from rarlab.plots.style import Style, styles

_MOST_POINTS = 2000


@figure
def trial_path(analysis: Analysis, *, title: str = "") -> Sketch:
    """Draw each patient's probability of the first arm and, dashed, the share on it so far.

    A dot at 1 is a patient who got that arm, and a dot at 0 one who did not.
    """
    log, style = analysis.log, styles([analysis.design])[0]
    got, patient = (log["arm"] == analysis.data.arms[0]).to_numpy(), np.arange(1, len(log) + 1)
    shown, gray = slice(None, None, len(log) // _MOST_POINTS + 1), Style("#444444", (7, 3))
    drawn = [
        line("Probability", style, patient[shown], log["probability_a"][shown]),
        line("Share so far", gray, patient[shown], (got.cumsum() / patient)[shown]),
        line("", gray, patient[shown], got[shown])._replace(kind="dots"),
    ]
    # Labels from a file stay out of figures, where some would be read as formulas.
    span = (0.5, len(log) + 0.5)
    return Sketch(drawn, "Patient", "On the first arm", title, xlim=span, ylim=(-0.04, 1.04))


@figure
def randomization(analysis: Analysis, *, title: str = "") -> Sketch:
    """Draw the statistic's distribution when the design is run again, and mark the trial's."""
    test, style = analysis.randomization, styles([analysis.design])[0]
    if test is None:
        return Sketch([line("", style, [0, 1], [np.nan] * 2)], "No randomization test", "", title)
    values, chances = test.distribution.to_numpy().T
    half = (values[1] - values[0]) / 2 if len(values) > 1 else 0.5
    x, y = np.c_[values - half, values + half].ravel(), chances.repeat(2)
    name = "Successes on the first arm" if test.statistic == "successes" else "Difference in means"
    span = min(x[0], test.observed - half), max(x[-1], test.observed + half)
    drawn = [band(style, x, 0, y), line("", style, x, y)._replace(kind="trace")]
    return Sketch(drawn, name, "Probability", title, span, (0, 1.05 * y.max()), test.observed)
