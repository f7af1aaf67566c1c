"""Designs side by side at the same true type I error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.calibration.calibrator import Tuning, validated
from rarlab.engine.calibration.guarded import null_for
from rarlab.engine.calibration.search import NoThresholdError
from rarlab.engine.calibration.study import Goal, Study, goal_of
from rarlab.engine.evaluation import checked_seed, rows_of
from rarlab.engine.job import Job
from rarlab.engine.result import Part, Plottable, Result, result_of, trials_of
from rarlab.kernels.arrays import Floats
from rarlab.model.arguments import Designs, Tests, as_trial, named
from rarlab.model.calibration import wanted_level
from rarlab.model.default_tests import DEFAULT_TESTS, suited, with_test
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import Test, before_calibration, for_response, level_of
from rarlab.model.inference.z_tests import Score
from rarlab.model.responses.scenario import Scenario, mean_columns
from rarlab.model.trial import Trial, UnsuitedError, stated_for
from rarlab.support import checks
from rarlab.support.progress import Progress, part_of, reporting
from rarlab.text.methods import paragraphs
from rarlab.text.rules import name_of_test, rule_in_brief


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Plottable):
    """What `compare` found.

    Attributes
    ----------
    summary : DataFrame
        That of `result`, with each design's `test` and the `rule` by which it rejects. `size` is
        its worst type I error over the `nulls`, which are told in words. `nominal_size` is that
        before calibration. `usual_size` is that of the textbook threshold, where the plain score
        test stands in for a best or a conditional one. Each has a `_se`, and `size_method` tells
        whether every null was exact.
    result : Result
        Under the scenario, with each design's final test. The error of a power includes that
        of a simulated threshold.
    trials, tests : dict of str to Trial, and to Test
        With their final thresholds. A trial under `Posterior` has the test None.
    curves : DataFrame
        Those three sizes, with their errors, for each `design` and each null that was tried. `mean`
        is the control's. Where they differ between nulls, it has `stress` and each arm's mean too.
    refused : dict of str to str
        The designs that cannot run under the scenario, each with the reason.
    alpha : float or None
        The level that the tests were calibrated to, if they were; the highest, if they differ.
    null : Scenario or None
        What the nulls were chosen from. None stands for every common rate of two ideal arms.
    best : bool
        Whether each design was given its best test.
    seed, reps : int
        The seed and the number of trials, for whatever was simulated.
    """

    summary: pd.DataFrame
    result: Result
    tests: Mapping[str, Any]
    curves: pd.DataFrame
    refused: Mapping[str, str]
    alpha: float | None
    seed: int
    reps: int
    _levels: Mapping[Any, Any]
    null: Scenario | None = None
    best: bool = False

    @property
    def trials(self) -> Mapping[str, Trial]:
        return trials_of(self.result)

    def methods(self) -> str:
        """Write the methods for a protocol, from the settings that were used."""
        return "\n\n".join(paragraphs(self))

    def __repr__(self) -> str:
        return "\n".join([self._table().to_string(), *self.refused.values()])

    def _repr_html_(self) -> str:
        left_out = (
            pd.DataFrame({"Left out": self.refused}).to_html(border=0) if self.refused else ""
        )
        return self._table().to_html(border=0, float_format="{:.4g}".format) + left_out

    def _table(self) -> pd.DataFrame:
        columns = ["rule", "nominal_size", "size", "power", "power_se"]
        columns += [x for x in ("familywise", "share_best", "n_mean") if x in self.summary]
        return self.summary[
            ["design", "method", *mean_columns(self.result.scenario), "test", *columns]
        ]


def compare(
    design: Designs,
    scenario: Scenario,
    *,
    n: int | None = None,
    test: Tests | str = None,
    calibrate: bool = True,
    alpha: float | None = None,
    alternative: str | None = None,
    null: Scenario | None = None,
    familywise: str | None = None,
    update_every: int | None = None,
    reps: int = 20_000,
    seed: int | None = None,
    max_exact: int | None = None,
    start: Comparison | None = None,
    progress: Progress = True,
) -> Comparison:
    """Calibrate a test for each design, and evaluate the designs with those tests.

    The type I error is held to the test's alpha, both with and without each of the scenario's
    drift, delay and dropout. It is held at every rate where that is exact, at the rates of a search
    where it is simulated, and at the control's mean for a continuous response.

    Parameters
    ----------
    test : Test, dict of str to Test, or "best", optional
        By default `Score()`. Unless it is a dict, a design that adapts in blocks takes `CMH` with
        the same alpha, alternative and critical value. A Trial keeps its own test, if it has one.
        "best" gives each design the calibrated test with the most power under the scenario, among
        `Score`, `Conditional`, `Wald`, `Fisher`, `Welch` and `CMH`, as far as they apply.
    alpha : float, optional
        The level to calibrate to. By default it is each test's own, or else 0.05.
    alternative : {"two-sided", "greater", "less"}, optional
        The side for `test="best"`.
    null : Scenario, optional
        The nulls to guard, as in `max_size`, if some rates can be ruled out. One with no stresses
        or no sd of its own takes the scenario's.
    familywise : {"weak", "strong"}, optional
        As in `max_size`.
    calibrate : bool
        False keeps the tests as they are, and measures their errors under the stresses alone. Give
        it the `tests` of an ideal trial's comparison, to see what a stress that nobody planned for
        does.
    max_exact : int, optional
        Simulate every trial that has more patients than this. With 0 and few `reps`, it gives a
        quick first estimate.
    start : Comparison, optional
        An earlier result. Calibrations that it already has are not done again.
    design, scenario, n, update_every, reps, seed, progress
        As in `evaluate`.
    """
    seed, reps = checked_seed(seed), checks.whole_number("reps", reps, 2)
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    goal = goal_of(test, calibrate, alpha, alternative, max_exact, null, familywise)
    if start is not None:
        checks.instance("start", start, Comparison, "an earlier result of compare")
    tests: Any = None if goal.best else test
    trials, refused = _trials(design, scenario, tests, goal, n=n, update_every=update_every)
    guarded, *_ = (null_for(scenario, null, each.hypothesis.gap) for each in trials.values())
    has_margin = any(each.hypothesis.gap for each in trials.values())
    earlier, found = start._levels if start else {}, {}

    def memo(key: Any, work: Callable[[], Any]) -> Any:
        key = key, guarded, reps, seed, goal
        found[key] = earlier.get(key) or work()
        return found[key]

    def merit(powers: Floats) -> float:
        weights = (np.ptp(scenario.means, axis=1) > 0) | has_margin  # equal arms tell no power
        return powers @ weights / max(weights.sum(), 1)

    parts, rows, curves = {}, {}, {}
    with reporting(progress) as report:
        for index, (name, given) in enumerate(trials.items()):
            show = part_of(report, index, len(trials))
            study = Study(Job(given, scenario), goal, reps, seed, show, merit=merit, memo=memo)
            try:
                job, findings, (calibration,), _ = study.whole()
            except NoThresholdError as error:
                refused[name] = f"For {name}, {error}."
                continue
            key = "errors", calibration.given, wanted_level(calibration.given)
            trial, rows[name], curves[name] = memo(key, partial(_errors, study, calibration))
            job = replace(job, trial=trial if goal.calibrate else job.trial)
            parts[name] = Part(None, *rows_of(name, job, findings))
    if not parts:
        raise ValueError(" ".join(refused.values()))
    simulated = any(part.rows.summary["method"][0] == "simulated" for part in parts.values())
    final = {name: part.trial for name, part in parts.items()}
    random = (seed, reps) if simulated else (None, None)
    result = result_of(list(parts.values()), final, scenario, *random)
    summary = result.summary.join(pd.DataFrame.from_dict(rows, orient="index"), on="design")
    table = pd.concat(curves, names=["design"]).reset_index("design").reset_index(drop=True)
    tests = {name: trial.test for name, trial in final.items()}
    alpha = max(map(wanted_level, final.values())) if goal.calibrate else None
    return Comparison(
        summary, result, tests, table, refused, alpha, seed, reps, found, guarded, goal.best
    )


def _trials(
    design: Designs, scenario: Scenario, test: Tests, goal: Goal, **keywords: Any
) -> tuple[dict[str, Trial], dict[str, str]]:
    """Return the trials that can run, each with its test, and the reasons why the others cannot."""
    trials, refused = {}, {}
    for name, (each, given) in named(design, test).items():
        try:
            trial = stated_for(as_trial(each, test=given, **keywords), scenario)
        except UnsuitedError as error:
            refused[name] = f"{error}."
            continue
        checks.whole_number("n", trial.n, 2, 10**9)
        # One test serves every design.
        if isinstance(test, Test) and not (trial.stopping or trial.hypothesis.gap):
            trial = replace(trial, test=suited(test, trial.design))
        try:
            Job(trial, scenario)
            trials[name] = trial if goal.best else with_test(trial, DEFAULT_TESTS.compare)
        except ValueError as error:
            refused[name] = f"{error}."
    if not trials:
        raise ValueError(" ".join(refused.values()))
    return trials, refused


def _errors(study: Study, calibration: Tuning) -> tuple[Trial, dict[str, Any], pd.DataFrame]:
    """Return the final trial, its further columns, and its type I errors under each null."""
    given, trial, goal = calibration.given, calibration.trial, study.goal
    calibrator = study.calibrator(given)
    if not goal.calibrate:
        calibration = calibrator.uncalibrated()
    sample, usual = calibrator.validation(calibration), calibrator.nominal
    if given.test and (goal.best or isinstance(given.test, Conditional)):
        plain = Score(goal.alpha or level_of(given.test), given.test.alternative)
        usual = replace(given, test=for_response(plain, given.response))
    elif given.test:
        usual = replace(given, test=before_calibration(given.test))
    variants = {"size": trial, "nominal_size": calibrator.nominal, "usual_size": usual}
    for each in dict.fromkeys([calibrator.nominal, usual]):
        sample.search(each)
    if goal.calibrate:
        trial = validated(trial, wanted_level(trial), sample)
    row: dict[str, Any] = {
        "test": name_of_test(trial),
        "rule": rule_in_brief(Job(trial, study.job.scenario)),
    }
    row["size_method"] = "exact" if calibrator.exact else "simulated"
    found = {each: (sample.highest(each), sample.table(each)) for each in variants.values()}
    found[variants["size"]] = sample.worst(variants["size"]), found[variants["size"]][1]
    table = found[variants["size"]][1].copy()
    for name, each in variants.items():
        size, errors = found[each]
        row |= {name: float(size), f"{name}_se": size.se}
        table[[name, f"{name}_se"]] = errors[["size", "size_se"]]
    return trial, row | {"nulls": size.nulls}, table
