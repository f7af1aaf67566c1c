"""The median-unbiased estimate, its interval and the p-value after alpha spending with two arms.

Outcomes are ordered by stage: an earlier stop with a win is the more extreme. It is normal theory,
with information in proportion to the outcomes, and it ignores adaptation and futility bounds. Each
difference is judged by the score or t statistic against that difference. So a stop at the first
look gives the usual interval, whatever the margin. A ratio is judged by the trial's own test, and
the information in times to an event is in proportion to the events.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.scoring import summed_parts
from rarlab.analysis.logs.reading import arm_numbers
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.z_tests import Wald, ZTest
from rarlab.model.responses.differences import Difference, MeanDifference
from rarlab.model.stopping.crossing import spaced, stagewise_tail
from rarlab.model.stopping.spending import Spending


class Stagewise(NamedTuple):
    pvalue: float
    estimate: float
    low: float
    high: float
    level: float


class _Ordering(NamedTuple):
    """The looks, with their bounds on a z that is positive if the arm's mean is the higher."""

    fractions: list[float]
    lows: Floats
    highs: Floats

    def mirrored(self) -> "_Ordering":
        return _Ordering(self.fractions, -self.highs, -self.lows)

    def tail(self, looks: int, z: float, mean: float = 0.0) -> float:
        """Return the chance of a result above z at a look, where z has this mean."""
        fractions = self.fractions[:looks]
        drift = mean / math.sqrt(fractions[-1])
        return stagewise_tail(fractions, self.lows, self.highs, z, drift)


class _LogRatio(NamedTuple):
    """The `Difference` of a test that gives its z against any logarithm of a ratio."""

    statistic: Callable[[float], float]

    @property
    def estimate(self) -> float:
        return self.difference_at(0.0)

    @property
    def is_defined(self) -> bool:
        return math.isfinite(self.statistic(0.0))

    def difference_at(self, statistic: float) -> float:
        """It is infinite if no ratio has that z, as when one arm has had no event."""
        from scipy.optimize import brentq  # slow to import

        way = 1.0 if self.statistic(0.0) > statistic else -1.0
        for reach in way * np.array([1, 2, 4, 8, 16]):
            if way * (self.statistic(reach) - statistic) < 0:
                return brentq(lambda x: self.statistic(x) - statistic, 0.0, reach, xtol=1e-11)
        return way * math.inf

    def normal_score(self, statistic: float) -> float:
        return statistic


def stagewise(followed: Replay) -> Stagewise | None:
    job, stop = followed.job, followed.stop
    if not (stop and isinstance(job.trial.stopping, Spending) and job.scenario.arms == 2):
        return None
    response = followed.data.response
    difference = (
        _log_ratio(followed, stop) if response.is_ratio else _difference(followed, stop.known)
    )
    if difference is None:
        return None
    (upward, looks), null = _ordering(followed, stop.number), job.hypothesis.gap
    if math.isnan(in_favor := stop.decision.rows[0]["value"]) and difference.statistic(null):
        return None  # only the test's own standard error has vanished
    side = job.hypothesis.side
    orderings = {1.0: upward, -1.0: upward.mirrored()}
    tested = [side] if side else [1.0, -1.0]
    # Boundaries that were given as z values spend what they spend, and not the test's alpha.
    last = orderings[tested[0]]
    alpha = round(last.tail(len(last.fractions), last.highs[-1]), 8)
    if not 0 < alpha < 0.5:
        return None

    # Each tail is summed from its own side, so that a small one keeps its digits.
    z = job.hypothesis.benefit * np.nan_to_num(in_favor)
    tails = {way: ordering.tail(looks, way * z) for way, ordering in orderings.items()}
    ends = {way: _end(difference, x, looks, null, way, alpha) for way, x in orderings.items()}
    for way in tested:
        # A score or a t statistic can disagree with the test's own z, which then sets that end.
        if (tails[way] < alpha) != (way * (ends[way] - null) > 0) and z:
            own = MeanDifference(difference.estimate, abs((difference.estimate - null) / z), np.inf)
            ends[way] = _end(own, orderings[way], looks, null, way, alpha)
    estimate = np.clip(_end(difference, upward, looks, null, 1.0, 0.5), ends[1.0], ends[-1.0])
    pvalue = min(len(tested) * min(tails[way] for way in tested), 1.0)
    low, high = sorted(map(response.effect_of, ends.values()))
    return Stagewise(*map(float, (pvalue, response.effect_of(estimate), low, high, 1 - 2 * alpha)))


