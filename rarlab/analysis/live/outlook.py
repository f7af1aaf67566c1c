"""A running trial's predictive probability and conditional power, side by side for each arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.fitted_strata import LoggedStrata
from rarlab.analysis.live.forecast import forecast
from rarlab.analysis.live.ratio_truths import fitted
from rarlab.analysis.live.record import LookRecord
from rarlab.analysis.live.standing import job_for, log_and_record, replay_log
from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.mean_interval import counts_of
from rarlab.model.responses.contract import Counts
from rarlab.model.responses.scenario import ARMS, Scenario, restressed
from rarlab.model.responses.strata import strata_under
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.messages import Refusal, Setting
from rarlab.support.progress import Report, part_of
from rarlab.support.words import listed


def assumed_means(wanted: Any, data: TrialData) -> list[float] | None:
    """Return the means that `analyze(forecast=)` gives, if it gives any."""
    if isinstance(wanted, bool):
        return None
    try:
        means = [checks.number("a mean", each) for each in wanted]
        checks.whole_number("the number of means", len(means), len(data.arms), len(data.arms))
        if data.response.is_ratio:
            return [data.response.checked_mean("a mean", each) for each in means]
        data.response.scenario(*means)
    except (TypeError, ValueError):
        raise Refusal(
            Setting("forecast", spelled="forecast"),
            f" needs a possible {data.response.noun} for each of {listed(data.arms)}, in that "
            f"order, and not {wanted!r:.80}",
        ) from None
    return means


def outlook(
    data: TrialData,
    trial: Trial,
    record: LookRecord | None,
    assumed: Sequence[float] | None,
    reps: int,
    seed: int,
    report: Report,
) -> pd.DataFrame:
    """Tabulate each arm's chance of being declared the better, under each `basis`."""
    how: dict[str, Any] = {"record": record, "reps": reps, "seed": seed}
    results = {"posterior": forecast(data, trial, progress=part_of(report, 0, 3), **how)}
    if data.response.is_ratio:
        truths = _ratio_truths(data, trial, record, assumed)
    else:
        truths = _mean_truths(data, trial, results["posterior"].scenario, assumed)
    for at, (basis, truth) in enumerate(truths.items(), 1):
        results[basis] = forecast(data, trial, truth, progress=part_of(report, at, 3), **how)
    return pd.DataFrame(
        {"basis": basis, "arm": arm, "mean": result.scenario._shown(result.scenario.means[0, at])}
        | {f"win{x}": result.summary[f"win_{ARMS[at]}{x}"].iloc[0] for x in ("", "_se")}
        for basis, result in results.items()
        for at, arm in enumerate(data.arms)
    )


def assumed_ratios(
    data: TrialData, trial: Trial, record: LookRecord | None, given: Any, stresses: dict[str, Any]
) -> Scenario:
    """Return the truth with these medians or odds ratios, and all else as the log estimates it."""
    truth = _ratio_truths(data, trial, record, assumed_means(given, data))["assumed"]
    return restressed(truth, stresses) if stresses else truth


def _ratio_truths(
    data: TrialData, trial: Trial, record: LookRecord | None, assumed: Sequence[float] | None
) -> dict[str, Scenario]:
    data, record = log_and_record(data, trial, record)
    found = fitted(replay_log(data, job_for(data, trial, None, len(data)), record))
    given = {"assumed": found.at(np.log(assumed))} if assumed else {}
    return {"observed": found.at(found.means)} | given


def _mean_truths(
    data: TrialData, trial: Trial, central: Scenario, assumed: Sequence[float] | None
) -> dict[str, Scenario]:
    observed = data.log.groupby("arm")["outcome"].mean()[list(data.arms)].tolist()
    if (strata := LoggedStrata.of(data, trial)).labels:
        every = list(range(len(data.arms)))
        counts = Counts(*strata.standardized(data, np.array(counts_of(data)), every))
        if not counts.observed.all():
            raise ValueError("no stratum has an outcome on every arm yet")
        observed = (counts.total / counts.observed).tolist()
    truths = {"observed": observed} | ({"assumed": assumed} if assumed else {})
    sds = strata_under(central, None)[1][0].sds[0]  # within a stratum
    spread: dict[str, Any] = {"sd": tuple(sds)} if data.response.has_free_sd else {}
    return {x: strata.around(data, data.response.scenario(*y, **spread)) for x, y in truths.items()}
