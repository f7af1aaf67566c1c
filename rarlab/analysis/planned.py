"""The verdict of the test or the stopping rule that a trial planned."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarlab.analysis.logs.reading import TrialData
from rarlab.analysis.monitoring import makes_claim, why_stopped
from rarlab.analysis.replay import Replay
from rarlab.engine.calibration.calibrator import Calibrator
from rarlab.engine.calibration.exact import Tails
from rarlab.engine.calibration.guarded import EVERY_RATE
from rarlab.engine.calibration.runs import NullRuns
from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import rejected_arms
from rarlab.model.claims import is_about
from rarlab.model.default_tests import final_test, with_test
from rarlab.model.inference import conditional
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import SIDES, PValueTest
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.trial import Trial, benefit_of
from rarlab.planning.rules import SYMBOLS, rule_in_brief, test_name
from rarlab.support.progress import Report


@dataclass(frozen=True)
class PlannedTest:
    """The `rule` of the Trial's `test`, and whether it `rejects`, which is None until the end."""

    test: str
    rule: str
    rejects: bool | None
    verdict: str
    pvalue: float | None = None  # that of `Conditional`, where it is exact

    def __str__(self) -> str:
        return self.verdict


def planned_test(
    data: TrialData, job: Job, followed: Replay, reps: int, seed: int, report: Report
) -> PlannedTest:
    trial, pvalue = job.trial, None
    name, rule = test_name(with_test(trial)), rule_in_brief(with_test(trial), job.scenario)
    if stopped := why_stopped(followed.looks, data, job):
        verdict = f"{stopped} {_level(trial, job)}"
        return PlannedTest(name, rule, makes_claim(followed.looks[-1]), verdict)
    if len(data) < trial.n:
        return PlannedTest(
            name, rule, None, f"The trial goes on: {len(data)} of {trial.n} patients."
        )
    (whole := Job(trial, job.scenario)).check()
    evidence = followed.committee.evidence()[:-1, :1]
    if isinstance(trial.test, Conditional):
        runs = NullRuns((trial.n,), max(reps // 5, 10_000), seed, report)
        calibrator = Calibrator(trial, [EVERY_RATE], runs)
        z, total = (
            followed.committee.output(conditional.statistic(trial.test))[0, 0],
            sum(data.successes or ()),
        )
        if calibrator.exact and not any(data.pending) and isinstance(calibrator.tails, Tails):
            pvalue = calibrator.tails.pvalue(total, z)
        whole = Job(replace(trial, test=final_test(calibrator.nominal)), job.scenario)
        evidence = followed.committee.output(whole.rejection.evidence)[:1, :1]
        shown, rule = (
            np.array([z]),
            f"{rule.split()[0]} > {z - evidence[0, 0]:.4f}, for {total} events",
        )
    else:
        shown = evidence[:, 0] * (-1 if isinstance(whole.test, PValueTest) else 1)
    rejected = rejected_arms(whole, whole.test, evidence)[:, 0]
    symbol = "p" if isinstance(whole.test, PValueTest) else SYMBOLS[whole.test.alternative]
    means = data.log.groupby("arm")["outcome"].mean()
    leads = means[list(data.arms[:-1])].to_numpy() - means[data.control]
    if isinstance(whole.test, ZStatisticTest):  # strata or smoothing can turn the sign
        leads = followed.committee.signed_z()[:-1, 0]
    found = []
    for arm, value, rejects, lead in zip(data.arms, shown, rejected, leads, strict=False):
        side = SIDES[whole.test.alternative] or lead
        than = f"{'better' if side * benefit_of(trial) > 0 else 'worse'} than {data.control}"
        statistic = "not defined" if math.isnan(value) else f"{symbol} = {value:.4g}"
        found.append(
            f"{arm}: {statistic}, {f'rejects, and is {than}' if rejects else 'does not reject'}"
        )
    exact = "" if pvalue is None else f" Its p-value is {pvalue:.4g} (exact)."
    verdict = f"It rejects if {rule}. {'; '.join(found)}.{exact} {_level(trial, job)}"
    return PlannedTest(name, rule, bool(rejected.any()), verdict.strip(), pvalue)


def _level(trial: Trial, job: Job) -> str:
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
    return f"The rule's worst type I error was found to be {size:.4f}, {size.nulls}."
