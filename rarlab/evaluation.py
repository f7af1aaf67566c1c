"""`exact`, `simulate` and `evaluate`: check everything, then hand each design to an evaluator."""

import secrets
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarlab.designs.contract import Design
from rarlab.inference.cmh import CMH
from rarlab.inference.contract import Test
from rarlab.inference.z_tests import Wald
from rarlab.job import Job
from rarlab.lattice.exact import check_enumerable, enumerate_tables, obstacle
from rarlab.parallel.executors import checked_executor
from rarlab.parallel.progress import Progress, part_of, reporting
from rarlab.result import Result
from rarlab.scenarios import Scenario
from rarlab.simulation.run import check_simulable, simulate_trials
from rarlab.summary import history_table, summarize
from rarlab.support import checks
from rarlab.support.memory import require_memory

Designs = Design | Mapping[str, Design]
Tests = Test | Mapping[str, Test] | None
Sizes = int | Iterable[int]

# A few seconds of work. It is fixed, so that `evaluate` answers alike on every machine.
LARGEST_AFFORDABLE = 400
_MOST_SIZES = 10_000


def exact(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes,
    test: Tests = None,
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
    test : Test or dict of str to Test, optional
        The final test, or one for each name in `design`. The default is `CMH()` for a design that
        adapts in blocks, and `Wald()` for the rest.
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
    test: Tests = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    paths: int = 0,
    histories: int = 0,
    update_every: int = 1,
    adjust: str = "holm",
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
        How many trials to keep in `Result.histories`. It needs a single n.
    update_every : int
        The allocation probabilities change only at multiples of this many patients. From the end
        of the burn-in to the next multiple, the arms are equally likely. Those groups are the
        strata of `CMH`.
    adjust : {"holm", "none"}
        With more than two arms, how the tests against the control allow for one another.
    """
    options = {
        "paths": paths,
        "histories": histories,
        "update_every": update_every,
        "adjust": adjust,
    }
    return _run(
        design, scenario, n, test, progress, lambda job: False, reps, seed, executor, **options
    )


def evaluate(
    design: Designs,
    scenario: Scenario,
    *,
    n: Sizes,
    test: Tests = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Executor | None = None,
    update_every: int = 1,
    adjust: str = "holm",
    progress: Progress = True,
) -> Result:
    """`exact` for each design that allows it, up to n = 400, and `simulate` for the rest.

    The parameters are as in `simulate`. The summary's `method` column tells which was used.
    """
    options = {"update_every": update_every, "adjust": adjust}
    return _run(design, scenario, n, test, progress, affordable, reps, seed, executor, **options)


def affordable(job: Job) -> bool:
    return obstacle(job) is None and job.sizes[-1] <= LARGEST_AFFORDABLE


def _run(
    design: Designs,
    scenario: Scenario,
    n: Sizes,
    test: Tests,
    progress: Progress,
    is_exact: Callable[[Job], bool],
    reps: int = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Result:
    sizes, designs = checked_sizes(n), named(design)
    tests = tests_for(designs, test)
    reps, seed = checks.whole_number("reps", reps, 1), checked_seed(seed)
    for kept in {"paths", "histories"} & set(options):
        options[kept] = checks.whole_number(kept, options[kept], 0, reps)
    executor = checked_executor(executor)
    rising = tuple(sorted(set(sizes)))
    jobs = {name: Job(designs[name], scenario, tests[name], rising, **options) for name in designs}
    for job in jobs.values():
        job.check()
        (check_enumerable if is_exact(job) else check_simulable)(job)
    rows = len(jobs) * len(scenario) * len(sizes)
    require_memory(
        f"A result of {rows:,} row(s) at n={rising[-1]:,}",
        80 * rows * ((rising[-1] + 1) * (1 + 3 * job.histories) + job.paths),
        "Use a smaller n, or fewer scenarios or kept trials in one call.",
    )

    parts = []
    with reporting(progress) as report:
        for index, (name, job) in enumerate(jobs.items()):
            simulated = partial(simulate_trials, reps=reps, seed=seed, executor=executor)
            evaluator: Any = enumerate_tables if is_exact(job) else simulated
            findings = job.evaluated(evaluator, part_of(report, index, len(jobs)))
            parts.append(summarize(name, job, findings, sizes))
    summaries, allocations, paths, moments, histories = zip(*parts, strict=True)
    random = not all(map(is_exact, jobs.values()))
    first_test = next(iter(tests.values()))
    return Result(
        summary=pd.concat(summaries, ignore_index=True),
        allocation=pd.DataFrame(np.concatenate(allocations).T).rename_axis("k"),
        paths=pd.DataFrame(np.concatenate(paths).astype(int)),
        histories=history_table([each for part in histories for each in part]),
        design=design if isinstance(design, Design) else dict(design),
        scenario=scenario,
        test=first_test if set(tests.values()) == {first_test} else tests,
        seed=seed if random else None,
        reps=reps if random else None,
        update_every=job.update_every,
        adjust=job.adjust if scenario.means.shape[1] > 2 else None,
        _moments=np.concatenate(moments),
    )


def tests_for(designs: Mapping[str, Design], test: Tests) -> dict[str, Test]:
    if test is None:
        return {name: CMH() if each._stratified else Wald() for name, each in designs.items()}
    tests = dict(test) if isinstance(test, Mapping) else dict.fromkeys(designs, test)
    if set(tests) != set(designs):
        raise ValueError(f"test must have the names {list(designs)}, not {list(tests)}")
    for each in tests.values():
        checks.instance("test", each, Test, "Wald()")
    return tests


def named(design: Designs) -> dict[str, Design]:
    designs = dict(design) if isinstance(design, Mapping) else {str(design): design}
    if not designs:
        raise ValueError("design is an empty dict: give at least one name and design")
    for name, each in designs.items():
        checks.instance("design", each, Design, "YiWang() or an @rl.rule, or a dict of them")
        if not isinstance(name, str):
            raise TypeError(f"the names in design must be strings, not {name!r}")
    return designs


def checked_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else checks.whole_number("seed", seed, 0)


def checked_sizes(n: Any) -> list[int]:
    several = np.iterable(n) and not isinstance(n, str)
    given = [size for size, _ in zip(n, range(_MOST_SIZES + 1), strict=False)] if several else [n]
    if not 1 <= len(given) <= _MOST_SIZES:
        raise ValueError(f"n must be one size or a sequence of 1 to {_MOST_SIZES:,} sizes")
    return [checks.whole_number("n", size, 1, 10**18) for size in given]
