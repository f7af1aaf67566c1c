"""The smallest trial that reaches a power."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rarlab._version import __version__
from rarlab.engine.calibration.guarded import null_for
from rarlab.engine.calibration.study import goal_of
from rarlab.engine.evaluation import checked_seed, checked_sizes
from rarlab.engine.result import Plottable, with_error
from rarlab.model.arguments import for_each_design
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.inference.contract import Test
from rarlab.model.responses.scenario import Scenario
from rarlab.model.trial import Trial, stated_for
from rarlab.planning.powers import Point, Powers
from rarlab.planning.size_search import Search, close_in, interval_near
from rarlab.support import checks
from rarlab.support.progress import Progress, Report, reporting
from rarlab.text.rules import name_of_test

_SELDOM = 0.01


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
        Those at `n`. If they were calibrated, their `size` is the worst type I error there, and
        `size.nulls` says which nulls were guarded.
    curve : DataFrame
        `n`, `power`, `power_se` and `method` for each size searched. With `test="best"` it names
        each one's `test` too. The power is the chance of a true claim, as in `Result`. With more
        than two arms, `familywise` is the scenario's own chance of a false one.
    events : int or None
        For times to an event, the trial's `events` at `n`, or if it has none the number expected.
        The curve then has `events` too, and the expected `duration`.
    warnings : tuple of str
        Set if no arm is better than the control, so that the size is not that for a benefit, or if
        the trial may not reach its events.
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
    warnings: tuple[str, ...] = ()
    events: int | None = None

    def __repr__(self) -> str:
        return "\n".join([*(f"Warning: {each}" for each in self.warnings), self._finding()])

    def _finding(self) -> str:
        last = self.curve["n"].iloc[-1]
        if self.n is None:
            best = self.curve.loc[self.curve["power"].idxmax()]
            return (
                f"A power of {self.power:g} is not reached by n={last}. "
                f"The most is {best['power']:.3f}, at n={best['n']}. "
                "To search further, raise max_n."
            )
        low, high = self.interval
        spread = (
            f" (95% Monte Carlo interval {low} to {high or f'over {last}'})" if low != high else ""
        )
        stays = f"holds from n={self.stable_n} to" if self.stable_n else "is lost again by"
        sentences = [
            f"A power of {self.power:g} is reached at n={self.n}{spread}.",
            f"It {stays} n={last}, the last size searched.",
        ]
        if self.events:
            duration = self.curve.set_index("n")["duration"][self.n]
            how = "waits for" if self.trial and self.trial.events else "can expect"
            sentences.append(
                f"The trial {how} {self.events} events, and lasts {duration:.3g} on average."
            )
        if "familywise" in self.curve:
            row = self.curve.set_index("n").loc[self.n]
            false = with_error(row["familywise"], row["familywise_se"])
            sentences.append(f"That is the chance of a true claim. That of a false one is {false}.")
        if self.trial and (size := self.trial.size) is not None:
            sentences.append(
                f"Its worst type I error is {with_error(size, size.se)}, {size.nulls}."
            )
        return " ".join(sentences)


@for_each_design
def sample_size(
    design: Design | Trial | Callable[[int], Design | Trial],
    scenario: Scenario,
    *,
    test: Test | str | None = None,
    power: float = 0.8,
    calibrate: bool | None = None,
    alpha: float | None = None,
    alternative: str | None = None,
    null: Scenario | None = None,
    familywise: str | None = None,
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
    least ten. A size is exact where that is affordable.

    Some trials need an evaluation of their own at each n: those with a stopping rule, `Conditional`
    or `test="best"`, and calibrated ones with more than two arms. Their search starts from the
    normal approximation, closes in on the size with few simulated trials, and spends all of them
    only near it. If it is exact, it then tries the size's neighbors. Looks keep their fractions of
    n. So do a survival trial's `events`, and its search is of this kind too.

    Parameters
    ----------
    design : Trial or Design, or a function from n to one
        A Trial's own n is varied. A size for which a function, such as `solve_crdp`, raises
        `ValueError` has no power. For a dict of these, the result is a dict too.
    calibrate : bool
        Whether to hold the worst type I error to the trial's level at each n. Without that, an
        inflated error flatters the size. It is False by default, except with `test="best"`.
    test, alpha, alternative
        As in `compare`, but the default test is that of `Trial`.
    null, familywise : optional
        What to calibrate for, as in `compare`.
    max_n : int, optional
        Where to give up: by default 1,000, 10,000 if the search closes in, or 200 for a function.
    step : int
        Search only its multiples.
    sizes : sequence of int, optional
        The sizes to try, all of them, in place of that search.
    update_every, reps, seed, progress
        As in `simulate`.
    scenario : Scenario
        The truth under which the power is wanted.
    power : float
        The chance of a true claim that is to be reached.

    Examples
    --------
    >>> import rarlab as rl
    >>> found = rl.sample_size(rl.PermutedBlocks(2), rl.Binary(0.8, 0.3), test=rl.Fisher())
    >>> found.n, found.stable_n
    (33, 35)
    """
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    power, seed = checks.number("power", power, 0, 1, strict=True), checked_seed(seed)
    goal = goal_of(test, calibrate, alpha, alternative, None, null, familywise)
    reps = checks.whole_number("reps", reps, 2)
    if (null is not None or familywise) and not goal.calibrate:
        name = "familywise" if null is None else "null"
        raise ValueError(f"{name} is what the test is calibrated for: give calibrate=True too")
    if isinstance(design, Design | Trial):  # this refuses a null that does not go with it
        null_for(
            scenario,
            null,
            stated_for(design, scenario).hypothesis.gap if isinstance(design, Trial) else 0.0,
        )
    if sizes is not None and (max_n is not None or step != 1):
        raise ValueError("give sizes, or else max_n and step, not both")
    fixed = isinstance(design, Design | Trial)
    if not fixed and (isinstance(design, type) or not callable(design)):
        checks.instance("design", design, Design, "Thompson(), or a function from n to a design")
    keywords = {"test": None if goal.best else test, "update_every": update_every}
    powers = Powers(design, scenario, keywords, goal, reps, seed)
    most = (10_000 if powers.one_by_one else 1000) if fixed else 200
    most = int(min(most, usual_procedure(powers.last_design).most_patients)) if fixed else most
    most = most if max_n is None else checks.whole_number("max_n", max_n, 2, 100_000)
    step = checks.whole_number("step", step, 1, most)
    tried: Sequence[int] = (
        range(max(step, 2), most + 1, step) if sizes is None else sorted(set(checked_sizes(sizes)))
    )
    how = "all" if sizes is not None else "close in" if powers.one_by_one else "scan"
    with reporting(progress) as report:
        found = search_sizes(powers, tried, power, how, report)
    for warning in found.warnings:
        checks.warn(warning)
    return found


