"""The verdict of the test or the stopping rule that a trial planned."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rarlab.analysis.live.decisions import Decision, makes_claim
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.stagewise import stagewise
from rarlab.engine.calibration.calibrator import Calibrator
from rarlab.engine.calibration.exact import Tails
from rarlab.engine.calibration.guarded import EVERY_RATE
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import sharing_level, thresholds_used
from rarlab.kernels.arrays import Floats
from rarlab.model.calibration import is_about
from rarlab.model.default_tests import final_test, with_test
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference import conditional
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import PValueTest
from rarlab.model.inference.z_tests import ZStatisticTest, critical_value
from rarlab.model.stopping.verdicts import final_statuses, is_claim, verdict_of
from rarlab.model.trial import Trial, UnsuitedError, resized
from rarlab.planning.rules import SYMBOLS, rule_in_brief, test_name
from rarlab.support.progress import Report
from rarlab.support.words import listed


@dataclass(frozen=True)
class PlannedTest:
    """The `rule` of the Trial's `test`, and whether it `rejects`, which is None until the end.

    Attributes
    ----------
    pvalue : float or None
        After `Spending` with two arms it is the stagewise p-value. Without a stopping rule it is
        the least of `pvalues`.
    pvalues : tuple of float
        Without a stopping rule, the test's own p-value for each arm but the control. They allow for
        a margin, and are adjusted for one another as the Trial says. That of `Conditional` is
        exact. Any other is nominal: it ignores the adaptation and any calibration.
    estimate, low, high, level : float or None
        For two arms after `Spending`, the median-unbiased estimate of the first arm's mean less the
        control's, and its interval. Each end leaves out the alpha that the boundaries spend on one
        side, so the interval agrees with the verdict. They are normal theory, which ignores any
        adaptation.
    """

    test: str
    rule: str
    rejects: bool | None
    verdict: str
    pvalue: float | None = None
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    level: float | None = None
    pvalues: tuple[float, ...] = ()

    def __str__(self) -> str:
        return self.verdict


class Final(NamedTuple):
    """The one analysis of a trial without a stopping rule."""

    decision: Decision
    rule: str


def planned_test(followed: Replay, reps: int, seed: int, report: Report) -> PlannedTest:
    data, job, trial = followed.data, followed.job, with_test(followed.job.trial)
    name, rule = test_name(trial), rule_in_brief(replace(job, trial=trial))
    if (stop := followed.stop) and job.monitored:
        verdict = f"{stop.decision.stopped} {_level(followed)}".strip()
        return PlannedTest(name, rule, makes_claim(stop), verdict, *(stagewise(followed) or ()))

    def concluded(decision: Decision, rule: str, known: Floats) -> PlannedTest:
        pvalues = _pvalues(followed, decision, known, reps, seed, report)
        sentences = decision.stopped, _pvalues_in_words(followed, pvalues), _level(followed)
        verdict, rejects = " ".join(filter(None, sentences)), bool(is_claim(decision.status).any())
        return PlannedTest(
            name, rule, rejects, verdict, min(pvalues, default=None), pvalues=pvalues
        )

    if stop:
        return concluded(stop.decision, rule, stop.known)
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
        decision, rule = final_decision(followed, reps, seed, report)
    except UnsuitedError as error:
        return PlannedTest(name, rule, None, f"There is no verdict at this size: {error}.")
    return concluded(decision, rule, data.log["outcome"].to_numpy())


def _pvalues(
    followed: Replay, decision: Decision, known: Floats, reps: int, seed: int, report: Report
) -> tuple[float, ...]:
    """Return those of the statistics that a final test was decided on. An undefined one has 1."""
    job, values = followed.job, np.array([row["value"] for row in decision.rows])
    if isinstance(job.test, Conditional):
        calibrator = calibrator_of(resized(job.trial, len(known)), reps, seed, report)
        is_exact = calibrator.exact and not np.isnan(known).any()
        if is_exact and isinstance(calibrator.tails, Tails):
            return (calibrator.tails.pvalue(int(known.sum()), values[0]),)
        return ()
    if isinstance(job.test, ZStatisticTest):
        values = ndtr(-values) * (1 if job.hypothesis.side else 2)
    elif not isinstance(job.test, PValueTest):
        return ()
    order = np.argsort(values)
    adjusted = np.maximum.accumulate(np.fmin(values[order] * sharing_level(job), 1))
    return tuple(adjusted[order.argsort()].tolist())


def _pvalues_in_words(followed: Replay, pvalues: tuple[float, ...]) -> str:
    test, trial = followed.job.test, followed.job.trial
    if not pvalues:
        return ""
    if isinstance(test, Conditional):
        return f"Its p-value is {pvalues[0]:.4g} (exact)."
    sides = 1 if SIDES[test.alternative] else 2
    kind = f"nominal {'one' if sides == 1 else 'two'}-sided p-value"
    margin = " for non-inferiority" if trial.noninferiority else ""
    level = sides * ndtr(-critical_value(test)) if isinstance(test, ZStatisticTest) else test.alpha
    needed = f"against a nominal level of {level:.4g}"
    if len(pvalues) == 1:
        return f"Its {kind}{margin} is {pvalues[0]:.4g}, {needed}."
    each = listed(f"{p:.4g} for {arm}" for arm, p in zip(followed.data.arms, pvalues, strict=False))
    adjusted = "" if trial.adjust == "none" else f", with {trial.adjust.capitalize()}'s adjustment,"
    return f"Its {kind}s{margin}{adjusted} are {each}, {needed}."


def final_decision(followed: Replay, reps: int, seed: int, report: Report) -> Final:
    """Apply the trial's test to all the outcomes in the log."""
    data, seen, trial = followed.data, followed.seen, with_test(followed.job.trial)
    if isinstance(trial.test, Conditional):  # its critical values are for one size
        trial = resized(trial, len(data))
    job = Job(trial, followed.job.scenario)
    rule, side = rule_in_brief(job), job.hypothesis.side
    if isinstance(trial.test, Conditional):
        calibrator = calibrator_of(trial, reps, seed, report)
        z, total = conditional.statistic(trial.test)(seen)[0, 0], sum(data.successes or ())
        job = Job(replace(trial, test=final_test(calibrator.nominal)), job.scenario)
        evidence = job.rejection.evidence(seen)[:1, 0]
        values, bounds = np.array([z]), z - evidence
        rule = f"{rule.split()[0]} > {bounds[0]:.4f}, for {total} events"
    else:
        evidence = job.rejection.evidence(seen)[:-1, 0]
    leads = job.test.lead(data.response)(seen)[:-1, 0]  # only a two-sided test reads them
    if (by_strata := followed.stratified_z(data.log["outcome"].to_numpy())) is not None:
        leads = by_strata[:-1, 0]
        evidence = side * leads if side else abs(leads)
    thresholds = thresholds_used(job, job.test, evidence[:, None])[:, 0]
    if not isinstance(job.test, Conditional):
        sign = -1 if isinstance(job.test, PValueTest) else 1
        values, bounds = sign * evidence, sign * thresholds
    rejected = evidence > thresholds
    status = final_statuses(rejected, (side or leads) * trial.hypothesis.benefit)
    symbol = "p" if isinstance(job.test, PValueTest) else SYMBOLS[job.test.alternative]
    rows, found, margin = [], [], trial.noninferiority
    by_arm = zip(data.arms, values, bounds, status, rejected, strict=False)
    for arm, value, critical, each, rejects in by_arm:
        row = {"arm": arm, "statistic": symbol, "value": float(value), "critical": float(critical)}
        rows.append(row | {"verdict": (verdict := verdict_of(each, True, bool(margin)))})
        than = f"{'better' if verdict == 'superior' else 'worse'} than {data.control}"
        than = f"non-inferior to {data.control}, within {margin:g}" if margin else than
        statistic = "not defined" if math.isnan(value) else f"{symbol} = {value:z.4g}"
        outcome = f"rejects, and is {than}" if rejects else "does not reject"
        outcome += ", so it is not shown to be non-inferior" if margin and not rejects else ""
        found.append(f"{arm}: {statistic}, {outcome}")
    verdict = f"It rejects if {rule}. {'; '.join(found)}."
    return Final(Decision(status, is_claim(status).astype(float), 0 * status, rows, verdict), rule)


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
