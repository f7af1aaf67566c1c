"""What a monitored trial adds to a result, from the probabilities of the ways in which it ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rarlab.engine.job import Estimate, Findings, Job
from rarlab.engine.results.estimates import error_of_mean, mean_and_sd, moments_of
from rarlab.kernels.arrays import Floats
from rarlab.model.scenarios import ARMS, mean_columns
from rarlab.model.stopping.contract import bounds_of
from rarlab.model.stopping.monitor import FUTILE, NO_WINNER, WINS, false_claims, winners


class Ends(NamedTuple):
    """The joint distribution of N_A and the trial's final size, as a list of possibilities."""

    on_a: Floats
    n: Floats
    chances: Floats


def ends_of(job: Job, findings: Findings) -> list[Ends]:
    found = []
    for joint in findings.kept["ends"][:, 0]:
        look, on_a = np.nonzero(joint)
        found.append(Ends(on_a.astype(float), np.array(job.totals)[look], joint[look, on_a]))
    return found


def _chance(value: Floats, reps: int | None) -> Estimate:
    value = np.minimum(value, 1)
    return Estimate(value, error_of_mean(value * (1 - value), reps))


def monitored_metrics(job: Job, findings: Findings, ends: list[Ends]) -> dict[str, Estimate]:
    """Return the further columns of the summary, by scenario."""
    reps, arms, by_look = findings.reps, job.scenario.arms, findings.kept["verdicts"][:, 0]
    verdicts = by_look.sum(axis=1)

    def estimates(values: list[Floats]) -> tuple[Estimate, Estimate]:
        moments = [moments_of(x, each.chances) for x, each in zip(values, ends, strict=True)]
        return mean_and_sd(np.transpose(moments), reps)

    metrics = {}
    metrics["n_mean"], metrics["n_sd"] = estimates([each.n for each in ends])
    metrics["stop_early"] = _chance(by_look[:, :-1].sum(axis=(1, 2)), reps)
    for at, arm in enumerate(ARMS[:arms]):
        metrics[f"win_{arm}"] = _chance(verdicts[:, winners(arms) == at].sum(axis=1), reps)
    metrics["patients_a"] = estimates([each.on_a for each in ends])[0]
    if arms == 2:
        return metrics | {"patients_b": estimates([each.n - each.on_a for each in ends])[0]}
    for at, arm in enumerate(ARMS[: arms - 1]):
        decided = [WINS + at] if job.rule.versus_all else [WINS + at, WINS + arms - 1 + at]
        metrics[f"reject_{arm}"] = _chance(verdicts[:, decided].sum(axis=1), reps)
    return metrics


def with_claims(job: Job, findings: Findings) -> Findings:
    """Add a monitored trial's chance of any claim, and with more arms of a true or false one."""
    if not job.monitored:
        return findings
    verdicts, reps = findings.kept["verdicts"].sum(axis=2), findings.reps
    claims = {"reject": _chance(verdicts[..., WINS:].sum(axis=2), reps)}
    if job.scenario.arms > 2:
        false = false_claims(job.merits, job.rule.versus_all)[:, None]
        claims["power"] = _chance((verdicts * ~false)[..., WINS:].sum(axis=2), reps)
        claims["familywise"] = _chance((verdicts * false).sum(axis=2), reps)
    return replace(findings, metrics=findings.metrics | claims)


def looks_table(name: str, job: Job, findings: Findings) -> pd.DataFrame:
    """Tabulate, for each scenario and look, the chance of ending there and of each drop."""
    looks, arms, rows = len(job.totals), job.scenario.arms, len(job.scenario)
    verdicts, drops = (findings.kept[x].reshape(rows * looks, -1) for x in ("verdicts", "drops"))
    win, _, lose = bounds_of(job.rule, looks).T
    columns = {"row": np.arange(rows).repeat(looks), "design": name}
    columns |= {key: column.repeat(looks) for key, column in mean_columns(job.scenario).items()}
    settings = {
        "look": np.arange(1, looks + 1),
        "n": job.totals,
        "critical": np.minimum(win, -lose),
    }
    columns |= {key: np.tile(values, rows) for key, values in settings.items()}
    chances = {
        "stop": verdicts.sum(axis=1),
        "superiority": verdicts[:, WINS:].sum(axis=1),
        "futility": verdicts[:, FUTILE],
        "inconclusive": verdicts[:, NO_WINNER],
        **{f"win_{ARMS[at]}": verdicts[:, winners(arms) == at].sum(axis=1) for at in range(arms)},
        **{f"drop_{ARMS[at]}": drops[:, at] for at in range(arms)},
    }
    found = {key: _chance(values, findings.reps) for key, values in chances.items()}
    columns |= {key: each.value for key, each in found.items()}
    return pd.DataFrame(columns | {f"{key}_se": each.error for key, each in found.items()})
