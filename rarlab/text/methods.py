"""A comparison in words, for a protocol."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.job import Job
from rarlab.engine.timing import EVEN
from rarlab.model.calibration import wanted_level
from rarlab.model.designs.contract import settings_in_words, words_of
from rarlab.model.inference.contract import words_of_test
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.model.responses.strata import Strata
from rarlab.model.stopping.verdicts import is_dropped
from rarlab.model.trial import Trial, counted_things
from rarlab.support.words import listed
from rarlab.text.errors import familywise_in_words, size_in_words
from rarlab.text.rules import rule_in_brief, rule_sentences

_NUMBERS = ["two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]


class Protocol(NamedTuple):
    """One trial in words. It has every setting that can change a decision, and no result."""

    size: str
    design: str
    conduct: list[str]
    decision: str


def protocol_of(trial: Trial, scenario: Scenario, shown_as: str = "") -> Protocol:
    job, words = Job(trial, scenario), words_of(trial.design)
    is_plain = shown_as in ("", words.name, str(trial.design))
    label = "" if is_plain else f", shown as “{shown_as}”,"
    cited = f" ({words.source.cited})" if words.source else ""
    settings = settings_in_words(trial.design, scenario.response, scenario.arms)
    return Protocol(
        f"It had {trial.n} patients.",
        f"{words.name}{cited}{label} {words.does}. {settings}".rstrip(),
        [*_allocation(job), *_analyses(job), *rule_sentences(job)],
        _decision(job),
    )


def paragraphs(comparison: Any) -> list[str]:
    """Write the opening, a paragraph for each design, and one on the computation."""
    result, rows = comparison.result, comparison.summary.groupby("design", sort=False).first()
    trials, scenario = comparison.trials, result.scenario
    lower = any(trial.better == "lower" for trial in trials.values())
    most = "up to " if any(trial.stopping or trial.events for trial in trials.values()) else ""
    labels = next((x.arms for x in trials.values() if isinstance(x.arms, tuple)), None)
    sizes = " or ".join(map(str, rows["n"].unique()))
    opening = [
        f"We evaluated {len(rows)} allocation design{'s' if len(rows) > 1 else ''} for a "
        f"{_NUMBERS[scenario.arms - 2]}-arm trial of {most}{sizes} "
        f"patients, with {_truth(scenario, lower, labels)}."
    ]
    sizes_differ = rows["n"].nunique() > 1
    protocols = {name: protocol_of(trial, scenario, name) for name, trial in trials.items()}
    conduct = {name: [x.size] * sizes_differ + x.conduct for name, x in protocols.items()}
    shared = [x for x in conduct[rows.index[0]] if all(x in each for each in conduct.values())]
    opening += [*_strata(scenario), *_stresses(scenario), *shared]
    if any(x.strata for x in trials.values()) and not isinstance(scenario, Strata):
        opening.append("The strata were taken to be alike and equally common.")
    if not (scenario.stresses or scenario.response.is_timed) and result.update_every == 1:
        opening.append("Each response was seen before the next patient was allocated.")
    designs = []
    for name, row in rows.iterrows():
        sentences = [
            protocols[name].design,
            *(sentence for sentence in conduct[name] if sentence not in shared),
            protocols[name].decision,
            *_error(trials[name], scenario, row, bool(comparison.alpha)),
        ]
        designs.append(" ".join(sentences))
    return [" ".join(opening), *designs, " ".join(_computation(comparison, rows))]


def _decision(job: Job) -> str:
    trial, rule = job.trial, rule_in_brief(job, past=True)
    if trial.test is None:
        standardized = (
            " Each arm's responses were first standardized to one mix of the strata, and counted "
            "as the number of patients that would give the same precision."
        )
        return f"An arm won if {rule}.{standardized * bool(trial._strata_in_test)}"
    words = words_of_test(trial.test, job.scenario.response, job.hypothesis)
    name, details, source, over_strata = words
    side, cited = "one" if job.hypothesis.side else "two", f" ({source.cited})" if source else ""
    at_looks = ", at each look in turn," if len(trial.totals) > 1 else ""
    rejected = f"It had a {side}-sided {name}{cited}, which rejected{at_looks} if {rule}."
    return " ".join(filter(None, [rejected, details, _tables(job, over_strata)]))


def _tables(job: Job, over_strata: str) -> str:
    """Say over what the test's statistic was added up."""
    by_blocks = job.rejection.stratified and job.groups.are_several
    if not job.trial._strata_in_test:
        return "The test had a table for each block or group of the allocation." * by_blocks
    if over_strata:
        return f"The test was stratified: {over_strata}"
    each = "each group of the allocation in each stratum" if by_blocks else "each stratum"
    return (
        f"The test was stratified: it added up the difference in {each}, with Mantel–Haenszel "
        "weights, and divided by the standard error of that sum. Variances were estimated there "
        "without bias, and a stratum that lacked either arm was left out."
    )


def _error(trial: Trial, scenario: Scenario, row: Any, calibrated: bool) -> Iterator[str]:
    futility, exact = Job(trial, scenario).can_overrule, row["size_method"] == "exact"
    obeyed = ", if futility bounds are obeyed" if futility else ""
    size = size_in_words(row["size"], row["size_se"], exact)
    yield f"Its highest type I error was {size}{obeyed}."
    if futility and calibrated and exact:
        yield f"The error stays within {wanted_level(trial):g} if they are overruled."
    elif futility and calibrated:
        yield (
            f"The thresholds aimed at {wanted_level(trial):g} with those bounds overruled too, by "
            "simulation."
        )


