"""Where to look for the worst type I error, when each null must be simulated."""

import math
from collections.abc import Callable

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.nulls import Nulls, edge_rows, on_edge
from rarlab.model.responses.binary import angle_of
from rarlab.model.responses.scenario import Scenario
from rarlab.model.trial import Trial

# Closer together at the ends, where an adaptive design's error often has a narrow peak.
_SOME_RATES = np.array([2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98]) / 100
# In standard errors of a difference: an effect that is often missed, seldom missed, and obvious.
_EFFECTS = 2, -2, 4, -4, 12, -12


def first_rates(rates: tuple[float, float], n: int) -> Floats:
    """Return the rates to try first: the ends of the range, and the usual ones within it."""
    low, high = rates
    usual, edge = [*_SOME_RATES], 0.02
    while edge * n > 5:  # a peak can lie where only a few patients differ
        usual += [edge := edge / 4, 1 - edge]
    inside = [each for each in usual if low < each < high]
    ends = [each for each in rates if 0 < each < 1 or low == high]
    if len(inside) < 2:
        inside = [*np.linspace(low, high, 4)[1:-1]]
    return np.unique([*np.round(inside, 12), *ends])


def rows_near_worst(worst: Floats, nulls: Nulls, n: int) -> Floats:
    """Return rows like the worst one, half way from its rate to the next tried on each side.

    No peak fits between rates that are within half a standard error of each other.
    """
    tried, rates, gap = nulls.scenario, nulls.rates or (0, 1), nulls.gap
    fences, rate = np.unique([*tried.means[:, -1], *rates]), worst[-1]
    neighbors = np.r_[fences[fences < rate][-1:], fences[fences > rate][:1]]
    neighbors = neighbors[
        abs(angle_of(neighbors) - angle_of(rate)) > 0.25 * math.sqrt(len(worst) / n)
    ]
    middles = np.sin((angle_of(neighbors) + angle_of(rate)) / 2) ** 2
    controls = middles.round(3 if 0.01 < rate < 0.99 else 6).clip(*rates)
    edges = edge_rows(np.r_[rate, controls], len(worst), gap).clip(0, 1)
    return _moved(tried, edges[1:], angle_of(worst) - angle_of(edges[0]))


def partial_nulls(tried: Scenario, trial: Trial, alike: bool) -> Floats:
    """Return rows in which some arms are effective or poor, and the others equal the control.

    If the arms are not `alike` in the trial's settings, it also matters which ones those are.
    """
    others = tried.arms - 1
    # Once a winner is the control, arms that are as good as it are null too.
    patterns = np.tri(others if trial.after_win == "promote" else others - 1, others)
    if not alike:
        patterns = np.unique([*patterns, *np.eye(others), *(1 - np.eye(others))], axis=0)
    spread = tried.response.steady_sd(tried.sds)
    error = spread * math.sqrt(2 * tried.arms / trial.n)
    shifts = [np.r_[each * effect * error, 0] for each in patterns for effect in _EFFECTS]
    edges = edge_rows(np.unique(tried.means[:, -1]), tried.arms, trial.hypothesis.gap)
    edges = edges.clip(*tried.response.range)
    rows = np.unique(np.vstack([_moved(tried, edges, each) for each in shifts]), axis=0)
    return rows[~on_edge(rows, trial.hypothesis.gap)]


def most_suspect(rows: Floats, sizes_at: Callable[[Floats, int], Floats], reps: int) -> Floats:
    """Keep the rows with the highest errors, and spend more trials on them as they get fewer."""
    for share, kept in ((16, max(len(rows) // 4, 10)), (4, 5)):
        sizes = sizes_at(rows, max(reps // share, min(reps, 1024)))
        rows = rows[np.argsort(-sizes, kind="stable")[:kept]]
    return rows


def _moved(like: Scenario, rows: Floats, shifts: Floats) -> Floats:
    """Return the rows with each arm shifted."""
    return np.where(shifts == 0, rows, like.response.shifted(rows, shifts, like.drift))
