"""Is an adaptive design worth its cost? The guideline of Muliere, Paganoni and Secchi."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.engine.calibration.study import Goal, Study
from rarlab.engine.cost import affordable, max_exact_under
from rarlab.engine.evaluation import checked_seed, rows_of
from rarlab.engine.job import Job
from rarlab.engine.result import Part, Plottable, Result, result_of
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.model.arguments import Designs, as_trial, named
from rarlab.model.designs.contract import Design
from rarlab.model.designs.fixed import PermutedBlocks
from rarlab.model.inference.contract import Test, before_calibration
from rarlab.model.inference.z_tests import ZTest
from rarlab.model.responses.normal import Normal
from rarlab.model.responses.scenario import Scenario, require_two_arms, with_means
from rarlab.model.trial import Trial
from rarlab.planning.asymptotic import power_with_arms
from rarlab.planning.powers import Point
from rarlab.planning.size_search import Search
from rarlab.support import checks
from rarlab.support.progress import Progress, Report, part_of, reporting

_MOST_PATIENTS = 10_000
_COUNTS = ["n_star", "n_star_low", "n_star_high", "worse_q1", "worse_median", "worse_q3"]
Evaluator = Callable[[Job, Report], Result]


@dataclass(frozen=True, eq=False)
class Zones(Plottable):
    """What `zones` found, and the settings that produced it.

    Attributes
    ----------
    summary : DataFrame
        A row per design and scenario. `target` is the power to reach, and `target_se` its error.
        `n_star` is the least size that reaches it, within the 95% Monte Carlo interval from
        `n_star_low` to `n_star_high`. `worse_q1`, `worse_median` and `worse_q3` are the quartiles
        of the patients on the worse arm at that size. A size that was not found is NaN.
        `default_n` is the size at which the default plan itself reaches the target. That is n,
        unless `capped` says that `power_cap` lowered the target. Then an `n_star` below n is no
        saving unless it is below `default_n` too. `dominated` marks such a row if that smaller plan
        has fewer patients in all, and fewer on the worse arm than the design's median.
        `zone` is "red", "yellow" or "green", or else says why there is none: "not reached" within
        `max_n`, "unresolved" by so few trials, or "no difference" between the arms.
    design, test
        Each design by its name, and their one test or else each one's.
    n, max_n, reps, seed : int
        As in `zones`, with the defaults filled in.
    version : str
        The version of rarlab that made the result.
    """

    summary: pd.DataFrame
    design: Mapping[str, Design]
    test: Test | Mapping[str, Test]
    n: int
    max_n: int
    reps: int
    seed: int
    version: str = __version__

    @property
    def edges(self) -> pd.DataFrame:
        """Tell where each design's zones begin, as effects on the grid, or NaN if they do not.

        `green_from` is the least effect from which it stays green. `yellow_from` is the least
        yellow one above all that are red, or `green_from` if the yellow zone is empty. The edges
        are those of the comparison with n patients, so they skip a row that is red only because
        it is `dominated`.
        """
        edges = {}
        for name, rows in self.summary.groupby("design", sort=False):
            kept = rows[~rows["dominated"] | _spares_too_few(rows)]
            sizes, zone = kept["effect"].abs(), kept["zone"]
            green = sizes[sizes > max(sizes[zone != "green"], default=-1)].min()
            past_red = sizes > max(sizes[zone == "red"], default=-1)
            edges[name] = min(sizes[past_red & (zone == "yellow")], default=green), green
        return pd.DataFrame(edges, index=["yellow_from", "green_from"]).T

    def _repr_html_(self) -> str:
        return self.summary.to_html(max_rows=40, border=0, float_format="{:.4g}".format)


def zones(
    design: Designs,
    scenario: Scenario,
    *,
    n: int | None = None,
    test: Test | None = None,
    default: Design | Trial | None = None,
    default_test: Test | None = None,
    power_cap: float = 0.999,
    slack: float = 0.1,
    correct_level: bool = False,
    max_n: int | None = None,
    reps: int = 10_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Zones:
    """Compare designs with a default plan of n patients, at the same power.

    For each scenario, n* is the least size at which a design has the default plan's power. The
    zone is **red** if the upper quartile of its patients on the worse arm, at n*, exceeds what
    the default plan expects there (n/2, with equal arms). Otherwise it is **green** if
    n* ≤ (1 + slack) n, and **yellow** if n* is larger. Where the power is capped, the default
    plan needs fewer than n patients too, and a design that it beats on both counts is red.

    Parameters
    ----------
    design, scenario, test, reps, seed, progress
        As in `evaluate`.
    n : int
        The default plan's size. Trials give it by their own n, which must be the same in all.
    default, default_test : optional
        The default plan's design and test, or its Trial. Unless they are given, it has equal arms
        and `test`.
    power_cap : float
        The most power that is asked for; 1 lifts the cap. A simulation resolves a target only if
        it expects at least one of its trials to miss.
    slack : float
        The share of extra patients that still counts as green.
    correct_level : bool
        Whether to move each test's critical value, at each size, so that its type I error is its
        alpha when both arms have the control's mean. It needs one control mean.
    max_n : int, optional
        Where the search stops: 8 n by default, and at most 10,000.

    Examples
    --------
    >>> import rarlab as rl
    >>> test = rl.ZTest(sd=0.25, alternative="greater")
    >>> truth = rl.Normal([1.2, 1.6], 1, sd=0.25)
    >>> rl.zones(rl.ReinforcedUrn(), truth, n=50, test=test, seed=1).summary["zone"].tolist()
    ['red', 'green']
    """
    checks.instance("scenario", scenario, Scenario, "Normal(1.2, 1)")
    require_two_arms(scenario, "zones")
    trials = {name: as_trial(x, n=n, test=own) for name, (x, own) in named(design, test).items()}
    jobs, seed = {name: Job(trial, scenario) for name, trial in trials.items()}, checked_seed(seed)
    if any(getattr(each, "stopping", None) for each in (*trials.values(), default)):
        raise ValueError("zones compares trials of fixed sizes: for a stopping rule, use compare")
    for each in (*trials.values(), default):
        if isinstance(each, Trial) and each.hypothesis.gap:
            setting = each.hypothesis.margin_setting
            raise ValueError(f"zones compares tests of no difference: for {setting}, use compare")
    if len(sizes := {trial.n for trial in trials.values()}) > 1:
        raise ValueError(f"the trials' n is the default plan's size: give one, not {sorted(sizes)}")
    n = checks.whole_number("n", sizes.pop(), 2, _MOST_PATIENTS)
    limit = min(8 * n, _MOST_PATIENTS) if max_n is None else max_n
    limit = checks.whole_number("max_n", limit, n, _MOST_PATIENTS)
    power_cap = checks.number("power_cap", power_cap, 0, 1)
    slack, reps = checks.number("slack", slack, 0), checks.whole_number("reps", reps, 2)
    least = {name: max(2, job.procedure.smallest_n(2)) for name, job in jobs.items()}
    if max(least.values()) > limit:
        raise ValueError(f"max_n={limit} is below the burn-in of {max(least.values())} patients")
    evaluator = partial(_evaluate, reps=reps, seed=seed, correct_level=correct_level)

    tables, plans = [], dict[Trial, pd.DataFrame]()
    with reporting(progress) as report:
        for index, (name, job) in enumerate(jobs.items()):
            show, usual = (
                part_of(report, index, len(jobs)),
                _default(job.trial, default, default_test),
            )
            if usual not in plans:
                options = default is None, power_cap, correct_level
                plans[usual] = _default_plan(
                    Job(usual, scenario), *options, evaluator, part_of(show, 0, 9)
                )
            table = _sizes(job, plans[usual], _windows(least[name], n, limit), evaluator, show)
            table["dominated"] = _dominated(table, n)
            table["zone"] = np.select(
                [
                    table["effect"] == 0,
                    table.pop("unresolved"),
                    table["n_star"].isna(),
                    table["dominated"] | _spares_too_few(table),
                    table["n_star"] <= (1 + slack) * n + 1e-9,
                ],
                ["no difference", "unresolved", "not reached", "red", "green"],
                "yellow",
            )
            table.insert(0, "design", name)
            tables.append(table)
    designs = {name: trial.design for name, trial in trials.items()}
    tests = {name: job.test for name, job in jobs.items()}
    used = job.test if set(tests.values()) == {job.test} else tests
    return Zones(pd.concat(tables, ignore_index=True), designs, used, n, limit, reps, seed)


def _spares_too_few(table: pd.DataFrame) -> pd.Series:
    return table["worse_q3"] > table["default_worse"] + 1e-9


def _dominated(table: pd.DataFrame, n: int) -> pd.Series:
    on_worse = table["default_worse"] * table["default_n"] / n
    is_larger = table["n_star"] > table["default_n"]
    return table["capped"] & is_larger & (table["worse_median"] > on_worse + 1e-9)


def _evaluate(job: Job, report: Report, *, reps: int, seed: int, correct_level: bool) -> Result:
    goal, exactly = Goal(), affordable(job)
    if correct_level:
        control = np.unique(job.scenario.means[:, -1])
        if len(control) > 1 or getattr(job.test, "critical", None) is not None:
            raise ValueError(
                "correct_level needs one control mean, and a test set by its alpha, "
                f"not the means {control.tolist()} and {job.test!r}"
            )
        null = with_means(job.scenario, np.repeat(control, 2)[None])
        goal = Goal(calibrate=True, null=null, max_exact=max_exact_under(job, null))
    outcome = Study(job, goal, reps, seed, report, exactly).whole()
    part = Part(None, *rows_of(None, outcome.job, outcome.findings))
    random = (seed, reps) if outcome.findings.reps else (None, None)
    result = result_of([part], part.trial, job.scenario, *random)
    result.summary["threshold_se"] = outcome.threshold_error.ravel()
    return result


def _default(trial: Trial, default: Design | Trial | None, test: Test | None) -> Trial:
    """Return the default plan that a trial is compared with."""
    if not isinstance(default, Trial):
        design = PermutedBlocks(2) if default is None else default
        usual = before_calibration(trial.test) if trial.test else None
        return Trial(design, trial.n, test=test or usual, better=trial.better)
    if (default.n, default.better) != (trial.n, trial.better):
        raise ValueError(f"default must have the n and better of {trial}, but it is {default}")
    return as_trial(default, default_test=test)


def _default_plan(
    job: Job,
    equal_arms: bool,
    power_cap: float,
    correct_level: bool,
    evaluator: Evaluator,
    report: Report,
) -> pd.DataFrame:
    scenario, n, test = job.scenario, job.n, job.test
    plan = pd.DataFrame(scenario.means, columns=["mean_a", "mean_b"])
    plan["effect"] = plan["mean_a"] - plan["mean_b"]
    ideal = equal_arms and n % 2 == 0 and not scenario.stresses
    if ideal and isinstance(test, ZTest) and isinstance(scenario, Normal):
        # A closed form. The level is already right if the test has the true sd.
        exact_test = replace(test, sd=scenario.sd) if correct_level else test
        splits = [np.array([size // 2, size - size // 2]) for size in range(2, n + 1)]
        powers = np.mean(
            [
                [power_with_arms(scenario, exact_test, x[::way], true_only=True) for x in splits]
                for way in (1, -1)
            ],
            0,
        )
        plan = _capped(
            plan.assign(default_worse=n / 2, target=powers[-1], target_se=0.0), power_cap
        )
        least = 2 + (powers >= plan["target"].to_numpy() - TIE).argmax(axis=0)
    else:
        found = evaluator(job, report).summary
        worse = n / 2 if equal_arms else n * (1 - found["share_best"])
        plan = plan.assign(default_worse=worse, target=found["power"], target_se=found["power_se"])
        plan = _capped(plan, power_cap)
        least = np.full(len(plan), n)
        if plan["capped"].any() and not job.procedure.solved_for:
            windows = _windows(max(2, job.procedure.smallest_n(2)), n, n)
            rows = plan.assign(effect=plan["effect"] * plan["capped"])  # the rest need no search
            least = _sizes(job, rows, windows, evaluator, report)["n_star"]
    return plan.assign(default_n=np.where(plan["capped"], least, n))


def _capped(plan: pd.DataFrame, power_cap: float) -> pd.DataFrame:
    capped = plan["target"] > power_cap
    error = plan["target_se"].where(plan["target"] < power_cap, 0.0)
    return plan.assign(target=plan["target"].clip(upper=power_cap), target_se=error, capped=capped)


def _windows(first: int, n: int, limit: int) -> Iterator[range]:
    """Yield runs of sizes to try. Most searches end in the first, and its length bounds memory."""
    while first <= limit:
        last = min(max(2 * n, 2 * first), first + 200_000 // max(n, first), limit)
        yield range(first, last + 1)
        first = last + 1


def _sizes(
    job: Job, plan: pd.DataFrame, windows: Iterator[range], evaluator: Evaluator, report: Report
) -> pd.DataFrame:
    """Give each row's `Search` a window of sizes at a time, all from one set of long trials."""
    effect, searches = plan["effect"].to_numpy(), [Search(each) for each in plan["target"]]
    worse, unresolved = np.full((len(plan), 3), np.nan), np.zeros(len(plan), bool)
    for index, sizes in enumerate(windows):
        rows = np.flatnonzero((effect != 0) & ~unresolved & [not x.high for x in searches])
        if len(rows) == 0:
            break
        some = with_means(job.scenario, job.scenario.means[rows])
        result = evaluator(replace(job, scenario=some).at(sizes), partial(_halves, report, index))
        for at, row in enumerate(rows):
            search, first = searches[row], at * len(sizes)
            if not search.found and (1 - search.target) * (result.reps or 1e11) < 1 - 1e-9:
                unresolved[row] = True
                continue
            search.add(_points(result, first, sizes, search.target, plan["target_se"][row]))
            if search.found and (size := search.found.n) in sizes:
                on_a = result.allocation[first + sizes.index(size)].to_numpy()
                a_is_better = effect[row] * job.hypothesis.benefit > 0
                worse[row] = _quartiles(on_a[size::-1] if a_is_better else on_a)
    found = np.array([(x.found and x.found.n, x.low, x.high) for x in searches], float)
    counts = dict(zip(_COUNTS, [*found.T, *worse.T], strict=True))
    return plan.assign(**counts, unresolved=unresolved)


def _points(
    result: Result, first: int, sizes: range, target: float, target_se: float
) -> Iterator[Point]:
    """Give each power the error that it would have at the target, with the target's own."""
    powers, threshold_se, methods = (
        result.summary[column].to_numpy()[first : first + len(sizes)]
        for column in ("power", "threshold_se", "method")
    )
    variance = target * (1 - target) / (result.reps or math.inf) + target_se**2
    errors = np.sqrt(variance + threshold_se**2) * (powers < 1 - TIE)  # 1 reaches any target
    return map(Point, sizes, powers, errors, methods)


def _halves(report: Report, index: int, done: float) -> None:
    """Give each window half of what is left of the bar, since their number is not known."""
    report(1 - 0.5**index * (1 - done / 2))


def _quartiles(chances: Floats) -> Floats:
    return np.searchsorted(chances.cumsum(), np.array([0.25, 0.5, 0.75]) - TIE).astype(float)
