"""From an evaluator's findings to the rows of a summary."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rarlab.job import Estimate, Findings, Job
from rarlab.kernels.arrays import Floats
from rarlab.scenarios import ARMS, mean_columns
from rarlab.simulation.utility import TERMS

Z_95 = 1.959964


class Rows(NamedTuple):
    """One job's part of a `Result`, with a row for each scenario and size."""

    summary: pd.DataFrame
    allocation: Floats
    paths: Floats
    moments: Floats
    histories: list[Floats]


def summarize(name: str, job: Job, findings: Findings, sizes: Sequence[int]) -> Rows:
    """Arrange the findings, with the sizes in the order given."""
    order = np.searchsorted(job.sizes, sizes)
    n = np.tile(sizes, len(job.scenario))

    def by_row(array: Floats) -> Floats:
        return array[:, order].reshape(len(n), *array.shape[2:])

    means = {key: column.repeat(len(sizes)) for key, column in mean_columns(job.scenario).items()}
    lead = (means["mean_a"] - means["mean_b"]) * (1 if job.trial.better == "higher" else -1)
    allocation = by_row(findings.allocation)
    share, spread = share_on_a(allocation, n, findings.reps)
    best = np.select([lead > 0, lead < 0], [share.value, 1 - share.value], 0.5)
    blocks = np.tile([float(job.blocks(size)) for size in sizes], len(job.scenario))
    found = {key: Estimate(*map(by_row, each)) for key, each in findings.metrics.items()}
    metrics = {
        "share_a": share,
        "share_b": Estimate(1 - share.value, share.error),
        **{key: each for key, each in found.items() if re.fullmatch("share_.", key)},
        "share_a_sd": spread,
        "share_best": Estimate(best, np.where(lead == 0, 0.0, share.error)),
    } | found
    metrics["blocks"] = metrics.pop("blocks", Estimate(blocks, np.zeros(len(n))))
    method = "exact" if findings.reps is None else "simulated"
    columns = {"design": name, "n": n, "method": method} | means
    columns |= {metric: estimate.value for metric, estimate in metrics.items()}
    columns |= {f"{metric}_se": estimate.error for metric, estimate in metrics.items()}
    kept = findings.kept
    paths = by_row(kept["paths"]) if "paths" in kept else np.empty((len(n), 0))
    unknown = np.full((len(n), len(TERMS), len(TERMS)), np.nan)
    moments = by_row(kept["moments"]) if "moments" in kept else unknown
    histories = list(by_row(kept["histories"])) if "histories" in kept else []
    return Rows(pd.DataFrame(columns), allocation, paths, moments, histories)


def history_table(rows: Sequence[Floats]) -> pd.DataFrame:
    """Tabulate each row's [patient, (ends a block, patients by arm, totals by arm), trial]."""
    if not rows:
        return pd.DataFrame(columns=["row", "trial", "block"])
    longest = max(map(len, rows))
    padded = [np.pad(each, [(0, longest - len(each)), (0, 0), (0, 0)]) for each in rows]
    steps = np.array(padded).transpose(0, 3, 1, 2)
    ends, arms = steps[..., 0] > 0, steps.shape[-1] // 2
    row, trial, _ = np.nonzero(ends)
    table = {"row": row, "trial": trial, "block": ends.cumsum(axis=-1)[ends]}
    values = steps[ends][:, 1:].T
    table |= {f"patients_{arm}": values[at].astype(int) for at, arm in enumerate(ARMS[:arms])}
    return pd.DataFrame(
        table | {f"total_{x}": values[arms + at] for at, x in enumerate(ARMS[:arms])}
    )


def share_on_a(allocation: Floats, n: Floats, reps: int | None) -> tuple[Estimate, Estimate]:
    """Return the mean and standard deviation of N_A/n, with their errors in `reps` trials."""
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
