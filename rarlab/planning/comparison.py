"""Designs side by side at the same true type I error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rarlab.designs.contract import Design
from rarlab.evaluation import Designs, Tests, checked_seed, evaluate, named, tests_for
from rarlab.inference.cmh import CMH
from rarlab.inference.contract import Test
from rarlab.inference.z_tests import Score
from rarlab.job import Job
from rarlab.parallel.progress import Progress, part_of, reporting
from rarlab.planning.levels import Level, checked_null
from rarlab.planning.nulls import threshold_error, usual_nulls
from rarlab.result import Plottable, Result
from rarlab.scenarios import Scenario
from rarlab.support import checks

_NAMES = {
    "Score": "score",
    "ZTest": "z",
    "CMH": "Cochran–Mantel–Haenszel",
    "Fisher": "Fisher exact",
}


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
    tests : dict of str to Test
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

    def methods(self) -> str:
        """A paragraph for a protocol, from the settings that were used."""
        result, rows = self.result, self.summary.groupby("design", sort=False).first()
        designs: Any = result.design
        text = [
            f"We evaluated {len(rows)} allocation design{'s' * (len(rows) > 1)} for a two-arm "
            f"trial of {rows['n'].iloc[0]} patients, with {_truth(result.scenario)}.",
            *_conduct(result),
        ]
        for name, row in rows.iterrows():
            side = "two" if self.tests[name].alternative == "two-sided" else "one"
            kind = _NAMES.get(row["test"], row["test"])
            error = f" (standard error {row['size_se']:.4f})" if row["size_se"] else ""
            settings = designs[name] if designs[name]._solved_for else repr(designs[name])
            text.append(
                f"The design {name!r} was {settings}, with a {side}-sided {kind} test that rejects "
                f"if {row['rule']}; its highest type I error was {row['size']:.4f}{error}."
            )
        if self.alpha:
            levels = {name: test._level for name, test in self.tests.items()}
            each = ", ".join(f"{level} for {name}" for name, level in levels.items())
            held = each if len(set(levels.values())) > 1 else self.alpha
            text.append(f"Each threshold was the least strict that held that error to {held}.")
        simulated = rows["size_method"] == "simulated"
        if not simulated.all():
            text.append(
                f"Type I errors for {', '.join(rows.index[~simulated])} were computed exactly, "
                "over every common success rate."
            )
        if simulated.any():
            means = self.curves["mean"][self.curves["design"] == rows.index[simulated][0]]
            fresh = ", on other trials than those that set the thresholds" if self.alpha else ""
            text.append(
                f"Type I errors for {', '.join(rows.index[simulated])} were estimated from "
                f"{self.reps:,} simulated trials at each common mean "
                f"({', '.join(f'{x:g}' for x in means)}){fresh}."
            )
        for method, how in (("exact", "exact"), ("simulated", f"from {self.reps:,} trials")):
            if names := list(rows.index[rows["method"] == method]):
                text.append(f"Power and allocation for {', '.join(names)} are {how}.")
        seed = f", with the seed {self.seed}" if simulated.any() or result.reps else ""
        return " ".join([*text, f"All results are from rarlab {result.version}{seed}."])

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
    n: int,
    test: Tests = None,
    calibrate: bool = True,
    update_every: int = 1,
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
        the same alpha, alternative and critical value.
    calibrate : bool
        False keeps the tests as they are. Give it the `tests` of an ideal trial's comparison, to
        see what a stress that nobody planned for does.
    start : Comparison, optional
        An earlier result. Calibrations that it already has are not done again.
    design, scenario, n, update_every, reps, seed, progress
        As in `evaluate`.
    """
    designs, seed = named(design), checked_seed(seed)
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    if scenario.means.shape[1] != 2:
        checked_null(scenario)
    if not isinstance(calibrate, bool):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}")
    n, reps = checks.whole_number("n", n, 2, 10**9), checks.whole_number("reps", reps, 2)
    tests, refused = _tests(designs, Score() if test is None else test), {}
    for name in designs:
        job = Job(designs[name], scenario, tests[name], (n,), update_every=update_every)
        try:
            job.check()
        except ValueError as error:
            refused[name] = f"{error}."
            del tests[name]
    if not tests:
        raise ValueError(" ".join(refused.values()))
    ideal = scenario._response == "binary" and not scenario._stresses
    null, alpha = None if ideal else usual_nulls(scenario), max(x._level for x in tests.values())

    if start is not None:
        checks.instance("start", start, Comparison, "an earlier result of compare")

    known, found = start._levels if start else {}, {}
    rows, curves, errors = {}, {}, []
    with reporting(progress) as report:
        for index, (name, given) in enumerate(tests.items()):
            setting = designs[name], given, n, null, update_every, reps, seed
            show, key = part_of(report, index, len(tests) + 1), (*setting, calibrate)
            found[key] = known.get(key) or _levels(Level(*setting, show), calibrate)
            tests[name], rows[name], curves[name], interval = found[key]
            job = Job(designs[name], scenario, tests[name], (n,), update_every=update_every)
            errors.append(threshold_error(job, {n: interval}, reps, seed, show)[:, 0])
        result = evaluate(
            {name: designs[name] for name in tests},
            scenario,
            n=n,
            test=tests,
            update_every=update_every,
            reps=reps,
            seed=seed,
            progress=part_of(report, len(tests), len(tests) + 1),
        )
    result.summary["reject_se"] = np.hypot(result.summary["reject_se"], np.concatenate(errors))
    summary = result.summary.join(pd.DataFrame.from_dict(rows, orient="index"), on="design")
    table = pd.concat(curves, names=["design"]).reset_index("design").reset_index(drop=True)
    return Comparison(
        summary, result, tests, table, refused, alpha if calibrate else None, seed, reps, found
    )


