"""Following a design through a log: what each patient faced, and what the next one does.

Each response in the log is taken as seen before the next patient, and a pending one as unseen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.committee import Committee
from rarlab.analysis.logs.protocol import read_for
from rarlab.analysis.logs.reading import TrialData, arm_numbers, plain_values
from rarlab.analysis.monitoring import Look, look_findings, looks_table, records, why_stopped
from rarlab.engine.job import ASK, EVEN, Job
from rarlab.engine.simulation import stages
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Batch, new_batch
from rarlab.model.designs.contract import Design, procedure_of, usual_procedure
from rarlab.model.designs.procedure import exclude_dropped, probabilities_of
from rarlab.model.scenarios import SCENARIOS
from rarlab.model.trial import Trial, as_trial, direction_warning, for_each_design
from rarlab.support import checks

NOTICE = "rarlab is a research tool, and not a validated randomization service."


def job_for(data: TrialData, design: Design | Trial, n: int | None, patients: int) -> Job:
    """Return the trial at its planned size, to be looked at after so many patients."""
    checks.instance("data", data, TrialData, "read_trial(path)")
    if isinstance(design, Design):
        n = (usual_procedure(design).solved_for or patients) if n is None else n
    trial, scenario = as_trial(design, n=n), SCENARIOS[data.response](*[0.5] * len(data.arms))
    try:
        procedure_of(trial.design, scenario, trial.better)
        if trial.stopping:
            Job(trial, scenario).check()
    except ValueError as error:
        cause = str(error).replace("scenario's", "log's")
        raise ValueError(
            f"{cause}. The log's arms are {', '.join(map(repr, data.arms))}."
        ) from None
    if patients > checks.whole_number("n", trial.n, 1, 10**7):
        raise ValueError(f"the trial ends at n={trial.n}, and the log has {len(data)} patients")
    return Job(trial, scenario, tuple(sorted({max(patients, 1), trial.n})))


@dataclass
class Replay:
    chances: Floats  # [patient, arm]; NaN where they cannot be told
    committee: Committee  # as it stands after the log
    warning: str | None = None  # about the first patient whom the trial could not have allocated so
    unknown: str | None = None  # why the last chances cannot be told
    left: tuple[int, ...] | None = None  # the places in the current block, if the design chose it
    looks: list[Look] = field(default_factory=list)


def replay(data: TrialData, job: Job) -> Replay:
    procedure, design, log, arms = job.procedure, job.trial.design, data.log, len(data.arms)
    starts, allocator = procedure.starts(arms), job.allocator
    seen, weights = new_batch(arms, len(starts)), np.ones(len(starts))  # a lane for each start
    seen.memory[:], must_wait = starts.T, procedure.refuses.late_responses
    found = Replay(np.full((job.sizes[0], arms), np.nan), Committee(job, seen))
    if procedure.memory.draws:
        found.unknown = f"{design} has hidden state that the log does not determine"
    given, outcomes, by_start = arm_numbers(data), log["outcome"].to_numpy(), np.empty(0)
    for t in range(len(found.chances)):
        between_blocks = not procedure.chooses_blocks or seen.memory.sum() == t
        if must_wait and not found.unknown and between_blocks and seen.observed[:, 0].sum() < t:
            row = log["row"][log["outcome"].isna()].iloc[0]
            found.unknown = f"{design} must wait for the outcome in row {row}: {must_wait}"
        if not found.unknown:
            if job.flags[t] & ASK:
                by_start = probabilities_of(allocator, seen)
            elif job.flags[t] & EVEN:
                by_start = np.full((arms, seen.width), 1 / arms)
            if seen.decided_at.any():
                exclude_dropped(seen, by_start)
                by_start[-1] = (1 - by_start[:-1].sum(axis=0)) * (seen.decided_at[-1] == 0)
            found.chances[t] = by_start @ weights / weights.sum()
        if t == len(log):
            break
        if found.chances[t, given[t]] <= 1e-14 or seen.decided_at[given[t], 0]:
            look = int(seen.decided_at[given[t], 0])
            cause = f"was dropped at look {look}" if look else "had the probability 0"
            found.warning = found.warning or (
                f"{design} could not have produced this log: row {log['row'][t]} (patient {t + 1}) "
                f"got {log['arm'][t]!r}, which {cause}."
            )
            if procedure.chooses_blocks or len(weights) > 1:
                found.unknown = f"{found.warning} Its state after that is not defined"
        elif not found.unknown:
            weights = weights * by_start[given[t]] / found.chances[t, given[t]]
        _take_in(job, seen, given[t], outcomes[t])
        ends_block = procedure.chooses_blocks and seen.memory.sum() == t + 1
        if looked := found.committee.reach(t + 1, ends_block):
            look, state = (
                len(found.looks) + 1,
                (seen.status[:, 0].copy(), seen.decided_at[:, 0].copy()),
            )
            found.looks.append(Look(look, t + 1, looked[0][..., 0], *state, bool(looked[1][0])))
            if found.looks[-1].ended:
                found.chances[t + 1 :] = np.nan
                if t + 1 < len(log):
                    found.warning = found.warning or (
                        f"The log goes on for {len(log) - t - 1} patient(s) after look {look}, at "
                        "which the rule stops the trial on the outcomes that the log now has."
                    )
                break
    if procedure.chooses_blocks:
        found.left = tuple((seen.memory - seen.allocated)[:, 0].astype(int).tolist())
    return found


def _take_in(job: Job, seen: Batch, arm: int, outcome: float) -> None:
    patient = np.array([[arm], [outcome]]).repeat(seen.width, axis=1)
    stages.enroll(seen, patient)
    if not np.isnan(outcome):
        stages.observe(seen, patient, job.scenario.response == "binary")
        if job.procedure.memory.learn:
            job.procedure.memory.learn(seen)


def look_warnings(data: TrialData, job: Job, found: Replay) -> Iterator[str]:
    if warning := direction_warning(job.trial):
        yield warning
    if found.looks and found.looks[-1].n == job.n and (pending := sum(data.pending)):
        yield (
            f"The last look waits for every outcome, and {pending} are not in the log. Its verdict "
            "stands only if those are lost."
        )


@dataclass(frozen=True, eq=False, repr=False)
class NextAllocation:
    """What a design does next. Each tuple has a value per arm of `data`, with the control last.

    Attributes
    ----------
    probabilities : tuple of float or None
        Those of the next patient, or None if the trial has stopped.
    looks : DataFrame
        For each look so far and each arm that was active: the `statistic` and its `value`, the
        boundaries `critical` and `drop_below`, and the arm's `verdict`.
    stopped : str or None
        When and why the trial stopped, if it has.
    block : tuple of int or None
        For a solved blocked design, the patients in the next block, or left in the current one.
    warnings : tuple of str
    trial : Trial or None
        The Trial, if one was given.
    """

    probabilities: tuple[float, ...] | None
    block: tuple[int, ...] | None
    warnings: tuple[str, ...]
    data: TrialData
    design: Design
    trial: Trial | None = None
    looks: pd.DataFrame = field(default_factory=pd.DataFrame)
    stopped: str | None = None

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "probabilities": self.probabilities,
            "block": self.block,
            "warnings": self.warnings,
        }
        found |= {"looks": records(self.looks), "stopped": self.stopped}
        return plain_values(self.data) | {"design": str(self.design)} | found | {"notice": NOTICE}

    def __repr__(self) -> str:
        def by_arm(values: Any, form: str) -> str:
            pairs = zip(self.data.arms, values, strict=True)
            return ", ".join(f"{arm} {value:{form}}" for arm, value in pairs)

        lines = [f"Warning: {text}" for text in self.warnings]
        lines += [self.data.reading, f"Design: {self.trial or self.design}."]
        if any(self.data.pending):
            lines.append(f"Pending, and so not used yet: {by_arm(self.data.pending, 'd')}.")
        lines += map(": ".join, look_findings(self.looks))
        if self.stopped:
            return "\n".join([*lines, f"{self.stopped} There is no next allocation.", NOTICE])
        if self.probabilities:
            chances = by_arm(self.probabilities, ".6g")
            lines.append(f"Probabilities for patient {len(self.data) + 1}: {chances}")
        if self.block:
            lines.append(f"Places to fill before the next pause: {by_arm(self.block, 'd')}")
        return "\n".join([*lines, NOTICE])


@for_each_design
def next_allocation(
    data: TrialData, design: Design | Trial, *, n: int | None = None
) -> NextAllocation:
    """Give the next patient's probabilities, or the next block. It draws no random number.

    A pending patient counts as allocated, with a response that is not yet seen. A look uses the
    outcomes that the log now has for the patients up to it.

    Parameters
    ----------
    design : Trial or Design
        A Trial is followed as it is run, with its groups, its direction and its looks.
    n : int, optional
        The trial's planned size, for a design that depends on it.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(rl.michigan_ecmo()[:2])
    >>> rl.next_allocation(data, rl.RandomizedPlayTheWinner()).probabilities
    (0.75, 0.25)
    """
    data = read_for(data, design)
    complete = isinstance(design, Trial) and design.stopping and len(data) == design.n
    job = job_for(data, design, n, len(data) + (not complete))
    if job.procedure.needs_n and n is None and isinstance(design, Design):
        raise ValueError(f"{design} depends on the trial's planned size: give n")
    found = replay(data, job)
    stopped = why_stopped(found.looks, data, job)
    if found.unknown and not stopped and not found.looks:
        raise ValueError(f"the next allocation cannot be told. {found.unknown}.")
    trial = design if isinstance(design, Trial) else None
    warnings = (*data.warnings, *filter(None, [found.warning]), *look_warnings(data, job, found))
    chances = None if stopped or found.unknown else tuple(found.chances[-1].tolist())
    if found.unknown and not stopped:
        warnings += (f"The next allocation cannot be told: {found.unknown}.",)
    looks = looks_table(found.looks, data, job)
    return NextAllocation(
        chances, found.left, warnings, data, job.trial.design, trial, looks, stopped
    )
