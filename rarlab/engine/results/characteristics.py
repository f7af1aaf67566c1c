"""The same figures for every kind of trial: fixed or monitored, with two arms or more."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rarlab.engine.findings import Estimate
from rarlab.engine.job import Job
from rarlab.engine.results.estimates import Z_95, error_of_mean
from rarlab.engine.results.looks import Ends
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.model.responses.scenario import ARMS
from rarlab.model.stopping.verdicts import REASONS


def characteristics(
    job: Job, rows: pd.DataFrame, looks: pd.DataFrame, ends: list[Ends], reps: int | None
) -> pd.DataFrame:
    """Derive them from the summary of a `detailed` job, its looks and the ways in which it ends."""
    arms, zeros = ARMS[: job.scenario.arms], np.zeros(len(rows))

    def given(name: str, otherwise: Floats | float = np.nan) -> Estimate:
        if name not in rows:
            return Estimate(zeros + otherwise, zeros * otherwise)
        return Estimate(rows[name].to_numpy(), rows[f"{name}_se"].to_numpy())

    def chance(values: Floats) -> Estimate:
        values = np.clip(np.round(values * reps) / reps if reps else values, 0, 1)
        return Estimate(values, error_of_mean(values * (1 - values), reps))

    reject = rows["reject"].to_numpy()
    false = rows["familywise"] if len(arms) > 2 else rows["reject"] - rows["power"]
    found = {"power": chance(rows["power"].to_numpy()), "familywise": chance(false.to_numpy())}
    found["reject"] = chance(reject)
    found |= {f"win_{arm}": chance(rows[f"win_{arm}"].to_numpy()) for arm in arms}
    reasons = dict(zip(REASONS, (reject, zeros, zeros, 1 - reject), strict=True))
    if job.monitored:
        reasons = {name: looks.groupby("row")[name].sum().to_numpy() for name in REASONS}
    found |= {name: chance(values) for name, values in reasons.items()}
    found |= {"stop_early": given("stop_early", 0), "n_mean": given("n_mean", job.n)}
    for percent in (25, 50, 75):
        pairs = [_quantile(each, percent / 100, reps) for each in ends]
        found[f"n_{percent}"] = Estimate(*np.transpose(pairs))
    for arm in arms:
        share = Estimate(*(job.n * part for part in given(f"share_{arm}")))
        found[f"patients_{arm}"] = given(f"patients_{arm}") if job.size_varies else share
    events = rows["total_response"].to_numpy()
    bad = events if job.hypothesis.lower_is_better else found["n_mean"].value - events
    found["bad_outcomes"] = given("bad_outcomes", bad if reps is None else np.nan)
    found["total_response"] = given("total_response")
    if reps is None:
        rows = rows.assign(worse_gets_more=list(_on_worse_arm(job, ends)), worse_gets_more_se=0.0)
    biases = [f"bias_{arm}" for arm in arms[:-1] if len(arms) > 2]
    found |= {name: given(name) for name in ("worse_gets_more", "bias", *biases)}
    timed = rows.filter(regex="^(duration_mean|events_mean|events_.|short_of_events)$")
    found |= {name: given(name) for name in timed}
    columns = {"method": rows["method"]} | {name: each.value for name, each in found.items()}
    return pd.DataFrame(columns | {f"{name}_se": each.error for name, each in found.items()})


def _on_worse_arm(job: Job, ends: list[Ends]) -> Iterator[float]:
    leads = -np.diff(job.scenario.means)[:, 0] * job.hypothesis.benefit
    for lead, each in zip(leads, ends, strict=True):
        yield each.chances @ (np.sign(lead) * (2 * each.on_a - each.n) < 0)


def _quantile(ends: Ends, level: float, reps: int | None) -> tuple[float, float]:
    """Return a quantile of the size, and its error from the order statistics around it."""
    order = np.argsort(ends.n, kind="stable")
    margin = Z_95 * float(error_of_mean(np.array(level * (1 - level)), reps))
    levels = np.array([level - margin, level, level + margin]) - TIE
    low, value, high = ends.n[order][ends.chances[order].cumsum()[:-1].searchsorted(levels)]
    return value, (high - low) / (2 * Z_95)
