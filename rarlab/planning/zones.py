"""Is an adaptive design worth its cost? The guideline of Muliere, Paganoni and Secchi."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.designs.contract import Design
from rarlab.designs.fixed import PermutedBlocks
from rarlab.evaluation import Designs, affordable, checked_seed, evaluate, named
from rarlab.inference.contract import Test
from rarlab.inference.z_tests import Wald, ZTest
from rarlab.job import Job
from rarlab.kernels.batch import TIE, Floats
from rarlab.parallel.progress import Progress, Report, part_of, reporting
from rarlab.planning.asymptotic import power_with_arms
from rarlab.planning.nulls import TestBySize, nulls, threshold_error
from rarlab.result import Plottable, Result
from rarlab.scenarios import Normal, Scenario
from rarlab.summary import Z_95
from rarlab.support import checks

_MOST_PATIENTS = 10_000
_COUNTS = ["n_star", "n_star_low", "n_star_high", "worse_q1", "worse_median", "worse_q3"]
Evaluator = Callable[[Design, Scenario, Sequence[int], Test, Report], Result]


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
        saving unless it is below `default_n` too.
        `zone` is "red", "yellow" or "green", or else says why there is none: "not reached" within
        `max_n`, "unresolved" by so few trials, or "no difference" between the arms.
    """

    summary: pd.DataFrame
    design: Mapping[str, Design]
    test: Test
    n: int
    max_n: int
    reps: int
    seed: int
    version: str = __version__

    @property
    def edges(self) -> pd.DataFrame:
        """Where each design's zones begin, as effects on the grid, or NaN if they do not.

        `green_from` is the least effect from which it stays green. `yellow_from` is the least
        yellow one above all that are red, or `green_from` if the yellow zone is empty.
        """
        edges = {}
        for name, rows in self.summary.groupby("design", sort=False):
            sizes, zone = rows["effect"].abs(), rows["zone"]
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
    n: int,
    test: Test | None = None,
    default: Design | None = None,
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
    n* ≤ (1 + slack) n, and **yellow** if n* is larger.

    Parameters
    ----------
    design, scenario, test, reps, seed, progress
        As in `evaluate`.
    n : int
        The default plan's size.
    default, default_test : optional
        The default plan's design and test: equal arms and `test`, unless given.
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
    designs, seed = named(design), checked_seed(seed)
    checks.instance("scenario", scenario, Scenario, "Normal(1.2, 1)")
    if scenario.means.shape[1] != 2:
        raise ValueError(f"zones takes a scenario with two arms, not {scenario.means.shape[1]}")
    n = checks.whole_number("n", n, 2, _MOST_PATIENTS)
    limit = min(8 * n, _MOST_PATIENTS) if max_n is None else max_n
    limit = checks.whole_number("max_n", limit, n, _MOST_PATIENTS)
    power_cap = checks.number("power_cap", power_cap, 0, 1)
    slack, reps = checks.number("slack", slack, 0), checks.whole_number("reps", reps, 2)
    test = Wald() if test is None else test
    least = {
        name: max(2, 2 * each._program_under(scenario).burn_in) for name, each in designs.items()
    }
    if max(least.values()) > limit:
        raise ValueError(f"max_n={limit} is below the burn-in of {max(least.values())} patients")
    run = partial(_evaluate, reps=reps, seed=seed, correct_level=correct_level)

    tables = []
    with reporting(progress) as report:
        parts = [part_of(report, index, len(designs) + 1) for index in range(len(designs) + 1)]
        plan = _default_plan(
            default, scenario, n, default_test or test, power_cap, run, parts[0], correct_level
        )
        for (name, each), show in zip(designs.items(), parts[1:], strict=True):
            windows = _windows(least[name], n, limit)
            table = _search(each, scenario, test, plan, windows, run, show)
            table["zone"] = np.select(
                [
                    table["effect"] == 0,
                    table.pop("unresolved"),
                    table["n_star"].isna(),
                    table["worse_q3"] > table["default_worse"] + 1e-9,
                    table["n_star"] <= (1 + slack) * n + 1e-9,
                ],
                ["no difference", "unresolved", "not reached", "red", "green"],
                "yellow",
            )
            table.insert(0, "design", name)
            tables.append(table)
    return Zones(pd.concat(tables, ignore_index=True), designs, test, n, limit, reps, seed)


def _evaluate(
    design: Design,
    scenario: Scenario,
    sizes: Sequence[int],
    test: Test,
    report: Report,
    *,
    reps: int,
    seed: int,
    correct_level: bool,
) -> Result:
    intervals = {}
    if correct_level:
        control = np.unique(scenario.means[:, -1])
        if len(control) > 1 or getattr(test, "critical", None) is not None:
            raise ValueError(
                "correct_level needs one control mean, and a test set by its alpha, "
                f"not the means {control.tolist()} and {test!r}"
            )
        null = Job(design, scenario._with_means(np.repeat(control, 2)[None]), test, tuple(sizes))
        null.check()
        # Other trials than those that measure the power.
        found = nulls(null, False, affordable(null), reps, seed + 1, lambda done: report(0.0))
        tests = {}
        for n, each in found:
            tests[n] = test._sparing(each.threshold(test._level))
            intervals[n] = each.threshold_interval(test._level)
        test = TestBySize(test.alpha, test.alternative, tests=tests)
    result = evaluate(design, scenario, n=sizes, test=test, reps=reps, seed=seed, progress=report)
    job = Job(design, scenario, test, tuple(sizes))
    result.summary["threshold_se"] = threshold_error(job, intervals, reps, seed, report).ravel()
    return result


