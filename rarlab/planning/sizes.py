"""The smallest trial that reaches a power."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.designs.contract import Design, declared
from rarlab.evaluation import LARGEST_AFFORDABLE, checked_seed, checked_sizes
from rarlab.inference.contract import Test, level_of, rejecting_above
from rarlab.job import Job
from rarlab.kernels.batch import TIE
from rarlab.lattice.exact import check_enumerable, expectations, layers_of, obstacle
from rarlab.lattice.expectations import REJECT
from rarlab.parallel.progress import Progress, Report, reporting
from rarlab.planning.levels import checked_null, with_stresses_of
from rarlab.planning.nulls import ExactNull, calibrated_by_size, threshold_error, usual_nulls
from rarlab.result import Plottable
from rarlab.scenarios import Scenario
from rarlab.simulation.run import check_simulable, simulate_trials
from rarlab.summary import Z_95
from rarlab.support import checks
from rarlab.trial import Trial, as_trial, for_each_design

_WINDOW = 100  # sizes that are read off one set of simulated trials


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(Plottable):
    """What `sample_size` found.

    Attributes
    ----------
    n : int or None
        The smallest size searched that reaches the power, or None if none does.
    stable_n : int or None
        The size from which every one searched does. Power is saw-toothed, so it can be above `n`.
    interval : (int or None, int or None)
        The 95% Monte Carlo interval of `n`. It allows for the error of a simulated threshold.
        Both ends are `n` if the curve is exact.
    trial, test : Trial and Test, or None
        Those at `n`, with a calibrated threshold if that was asked for.
    curve : DataFrame
        `n`, `power`, `power_se` and `method` for each size searched.
    power, design, seed, reps, version
        The target, and what else produced the result.
    """

    n: int | None
    stable_n: int | None
    interval: tuple[int | None, int | None]
    test: Test | None
    curve: pd.DataFrame
    power: float
    design: Design
    seed: int | None
    reps: int | None
    version: str = __version__
    trial: Trial | None = None

    def __repr__(self) -> str:
        last = self.curve["n"].iloc[-1]
        if self.n is None:
            best = self.curve.loc[self.curve["power"].idxmax()]
            return (
                f"A power of {self.power:g} is not reached by n={last}. "
                f"The most is {best['power']:.3f}, at n={best['n']}."
            )
        low, high = self.interval
        spread = f" (95% Monte Carlo interval {low} to {high or f'over {last}'})" * (low != high)
        stays = f"holds from n={self.stable_n} to" if self.stable_n else "is lost again by"
        return (
            f"A power of {self.power:g} is reached at n={self.n}{spread}. "
            f"It {stays} n={last}, the last size searched."
        )


class _Point(NamedTuple):
    n: int
    power: float
    power_se: float
    method: str
    test: Test | None
    job: Job | None


@for_each_design
def sample_size(
    design: Design | Trial | Callable[[int], Design | Trial],
    scenario: Scenario,
    *,
    test: Test | None = None,
    power: float = 0.8,
    calibrate: bool = False,
    null: Scenario | None = None,
    max_n: int | None = None,
    step: int = 1,
    sizes: Sequence[int] | None = None,
    update_every: int | None = None,
    reps: int = 20_000,
    seed: int | None = None,
    progress: Progress = True,
) -> SampleSize:
    """Find the smallest n at which a design reaches the power, in every row of the scenario.

    Each n is tried in turn, until the power has held for a further tenth as many patients and at
    least ten. A size is exact where `evaluate` would be.

    Parameters
    ----------
    design : Trial or Design, or a function from n to one
        A Trial's own n is varied. A size for which a function, such as `solve_crdp`, raises
        `ValueError` has no power. For a dict of these, the result is a dict too.
    calibrate : bool
        Whether to hold the worst type I error to the test's alpha at each n. Without that, an
        inflated error flatters the size.
    null : Scenario, optional
        What to calibrate for. By default that is every rate if the design is exact, and 13 if
        not. For a continuous response it is the control's mean. A null with no stresses of its
        own takes the scenario's.
    max_n : int, optional
        Where to give up: 1,000 by default, or 200 for a function.
    step : int
        Search only its multiples.
    sizes : sequence of int, optional
        The sizes to try, all of them, in place of that search.
    test, update_every, reps, seed, progress
        As in `simulate`.

    Examples
    --------
    >>> import rarlab as rl
    >>> found = rl.sample_size(rl.PermutedBlocks(2), rl.Binary(0.8, 0.3), test=rl.Fisher())
    >>> found.n, found.stable_n
    (33, 35)
    """
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    power, seed = checks.number("power", power, 0, 1, strict=True), checked_seed(seed)
    if not isinstance(calibrate, bool):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}")
    if null is not None and not calibrate:
        raise ValueError("null is what the test is calibrated for: give calibrate=True too")
    if sizes is not None and (max_n is not None or step != 1):
        raise ValueError("give sizes, or else max_n and step, not both")
    fixed = isinstance(design, Design | Trial)
    if not fixed and (isinstance(design, type) or not callable(design)):
        checks.instance("design", design, Design, "Thompson(), or a function from n to a design")
    most = 1000 if fixed else 200
    most = most if max_n is None else checks.whole_number("max_n", max_n, 2, 100_000)
    step = checks.whole_number("step", step, 1, most)
    tried = (
        range(max(step, 2), most + 1, step) if sizes is None else sorted(set(checked_sizes(sizes)))
    )
    search = _Search(
        scenario, {"test": test, "update_every": update_every}, calibrate, null, reps, seed
    )

    points: list[_Point] = []
    since = None  # the size from which the power has held
    with reporting(progress) as report:

        def show(_: float) -> None:
            report(0.9 * min(points[-1].power / power, 1) ** 4 if points else 0.0)

        for point in search.points(design, tried, show):
            points.append(point)
            since = (since or point.n) if point.power >= power - TIE else None
            if sizes is None and since and point.n >= since + max(10, since / 10):
                break
    curve = pd.DataFrame(points, columns=_Point._fields).drop(columns=["test", "job"])

    def first(errors: float) -> _Point | None:
        return next((x for x in points if x.power + errors * x.power_se >= power - TIE), None)

    found, low, high = (first(errors) for errors in (0, Z_95, -Z_95))
    simulated = (curve["method"] == "simulated").any()
    return SampleSize(
        n=found.n if found else None,
        stable_n=since,
        interval=(low.n if low else None, high.n if high else None),
        test=found.test if found else None,
        curve=curve,
        power=power,
        design=search.last_design,
        seed=seed if simulated else None,
        reps=search.reps if simulated else None,
        trial=replace(found.job.trial, n=found.n, test=found.test) if found and found.job else None,
    )


@dataclass
class _Search:
    scenario: Scenario
    keywords: dict[str, Any]
    calibrate: bool
    null: Scenario | None
    reps: int
    seed: int

    def __post_init__(self) -> None:
        self.reps = checks.whole_number("reps", self.reps, 2)
        if self.calibrate and self.null is None and self.scenario.arms != 2:
            checked_null(self.scenario)
        self._nulls = usual_nulls(self.scenario)
        if self.null is not None:
            self._nulls = with_stresses_of(self.scenario, checked_null(self.null))

    def points(self, design: Any, sizes: Sequence[int], show: Report) -> Iterator[_Point]:
        if isinstance(design, Design | Trial):
            inner = design.design if isinstance(design, Trial) else design
            if declared(inner).solved_for:
                raise ValueError(
                    f"{inner} is for one size. Give a function from n to a design, "
                    "such as lambda n: rl.solve_crdp(n)."
                )
            job = self._job(design, sizes[-1])
            least = job.procedure.smallest_n(self.scenario.arms)
            yield from self._of(job.at([n for n in sizes if n >= least] or sizes), show)
            return
        errors = []
        for n in sizes:
            show(0.0)
            try:
                job = self._job(design(n), n)
                job.check()
            except ValueError as error:
                errors.append(error)
                if len(errors) == len(sizes):
                    raise
                yield _Point(n, math.nan, math.nan, "no design", None, None)
            else:
                yield from self._of(job, show)

    def _job(self, design: Design | Trial, n: int) -> Job:
        trial = as_trial(design, n=None if isinstance(design, Trial) else n, **self.keywords)
        self.last_design = trial.design
        return Job(trial, self.scenario).at([n])

    def _of(self, job: Job, show: Report) -> Iterator[_Point]:
        jobs = [job, replace(job, scenario=self._nulls)] if self.calibrate else [job]
        for each in jobs:
            each.check()
        possible = not any(map(obstacle, jobs))
        small = [n for n in job.sizes if possible and n <= LARGEST_AFFORDABLE]
        for each in job.at(small).split() if small else ():
            yield from self._exact(each, show)
        rest = job.sizes[len(small) :]
        for at in range(0, len(rest), _WINDOW):
            for each in job.at(rest[at : at + _WINDOW]).split():
                yield from self._simulated(each, show)

    def _exact(self, job: Job, show: Report) -> Iterator[_Point]:
        """Take the threshold and the power from the same layer."""
        check_enumerable(job)
        test, common = job.test, None if self.null is None else self.null.means[:, 0]
        for layer in layers_of(job, show):
            if self.calibrate:
                null = ExactNull(job.criterion, layer, common)
                test = rejecting_above(job.test, null.threshold(level_of(job.test)))
            power = expectations(layer, test, job.scenario.means)[REJECT].sum(axis=1).min()
            yield _Point(layer.n, min(power, 1), 0.0, "exact", test, job)

    def _simulated(self, job: Job, show: Report) -> Iterator[_Point]:
        check_simulable(job)
        intervals, reps, seed = list[Any](), self.reps, self.seed
        if self.calibrate:
            job, intervals = calibrated_by_size(job, self._nulls, False, reps, seed, show)
        power, error = simulate_trials(job, show, reps=reps, seed=seed).metrics["reject"]
        error = np.hypot(error, threshold_error(job, intervals, reps, seed, show))
        for at, (n, row) in enumerate(zip(job.sizes, power.argmin(axis=0), strict=True)):
            yield _Point(n, power[row, at], error[row, at], "simulated", job.tests[at], job)
