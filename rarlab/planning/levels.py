"""A test's true type I error under a design, and the threshold that holds it to alpha."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rarlab.designs.contract import declared
from rarlab.evaluation import checked_seed
from rarlab.inference.contract import Size, Test, criterion_of, level_of, rejecting_above
from rarlab.job import Job
from rarlab.lattice.exact import obstacle
from rarlab.parallel.progress import Progress, Report, part_of, reporting
from rarlab.planning.nulls import Null, nulls, usual_nulls
from rarlab.scenarios import Binary, Normal, Scenario
from rarlab.support import checks
from rarlab.trial import Designs, Tests, Trial, as_trial, for_each_design

LARGEST_EXACT = 1000  # the binomial coefficients overflow soon after


@for_each_design
def max_size(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    null: Scenario | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Size:
    """Find the test's worst type I error under a design with two arms.

    It is exact, and over every common success rate, where the design allows that and n ≤ 1,000.
    Otherwise it is the highest of simulated errors, which tends to overstate a little.

    Parameters
    ----------
    design : Trial or Design
        For a dict of them, the result is a dict too.
    null : Scenario, optional
        Equal arms, as in `Normal(0, 0)` or `Binary(rates, rates, drift=0.1)`. If it is given, only
        its rows count. A binary design that must be simulated otherwise takes 13 rates from
        0.02 to 0.98.
    test, n, update_every, reps, seed, progress
        As in `simulate`.

    Returns
    -------
    float
        It also has `.se`, its Monte Carlo error, and `.at`, the common mean where it occurs.

    Examples
    --------
    >>> import rarlab as rl
    >>> worst = rl.max_size(rl.solve_crdp(75), rl.Fisher(alpha=0.1), n=75)
    >>> round(worst, 5), round(worst.at, 2)
    (0.10297, 0.87)
    """
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        level = Level(trial, null, reps, checked_seed(seed), report)
        return level.first.worst(level.threshold_of(level.job.test))


@for_each_design
def size_curve(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    null: Scenario | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> pd.DataFrame:
    """Tabulate the type I error `size`, and `size_se`, at each common `mean`. See `max_size`."""
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        level = Level(trial, null, reps, checked_seed(seed), report)
        return level.first.curve(level.threshold_of(level.job.test))


@for_each_design
def calibrate(
    design: Designs,
    test: Tests = None,
    *,
    n: int | None = None,
    alpha: float | None = None,
    null: Scenario | None = None,
    update_every: int | None = None,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Any:
    """Find the most powerful threshold of a test whose worst type I error is at most alpha.

    Given a Trial, it returns a Trial, and given a design, a test. The test has a new `critical`,
    or for `Fisher` a new nominal `alpha`. Tables often tie at the threshold, so never round a
    critical value down. The result's `size` is its worst error.

    If the design is simulated, that is measured on fresh trials, with a warning if it is clearly
    above alpha. By default `alpha` is the test's own. The other parameters are as in `max_size`.

    Examples
    --------
    >>> import rarlab as rl
    >>> valid = rl.calibrate(rl.Thompson(), rl.Score(), n=50)
    >>> valid.size <= 0.05
    True
    """
    if isinstance(design, Trial) and alpha is None and isinstance(test, float):
        test, alpha = None, test  # calibrate(trial, 0.05)
    alpha = None if alpha is None else checks.number("alpha", alpha, 0, 1, strict=True)
    trial = as_trial(design, n=n, test=test, update_every=update_every)
    with reporting(progress) as report:
        level = Level(trial, null, reps, checked_seed(seed), report)
        valid = level.calibrated(alpha)
    return valid if isinstance(design, Trial) else valid.test


@dataclass
class Level:
    """A trial's type I error under some nulls, or by default at every success rate."""

    trial: Trial
    null: Scenario | None
    reps: int
    seed: int
    report: Report

    def __post_init__(self) -> None:
        design, self.reps = self.trial.design, checks.whole_number("reps", self.reps, 2)
        checks.whole_number("n", self.trial.n, 1, 10**9)
        if self.null is None and "binary" not in declared(design).responses:
            raise ValueError(f"{design} needs null, a scenario such as Normal(0, 0)")
        scenario = usual_nulls(Binary(0, 0)) if self.null is None else checked_null(self.null)
        self.job = Job(self.trial, scenario)
        self.job.check()
        self.exact = obstacle(self.job) is None and self.trial.n <= LARGEST_EXACT

    @cached_property
    def first(self) -> Null:
        return self._null(self.seed + 1, self.report if self.exact else part_of(self.report, 0, 2))

    @cached_property
    def fresh(self) -> Null:
        """Return the null on other trials than `first`, and than any that the seed itself gives."""
        return self.first if self.exact else self._null(self.seed + 2, part_of(self.report, 1, 2))

    def threshold_of(self, test: Test) -> float:
        return criterion_of(test, self.job.scenario.response).threshold

    def calibrated(self, alpha: float | None) -> Trial:
        alpha = alpha or level_of(self.job.test)
        test = rejecting_above(self.job.test, self.first.threshold(alpha), alpha)
        size = self.fresh.worst(self.threshold_of(test))
        # The threshold and the check each have this error, and the check takes the worst of many.
        if not self.exact and size > alpha + 5 * size.se:
            warnings.warn(
                f"on fresh trials the calibrated type I error is {size:.4f} ± {size.se:.4f}, "
                f"above alpha={alpha:g}: calibrate again with more reps",
                RuntimeWarning,
                stacklevel=4,
            )
        trial = replace(self.trial, test=test)
        checks.store(test, size=size)
        checks.store(trial, size=size)
        return trial

    def _null(self, seed: int, report: Report) -> Null:
        return next(nulls(self.job, self.null is None, self.exact, self.reps, seed, report))[1]


def checked_null(null: Scenario) -> Scenario:
    checks.instance("null", null, Scenario, "Normal(0, 0)")
    if null.arms != 2:
        raise ValueError(
            f"levels are found for two arms, not {null.arms}. For more, simulate equal "
            "means and read the column familywise."
        )
    if np.any(null.means[:, 0] != null.means[:, 1]):
        raise ValueError(f"null must have equal means on both arms in every row, not {null}")
    return null


def with_stresses_of(scenario: Scenario, null: Scenario) -> Scenario:
    """Give a null that has no stresses of its own those of the scenario."""
    if null.response != scenario.response:
        raise ValueError(f"null must have {scenario.response} responses, as scenario has")
    spread: dict[str, Any] = {"sd": null.sd} if isinstance(null, Normal) else {}
    try:
        return null if null.stresses else type(null)(*null.means.T, **spread, **scenario.stresses)
    except ValueError as error:
        raise ValueError(f"null takes the scenario's drift, and then {error}") from None
