"""Sums over the strata of a log, for its own allocation or for many others."""

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.usual import has_strata
from rarlab.engine.job import Job
from rarlab.kernels.arrays import Cube, Floats, Int8Matrix, Int64s, Vector
from rarlab.kernels.compiling import compiled
from rarlab.model.inference.cmh import table_parts


def strata_in(data: TrialData) -> Int64s:
    return pd.factorize(data.log["block"])[0] if has_strata(data) else np.zeros(len(data), int)


def strata_for_test(data: TrialData, job: Job, block_ends: list[int]) -> Int64s:
    """Number each patient's stratum in `CMH`. Blocks in which a design adapts count too."""
    blocks = np.searchsorted(block_ends, np.arange(len(data)), side="right")
    if has_strata(data) and job.procedure.ignores_responses:
        return strata_in(data)
    return blocks * len(data) + strata_in(data)


def stratified_sums(given: Int8Matrix, outcomes: Floats, strata: Int64s, arms: int) -> Floats:
    """Return the lead, the variance and the weight of `table_parts`, each at [arm, lane].

    `given` has the arms at [patient, lane]. Only the first patients count, one for each outcome.
    """
    known = np.flatnonzero(~np.isnan(outcomes))
    out = np.zeros((3, arms, given.shape[1]))
    order = known[np.argsort(strata[known], kind="stable")]
    _add_up(given, np.array(outcomes), strata, order, out)
    return out


@np.errstate(divide="ignore", invalid="ignore")
def stratified_z(given: Int8Matrix, outcomes: Floats, strata: Int64s, arms: int) -> Floats:
    lead, variance, _ = stratified_sums(given, outcomes, strata, arms)
    return np.where(variance > 0, lead / np.sqrt(variance), np.nan)


@compiled(allocates=True)
def _add_up(given: Int8Matrix, outcomes: Vector, strata: Int64s, order: Int64s, out: Cube) -> None:
    _, arms, lanes = out.shape
    seen, total = np.zeros((arms, lanes)), np.zeros((arms, lanes))
    for at in range(len(order)):
        patient = order[at]
        for arm in range(arms):
            for lane in range(lanes):
                seen[arm, lane] += 1.0 if given[patient, lane] == arm else 0.0
                total[arm, lane] += outcomes[patient] if given[patient, lane] == arm else 0.0
        if at + 1 == len(order) or strata[order[at + 1]] != strata[patient]:
            for arm in range(arms - 1):
                for lane in range(lanes):
                    own, control = total[arm, lane], total[-1, lane]
                    lead, variance, weight = table_parts(
                        own, seen[arm, lane], control, seen[-1, lane], 0.0
                    )
                    out[0, arm, lane] += lead
                    out[1, arm, lane] += variance
                    out[2, arm, lane] += weight
            seen.fill(0.0)
            total.fill(0.0)
