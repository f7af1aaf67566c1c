"""The verdict of a real trial's planned test, with its p-values and its type I error."""

import math
from collections.abc import Sequence
from typing import Any

from scipy.special import ndtr

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.calibration import is_about
from rarlab.model.hypothesis import SIDES, Hypothesis
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.z_tests import ZStatisticTest, critical_value
from rarlab.support.words import listed
from rarlab.text.claims import claim_of
from rarlab.text.errors import size_in_words


def final_verdict(
    rule: str, rows: Sequence[dict[str, Any]], status: Floats, control: str, hypothesis: Hypothesis
) -> str:
    claim, found = claim_of(hypothesis), []
    outcomes = {
        Status.SUPERIOR: f"rejects, and is {claim.over(control)}",
        Status.INFERIOR: f"rejects, and is worse than {control}",
        Status.ACTIVE: "does not reject"
        + (f", so it is {claim.not_won}" if hypothesis.gap else ""),
    }
    for row, each in zip(rows, status, strict=False):
        value = row["value"]
        statistic = "not defined" if math.isnan(value) else f"{row['statistic']} = {value:z.4g}"
        found.append(f"{row['arm']}: {statistic}, {outcomes[Status(int(each))]}")
    return f"It rejects if {rule}. {'; '.join(found)}."


def pvalues_in_words(job: Job, arms: Sequence[str], pvalues: tuple[float, ...]) -> str:
    test, trial = job.test, job.trial
    if not pvalues:
        return ""
    if isinstance(test, Conditional):
        return f"Its p-value is {pvalues[0]:.4g} (exact)."
    sides = 1 if SIDES[test.alternative] else 2
    kind = f"nominal {'one' if sides == 1 else 'two'}-sided p-value"
    margin = claim_of(job.hypothesis).aim
    level = sides * ndtr(-critical_value(test)) if isinstance(test, ZStatisticTest) else test.alpha
    needed = f"against a nominal level of {level:.4g}"
    if len(pvalues) == 1:
        return f"Its {kind}{margin} is {pvalues[0]:.4g}, {needed}."
    each = listed(f"{p:.4g} for {arm}" for arm, p in zip(arms, pvalues, strict=False))
    adjusted = "" if trial.adjust == "none" else f", with {trial.adjust.capitalize()}'s adjustment,"
    return f"Its {kind}s{margin}{adjusted} are {each}, {needed}."


def level_in_words(
    job: Job, patients: int, due: tuple[int, ...] | None = None, events: int = 0
) -> str:
    """Say what is known of the type I error of a trial that ran to so many patients and events.

    Its looks were `due` at other counts than the Trial's if it saved places.
    """
    trial = job.trial
    if (size := trial.size) is None:
        if isinstance(trial.test, Conditional) and trial.test.critical is None:
            return ""
        return "The rule was not calibrated, so its type I error may not be the nominal one."
    if not is_about(size, job.scenario):
        other = size.tried[0].scenario
        return (
            f"The rule was calibrated for {other.arms} arms with {other.response} responses, so "
            "its type I error in this trial is not known."
        )
    error = size_in_words(size, size.se, all(each.exact for each in size.tried))
    found = f"The rule's worst type I error was found to be {error}, {size.nulls}."
    as_run = job.totals if job.monitored else (patients,)
    if job.monitored and trial.count == "outcomes":
        as_run = (*map(int, job.schedule.outcomes[:-1]), job.n)
    if trial.events:
        as_run, due = (*map(int, job.schedule.outcomes[:-1]), events), trial._counts
    if as_run != (due or trial.totals) or job.schedule.overruled:
        return (
            f"{found} That is for the looks and the size as planned, from which this trial "
            "departed."
        )
    return found
