"""Tables of single simulated trials: how each one ended, and what each of its patients faced."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.model.stopping.verdicts import REASONS, reasons, wins

_VERDICTS = {
    Status.ACTIVE: "none",
    Status.SUPERIOR: "superior",
    Status.FUTILE: "dropped",
    Status.INFERIOR: "inferior",
    Status.EQUIVALENT: "equivalent",
}


def replicate_table(job: Job, kept: Floats) -> pd.DataFrame:
    """Tabulate what `replicates_of` kept, which is at [row, field, arm, trial]."""
    rows, _, arms, trials = kept.shape
    patients, estimate, error, status = kept.transpose(1, 2, 0, 3).reshape(4, arms, -1)
    why = reasons(status, job.monitored and job.monitoring.versus_all)
    table: dict[str, Any] = {
        "row": np.arange(rows).repeat(trials),
        "trial": np.tile(np.arange(trials), rows),
        "n": patients.sum(axis=0).astype(int),
        "reason": pd.Categorical.from_codes(np.argmax([*why.values()], axis=0), REASONS),
    }
    verdicts = np.where(wins(status), Status.SUPERIOR, status).astype(int)
    for at, arm in enumerate(ARMS[:arms]):
        table |= {f"patients_{arm}": patients[at].astype(int), f"estimate_{arm}": estimate[at]}
        verdict = pd.Categorical.from_codes(verdicts[at], [_VERDICTS[x] for x in Status])
        table |= {f"se_{arm}": error[at], f"verdict_{arm}": verdict}
    return pd.DataFrame(table)


def estimation_table(
    summary: pd.DataFrame, replicates: pd.DataFrame, level: float, scenario: Scenario
) -> pd.DataFrame:
    means = summary.filter(regex="^mean_.$")
    *arms, control = list(ARMS[: means.shape[1]])

    def rows() -> Iterator[dict[str, Any]]:
        for row, trials in replicates.groupby("row"):
            about = {"row": row, **summary.loc[row, ["design", "n", *means]]}
            for arm in arms:
                effect = np.subtract(
                    *(scenario._linear(about[f"mean_{x}"]) for x in (arm, control))
                )
                errors = trials[f"estimate_{arm}"] - trials[f"estimate_{control}"] - effect
                margins = ndtri(0.5 + level / 2) * np.hypot(
                    trials[f"se_{arm}"], trials[f"se_{control}"]
                )
                yield about | {"arm": arm.upper(), "effect": effect} | _accuracy(errors, margins)

    return pd.DataFrame(rows())


def _accuracy(errors: pd.Series, margins: pd.Series) -> dict[str, float]:
    """A trial with no estimate is left out. One with no interval counts as not covering."""
    rmse = np.sqrt((errors**2).mean())
    values = {"bias": errors, "coverage": 1.0 * (errors.abs() <= margins), "width": 2 * margins}
    found = {name: (each.mean(), each.sem()) for name, each in values.items()}
    found["rmse"] = rmse, (errors**2).sem() / (2 * rmse) if rmse else 0.0
    order = "bias", "rmse", "coverage", "width"
    return {x: found[x][0] for x in order} | {f"{x}_se": found[x][1] for x in order}


def history_tables(
    job: Job, kept: Floats, steps: Floats, followed: Floats | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the kept trials by block and by patient. See `Tally` for the two arrays."""
    arms, (by_trial, faced) = job.scenario.arms, (x.transpose(0, 3, 1, 2) for x in (kept, steps))
    gained = np.diff(by_trial[..., 1 : 1 + 2 * arms], axis=2, prepend=0)
    is_seen = np.diff(faced[..., 0], axis=2, prepend=0) > 0
    exactly = (
        faced[..., 1] if job.scenario.response.is_measured else gained[..., arms:].sum(axis=-1)
    )
    others = faced[..., 2 : 1 + arms]
    chances = np.concatenate([others, 1 - others.sum(axis=-1, keepdims=True)], axis=-1)

    def table(chosen: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
        row, trial, _ = np.nonzero(chosen)
        given = gained[chosen][:, :arms].argmax(axis=1)
        own = {"arm": pd.Categorical.from_codes(given, [*ARMS[:arms].upper()])}
        if job.strata:
            strata = faced[chosen][:, -1].astype(int)
            own = {"stratum": pd.Categorical.from_codes(strata, [*job.strata])} | own
        own["response"] = np.where(is_seen, exactly, np.nan)[chosen]
        if followed is not None:
            entry, time, event = (x[chosen] for x in followed.transpose(1, 0, 3, 2))
            own |= {"response": time, "event": event == 1, "entry": entry}
        names = (f"probability_{arm}" for arm in ARMS[:arms])
        own |= dict(zip(names, chances[chosen].clip(0, 1).T, strict=True))
        return pd.DataFrame({"row": row, "trial": trial} | columns | own)

    ends, enrolled = by_trial[..., 0] > 0, ~np.isnan(by_trial[..., 1])
    names = (f"{kind}_{arm}" for kind in ("patients", "total", "score") for arm in ARMS[:arms])
    so_far = dict(zip(names, by_trial[ends][:, 1:].T, strict=False))
    blocks = table(ends, {"block": ends.cumsum(axis=-1)[ends]} | so_far)
    patients = table(enrolled, {"patient": enrolled.cumsum(axis=-1)[enrolled]})
    return blocks.astype({f"patients_{arm}": int for arm in ARMS[:arms]}), patients
