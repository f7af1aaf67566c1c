"""Designs side by side at the same true type I error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rarlab.designs.contract import declared
from rarlab.evaluation import checked_seed, evaluate
from rarlab.inference.cmh import CMH
from rarlab.inference.contract import Test, level_of
from rarlab.inference.z_tests import Score
from rarlab.job import Job, final_test
from rarlab.parallel.progress import Progress, part_of, reporting
from rarlab.planning.levels import Level, checked_null
from rarlab.planning.methods import paragraph, rule_of
from rarlab.planning.nulls import threshold_error, usual_nulls
from rarlab.result import Plottable, Result, trials_of
from rarlab.scenarios import Scenario
from rarlab.support import checks
from rarlab.trial import Designs, Tests, Trial, UnsuitedError, as_trial, named


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Plottable):
    """What `compare` found.

    Attributes
    ----------
    summary : DataFrame
        That of `result`, with each design's `test` and the `rule` by which it rejects. `size` is
        its worst type I error, and `nominal_size` is that before calibration. Each has a `_se`,
        and `size_method` tells whether they are exact.
    result : Result
        Under the scenario, with each design's final test. The error of a power includes that
        of a simulated threshold.
    trials, tests : dict of str to Trial, and to Test
        With their final thresholds.
    curves : DataFrame
        `size` and `nominal_size`, with their errors, by `design` and common `mean`.
    refused : dict of str to str
        The designs that cannot run under the scenario, each with the reason.
    alpha : float or None
        The level that the tests were calibrated to, if they were; the highest, if they differ.
    """

    summary: pd.DataFrame
    result: Result
    tests: Mapping[str, Test]
    curves: pd.DataFrame
    refused: Mapping[str, str]
    alpha: float | None
    seed: int
    reps: int
    _levels: Mapping[Any, Any]

    @property
    def trials(self) -> Mapping[str, Trial]:
        return trials_of(self.result)

    def methods(self) -> str:
        """Write a paragraph for a protocol, from the settings that were used."""
        return paragraph(self)

    def __repr__(self) -> str:
        return "\n".join([self._table().to_string(), *self.refused.values()])

    def _repr_html_(self) -> str:
        left_out = pd.DataFrame({"Left out": self.refused}).to_html(border=0) * bool(self.refused)
        return self._table().to_html(border=0, float_format="{:.4g}".format) + left_out

    def _table(self) -> pd.DataFrame:
        columns = ["rule", "nominal_size", "size", "reject", "reject_se", "share_best"]
        return self.summary[["design", "method", "mean_a", "mean_b", "test", *columns]]


def compare(
    design: Designs,
    scenario: Scenario,
    *,
    n: int | None = None,
    test: Tests = None,
    calibrate: bool = True,
    update_every: int | None = None,
    reps: int = 20_000,
    seed: int | None = None,
    start: Comparison | None = None,
    progress: Progress = True,
) -> Comparison:
    """Calibrate a test for each design, and evaluate the designs with those tests.

    The type I error is held to the test's alpha under the scenario's own drift, delay and missing
    responses: at every rate where that is exact, at 13 where it is simulated, and at the
    control's mean for a continuous response.

    Parameters
    ----------
    test : Test or dict of str to Test, optional
        By default `Score()`. Unless it is a dict, a design that adapts in blocks takes `CMH` with
        the same alpha, alternative and critical value. A Trial keeps its own test, if it has one.
    calibrate : bool
        False keeps the tests as they are. Give it the `tests` of an ideal trial's comparison, to
        see what a stress that nobody planned for does.
    start : Comparison, optional
        An earlier result. Calibrations that it already has are not done again.
    design, scenario, n, update_every, reps, seed, progress
        As in `evaluate`.
    """
    seed, reps = checked_seed(seed), checks.whole_number("reps", reps, 2)
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    if scenario.arms != 2:
        checked_null(scenario)
    if not isinstance(calibrate, bool):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}")
    if start is not None:
        checks.instance("start", start, Comparison, "an earlier result of compare")
    trials, refused = _trials(design, scenario, test, n=n, update_every=update_every)
    ideal = scenario.response == "binary" and not scenario.stresses
    null = None if ideal else usual_nulls(scenario)

    known, found = start._levels if start else {}, {}
    rows, curves, errors = {}, {}, []
    with reporting(progress) as report:
        for index, (name, given) in enumerate(trials.items()):
            show, key = (
                part_of(report, index, len(trials) + 1),
                (given, null, reps, seed, calibrate),
            )
            found[key] = known.get(key) or _levels(Level(given, null, reps, seed, show), calibrate)
            trials[name], rows[name], curves[name], interval = found[key]
            errors.append(
                threshold_error(Job(trials[name], scenario), [interval], reps, seed, show)
            )
        show = part_of(report, len(trials), len(trials) + 1)
        result = evaluate(trials, scenario, reps=reps, seed=seed, progress=show)
    result.summary["reject_se"] = np.hypot(result.summary["reject_se"], np.ravel(errors))
    summary = result.summary.join(pd.DataFrame.from_dict(rows, orient="index"), on="design")
    table = pd.concat(curves, names=["design"]).reset_index("design").reset_index(drop=True)
    tests = {name: final_test(trial) for name, trial in trials.items()}
    alpha = max(map(level_of, tests.values())) if calibrate else None
    return Comparison(summary, result, tests, table, refused, alpha, seed, reps, found)


def _trials(
    design: Designs, scenario: Scenario, test: Tests, **keywords: Any
) -> tuple[dict[str, Trial], dict[str, str]]:
    """Return the trials that can run, each with its test, and the reasons why the others cannot."""
    trials, refused = {}, {}
    for name, (each, given) in named(design, test).items():
        try:
            trial = as_trial(each, test=given, **keywords)
        except UnsuitedError as error:
            refused[name] = f"{error}."
            continue
        checks.whole_number("n", trial.n, 2, 10**9)
        if trial.test is None or isinstance(test, Test):
            chosen = trial.test or Score()
            if declared(trial.design).stratified and not isinstance(chosen, CMH):
                chosen = CMH(
                    level_of(chosen), chosen.alternative, getattr(chosen, "critical", None)
                )
            trial = replace(trial, test=chosen)
        try:
            Job(trial, scenario).check()
            trials[name] = trial
        except ValueError as error:
            refused[name] = f"{error}."
    if not trials:
        raise ValueError(" ".join(refused.values()))
    return trials, refused


def _levels(level: Level, calibrate: bool) -> tuple[Trial, dict[str, Any], pd.DataFrame, Any]:
    trial = level.calibrated(None) if calibrate else level.trial
    test, null = final_test(trial), level.fresh if calibrate else level.first
    now, before = level.threshold_of(test), level.threshold_of(level.job.test)
    nominal = null.curve(before).drop(columns="mean").add_prefix("nominal_")
    row = {"test": type(test).__name__, "rule": rule_of(test)}
    row["size_method"] = "exact" if level.exact else "simulated"
    sizes = {"size": null.worst(now), "nominal_size": null.worst(before)}
    errors = {f"{name}_se": size.se for name, size in sizes.items()}
    return (
        trial,
        row | {k: float(x) for k, x in sizes.items()} | errors,
        null.curve(now).join(nominal),
        level.first.threshold_interval(level_of(test)) if calibrate else None,
    )
