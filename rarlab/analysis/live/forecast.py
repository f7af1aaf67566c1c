"""What a running trial will come to: the simulator, started from the log's state."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rarlab.analysis.fitted_strata import LoggedStrata
from rarlab.analysis.live.checksums import plain_protocol
from rarlab.analysis.live.decisions import records
from rarlab.analysis.live.follow_up import FollowUp
from rarlab.analysis.live.look_times import awaited, is_complete, schedule_of, unsaved
from rarlab.analysis.live.planned_test import calibrator_of
from rarlab.analysis.live.possibilities import Possibilities
from rarlab.analysis.live.ratio_truths import fitted, patients_followed
from rarlab.analysis.live.record import Records
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.standing import job_for, log_and_record, replay_log, warnings_of
from rarlab.analysis.logs.reading import TrialData, arm_numbers
from rarlab.analysis.usual import has_strata
from rarlab.engine.checking import check_job
from rarlab.engine.evaluation import checked_seed, run
from rarlab.engine.job import Job, RealTrial, Start, StratumStart
from rarlab.engine.result import Result
from rarlab.engine.simulation.strata import HELD
from rarlab.kernels.batch import batch_of
from rarlab.model.inference.cmh import CMH
from rarlab.model.inference.conditional import Conditional
from rarlab.model.posterior.priors import UNIFORM, by_arm
from rarlab.model.responses.contract import Beliefs, Counts, Truths
from rarlab.model.responses.scenario import ARMS, Scenario, on_their_way
from rarlab.model.responses.strata import Strata
from rarlab.model.trial import Trial, check_kind, resized, stated_for
from rarlab.planning.sizes import without_benefit
from rarlab.support import checks
from rarlab.support.messages import Refusal
from rarlab.support.progress import Progress, reporting
from rarlab.support.words import listed


def forecast(
    data: TrialData,
    trial: Trial,
    scenario: Scenario | None = None,
    *,
    record: Records = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Result:
    """Simulate the rest of a running trial. The result is of the whole trial, the log included.

    Pending outcomes are drawn. They arrive at once, unless the scenario's delay says otherwise.
    Later looks come as planned, and their futility bounds are obeyed. If the trial has just
    stopped at a non-binding bound, the forecast is as if that were overruled, and it says so.
    With times to an event, every patient who has had none is taken to be still at risk.

    Parameters
    ----------
    data : TrialData
        The trial's log, from `read_trial`.
    trial : Trial
        The protocol that the trial follows.
    scenario : Scenario, optional
        The truth, with the arms in the log's order. `power` is then the conditional power. Without
        one, each trial draws its truth from the posterior, and `win_a`, `win_b`, ... are the
        predictive probabilities that each arm is declared the better. The result's scenario then
        has the posterior's central values. If the Trial has strata, the posterior is that of the
        stratified means, and the strata's shares and levels are estimated from the log. A given
        scenario that is not a `Strata` makes the strata alike, and equally likely.
    record : LookRecord or path, optional
        As in `next_allocation`.
    reps, seed, progress
        As in `simulate`.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(rl.michigan_ecmo())
    >>> trial = rl.Trial(rl.RandomizedPlayTheWinner(), 30, test=rl.Score())
    >>> rl.forecast(data, trial, rl.Binary(1, 0), reps=100).summary["power"].tolist()
    [1.0]
    """
    checks.instance("trial", trial, Trial, "load('protocol.rarlab')")
    reps, seed = checks.whole_number("reps", reps, 1), checked_seed(seed)
    data, record = log_and_record(data, trial, record)
    job = job_for(data, trial, None, len(data))
    trial = stated_for(trial, job.scenario)
    followed = replay_log(data, job, record, np.random.default_rng(seed))
    if (stop := followed.stop) and not stop.final and job.can_overrule:
        overruled = replay_log(data, job, record, np.random.default_rng(seed), [stop.number])
        followed = followed if overruled.stop else overruled
    _check_goes_on(followed)
    start = _start_of(followed)
    given = scenario is not None
    if scenario is None:
        scenario, truths = _posterior(followed)
        start = replace(start, truths=truths)
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    check_kind(replace(trial, arms=len(data.arms), response=data.response), scenario)
    if (levels := scenario._keeping.levels) != job.scenario._keeping.levels:
        raise ValueError(
            f"the scenario has {levels} levels, and the log has {job.scenario._keeping.levels}: "
            f"{listed(map(repr, data.levels or ()))}"
        )
    if job.is_timed:
        start = replace(start, followed=patients_followed(followed, scenario._clock.accrual))
    if isinstance(scenario, Strata) and not trial.strata:
        raise ValueError(
            "the scenario has strata and the Trial has none, so its patients cannot be placed in "
            "them: give one scenario for all patients"
        )

    def expected(patients: int, final: bool) -> float:
        unknown = patients - len(data) + sum(data.pending)
        arrived = unknown if final else max(unknown - on_their_way(scenario, patients), 0)
        return len(data) - sum(data.pending) + arrived * (1 - scenario.missing)

    if isinstance(trial.test, Conditional):
        with reporting(progress) as report:
            trial = calibrator_of(resized(trial, job.n), reps, seed, report).nominal
    actual = (
        schedule_of(trial, followed.looks, len(data), awaited(data), expected)
        if job.monitored
        else None
    )
    if actual and job.saves_places:
        start = replace(start, unsaved=tuple(unsaved(trial, followed.looks, actual.totals)))
    job = Job(
        trial, scenario, actual.totals[-1:] if actual else job.sizes, real=RealTrial(actual, start)
    )
    check_job(job)
    result = run({None: job}, lambda job: False, progress, reps, seed)
    if start.truths:  # these compare a trial with one truth
        unknown = ["bias", "mse", *(["share_best"] if scenario.arms == 2 else [])]
        result.summary[[*unknown, *(f"{each}_se" for each in unknown)]] = np.nan
        if job.strata:
            result.by_stratum[["share_best", "share_best_se"]] = np.nan
    warnings = *warnings_of(followed), *_assumed(followed), *without_benefit(trial, scenario)
    return replace(result, warnings=warnings, _heading=_meaning(data, not given))


def _assumed(followed: Replay) -> Iterator[str]:
    if followed.is_guessed:
        yield (
            "The log does not show the follow-up on the day when this group began. So the forecast "
            "gives the rest of the group the probabilities from today's follow-up."
        )
    if followed.job.is_timed:
        times, events = FollowUp.of(followed.data)
        later = np.maximum.accumulate(times[::-1])[::-1]
        if behind := int((~events & (times < later)).sum()):
            yield (
                f"{behind} patient(s) without an event were followed for less time than someone "
                "who came later. The forecast takes them to be still at risk. If they were lost, "
                "it expects too many events, and too soon."
            )


def plain_forecast(result: Result) -> dict[str, Any]:
    """Return plain values for JSON."""
    assert isinstance(result.trial, Trial)
    found = {name: getattr(result, name) for name in ("warnings", "seed", "reps", "version")}
    tables = {"summary": records(result.summary), "looks": records(result.looks)}
    return {"forecast": result._heading, "protocol": plain_protocol(result.trial)} | tables | found


def _meaning(data: TrialData, predictive: bool) -> str:
    wins = listed(f"win_{arm}" for arm in ARMS[: len(data.arms)])
    meaning = f"The columns {wins} are the predictive probabilities"
    if not predictive:
        meaning = f"The column power is the conditional power, and {wins} are the chances"
    return (
        f"A forecast from the first {len(data)} patients, with the arms {', '.join(data.arms)} in "
        f"that order. {meaning} that each arm is declared the better. The column reject counts a "
        "claim in either direction."
        + " Patients without an event are taken to be at risk, and durations count from today."
        * data.response.is_timed
    )


def _check_goes_on(followed: Replay) -> None:
    if followed.stop:
        raise ValueError(f"there is nothing to forecast. {followed.stop.decision.stopped}")
    if is_complete(followed.data, followed.job.trial, followed.looks):
        awaits = "event of the last look" if followed.job.is_timed else "patient's outcome"
        raise ValueError(f"there is nothing to forecast: every {awaits} is in the log")
    if followed.unknown:
        raise Refusal("the design's state cannot be told. ", followed.unknown, ".")


def _start_of(followed: Replay) -> Start:
    data, job, patients = followed.data, followed.job, np.arange(len(followed.data))
    outcomes, by_blocks = data.log["outcome"].to_numpy(), isinstance(job.test, CMH)
    earlier = np.c_[patients, arm_numbers(data), outcomes, 0 * patients, followed.stratum_numbers]
    if by_blocks and job.strata:  # all are counted again, and a block ends in all strata at once
        earlier[:, 3] = np.isin(patients + 1, followed.block_ends)
    elif by_blocks:  # or one table after another
        tables = followed.tables
        earlier = earlier[np.argsort(tables, kind="stable")]
        is_closed = has_strata(data) or len(data) in followed.block_ends
        earlier[:, 3] = np.r_[np.diff(np.sort(tables)) > 0, is_closed]
    else:
        earlier = earlier[np.isnan(outcomes)]

    def part(own: Possibilities) -> StratumStart:
        cells = own.record[:HELD].copy()
        if by_blocks:
            batch = batch_of(cells, 1)
            batch.observed[:] = batch.total[:] = 0.0
        memories = own.memories(1 if own.seen.width == 1 else 4096)
        return StratumStart(cells[..., 0], memories, own.held)

    cells, memories, _ = part(followed.pooled)
    chances, blocks = np.nan_to_num(followed.chances[-1]), len(followed.block_ends)
    if followed.is_guessed:
        chances = followed.pooled.held
    start = Start(len(data), len(followed.looks), cells, memories, chances, blocks, earlier)
    return replace(start, strata=tuple(map(part, followed.by_stratum)))


def _posterior(followed: Replay) -> tuple[Scenario, Truths]:
    """Return the central truth, and a function that draws truths."""
    trial, seen = followed.job.trial, followed.seen
    if followed.data.response.is_ratio:
        found = fitted(followed)
        return found.at(found.means), found.truths
    priors = (getattr(each, "prior", UNIFORM) for each in (trial.stopping, trial.design))
    prior = by_arm(next((each for each in priors if each != UNIFORM), UNIFORM), seen.arms)
    on_ones = prior.reshape(-1, 2)[
        :, :: int(trial.hypothesis.benefit)
    ]  # a prior counts good outcomes
    known_sd = getattr(trial.test, "sd", None) or getattr(trial.design, "sd", None)
    data, strata = followed.data, LoggedStrata.of(followed.data, trial)
    counts = np.array([seen.observed, seen.total, seen.squares])[..., 0]
    counts = strata.standardized(data, counts, np.flatnonzero(seen.decided_at[:, 0] == 0).tolist())
    central, truths = data.response.forecast_truths(Counts(*counts), Beliefs(on_ones, known_sd))
    return strata.around(data, central), truths
