"""A trial's decision rule in words, read off the bounds that the engine runs.

z is always in favor of the arm, whichever direction is better.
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
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.z_tests import ZStatisticTest, critical_value
from rarlab.model.responses.scenario import Scenario
from rarlab.model.stopping.contract import Criterion
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import Trial, counted_things
from rarlab.support.words import listed
from rarlab.text.claims import claim_of, symbol_of

_LAST_LEFT = ", or it {} the last arm left"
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
_ADJUSTMENTS = {
    "holm": (
        "By Holm's procedure, the smallest p-value was multiplied by the number of "
        "comparisons, the next by one fewer, and so on, until one failed."
    ),
    "bonferroni": "By Bonferroni's rule, each p-value was multiplied by the number of comparisons.",
    "none": "The comparisons with the control were not adjusted for one another.",
}
_HEADS = {
    Status.INFERIOR: "An arm is worse if",
    Status.EQUIVALENT: "An arm is equivalent if",
    Status.FUTILE: "An arm is dropped if",
}


def name_of_test(trial: Trial) -> str:
    return type(trial.test or trial.stopping).__name__


def rule_in_brief(job: Job, past: bool = False) -> str:
    """Say in brief when the trial rejects, rounded to the safe side."""
    trial, scenario, test = job.trial, job.scenario, final_test(job.trial)
    symbol = symbol_of(job.hypothesis)
    if trial.stopping:
        rule, columns = job.monitoring, job.monitoring.columns()
        if rule.is_z:
            return (
                f"{symbol} > {', '.join(f'{_rounded_up(x, 4):.4f}' for x in columns['critical'])}"
            )
        critical = columns["critical"] if np.ptp(columns["critical"]) else columns["critical"][:1]
        alone = _LAST_LEFT.format("was" if past else "is") if _survivor_wins(job) else ""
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

    `trial` is the protocol, and `scenario` gives the number of arms and the kind of response.
    """
    job = Job(trial, scenario)
    table = pd.DataFrame(_looks(job) if job.monitored else _steps(job))
    return table.loc[:, (table != "–").any()]


def _head(job: Job, status: Status) -> str:
    if status == Status.SUPERIOR:
        return claim_of(job.hypothesis).head
    if status == Status.EQUIVALENT and job.monitoring.versus_all:
        return "The arms are equivalent if"
    return _HEADS[status]


def _looks(job: Job) -> Iterator[dict[str, str]]:
    used = sorted(
        job.monitoring.in_use(), key=lambda x: [Status.SUPERIOR, *_HEADS].index(x[0].status)
    )
    for look, n in enumerate(job.totals):
        things = counted_things(job.trial)
        most = "at most " if look and job.saves_places else ""
        when = _end_of(job) if look + 1 == len(job.totals) else f"{n} {things}"
        row = {"When": f"Look {look + 1}, after {most}{when}"}
        for criterion, bounds in used:
            head, condition = _head(job, criterion.status), _condition(job, criterion, bounds[look])
            either = [each for each in (row.get(head, "–"), condition) if each != "–"]
            row[head] = " or ".join(either) or "–"
        if _survivor_wins(job):
            row[_head(job, Status.SUPERIOR)] += _LAST_LEFT.format("is")
        yield row


def _end_of(job: Job) -> str:
    if not job.is_timed:
        return f"{job.n} patients"
    events, follow_up = job.trial.events, job.trial.follow_up
    ends = [f"{events} events"] if events else []
    ends += [] if follow_up is None else [f"{job.n} patients and a further time of {follow_up:g}"]
    return ", or ".join(ends) or f"the last event of {job.n} patients"


def _steps(job: Job) -> Iterator[dict[str, str]]:
    sharing = sharing_level(job)
    steps = sharing if len(set(sharing)) > 1 else sharing[:1]
    for step, comparisons in enumerate(steps, 1):
        row = {"When": f"After {_end_of(job)}" + (f", step {step}" if len(steps) > 1 else "")}
        for status, sign in ((Status.SUPERIOR, 1), (Status.INFERIOR, -1)):
            possible = job.hypothesis.side != -sign * job.hypothesis.benefit
            row[_head(job, status)] = _rejection(job, sign, comparisons) if possible else "–"
        yield row


def _rejection(job: Job, side: float, comparisons: int) -> str:
    """Say when the test rejects in favor of the arm, or with a negative `side` against it."""
    test = job.test
    if isinstance(test, Conditional):
        return f"{'z' if side > 0 else '−z'} > the critical value for the total"
    if isinstance(test, ZStatisticTest):
        critical = _rounded_up(critical_value(test, comparisons), 6)
        return f"z {'>' if side > 0 else '<'} {side * critical:z.12g}"
    lead = "higher" if side * job.hypothesis.benefit > 0 else "lower"
    condition = f"p ≤ {_rounded_down(test.alpha / comparisons, 8)}"
    return condition if job.hypothesis.gap else f"{condition}, and its mean is {lead}"


def _condition(job: Job, criterion: Criterion, bound: float) -> str:
    if math.isinf(bound):
        return "–"
    is_z = job.monitoring.is_z and criterion.score == 0
    if is_z and criterion.status in (Status.SUPERIOR, Status.INFERIOR):
        bound = criterion.sign * _rounded_up(criterion.sign * bound, 6)
    relation = ">" if criterion.sign > 0 else "<"
    return f"{job.monitoring.scores[criterion.score]} {relation} {bound:z.12g}"


def _survivor_wins(job: Job) -> bool:
    """With two arms that is already in the threshold."""
    used = job.monitoring.in_use()
    drops = any(criterion.status == Status.FUTILE for criterion, _ in used)
    return job.monitoring.versus_all and job.scenario.arms > 2 and drops


def rule_sentences(job: Job) -> Iterator[str]:
    """Say what the brief rule leaves out: how arms are dropped, and how comparisons share alpha."""
    trial, hypothesis, several = job.trial, job.hypothesis, job.scenario.arms > 2
    if hypothesis.gap:
        yield f"An arm won if it was shown to be {claim_of(hypothesis).meaning}."
    if job.scenario.response.is_ratio and (trial.test or hypothesis.gap):
        response, edge = job.scenario.response, job.scenario.response.effect_of(hypothesis.gap)
        side = "above" if hypothesis.benefit * response.ratio_sign > 0 else "below"
        event = f"the arm's {response.ratio_name} against the control was {side} {edge:.4g}"
        if trial.test:
            yield f"The statistic z was in favor of the arm: it was positive if {event}."
        else:
            yield f"That is, it had to be shown that {event}."
    elif isinstance(trial.test, ZStatisticTest | Conditional):
        side = "below" if hypothesis.lower_is_better else "above"
        shift = f" {'less' if hypothesis.gap < 0 else 'plus'} {hypothesis.margin:g}"
        yield (
            "The statistic z was in favor of the arm: it was positive if the arm's "
            f"{job.scenario.response.noun} was {side} "
            f"the control's{shift if hypothesis.gap else ''}."
        )
    if trial.test and hypothesis.side and not hypothesis.gap:
        found = "better" if hypothesis.side == hypothesis.benefit else "worse"
        yield f"The test could show only that an arm is {found} than the control."
    if job.monitored:
        yield from _dropping(job)
    elif several:
        yield _ADJUSTMENTS[trial.adjust]


def _dropping(job: Job) -> Iterator[str]:
    rule, several = job.monitoring, job.scenario.arms > 2
    drops = [each for each in rule.in_use() if is_dropped(np.array(each[0].status))]
    for criterion, bounds in drops:
        name, condition = rule.scores[criterion.score], f"{criterion.side} {_by_look(bounds)}"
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
