"""A confidence interval that holds its coverage under the design. Means are in `mean_interval`.

For each difference d in rates, the tables at which the trial can end are ordered by the signed
root of the likelihood ratio against d.
Each tail's probability is taken at its largest over the control's rate.
The interval spans the d for which neither tail is at most (1 − level) / 2. The tails are not
monotone in d, so the exact search goes from the outside in, and bounds the tail over each step.
With strata, the tables are standardized over them, and the trial is simulated with the log's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from rarlab.analysis.fitted_strata import LoggedStrata
from rarlab.analysis.likelihood import TIED, signed_root, signed_roots
from rarlab.analysis.live.look_times import unsaved
from rarlab.analysis.live.pairings import Pairing, as_decided, pairings_of
from rarlab.analysis.live.record import Records
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.standing import job_for, log_and_record, replay_log
from rarlab.analysis.logs.reading import TrialData, as_it_was
from rarlab.analysis.mean_interval import compared_counts, counts_of, mean_interval
from rarlab.analysis.tails import final_tables, largest_tail
from rarlab.engine.cost import every_table_affordable
from rarlab.engine.evaluation import checked_seed
from rarlab.engine.job import Job, Keep, RealTrial
from rarlab.engine.lattice.exact import obstacle
from rarlab.engine.simulation.run import simulate_trials
from rarlab.kernels.arrays import Floats
from rarlab.model.arguments import for_each_design
from rarlab.model.designs.contract import Design
from rarlab.model.responses.binary import BINARY, Binary
from rarlab.model.responses.contract import Counts
from rarlab.model.responses.rates import control_rate
from rarlab.model.trial import Trial, without_looks
from rarlab.support import checks
from rarlab.support.progress import Progress, Report, part_of, reporting

LARGEST_EXACT = 250  # patients
USUAL_REPS = 20_000
_LARGEST_BISECTED = 1000  # patients
_LONG_STEP, _SHORT_STEP = 200, 50  # ten-thousandths, while a tail is far from its limit and near it
_EDGE = 1 - 1e-9
_NARROW = (
    "the design rarely allocates like this, which makes the interval narrower than the responses "
    "support. Check that it is the right design, and read the usual interval beside it"
)


@dataclass(frozen=True, repr=False)
class ConfidenceInterval:
    """What `confidence_interval` found, for an arm's rate or mean less the control's.

    Attributes
    ----------
    low, high, level : float
    estimate : float
        The observed difference in rates, or the median-unbiased estimate of a difference in means.
    method : {"exact", "simulated"}
        A simulated interval is approximate: it tries only the estimated rate of the control.
    reps, seed : int or None
    warning : str or None
        Set if an end is much nearer to the estimate than the responses alone would put it.
    control : str or None
        Set if the arm faced a promoted control, to that control's label.
    median_unbiased : bool
        Whether the estimate is median-unbiased.
    arm : str or None
        The arm's label, if the trial has more than two arms.
    """

    low: float
    high: float
    estimate: float
    level: float
    method: str
    reps: int | None = None
    seed: int | None = None
    warning: str | None = None
    control: str | None = None
    median_unbiased: bool = False
    arm: str | None = None

    def __repr__(self) -> str:
        how = f"approximate, from {self.reps:,} trials, seed {self.seed}" if self.reps else "exact"
        form, kind = ("z.4g", "median-unbiased; ") if self.median_unbiased else ("z.4f", "")
        return (
            f"{self.estimate:{form}} ({kind}{100 * self.level:g}% interval {self.low:{form}} to "
            f"{self.high:{form}} under the design, {how})"
            + (f", for {self.arm}" if self.arm else "")
            + (f", against {self.control}" if self.control else "")
            + (f". Warning: {self.warning}" if self.warning else "")
        )


@for_each_design
def confidence_interval(
    data: TrialData,
    design: Design | Trial,
    *,
    level: float = 0.95,
    arm: str | None = None,
    n: int | None = None,
    record: Records = None,
    reps: int = USUAL_REPS,
    seed: int | None = None,
    progress: Progress = True,
) -> ConfidenceInterval:
    """Give an interval for an arm's rate or mean less the control's, valid under the design.

    It allows for the adaptation, the groups and the stopping rule. It is exact for two arms, up to
    250 patients, where the counts decide the allocation and no outcome is pending. Otherwise the
    same test is inverted by simulation at the constrained estimate, which is approximate. A trial
    that has not ended is taken to end with the log, and one that stopped early with what that look
    knew. If the trial goes on after a win, the arm is compared with the control that it faced, up
    to the look at which they parted. Its ends are rounded outward to four decimals.

    With the Trial's `strata` it is always simulated, and is for a difference that is common to
    them. Their shares and levels are estimated from the log.

    For means it is always simulated, with normal or exponential responses as the log has them. It
    comes with the median-unbiased estimate. Ordinal and survival logs are refused.

    Parameters
    ----------
    data : TrialData
        The trial's log, from `read_trial`.
    design : Trial or Design
    level : float
        The coverage, from 0.5 to 0.999.
    arm : str, optional
        Its label in the log. By default it is the first arm.
    n, record, reps, seed, progress
        As in `randomization_test`.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(rl.michigan_ecmo())
    >>> round(rl.confidence_interval(data, rl.RandomizedPlayTheWinner()).low, 2)
    0.06
    """
    data, record = log_and_record(data, design, record)
    level, seed = checks.number("level", level, 0.5, 0.999), checked_seed(seed)
    reps = checks.whole_number("reps", reps, round(10 / (1 - level)), 10**7)
    followed = replay_log(data, job_for(data, design, n, len(data)), record)
    if reason := why_no_interval(followed):
        raise ValueError(f"there is no interval under the design: {reason}")
    if followed.fault:
        raise ValueError(f"{followed.fault} So it has no interval under that design.")
    pairings = {data.arms[each.arm]: each for each in pairings_of(followed)}
    pairing = pairings[next(iter(pairings)) if arm is None else checks.choice("arm", arm, pairings)]
    with reporting(progress) as report:
        return interval_of(followed, pairing, level, LARGEST_EXACT, reps, seed, report)


def _as_it_ended(followed: Replay) -> TrialData:
    stop, outcomes = followed.stop, followed.data.log["outcome"].to_numpy()
    known = stop.known if stop and not stop.final else outcomes
    return as_it_was(followed.data, known[: followed.governed])


def why_no_interval(followed: Replay) -> str | None:
    if (response := followed.data.response).is_ratio:
        return (
            f"it is worked out for a difference in rates or means, and not for the "
            f"{response.ratio_name}, whose usual interval ignores the adaptation"
        )
    data, job = _as_it_ended(followed), followed.job
    if any(x == y for x, y in zip(data.patients, data.pending, strict=True)):
        return "an arm has no outcome yet"
    for each in pairings_of(followed):
        counts, pair = (
            counts_of(as_decided(followed, each) if each.parted_at else data),
            [*each[:2]],
        )
        if not counts.observed[pair].all():
            return "an arm left the trial before it or its control had an outcome"
        if data.response.is_measured and not counts.squares[pair].all():
            return "each arm needs two different outcomes"
        counts = Counts(*compared_counts(data, LoggedStrata.of(data, job.trial), each))
        if not counts.observed.all():
            return "no stratum has an outcome on both an arm and its control"
        if data.response.is_measured and not counts.squares.all():
            return "each arm needs two different outcomes within a stratum"
    if job.saves_places and job.after_win != "stop":
        return "it cannot follow a trial that both saves places and goes on after a win"
    if any(data.pending) and (reason := job.procedure.refuses.late_responses):
        return f"{job.trial.design} cannot be run over pending outcomes, since {reason}"
    if len(data) < job.procedure.smallest_n(len(data.arms)):
        return f"the log is too short for {job.trial.design} to have begun"
    return None


def interval_of(
    followed: Replay,
    pairing: Pairing,
    level: float,
    max_exact: int,
    reps: int,
    seed: int,
    report: Report,
) -> ConfidenceInterval:
    """Find it for a log that the trial could have produced."""
    data, stopped = _as_it_ended(followed), bool(followed.stop and not followed.stop.final)
    job = _as_far_as_it_went(followed, stopped, len(data))
    strata, stresses = LoggedStrata.of(data, job.trial), _stresses(data, job, stopped, followed.lag)
    given = data, strata, job, stresses, pairing, level, reps, seed, report
    if data.response is BINARY:
        prompt = not (any(data.pending) or followed.lag)
        exact = prompt and job.n <= min(max_exact, LARGEST_EXACT) and _affordable(job)
        found = rate_interval(*given, exact)
    else:
        ends = mean_interval(*given)
        found = ConfidenceInterval(*ends, level, "simulated", reps, seed, median_unbiased=True)
    found = replace(found, arm=data.arms[pairing.arm]) if len(data.arms) > 2 else found
    control = data.arms[pairing.control]
    return found if control == data.control else replace(found, control=control)


def rate_interval(
    data: TrialData,
    strata: LoggedStrata,
    job: Job,
    stresses: dict[str, Any],
    pairing: Pairing,
    level: float,
    reps: int,
    seed: int,
    report: Report,
    exact: bool,
) -> ConfidenceInterval:
    (arm, control, _), (seen, won, _) = pairing, compared_counts(data, strata, pairing)
    counts = won[0], seen[0], won[1], seen[1]
    estimate, limit = won[0] / seen[0] - won[1] / seen[1], (1 - level) / 2
    if exact:
        parts, waiting = final_tables(job, part_of(report, 0, 2)), partial(report, 0.5)

        def bound(outer: float, d: float, side: float) -> float:
            return largest_tail(parts, counts, outer, d, side, 0.9 * limit, waiting)

        low, high = (_exact_end(bound, estimate, side, limit) for side in (1.0, -1.0))
    else:
        rates = np.array(data.successes) / np.subtract(data.patients, data.pending)

        def roots_at(d: float) -> Floats:
            rates[control] = control_rate(*counts, d)
            rates[arm] = min(max(rates[control] + d, 0), 1)
            truth = strata.around(data, Binary(*rates, **stresses))
            under = replace(job, scenario=truth, keep=Keep(reps, pair=(arm, control)))
            kept = simulate_trials(under, lambda done: report(0.5), reps=reps, seed=seed).kept
            return signed_roots(kept["tables"][0, 0], d)

        search = _simulated_end if job.n <= _LARGEST_BISECTED else _end_by_quantiles
        observed = partial(signed_root, *counts)
        low, high = (search(roots_at, observed, estimate, side, limit) for side in (1.0, -1.0))
    how: Any = ("exact",) if exact else ("simulated", reps, seed)
    ends = (each for each in (low, high) if abs(each) < 1)
    narrow = any(abs(signed_root(*counts, each)) < -0.5 * ndtri(limit) for each in ends)
    found = ConfidenceInterval(low, high, float(estimate), level, *how)
    return replace(found, warning=_NARROW) if narrow else found


def _stresses(data: TrialData, job: Job, stopped: bool, lag: int) -> dict[str, float]:
    """Return the delay and the dropout with which to simulate a log's late and pending outcomes."""
    if job.rejection.stratified or job.procedure.refuses.late_responses:
        lag = 0  # the simulator cannot combine them
    lost = max(sum(data.pending) - (lag if stopped else 0), 0)
    return {"delay": lag, "missing": lost / len(data)}