def search_sizes(
    powers: Powers, tried: Sequence[int], power: float, how: str, report: Report
) -> SampleSize:
    """Try "all" of the sizes, or "scan" them until the power holds, or "close in" on it."""
    tried, closing_in, search = powers.possible(tried), how == "close in", Search(power)
    if closing_in:
        search.add(close_in(powers.at, tried, power, powers.first_guess(power), report))
    else:
        each = powers.each(tried, lambda _: report(0.9 * search.progress))
        search.add(each, until_held=how == "scan")
    found: Any = search.found
    points, interval = search.points, (search.low, search.high)
    curve = pd.DataFrame([x[:4] for x in points], columns=Point._fields[:4])
    if powers.goal.best:
        curve["test"] = [x.calibration and name_of_test(x.calibration.trial) for x in points]
    if powers.scenario.arms > 2:
        curve[["familywise", "familywise_se"]] = [x.familywise for x in points]
    if powers.scenario.response.is_timed:
        curve[["events", "duration"]] = [x.timing[:2] for x in points]
    simulated = (curve["method"] == "simulated").any() or curve["power_se"].any()
    trial = found and powers.checked(found.calibration, lambda done: report(0.9 + done / 10))
    return SampleSize(
        n=found and found.n,
        stable_n=search.stable_n,
        interval=interval_near(found, power, tried) if closing_in and found else interval,
        test=trial.test if trial else None,
        curve=curve,
        power=power,
        design=powers.last_design,
        seed=powers.seed if simulated else None,
        reps=powers.reps if simulated else None,
        trial=trial,
        warnings=(
            *without_benefit(powers.last_trial, powers.scenario),
            *_short(found or points[-1]),
        ),
        events=round(found.timing.events) if found and found.timing.events > 0 else None,
    )


def _short(point: Point) -> Iterator[str]:
    if point.timing.short > _SELDOM:
        yield (
            f"With n={point.n}, {point.timing.short:.0%} of trials end short of the wanted "
            f"{point.timing.events:.0f} events. Those cannot be reached if too many patients are "
            "lost, or if follow-up ends first. Give the Trial more patients for its events."
        )


def without_benefit(trial: Trial, scenario: Scenario) -> Iterator[str]:
    """Warn if no arm is better than the control, so that the power is not that of a benefit."""
    merits = trial.hypothesis.merits(scenario.means.T)
    if (rows := (merits[:-1] <= merits[-1]).all(axis=0)).any():
        where = "the scenario" if rows.all() else f"row {rows.argmax() + 1} of the scenario"
        yield (
            f"No arm is better than the control in {where}, where {trial.better} responses are "
            "better and the control is last. So the power there is that of a true claim of harm, "
            "if one can be made."
        )
