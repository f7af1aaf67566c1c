"""Trials that are held fixed, under many named scenarios."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.engine.calibration.study import goal_of
from rarlab.engine.cost import affordable
from rarlab.engine.evaluation import checked_seed, run
from rarlab.engine.job import Job, Keep
from rarlab.engine.result import Plottable, ends_at
from rarlab.engine.results.characteristics import characteristics
from rarlab.model.arguments import named
from rarlab.model.calibration import wanted_level
from rarlab.model.responses.ordinal import Ordinal
from rarlab.model.responses.scenario import ARMS, Scenario, mean_columns, with_means
from rarlab.model.responses.strata import Strata
from rarlab.model.trial import Trial, check_kind, stated_for
from rarlab.planning.truths import Explained, Variations
from rarlab.support import checks
from rarlab.support.executors import checked_executor, map_in_order
from rarlab.support.messages import message_of, renamed
from rarlab.support.printing import exceeds
from rarlab.support.progress import Progress, Report, part_of, reporting
from rarlab.text import characteristics as words

_SETS = {
    "standard": Variations.standard,
    "effect": Variations.by_effect,
    "drift": Variations.by_drift,
}


@dataclass(frozen=True, eq=False, repr=False)
class OperatingCharacteristics(Plottable):
    """What `operating_characteristics` found.

    Attributes
    ----------
    summary : DataFrame
        A row for each `design` and `scenario`, with its means and stresses, and `why` it is there.
        Each figure has a `_se`, which is 0 where the `method` is exact.

        - `power`, `familywise` and `reject` are the chances of a true, a false and any claim.
          `exceeds` tells whether the second is above the trial's `alpha` by more than its error.
        - `superiority`, `futility`, `equivalence` and `inconclusive` are the chances of each
          reason for ending, and `stop_early` that of ending before the last look.
        - `n_mean`, `n_25`, `n_50` and `n_75` are the mean and the quartiles of the size, and
          `patients_a` and so on the expected patients on each arm.
        - `bad_outcomes` is the expected number of failures, or of events if lower is better. It
          is NaN for a continuous response, which has `total_response`.
        - `response_per_patient` is the expected response of a patient in the trial. Unlike the
          total, it does not fall just because the trial stops sooner.
        - `worse_gets_more` is the chance that a worse arm gets more patients than every best one.
        - For times to an event there are `events_mean`, `events_a` and so on, and `duration_mean`.
          `response_per_patient` is then the mean follow-up.
        - `bias` is that of A's estimated effect. With more arms, `bias_a` and so on are for each.

        If a design cannot run under a scenario, its figures are NaN and `note` has the reason.
    trials : dict of str to Trial
    scenarios : dict of str to dict of str to Scenario
        For each design, since the standard set depends on a trial's size and direction.
    seed, reps : int or None
        They are None if every row is exact.
    """

    summary: pd.DataFrame
    trials: Mapping[str, Trial]
    scenarios: Mapping[str, Mapping[str, Scenario]]
    seed: int | None
    reps: int | None

    def tables(self, arms: Any = None) -> dict[str, pd.DataFrame]:
        """Write the "scenarios", "claims", "patients" and "outcomes" as text, for print.

        `arms` has labels to use in place of the trials' own. A * marks where `exceeds` is true.
        """
        return words.tables(self, arms)

    def footnote(self) -> str:
        """Say what those tables were computed from, and why any row was not run."""
        return words.footnote(self)

    def __repr__(self) -> str:
        parts = [each.to_string(index=False) for each in self.tables().values()]
        return "\n\n".join([*parts, self.footnote()])

    def _repr_html_(self) -> str:
        parts = (each.to_html(index=False, border=0) for each in self.tables().values())
        return f"{''.join(parts)}<p><small>{escape(self.footnote())}</small></p>"


class _Task(NamedTuple):
    """Scenarios that differ in their means alone, which share one pass or one drawing."""

    design: str
    job: Job
    exactly: bool
    names: list[str]  # by row


def operating_characteristics(
    trials: Trial | Mapping[str, Trial],
    scenarios: Mapping[str, Scenario | None] | None = None,
    *,
    around: Scenario | None = None,
    vary: str = "standard",
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    max_exact: int | None = None,
    progress: Progress = True,
) -> OperatingCharacteristics:
    """Evaluate each Trial, just as it is, under many truths. Calibrate it first.

    Parameters
    ----------
    trials : Trial, or dict of str to Trial
    scenarios : dict of str to Scenario, optional
        Beside `around`, these are added to its set, or replace those of the same name. None leaves
        one out. A grid gives several rows.
    around : Scenario, optional
        The planned truth, with one mean for each arm.
    vary : {"standard", "effect", "drift"}
        The set around it. "standard" has no effect at three control levels, smaller and larger
        effects, harm, each number of effective arms, and drift, a longer delay and dropout.
        "effect" has from none to twice the planned effect, for `plots.effect_curves`. "drift" has
        no effect at five control levels and five drifts, for `plots.error_map`.
    executor : concurrent.futures.Executor or dask Client, optional
        Where to run, as in `sweep`.
    max_exact : int, optional
        As in `compare`.
    reps, seed, progress
        As in `evaluate`, whose figures these are.

    Examples
    --------
    >>> import rarlab as rl
    >>> trial = rl.Trial(rl.YiWang(), 60, test=rl.Score())
    >>> truths = {"None": rl.Binary(0.4, 0.4), "Large": rl.Binary(0.7, 0.4)}
    >>> rl.operating_characteristics(trial, truths).summary["method"].tolist()
    ['exact', 'exact']
    """
    seed, reps = checked_seed(seed), checks.whole_number("reps", reps, 2)
    executor, goal = checked_executor(executor), goal_of(max_exact=max_exact)
    is_exact = partial(affordable, max_exact=goal.max_exact)
    for each in trials.values() if isinstance(trials, Mapping) else [trials]:
        checks.instance("each of trials", each, Trial, "calibrate(Trial(YiWang(), 100))")
    fixed = {name: trial for name, (trial, _) in named(trials, None).items()}
    first = (
        around or next(iter(scenarios.values()), None) if isinstance(scenarios, Mapping) else around
    )
    fixed = {name: stated_for(trial, first) for name, trial in fixed.items()}
    truths = {name: _truths(trial, scenarios, around, vary) for name, trial in fixed.items()}
    tasks, notes = [], dict[tuple[str, str], str]()
    for name, trial in fixed.items():
        tasks += list(_tasks(name, trial, truths[name], is_exact, notes))
    work = partial(_evaluated, reps, seed)
    with reporting(progress) as report:
        parts: list[pd.DataFrame] = []
        if executor is None:  # one at a time, since each uses every core
            done: Any = (work(x, part_of(report, at, len(tasks))) for at, x in enumerate(tasks))
        else:
            each_task = ([task] for task in tasks)
            done = map_in_order(work, each_task, lambda: report(len(parts) / len(tasks)), executor)
        parts.extend(done)
    found = pd.concat(parts, ignore_index=True)
    found["row"] = found.groupby(["design", "scenario"]).cumcount()
    given = pd.concat(_described(name, fixed[name], truths[name], notes) for name in fixed)
    summary = given.merge(found, "left", ["design", "scenario", "row"]).drop(columns="row")
    summary["method"] = summary["method"].fillna("refused")
    summary["exceeds"] = exceeds(summary["familywise"], summary["familywise_se"], summary["alpha"])
    texts = ["why", "note"]
    summary = summary[[*summary.columns.drop(texts), *texts]]
    used = {name: {x: truth.scenario for x, truth in each.items()} for name, each in truths.items()}
    random = (None, None) if all(task.exactly for task in tasks) else (seed, reps)
    return OperatingCharacteristics(summary, fixed, used, *random)


def _truths(trial: Trial, own: Any, around: Scenario | None, vary: str) -> dict[str, Explained]:
    checks.choice("vary", vary, _SETS)
    if own is not None and not isinstance(own, Mapping):
        raise TypeError(
            f"scenarios must be a dict of scenarios by name, not {own!r}. For the standard set "
            "around one scenario, give it as around."
        )
    found = {}
    if around is not None:
        checks.instance("around", around, Scenario, "Binary(0.6, 0.4)")
        if len(around) > 1:
            raise ValueError(f"around must have one mean for each arm, not {len(around)} rows")
        check_kind(trial, around)
        found = _SETS[vary](Variations(trial, around))
    elif vary != "standard":
        raise ValueError(f"vary={vary!r} needs around, the planned scenario")
    for name, scenario in (own or {}).items():
        checks.instance("each name in scenarios", name, str, "'No effect'")
        if scenario is None and around is not None:
            repeats = Variations(trial, around).with_repeats() if vary == "standard" else {}
            checks.choice("a scenario that is to be left out", name, found | repeats)
            found.pop(name, None)
            continue
        checks.instance(f"the scenario {name!r}", scenario, Scenario, "Binary(0.6, 0.4)")
        check_kind(trial, scenario)
        found[name] = Explained(scenario, "It was given for this trial.")
    if not found:
        raise ValueError("there is no scenario: give scenarios, a dict of them by name, or around")
    if len({(x.scenario.arms, x.scenario.response) for x in found.values()}) > 1:
        raise ValueError("all scenarios must have the same number of arms and kind of response")
    return found


def _tasks(
    design: str, trial: Trial, truths: dict[str, Explained], is_exact: Any, notes: dict[Any, str]
) -> Iterator[_Task]:
    """Group the scenarios, and note those under which the trial cannot run."""
    groups: dict[tuple[Scenario, bool], dict[str, Scenario]] = {}
    for name, (scenario, _) in truths.items():
        try:
            job = Job(trial, scenario)
        except ValueError as error:
            notes[design, name] = renamed(message_of(error), design=design, missing="dropout") + "."
        else:
            conduct = with_means(scenario, np.zeros((1, scenario.arms)))
            groups.setdefault((conduct, is_exact(job)), {})[name] = scenario
    if not groups:
        raise ValueError(notes[design, next(iter(truths))])
    for (conduct, exactly), members in groups.items():
        grid = with_means(conduct, np.vstack([each.means for each in members.values()]))
        names = [name for name, each in members.items() for _ in range(len(each))]
        yield _Task(design, Job(trial, grid, keep=Keep(details=True)), exactly, names)


def _evaluated(reps: int, seed: int, task: _Task, report: Report | None = None) -> pd.DataFrame:
    result = run({None: task.job}, lambda job: task.exactly, report or False, reps, seed)
    ends = [ends_at(result, row) for row in result.summary.index]
    found = characteristics(task.job, result.summary, result.looks, ends, result.reps)
    each = response_per_patient(result.summary, task.job.scenario)
    return found.assign(**each, design=task.design, scenario=task.names)


def response_per_patient(rows: pd.DataFrame, scenario: Scenario) -> dict[str, pd.Series]:
    """Average the true means of a trial's patients, for each row of a Result's summary.

    The error is a sum of its parts' errors. So it is an upper bound, if there are several parts.
    """
    if isinstance(scenario, Ordinal) and not scenario.drift:  # each arm has a known mean level
        names = [*mean_columns(scenario)]
        truths: Any = with_means(scenario, scenario._linear(rows[names].to_numpy()))
        levels = truths.chances @ np.arange(1, len(scenario.levels) + 1)
        rows = rows.assign(**dict(zip(names, levels.T, strict=True)))
    # With strata, an arm's patients need not be typical. The means of a ratio are no responses.
    elif isinstance(scenario, Strata) or scenario.response.is_ratio:
        return {  # where the size varies, the simulator has divided each trial's own total
            f"response_per_patient{x}": rows.get(
                f"response_per_patient{x}", rows[f"total_response{x}"] / rows["n"]
            )
            for x in ("", "_se")
        }
    *others, control = arms = list(ARMS[: scenario.arms])
    mean = rows[f"mean_{control}"]
    mean = mean + sum((rows[f"mean_{x}"] - mean) * rows[f"share_{x}"] for x in others)
    # The shares add up to 1, so any arm can serve as the baseline.
    bounds = [
        sum(abs(rows[f"mean_{x}"] - rows[f"mean_{base}"]) * rows[f"share_{x}_se"] for x in arms)
        for base in arms
    ]
    slope = scenario.drift / (2 * (rows["n"] - 1).clip(lower=1))
    return {
        "response_per_patient": mean + slope * (rows.get("n_mean", rows["n"]) - 1),
        "response_per_patient_se": np.min(bounds, axis=0) + abs(slope) * rows.get("n_mean_se", 0),
    }


def _described(
    design: str, trial: Trial, truths: dict[str, Explained], notes: dict[Any, str]
) -> pd.DataFrame:
    rows = []
    for name, (scenario, why) in truths.items():
        columns = {"design": design, "scenario": name, "row": range(len(scenario)), "n": trial.n}
        stresses = {x: getattr(scenario, x) for x in ("drift", "delay", "missing")}
        texts = {"alpha": wanted_level(trial), "why": why, "note": notes.get((design, name), "")}
        rows.append(pd.DataFrame(columns | mean_columns(scenario) | stresses | texts))
    return pd.concat(rows)
