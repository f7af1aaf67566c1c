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
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.default_tests import final_test
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.z_tests import ZStatisticTest, critical_value
from rarlab.model.responses.scenario import Scenario
from rarlab.model.stopping.contract import Criterion
from rarlab.model.stopping.spending import Spending
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import Trial, counted_things
from rarlab.support.words import listed

SYMBOLS = {"two-sided": "|z|", "greater": "z", "less": "−z"}
_LAST_LEFT = ", or it is the last arm left"
_AFTER_WIN = {
    "stop": "The trial ended at the first look with a claim, and every arm past its boundary won.",
    "continue": (
        "Every arm past its boundary won and left the trial, which went on with the others."
    ),
    "promote": (
        "Of the arms past the boundary, the likeliest became the control, the old control was "
        "dropped, and the look began again on the same data. Each such claim was against the "
        "control of that moment."
    ),
}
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
    table = pd.DataFrame(_looks(job) if job.monitored else _steps(job))
    return table.loc[:, (table != "–").any()]


def _head(job: Job, status: Status) -> str:
    if status == Status.SUPERIOR and job.trial.noninferiority:
        return "An arm is non-inferior if"
    if status == Status.EQUIVALENT and job.monitoring.versus_all:
        return "The arms are equivalent if"
    return _HEADS[status]


def _looks(job: Job) -> Iterator[dict[str, str]]:
    used = sorted(job.monitoring.in_use(), key=lambda x: [*_HEADS].index(x[0].status))
    for look, n in enumerate(job.totals):
        things = counted_things(job.trial) if look + 1 < len(job.totals) else "patients"
        row = {"When": f"Look {look + 1}, after {n} {things}"}
        for criterion, bounds in used:
            head, condition = _head(job, criterion.status), _condition(job, criterion, bounds[look])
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
            side, head = sign * job.hypothesis.benefit, _head(job, status)
            possible = SIDES[test.alternative] != -side
            row[head] = _rejection(job, side, comparisons) if possible else "–"
        yield row


def _rejection(job: Job, side: float, comparisons: int) -> str:
    test = job.test
    if isinstance(test, Conditional):
        return f"{'z' if side > 0 else '−z'} > the critical value for the total"
    if isinstance(test, ZStatisticTest):
        critical = _rounded_up(critical_value(test, comparisons), 6)
        return f"z {'>' if side > 0 else '<'} {side * critical:z.12g}"
    lead = "higher" if side > 0 else "lower"
    condition = f"p ≤ {_rounded_down(test.alpha / comparisons, 8)}"
    return condition if job.hypothesis.gap else f"{condition}, and its mean is {lead}"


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
    drops = any(criterion.status == Status.FUTILE for criterion, _ in used)
    return job.monitoring.versus_all and job.scenario.arms > 2 and drops


def _is_z(job: Job, score: int) -> bool:
    return job.monitoring.scores[score] == "z"


def _sign_shown(job: Job, criterion: Criterion) -> float:
    """Return what turns a score into the user's own. The engine's z is in favor of the arm."""
    return job.hypothesis.benefit if _is_z(job, criterion.score) else 1.0


def rule_sentences(trial: Trial, scenario: Scenario) -> Iterator[str]:
    """Say what the brief rule leaves out: how arms are dropped, and how comparisons share alpha."""
    job, several = Job(trial, scenario), scenario.arms > 2
    if margin := trial.noninferiority:
        yield (
            "An arm won if it was shown to be non-inferior, that is, worse than the control by "
            f"less than {margin:g}."
        )
    if isinstance(trial.test, ZStatisticTest | Conditional):
        shift = f" {'less' if trial.hypothesis.gap < 0 else 'plus'} {margin:g}" if margin else ""
        yield f"The statistic z was positive if an arm's mean was above the control's{shift}."
    if trial.test and (side := SIDES[trial.test.alternative]) and not margin:
        found = "better" if side == trial.hypothesis.benefit else "worse"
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
    rule, several = job.monitoring, job.scenario.arms > 2
    drops = [each for each in rule.in_use() if is_dropped(np.array(each[0].status))]
    for criterion, bounds in drops:
        sign, name = _sign_shown(job, criterion), rule.scores[criterion.score]
        name = "posterior probability" if name.startswith(("P(best", "P(better")) else name
        condition = f"{'above' if criterion.sign * sign > 0 else 'below'} {_by_look(sign * bounds)}"
        if criterion.status == Status.EQUIVALENT and rule.versus_all:
            yield f"With no winner, the trial stopped for equivalence if {name} was {condition}."
            continue
        why = " as equivalent" if criterion.status == Status.EQUIVALENT else ""
        then = ""  # in the same item, since it makes no sense apart
        if not criterion.binding:
            then = " That futility bound was non-binding."
        elif rule.versus_all and several:
            then = (
                " The probabilities were then worked out again among the rest. A lone survivor won."
            )
        elif rule.versus_all:
            then = " The other arm then won."
        yield f"An arm was dropped{why} if its {name} was {condition}.{then}"
    if drops and not rule.versus_all:
        yield "The trial ended if only the control was left."
    if several and not rule.versus_all:
        yield _AFTER_WIN[job.after_win]
    if several and job.trial.test and job.trial.adjust != "none" and _spends(job):
        yield "The level was divided equally among the comparisons with the control."


def _spends(job: Job) -> bool:
    rule = job.trial.stopping
    return isinstance(rule, Spending) and None in (rule.efficacy or [None])


def _by_look(bounds: Floats) -> str:
    """Say a criterion's bounds, and at which looks it has them."""
    looks = np.flatnonzero(np.isfinite(bounds))
    shown = [f"{each:z.12g}" for each in bounds[looks]]
    values = shown[0] if len(set(shown)) == 1 else listed(shown)
    turn = "" if len(set(shown)) == 1 else " in turn"
    if len(looks) == len(bounds):
        return f"{values} at the looks in turn" if turn else values
    if looks.tolist() == list(range(len(bounds) - 1)):
        return f"{values} at the interim looks in turn" if turn else f"{values} at an interim look"
    return f"{values} at look{'s' if len(looks) > 1 else ''} {listed(looks + 1)}{turn}"


def _rounded_up(value: float, places: int) -> float:
    return float(np.ceil(value * 10**places - 1e-8)) / 10**places


def _rounded_down(level: float, places: int = 6) -> str:
    """Keep at least four digits, however small the level."""
    places = max(places, 3 - math.floor(math.log10(max(level, 1e-290))))
    return f"{math.floor(level * 10**places + 1e-6) / 10**places:.12g}"
