"""The verdict of the test or the stopping rule that a trial planned."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rarlab.analysis.live.decisions import Decision, makes_claim
from rarlab.analysis.live.look_times import awaited, is_complete, last_look_waits_for
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.stagewise import stagewise
from rarlab.engine.calibration.calibrator import Calibrator
from rarlab.engine.calibration.exact import Tails
from rarlab.engine.calibration.guarded import EVERY_RATE
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import sharing_level, thresholds_used
from rarlab.kernels.arrays import Floats
from rarlab.model.default_tests import final_test, with_test
from rarlab.model.inference import conditional
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import PValueTest
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.stopping.verdicts import final_statuses, is_claim
from rarlab.model.trial import Trial, UnsuitedError, resized
from rarlab.support.progress import Report
from rarlab.text.claims import symbol_of, verdict_of
from rarlab.text.rules import name_of_test, rule_in_brief
from rarlab.text.verdicts import final_verdict, level_in_words, pvalues_in_words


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
        control's, or of its odds ratio or hazard ratio, and its interval. Each end leaves out the
        alpha that the boundaries spend on one side, so the interval agrees with the verdict. They
        are normal theory, which ignores any adaptation.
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
    name, rule = name_of_test(trial), rule_in_brief(replace(job, trial=trial))
    size = followed.governed if followed.stop else job.n
    events = followed.stop.outcomes if followed.stop else len(data) - awaited(data)
    if (stop := followed.stop) and job.monitored:
        level = level_in_words(job, size, followed.totals, events)
        verdict = f"{stop.decision.stopped} {level}".strip()
        return PlannedTest(name, rule, makes_claim(stop), verdict, *(stagewise(followed) or ()))

    def concluded(decision: Decision, rule: str, known: Floats) -> PlannedTest:
        pvalues = _pvalues(followed, decision, known, reps, seed, report)
        sentences = (
            decision.stopped,
            pvalues_in_words(job, data.arms, pvalues),
            level_in_words(job, size, events=events),
        )
        verdict, rejects = " ".join(filter(None, sentences)), bool(is_claim(decision.status).any())
        return PlannedTest(
            name, rule, rejects, verdict, min(pvalues, default=None), pvalues=pvalues
        )

    if stop:
        return concluded(stop.decision, rule, stop.known)
    if job.is_timed and not is_complete(data, trial):
        verdict = (
            f"There is no verdict yet: the last look waits for {last_look_waits_for(data, trial)}."
        )
        if len(data) >= followed.size:
            verdict += " If the follow-up is over, take the look and declare it final."
        return PlannedTest(name, rule, None, verdict)
    if len(data) < followed.size and not job.is_timed:
        verdict = f"The trial goes on: {len(data)} of {followed.size} patients."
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
        rule = f"{symbol_of(job.hypothesis)} > {bounds[0]:.4f}, for {total} events"
    if (summed := followed.stratified_z(data.log["outcome"].to_numpy())) is not None:
        leads = summed[:-1, 0]
        evidence = side * leads if side else abs(leads)
    else:
        leads = job.test.lead(data.response)(seen)[:-1, 0]  # only a two-sided test reads them
        if not isinstance(trial.test, Conditional):
            evidence = job.rejection.evidence(seen)[:-1, 0]
    thresholds = thresholds_used(job, job.test, evidence[:, None])[:, 0]
    if not isinstance(job.test, Conditional):
        sign = -1 if isinstance(job.test, PValueTest) else 1
        values, bounds = sign * evidence, sign * thresholds
    rejected = evidence > thresholds
    status = final_statuses(rejected, (side or leads) * trial.hypothesis.benefit)
    symbol = "p" if isinstance(job.test, PValueTest) else symbol_of(job.hypothesis)
    rows = [
        {"arm": arm, "statistic": symbol, "value": float(value), "critical": float(critical)}
        | {"verdict": verdict_of(each, True, job.hypothesis)}
        for arm, value, critical, each in zip(data.arms, values, bounds, status, strict=False)
    ]
    verdict = final_verdict(rule, rows, status, data.control, job.hypothesis)
    return Final(Decision(status, is_claim(status).astype(float), 0 * status, rows, verdict), rule)


def calibrator_of(trial: Trial, reps: int, seed: int, report: Report) -> Calibrator:
    """Return what works out the critical values of `Conditional`."""
    return Calibrator(
        trial, [EVERY_RATE], NullRuns((trial.n,), max(reps // 5, 10_000), seed, report)
    )
