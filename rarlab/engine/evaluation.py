"""`exact`, `simulate` and `evaluate`: check everything, then hand each design to an evaluator."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from rarlab.engine.calibration.calibrator import awaits_design
from rarlab.engine.calibration.study import Goal, Study, findings_for
from rarlab.engine.cost import affordable, check_enumerable, nulls_affordable
from rarlab.engine.findings import Findings
from rarlab.engine.job import Job, Keep
from rarlab.engine.result import Part, Result, parts_of, result_of
from rarlab.engine.results.summary import Rows, summarize
from rarlab.engine.simulation.run import check_simulable
from rarlab.model.arguments import Designs, Tests, as_trial, named
from rarlab.model.calibration import for_scenario
from rarlab.model.default_tests import with_test
from rarlab.model.responses.scenario import Scenario
from rarlab.model.trial import LARGEST_N, Trial
from rarlab.support import checks
from rarlab.support.executors import checked_executor
from rarlab.support.memory import require_memory
from rarlab.support.progress import Progress, Report, part_of, reporting

Sizes = int | Iterable[int] | None

_MOST_SIZES = 10_000
_FEWEST_NULL_TRIALS = 10_000  # that check the level of a simulated conditional test


def exact(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes = None,
    test: Tests = None,
    update_every: int | None = None,
    start: Result | None = None,
    progress: Progress = True,
) -> Result:
    """Compute the operating characteristics of two binary arms, with no Monte Carlo error.

    One pass serves every scenario. It carries only the tables that matter to them, and
    `Result.probability_dropped`, which is below 1e-9, tells what it left out.

    Parameters
    ----------
    design : Trial or Design, or a dict of them by name
        A design needs `n`, and makes a Trial with the keywords below. A Trial takes none of them.
    scenario : Binary
    n : int or sequence of int
        The number of patients. Several sizes come from one pass.
    test : Test or dict of str to Test, optional
        As in `Trial`, or one for each name in `design`.
    update_every : int, optional
        As in `Trial`.
    start : Result, optional
        An earlier result. Rows that it has for the very same trial and settings are not done again.
    progress : bool or function
        True shows a bar once the work has taken two seconds. A function is called with the
        fraction done, and can stop the work by raising an exception.

    Examples
    --------
    >>> import rarlab as rl
    >>> result = rl.exact(rl.YiWang(), rl.Binary([0.4, 0.6], 0.4), n=100)
    >>> result.summary["share_a"].round(4).tolist()
    [0.5, 0.6726]
    """
    jobs, sizes = _jobs(design, scenario, n, test, update_every=update_every)
    return run(jobs, lambda job: True, progress, sizes=sizes, start=start)


def simulate(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes = None,
    test: Tests = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    paths: int = 0,
    histories: int = 0,
    replicates: bool = False,
    update_every: int | None = None,
    adjust: str | None = None,
    start: Result | None = None,
    progress: Progress = True,
) -> Result:
    """Estimate the operating characteristics by simulation, each with its standard error.

    All rows use the same random numbers. So a row does not change when others are added, and the
    errors of different rows are correlated.

    Parameters
    ----------
    design, scenario, test, start, progress
        As in `exact`, but for any kind of response.
    n : int or sequence of int
        The number of patients. Several sizes are read off the same long trials, unless the
        design or the drift depends on the trial's length.
    reps : int
        The number of trials.
    seed : int, optional
        One seed gives one answer, on any number of workers. If none is given, one is drawn and
        recorded in the result.
    executor : concurrent.futures.Executor or dask Client, optional
        Where to run. The default is a thread on every core.
    paths : int
        How many trials to keep in `Result.paths`.
    histories : int
        How many trials to keep in `Result.histories` and `Result.patients`. It needs a single n.
    replicates : bool
        Whether to keep how every trial ended, for `Result.replicates` and `Result.estimation`.
    update_every, adjust : optional
        As in `Trial`.
    """
    reps = checks.whole_number("reps", reps, 1)
    paths = checks.whole_number("paths", paths, 0, reps)
    histories = checks.whole_number("histories", histories, 0, reps)
    jobs, sizes = _jobs(design, scenario, n, test, update_every=update_every, adjust=adjust)
    keep = Keep(paths, histories, replicates=checks.flag("replicates", replicates))
    jobs = {name: replace(job, keep=keep) for name, job in jobs.items()}
    return run(jobs, lambda job: False, progress, reps, seed, executor, sizes, start=start)


def evaluate(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes = None,
    test: Tests = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    update_every: int | None = None,
    adjust: str | None = None,
    start: Result | None = None,
    progress: Progress = True,
) -> Result:
    """Use `exact` for each trial where that would take a few seconds, and `simulate` for the rest.

    The summary's `method` column tells which was used. The test is not calibrated. A trial that
    names none has the default of `Trial`, so its power can differ from that in `compare`.

    Parameters
    ----------
    design, scenario, n, test, update_every, adjust, start, progress
        As in `simulate`.
    reps, seed, executor
        As in `simulate`, for the trials that are simulated.
    """
    jobs, sizes = _jobs(design, scenario, n, test, update_every=update_every, adjust=adjust)
    return run(jobs, affordable, progress, reps, seed, executor, sizes, start=start)


def _jobs(
    design: Designs, scenario: Scenario, n: Sizes, test: Tests, **keywords: Any
) -> tuple[dict[str | None, Job], list[int]]:
    """Return a job for each design, and the sizes in their order. A lone design has no name."""
    sizes, jobs = [] if n is None else checked_sizes(n), {}
    for name, (each, its_test) in named(design, test).items():
        trial = as_trial(each, n=max(sizes, default=None), test=its_test, **keywords)
        key = name if isinstance(design, Mapping) else None
        jobs[key] = Job(trial, scenario, tuple(sorted(set(sizes))))
    return jobs, sizes


def run(
    jobs: Mapping[Any, Job],
    is_exact: Callable[[Job], bool],
    progress: Progress,
    reps: int = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    sizes: Sequence[int] = (),
    start: Result | None = None,
) -> Result:
    """Check every job, and then evaluate each. They share one scenario."""
    reps, seed = checks.whole_number("reps", reps, 1), checked_seed(seed)
    executor, exactly = checked_executor(executor), {}
    for name, job in jobs.items():
        exactly[name] = is_exact(job)
        (check_enumerable if exactly[name] else check_simulable)(job)
        if exactly[name] and awaits_design(job.trial) and not nulls_affordable(job):
            raise ValueError(
                f"the exact rule of {type(job.test).__name__} is out of reach for this trial at "
                f"n={job.n:,}. Use simulate or evaluate."
            )
    rows = len(jobs) * len(job.scenario) * len(sizes or job.sizes)
    n = max(each.n for each in jobs.values())
    looks = max(len(each.totals) for each in jobs.values())
    keep, arms = job.keep, job.scenario.arms
    every = 2 * reps * keep.replicates
    require_memory(
        f"A result of {rows:,} row(s) at n={n:,}",
        80 * rows * ((n + 1) * (looks + 3 * arms * keep.histories) + keep.paths + every * arms),
        "Use a smaller n, or fewer scenarios or kept trials in one call.",
    )

    def evaluated(name: Any, job: Job, report: Report) -> tuple[Rows, Trial]:
        if awaits_design(job.trial):
            options = exactly[name], executor, max(reps, _FEWEST_NULL_TRIALS)
            job, findings = Study(job, Goal(), reps, seed, report, *options).whole()[:2]
        else:
            findings = findings_for(job, exactly[name], reps, seed, report, executor)
        return rows_of(name, job, findings, sizes)

    if start is not None:
        checks.instance("start", start, Result, "an earlier result")
    earlier, parts, trials = parts_of(start) if start else (), [], {}
    with reporting(progress) as report:
        for index, (name, job) in enumerate(jobs.items()):
            key = name, job, tuple(sizes), None if exactly[name] else (reps, seed)
            done = next((part for part in earlier if part.key == key), None)
            parts.append(
                done or Part(key, *evaluated(name, job, part_of(report, index, len(jobs))))
            )
            trials[name] = parts[-1].trial
            if done and job.trial == done.trial:  # equal, but it may carry another claim
                trials[name] = for_scenario(job.trial, job.scenario)
    random = (None, None) if all(exactly.values()) else (seed, reps)
    return result_of(parts, trials.get(None, trials), job.scenario, *random)


def rows_of(
    name: str | None, job: Job, findings: Findings, sizes: Sequence[int] = ()
) -> tuple[Rows, Trial]:
    """Return a job's part of a result, and its trial as it was run."""
    label = str(job.trial.design) if name is None else name
    as_run = for_scenario(with_test(job.trial), job.scenario)
    return summarize(label, job, findings, sizes or job.sizes), as_run


def checked_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else checks.whole_number("seed", seed, 0)


def checked_sizes(n: Any) -> list[int]:
    several = np.iterable(n) and not isinstance(n, str)
    given = [size for size, _ in zip(n, range(_MOST_SIZES + 1), strict=False)] if several else [n]
    if not 1 <= len(given) <= _MOST_SIZES:
        raise ValueError(f"n must be one size or a sequence of 1 to {_MOST_SIZES:,} sizes")
    return [checks.whole_number("n", size, 1, LARGEST_N) for size in given]
