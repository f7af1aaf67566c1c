"""The randomization test: the design is run again over the responses as they came.

If the arms are alike for every patient, a patient's response does not depend on their arm. So the
test is valid under any drift in the patients.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarlab import _checks
from rarlab._kernels import ALLOCATED, FIELDS, MEMORY, OBSERVED, TOTAL, Floats
from rarlab.designs.contract import Design, probabilities_of
from rarlab.evaluation.calls import checked_seed
from rarlab.evaluation.chunks import CHUNK
from rarlab.evaluation.general import rerun_chunk
from rarlab.evaluation.job import Job
from rarlab.evaluation.progress import Progress, Report, reporting
from rarlab.evaluation.runner import run_in_order
from rarlab.inference.contract import SIDES
from rarlab.trials.reading import TrialData
from rarlab.trials.replay import job_for

_MOST_STATES = 2e8  # over the whole forward pass: some seconds of work
_BINS = 41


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
    pvalues : tuple of float
        One for each arm but the control, under the hypothesis that all arms are alike.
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

    def __repr__(self) -> str:
        return f"{self.data.reading}\nRandomization test, {self._line()}"

    def _line(self) -> str:
        how = (
            f"± {self.pvalue_se:.2g}; {self.reps:,} runs, seed {self.seed}"
            if self.reps
            else "exact"
        )
        return f"{self.statistic}, {self.alternative}: p = {self.pvalue:.4g} ({how})"


def randomization_test(
    data: TrialData,
    design: Design,
    *,
    statistic: str = "difference",
    alternative: str = "two-sided",
    n: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> RandomizationTest:
    """The chance, were the arms alike, of allocations that look at least as extreme as the trial's.

    It is exact for two binary arms where the counts decide the allocation, up to about 1,300
    patients. Otherwise it is (1 + extreme runs) / (1 + reps). Pending outcomes stay unseen.

    Parameters
    ----------
    statistic : {"difference", "successes"}
        The difference in means, which is 0 if an arm has no response, or the successes on A.
    alternative : {"two-sided", "greater", "less"}
        Two-sided takes the absolute difference, or twice the smaller tail of the successes.
    n : int, optional
        The planned size, for a design that depends on it. By default the log is the whole trial.

    Examples
    --------
    >>> import rarlab as rl
    >>> data, urn = rl.read_trial(rl.michigan_ecmo()), rl.RandomizedPlayTheWinner()
    >>> test = rl.randomization_test(data, urn, statistic="successes", alternative="greater")
    >>> round(test.pvalue * 39, 9)
    2.0
    """
    check_choices(data, statistic, alternative)
    reps, seed = _checks.whole_number("reps", reps, 2, 10**7), checked_seed(seed)
    job, outcomes = job_for(data, design, n, len(data)), data.log["outcome"].to_numpy()
    if design._cannot_wait and any(data.pending):
        raise ValueError(f"{design} cannot be run over pending outcomes: {design._cannot_wait}")
    kinds = np.where(np.isnan(outcomes), 2, outcomes == 1)
    states = (np.eye(3)[kinds].cumsum(axis=0) + 1).prod(axis=1).sum()
    counted = data.response == "binary" and len(data.arms) == 2 and not job.program.changes_state
    exact = counted and states <= _MOST_STATES
    with reporting(progress) as report:
        runs = (
            _enumerated(job, kinds, report)
            if exact
            else _sampled(job, outcomes, reps, seed, report)
        )
    seen, totals, weights = runs

    places, known = data._places(), ~np.isnan(outcomes)
    ours: Any = (
        np.bincount(places, x, len(data.arms))[:, None] for x in (known, np.nan_to_num(outcomes))
    )
    observed, values = _statistic(statistic, *ours), _statistic(statistic, seen, totals)
    margin, side = 1e-11 * np.nanmax(abs(outcomes)), SIDES[alternative]

    def tail(ours: Floats, theirs: Floats) -> Floats:
        found = (theirs >= ours - margin) @ weights
        return np.minimum(found if exact else (1 + found * reps) / (1 + reps), 1)

    doubled = side == 0 and statistic == "successes"
    if doubled:
        tails = np.minimum(tail(observed, values), tail(-observed, -values))
    else:
        tails = tail(side * observed, side * values) if side else tail(abs(observed), abs(values))
    pvalues = np.minimum((1 + doubled) * tails, 1).tolist()
    error = 0.0 if exact else (1 + doubled) * math.sqrt(tails[0] * (1 - tails[0]) / reps)
    return RandomizationTest(
        pvalues[0],
        error,
        "exact" if exact else "simulated",
        statistic,
        alternative,
        float(observed[0, 0]),
        _binned(values[0], weights, whole=statistic == "successes"),
        tuple(pvalues),
        reps=None if exact else reps,
        seed=None if exact else seed,
        data=data,
    )


def check_choices(data: TrialData, statistic: str, alternative: str) -> None:
    _checks.instance("data", data, TrialData, "read_trial(path)")
    _checks.choice("statistic", statistic, ("difference", "successes"))
    _checks.choice("alternative", alternative, SIDES)
    if statistic == "successes" and data.response != "binary":
        raise ValueError(f"statistic='successes' needs a binary outcome, not a {data.response} one")
    for arm, patients, pending in zip(data.arms, data.patients, data.pending, strict=True):
        if patients == pending:
            raise ValueError(f"the arm {arm!r} has no outcome yet, so there is nothing to compare")


def _statistic(name: str, seen: Floats, totals: Floats) -> Floats:
    """For each arm but the control."""
    if name == "successes":
        return totals[:-1]
    means = np.where(seen > 0, totals / np.maximum(seen, 1), np.nan)
    return np.nan_to_num(means[:-1] - means[-1])


def _enumerated(job: Job, kinds: np.ndarray, report: Report) -> tuple[Floats, Floats, Floats]:
    """The state is how many of the failures, successes and pending patients so far went to A."""
    program, final = job.program, np.zeros(np.bincount(kinds, minlength=3) + 1)
    for start in program.starts:
        chances = np.ones((1, 1, 1))
        for t, kind in enumerate(kinds):
            report((t / len(kinds)) ** 3)
            reached = np.nonzero(chances > 1e-200)
            trials = _trials(reached, chances.shape)
            trials[MEMORY] = np.array(start)[:, None]
            to_a, to_b = probabilities_of(program, trials) * chances[reached]
            step = np.eye(3, dtype=int)[kind]
            chances = np.zeros(chances.shape + step)
            chances[reached] = to_b
            chances[tuple(reached + step[:, None])] += to_a
        final += chances / len(program.starts)
    reached = np.nonzero(final)
    trials = _trials(reached, final.shape)
    return trials[OBSERVED], trials[TOTAL], final[reached]


def _trials(on_a: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> Floats:
    trials = np.zeros((FIELDS, 2, len(on_a[0])))
    for arm, (lost, won, pending) in enumerate((on_a, np.array(shape)[:, None] - 1 - on_a)):
        trials[TOTAL, arm], trials[OBSERVED, arm] = won, won + lost
        trials[ALLOCATED, arm] = won + lost + pending
    return trials


def _sampled(
    job: Job, outcomes: Floats, reps: int, seed: int, report: Report
) -> tuple[Floats, Floats, Floats]:
    chunks, parts = -(-reps // CHUNK), list[Floats]()
    tasks = (partial(rerun_chunk, job, outcomes, seed, chunk) for chunk in range(chunks))
    for part in run_in_order(tasks, lambda: report(len(parts) / chunks)):
        parts.append(part)
        report(len(parts) / chunks)
    seen, totals = np.concatenate(parts, axis=-1)[..., :reps]
    return seen, totals, np.full(reps, 1 / reps)


def _binned(values: Floats, weights: Floats, whole: bool) -> pd.DataFrame:
    likely = values[weights >= 1e-6 * weights.max()]
    low, high = likely.min(), likely.max()
    step = 1.0 if whole or low == high else (high - low) / (_BINS - 1)
    chances = np.bincount(np.rint((np.clip(values, low, high) - low) / step).astype(int), weights)
    return pd.DataFrame({"value": low + step * np.arange(len(chances)), "probability": chances})
