"""From an evaluator's findings to the rows of a summary."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.engine.findings import Estimate, Findings
from rarlab.engine.job import Job
from rarlab.engine.results.estimates import mean_and_sd, moments_of
from rarlab.engine.results.looks import Ends, ending_metrics, ends_of, looks_table
from rarlab.engine.results.replicates import history_tables, replicate_table
from rarlab.engine.simulation.by_stratum import stratum_metrics
from rarlab.engine.simulation.utility import TERMS
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import mean_columns


class Rows(NamedTuple):
    """One job's part of a `Result`, with a row for each scenario and size."""

    summary: pd.DataFrame
    allocation: Floats
    paths: Floats
    moments: Floats
    histories: pd.DataFrame | None
    looks: pd.DataFrame | None
    ends: Sequence[Ends | None]  # None without a stopping rule
    patients: pd.DataFrame | None
    replicates: pd.DataFrame | None
    by_stratum: pd.DataFrame | None


def summarize(name: str, job: Job, findings: Findings, sizes: Sequence[int]) -> Rows:
    """Arrange the findings, with the sizes in the order given."""
    order, kept = np.searchsorted(job.sizes, sizes), findings.kept
    n = np.tile(sizes, len(job.scenario))

    def by_row(array: Floats) -> Floats:
        return array[:, order].reshape(len(n), *array.shape[2:])

    means = {key: column.repeat(len(sizes)) for key, column in mean_columns(job.scenario).items()}
    lead = (means["mean_a"] - means["mean_b"]) * job.hypothesis.benefit
    allocation = by_row(findings.allocation)
    ends: Any = ends_of(job, findings) if job.size_varies else [None] * len(n)
    share, spread = mean_and_sd(share_moments(allocation, n, ends), findings.reps)
    best = np.select([lead > 0, lead < 0], [share.value, 1 - share.value], 0.5)
    blocks = np.tile([float(job.groups.count(size)) for size in sizes], len(job.scenario))
    found = {key: Estimate(*map(by_row, each)) for key, each in findings.metrics.items()}
    metrics = {
        "share_a": share,
        "share_b": Estimate(1 - share.value, share.error),
        **{key: each for key, each in found.items() if re.fullmatch("share_.", key)},
        "share_a_sd": spread,
        "share_best": Estimate(best, np.where(lead == 0, 0.0, share.error)),
    } | found
    looks = looks_table(name, job, findings) if job.monitored else None
    if job.size_varies:
        metrics |= ending_metrics(job, findings, ends)
        # The other arms' patients come from the simulator, and belong beside A's.
        metrics |= {key: metrics.pop(key) for key in sorted(metrics) if key.startswith("patients")}
    metrics["blocks"] = metrics.pop("blocks", Estimate(blocks, np.zeros(len(n))))
    method = "exact" if findings.reps is None else "simulated"
    columns = {"design": name, "n": n, "method": method} | means
    columns |= {metric: estimate.value for metric, estimate in metrics.items()}
    columns |= {f"{metric}_se": estimate.error for metric, estimate in metrics.items()}
    paths = by_row(kept["paths"]) if "paths" in kept else np.empty((len(n), 0))
    unknown = np.full((len(n), len(TERMS), len(TERMS)), np.nan)
    moments = by_row(kept["moments"]) if "moments" in kept else unknown
    histories = patients = replicates = None
    if "histories" in kept:
        parts = (by_row(kept[x]) for x in ("histories", "steps", "followed") if x in kept)
        histories, patients = history_tables(job, *parts)
    if "replicates" in kept:
        replicates = replicate_table(job, by_row(kept["replicates"]))
    summary = pd.DataFrame(columns)
    strata = _stratum_table(job, summary, by_row(kept["strata"])) if "strata" in kept else None
    tables = histories, looks, ends, patients, replicates, strata
    return Rows(summary, allocation, paths, moments, *tables)


def _stratum_table(job: Job, summary: pd.DataFrame, found: Floats) -> pd.DataFrame:
    """Tabulate what is at [row of the summary, (value, error), metric, stratum]."""
    labels, arms = list(job.strata), job.scenario.arms
    table = summary[["design", "n"]].loc[summary.index.repeat(len(labels))]
    table = table.reset_index(names="row").assign(stratum=labels * len(summary))
    means = job.scenario._shown(np.stack([each.means for each in job.truths], axis=1))
    means = np.broadcast_to(means, (len(means), len(labels), arms))
    table[[*mean_columns(job.scenario)]] = means.repeat(len(summary) // len(means), 0).reshape(
        -1, arms
    )
    for suffix, part in zip(("", "_se"), found.swapaxes(0, 1), strict=True):
        names = [name + suffix for name in stratum_metrics(arms)]
        table[names] = part.swapaxes(1, 2).reshape(len(table), -1)
    return table


def share_moments(allocation: Floats, n: Floats, ends: Sequence[Ends | None]) -> Floats:
    """Return `moments_of` each row's share on A, which is of the patients that a trial enrolled."""
    moments = np.empty((3, len(n)))
    # Each row stops at its own n, so that its rounding does not depend on the other rows.
    for size in np.unique(n):
        rows = n == size
        moments[:, rows] = moments_of(np.arange(size + 1) / size, allocation[rows, : size + 1])
    for row, each in enumerate(ends):
        if each:
            moments[:, row] = moments_of(each.on_a / each.n, each.chances)
    return moments
