"""Logs for the calls of a running trial, made from counts or from a simulated trial."""

import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

import rarlab as rl
from rarlab.engine.job import Job
from rarlab.engine.simulation.delays import arrivals_of, times_of
from rarlab.engine.simulation.draws import Streams
from rarlab.engine.simulation.loop import simulator_for
from rarlab.engine.simulation.state import (
    LANES,
    compiled_protocol,
    new_state,
    truth_of,
    whole_chunk,
)
from rarlab.engine.simulation.tally import new_tally

FIRST_DAY = pd.Timestamp("2025-01-01")


def spending(n, looks, **rule):
    test, design = rl.Score(0.025, "greater"), rl.CompleteRandomization()
    return rl.Trial(design, n, test=test, looks=looks, stopping=rl.Spending(**rule))


def stage(drug, placebo, pending=0):
    """List patients who alternate between the arms, from each arm's (successes, patients)."""
    rows = [
        (at / n, arm, float(at < s))
        for arm, (s, n) in {"Drug": drug, "Placebo": placebo}.items()
        for at in range(n)
    ]
    waiting = [(("Drug", "Placebo")[at % 2], np.nan) for at in range(pending)]
    return [row[1:] for row in sorted(rows)] + waiting


def table_of(*stages):
    table = pd.DataFrame([row for each in stages for row in each], columns=["arm", "outcome"])
    return table.assign(id=[f"P{at + 1}" for at in table.index])


def log_from(*stages):
    return rl.read_trial(table_of(*stages))


def normal_log(*stages):
    """Make a log from each stage's patients on an arm and its difference in means."""
    rows = []
    for each, difference in stages:
        noise = np.linspace(-1.7, 1.7, each)
        rows += [row for x in noise for row in (("Drug", x + difference), ("Placebo", x))]
    return rl.read_trial(table_of(rows), response="normal")


class Course(NamedTuple):
    """One simulated trial, patient by patient."""

    arms: list  # as numbers
    outcomes: list  # NaN if lost
    arrivals: list  # the patients allocated when each outcome came
    chances: list  # those that each patient faced
    status: np.ndarray
    decided_at: np.ndarray
    replaced: np.ndarray
    strata: list  # as labels, if the Trial has any
    looks: list  # the patients at each


def simulated_course(trial, scenario, seed):
    """Run the compiled simulator on one trial, a patient at a time, and read its state."""
    job = Job(trial, scenario)
    protocol, truth = compiled_protocol(job), truth_of(job)
    streams = Streams(
        seed, 0, (1, LANES), scenario, protocol.allocator.draws, False, job.strata.values()
    )
    state = new_state(job, 1, 1, streams)
    arrivals, tally = (
        arrivals_of(times_of(scenario.delay, streams, trial.n), 0, job.by_outcomes),
        new_tally(job, 1, 0, 0),
    )
    given, outcomes, chances, strata, looks = [], [], [], [], []
    before = copy.deepcopy(whole_chunk(state, 0))
    while len(given) < trial.n and state.running.any():
        simulator_for(job)(protocol, truth, streams.next(1), arrivals, state, tally, len(given))
        after = copy.deepcopy(whole_chunk(state, 0))
        given.append(arm := int((after.seen.allocated - before.seen.allocated).argmax()))
        is_lost = after.final.observed.sum() == before.final.observed.sum()
        outcomes.append(np.nan if is_lost else (after.final.total - before.final.total)[arm, 0])
        # A look that drops an arm has already changed them, for the patient after.
        has_changed = (after.seen.decided_at != before.seen.decided_at).any()
        has_changed |= job.has_own_looks and after.look[0] != before.look[0]
        chances.append(None if has_changed else state.chances[0, 0, :-1, 0].copy())
        if trial.strata:
            enrolled = (after.strata - before.strata)[: len(trial.strata), 0].sum(axis=(1, 2))
            strata.append(trial.strata[enrolled.argmax()])
        is_look = after.look[0] != before.look[0] if job.has_own_looks else len(given) in job.totals
        if is_look or not state.running.any():
            looks.append(len(given))
        before = after
    came = [at + 1 + scenario.delay for at in range(len(given))] if not len(arrivals.first) else []
    if len(arrivals.first):
        came = np.zeros(trial.n, int)
        for t in range(1, trial.n + 1):
            patient = arrivals.first[t, 0]
            while patient >= 0:
                came[patient], patient = t, arrivals.following[patient, 0]
    seen = after.seen
    return Course(
        given,
        outcomes,
        came[: len(given)],
        chances,
        seen.status[:, 0],
        seen.decided_at[:, 0],
        seen.replaced[:, 0],
        strata,
        looks,
    )


def export(course, labels, patients, day=None):
    """Return the log as of a day. Patient k comes on day k, and so do the outcomes after them."""
    came = np.array(course.arrivals[:patients])
    outcomes = np.where(came <= (day or patients), course.outcomes[:patients], np.nan)
    seen = pd.Series(FIRST_DAY + pd.to_timedelta(came, "D")).mask(np.isnan(outcomes))
    days = FIRST_DAY + pd.to_timedelta(np.arange(1, patients + 1), "D")
    columns = {"id": range(101, 101 + patients), "arm": [labels[x] for x in course.arms[:patients]]}
    columns |= {"stratum": course.strata[:patients]} if course.strata else {}
    return pd.DataFrame(columns | {"outcome": outcomes, "randomized_on": days, "known_on": seen})
