"""A comparison in words, for a protocol."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from rarlab.designs.contract import declared
from rarlab.inference.conditional import Conditional
from rarlab.inference.z_tests import ZStatisticTest, critical_value
from rarlab.job import Job, final_test
from rarlab.scenarios import Scenario
from rarlab.trial import Trial, wanted_level

_NAMES = {
    "Score": "score",
    "ZTest": "z",
    "CMH": "Cochran–Mantel–Haenszel",
    "Fisher": "Fisher exact",
}


def test_name(trial: Trial) -> str:
    return type(trial.test or trial.stopping).__name__


def rule_of(trial: Trial, scenario: Scenario) -> str:
    """Say when the trial rejects, rounded to the safe side."""
    test = final_test(trial)
    statistic = {"two-sided": "|z|", "greater": "z", "less": "−z"}[test.alternative]
    if trial.stopping:
        critical = trial.boundaries_for(scenario.arms)["critical"]
        if not trial.test:
            return f"{Job(trial, scenario).rule.statistic} > {critical.iloc[0]:.12g}"
        return f"{statistic} > {', '.join(f'{_rounded_up(each):.4f}' for each in critical)}"
    if isinstance(test, Conditional):
        return f"{statistic} > the critical value for the total successes"
    several = (
        f" ({trial.adjust.capitalize()})" if scenario.arms > 2 and trial.adjust != "none" else ""
    )
    if not isinstance(test, ZStatisticTest):
        return f"p ≤ {math.floor(test.alpha * 1e6 + 1e-9) / 1e6:g}{several}"
    if several:
        level = ndtr(-critical_value(test)) * (1 + (test.alternative == "two-sided"))
        return f"p ≤ {math.floor(level * 1e6 + 1e-6) / 1e6:g}{several}"
    return f"{statistic} > {_rounded_up(critical_value(test)):.4f}"


def _rounded_up(value: float) -> float:
    return float(np.ceil(value * 1e4 - 1e-8)) / 1e4


def paragraph(comparison: Any) -> str:
    result, rows = comparison.result, comparison.summary.groupby("design", sort=False).first()
    trials, scenario = comparison.trials, result.scenario
    lower = any(trial.better == "lower" for trial in trials.values())
    sizes = " or ".join(map(str, rows["n"].unique()))
    text = [
        f"We evaluated {len(rows)} allocation design{'s' * (len(rows) > 1)} for a two-arm "
        f"trial of {sizes} patients, with {_truth(scenario, lower)}."
    ]
    conduct = {
        name: list(_conduct(trial, rows["n"].nunique() > 1)) for name, trial in trials.items()
    }
    shared = [x for x in conduct[rows.index[0]] if all(x in each for each in conduct.values())]
    text += [*_stresses(scenario), *shared]
    if not scenario.stresses and result.update_every == 1:
        text.append("Each response was seen before the next patient was allocated.")
    for name, row in rows.iterrows():
        design, test = trials[name].design, trials[name].test
        side = "two" if test.alternative == "two-sided" else "one"
        kind = _NAMES.get(row["test"], row["test"])
        error = f" (standard error {row['size_se']:.4f})" if row["size_se"] else ""
        settings = design if declared(design).solved_for else repr(design)
        text.append(
            f"The design {name!r} was {settings}, with a {side}-sided {kind} test that rejects "
            f"if {row['rule']}; its highest type I error was {row['size']:.4f}{error}."
        )
        text += [sentence for sentence in conduct[name] if sentence not in shared]
    if comparison.alpha:
        levels = {name: wanted_level(trial) for name, trial in trials.items()}
        each = ", ".join(f"{level} for {name}" for name, level in levels.items())
        held = each if len(set(levels.values())) > 1 else comparison.alpha
        text.append(f"Each threshold was the least strict that held that error to {held}.")
    simulated = rows["size_method"] == "simulated"
    if not simulated.all():
        text.append(
            f"Type I errors for {', '.join(rows.index[~simulated])} were computed exactly, "
            "over every common success rate."
        )
    if simulated.any():
        means = comparison.curves["mean"][comparison.curves["design"] == rows.index[simulated][0]]
        fresh = ", on other trials than those that set the thresholds" if comparison.alpha else ""
        text.append(
            f"Type I errors for {', '.join(rows.index[simulated])} were estimated from "
            f"{comparison.reps:,} simulated trials at each common mean "
            f"({', '.join(f'{x:g}' for x in means)}){fresh}."
        )
    for method, how in (("exact", "exact"), ("simulated", f"from {comparison.reps:,} trials")):
        if names := list(rows.index[rows["method"] == method]):
            text.append(f"Power and allocation for {', '.join(names)} are {how}.")
    seed = f", with the seed {comparison.seed}" if simulated.any() or result.reps else ""
    return " ".join([*text, f"All results are from rarlab {result.version}{seed}."])


def _truth(scenario: Any, lower: bool) -> str:
    pairs = "; ".join(f"{a:g} on A and {b:g} on the control" for a, b in scenario.means)
    if scenario.response == "binary":
        return f"{'event' if lower else 'success'} rates of {pairs}"
    spread = f" (standard deviation {scenario.sd})" if scenario.response == "normal" else ""
    return f"{scenario.response} responses{spread} with means of {pairs}"


def _conduct(trial: Trial, with_size: bool) -> Iterator[str]:
    if with_size:
        yield f"It had {trial.n} patients."
    if trial.better == "lower":
        yield "Lower responses were better."
    if trial.update_every > 1:
        yield f"The allocation was updated every {trial.update_every} patients."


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
