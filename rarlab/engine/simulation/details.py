"""What a simulation report asks of each trial, beyond the usual summary."""

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import statuses_of
from rarlab.engine.simulation.state import CLOCK, Lanes
from rarlab.engine.simulation.tables import latest_sums
from rarlab.kernels.arrays import Floats
from rarlab.model.inference.log_rank import estimate_from_events
from rarlab.model.responses.scenario import ARMS


def total_response(trials: Lanes) -> Floats:
    return trials.final.total.sum(axis=0) + trials.lost


def detailed_metrics(job: Job, means: Floats, trials: Lanes) -> dict[str, Floats]:
    """Return each metric's value in the trials that have one."""
    patients, merits = trials.seen.allocated, means * job.hypothesis.benefit
    best = merits == merits.max()
    most_on_worse = patients[~best].max(axis=0, initial=0)
    found = {"worse_gets_more": most_on_worse > patients[best].max(axis=0)}
    total, lower = total_response(trials), job.hypothesis.lower_is_better
    if (bad := job.scenario.response.bad_outcomes(total, patients.sum(axis=0), lower)) is not None:
        found["bad_outcomes"] = bad
    return found


def biases(job: Job, means: Floats, trials: Lanes) -> dict[str, Floats]:
    """Return the error of each arm's estimated effect, in the trials that have one."""
    errors = _effects(job, trials) - (means[:-1] - means[-1]).reshape(len(means) - 1, -1)
    return {f"bias_{arm}": x[~np.isnan(x)] for arm, x in zip(ARMS, errors, strict=False)}


def _effects(job: Job, trials: Lanes) -> Floats:
    """Estimate each arm's mean less the control's, as the simulator does for A."""
    record = trials.seen if job.monitored else trials.final
    totals, counts = record.total, record.observed
    added = (np.minimum(counts[:-1], counts[-1]) == 0) * job.scenario.response.added_if_empty
    with np.errstate(invalid="ignore", divide="ignore"):
        on_arms = (totals[:-1] + added) / (counts[:-1] + 2 * added)
        plain = on_arms - (totals[-1] + added) / (counts[-1] + 2 * added)
        if not job.adds_tables:
            return plain
        lead, _, weight, _ = latest_sums(trials)
        otherwise = np.nan if job.scenario.response.is_ratio else plain
        effects = lead[:-1] / weight[:-1]
        if job.is_timed:
            effects = estimate_from_events(lead[:-1], weight[:-1], counts[:-1], counts[-1])
        return np.where(weight[:-1] > 0, effects + job.hypothesis.gap, otherwise)


def statuses_and_promotions(job: Job, trials: Lanes) -> Floats:
    """Return each arm's status and the control that it replaced, at [those two, arm, trial]."""
    return np.array([statuses_of(job, job.test, trials), trials.seen.replaced])


def timed_metrics(job: Job, trials: Lanes) -> dict[str, Floats]:
    """Return what a trial reports whose outcomes are times."""
    events = trials.seen.observed
    found = {"events_mean": events.sum(axis=0), "duration_mean": trials.counters[CLOCK]}
    found |= {f"events_{arm}": each for arm, each in zip(ARMS, events, strict=False)}
    if wanted := job.trial.events:
        found["short_of_events"] = (trials.look == len(job.totals) - 1) & (
            found["events_mean"] < wanted
        )
    return found | {"outcomes_mean": found["events_mean"]}
