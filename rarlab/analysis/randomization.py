"""The randomization test: the design is run again over the responses as they came.

If the arms are alike for every patient, a patient's response does not depend on their arm. So the
test is valid under any drift in the patients.

With more arms, each comparison holds the other arms' patients fixed, so it is valid whatever those
arms do. Its runs are weighted, and the trial itself counts as one of them, which keeps the p-value
valid however uneven the weights are (Harrison, 2012).

A stopping rule is run again too, and the runs are ordered by stage. One that stops earlier than the
trial did is more extreme if it declares a winner on the tested side, and otherwise less. Under a
rule that cannot claim harm, a stop for futility lies on that side, and the two-sided p-value is
twice the smaller tail. With more arms, the other arms' patients exist only if a run gets as far as
the trial did. So the p-value is that among the runs which do, times the number of looks. If
dropped arms' places are saved, those runs must also have taken their looks when the trial did.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.block_sizes import chances_of_sizes
from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.record import Records
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.scoring import decide
from rarlab.analysis.live.standing import job_for, log_and_record, replay_log
from rarlab.analysis.logs.reading import TrialData, arm_numbers
from rarlab.analysis.rerun import Patients, Runs, rerun_chunk, stratified_difference
from rarlab.analysis.usual import has_strata, ranked_scores, ratio_methods
from rarlab.engine.evaluation import checked_seed
from rarlab.engine.job import Job
from rarlab.engine.result import with_error
from rarlab.engine.simulation.state import CHUNK
from rarlab.engine.simulation.step import offered
from rarlab.engine.timing import ASK
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Batch, new_batch
from rarlab.model.arguments import as_trial, for_each_design
from rarlab.model.designs.contract import Design
from rarlab.model.hypothesis import SIDES
from rarlab.model.responses.binary import BINARY
from rarlab.model.stopping.verdicts import lead_of
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.messages import Refusal, Setting
from rarlab.support.progress import Progress, Report, part_of, reporting
from rarlab.support.threads import run_in_order

_MOST_STATES = 2e8  # over the whole forward pass: some seconds of work
_BINS = 41
_NO_LOOK = -1
_TURNS: dict[str, list[Any]] = {
    "two-sided": [np.abs],
    "greater": [np.positive],
    "less": [np.negative],
}


@dataclass(frozen=True, eq=False, repr=False)
class RandomizationTest:
    """What `randomization_test` found, for the first arm against the control.

    Attributes
    ----------
    pvalue, pvalue_se : float
        The p-value, and its Monte Carlo error, which is 0 if `method` is "exact".
    observed : float
        The statistic's value in the trial.
    distribution : DataFrame
        The `probability` of each `value` of the statistic, in bins.
    pvalues, pvalues_se : tuple of float
        One for each arm but the control, under the hypothesis that this arm and the control are
        alike. They are not adjusted for one another.
    statistic, alternative, data
        Those that the test was run with.
    reps, seed : int or None
        The number of Monte Carlo runs, and their seed.
    """

    pvalue: float
    pvalue_se: float
    method: str
    statistic: str
    alternative: str
    observed: float
    distribution: pd.DataFrame
    pvalues: tuple[float, ...]
    reps: int | None
    seed: int | None
    data: TrialData
    pvalues_se: tuple[float, ...] = ()

    def __repr__(self) -> str:
        lines = (
            f"Randomization test, {arm}, {statistic_text(self)}, "
            f"{side_text(self.data, self.alternative)}: " + pvalue_text(self, at)
            for at, arm in enumerate(self.data.arms[:-1])
        )
        return "\n".join([repr(self.data), *lines])


def statistic_text(test: RandomizationTest) -> str:
    stratified = test.statistic == "difference" and has_strata(test.data)
    methods = ratio_methods(test.data)
    name = f"difference in mean {methods.score}s" if methods else test.statistic
    return name + " within strata" * stratified


def side_text(data: TrialData, alternative: str) -> str:
    """Spell out a side, since "greater" goes with a hazard ratio below 1."""
    methods = ratio_methods(data)
    if methods and alternative in methods.sides:
        return f"one-sided for {methods.sides[alternative]}"
    return alternative


def pvalue_text(test: RandomizationTest, arm: int) -> str:
    if not test.reps:
        return f"p = {test.pvalues[arm]:.4g} (exact)"
    runs = f"one standard error; {test.reps:,} runs, seed {test.seed}"
    if test.pvalues[arm] == 1:  # it was cut off there, so the error is not its own
        return f"p = 1 ({test.reps:,} runs, seed {test.seed})"
    return f"p = {with_error(test.pvalues[arm], test.pvalues_se[arm])} ({runs})"


@for_each_design
def randomization_test(
    data: TrialData,
    design: Design | Trial,
    *,
    statistic: str = "difference",
    alternative: str | None = None,
    n: int | None = None,
    record: Records = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> RandomizationTest:
    """Find the chance, were the arms alike, of allocations as extreme as the trial's.

    It is exact for two binary arms where the counts decide the allocation, up to about 1,300
    patients. Otherwise it is (1 + extreme runs) / (1 + reps). Pending outcomes stay unseen,
    and late ones arrive as they did. Patients after a stop are left out. A log that the design
    could not have produced is refused. So are times to an event, if the design or a stopping rule
    acted on them.

    Parameters
    ----------
    data : TrialData
        The trial's log, from `read_trial`.
    design : Trial or Design
        A Trial is run again as it was run, with its groups, its direction and its stopping rule.
        Patients keep their strata, and random block sizes are drawn anew.
    statistic : {"difference", "successes"}
        The difference in means, which is 0 if an arm has no response, or the successes on A. If
        the log has strata, the difference is taken within them. For levels it is that of the
        mid-ranks, as shares of the patients, and for times that of the log-rank scores. Both rise
        with the response, so "greater" means higher levels or longer times.
    alternative : {"two-sided", "greater", "less"}
        Two-sided takes the absolute difference, or twice the smaller tail of the successes. The
        default is that of the Trial's test, or else two-sided. If harm can only drop the arm,
        two-sided is twice the smaller tail of the difference too.
    n : int, optional
        The planned size, for a design that depends on it. By default the log is the whole trial.
    record : LookRecord or path, optional
        As in `next_allocation`.
    reps : int
        How many times the design is run again, where the test is not exact.
    seed, progress
        As in `simulate`.

    Examples
    --------
    >>> import rarlab as rl
    >>> data, urn = rl.read_trial(rl.michigan_ecmo()), rl.RandomizedPlayTheWinner()
    >>> test = rl.randomization_test(data, urn, statistic="successes", alternative="greater")
    >>> round(test.pvalue * 39, 9)
    2.0
    """
    data, record = log_and_record(data, design, record)
    alternative = checked_choices(data, design, statistic, alternative)
    if reason := why_no_comparison(data):
        raise ValueError(reason)
    reps, seed = checks.whole_number("reps", reps, 2, 10**7), checked_seed(seed)
    followed = replay_log(data, job_for(data, design, n, len(data)), record)
    if followed.fault:
        raise ValueError(f"{followed.fault} So it has no randomization test under that design.")
    if reason := why_no_test(followed):
        raise ValueError(reason)
    with reporting(progress) as report:
        return run_again(followed, statistic, alternative, reps, seed, report)


def why_no_test(followed: Replay) -> str | None:
    design, must_wait = followed.job.trial.design, followed.job.procedure.refuses.late_responses
    if followed.job.hypothesis.gap:
        margin = followed.job.hypothesis.margin_setting
        return f"the randomization test is of no difference, and the trial has {margin}"
    if followed.job.is_timed and not followed.job.procedure.ignores_responses:
        return (
            f"{design} adapts to the times as they stood at each allocation, and the "
            "randomization test cannot run it again over those"
        )
    if followed.job.is_timed and followed.job.monitored:
        return (
            "the stopping rule reads the times as they stood at each look, and the randomization "
            "test cannot run it again over those"
        )
    if must_wait and (any(followed.data.pending) or followed.unknown):
        return f"{design} cannot be run over pending outcomes: {must_wait}"
    for look in followed.looks:
        if look.decision.overruled and (look.decision.decided_at == look.number).any():
            return f"look {look.number} kept some arms below a bound and not others, by no rule"
    return None


def run_again(
    followed: Replay, statistic: str, alternative: str, reps: int, seed: int, report: Report
) -> RandomizationTest:
    """Do the randomization test of a log that the design could have produced."""
    data, job, count = followed.data, followed.job, followed.governed
    outcomes, places = data.log["outcome"].to_numpy()[:count], arm_numbers(data)[:count]
    kinds, known = np.where(np.isnan(outcomes), 2, outcomes == 1), ~np.isnan(outcomes)
    control, chances = len(data.arms) - 1, followed.chances[:count]
    # Nothing that is run again reads a time to an event, so it can arrive at once.
    arrivals = np.arange(1.0, count + 1) if job.is_timed else followed.timeline.arrivals(outcomes)
    order = np.argsort(arrivals, kind="stable")[: known.sum()]
    stratified = statistic == "difference" and has_strata(data)
    states = (np.eye(3)[kinds].cumsum(axis=0) + 1).prod(axis=1).sum()
    counted = data.response is BINARY and control == 1 and job.trial.update_every == 1
    counted &= not (job.procedure.has_hidden_state or stratified or followed.lag)
    counted &= not (job.monitored and job.rejection.stratified and followed.tables.any())
    counted &= not (job.allocator.within or (job.monitored and job.trial._strata_in_test))
    strata = followed.stratum_numbers[:count] if job.strata else np.zeros(count, np.int64)
    stop = followed.stop if followed.stop and not followed.stop.final else None
    looks = len(job.totals) if job.monitored and control > 1 else 1
    is_measured, drops = (
        data.response.is_measured,
        job.monitored and job.monitoring.futility_is_harm,
    )
    exact, found = counted and states <= _MOST_STATES, []
    for arm in range(control):
        pair, show = np.isin(places, [arm, control]), part_of(report, arm, control)
        # Sums of centered outcomes keep their digits. Ties allow for the outcomes' own rounding.
        center = np.median(outcomes[pair & known]) if is_measured else 0.0
        scores = np.where(pair & known, outcomes - center, 0.0)
        if methods := ratio_methods(data):
            scores = ranked_scores(data, methods, np.flatnonzero(pair & known))[:count]
        margin = 1e-11 * abs(scores).max() + 2 * np.spacing(abs(center))
        ours: Any = [np.bincount(places, x)[[arm, control], None] for x in (known, scores)]
        timing, sizes = (order, arrivals[order]), chances_of_sizes(followed, strata, arm)
        patients = Patients(
            places,
            outcomes.copy(),
            scores,
            followed.job.scenario._keeping,
            arm,
            *timing,
            strata.copy(),
            sizes,
        )
        if exact:
            runs, own_weight = _enumerated(job, kinds, show), 0.0
        else:
            work = partial(rerun_chunk, followed, patients, seed)
            faced = chances[np.arange(count), places]
            own = np.log(np.where(pair, chances[:, [arm, control]].sum(axis=1), faced))
            if job.procedure.memory.draws:  # its weight depends on numbers that are not logged
                own[:] = np.nan
            runs = _sampled(work, reps, show)
            runs.weights[(runs.early > 0) & (control > 1)] = -np.inf
            runs, own_weight = _weighted(runs, own.sum() if control > 1 else 0)
        observed, values = _statistic(statistic, *ours)[0], _statistic(statistic, *runs[:2])
        if stratified:
            given, values = places.astype(np.int8).reshape(-1, 1), runs.within_strata
            observed = stratified_difference(data, given, patients)[0]
        doubled = alternative == "two-sided" and (
            statistic == "successes" or (drops and control == 1)
        )
        turns = _TURNS[alternative] if not doubled else _TURNS["greater"] + _TURNS["less"]
        extremes = [turn(values) >= turn(observed) - margin for turn in turns]
        if job.monitored and control == 1:
            pairs = zip(turns, extremes, strict=True)
            extremes = [_by_stage(*each, runs, stop, job) for each in pairs]
        tail, extreme = min(
            ((own_weight + x @ runs.weights, x) for x in extremes), key=lambda x: x[0]
        )
        variance = runs.weights**2 @ (extreme - tail) ** 2 + (own_weight * (1 - tail)) ** 2
        error = 0.0 if exact else looks * len(turns) * math.sqrt(variance * (1 + 1 / reps))
        shown = _binned(values, runs.weights * (runs.early == 0), whole=statistic == "successes")
        found.append((float(min(looks * len(turns) * tail, 1)), error, float(observed), shown))
    pvalues, errors, statistics, distributions = zip(*found, strict=True)
    return RandomizationTest(
        pvalues[0],
        errors[0],
        "exact" if exact else "simulated",
        statistic,
        alternative,
        statistics[0],
        distributions[0],
        pvalues,
        reps=None if exact else reps,
        seed=None if exact else seed,
        data=data,
        pvalues_se=errors,
    )


def _by_stage(
    turn: Any, extreme: np.ndarray, runs: Runs, stop: Look | None, job: Job
) -> np.ndarray:
    """Correct which runs of two arms are extreme, for those that a look has ended."""
    benefit, drops = job.hypothesis.benefit, job.monitoring.futility_is_harm
    favorable = turn(benefit * runs.lead) > 0
    # After an unfavorable stop, any run that goes on may still do better.
    if stop and not turn(benefit * lead_of(stop.decision.status[:, None], drops))[0] > 0:
        extreme = extreme | (runs.ended == 0) | favorable
    return np.where(runs.early, favorable, extreme)


def checked_choices(data: TrialData, design: Any, statistic: str, alternative: str | None) -> str:
    """Refuse a log or options that allow no test, and return the alternative."""
    if isinstance(design, Trial) and design.test:
        as_trial(design, alternative=alternative)
        alternative = design.test.alternative
    alternative = "two-sided" if alternative is None else alternative
    checks.instance("data", data, TrialData, "read_trial(path)")
    checks.choice("statistic", statistic, ("difference", "successes"))
    checks.choice("alternative", alternative, SIDES)
    if statistic == "successes" and data.successes is None:
        raise Refusal(
            Setting("statistic", "successes"), f" needs a binary outcome, not a {data.response} one"
        )
    return alternative


def why_no_comparison(data: TrialData) -> str | None:
    for arm, patients, pending in zip(data.arms, data.patients, data.pending, strict=True):
        if patients == pending:
            return f"the arm {arm!r} has no outcome yet, so there is nothing to compare"
    return None


def _statistic(name: str, seen: Floats, totals: Floats) -> Floats:
    if name == "successes":
        return totals[0]
    means = np.where(seen > 0, totals / np.maximum(seen, 1), np.nan)
    return np.nan_to_num(means[0] - means[1])


def _enumerated(job: Job, kinds: np.ndarray, report: Report) -> Runs:
    """Go through every allocation. A state counts A's failures, successes and pending patients."""
    starts, allocator = job.procedure.starts(2), job.allocator
    parts = []
    for start in starts:
        chances = np.ones((1, 1, 1))
        for t, kind in enumerate(kinds):
            report((t / len(kinds)) ** 3)
            reached = np.nonzero(chances > 1e-200)
            batch = _batch(reached, chances.shape)
            batch.memory[:] = start[:, None]
            to_a, to_b = offered(allocator, ASK, batch) * chances[reached]
            step = np.eye(3, dtype=int)[kind]
            chances = np.zeros(chances.shape + step)
            chances[reached] = to_b
            chances[tuple(reached + step[:, None])] += to_a
            is_last, looks = t + 1 == len(kinds), job.looks_at(t + 1)
            for look in looks or [_NO_LOOK] * is_last:
                last = is_last and look == max(looks, default=_NO_LOOK)
                batch = _batch(reached := np.nonzero(chances), chances.shape)
                ended = np.zeros(batch.width) if look == _NO_LOOK else decide(job, look, batch)[1]
                weights, over = chances[reached] / len(starts), (ended > 0) | last
                runs = (
                    batch.observed,
                    batch.total,
                    weights,
                    ended,
                    lead_of(batch.status, job.monitored and job.monitoring.futility_is_harm),
                    np.full(batch.width, not last),
                    np.zeros(batch.width),
                )
                parts.append([each[..., over] for each in runs])
                chances[reached] *= ~over
            if not chances.any():
                break
    return Runs(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _batch(on_a: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> Batch:
    batch = new_batch(2, len(on_a[0]))
    for arm, (lost, won, pending) in enumerate((on_a, np.array(shape)[:, None] - 1 - on_a)):
        batch.total[arm], batch.observed[arm] = won, won + lost
        batch.allocated[arm] = won + lost + pending
    return batch


def _sampled(work: Callable[[int], Runs], reps: int, report: Report) -> Runs:
    chunks, parts = -(-reps // CHUNK), list[Runs]()
    tasks = (partial(work, chunk) for chunk in range(chunks))
    for part in run_in_order(tasks, lambda: report(len(parts) / chunks)):
        parts.append(part)
        report(len(parts) / chunks)
    return Runs(*(np.concatenate(each, axis=-1)[..., :reps] for each in zip(*parts, strict=True)))


def _weighted(runs: Runs, own: float) -> tuple[Runs, float]:
    """Turn logarithms of weights, the runs' and the trial's own, into shares that add up to 1.

    Where hidden state leaves the trial's own unknown, it is taken as the largest, to be safe.
    """
    own = max(runs.weights.max(), -1e300) if math.isnan(own) else own
    weights = np.exp(np.r_[own, runs.weights] - max(own, runs.weights.max()))
    weights /= weights.sum()
    return runs._replace(weights=weights[1:]), weights[0]


def _binned(values: Floats, weights: Floats, whole: bool) -> pd.DataFrame:
    likely = values[weights >= 1e-6 * weights.max()]
    low, high = likely.min(), likely.max()
    step = 1.0 if whole or low == high else (high - low) / (_BINS - 1)
    chances = np.bincount(np.rint((np.clip(values, low, high) - low) / step).astype(int), weights)
    return pd.DataFrame(
        {
            "value": low + step * np.arange(len(chances)),
            "probability": chances / (chances.sum() or 1),
        }
    )
