"""One chunk of simulated trials, from its random streams to what it reports."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.simulation.by_stratum import stratum_sums
from rarlab.engine.simulation.delays import arrivals_of, times_of
from rarlab.engine.simulation.details import (
    biases,
    detailed_metrics,
    statuses_and_promotions,
    timed_metrics,
    total_response,
)
from rarlab.engine.simulation.draws import Streams
from rarlab.engine.simulation.following import patients_at_end
from rarlab.engine.simulation.looks import durations, look_counts, ways_of_ending
from rarlab.engine.simulation.loop import simulator_for
from rarlab.engine.simulation.many_arms import arm_metrics, false_evidence, statuses_of
from rarlab.engine.simulation.replicates import replicates_of
from rarlab.engine.simulation.resuming import resume, with_own_truths
from rarlab.engine.simulation.standardizing import standardized
from rarlab.engine.simulation.state import (
    CHUNK,
    LANES,
    STEPS,
    Lanes,
    State,
    compiled_protocol,
    new_state,
    truth_of,
    whole_chunk,
)
from rarlab.engine.simulation.tally import new_tally, sums_of
from rarlab.engine.simulation.utility import products_of_terms
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.strata import Strata
from rarlab.model.stopping.verdicts import claims
from rarlab.support.threads import stop_if_abandoned


class Chunk(NamedTuple):
    """Arrays over (scenario, size)."""

    sums: dict[str, np.ndarray]  # "on_a", "tally", "moments" and further metrics; they add up
    kept: dict[str, Floats]  # trials, along a last axis
    ways: Counter[tuple[int, ...]]  # as in `ways_of_ending`


def simulate_chunk(job: Job, rows: slice, seed: int, chunk: int, count: int) -> Chunk:
    n, scenario = job.n, job.scenario
    if (key := (rows.start, rows.stop)) not in job.for_chunks:
        job.for_chunks[key] = (
            simulator_for(job).unchecked,
            compiled_protocol(job),
            truth_of(job, rows),
        )
    (advance, protocol, truth), own_means = job.for_chunks[key], None
    shape = min(STEPS, n), -(-count // LANES) * LANES
    uses = protocol.allocator.draws, bool(job.start), job.strata.values()
    streams = Streams(seed, chunk, shape, scenario, *uses)
    state = new_state(job, len(truth.means), count, streams)
    times = times_of(scenario.delay, streams, n)
    arrivals = arrivals_of(times, protocol.start, in_order=job.by_outcomes)
    if job.start and job.start.truths:
        truth, own_means = with_own_truths(job, truth, streams, shape[1])
    if job.start:
        resume(job, protocol, truth, streams, arrivals, state)
    wanted = (
        min(max(each - chunk * CHUNK, 0), count) for each in (job.keep.paths, job.keep.histories)
    )
    tally = new_tally(job, len(truth.means), *wanted)

    # Most trials need only the compiled tally. The others pause at each size, for NumPy.
    pausing = scenario.arms > 2 or protocol.by_blocks or protocol.chooses_blocks
    pausing |= (
        job.monitored or bool(job.keep.pair or job.start) or job.keep.details or times is not None
    )
    pausing |= job.keep.replicates or bool(job.strata) or job.is_timed
    replicates: list[list[Floats]] = []
    pauses, further = {n: at for at, n in enumerate(job.sizes) if pausing}, []
    pair = _Pair(job, len(truth.means), count) if job.keep.pair else None
    stops = {*range(max(protocol.start - 1, 0), n, STEPS), *pauses, n}
    stops.update(pair.looks if pair else ())
    for first, stop in pairwise(sorted(stops)):
        stop_if_abandoned()
        if state.running.any():
            advance(protocol, truth, streams.next(stop - first), arrivals, state, tally, first)
        if pair and stop in pair.looks:
            pair.note(state)
        if stop in pauses:
            place, own_fields = pauses[stop], scenario._own_fields * job.keep.replicates
            trials = [whole_chunk(state, x, own_fields) for x in range(len(truth.means))]
            pairs = list(zip(truth.means, trials, strict=True))
            if own_means is not None:
                pairs = [(own_means[_numbers(trials[0])].T, trials[0])]
            further.append([_further_sums(job, place, *each) for each in pairs])
            for at, each in enumerate(trials if job.strata else ()):
                further[-1][at]["strata"] = stratum_sums(job, (rows.start or 0) + at, each)
            if job.keep.replicates:
                test = job.tests[place]
                replicates.append(
                    [replicates_of(job, test, x)[..., _numbers(x).argsort()] for x in trials]
                )
            if times is not None and not job.start:
                for own, each in zip(further[-1], trials, strict=True):
                    own["duration_mean"] = sums_of(
                        durations(job, stop, times, each, _numbers(each))
                    )
            if scenario.arms > 2 and not job.monitored and (paths := tally.paths.shape[-1]):
                against_nulls = [false_evidence(job, *each)[:paths] for each in pairs]
                tally.evidence[:, place] = against_nulls

    sums: dict[str, np.ndarray] = {"on_a": tally.on_a, "tally": tally.sums}
    for name in further[0][0] if further else ():
        sums[name] = np.array([[row[name] for row in size] for size in further]).swapaxes(0, 1)
    if job.is_timed and job.monitored:
        sums["at_looks"] = tally.at_looks[:, None]
    kept = {"paths": tally.paths, "evidence": tally.evidence}
    if replicates:
        kept["replicates"] = np.array(replicates).swapaxes(0, 1)
    if pair:
        kept["tables"] = pair.tables[:, None]
    if job.keep.details and (paths := tally.paths.shape[-1]):
        in_order = [
            statuses_and_promotions(job, each)[..., _numbers(each).argsort()] for each in trials
        ]
        kept["endings"] = np.array(in_order)[:, None, ..., :paths]
    if job.keep.histories:
        ends = tally.histories[:, :, 0]
        enrolled = ~np.isnan(ends)
        ends[:] = np.diff(ends, axis=1, prepend=0) if job.groups.are_several else 1
        ends[:, np.array(job.totals) - 1 if job.monitored and not job.has_own_looks else -1] = 1
        ends += ~np.isnan(tally.histories[:, :, 1 + 2 * scenario.arms :]).all(axis=2)
        ends[~enrolled] = 0
        if job.monitored and not job.monitoring.versus_all:
            tally.histories[:, :, -1] = np.nan  # the control has no score
        kept["histories"], kept["steps"] = tally.histories[:, None], tally.steps[:, None]
    if job.keep.histories and job.is_timed:
        kept_trials = tally.histories.shape[-1]
        by_row = (
            patients_at_end(state, at, x, _numbers(x), kept_trials) for at, x in enumerate(trials)
        )
        kept["followed"] = np.array(list(by_row))[:, None]
    ways = Counter[tuple[int, ...]]()
    for row, each in enumerate(
        trials if job.has_own_looks and job.size_varies else (), rows.start or 0
    ):
        ways.update(ways_of_ending(row, each))
    return Chunk(sums, kept, ways)


class _Pair:
    """The counts of two arms in each trial, which stand still once a look has parted the two.

    If the trial's test has strata, they are standardized over those.
    """

    def __init__(self, job: Job, rows: int, count: int) -> None:
        assert job.keep.pair
        self._arms, self._monitored = list(job.keep.pair), job.monitored
        self._strata, self._response = job.trial._strata_in_test, job.scenario.response
        self.looks = job.totals if job.after_win != "stop" else (job.n,)
        self.tables = np.zeros((rows, 3, 2, count))  # [row, the fields of `Counts`, arm, trial]
        self._together = np.ones((rows, count), bool)

    def note(self, state: State) -> None:
        for row, together in enumerate(self._together):
            trials = whole_chunk(state, row)
            record = trials.seen if self._monitored else trials.final
            order = _numbers(trials).argsort()
            now = np.array([record.observed, record.total, record.squares])[:, self._arms]
            if self._strata:
                own = trials.strata[0 if self._monitored else -1 - self._strata :][: self._strata]
                now = standardized(self._response, own[:, 1:, self._arms], now)
            self.tables[row] = np.where(together, now[..., order], self.tables[row])
            together &= ~trials.seen.decided_at[self._arms][:, order].any(axis=0)


def _numbers(trials: Lanes) -> np.ndarray:
    """Return each trial's own number in its chunk."""
    return np.arange(len(trials.number)) // LANES * LANES + trials.number.astype(int)


