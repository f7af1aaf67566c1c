"""The further metrics of a trial with more than two arms."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.state import Lanes
from rarlab.kernels.arrays import Floats
from rarlab.model.inference.contract import Test
from rarlab.model.responses.scenario import ARMS
from rarlab.model.stopping.verdicts import claims, final_statuses, is_claim, is_true, wins


def arm_metrics(job: Job, test: Test, means: Floats, trials: Lanes) -> dict[str, np.ndarray]:
    """Return each metric's value in each trial."""
    patients = trials.seen.allocated
    shares = patients / patients.sum(axis=0)
    means = means.reshape(len(shares), -1)
    best = means == (means.min(axis=0) if job.hypothesis.lower_is_better else means.max(axis=0))
    metrics = {f"share_{arm}": each for arm, each in zip(ARMS[1:], shares[1:], strict=False)}
    # If all arms are alike, none is better, and the share is that of any one.
    metrics["share_best"] = shares.mean(axis=0) if best.all() else (shares * best).sum(axis=0)
    if job.size_varies:
        metrics |= {f"patients_{arm}": x for arm, x in zip(ARMS[1:], patients[1:], strict=False)}
    if job.monitored:
        return metrics
    status = statuses_of(job, test, trials)
    found = claims(status, job.hypothesis.merits(means))
    found |= {f"reject_{arm}": x for arm, x in zip(ARMS, is_claim(status)[:-1], strict=False)}
    found |= {f"win_{arm}": x for arm, x in zip(ARMS, wins(status), strict=False)}
    return {"reject": found["reject"]} | metrics | found


def statuses_of(job: Job, test: Test, trials: Lanes) -> Floats:
    """Return each arm's status at the end of some trials."""
    if job.monitored:
        return trials.seen.status
    rejected = rejected_arms(job, test, trials.scores[: trials.seen.arms - 1])
    return final_statuses(rejected, _benefits(job, trials))


def _benefits(job: Job, trials: Lanes) -> Floats:
    """Return numbers that are positive where a rejection would declare an arm the better."""
    leads, side = trials.scores[trials.seen.arms : -1], job.hypothesis.side
    return (np.full_like(leads, side) if side else leads) * job.hypothesis.benefit


def false_evidence(job: Job, means: Floats, trials: Lanes) -> Floats:
    """Return the least threshold of a single comparison at which no claim is false."""
    evidence = trials.scores[: trials.seen.arms - 1]
    order = np.argsort(-evidence, axis=0)
    each = job.test.adjusted(
        np.take_along_axis(evidence, order, axis=0), sharing_level(job)[:, None]
    )
    needed = np.minimum.accumulate(np.where(np.isnan(each), -np.inf, each))
    would_be = final_statuses(np.ones(evidence.shape, bool), _benefits(job, trials))
    false = ~is_true(would_be, job.hypothesis.merits(means), False, None)[:-1]
    return np.where(np.take_along_axis(false, order, axis=0), needed, -np.inf).max(axis=0)


def sharing_level(job: Job) -> np.ndarray:
    """Return the comparisons that share the level, from the strongest evidence down."""
    tests, adjust = job.scenario.arms - 1, job.trial.adjust
    if adjust == "holm":
        return np.arange(tests, 0, -1)
    return np.full(tests, tests if adjust == "bonferroni" else 1)


def thresholds_used(job: Job, test: Test, evidence: Floats) -> Floats:
    """Return the threshold that decides each arm, going down from the strongest evidence.

    Once an arm fails its threshold, the weaker ones fail by that same threshold.
    """
    response = job.scenario.response
    steps = np.array([test.rejection(response, each).threshold for each in sharing_level(job)])
    order = np.argsort(-evidence, axis=0)
    passed = np.logical_and.accumulate(np.take_along_axis(evidence, order, axis=0) > steps[:, None])
    return steps[np.minimum(order.argsort(axis=0), passed.sum(axis=0))]


def rejected_arms(job: Job, test: Test, evidence: Floats) -> np.ndarray:
    """Tell which arms differ from the control."""
    return evidence > thresholds_used(job, test, evidence)
