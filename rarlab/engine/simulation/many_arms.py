"""The further metrics of a trial with more than two arms."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.state import Lanes
from rarlab.kernels.arrays import Floats
from rarlab.model.inference.contract import SIDES, Test
from rarlab.model.scenarios import ARMS
from rarlab.model.stopping.verdicts import claims


def arm_metrics(job: Job, test: Test, means: Floats, trials: Lanes) -> dict[str, np.ndarray]:
    """Return each metric's value in each trial."""
    patients = trials.seen.allocated
    shares = patients / patients.sum(axis=0)
    means = means.reshape(len(shares), -1)
    best = means == (means.max(axis=0) if job.trial.better == "higher" else means.min(axis=0))
    metrics = {f"share_{arm}": each for arm, each in zip(ARMS[1:], shares[1:], strict=False)}
    # If all arms are alike, none is better, and the share is that of any one.
    metrics["share_best"] = shares.mean(axis=0) if best.all() else (shares * best).sum(axis=0)
    if job.monitored:
        return metrics | {
            f"patients_{arm}": x for arm, x in zip(ARMS[1:], patients[1:], strict=False)
        }
    rejected = rejected_arms(job, test, trials.scores[:-1])
    found = claims(rejected, ~null_arms(job, means))
    by_arm = {f"reject_{arm}": each for arm, each in zip(ARMS, rejected, strict=False)}
    return {"reject": found["reject"]} | metrics | by_arm | found


def false_evidence(job: Job, means: Floats, trials: Lanes) -> Floats:
    """Return the least threshold of a single comparison at which no null arm is rejected."""
    evidence = trials.scores[:-1]
    order = np.argsort(-evidence, axis=0)
    each = job.test.adjusted(
        np.take_along_axis(evidence, order, axis=0), sharing_level(job)[:, None]
    )
    needed = np.minimum.accumulate(np.where(np.isnan(each), -np.inf, each))
    return np.where(null_arms(job, means)[order], needed, -np.inf).max(axis=0)


def null_arms(job: Job, means: Floats) -> np.ndarray:
    if job.trial.noninferiority:
        merits = job.merits(means)
        return merits[:-1] <= merits[-1]
    side = SIDES[job.test.alternative]
    return side * (means[:-1] - means[-1]) <= 0 if side else means[:-1] == means[-1]


def sharing_level(job: Job) -> np.ndarray:
    """Return the comparisons that share the level, from the strongest evidence down."""
    tests, adjust = job.scenario.arms - 1, job.trial.adjust
    if adjust == "holm":
        return np.arange(tests, 0, -1)
    return np.full(tests, tests if adjust == "bonferroni" else 1)


def rejected_arms(job: Job, test: Test, evidence: Floats) -> np.ndarray:
    """Tell which arms differ from the control, going down while each passes its own threshold."""
    response = job.scenario.response
    thresholds = [test.rejection(response, each).threshold for each in sharing_level(job)]
    order = np.argsort(-evidence, axis=0)
    passing = np.take_along_axis(evidence, order, axis=0) > np.array(thresholds)[:, None]
    return np.take_along_axis(np.logical_and.accumulate(passing), order.argsort(axis=0), axis=0)
