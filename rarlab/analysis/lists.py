"""Allocation lists: which patients a list can cover, and the table that holds it."""

import secrets
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from rarlab.analysis.list_drawing import adapts_in_groups, drawn, uniforms
from rarlab.analysis.live.look_times import counts_outcomes, is_complete, still_to_come
from rarlab.analysis.live.possibilities import Possibilities
from rarlab.analysis.live.record import Records
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.standing import job_for, log_and_record, replay_log, warnings_of
from rarlab.analysis.logs.reading import TrialData
from rarlab.engine.job import Job, RealTrial
from rarlab.engine.timing import ASK
from rarlab.model.responses.scenario import ARMS, placeholder
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.messages import Refusal, Setting, the_design
from rarlab.text.lists import CAUTION, SEED_BITS

EVERYONE = "All patients"  # the stratum of a list that is not for one stratum
_MOST_ROWS = 5_000_000


class _Reach(NamedTuple):
    end: int  # the last patient of the trial whom the list may serve
    until: str  # when a new list is needed


def allocation_list(
    trial: Trial,
    data: TrialData | None = None,
    *,
    record: Records = None,
    patients: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Draw the arms of the patients to come, just as the simulator would.

    For a fixed design the list covers the rest of the trial, and for a design that adapts in groups
    it covers the next group. Each stratum has enough rows to take all those patients. The list
    unblinds the trial, and rarlab is not a validated randomization service.

    Parameters
    ----------
    trial : Trial
        The protocol. A design that adapts after every patient has no list: use `next_allocation`.
    data : TrialData, optional
        The log so far. The list then continues each stratum, without any arm that has left, and
        replaces the unused rows of earlier lists.
    record : LookRecord or path, optional
        The looks that were taken on that log, as in `next_allocation`.
    patients : int, optional
        The rows for each stratum. A longer list begins with the shorter one.
    seed : int, optional
        By default it is taken from the operating system, and printed. A seed gives the same list
        in every later release, and other numbers once the log or the record has grown.

    Returns
    -------
    DataFrame
        `stratum` is "All patients" if one list serves everyone. `position` counts the stratum's
        patients, with those of the log. `block` counts this list's permuted blocks, or is the
        number of the trial's group. `arm` has the Trial's labels, or the log's, or A, B and so on.
        `attrs["seed"]` is the seed, and `attrs["covers"]` says how long the list holds.

    Examples
    --------
    >>> import rarlab as rl
    >>> trial = rl.Trial(rl.PermutedBlocks(4), 8, arms=["Drug", "Placebo"])
    >>> rl.allocation_list(trial, seed=1)["arm"].value_counts().tolist()
    [4, 4]
    """
    rows, warnings = list_and_warnings(trial, data, record, patients, seed)
    for each in warnings:
        checks.warn(each)
    if seed is None:
        print(f"The seed of this list is {rows.attrs['seed']}. {CAUTION}", file=sys.stderr)
    return rows


def list_and_warnings(
    trial: Trial, data: TrialData | None, record: Records, patients: int | None, seed: int | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    checks.instance("trial", trial, Trial, "Trial(PermutedBlocks(), 100)")
    seed = secrets.randbits(SEED_BITS) if seed is None else checks.whole_number("seed", seed, 0)
    job, followed = _standing(trial, data, record)
    logged, looks = (len(followed.data), len(followed.looks)) if followed else (0, 0)
    labels, openings = _openings(job, followed)
    reach = _reach(job, followed, openings[0])
    count = _rows_for_each(job, reach.end - logged, patients, len(labels))
    numbers = np.stack(
        [uniforms(seed, (logged, looks, at), count) for at in range(len(labels))], -1
    )
    arms, blocks = drawn(job, openings, numbers, logged)
    if adapts_in_groups(job):
        blocks[:] = _groups(job, followed, count)[:, None]
    elif job.procedure.chooses_blocks and followed:
        blocks += len(followed.block_ends)
    before = [logged] * len(labels)
    if followed and labels == list(trial.strata or ()):
        before = np.bincount(followed.stratum_numbers, minlength=len(labels)).tolist()
    names = np.array(arm_labels(trial, followed.data if followed else None), dtype="O")
    rows = pd.DataFrame(
        {
            "stratum": np.repeat(np.array(labels, dtype="O"), count),
            "position": np.add.outer(before, np.arange(1, count + 1)).ravel(),
            "block": blocks.T.ravel(),
            "arm": names[arms.T.ravel()],
        }
    )
    covers = f"The list is for patients {logged + 1} to {reach.end} of the trial.{reach.until}"
    if trial.strata and labels == [EVERYONE]:
        covers += " The design allocates these across the strata, so all strata share one list."
    if count < reach.end - logged:
        covers += f" It runs out once {count} of them fall in one stratum."
    rows.attrs |= {"seed": seed, "covers": covers}
    return rows, warnings_of(followed) if followed else ()


def arm_labels(trial: Trial, data: TrialData | None) -> tuple[str, ...]:
    if isinstance(trial.arms, tuple):
        return trial.arms
    return tuple(ARMS[: trial._usual_arms].upper()) if data is None else data.arms


def _standing(trial: Trial, data: TrialData | None, record: Records) -> tuple[Job, Replay | None]:
    if data is None:
        if record is not None:
            raise Refusal(Setting("record", spelled="A record"), " needs its log: give that too")
        job = Job(trial, placeholder(trial._usual_response, trial._usual_arms), real=RealTrial())
        _check_has_list(job)
        return job, None
    data, record = log_and_record(data, trial, record)
    _check_has_list(job := job_for(data, trial, None, len(data)))
    followed = replay_log(data, job, record)
    if followed.stop:
        raise ValueError(f"there is nobody left to allocate. {followed.stop.decision.stopped}")
    if len(data) >= followed.size:
        raise ValueError(
            f"the trial ends at n={followed.size}, and the log has {len(data)} patients"
        )
    if trial.events and is_complete(data, trial):
        raise ValueError(f"there is nobody left to allocate: the {trial.events} events are in")
    if followed.why_no_next:
        raise Refusal("the next allocations cannot be told. ", followed.why_no_next, ".")
    return job, followed


def _check_has_list(job: Job) -> None:
    procedure = job.procedure
    if procedure.ignores_responses or procedure.chooses_blocks or job.groups.hold_probabilities:
        return
    raise Refusal(
        the_design(job.trial.design),
        " adapts after every patient, so its allocations cannot be listed in advance. Ask ",
        Setting("next_allocation", spelled="next_allocation"),
        " for each patient's probabilities",
        *(
            ()
            if procedure.refuses.update_every
            else (
                ", or let it adapt in groups by ",
                Setting("update_every", spelled="update_every"),
            )
        ),
    )


def _openings(job: Job, followed: Replay | None) -> tuple[list[str], list[Possibilities]]:
    """Return the label of each list, and the states that the design may be in as it opens."""
    strata, procedure = list(job.trial.strata or [EVERYONE]), job.procedure
    pooled = followed.pooled if followed else Possibilities(job.scenario, procedure)
    if job.groups.run_within:
        return strata, followed.by_stratum if followed else [pooled] * len(strata)
    if procedure.chooses_blocks and not followed:
        pooled.offer(job.allocator, ASK)  # which chooses the first block
    allocated = pooled.seen.allocated[:, 0]
    # Lists of their own could not keep to a burn-in, a block or a state that the strata share.
    is_shared = (allocated < procedure.burn_in).any() or procedure.chooses_blocks
    is_shared |= procedure.memory.draws or len(procedure.memory.starts) > 1
    return ([EVERYONE], [pooled]) if is_shared else (strata, [pooled] * len(strata))


def _group_ends(job: Job, followed: Replay | None) -> list[int]:
    trial = job.trial
    if trial.update_every != "looks":
        return list(job.groups.ends)
    held = followed.looks if followed else []
    coming = [trial.totals[at] for at in still_to_come(trial, held)]
    if counts_outcomes(trial):
        return [each.n for each in held]
    if followed and coming and coming[0] <= len(followed.data):
        raise ValueError(
            f"the look after {coming[0]} patients is due, and it sets the next group's "
            "probabilities: take that look first"
        )
    return [*(each.n for each in held), *coming]


def _groups(job: Job, followed: Replay | None, count: int) -> np.ndarray:
    earlier = np.arange(count) + (len(followed.data) if followed else 0)
    return np.searchsorted(_group_ends(job, followed), earlier, side="right") + 1


def _reach(job: Job, followed: Replay | None, opening: Possibilities) -> _Reach:
    trial, procedure, logged = job.trial, job.procedure, len(followed.data) if followed else 0
    end = followed.size if followed else trial.n
    may_leave = len(trial.totals) > 1 and job.scenario.arms > 2
    until = " Draw a new one if an arm leaves the trial." if may_leave else ""
    if procedure.ignores_responses:
        return _Reach(end, until)
    if procedure.chooses_blocks:
        last = int(opening.seen.memory[:, 0].sum())
    else:  # no update changes anything before the burn-in is over
        least = max(logged + 1, procedure.burn_in * job.scenario.arms)
        last = min((each for each in _group_ends(job, followed) if each >= least), default=end)
    if trial.update_every == "looks" and counts_outcomes(trial):
        return _Reach(end, " Draw a new one at the next look.")
    return _Reach(min(last, end), " Draw the next one after them." * (last < end) + until)


def _rows_for_each(job: Job, enough: int, patients: int | None, lists: int) -> int:
    count = enough if patients is None else checks.whole_number("patients", patients, 1)
    setting = Setting("patients", spelled="patients")
    if count > enough and not job.procedure.ignores_responses:
        raise Refusal(
            f"the probabilities are known for the next {enough} patients only, so ",
            setting,
            f" must be at most {enough}, not {count}",
        )
    if count * lists > _MOST_ROWS:
        raise Refusal(
            f"a list has at most {_MOST_ROWS:,} rows, and this one would have {count * lists:,}: "
            "give each stratum fewer by ",
            setting,
        )
    return count