def _ordering(followed: Replay, stopped_at: int) -> tuple[_Ordering, int]:
    """Return it with the number of looks up to the stop. Those with the same outcomes are one."""
    job = followed.job
    bounds = {each.status: np.array(each.bounds) for each in job.monitoring.criteria}
    outcomes = np.array(job.schedule.outcomes)
    firsts = np.flatnonzero(np.diff(outcomes, prepend=-1))
    in_favor = _Ordering(
        spaced(outcomes[firsts] / (job.trial.events or job.trial.n)),
        np.maximum.reduceat(bounds[Status.INFERIOR], firsts),
        np.minimum.reduceat(bounds[Status.SUPERIOR], firsts),
    )
    upward = in_favor.mirrored() if job.hypothesis.lower_is_better else in_favor
    return upward, int((firsts < stopped_at).sum())


def _end(
    difference: Difference,
    ordering: _Ordering,
    looks: int,
    null: float,
    way: float,
    chance: float,
) -> float:
    """Find the difference under which a result beyond the trial's, that way, has this chance."""
    from scipy.optimize import brentq  # slow to import

    at_null = way * difference.statistic(null)

    def excess(statistic: float) -> float:
        mean = at_null - statistic
        return ordering.tail(looks, mean + difference.normal_score(statistic), mean) - chance

    reach = 12.0 + abs(at_null)
    while excess(-reach) * excess(reach) > 0:  # a t with few degrees of freedom has long tails
        reach *= 4
    return difference.difference_at(way * brentq(excess, -reach, reach, xtol=1e-10))


def _log_ratio(followed: Replay, stop: Look) -> Difference | None:
    def statistic(gap: float) -> float:
        if followed.job.is_timed:
            lead, variance, _ = followed.log_rank(stop.follow_up, gap).sum(axis=0)[:, 0]
        else:
            lead, variance, _ = summed_parts(followed.job, followed.at_last_look, 1, gap)[:, 0, 0]
        return lead / math.sqrt(variance) if variance > 0 else math.nan

    found = _LogRatio(statistic)
    return found if found.is_defined else None


def _difference(followed: Replay, known: Floats) -> Difference | None:
    """Return None if the outcomes cannot tell the difference or its error."""
    seen, test = np.flatnonzero(~np.isnan(known)), followed.job.test
    treated, outcomes = arm_numbers(followed.data)[seen] == 0, known[seen]
    if treated.all() or not treated.any():
        return None
    job, response = followed.job, followed.data.response
    in_strata = job.trial._strata_in_test > 0
    if isinstance(test, ZTest) and not in_strata:
        effect = outcomes[treated].mean() - outcomes[~treated].mean()
        variance = (np.square(test.sd) / [treated.sum(), (~treated).sum()]).sum()
        return MeanDifference(effect, math.sqrt(variance), math.inf)
    tables = followed.tables if isinstance(test, CMH) else followed.stratum_numbers
    numbers = pd.factorize(tables[seen])[0] if in_strata or isinstance(test, CMH) else None
    found = response.difference(treated, outcomes, numbers, not isinstance(test, Wald))
    has_own_error = isinstance(test, ZTest) or (isinstance(test, Wald) and response.is_measured)
    if in_strata and has_own_error:  # a linear model would give both arms one unknown variance
        lead, variance, weight = summed_parts(job, followed.at_last_look, 1)[:, 0, 0]
        if not (weight > 0 and variance > 0):
            return None
        means = len(set(zip(tables[seen], treated, strict=True)))
        freedom = math.inf if isinstance(test, ZTest) else max(len(seen) - means, 1)
        found = MeanDifference(lead / weight + job.hypothesis.gap, variance**0.5 / weight, freedom)
    return found if found.is_defined else None
