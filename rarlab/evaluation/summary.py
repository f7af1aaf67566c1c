"""From an evaluator's findings to the rows of a summary."""

import numpy as np
import pandas as pd

from rarlab._kernels import Floats
from rarlab.evaluation.job import Estimate, Findings, Job

Z_95 = 1.959964


def summarize(
    name: str, job: Job, findings: Findings, sizes: list[int]
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The summary, the distribution of N_A and the kept paths: a row per scenario and size."""
    order = np.searchsorted(job.sizes, sizes)
    n = np.tile(sizes, len(job.scenario))
    mean_a, mean_b = np.repeat(job.scenario.means, len(sizes), axis=0).T
    allocation = findings.allocation[:, order].reshape(len(n), -1)
    share, spread = share_on_a(allocation, n, findings.reps)
    best = np.select([mean_a > mean_b, mean_a < mean_b], [share.value, 1 - share.value], 0.5)
    blocks = np.tile([float(job.design._blocks(size)) for size in sizes], len(job.scenario))
    metrics = {
        "share_a": share,
        "share_b": Estimate(1 - share.value, share.error),
        "share_a_sd": spread,
        "share_best": Estimate(best, np.where(mean_a == mean_b, 0.0, share.error)),
        **{
            metric: Estimate(value[:, order].ravel(), error[:, order].ravel())
            for metric, (value, error) in findings.metrics.items()
        },
        "blocks": Estimate(blocks, np.zeros(len(n))),
    }
    method = "exact" if findings.reps is None else "simulated"
    columns = {"design": name, "n": n, "method": method, "mean_a": mean_a, "mean_b": mean_b}
    columns |= {metric: estimate.value for metric, estimate in metrics.items()}
    columns |= {f"{metric}_se": estimate.error for metric, estimate in metrics.items()}
    return pd.DataFrame(columns), allocation, np.concatenate(findings.paths[:, order])


def share_on_a(allocation: Floats, n: Floats, reps: int | None) -> tuple[Estimate, Estimate]:
    """The mean and standard deviation of N_A/n, with their errors in `reps` trials."""
    mean, variance, fourth = np.empty((3, len(n)))
    # Each row stops at its own n, so that its rounding does not depend on the other rows.
    for size in np.unique(n):
        rows = n == size
        shares, weights = np.arange(size + 1) / size, allocation[rows, : size + 1]
        mean[rows] = (weights * shares).sum(axis=1)
        squared = (shares - mean[rows, None]) ** 2
        variance[rows] = (weights * squared).sum(axis=1)
        fourth[rows] = (weights * squared**2).sum(axis=1)
    sd = np.sqrt(variance)
    # By the delta method.
    sd_variance = np.maximum(fourth - variance**2, 0) / np.maximum(4 * variance, 1e-300)
    return Estimate(mean, error_of_mean(variance, reps)), Estimate(
        sd, error_of_mean(sd_variance, reps)
    )


def error_of_mean(variance: Floats, reps: int | None) -> Floats:
    if reps is None:
        return np.zeros_like(variance)
    return np.sqrt(variance / (reps - 1)) if reps > 1 else np.full_like(variance, np.nan)