def _computation(comparison: Any, rows: Any) -> Iterator[str]:
    result, simulated = comparison.result, rows["size_method"] == "simulated"
    if result.scenario.arms > 2:
        yield "The power is the chance of a true claim."
        yield familywise_in_words(comparison)
    if comparison.alpha:
        levels = {name: wanted_level(trial) for name, trial in comparison.trials.items()}
        each = ", ".join(f"{level} for {name}" for name, level in levels.items())
        held = each if len(set(levels.values())) > 1 else comparison.alpha
        if simulated.any():
            yield (
                f"Each threshold was tuned to a type I error of {held}. A simulated error is an "
                "estimate, and the true one may be above that level."
            )
        else:
            yield f"Each threshold was the least strict that held the type I error to {held}."
    if comparison.best:
        yield "Each design's test was the calibrated one with the most power under this scenario."
    for nulls, alike in rows.groupby("nulls", sort=False):
        yield f"Type I errors{_for(alike.index, rows)} were {nulls}."
    if simulated.any():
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
    rows = (zip(means, arms, strict=True) for means in scenario._shown(scenario.means))
    pairs = "; ".join(listed(f"{mean:g} on {arm}" for mean, arm in row) for row in rows)
    if scenario.response.is_ratio:
        return f"{scenario.response.quantity()}s of {pairs}. The outcomes were {scenario._model}"
    if not scenario.response.is_measured:
        return f"{scenario.response.quantity(lower)}s of {pairs}"
    spread = f" (standard deviation {scenario.sd})" if scenario.response.has_free_sd else ""
    if scenario._sources:
        each = listed(f"{x} on {y}" for x, y in zip(scenario._sources, arms, strict=True))
        return f"responses that were {each}. They had means of {pairs}{spread}"
    return f"{scenario.response} responses{spread} with means of {pairs}"


def _allocation(job: Job) -> Iterator[str]:
    trial, procedure = job.trial, job.procedure
    if trial.better == "lower":
        yield "Shorter times were better." if job.is_timed else "Lower responses were better."
    if trial.strata:
        yield f"The strata were {listed(f'“{x}”' for x in trial.strata)}."
        if job.groups.run_within:
            yield "Each stratum was allocated separately, from its own patients alone."
        else:
            yield "The allocation drew on all patients together, whatever their stratum."
    whose = " of each stratum" * job.groups.run_within
    if forced := procedure.burn_in * job.scenario.arms:
        yield (
            f"The first {forced} patients{whose} were allocated in random order, "
            f"exactly {procedure.burn_in} to each arm."
        )
    if trial.update_every == 1:
        return
    at_looks = trial.update_every == "looks"
    when = "at the looks alone" if at_looks else f"every {trial.update_every} patients"
    if procedure.ignores_responses:
        if job.rejection.stratified:
            yield f"A new group began {when}."
        return
    yield f"The allocation was updated {when}."
    if not forced:
        yield "Until the first update, it was what the design gives before any response."
    elif whose:
        yield "From the end of a stratum's burn-in to the next update, arms were equally likely."
    elif forced < job.n and job.groups.flags[forced] & EVEN:
        yield f"From patient {forced + 1} until the next update, the arms were equally likely."


def _analyses(job: Job) -> Iterator[str]:
    trial = job.trial
    if job.is_timed:
        yield from _timed_analyses(trial)
    if trial.stopping is None:
        return
    if trial.count == "outcomes" and not job.is_timed:
        yield (
            f"The data were analyzed after {listed(trial.totals[:-1])} outcomes, while enrollment "
            f"went on, and last when all {trial.n} patients had been followed up."
        )
    elif not job.is_timed:
        yield f"The data were analyzed after {listed(trial.totals)} patients."
    drops = any(is_dropped(np.array(each.status)) for each, _ in job.monitoring.in_use())
    if job.saves_places and (drops or job.after_win != "stop"):
        yield (
            "The places of an arm that had left the trial stayed empty. So each later stage was "
            "smaller by that arm's share, rounded up to whole patients, and kept its boundaries."
        )
    # One item, since a definition makes no sense apart from its rule.
    definitions = trial.stopping.definitions(trial, job.scenario.arms)
    yield " ".join([trial.stopping.description(job.scenario.response), *definitions])


def _timed_analyses(trial: Trial) -> Iterator[str]:
    if interim := trial.totals[:-1]:
        yield f"Interim analyses came after {listed(interim)} {counted_things(trial)}."
    ends = [f"at {trial.events} events"] if trial.events else []
    if trial.follow_up is not None:
        ends.append(f"a time of {trial.follow_up:g} after the last patient came")
    end = " or ".join(ends) + ", whichever was first" * (len(ends) > 1)
    if trial.follow_up is None:
        end += ", or if there were fewer at the last event" if ends else "at the last event"
    yield f"Enrollment went on up to {trial.n} patients, and the final analysis came {end}."


def _strata(scenario: Scenario) -> Iterator[str]:
    if not isinstance(scenario, Strata):
        return
    noun = scenario.response.noun
    parts = zip(scenario.scenarios.items(), scenario.shares, strict=True)
    each = (
        f"“{label}” had the probability {share:.4g} and the {noun}s "
        + " or ".join(listed(f"{mean:g}" for mean in row) for row in part._shown(part.means))
        for (label, part), share in parts
    )
    averages = "geometric means" if scenario.response.is_ratio else "averages"
    yield f"Those {noun}s are {averages} over strata, of which {'; '.join(each)}."


def _stresses(scenario: Scenario) -> Iterator[str]:
    delay = scenario.delay
    if scenario.drift:
        what = scenario.response.drifting
        yield f"Every {what} drifted linearly by {scenario.drift:g} over the trial."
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
