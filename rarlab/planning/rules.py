"""A trial's decision rule in words, read off the bounds that the engine runs.

z is always on the user's own scale: an arm's mean less the control's, over its standard error.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rarlab.engine.job import Job
from rarlab.engine.simulation.many_arms import sharing_level
from rarlab.kernels.batch import Status
from rarlab.model.default_tests import final_test
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import SIDES, Test
from rarlab.model.inference.z_tests import ZStatisticTest, critical_value
from rarlab.model.scenarios import Scenario
from rarlab.model.stopping.contract import Criterion
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import Trial, benefit_of
from rarlab.support.words import listed

SYMBOLS = {"two-sided": "|z|", "greater": "z", "less": "−z"}
_LAST_LEFT = ", or it is the last arm left"
_HEADS = {
    Status.SUPERIOR: "An arm is better if",
    Status.INFERIOR: "An arm is worse if",
    Status.EQUIVALENT: "An arm is equivalent if",
    Status.FUTILE: "An arm is dropped if",
}


def test_name(trial: Trial) -> str:
    return type(trial.test or trial.stopping).__name__


def rule_in_brief(job: Job) -> str:
    """Say in brief when the trial rejects, rounded to the safe side."""
    trial, scenario, test = job.trial, job.scenario, final_test(job.trial)
    symbol = SYMBOLS[test.alternative]
    if trial.stopping:
        rule, columns = job.monitoring, job.monitoring.columns()
        if _is_z(job, 0):
            return (
                f"{symbol} > {', '.join(f'{_rounded_up(x, 4):.4f}' for x in columns['critical'])}"
            )
        critical = columns["critical"] if np.ptp(columns["critical"]) else columns["critical"][:1]
        alone = _LAST_LEFT if _survivor_wins(job) else ""
        return f"{rule.scores[0]} > {', '.join(f'{x:.12g}' for x in critical)}{alone}"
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
    used = sorted(job.monitoring.in_use(), key=lambda x: [*_HEADS].index(x[0].status))
    for look, n in enumerate(job.totals):
        row = {"When": f"Look {look + 1}, after {n} patients"}
        for criterion, bounds in used:
            head, condition = _HEADS[criterion.status], _condition(job, criterion, bounds[look])
            either = [each for each in (row.get(head, "–"), condition) if each != "–"]
            row[head] = " or ".join(either) or "–"
        if _survivor_wins(job):
            row[_HEADS[Status.SUPERIOR]] += _LAST_LEFT
        yield row


def _steps(job: Job) -> Iterator[dict[str, str]]:
    test, sharing = job.test, sharing_level(job)
    steps = sharing if len(set(sharing)) > 1 else sharing[:1]
    for step, comparisons in enumerate(steps, 1):
        row = {"When": f"After {job.n} patients" + (f", step {step}" if len(steps) > 1 else "")}
        for status, sign in ((Status.SUPERIOR, 1), (Status.INFERIOR, -1)):
            side, head = sign * benefit_of(job.trial), _HEADS[status]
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


def _condition(job: Job, criterion: Criterion, bound: float) -> str:
    if math.isinf(bound):
        return "–"
    if _is_z(job, criterion.score) and criterion.status in (Status.SUPERIOR, Status.INFERIOR):
        bound = criterion.sign * _rounded_up(criterion.sign * bound, 6)
    sign = _sign_shown(job, criterion)
    relation = ">" if criterion.sign * sign > 0 else "<"
    return f"{job.monitoring.scores[criterion.score]} {relation} {sign * bound:z.12g}"


def _survivor_wins(job: Job) -> bool:
    """With two arms that is already in the threshold."""
    used = job.monitoring.in_use()
    drops = any(is_dropped(np.array(criterion.status)) for criterion, _ in used)
    return job.monitoring.versus_all and job.scenario.arms > 2 and drops


def _is_z(job: Job, score: int) -> bool:
    return job.monitoring.scores[score] == "z"


def _sign_shown(job: Job, criterion: Criterion) -> float:
    """Return what turns a score into the user's own. The engine's z is in favor of the arm."""
    return benefit_of(job.trial) if _is_z(job, criterion.score) else 1.0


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
    rule, drops = job.monitoring, 0
    for criterion, bounds in rule.in_use():
        if not is_dropped(np.array(criterion.status)):
            continue
        sign, name, drops = _sign_shown(job, criterion), rule.scores[criterion.score], drops + 1
        shown = [f"{sign * each:z.12g}" for each in bounds[np.isfinite(bounds)]]
        at = shown[0] if len(set(shown)) == 1 else f"{listed(shown)} at the interim looks in turn"
        name = "posterior probability" if name.startswith(("P(best", "P(better")) else name
        why = " as equivalent" if criterion.status == Status.EQUIVALENT else ""
        side = "above" if criterion.sign * sign > 0 else "below"
        yield f"An arm was dropped{why} if its {name} was {side} {at}."
        if not criterion.binding:
            yield "That futility bound was non-binding."
    several = job.scenario.arms > 2
    if drops and not rule.versus_all:
        yield "The trial ended if only the control was left."
    elif drops and several:
        yield "The probabilities were then worked out again among the rest. A lone survivor won."
    elif drops:
        yield "The other arm then won."
    if several and not rule.versus_all:
        yield "The trial ended at the first look with a claim, and every arm past its boundary won."


def _rounded_up(value: float, places: int) -> float:
    return float(np.ceil(value * 10**places - 1e-8)) / 10**places


def _rounded_down(level: float, places: int = 6) -> str:
    """Keep at least four digits, however small the level."""
    places = max(places, 3 - math.floor(math.log10(max(level, 1e-290))))
    return f"{math.floor(level * 10**places + 1e-6) / 10**places:.12g}"
