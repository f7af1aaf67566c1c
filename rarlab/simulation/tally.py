"""The analysis of a chunk of trials that took the general steps."""

from typing import Any

import numpy as np

from rarlab.inference.contract import SIDES
from rarlab.job import Job
from rarlab.kernels.batch import ALLOCATED, OBSERVED, TOTAL, Floats
from rarlab.scenarios import ARMS
from rarlab.simulation.chunks import Chunk
from rarlab.simulation.general_steps import BLOCKS, LEAD, POWER_PROXY, RESPONSE, VARIANCE, WEIGHT


@np.errstate(divide="ignore", invalid="ignore")
def tally(job: Job, means: Floats, n: int, final: Floats, ledger: Floats, count: int) -> Chunk:
    """The first `count` trials of n patients, for one scenario and size."""
    judge, binary = job.judge, job.scenario._response == "binary"
    evidence = np.empty(final.shape[1:])
    judge.evidence(final, count, judge.settings, evidence)
    evidence, final, ledger = evidence[:-1, :count], final[..., :count], ledger[..., :count]
    seen, total = final[OBSERVED, [0, -1]], final[TOTAL, [0, -1]]
    added = binary & (seen.min(axis=0) == 0)  # as in `estimated_mean`
    effect = np.subtract(*(total + added) / (seen + 2 * added))
    if judge.stratified:
        z, side = (ledger[LEAD] / np.sqrt(ledger[VARIANCE]))[:-1], judge.settings[0]
        evidence = np.where(ledger[VARIANCE, :-1] > 0, side * z if side else abs(z), np.nan)
        effect = np.where(ledger[WEIGHT, 0] > 0, ledger[LEAD, 0] / ledger[WEIGHT, 0], effect)
    rejected, error = _rejected(job, n, evidence), effect - (means[0] - means[-1])

    values: dict[str, Any] = {"reject": rejected.any(axis=0)}
    if len(means) > 2:
        shares, side = final[ALLOCATED] / n, SIDES[job.test.alternative]
        null = side * (means[:-1] - means[-1]) <= 0 if side else means[:-1] == means[-1]
        values |= {f"share_{arm}": each for arm, each in zip(ARMS[1:], shares[1:], strict=False)}
        values["share_best"] = shares[means == means.max()].mean(axis=0)
        values |= {f"reject_{arm}": each for arm, each in zip(ARMS, rejected, strict=False)}
        values["familywise"] = rejected[null].any(axis=0)
    values["total_response"] = ledger[RESPONSE].sum(axis=0) - n * means[-1]
    values |= {"bias": error, "mse": error**2}
    if job.program.quotas:
        values["blocks"] = ledger[BLOCKS, 0]
    sums: dict[str, np.ndarray] = {name: _sums(each) for name, each in values.items()}
    sums["on_a"] = np.bincount(final[ALLOCATED, 0].astype(int), minlength=job.sizes[-1] + 1)

    if judge.stratified and len(means) == 2:
        excess = np.subtract(*final[ALLOCATED]) / n
        parts = np.broadcast_arrays(
            1.0,
            ledger[POWER_PROXY, 0] / n,
            np.nan_to_num(evidence[0]) ** 2 / n,
            values.get("blocks", job.blocks(n)),
            -excess * np.nan_to_num(np.subtract(*total / seen)),
            -excess * np.subtract(*(total + 1) / (seen + 2)),
            -excess * (means[0] - means[1]),
        )
        sums["moments"] = np.einsum("it,jt->ij", parts, parts)
    return Chunk(sums, {"paths": final[ALLOCATED, 0].copy(), "evidence": evidence[0]})


def _rejected(job: Job, n: int, evidence: Floats) -> np.ndarray:
    """For each arm against the control."""
    if len(evidence) == 1 or job.adjust == "none":
        return evidence > job.judge.threshold_at(n)
    # Holm: from the strongest evidence down, for as long as each passes its own threshold.
    tests = (job.test._shared_by(left) for left in range(len(evidence), 0, -1))
    thresholds = [test._judge(job.scenario._response).threshold_at(n) for test in tests]
    order = np.argsort(-evidence, axis=0)
    passing = np.take_along_axis(evidence, order, axis=0) > np.array(thresholds)[:, None]
    return np.take_along_axis(np.logical_and.accumulate(passing), order.argsort(axis=0), axis=0)


def _sums(values: np.ndarray) -> Floats:
    known = values[~np.isnan(values)].astype(float)
    return np.array([len(known), known.sum(), (known * known).sum()])
