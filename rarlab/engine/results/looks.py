"""What a monitored trial adds to a result, from the probabilities of the ways in which it ends."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.engine.findings import Estimate, Findings
from rarlab.engine.job import Job
from rarlab.engine.results.estimates import error_of_mean, mean_and_sd, moments_of
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import ARMS, mean_columns
from rarlab.model.stopping.verdicts import REASONS, event_names


class Ends(NamedTuple):
    """The joint distribution of N_A and the trial's final size, as a list of possibilities."""

    on_a: Floats
    n: Floats
    chances: Floats
    look: Any = 0  # at which each ends, from 0


def ends_of(job: Job, findings: Findings) -> list[Ends]:
    if job.has_own_looks:
        ways = findings.kept["ends"]
        by_row = (ways[ways[:, 0] == row].T for row in range(len(job.scenario)))
        return [Ends(on_a, n, chances, look) for _, look, n, on_a, chances in by_row]
    found = []
    for joint in findings.kept["ends"][:, 0]:
        look, on_a = np.nonzero(joint)
        found.append(Ends(on_a.astype(float), np.array(job.totals)[look], joint[look, on_a], look))
    return found


def _chance(value: Floats, reps: int | None) -> Estimate:
    value = np.minimum(value, 1)
    return Estimate(value, error_of_mean(value * (1 - value), reps))


def _events(job: Job, findings: Findings) -> dict[str, Floats]:
    """Return the chance of each event, and that the trial ends at all, at [row, look]."""
    chances = np.moveaxis(findings.kept["events"][:, 0], -1, 0)
    found = dict(zip(event_names(job.scenario.arms), chances, strict=True))
    return found | {"stop": np.sum([found[reason] for reason in REASONS], axis=0)}


def ending_metrics(job: Job, findings: Findings, ends: list[Ends]) -> dict[str, Estimate]:
    """Return the further columns of the summary, by scenario, where the trial's size varies."""
    reps, arms = findings.reps, job.scenario.arms

    def estimates(values: list[Floats]) -> tuple[Estimate, Estimate]:
        moments = [moments_of(x, each.chances) for x, each in zip(values, ends, strict=True)]
        return mean_and_sd(np.transpose(moments), reps)

    metrics = {}
    metrics["n_mean"], metrics["n_sd"] = estimates([each.n for each in ends])
    if job.monitored:
        by_look = _events(job, findings)
        metrics["stop_early"] = _chance(by_look["stop"][:, :-1].sum(axis=1), reps)
        for arm in ARMS[:arms]:
            metrics[f"last_{arm}"] = _chance(by_look[f"last_{arm}"].sum(axis=1), reps)
    if "outcomes_mean" not in findings.metrics:
        metrics["outcomes_mean"] = metrics["n_mean"]
    metrics["blocks"] = estimates([_blocks(job, each) for each in ends])[0]
    metrics["patients_a"] = estimates([each.on_a for each in ends])[0]
    if arms == 2:
        metrics["patients_b"] = estimates([each.n - each.on_a for each in ends])[0]
    return metrics


def _blocks(job: Job, ends: Ends) -> Floats:
    if job.trial.update_every == "looks":
        return ends.look + 1.0
    sizes, places = np.unique(ends.n, return_inverse=True)
    return np.array([job.groups.count(int(n)) for n in sizes], float)[places]


def with_claims(job: Job, findings: Findings) -> Findings:
    """Complete the chances of any claim, of a win by each arm, and of a true claim.

    An evaluator gives a monitored trial's events. For the final test of two arms it gives `reject`,
    and `ahead`, the part of a two-sided test's rejections in which A's mean is the higher.
    """
    metrics, arms = dict(findings.metrics), ARMS[: job.scenario.arms]
    ahead, found = metrics.pop("ahead", None), {}
    if job.monitored:
        by_look = _events(job, findings)
        by_look["reject"] = by_look["superiority"]
        names = (each for each in claim_columns(len(arms)) if each in by_look)
        found = {name: by_look[name].sum(axis=1, keepdims=True) for name in names}
    elif ahead and len(arms) == 2:
        reject, side = metrics["reject"].value, job.hypothesis.side
        higher = reject * (side > 0) if side else ahead.value
        wins = higher, np.maximum(reject - higher, 0)
        found["win_a"], found["win_b"] = wins[:: int(job.hypothesis.benefit)]
    if len(arms) == 2 and "power" not in metrics:
        of_a, of_b = job.hypothesis.merits(job.scenario.means.T)[..., None]
        found["power"] = (of_a > of_b) * found["win_a"] + (of_a < of_b) * found["win_b"]
    chances = {name: _chance(value, findings.reps) for name, value in found.items()}
    return replace(findings, metrics=metrics | chances)


def looks_table(name: str, job: Job, findings: Findings) -> pd.DataFrame:
    """Tabulate, for each scenario and look, the chance of ending there and of each drop."""
    looks, arms, rows = len(job.totals), job.scenario.arms, len(job.scenario)
    by_look, drops = _events(job, findings), findings.kept["drops"].reshape(rows * looks, -1)
    columns = {"row": np.arange(rows).repeat(looks), "design": name}
    columns |= {key: column.repeat(looks) for key, column in mean_columns(job.scenario).items()}
    settings: dict[str, Any] = {
        "look": np.arange(1, looks + 1),
        "n": job.schedule.totals,
        "critical": job.monitoring.columns()["critical"],
        "outcomes": np.array(job.schedule.outcomes, float),
    }
    columns |= {key: np.tile(values, rows) for key, values in settings.items()}
    if job.is_timed:  # the means of the trials that come so far
        trials, *sums = findings.kept["at_looks"].reshape(-1, 4).T
        means = np.divide(sums, trials, out=np.full(np.shape(sums), np.nan), where=trials > 0)
        columns |= dict(zip(("n", "outcomes", "time"), means, strict=True))
    shown = ["stop", *REASONS, *(f"win_{arm}" for arm in ARMS[:arms])]
    chances = {name: by_look[name].ravel() for name in shown}
    chances |= {f"drop_{ARMS[at]}": drops[:, at] for at in range(arms)}
    found = {key: _chance(values, findings.reps) for key, values in chances.items()}
    columns |= {key: each.value for key, each in found.items()}
    return pd.DataFrame(columns | {f"{key}_se": each.error for key, each in found.items()})


def claim_columns(arms: int) -> list[str]:
    """Name the chances that depend on the threshold."""
    by_arm = (f"{kind}_{arm}" for kind in ("reject", "win") for arm in ARMS[:arms])
    return ["reject", "power", "familywise", *by_arm]
