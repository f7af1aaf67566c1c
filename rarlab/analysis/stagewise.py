"""The median-unbiased estimate, its interval and the p-value after alpha spending with two arms.

Outcomes are ordered by stage: an earlier stop with a win is the more extreme. It is normal theory,
with information in proportion to the outcomes, and it ignores adaptation and futility bounds.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarlab.analysis.logs.reading import as_it_was
from rarlab.analysis.replay import Replay
from rarlab.analysis.usual import against_control
from rarlab.kernels.batch import Status
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.contract import SIDES
from rarlab.model.stopping.crossing import stagewise_tail
from rarlab.model.stopping.spending import Spending
from rarlab.model.trial import benefit_of


class Stagewise(NamedTuple):
    pvalue: float
    estimate: float
    low: float
    high: float


def stagewise(followed: Replay) -> Stagewise | None:
    from scipy.optimize import brentq  # slow to import

    job, stop = followed.job, followed.stop
    if not (stop and isinstance(job.trial.stopping, Spending) and job.scenario.arms == 2):
        return None
    if math.isnan(z := stop.decision.rows[0]["value"]):
        return None
    bounds = {each.status: np.array(each.bounds) for each in job.monitoring.criteria}
    lows, highs = (
        np.broadcast_to(bounds[x], len(job.totals)) for x in (Status.INFERIOR, Status.SUPERIOR)
    )
    fractions = [each.outcomes / stop.outcomes for each in followed.looks]
    benefit, side = benefit_of(job.trial), SIDES[job.test.alternative]

    def quantile(level: float) -> float:
        def excess(drift: float) -> float:
            return stagewise_tail(fractions, lows, highs, z, drift) - level

        return brentq(excess, min(z, 0) - 12, max(z, 0) + 12, xtol=1e-10)

    # Each tail is summed from its own side, so that a small one keeps its digits.
    better = stagewise_tail(fractions, lows, highs, z, 0.0)
    worse = stagewise_tail(fractions, -highs, -lows, -z, 0.0)
    pvalue = 2 * min(better, worse) if not side else better if side == benefit else worse
    error = _standard_error(followed, z)
    low, estimate, high = sorted(
        job.trial._null + benefit * error * quantile(x) for x in (0.025, 0.5, 0.975)
    )
    if job.scenario.response == "binary":
        low, high = max(low, -1), min(high, 1)
    return Stagewise(*map(float, (min(pvalue, 1.0), estimate, low, high)))


def _standard_error(followed: Replay, z: float) -> float:
    """Return the one that the test's z implies."""
    assert followed.stop
    data = as_it_was(followed.data, followed.stop.known)
    log = data.log.drop(columns="block", errors="ignore")
    if isinstance(followed.job.test, CMH):
        log = log.assign(block=followed.strata[: len(log)])
    effect = against_control(replace(data, log=log), data.arms[0], "two-sided")
    if abs(z) > 1e-6:
        return abs((effect["effect"] - followed.job.trial._null) / z)
    counts = log.groupby("arm")["outcome"].count()
    return float(log["outcome"].std(ddof=0) * math.sqrt((1 / counts).sum()))