def _as_far_as_it_went(followed: Replay, stopped: bool, patients: int) -> Job:
    """Return the job that ends at so many patients, unless the trial stopped before its end."""
    job, trial = followed.job, followed.job.trial
    patients = job.n if stopped else patients
    if job.saves_places:  # each simulated trial saves its own
        patients, *totals = map(round, unsaved(trial, followed.looks, [patients, *job.totals]))
        planned = RealTrial(job.schedule._replace(totals=tuple(totals)))
        job = replace(job, sizes=(totals[-1],), real=planned)
    if not job.monitored or patients <= job.totals[0] < job.n:
        trial = without_looks(trial, first_group=patients)
    real = job.real if job.real and trial.stopping else RealTrial()
    return Job(trial, job.scenario, (patients,), real=real)


def _affordable(job: Job) -> bool:
    if obstacle(job) or (job.procedure.chooses_blocks and job.n < job.trial.n):
        return False
    return every_table_affordable(job)


def _exact_end(
    bound: Callable[[float, float, float], float], estimate: float, side: float, limit: float
) -> float:
    """Find the lower end if `side` is 1, and the upper if it is −1, in ten-thousandths.

    A step is taken only if the tail is within the limit all along it. Trying its far end alone
    would pass over short stretches where the tail is above.
    """
    outside, inside, step = -10_000, int(np.floor(side * estimate * 10_000)), _LONG_STEP
    while step and outside < inside:
        step = min(step, inside - outside)
        found = bound(_difference(outside, side), _difference(outside + step, side), side)
        if found > limit:
            step //= 2
        else:
            outside += step
            step = min(2 * step, _SHORT_STEP if found > 0.05 * limit else _LONG_STEP)
    return side * outside / 10_000 + 0.0


