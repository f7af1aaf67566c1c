"""A test's true type I error under a design, and the threshold that holds it to alpha."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rarlab.designs.contract import Design
from rarlab.evaluation import checked_seed
from rarlab.inference.contract import Size, Test
from rarlab.inference.z_tests import ZStatisticTest
from rarlab.job import Job
from rarlab.lattice.exact import obstacle
from rarlab.parallel.progress import Progress, Report, part_of, reporting
from rarlab.planning.nulls import Null, nulls, usual_nulls
from rarlab.scenarios import Binary, Normal, Scenario
from rarlab.support import checks

LARGEST_EXACT = 1000  # the binomial coefficients overflow soon after


def max_size(
    design: Design,
    test: Test,
    *,
    n: int,
    null: Scenario | None = None,
    update_every: int = 1,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Size:
    """The test's worst type I error under a design with two arms.

    It is exact, and over every common success rate, where the design allows that and n ≤ 1,000.
    Otherwise it is the highest of simulated errors, which tends to overstate a little.

    Parameters
    ----------
    null : Scenario, optional
        Equal arms, as in `Normal(0, 0)` or `Binary(rates, rates, drift=0.1)`. If it is given, only
        its rows count. A binary design that must be simulated otherwise takes 13 rates from
        0.02 to 0.98.
    update_every, reps, seed, progress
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
    with reporting(progress) as report:
        level = Level(design, test, n, null, update_every, reps, checked_seed(seed), report)
        return level.first.worst(level.threshold_of(test))


def size_curve(
    design: Design,
    test: Test,
    *,
    n: int,
    null: Scenario | None = None,
    update_every: int = 1,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> pd.DataFrame:
    """The type I error `size`, and `size_se`, at each common `mean`. See `max_size`."""
    with reporting(progress) as report:
        level = Level(design, test, n, null, update_every, reps, checked_seed(seed), report)
        return level.first.curve(level.threshold_of(test))


def calibrate(
    design: Design,
    test: Test,
    *,
    n: int,
    alpha: float | None = None,
    null: Scenario | None = None,
    update_every: int = 1,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Test:
    """The most powerful threshold of a test whose worst type I error is at most alpha.

    The test that comes back has a new `critical`, or for `Fisher` a new nominal `alpha`. Tables
    often tie at the threshold, so never round a critical value down. Its `size` is its worst error.
    If the design is simulated, that is measured on fresh trials, with a warning if it is clearly
    above alpha. By default `alpha` is the test's own. The other parameters are as in `max_size`.

    Examples
    --------
    >>> import rarlab as rl
    >>> valid = rl.calibrate(rl.Thompson(), rl.Score(), n=50)
    >>> valid.size <= 0.05
    True
    """
    alpha = None if alpha is None else checks.number("alpha", alpha, 0, 1, strict=True)
    with reporting(progress) as report:
        level = Level(design, test, n, null, update_every, reps, checked_seed(seed), report)
        return level.calibrated(alpha or test._level)


@dataclass
class Level:
    design: Design
    test: Test
    n: int
    null: Scenario | None
    update_every: int
    reps: int
    seed: int
    report: Report

    def __post_init__(self) -> None:
        checks.instance("design", self.design, Design, "Thompson()")
        checks.instance("test", self.test, Test, "Wald()")
        self.n = checks.whole_number("n", self.n, 1, 10**9)
        self.reps = checks.whole_number("reps", self.reps, 2)
        if self.null is None and "binary" not in self.design._responses:
            raise ValueError(f"{self.design} needs null, a scenario such as Normal(0, 0)")
        scenario = usual_nulls(Binary(0, 0)) if self.null is None else checked_null(self.null)
        self.job = Job(self.design, scenario, self.test, (self.n,), update_every=self.update_every)
        self.job.check()
        self.exact = obstacle(self.job) is None and self.n <= LARGEST_EXACT

    @cached_property
    def first(self) -> Null:
        return self._null(self.seed + 1, self.report if self.exact else part_of(self.report, 0, 2))

    @cached_property
    def fresh(self) -> Null:
        """On other trials than `first`, and than any that the seed itself gives."""
        return self.first if self.exact else self._null(self.seed + 2, part_of(self.report, 1, 2))

    def threshold_of(self, test: Test) -> float:
        return test._judge(self.job.scenario._response).threshold_at(self.n)

    def calibrated(self, alpha: float) -> Test:
        test = held_to(alpha, self.test, self.first)
        size = self.fresh.worst(self.threshold_of(test))
        # The threshold and the check each have this error, and the check takes the worst of many.
        if not self.exact and size > alpha + 5 * size.se:
            warnings.warn(
                f"on fresh trials the calibrated type I error is {size:.4f} ± {size.se:.4f}, "
                f"above alpha={alpha:g}: calibrate again with more reps",
                RuntimeWarning,
                stacklevel=3,
            )
        checks.store(test, size=size)
        return test

    def _null(self, seed: int, report: Report) -> Null:
        return next(nulls(self.job, self.null is None, self.exact, self.reps, seed, report))[1]


def held_to(alpha: float, test: Test, null: Null) -> Test:
    named = replace(test, alpha=alpha) if isinstance(test, ZStatisticTest) else test
    held = named._sparing(null.threshold(alpha))
    checks.store(held, _held_to=alpha)
    return held


def checked_null(null: Scenario) -> Scenario:
    checks.instance("null", null, Scenario, "Normal(0, 0)")
    if null.means.shape[1] != 2:
        raise ValueError(
            f"levels are found for two arms, not {null.means.shape[1]}. For more, simulate equal "
            "means and read the column familywise."
        )
    if np.any(null.means[:, 0] != null.means[:, 1]):
        raise ValueError(f"null must have equal means on both arms in every row, not {null}")
    return null


def with_stresses_of(scenario: Scenario, null: Scenario) -> Scenario:
    """Give a null that has no stresses of its own those of the scenario."""
    if null._response != scenario._response:
        raise ValueError(f"null must have {scenario._response} responses, as scenario has")
    spread: dict[str, Any] = {"sd": null.sd} if isinstance(null, Normal) else {}
    try:
        return null if null._stresses else type(null)(*null.means.T, **spread, **scenario._stresses)
    except ValueError as error:
        raise ValueError(f"null takes the scenario's drift, and then {error}") from None
