"""The verdict of the test or the stopping rule that a trial planned."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarlab.analysis.monitoring import Decision, makes_claim
from rarlab.analysis.replay import Replay
from rarlab.analysis.stagewise import stagewise
from rarlab.engine.calibration.calibrator import Calibrator
from rarlab.engine.calibration.exact import Tails
from rarlab.engine.calibration.guarded import EVERY_RATE
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import rejected_arms, sharing_level
from rarlab.model.claims import is_about
from rarlab.model.default_tests import final_test, with_test
from rarlab.model.inference import conditional
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import SIDES, PValueTest
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.stopping.verdicts import final_statuses, is_claim, verdict_of
from rarlab.model.trial import Trial, UnsuitedError, benefit_of, resized
from rarlab.planning.rules import SYMBOLS, rule_in_brief, test_name
from rarlab.support.progress import Report


@dataclass(frozen=True)
class PlannedTest:
    """The `rule` of the Trial's `test`, and whether it `rejects`, which is None until the end.

    Attributes
    ----------
    pvalue : float or None
        That of `Conditional`, where it is exact, or the stagewise one after `Spending`.
    estimate, low, high : float or None
        For two arms after `Spending`, the median-unbiased estimate of the first arm's mean less the
        control's, and its 95% interval. They are normal theory, which ignores any adaptation.
    """

    test: str
    rule: str
    rejects: bool | None
    verdict: str
    pvalue: float | None = None
    estimate: float | None = None
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        return self.verdict


class Final(NamedTuple):
    """The one analysis of a trial without a stopping rule."""

    decision: Decision
    rule: str
    pvalue: float | None


def planned_test(followed: Replay, reps: int, seed: int, report: Report) -> PlannedTest:
    data, job, trial = followed.data, followed.job, with_test(followed.job.trial)
    name, rule = test_name(trial), rule_in_brief(replace(job, trial=trial))
    if stop := followed.stop:
        verdict = f"{stop.decision.stopped} {_level(followed)}".strip()
        return PlannedTest(name, rule, makes_claim(stop), verdict, *(stagewise(followed) or ()))
    if len(data) < trial.n:
        verdict = f"The trial goes on: {len(data)} of {trial.n} patients."
        return PlannedTest(name, rule, None, verdict)
    if pending := sum(data.pending):
        verdict = (
            f"There is no verdict yet: {pending} outcome(s) are pending. If they are lost, take "
            "the look and declare it final."
        )
        return PlannedTest(name, rule, None, verdict)
    if job.monitored:
        return PlannedTest(name, rule, None, "The last look is due, and is not in the record.")
    try:
        decision, rule, pvalue = final_decision(followed, reps, seed, report)
    except UnsuitedError as error:
        return PlannedTest(name, rule, None, f"There is no verdict at this size: {error}.")
    verdict = f"{decision.stopped} {_level(followed)}".strip()
    return PlannedTest(name, rule, bool(is_claim(decision.status).any()), verdict, pvalue)


def final_decision(followed: Replay, reps: int, seed: int, report: Report) -> Final:
    """Apply the trial's test to all the outcomes in the log."""
    data, seen, trial, pvalue = followed.data, followed.seen, with_test(followed.job.trial), None
    if isinstance(trial.test, Conditional):  # its critical values are for one size
        trial = resized(trial, len(data))
    (job := Job(trial, followed.job.scenario)).check()
    rule, side = rule_in_brief(job), SIDES[job.test.alternative]
    if isinstance(trial.test, Conditional):
        calibrator = calibrator_of(trial, reps, seed, report)
        z, total = conditional.statistic(trial.test)(seen)[0, 0], sum(data.successes or ())
        if calibrator.exact and not any(data.pending) and isinstance(calibrator.tails, Tails):
            pvalue = calibrator.tails.pvalue(total, z)
        job = Job(replace(trial, test=final_test(calibrator.nominal)), job.scenario)
        evidence, shown = job.rejection.evidence(seen)[:1, 0], np.array([z])
        critical = z - evidence[0]
        rule = f"{rule.split()[0]} > {critical:.4f}, for {total} events"
    else:
        evidence = job.rejection.evidence(seen)[:-1, 0]
        sign = -1 if isinstance(job.test, PValueTest) else 1
        strictest = job.test.rejection(data.response, sharing_level(job)[0])
        shown, critical = sign * evidence, sign * strictest.threshold
    with np.errstate(divide="ignore", invalid="ignore"):
        means = (seen.total / seen.observed)[:, 0]
    leads = means[:-1] - means[-1]
    if (by_strata := followed.stratified_z(data.log["outcome"].to_numpy())) is not None:
        leads = by_strata[:-1, 0]
        shown = evidence = side * leads if side else abs(leads)
    elif isinstance(job.test, ZStatisticTest):  # smoothing can turn the sign
        leads = job.rejection.evidence.given(side=1.0)(seen)[:-1, 0]
    rejected = rejected_arms(job, job.test, evidence[:, None])[:, 0]
    status = final_statuses(rejected, (side or leads) * benefit_of(trial))
    symbol = "p" if isinstance(job.test, PValueTest) else SYMBOLS[job.test.alternative]
    rows, found, margin = [], [], trial.noninferiority
    for arm, value, each, rejects in zip(data.arms, shown, status, rejected, strict=False):
        row = {"arm": arm, "statistic": symbol, "value": float(value), "critical": float(critical)}
        rows.append(row | {"verdict": (verdict := verdict_of(each, True, bool(margin)))})
        than = f"{'better' if verdict == 'superior' else 'worse'} than {data.control}"
        than = f"non-inferior to {data.control}, within {margin:g}" if margin else than
        statistic = "not defined" if math.isnan(value) else f"{symbol} = {value:z.4g}"
        outcome = f"rejects, and is {than}" if rejects else "does not reject"
        outcome += ", so it is not shown to be non-inferior" if margin and not rejects else ""
        found.append(f"{arm}: {statistic}, {outcome}")
    exact = "" if pvalue is None else f" Its p-value is {pvalue:.4g} (exact)."
    verdict = f"It rejects if {rule}. {'; '.join(found)}.{exact}"
    return Final(
        Decision(status, is_claim(status).astype(float), 0 * status, rows, verdict), rule, pvalue
    )


def calibrator_of(trial: Trial, reps: int, seed: int, report: Report) -> Calibrator:
    """Return what works out the critical values of `Conditional`."""
    return Calibrator(
        trial, [EVERY_RATE], NullRuns((trial.n,), max(reps // 5, 10_000), seed, report)
    )


def _level(followed: Replay) -> str:
    job, trial = followed.job, followed.job.trial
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
    found = f"The rule's worst type I error was found to be {size:.4f}, {size.nulls}."
    as_run = job.totals if job.monitored else (followed.governed if followed.stop else job.n,)
    if job.monitored and trial.count == "outcomes":
        as_run = (*map(int, job.schedule.outcomes[:-1]), job.n)
    if as_run != trial.totals or followed.job.schedule.overruled:
        return (
            f"{found} That is for the looks and the size as planned, from which this trial "
            "departed."
        )
    return found
