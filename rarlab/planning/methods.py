"""A comparison in words, for a protocol."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from rarlab.engine.job import Job
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.scenarios import ARMS, Scenario
from rarlab.model.stopping.posterior import Posterior
from rarlab.model.stopping.spending import Spending
from rarlab.model.trial import Trial, wanted_level
from rarlab.planning.names import RULE_SOURCES, TESTS, names_of
from rarlab.planning.rules import rule_sentences, test_name
from rarlab.support.words import listed

_SETTINGS = {
    "burn_in": "patients per arm before it adapts",
    "floor": "least probability of an arm",
    "power": "exponent of the posterior probability",
    "prior": "Beta prior",
    "sd": "known standard deviation",
    "size": "block size",
    "control_share": "the control's fixed share",
    "initial": "balls of each arm at the start",
    "added": "balls added at a time",
    "lookahead": "patients looked ahead",
    **dict(zip(("gamma", "zeta", "eta", "alpha"), "γζηα", strict=True)),
}
_NUMBERS = ["two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]


def paragraphs(comparison: Any) -> list[str]:
    result, rows = comparison.result, comparison.summary.groupby("design", sort=False).first()
    trials, scenario = comparison.trials, result.scenario
    lower = any(trial.better == "lower" for trial in trials.values())
    most = "up to " * any(trial.stopping is not None for trial in trials.values())
    sizes = " or ".join(map(str, rows["n"].unique()))
    opening = [
        f"We evaluated {len(rows)} allocation design{'s' * (len(rows) > 1)} for a "
        f"{_NUMBERS[scenario.arms - 2]}-arm trial of {most}{sizes} "
        f"patients, with {_truth(scenario, lower)}."
    ]
    sizes_differ = rows["n"].nunique() > 1
    conduct = {
        name: [*_conduct(x, scenario, sizes_differ), *rule_sentences(x, scenario)]
        for name, x in trials.items()
    }
    shared = [x for x in conduct[rows.index[0]] if all(x in each for each in conduct.values())]
    opening += [*_stresses(scenario), *shared]
    if not scenario.stresses and result.update_every == 1:
        opening.append("Each response was seen before the next patient was allocated.")
    designs = []
    for name, row in rows.iterrows():
        trial, names = trials[name], names_of(trials[name].design)
        label = "" if name.startswith((names.full, str(trial.design))) else f", shown as “{name}”,"
        cited = f" ({citation(names.source)})" if names.source else ""
        sentences = [
            f"{names.full}{cited}{label} {names.does}.{settings_of(trial.design)}",
            *(sentence for sentence in conduct[name] if sentence not in shared),
            f"{_decision(trial)} if {row['rule']}.",
            *_error(trial, scenario, row, bool(comparison.alpha)),
        ]
        designs.append(" ".join(sentences))
    return [" ".join(opening), *designs, " ".join(_computation(comparison, rows))]


def citation(source: str) -> str:
    return source.partition(")")[0].replace(" (", ", ")


def settings_of(design: Design) -> str:
    if usual_procedure(design).solved_for:
        return f" It was solved for {str(design).partition('(')[2][:-1].replace('=', ' = ')}."

    def shown(name: str, value: Any) -> str:
        if isinstance(value, tuple):
            parts = [shown("", each) for each in value]
            return ":".join(parts) if name == "ratio" else f"({', '.join(parts)})"
        return f"{value:g}" if isinstance(value, float) else str(value)

    values = {x.name: getattr(design, x.name) for x in fields(design) if x.repr}
    parts = [
        f"{_SETTINGS.get(name, name.replace('_', ' '))}, {shown(name, value)}"
        for name, value in values.items()
        if value is not None and not callable(value)
    ]
    return f" Its settings were: {'; '.join(parts)}." if parts else ""


def _decision(trial: Trial) -> str:
    if trial.test is None:
        return "An arm won"
    side = "two" if trial.test.alternative == "two-sided" else "one"
    at_looks = ", at each look in turn," * (len(trial.totals) > 1)
    return f"It had a {side}-sided {TESTS[test_name(trial)]}, which rejected{at_looks}"


def _error(trial: Trial, scenario: Scenario, row: Any, calibrated: bool) -> Iterator[str]:
    error = f" (standard error {row['size_se']:.4f})" if row["size_se"] else ""
    futility = Job(trial, scenario).can_overrule
    obeyed = ", if futility bounds are obeyed" if futility else ""
    yield f"Its highest type I error was {row['size']:.4f}{error}{obeyed}."
    if futility and calibrated:
        yield f"The error stays within {wanted_level(trial):g} if they are overruled."


def _computation(comparison: Any, rows: Any) -> Iterator[str]:
    result = comparison.result
    if result.scenario.arms > 2:
        yield "The type I error is the chance of any false claim, and the power that of a true one."
    if comparison.alpha:
        levels = {name: wanted_level(trial) for name, trial in comparison.trials.items()}
        each = ", ".join(f"{level} for {name}" for name, level in levels.items())
        held = each if len(set(levels.values())) > 1 else comparison.alpha
        yield f"Each threshold was the least strict that held the type I error to {held}."
    if comparison.best:
        yield "Each design's test was the calibrated one with the most power under this scenario."
    for nulls, alike in rows.groupby("nulls", sort=False):
        yield f"Type I errors{_for(alike.index, rows)} were {nulls}."
    if (simulated := rows["size_method"] == "simulated").any():
        fresh = ", other than those that set the thresholds" if comparison.alpha else ""
        yield f"Each simulated null had {comparison.reps:,} trials{fresh}."
    for method, how in (("exact", "exact"), ("simulated", f"from {comparison.reps:,} trials")):
        if len(names := rows.index[rows["method"] == method]):
            yield f"Power and allocation{_for(names, rows)} are {how}."
    seed = f", with the seed {comparison.seed}" if simulated.any() or result.reps else ""
    yield f"All results are from rarlab {result.version}{seed}."


def _for(names: Any, rows: Any) -> str:
    return f" for {listed(names)}" if len(names) < len(rows) else ""


def _truth(scenario: Any, lower: bool) -> str:
    arms = [*ARMS[: scenario.arms - 1].upper(), "the control"]
    rows = (zip(means, arms, strict=True) for means in scenario.means)
    pairs = "; ".join(listed(f"{mean:g} on {arm}" for mean, arm in row) for row in rows)
    if scenario.response == "binary":
        return f"{'event' if lower else 'success'} rates of {pairs}"
    spread = f" (standard deviation {scenario.sd})" if scenario.response == "normal" else ""
    return f"{scenario.response} responses{spread} with means of {pairs}"


def _conduct(trial: Trial, scenario: Scenario, with_size: bool) -> Iterator[str]:
    rule: Any = trial.stopping
    if with_size:
        yield f"It had {trial.n} patients."
    if trial.better == "lower":
        yield "Lower responses were better."
    if trial.update_every > 1:
        yield f"The allocation was updated every {trial.update_every} patients."
    if rule is None:
        return
    yield f"The data were analyzed after {listed(trial.totals)} patients."
    if isinstance(rule, Spending):
        shapes = {"obrien-fleming": "an O'Brien–Fleming type", "pocock": "a Pocock type"}
        shape = shapes.get(str(rule.shape), f"a power family (exponent {rule.shape})")
        cited = citation(RULE_SOURCES["Spending"])
        yield f"The boundaries came from {shape} spending function ({cited})."
    elif isinstance(rule, Posterior):
        chance = "being the best" if rule.versus == "all" else "beating the control"
        prior = "uniform priors" if rule.prior == (1, 1) else f"Beta priors {rule.prior}"
        prior = prior if scenario.response == "binary" else "flat priors"
        yield f"Arms were judged by their posterior probability of {chance}, under {prior}."


def _stresses(scenario: Scenario) -> Iterator[str]:
    delay = scenario.delay
    if scenario.drift:
        yield f"Every mean drifted linearly by {scenario.drift:g} over the trial."
    if not isinstance(delay, int):
        wait = "a fixed time of" if delay.distribution == "fixed" else "an exponential time of mean"
        yield (
            f"Patients arrived as a Poisson process at the rate {delay.rate:g}, "
            f"and responded after {wait} {delay.response_time:g}."
        )
    elif delay:
        yield f"Each response was seen after {delay} more patients had been allocated."
    if scenario.missing:
        yield f"Responses were lost at random with probability {scenario.missing:g}."
