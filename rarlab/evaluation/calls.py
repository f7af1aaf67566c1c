"""`exact`, `simulate` and `evaluate`: check everything, then hand each design to an evaluator."""

import secrets
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from rarlab import _checks
from rarlab.designs.contract import Design
from rarlab.evaluation.enumeration import check_enumerable, enumerate_tables, obstacle
from rarlab.evaluation.job import Job
from rarlab.evaluation.result import Result
from rarlab.evaluation.runner import Progress, part_of, reporting
from rarlab.evaluation.simulation import simulate_trials
from rarlab.evaluation.summary import summarize
from rarlab.inference.contract import Test
from rarlab.inference.z_tests import Wald
from rarlab.scenarios import Scenario

Designs = Design | Mapping[str, Design]
Sizes = int | Iterable[int]

# A few seconds of work. It is fixed, so that `evaluate` answers alike on every machine.
_LARGEST_AFFORDABLE = 400
_MOST_SIZES = 10_000


def exact(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes,
    test: Test | None = None,
    progress: Progress = True,
) -> Result:
    """Operating characteristics with no Monte Carlo error, for two arms and a binary response.

    Time grows as n⁴ and memory as n³. A grid of scenarios costs little more than one.

    Parameters
    ----------
    design : Design or dict of str to Design
    scenario : Binary
    n : int or sequence of int
        The number of patients. Several sizes come from one pass.
    test : Test, optional
        The final test. The default is `Wald()`.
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
    return _run(design, scenario, n, test, progress, is_exact=lambda job: True)


def simulate(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes,
    test: Test | None = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    paths: int = 0,
    progress: Progress = True,
) -> Result:
    """Operating characteristics by simulation, each with its standard error.

    All rows use the same random numbers. So a row does not change when others are added, and the
    errors of different rows are correlated.

    Parameters
    ----------
    design, scenario, test, progress
        As in `exact`, but for any kind of response.
    n : int or sequence of int
        The number of patients. Several sizes are read off the same long trials.
    reps : int
        The number of trials.
    seed : int, optional
        One seed gives one answer, on any number of workers. If none is given, one is drawn and
        recorded in the result.
    executor : concurrent.futures.Executor, optional
        Where to run. The default is a thread on every core.
    paths : int
        How many trials to keep in `Result.paths`.
    """
    return _run(design, scenario, n, test, progress, lambda job: False, reps, seed, executor, paths)


def evaluate(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes,
    test: Test | None = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress = True,
) -> Result:
    """`exact` for each design that allows it, up to n = 400, and `simulate` for the rest.

    The parameters are as in `simulate`. The summary's `method` column tells which was used.
    """

    def is_exact(job: Job) -> bool:
        return obstacle(job) is None and job.sizes[-1] <= _LARGEST_AFFORDABLE

    return _run(design, scenario, n, test, progress, is_exact, reps, seed, executor)


def _run(
    design: Designs,
    scenario: Scenario,
    n: Sizes,
    test: Test | None,
    progress: Progress,
    is_exact: Callable[[Job], bool],
    reps: int = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    paths: int = 0,
) -> Result:
    sizes = checked_sizes(n)
    test = Wald() if test is None else test
    _checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    _checks.instance("test", test, Test, "Wald()")
    reps = _checks.whole_number("reps", reps, 1)
    seed, paths = checked_seed(seed), _checks.whole_number("paths", paths, 0, reps)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}")
    rising = tuple(sorted(set(sizes)))
    jobs = {name: Job(each, scenario, test, rising, paths) for name, each in named(design).items()}
    for job in jobs.values():
        _check_job(job, is_exact(job))
    rows = len(jobs) * len(scenario) * len(sizes)
    _checks.fits_in_memory(
        f"A result of {rows:,} row(s) at n={rising[-1]:,}",
        80 * rows * (rising[-1] + 1 + paths),
        "Use a smaller n, or fewer scenarios in one call.",
    )

    parts = []
    with reporting(progress) as report:
        for index, (name, job) in enumerate(jobs.items()):
            show = part_of(report, index, len(jobs))
            if is_exact(job):
                findings = enumerate_tables(job, show)
            else:
                findings = simulate_trials(job, reps, seed, executor, show)
            parts.append(summarize(name, job, findings, sizes))
    summaries, allocations, kept = zip(*parts, strict=True)
    simulated = not all(map(is_exact, jobs.values()))
    return Result(
        summary=pd.concat(summaries, ignore_index=True),
        allocation=pd.DataFrame(np.concatenate(allocations).T).rename_axis("k"),
        paths=pd.DataFrame(np.concatenate(kept).astype(int)),
        design=design if isinstance(design, Design) else dict(design),
        scenario=scenario,
        test=test,
        seed=seed if simulated else None,
        reps=reps if simulated else None,
    )


def _check_job(job: Job, is_exact: bool) -> None:
    program, _ = job.program, job.judge  # each refuses a response that it cannot take
    job.design._check_sizes(program, job.sizes[0], job.sizes[-1])
    if is_exact:
        check_enumerable(job)


def named(design: Designs) -> dict[str, Design]:
    designs = dict(design) if isinstance(design, Mapping) else {str(design): design}
    if not designs:
        raise ValueError("design is an empty dict: give at least one name and design")
    for name, each in designs.items():
        _checks.instance("design", each, Design, "YiWang() or an @rl.rule, or a dict of them")
        if not isinstance(name, str):
            raise TypeError(f"the names in design must be strings, not {name!r}")
    return designs


def checked_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else _checks.whole_number("seed", seed, 0)


def checked_sizes(n: Any) -> list[int]:
    several = np.iterable(n) and not isinstance(n, str)
    given = [size for size, _ in zip(n, range(_MOST_SIZES + 1), strict=False)] if several else [n]
    if not 1 <= len(given) <= _MOST_SIZES:
        raise ValueError(f"n must be one size or a sequence of 1 to {_MOST_SIZES:,} sizes")
    return [_checks.whole_number("n", size, 1, 10**18) for size in given]
