"""Sums over the strata of a log, for its own allocation or for many others."""

import numpy as np
import pandas as pd

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.usual import has_strata
from rarlab.engine.job import Job
from rarlab.kernels.arrays import Cube, Floats, Int8Matrix, Int64s, Vector
from rarlab.kernels.compiling import compiled
from rarlab.model.inference.cmh import table_parts
from rarlab.model.trial import Trial


def strata_in(data: TrialData) -> Int64s:
    return pd.factorize(data.log["block"])[0] if has_strata(data) else np.zeros(len(data), int)


def stratum_numbers(data: TrialData, trial: Trial) -> Int64s:
    """Return each patient's place in the Trial's strata, or 0. The log was read for that Trial."""
    if not trial.strata:
        return np.zeros(len(data), np.int64)
    return pd.Index(trial.strata).get_indexer(data.log["block"]).astype(np.int64)


def tables_of(data: TrialData, job: Job, block_ends: list[int]) -> Int64s:
    """Number each patient's table in `CMH`: their stratum, crossed with their block of time."""
    blocks = np.searchsorted(block_ends, np.arange(len(data)), side="right")
    if job.trial.strata:
        return blocks * len(job.trial.strata) + stratum_numbers(data, job.trial)
    if has_strata(data) and job.procedure.ignores_responses:
        return strata_in(data)
    return blocks * len(data) + strata_in(data)


def stratified_sums(
    given: Int8Matrix, outcomes: Floats, strata: Int64s, arms: int, gap: float = 0.0
) -> Floats:
    """Return the lead, the variance and the weight of `table_parts`, each at [arm, lane].

    `given` has the arms at [patient, lane]. Only the first patients count, one for each outcome.
    """
    known = np.flatnonzero(~np.isnan(outcomes))
    out = np.zeros((3, arms, given.shape[1]))
    order = known[np.argsort(strata[known], kind="stable")]
    _add_up(given, np.array(outcomes), strata, order, float(gap), out)
    return out


@np.errstate(divide="ignore", invalid="ignore")
def stratified_z(
    given: Int8Matrix, outcomes: Floats, strata: Int64s, arms: int, gap: float = 0.0
) -> Floats:
    lead, variance, _ = stratified_sums(given, outcomes, strata, arms, gap)
    return np.where(variance > 0, lead / np.sqrt(variance), np.nan)


@compiled(allocates=True)
def _add_up(
    given: Int8Matrix, outcomes: Vector, strata: Int64s, order: Int64s, gap: float, out: Cube
) -> None:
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
                        own, seen[arm, lane], control, seen[-1, lane], gap
                    )
                    out[0, arm, lane] += lead
                    out[1, arm, lane] += variance
                    out[2, arm, lane] += weight
            seen.fill(0.0)
            total.fill(0.0)
