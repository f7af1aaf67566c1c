"""A trial in six strata, from its plan through its lists to its looks, beside the simulator.

The compiled simulator is fed each patient's stratum and the random numbers of their row. It must
then draw the list's arm by itself, and decide as the recorded looks do.
"""

import numpy as np
import pandas as pd
import pytest

import rarlab as rl
from rarlab.analysis.list_drawing import uniforms
from rarlab.engine.job import Job, Keep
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
from rarlab.engine.simulation.strata import batch_in
from rarlab.engine.simulation.tally import new_tally

ARMS, DELAY = ["Low", "High", "Placebo"], 20
STRATA = {
    f"{site} / {grade}": {"control": level}
    for site in ("North", "South", "West")
    for grade, level in {"Mild": 0.5, "Severe": 0.25}.items()
}


class Simulated:
    """One trial in the compiled simulator, which is told its patients' numbers."""

    def __init__(self, trial, truth):
        self.job = job = Job(trial, truth, keep=Keep(histories=1))
        self.streams = Streams(1, 0, (1, LANES), truth, True, False, job.strata.values())
        self.state, self.tally = new_state(job, 1, 1, self.streams), new_tally(job, 1, 0, 0)
        self.arrivals = arrivals_of(times_of(truth.delay, self.streams, trial.n), 0, False)
        self.fixed = compiled_protocol(job), truth_of(job)

    @property
    def lanes(self):
        return whole_chunk(self.state, 0)

    def treat(self, t, stratum, numbers):
        draws, before = self.streams.next(1), self.lanes.final.cells[:3, :, 0].copy()
        draws.stratum[:], draws.design[:], draws.uniform[:] = stratum, *numbers
        simulator_for(self.job)(*self.fixed, draws, self.arrivals, self.state, self.tally, t)
        _, observed, total = self.lanes.final.cells[:3, :, 0] - before
        return ARMS[observed.argmax()], total.sum()

    def open_block(self, stratum, rows):
        """Take over the size that a later list drew for the open block, which no log reveals."""
        own, places = batch_in(self.state.strata[0, 0], stratum, 1), rows["arm"][rows["block"] == 1]
        own.memory[:, 0] = own.allocated[:, 0] + [(places == arm).sum() for arm in ARMS]


def z_by_hand(table, arm):
    """Add up the strata's observed less expected successes, with hypergeometric variances."""
    lead = variance = 0.0
    for _, own in table[table["arm"].isin([arm, "Placebo"])].dropna().groupby(["site", "grade"]):
        given, rate = own["arm"] == arm, own["outcome"].mean()
        lead += (own["outcome"][given] - rate).sum()
        variance += given.sum() * (~given).sum() / (len(own) - 1) * rate * (1 - rate)
    return lead / variance**0.5


def run(trial, truth, seed, path):
    """Return the verdicts of each look, having checked each patient and each look on the way."""
    simulated, generator = Simulated(trial, truth), np.random.default_rng(seed)
    patients, data, record, active, verdicts = [], None, None, None, []
    for look, total in enumerate(trial.totals):
        if active != (active := (simulated.lanes.seen.decided_at[:, 0] == 0).tolist()):
            rows, unused = rl.allocation_list(trial, data, record=record, seed=seed), []
            for at, (_, own) in enumerate(rows.groupby("stratum", sort=False)):
                numbers = uniforms(seed, (len(patients), look, at), len(own))[1:]
                unused.append(zip(own["arm"], numbers, strict=True))
                if patients:
                    simulated.open_block(at, own)
        while len(patients) < total:
            listed, numbers = next(unused[stratum := generator.integers(6)])
            arm, outcome = simulated.treat(len(patients), stratum, numbers)
            assert arm == listed
            patients.append((len(patients) + 1, *trial.strata[stratum].split(" / "), arm, outcome))
        table = pd.DataFrame(patients, columns=["id", "site", "grade", "arm", "outcome"])
        table.loc[total - DELAY * (total < trial.n) :, "outcome"] = np.nan
        data = rl.read_trial(table, strata=["site", "grade"], arms=ARMS)
        taken = rl.take_look(data, trial, record)
        assert taken.warnings == ()
        taken.save(record := path)
        now, seen = taken.looks[taken.looks["look"] == look + 1], simulated.lanes.seen
        for arm, value, verdict in now[["arm", "value", "verdict"]].itertuples(index=False):
            assert value == pytest.approx(z_by_hand(table, arm))
            status = int(seen.status[ARMS.index(arm), 0])
            assert (verdict == "superior", verdict == "dropped") == (status == 1, status == 2)
        verdicts.append(now["verdict"].tolist())
        assert bool(taken.stopped) == (not simulated.state.running.any())
        if taken.stopped:
            return verdicts
    raise AssertionError("the last look did not end the trial")


@pytest.mark.slow
def test_a_trial_that_enrolls_from_its_lists_gets_the_simulators_decisions(tmp_path):
    plan = rl.Plan(
        ["permuted-blocks"],
        [0.38, 0.55, 0.4],
        360,
        settings={"permuted-blocks": {"size": [3, 6]}},
        strata=STRATA,
        test=rl.Score(0.025, "greater"),
        looks=3,
        stopping="spending",
        rule={"futility": 0, "arms": ARMS},
        delay=DELAY,
    )
    (trial,) = plan.trials.values()
    courses = [run(trial, plan.scenario, seed, tmp_path / f"{seed}.json") for seed in range(12)]
    dropped_early = [x for x in courses if x[0][0] == "dropped" and len(x) > 1]
    assert {len(each) for each in dropped_early} == {2, 3}
    assert any("superior" in each[-1] for each in dropped_early)
