"""The verdict of the test or the stopping rule that a trial planned."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarlab.analysis.monitoring import why_stopped
from rarlab.analysis.replay import Replay
from rarlab.inference import conditional
from rarlab.inference.conditional import Conditional
from rarlab.inference.contract import PValueTest
from rarlab.job import Job, final_test, with_test
from rarlab.logs.reading import TrialData
from rarlab.nulls.contract import null_for
from rarlab.nulls.exact import ExactNull
from rarlab.nulls.level import Level
from rarlab.parallel.progress import Report
from rarlab.planning.methods import rule_of, test_name
from rarlab.simulation.many_arms import rejected_arms
from rarlab.stopping.monitor import WINS
from rarlab.trial import Trial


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
    name, rule = test_name(with_test(trial)), rule_of(with_test(trial), job.scenario)
    if stopped := why_stopped(followed.looks, data, job):
        verdict = f"{stopped} {_level(trial)}"
        return PlannedTest(name, rule, followed.looks[-1].verdict >= WINS, verdict)
    if len(data) < trial.n:
        return PlannedTest(
            name, rule, None, f"The trial goes on: {len(data)} of {trial.n} patients."
        )
    (whole := Job(trial, job.scenario)).check()
    evidence = followed.committee.evidence()[:-1, :1]
    if isinstance(trial.test, Conditional):
        level = Level(trial, null_for(job.scenario, None), max(reps // 5, 10_000), seed, report)
        z, total = (
            followed.committee.output(conditional.statistic(trial.test))[0, 0],
            sum(data.successes or ()),
        )
        if level.exact and not any(data.pending) and isinstance(level.first, ExactNull):
            pvalue = level.first.tails(trial.test).pvalue(total, z)
        whole = Job(replace(trial, test=final_test(level.nominal)), job.scenario)
        evidence = followed.committee.output(whole.criterion.evidence)[:1, :1]
        shown, rule = (
            np.array([z]),
            f"{rule.split()[0]} > {z - evidence[0, 0]:.4f}, for {total} events",
        )
    else:
        shown = evidence[:, 0] * (-1 if isinstance(whole.test, PValueTest) else 1)
    rejected = rejected_arms(whole, whole.test, evidence)[:, 0]
    symbol = {"two-sided": "|z|", "greater": "z", "less": "−z"}[whole.test.alternative]
    symbol = "p" if isinstance(whole.test, PValueTest) else symbol
    found = (
        f"{arm}: {'not defined' if math.isnan(value) else f'{symbol} = {value:.4g}'}, "
        + ("rejects" if rejects else "does not reject")
        for arm, value, rejects in zip(data.arms, shown, rejected, strict=False)
    )
    exact = "" if pvalue is None else f" Its p-value is {pvalue:.4g} (exact)."
    verdict = f"It rejects if {rule}. {'; '.join(found)}.{exact} {_level(trial)}"
    return PlannedTest(name, rule, bool(rejected.any()), verdict.strip(), pvalue)


def _level(trial: Trial) -> str:
    size = trial.size or (trial.test and trial.test.size)
    if size:
        return f"The rule's worst type I error was found to be {size:.4f}."
    valid = isinstance(trial.test, Conditional)
    return (
        ""
        if valid
        else "The rule was not calibrated, so its type I error may not be the nominal one."
    )