def _levels(level: Level, calibrate: bool) -> tuple[Test, dict[str, Any], pd.DataFrame, Any]:
    final = level.calibrated(level.test._level) if calibrate else level.test
    null = level.fresh if calibrate else level.first
    now, before = level.threshold_of(final), level.threshold_of(level.test)
    nominal = null.curve(before).drop(columns="mean").add_prefix("nominal_")
    row = {"test": type(final).__name__, "rule": _rule(final)}
    row["size_method"] = "exact" if level.exact else "simulated"
    sizes = {"size": null.worst(now), "nominal_size": null.worst(before)}
    errors = {f"{name}_se": size.se for name, size in sizes.items()}
    return (
        final,
        row | {k: float(x) for k, x in sizes.items()} | errors,
        null.curve(now).join(nominal),
        level.first.threshold_interval(final._level) if calibrate else None,
    )


def _tests(designs: Mapping[str, Design], test: Tests) -> dict[str, Test]:
    tests = tests_for(designs, test)
    if isinstance(test, Test) and not isinstance(test, CMH):
        stratified = CMH(test._level, test.alternative, getattr(test, "critical", None))
        tests |= {name: stratified for name, each in designs.items() if each._stratified}
    return tests


def _rule(test: Any) -> str:
    """Rounded to the safe side."""
    if not hasattr(test, "critical"):
        return f"p ≤ {math.floor(test.alpha * 1e6 + 1e-9) / 1e6:g}"
    statistic = {"two-sided": "|z|", "greater": "z", "less": "−z"}[test.alternative]
    return f"{statistic} > {math.ceil(test._critical_value() * 1e4 - 1e-8) / 1e4:.4f}"


def _truth(scenario: Any) -> str:
    pairs = "; ".join(f"{a:g} on A and {b:g} on the control" for a, b in scenario.means)
    if scenario._response == "binary":
        return f"success rates of {pairs}"
    spread = f" (standard deviation {scenario.sd})" if scenario._response == "normal" else ""
    return f"{scenario._response} responses{spread} with means of {pairs}"


def _conduct(result: Result) -> list[str]:
    scenario, delay = result.scenario, result.scenario.delay
    if isinstance(delay, int):
        late = f"Each response was seen after {delay} more patients had been allocated."
    else:
        wait = "a fixed time of" if delay.distribution == "fixed" else "an exponential time of mean"
        late = (
            f"Patients arrived as a Poisson process at the rate {delay.rate:g}, "
            f"and responded after {wait} {delay.response_time:g}."
        )
    sentences = {
        f"Every mean drifted linearly by {scenario.drift:g} over the trial.": scenario.drift,
        late: delay,
        f"Responses were lost at random with probability {scenario.missing:g}.": scenario.missing,
        f"The allocation was updated every {result.update_every} patients.": result.update_every
        > 1,
    }
    said = [sentence for sentence, applies in sentences.items() if applies]
    return said or ["Each response was seen before the next patient was allocated."]
