"""Following a design through a log: what each patient faced, and what the next one does.

Each response in the log is taken as seen before the next patient, and a pending one as unseen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.analysis.rerun import record
from rarlab.designs.contract import Design, Program, probabilities_of
from rarlab.inference.z_tests import Wald
from rarlab.job import Job
from rarlab.kernels.batch import ALLOCATED, FIELDS, LATEST, MEMORY, OBSERVED, Floats
from rarlab.logs.reading import TrialData
from rarlab.scenarios import Binary, Exponential, Normal
from rarlab.simulation.general import step_flags
from rarlab.simulation.general_steps import ASK
from rarlab.support import checks

NOTICE = "rarlab is a research tool, and not a validated randomization service."
_KINDS = {"binary": Binary, "normal": Normal, "exponential": Exponential}


def job_for(data: TrialData, design: Design, n: int | None, patients: int) -> Job:
    """The design at its planned size, looked at after so many patients."""
    checks.instance("data", data, TrialData, "read_trial(path)")
    checks.instance("design", design, Design, "RandomizedPlayTheWinner()")
    scenario = _KINDS[data.response](*[0.5] * len(data.arms))
    try:
        design._program_under(scenario)
    except ValueError as error:
        cause = str(error).replace("scenario's", "log's")
        raise ValueError(
            f"{cause}. The log's arms are {', '.join(map(repr, data.arms))}."
        ) from None
    planned = design._solved_for
    if n is not None and checks.whole_number("n", n, 1, 10**7) != (planned or n):
        raise ValueError(f"{design} was solved for n={planned}, not n={n}")
    planned = int(planned or n or patients)
    if patients > planned:
        raise ValueError(f"the trial ends at n={planned}, and the log has {len(data)} patients")
    return Job(design, scenario, Wald(), tuple(sorted({patients, planned})))


@dataclass(frozen=True)
class Replay:
    chances: Floats  # [patient, arm]; NaN where they cannot be told
    warning: str | None  # about the first patient whom the design could not have allocated so
    unknown: str | None  # why the last chances cannot be told
    left: tuple[int, ...] | None = None  # the places in the current block, if the design has quotas


def replay(data: TrialData, job: Job) -> Replay:
    program, design, log, steps = job.program, job.design, data.log, job.sizes[0]
    chances, warning = np.full((steps, len(data.arms)), np.nan), None
    if program.draws:
        return Replay(chances, None, f"{design} has hidden state that the log does not determine")
    trials = np.zeros((FIELDS, len(data.arms), len(program.starts)))  # a lane for each start
    trials[MEMORY], weights = np.transpose(program.starts), np.ones(len(program.starts))
    flags, arms, outcomes = step_flags(job), data._places(), log["outcome"].to_numpy()
    for t in range(steps):
        between_blocks = not program.quotas or trials[MEMORY].sum() == t
        if design._cannot_wait and between_blocks and trials[OBSERVED, :, 0].sum() < t:
            row = log["row"][log["outcome"].isna()].iloc[0]
            waits = f"{design} must wait for the outcome in row {row}: {design._cannot_wait}"
            return Replay(chances, warning, waits)
        if flags[t] & ASK:
            by_start = probabilities_of(program, trials)
        chances[t] = by_start @ weights / weights.sum()
        if t == len(log):
            break
        if chances[t, arms[t]] > 1e-14:
            weights = weights * by_start[arms[t]] / chances[t, arms[t]]
        else:
            warning = warning or (
                f"{design} could not have produced this log: row {log['row'][t]} (patient {t + 1}) "
                f"got {log['arm'][t]!r}, which had the probability 0."
            )
            if program.quotas or len(weights) > 1:
                return Replay(chances, warning, f"{warning} Its state after that is not defined")
        _record(program, trials, arms[t], outcomes[t])
    left = (trials[MEMORY] - trials[ALLOCATED])[:, 0].astype(int)
    return Replay(chances, warning, None, tuple(left.tolist()) if program.quotas else None)


def _record(program: Program, trials: Floats, arm: int, value: float) -> None:
    trials[LATEST] = np.nan
    for lane in range(trials.shape[2]):
        record(trials, arm, lane, value)
    if program.learn:
        program.learn(trials, trials.shape[2], program.settings, np.empty(trials.shape[1:]))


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
    """

    probabilities: tuple[float, ...]
    block: tuple[int, ...] | None
    warnings: tuple[str, ...]
    data: TrialData
    design: Design

    def to_dict(self) -> dict[str, Any]:
        found = {
            "probabilities": self.probabilities,
            "block": self.block,
            "warnings": self.warnings,
        }
        return self.data._as_dict() | {"design": str(self.design)} | found | {"notice": NOTICE}

    def __repr__(self) -> str:
        def by_arm(values: Any, form: str) -> str:
            pairs = zip(self.data.arms, values, strict=True)
            return ", ".join(f"{arm} {value:{form}}" for arm, value in pairs)

        lines = [f"Warning: {text}" for text in self.warnings]
        lines += [self.data.reading, f"Design: {self.design}."]
        if any(self.data.pending):
            lines.append(f"Pending, and so not used yet: {by_arm(self.data.pending, 'd')}.")
        lines.append(
            f"Probabilities for patient {len(self.data) + 1}: {by_arm(self.probabilities, '.6g')}"
        )
        if self.block:
            lines.append(f"Places to fill before the next pause: {by_arm(self.block, 'd')}")
        return "\n".join([*lines, NOTICE])


def next_allocation(data: TrialData, design: Design, *, n: int | None = None) -> NextAllocation:
    """The next patient's probabilities, or the next block. It draws no random number.

    A pending patient counts as allocated, with a response that is not yet seen.

    Parameters
    ----------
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
    if job.program.timed and n is None:
        raise ValueError(f"{design} depends on the trial's planned size: give n")
    found = replay(data, job)
    if found.unknown:
        raise ValueError(f"the next allocation cannot be told. {found.unknown}.")
    warnings = data.warnings + ((found.warning,) if found.warning else ())
    return NextAllocation(tuple(found.chances[-1].tolist()), found.left, warnings, data, design)
