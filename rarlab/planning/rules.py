"""A trial's decision rule in words, read off the bounds that the engine runs.

z is always on the user's own scale: an arm's mean less the control's, over its standard error.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rarlab.engine.job import Job, final_test
from rarlab.engine.simulation.many_arms import sharing_level
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import SIDES, Test
from rarlab.model.inference.z_tests import ZStatisticTest, critical_value
from rarlab.model.scenarios import Scenario
from rarlab.model.stopping.contract import bounds_of
from rarlab.model.trial import Trial, benefit_of
from rarlab.support.words import listed

SYMBOLS = {"two-sided": "|z|", "greater": "z", "less": "−z"}
_BETTER, _WORSE, _DROPPED = "An arm is better if", "An arm is worse if", "An arm is dropped if"


def test_name(trial: Trial) -> str:
    return type(trial.test or trial.stopping).__name__


def rule_of(trial: Trial, scenario: Scenario) -> str:
    """Say in brief when the trial rejects, rounded to the safe side."""
    test, job = final_test(trial), Job(trial, scenario)
    symbol = SYMBOLS[test.alternative]
    if trial.stopping:
        win, drop, lose = bounds_of(job.rule, len(job.totals)).T
        if trial.test:
            each = (f"{_rounded_up(x, 4):.4f}" for x in np.minimum(win, -lose))
            return f"{symbol} > {', '.join(each)}"
        survives = job.rule.versus_all and scenario.arms > 2 and drop.max() > 0
        alone = ", or it is the last arm left" if survives else ""
        return f"{job.rule.statistic} > {win[0]:.12g}{alone}"
    if isinstance(test, Conditional):
        return f"{symbol} > the critical value for the total successes"
    adjusted = scenario.arms > 2 and trial.adjust != "none"
    several = f" ({trial.adjust.capitalize()})" if adjusted else ""
    if not isinstance(test, ZStatisticTest):
        return f"p ≤ {_rounded_down(test.alpha)}{several}"
    if adjusted:
        sides = 2 if test.alternative == "two-sided" else 1
        return f"p ≤ {_rounded_down(sides * ndtr(-critical_value(test)))}{several}"
    return f"{symbol} > {_rounded_up(critical_value(test), 4):.4f}"


def rule_table(trial: Trial, scenario: Scenario) -> pd.DataFrame:
    """Tabulate a trial's whole decision rule as text, for a protocol.

    It has a row for each look, or for each step of Holm's procedure. A dash means never. A critical
    value is rounded to the safe side, and the conditional test's are in its own `table`.
    """
    job = Job(trial, scenario)
    job.check()
    table = pd.DataFrame(_looks(job) if job.monitored else _steps(job))
    return table.loc[:, (table != "–").any()]


def _looks(job: Job) -> Iterator[dict[str, str]]:
    bounds = bounds_of(job.rule, len(job.totals))
    for look, (n, (win, drop, lose)) in enumerate(zip(job.totals, bounds, strict=True), 1):
        yield {
            "When": f"Look {look}, after {n} patients",
            _BETTER: _condition(job, ">", _rounded_up(win, 6) if job.trial.test else win),
            _WORSE: _condition(job, "<", -_rounded_up(-lose, 6)),
            _DROPPED: _condition(job, "<", drop) if drop > 0 or job.trial.test else "–",
        }


def _steps(job: Job) -> Iterator[dict[str, str]]:
    test, sharing = job.test, sharing_level(job)
    steps = sharing if len(set(sharing)) > 1 else sharing[:1]
    for step, comparisons in enumerate(steps, 1):
        row = {"When": f"After {job.n} patients" + (f", step {step}" if len(steps) > 1 else "")}
        for head, side in ((_BETTER, benefit_of(job.trial)), (_WORSE, -benefit_of(job.trial))):
            possible = SIDES[test.alternative] != -side
            row[head] = _rejection(test, side, comparisons) if possible else "–"
        yield row


def _rejection(test: Test, side: float, comparisons: int) -> str:
    if isinstance(test, Conditional):
        return f"{'z' if side > 0 else '−z'} > the critical value for the total"
    if isinstance(test, ZStatisticTest):
        critical = _rounded_up(critical_value(test, comparisons), 6)
        return f"z {'>' if side > 0 else '<'} {side * critical:z.12g}"
    lead = "higher" if side > 0 else "lower"
    return f"p ≤ {_rounded_down(test.alpha / comparisons, 8)}, and its mean is {lead}"


def _condition(job: Job, relation: str, bound: float) -> str:
    """Turn a bound on a score, of which more is better, into one on the user's own statistic."""
    if math.isinf(bound):
        return "–"
    if _is_mirrored(job):
        relation, bound = "<" if relation == ">" else ">", -bound
    return f"{job.rule.statistic} {relation} {bound:z.12g}"


def _is_mirrored(job: Job) -> bool:
    return job.trial.test is not None and job.trial.better == "lower"


def rule_sentences(trial: Trial, scenario: Scenario) -> Iterator[str]:
    """Say what the brief rule leaves out: how arms are dropped, and how comparisons share alpha."""
    job, several = Job(trial, scenario), scenario.arms > 2
    if isinstance(trial.test, ZStatisticTest | Conditional):
        yield "The statistic z was positive if an arm's mean was above the control's."
    if trial.test and (side := SIDES[trial.test.alternative]):
        found = "better" if side == benefit_of(trial) else "worse"
        yield f"The test could show only that an arm is {found} than the control."
    if job.monitored:
        yield from _dropping(job)
    elif several and trial.adjust == "holm":
        yield (
            "By Holm's procedure, the smallest p-value was multiplied by the number of "
            "comparisons, the next by one fewer, and so on, until one failed."
        )
    elif several and trial.adjust == "bonferroni":
        yield "By Bonferroni's rule, each p-value was multiplied by the number of comparisons."


def _dropping(job: Job) -> Iterator[str]:
    rule, trial = job.rule, job.trial
    drop = bounds_of(rule, len(job.totals))[:, 1]
    if not (drop := drop[np.isfinite(drop)]).size or (not trial.test and drop.max() == 0):
        return

    def bounds(sign: float) -> str:
        if np.ptp(drop) == 0:
            return f"{sign * drop[0]:z.12g}"
        return f"{listed(f'{sign * x:z.12g}' for x in drop)} at the interim looks in turn"

    name = "z" if trial.test else "posterior probability"
    if _is_mirrored(job):
        yield f"An arm was dropped if its {name} was above {bounds(-1)}."
    else:
        yield f"An arm was dropped if its {name} was below {bounds(1)}."
    if not rule.versus_all:
        yield "That futility bound was non-binding. The trial ended if only the control was left."
    elif job.scenario.arms > 2:
        yield "The probabilities were then worked out again among the rest. A lone survivor won."
    else:
        yield "The other arm then won."


def _rounded_up(value: float, places: int) -> float:
    return float(np.ceil(value * 10**places - 1e-8)) / 10**places


def _rounded_down(level: float, places: int = 6) -> str:
    """Keep at least four digits, however small the level."""
    places = max(places, 3 - math.floor(math.log10(max(level, 1e-290))))
    return f"{math.floor(level * 10**places + 1e-6) / 10**places:.12g}"