def _simulated_end(
    roots_at: Callable[[float], Floats],
    observed: Callable[[float], float],
    estimate: float,
    side: float,
    limit: float,
) -> float:
    """Find an end as `_exact_end` does, but by bisection, since each tail takes a simulation."""
    outside, inside = -10_000, int(np.floor(side * estimate * 10_000))
    while inside - outside > 1:
        place = (inside + outside) // 2
        d = _difference(place, side)
        above = (side * (roots_at(d) - observed(d)) >= -TIED).mean() > limit
        outside, inside = (outside, place) if above else (place, inside)
    return side * outside / 10_000 + 0.0


def _end_by_quantiles(
    roots_at: Callable[[float], Floats],
    observed: Callable[[float], float],
    estimate: float,
    side: float,
    limit: float,
) -> float:
    """Find it from two simulations. In a large trial, the roots' law hardly moves with d."""

    def end_under(roots: Floats) -> float:
        return _simulated_end(lambda d: roots, observed, estimate, side, limit)

    end = end_under(ndtri((np.arange(1000) + 0.5) / 1000))
    for _ in range(2):
        end = end_under(roots_at(min(max(end, -_EDGE), _EDGE)))
    return end


def _difference(place: int, side: float) -> float:
    return min(max(side * place / 10_000, -_EDGE), _EDGE)
