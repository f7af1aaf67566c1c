"""Following a design through a log: what each patient faced, and what the next one does.

Each response in the log is taken as seen before the next patient, and a pending one as unseen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.designs.contract import Design, declared, procedure_of
from rarlab.designs.procedure import probabilities_of
from rarlab.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import new_batch
from rarlab.logs.reading import TrialData, arm_numbers, plain_values, read_for
from rarlab.scenarios import SCENARIOS
from rarlab.simulation import stages
from rarlab.simulation.state import ASK, EVEN, patient_flags
from rarlab.support import checks
from rarlab.trial import Trial, as_trial, for_each_design

NOTICE = "rarlab is a research tool, and not a validated randomization service."


def job_for(data: TrialData, design: Design | Trial, n: int | None, patients: int) -> Job:
    """Return the trial at its planned size, to be looked at after so many patients."""
    checks.instance("data", data, TrialData, "read_trial(path)")
    if isinstance(design, Design):
        n = (declared(design).solved_for or patients) if n is None else n
    trial, scenario = as_trial(design, n=n), SCENARIOS[data.response](*[0.5] * len(data.arms))
    try:
        procedure_of(trial.design, scenario, trial.better)
    except ValueError as error:
        cause = str(error).replace("scenario's", "log's")
        raise ValueError(
            f"{cause}. The log's arms are {', '.join(map(repr, data.arms))}."
        ) from None
    if patients > checks.whole_number("n", trial.n, 1, 10**7):
        raise ValueError(f"the trial ends at n={trial.n}, and the log has {len(data)} patients")
    return Job(trial, scenario, tuple(sorted({patients, trial.n})))


@dataclass(frozen=True)
class Replay:
    chances: Floats  # [patient, arm]; NaN where they cannot be told
    warning: str | None  # about the first patient whom the design could not have allocated so
    unknown: str | None  # why the last chances cannot be told
    left: tuple[int, ...] | None = (
        None  # the places in the current block, if the design chooses them
    )


def replay(data: TrialData, job: Job) -> Replay:
    procedure, design, log, arms = job.procedure, job.trial.design, data.log, len(data.arms)
    chances, warning = np.full((job.sizes[0], arms), np.nan), None
    if procedure.memory.draws:
        return Replay(chances, None, f"{design} has hidden state that the log does not determine")
    starts, allocator = procedure.starts(arms), procedure.allocator(job.n)
    seen, weights = new_batch(arms, len(starts)), np.ones(len(starts))  # a lane for each start
    seen.memory[:], must_wait = starts.T, procedure.refuses.late_responses
    flags, given, outcomes = patient_flags(job), arm_numbers(data), log["outcome"].to_numpy()
    for t in range(len(chances)):
        between_blocks = not procedure.chooses_blocks or seen.memory.sum() == t
        if must_wait and between_blocks and seen.observed[:, 0].sum() < t:
            row = log["row"][log["outcome"].isna()].iloc[0]
            waits = f"{design} must wait for the outcome in row {row}: {must_wait}"
            return Replay(chances, warning, waits)
        if flags[t] & ASK:
            by_start = probabilities_of(allocator, seen)
        elif flags[t] & EVEN:
            by_start = np.full((arms, seen.width), 1 / arms)
        chances[t] = by_start @ weights / weights.sum()
        if t == len(log):
            break
        if chances[t, given[t]] > 1e-14:
            weights = weights * by_start[given[t]] / chances[t, given[t]]
        else:
            warning = warning or (
                f"{design} could not have produced this log: row {log['row'][t]} (patient {t + 1}) "
                f"got {log['arm'][t]!r}, which had the probability 0."
            )
            if procedure.chooses_blocks or len(weights) > 1:
                return Replay(chances, warning, f"{warning} Its state after that is not defined")
        patient = np.array([[given[t]], [outcomes[t]]]).repeat(seen.width, axis=1)
        stages.enroll(seen, patient)
        if not np.isnan(outcomes[t]):
            stages.observe(seen, patient, data.response == "binary")
            if procedure.memory.learn:
                procedure.memory.learn(seen)
    left = tuple((seen.memory - seen.allocated)[:, 0].astype(int).tolist())
    return Replay(chances, warning, None, left if procedure.chooses_blocks else None)


@dataclass(frozen=True, eq=False, repr=False)
class NextAllocation:
    """What a design does next. Each tuple has a value per arm of `data`, with the control last.

    Attributes
    ----------
    probabilities : tuple of float
        Those of the next patient.
    block : tuple of int or None
        For a solved blocked design, the patients in the next block, or left in the current one.
    warnings : tuple of str
    trial : Trial or None
        The Trial, if one was given.
    """

    probabilities: tuple[float, ...]
    block: tuple[int, ...] | None
    warnings: tuple[str, ...]
    data: TrialData
    design: Design
    trial: Trial | None = None

    def to_dict(self) -> dict[str, Any]:
        found = {
            "probabilities": self.probabilities,
            "block": self.block,
            "warnings": self.warnings,
        }
        return plain_values(self.data) | {"design": str(self.design)} | found | {"notice": NOTICE}

    def __repr__(self) -> str:
        def by_arm(values: Any, form: str) -> str:
            pairs = zip(self.data.arms, values, strict=True)
            return ", ".join(f"{arm} {value:{form}}" for arm, value in pairs)

        lines = [f"Warning: {text}" for text in self.warnings]
        lines += [self.data.reading, f"Design: {self.trial or self.design}."]
        if any(self.data.pending):
            lines.append(f"Pending, and so not used yet: {by_arm(self.data.pending, 'd')}.")
        lines.append(
            f"Probabilities for patient {len(self.data) + 1}: {by_arm(self.probabilities, '.6g')}"
        )
        if self.block:
            lines.append(f"Places to fill before the next pause: {by_arm(self.block, 'd')}")
        return "\n".join([*lines, NOTICE])


@for_each_design
def next_allocation(
    data: TrialData, design: Design | Trial, *, n: int | None = None
) -> NextAllocation:
    """Give the next patient's probabilities, or the next block. It draws no random number.

    A pending patient counts as allocated, with a response that is not yet seen.

    Parameters
    ----------
    design : Trial or Design
        A Trial is followed as it is run, with its groups and its direction.
    n : int, optional
        The trial's planned size, for a design that depends on it.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(rl.michigan_ecmo()[:2])
    >>> rl.next_allocation(data, rl.RandomizedPlayTheWinner()).probabilities
    (0.75, 0.25)
    """
    checks.instance("data", data, TrialData, "read_trial(path)")
    job = job_for(data, design, n, len(data) + 1)
    if job.procedure.needs_n and n is None and isinstance(design, Design):
        raise ValueError(f"{design} depends on the trial's planned size: give n")
    data, found = read_for(data, job.trial.better), replay(data, job)
    if found.unknown:
        raise ValueError(f"the next allocation cannot be told. {found.unknown}.")
    trial = design if isinstance(design, Trial) else None
    warnings = data.warnings + ((found.warning,) if found.warning else ())
    return NextAllocation(
        tuple(found.chances[-1].tolist()), found.left, warnings, data, job.trial.design, trial
    )
