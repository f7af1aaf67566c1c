"""An interval and a median-unbiased estimate for a difference in means, under the design.

For each difference d, the trial is simulated at the likeliest means that differ by d. The interval
spans the d at which the trial's Wald statistic against d lies in neither tail of the simulated
ones. The estimate is the d at which it is their median. All d share their random numbers.
With strata, the counts are standardized over them, in the log and in the simulated trials alike.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarlab.analysis.fitted_strata import LoggedStrata
from rarlab.analysis.live.pairings import Pairing
from rarlab.analysis.logs.reading import TrialData, as_it_was
from rarlab.engine.job import Job, Keep
from rarlab.engine.simulation.replicates import estimates_of
from rarlab.engine.simulation.run import simulate_trials
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import new_batch
from rarlab.model.responses.contract import Counts
from rarlab.model.responses.scenario import restressed
from rarlab.support.progress import Report

_FARTHEST = 1000  # standard errors from the estimate, beyond which an end counts as infinite


class MeanInterval(NamedTuple):
    low: float
    high: float
    estimate: float


def counts_of(data: TrialData) -> Counts:
    by_arm = data.log.groupby("arm")["outcome"]
    columns = by_arm.count(), by_arm.sum(), by_arm.var(ddof=0) * by_arm.count()
    return Counts(*(each.reindex(data.arms).fillna(0).to_numpy(float) for each in columns))


def compared_counts(data: TrialData, strata: LoggedStrata, pairing: Pairing) -> Floats:
    """Return the `Counts` of an arm and its control as of their parting, at [field, arm]."""
    pair, parted_at = [pairing.arm, pairing.control], pairing.parted_at
    data = as_it_was(data, parted_at.known) if parted_at else data
    return strata.standardized(data, np.array(counts_of(data)), pair)[:, pair]


def mean_interval(
    data: TrialData,
    strata: LoggedStrata,
    job: Job,
    stresses: dict[str, float],
    pairing: Pairing,
    level: float,
    reps: int,
    seed: int,
    report: Report,
) -> MeanInterval:
    pair, compared = (pairing.arm, pairing.control), compared_counts(data, strata, pairing)
    counts = np.array(counts_of(data))
    counts[:, pair] = compared
    (effect,), (error,) = _effects_and_errors(job, compared[..., None])
    runs = itertools.count()

    @functools.cache
    def statistics_under(shift: float) -> Floats:
        """Simulate them where the difference is so many standard errors above the estimate."""
        d = effect + shift * error
        truth = restressed(data.response.under_difference(Counts(*counts), pair, d), stresses)
        under = replace(job, scenario=strata.around(data, truth), keep=Keep(reps, pair=pair))
        share = 1 - 0.85 ** next(runs)  # their number is not known in advance
        kept = simulate_trials(under, lambda done: report(share), reps=reps, seed=seed).kept
        effects, errors = _effects_and_errors(job, kept["tables"][0, 0])
        return (effects[errors > 0] - d) / errors[errors > 0]

    def shift_at(chance: float) -> float:
        # Against that difference the trial's own statistic is −shift.
        return _root(lambda x: x + np.quantile(statistics_under(x), chance), 3 - 6 * chance)

    tail = (1 - level) / 2
    low, middle, high = sorted(effect + error * shift_at(x) for x in (1 - tail, 0.5, tail))
    return MeanInterval(float(low), float(high), float(middle))


def _effects_and_errors(job: Job, tables: Floats) -> tuple[Floats, Floats]:
    """Take them from `Counts` of the two arms, at [field, arm, trial]."""
    batch = new_batch(2, tables.shape[-1])
    batch.observed[:], batch.total[:], batch.squares[:] = tables
    means, errors = estimates_of(job, batch)
    return means[0] - means[1], np.hypot(*errors)


def _root(rising: Callable[[float], float], start: float) -> float:
    """Find where a function is 0, to a hundredth. Its slope is about 1."""
    from scipy.optimize import brentq  # slow to import

    near, step = start, -math.copysign(abs(rising(start)) + 0.2, rising(start))
    while rising(near) * rising(near + step) > 0:
        near, step = near + step, 2 * step
        if abs(near) > _FARTHEST:
            return math.copysign(math.inf, near)
    return brentq(rising, near, near + step, xtol=0.01)