def _further_sums(job: Job, place: int, means: Floats, trials: Lanes) -> dict[str, Floats]:
    """`means` is by arm, or at [arm, trial]."""
    n = job.sizes[place]
    metrics = arm_metrics(job, job.tests[place], means, trials) if len(means) > 2 else {}
    if job.procedure.chooses_blocks:  # one that is still open counts too
        metrics["blocks"] = trials.blocks + (trials.seen.memory.sum(axis=0) > n)
    if job.monitored and (job.scenario.delay or job.scenario.missing):
        metrics["outcomes_mean"] = trials.seen.observed.sum(axis=0)
    if len(means) == 2 and means.ndim > 1:  # each trial has a truth of its own
        status = statuses_of(job, job.tests[place], trials)
        metrics["power"] = claims(status, job.hypothesis.merits(means))["power"]
    if len(means) > 2:
        metrics |= biases(job, means, trials)
    if job.is_timed:
        metrics |= timed_metrics(job, trials)
    if job.size_varies and (job.scenario.response.is_ratio or isinstance(job.scenario, Strata)):
        metrics["response_per_patient"] = total_response(trials) / trials.seen.allocated.sum(axis=0)
    if job.keep.details:
        metrics |= detailed_metrics(job, means, trials)
    sums = {name: sums_of(values) for name, values in metrics.items()}
    if job.monitored:
        return sums | look_counts(job, means, trials)
    if len(means) == 2 and job.rejection.stratified:
        blocks = metrics.get("blocks", np.array(job.groups.count(n)))
        sums["moments"] = products_of_terms(job, n, means, trials, blocks)
    return sums
