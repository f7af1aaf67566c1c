"""From a Plan's plain values to the Trial and the scenarios that they describe."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rarlab.engine.calibration.guarded import null_for
from rarlab.model.default_tests import BEST, CANDIDATES, DEFAULT_TESTS
from rarlab.model.designs.fixed import CompleteRandomization
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.contract import Test, for_response, level_of
from rarlab.model.nulls import RateRange
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.continuous import Continuous
from rarlab.model.responses.contract import Response, response_of
from rarlab.model.responses.normal import Normal
from rarlab.model.responses.scenario import Accrual, Scenario, restressed, with_means
from rarlab.model.responses.strata import Strata, checked_labels
from rarlab.model.stopping.contract import Stopping
from rarlab.model.stopping.posterior import Posterior
from rarlab.model.stopping.spending import Spending
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.messages import Refusal, Setting, message_of

_TESTS = {kind.__name__.lower(): kind for kind in CANDIDATES}
_STRESSES = "drift", "delay", "missing"
_RULES = {"none": None, "spending": Spending, "posterior": Posterior}
# A Plan has these names too, but they do not go to its Trial as they are.
_TRANSLATED = "design", "test", "stopping", "response"


def check_test(test: str | Test, alpha: float, alternative: str) -> None:
    if not isinstance(test, Test):
        checks.choice("test, unless it is one such as Score(),", test, [BEST, *_TESTS])
    elif alpha not in (0.05, level_of(test)) or alternative not in ("two-sided", test.alternative):
        raise ValueError(f"{test} has its own alpha and alternative: leave them out")
    checks.choice("alternative", alternative, SIDES)
    checks.number("alpha", alpha, 0, 1, strict=True)


def trial_of(plan: Mapping[str, Any], kind: Response) -> Trial:
    """Make the Trial of a Plan's arguments, with a fair coin for its design.

    Each setting of Trial comes from the argument of the same name, or else from `rule`.
    """
    names, rule = [x.name for x in fields(Trial) if x.name not in _TRANSLATED], dict(plan["rule"])
    plan = {name: value for name, value in plan.items() if name != "strata" or len(value)}
    settings = {name: plan[name] for name in names if name in plan}
    settings |= {name: rule.pop(name) for name in names if name in rule and name not in plan}
    settings |= {"response": kind} if kind.is_ratio else {}  # which decides what a margin means
    trial = Trial(CompleteRandomization(), stopping=_stopping(plan["stopping"], rule), **settings)
    test, side = plan["test"], plan["alternative"]
    if trial.stopping and not trial.stopping.default_test:
        if side != "two-sided" or test not in (BEST, "score"):
            raise ValueError(
                f"stopping={plan['stopping']!r} takes no test: leave out test and alternative"
            )
        return trial
    if isinstance(test, str):
        if trial.hypothesis.gap and side == "two-sided":
            side = trial.hypothesis.toward_benefit
        test = _TESTS.get(test, DEFAULT_TESTS.rough_plan)(plan["alpha"], side)
        if plan["test"] in (BEST, "score"):
            test = for_response(test, kind)
    return replace(trial, test=test)


def _stopping(stopping: str | Stopping, rule: dict[str, Any]) -> Stopping | None:
    if isinstance(stopping, Stopping):
        with naming("rule"):
            return replace(stopping, **rule)
    kind = _RULES[checks.choice("stopping, unless it is a rule,", stopping, _RULES)]
    if kind is None and rule:
        raise ValueError("rule has the settings of a stopping rule: give stopping too")
    with naming("rule"):
        return kind(**rule) if kind else None


def scenario_of(
    means: Sequence[float] | Scenario,
    response: str,
    sd: float,
    stresses: dict[str, Any],
    accrual: Mapping[str, Any],
    model: Mapping[str, Any],
) -> Scenario:
    kind = response_of(response)
    checks.instance("model", model, Mapping, "{'accrual': 15}")
    is_timed = (means.response if isinstance(means, Scenario) else kind).is_timed
    if is_timed and (accrual or stresses["delay"] or stresses["missing"]):
        raise ValueError(
            "times to an event take no delay, missing or accrual beside their model, as in "
            "model={'accrual': 15, 'loss': 0.01}"
        )
    if accrual and stresses["delay"]:
        delay, timed = (
            Setting("delay", verb="give", spelled="delay"),
            Setting("accrual", spelled="accrual"),
        )
        raise Refusal(delay, ", in patients, or ", timed, ", in time, not both")
    if accrual:
        with naming("accrual"):
            stresses = stresses | {"delay": Accrual(**accrual)}
    if isinstance(means, Scenario):
        if kind not in (BINARY, means.response) or sd != 1 or model:
            raise ValueError(f"{means} has its own response and sd, and its model: leave them out")
        return _with_more_stresses(means, {name: x for name, x in stresses.items() if x != 0})
    if not kind.has_free_sd and sd != 1:
        raise ValueError(f"sd is for normal responses, not {response} ones: leave it out")
    spread: Any = {"sd": sd} if kind.has_free_sd else {}
    _check_model(kind, model)
    with naming("means"):
        means = [checks.number("each mean", each) for each in means]
        usual: Any = {name: each.default for name, each in kind.controls.items()}
        kind.scenario(*means, **usual)
    return kind.scenario(*means, **{x: y for x, y in stresses.items() if y != 0}, **spread, **model)


def _check_model(kind: Response, model: Mapping[str, Any]) -> None:
    if model and not kind.controls:
        raise ValueError(f"model is for ordinal and survival responses, not {kind}: leave it out")
    for name in model:
        checks.choice("each key of model", name, kind.controls)
    taken = inspect.signature(kind.scenario).parameters
    for name, control in kind.controls.items():
        if name not in model and taken[name].default is inspect.Parameter.empty:
            raise ValueError(
                f"{kind} responses need {name}, as in model={{{name!r}: {control.default}}}"
            )


def like_pilot(normal: Scenario, pilot: Sequence[float]) -> Scenario:
    """Give each arm of a normal scenario the pilot's shape and spread, at that arm's mean."""
    if not isinstance(normal, Normal) or normal.sd != 1:
        raise ValueError("pilot needs response='normal' with plain means, and has its own sd")
    with naming("pilot"):
        shaped = Continuous(*[pilot] * normal.arms)
    return restressed(with_means(shaped, normal.means), normal.stresses)


def in_strata(planned: Scenario, strata: Any) -> Scenario:
    """Give each stratum the planned scenario, with its own level and its own effect."""
    if isinstance(strata, Mapping | list | tuple) and not strata:
        return planned
    labels = checked_labels(strata)
    given = strata if isinstance(strata, Mapping) else {label: {} for label in labels}
    if isinstance(planned, Strata):
        if any(given.values()):
            raise ValueError("the scenario has its own strata: give strata their labels alone")
        return planned
    parts, means = {}, planned.means[0]
    for label, own in given.items():
        with naming("stratum", f"the stratum {label!r}"):
            checks.instance("its settings", own, Mapping, "{'share': 0.4, 'control': 0.2}")
            for key in own:
                checks.choice("each setting", key, ["share", "control", "effect"])
            control = _linear(planned, "control", own["control"]) if "control" in own else means[-1]
            row = control + checks.number("effect", own.get("effect", 1)) * (means - means[-1])
            parts[label] = _remade(planned, [float(f"{x:.15g}") for x in row.round(15)], {})
    shares = [own["share"] for own in given.values() if "share" in own]
    with naming("strata"):
        return Strata(parts, shares or None)


def _with_more_stresses(scenario: Scenario, stresses: dict[str, Any]) -> Scenario:
    if len(scenario) != 1:
        raise ValueError(f"means must be a scenario with one row, not {len(scenario)}")
    if twice := stresses.keys() & scenario.stresses.keys():
        raise ValueError(f"{scenario} has its own {min(twice)}: leave it out")
    return _remade(scenario, scenario.means[0], stresses) if stresses else scenario


def changed(planned: Scenario, changes: Any) -> Scenario:
    """Return the planned scenario with other means, another sd or other stresses."""
    checks.instance("its settings", changes, Mapping, "{'means': [0.3, 0.4], 'drift': 0.1}")
    own, as_planned = dict(changes), plain_values(planned)
    for key in own:
        checks.choice("each setting", key, as_planned)
    if np.shape(given := own.pop("means", as_planned["means"])) != (planned.arms,):
        raise ValueError(f"means must have a number for each of the {planned.arms} arms")
    means = [_linear(planned, "each of means", each) for each in given]
    if list(given) == as_planned["means"]:  # a logarithm does not come back to the last digit
        means = planned.means[0].tolist()
    if isinstance(planned.delay, Accrual) and "delay" in own:
        own["delay"] = replace(planned.delay, response_time=own["delay"])
    return _remade(planned, means, own)


def plain_values(scenario: Scenario) -> dict[str, Any]:
    """Return what `changed` can change in the first row, as a user would give it."""
    kind = scenario.response
    values = {"means": scenario._shown(scenario.means[0]).tolist()}
    values |= {"sd": getattr(scenario, "sd", None)} if kind.has_free_sd else {}
    values |= {name: scenario._shape.get(name) for name in kind.controls}
    values["drift"] = scenario.drift
    delay = getattr(scenario.delay, "response_time", scenario.delay)
    return values if kind.is_timed else values | {"delay": delay, "missing": scenario.missing}


def _linear(scenario: Scenario, name: str, given: Any) -> float:
    check: Any = scenario.response.checked_mean if scenario.response.is_ratio else checks.number
    return float(scenario._linear(check(name, given)))


def _remade(scenario: Scenario, means: Any, changes: dict[str, Any]) -> Scenario:
    stresses = scenario.stresses | {x: y for x, y in changes.items() if x in _STRESSES}
    before = plain_values(scenario)
    shape = {
        x: y for x, y in changes.items() if x not in _STRESSES and not np.array_equal(y, before[x])
    }
    if "shape" in shape and isinstance(scenario, Strata):
        raise ValueError("with strata, another shape needs a plan of its own")
    row = [checks.number("each of means", each) for each in means]
    remade = restressed(with_means(scenario, np.array([row])), stresses, **shape)
    if type(remade) is not type(scenario):
        raise ValueError(f"plain values cannot change a {type(scenario).__name__}: give a new one")
    return remade


def null_of(guard: Sequence[float], scenario: Scenario, trial: Trial) -> Scenario | None:
    if len(guard) != 2:
        raise ValueError(f"guard must be the lowest and the highest rate, not {guard!r}")
    low = checks.number("the start of guard", guard[0], 0, 1)
    high = checks.number("the end of guard", guard[1], low, 1)
    if (low, high) == (0, 1):
        return null_for(scenario, None, trial.hypothesis.gap)
    if not scenario.response.guards_range:
        raise ValueError("guard is a range of rates, and so for binary responses only")
    return RateRange(low, high, scenario.arms, **scenario.stresses)


@contextmanager
def naming(parameter: str, spelled: str = "") -> Iterator[None]:
    """Say in any refusal which of a Plan's parameters it is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        where = Setting(parameter, spelled=spelled or parameter)
        raise Refusal("in ", where, ": ", message_of(error)) from None