def _default_plan(
    design: Design | None,
    scenario: Scenario,
    n: int,
    test: Test,
    power_cap: float,
    run: Evaluator,
    report: Report,
    correct_level: bool,
) -> pd.DataFrame:
    plan = pd.DataFrame(scenario.means, columns=["mean_a", "mean_b"])
    plan["effect"] = plan["mean_a"] - plan["mean_b"]
    ideal = design is None and n % 2 == 0 and not scenario._stresses
    default = PermutedBlocks(2) if design is None else design
    if ideal and isinstance(test, ZTest) and isinstance(scenario, Normal):
        # A closed form. The level is already right if the test has the true sd.
        exact_test = replace(test, sd=scenario.sd) if correct_level else test
        splits = [np.array([size // 2, size - size // 2]) for size in range(2, n + 1)]
        powers = np.mean(
            [[power_with_arms(scenario, exact_test, x[::way]) for x in splits] for way in (1, -1)],
            0,
        )
        plan = _capped(
            plan.assign(default_worse=n / 2, target=powers[-1], target_se=0.0), power_cap
        )
        least = 2 + (powers >= plan["target"].to_numpy() - TIE).argmax(axis=0)
    else:
        found = run(default, scenario, [n], test, report).summary
        worse = n / 2 if design is None else n * (1 - found["share_best"])
        error = np.hypot(found["reject_se"], found["threshold_se"])
        plan = plan.assign(default_worse=worse, target=found["reject"], target_se=error)
        plan = _capped(plan, power_cap)
        least = np.full(len(plan), n)
        if plan["capped"].any() and not default._solved_for:
            first = max(2, default._smallest(default._program_under(scenario)))
            rows = plan.assign(effect=plan["effect"] * plan["capped"])  # the rest need no search
            least = _search(default, scenario, test, rows, _windows(first, n, n), run, report)[
                "n_star"
            ]
    return plan.assign(default_n=np.where(plan["capped"], least, n))


def _capped(plan: pd.DataFrame, power_cap: float) -> pd.DataFrame:
    capped = plan["target"] > power_cap
    error = plan["target_se"].where(plan["target"] < power_cap, 0.0)
    return plan.assign(target=plan["target"].clip(upper=power_cap), target_se=error, capped=capped)


def _windows(first: int, n: int, limit: int) -> Iterator[range]:
    """Runs of sizes to try. Most searches end in the first, and a run's length bounds memory."""
    while first <= limit:
        last = min(max(2 * n, 2 * first), first + 200_000 // max(n, first), limit)
        yield range(first, last + 1)
        first = last + 1


def _search(
    design: Design,
    scenario: Scenario,
    test: Test,
    plan: pd.DataFrame,
    windows: Iterator[range],
    run: Evaluator,
    report: Report,
) -> pd.DataFrame:
    """One set of long trials gives the power at every size in a window."""
    target, effect = plan["target"].to_numpy(), plan["effect"].to_numpy()
    found, unresolved = np.full((len(plan), len(_COUNTS)), np.nan), np.zeros(len(plan), bool)
    for index, sizes in enumerate(windows):
        rows = np.flatnonzero((effect != 0) & ~unresolved & np.isnan(found[:, 2]))
        if len(rows) == 0:
            break
        show = partial(_halves, report, index)
        result = run(design, scenario._with_means(scenario.means[rows]), sizes, test, show)
        powers, errors = (
            result.summary[column].to_numpy().reshape(len(rows), -1)
            for column in ("reject", "threshold_se")
        )
        for at, row in enumerate(rows):
            variance = target[row] * (1 - target[row]) / (result.reps or math.inf)
            margin = Z_95 * np.sqrt(variance + plan["target_se"][row] ** 2 + errors[at] ** 2)
            if np.isnan(found[row, 0]) and (1 - target[row]) * (result.reps or 1e11) < 1 - 1e-9:
                unresolved[row] = True
                continue
            for column, goal in enumerate(target[row] + np.outer([0, -1, 1], margin)):
                reached = np.flatnonzero(powers[at] >= np.minimum(goal, 1) - TIE)
                if len(reached) and np.isnan(found[row, column]):
                    found[row, column] = size = sizes[reached[0]]
                    if column == 0:
                        on_a = result.allocation[at * len(sizes) + reached[0]].to_numpy()[
                            : size + 1
                        ]
                        found[row, 3:] = _quartiles(on_a[::-1] if effect[row] > 0 else on_a)
    return plan.assign(**dict(zip(_COUNTS, found.T, strict=True)), unresolved=unresolved)


def _halves(report: Report, index: int, done: float) -> None:
    """Each window takes half of what is left of the bar, since their number is not known."""
    report(1 - 0.5**index * (1 - done / 2))


def _quartiles(chances: Floats) -> Floats:
    return np.searchsorted(chances.cumsum(), np.array([0.25, 0.5, 0.75]) - TIE).astype(float)
