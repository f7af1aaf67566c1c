"""A comparison in words, for a protocol."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from rarlab.engine.job import Job
from rarlab.model.calibration import wanted_level
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.model.trial import Trial
from rarlab.planning.registry import entry_of
from rarlab.planning.rules import rule_sentences
from rarlab.support.storage import unset_settings
from rarlab.support.words import citation, listed

_MEANINGS = {
    "sqrt": "√k / (√k + k) with k other active arms",
    "match": "that of the leading other arm",
    "information": "the probability of being best times the posterior variance over patients + 1",
    "rsihr": "shares in proportion to the square root of each arm's chance of a good outcome",
    "neyman": "shares in proportion to each arm's standard deviation",
    "urn": "shares in inverse proportion to each arm's chance of a bad outcome",
}
_NUMBERS = ["two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]


def paragraphs(comparison: Any) -> list[str]:
    result, rows = comparison.result, comparison.summary.groupby("design", sort=False).first()
    trials, scenario = comparison.trials, result.scenario
    lower = any(trial.better == "lower" for trial in trials.values())
    most = "up to " if any(trial.stopping is not None for trial in trials.values()) else ""
    labels = next((x.arms for x in trials.values() if isinstance(x.arms, tuple)), None)
    sizes = " or ".join(map(str, rows["n"].unique()))
    opening = [
        f"We evaluated {len(rows)} allocation design{'s' if len(rows) > 1 else ''} for a "
        f"{_NUMBERS[scenario.arms - 2]}-arm trial of {most}{sizes} "
        f"patients, with {_truth(scenario, lower, labels)}."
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
        trial, names = trials[name], entry_of(trials[name].design)
        label = "" if name.startswith((names.full, str(trial.design))) else f", shown as “{name}”,"
        cited = f" ({citation(names.source)})" if names.source else ""
        sentences = [
            f"{names.full}{cited}{label} {names.does}.{settings_of(trial.design)}",
            *(sentence for sentence in conduct[name] if sentence not in shared),
            f"{_decision(trial)} if {row['rule'].replace(' it is ', ' it was ')}.",
            *_error(trial, scenario, row, bool(comparison.alpha)),
        ]
        designs.append(" ".join(sentences))
    return [" ".join(opening), *designs, " ".join(_computation(comparison, rows))]


def settings_of(design: Design) -> str:
    if usual_procedure(design).solved_for:
        return f" It was solved for {str(design).partition('(')[2][:-1].replace('=', ' = ')}."

    def shown(name: str, value: Any) -> str:
        if isinstance(value, tuple):
            parts = [shown("", each) for each in value]
            return ":".join(parts) if name == "ratio" else f"({', '.join(parts)})"
        return f"{value:g}" if isinstance(value, float) else _MEANINGS.get(str(value), str(value))

    words = dict(entry_of(design).words)
    unset = unset_settings(design)
    values = {x.name: getattr(design, x.name) for x in fields(design) if x.repr}
    parts = [
        f"{words.get(name, name.replace('_', ' '))}, {shown(name, value)}"
        for name, value in values.items()
        if value is not None and not callable(value) and name not in unset
    ]
    return f" Its settings were: {'; '.join(parts)}." if parts else ""


def _decision(trial: Trial) -> str:
    if trial.test is None:
        return "An arm won"
    side = "two" if trial.test.alternative == "two-sided" else "one"
    at_looks = ", at each look in turn," if len(trial.totals) > 1 else ""
    return f"It had a {side}-sided {trial.test.full_name}, which rejected{at_looks}"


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


def _truth(scenario: Any, lower: bool, labels: tuple[str, ...] | None) -> str:
    arms = [*ARMS[: scenario.arms - 1].upper(), "the control"]
    if labels:
        arms = [*labels[:-1], f"{labels[-1]}, the control"]
    rows = (zip(means, arms, strict=True) for means in scenario.means)
    pairs = "; ".join(listed(f"{mean:g} on {arm}" for mean, arm in row) for row in rows)
    if not scenario.response.is_measured:
        return f"{scenario.response.quantity(lower)}s of {pairs}"
    spread = f" (standard deviation {scenario.sd})" if scenario.response.has_free_sd else ""
    return f"{scenario.response} responses{spread} with means of {pairs}"


def _conduct(trial: Trial, scenario: Scenario, with_size: bool) -> Iterator[str]:
    rule = trial.stopping
    if with_size:
        yield f"It had {trial.n} patients."
    if trial.better == "lower":
        yield "Lower responses were better."
    if burn_in := usual_procedure(trial.design).burn_in:
        yield (
            f"The first {burn_in * scenario.arms} patients were allocated in random order, "
            f"exactly {burn_in} to each arm."
        )
    if trial.update_every == "looks":
        yield "The allocation was updated at the looks alone."
    elif trial.update_every != 1:
        yield f"The allocation was updated every {trial.update_every} patients."
    if rule is None:
        return
    if trial.count == "outcomes":
        yield (
            f"The data were analyzed after {listed(trial.totals[:-1])} outcomes, while enrollment "
            f"went on, and last when all {trial.n} patients had been followed up."
        )
    else:
        yield f"The data were analyzed after {listed(trial.totals)} patients."
    described = rule.description(scenario.response)
    yield (
        described.replace("beating the control", "non-inferiority")
        if trial.noninferiority
        else described
    )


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
