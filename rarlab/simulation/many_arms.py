"""The further metrics of a trial with more than two arms."""

import numpy as np

from rarlab.inference.contract import SIDES, Test, criterion_of
from rarlab.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.scenarios import ARMS
from rarlab.simulation.state import Lanes


def arm_metrics(job: Job, test: Test, means: Floats, trials: Lanes) -> dict[str, np.ndarray]:
    """Return each metric's value in each trial."""
    shares = trials.seen.allocated / trials.seen.allocated.sum(axis=0)
    best = means == (means.max() if job.trial.better == "higher" else means.min())
    rejected, side = _rejected(job, test, trials.scores[:-1]), SIDES[test.alternative]
    null = side * (means[:-1] - means[-1]) <= 0 if side else means[:-1] == means[-1]
    return {
        "reject": rejected.any(axis=0),
        **{f"share_{arm}": each for arm, each in zip(ARMS[1:], shares[1:], strict=False)},
        "share_best": shares[best].mean(axis=0),
        **{f"reject_{arm}": each for arm, each in zip(ARMS, rejected, strict=False)},
        "familywise": rejected[null].any(axis=0),
    }


def _rejected(job: Job, test: Test, evidence: Floats) -> np.ndarray:
    """Tell which arms differ from the control.

    Holm's procedure goes from the strongest evidence down, while each passes its own threshold.
    """
    tests = len(evidence)
    sharing = range(tests, 0, -1) if job.trial.adjust == "holm" else [1] * tests
    thresholds = [criterion_of(test, job.scenario.response, each).threshold for each in sharing]
    order = np.argsort(-evidence, axis=0)
    passing = np.take_along_axis(evidence, order, axis=0) > np.array(thresholds)[:, None]
    return np.take_along_axis(np.logical_and.accumulate(passing), order.argsort(axis=0), axis=0)
