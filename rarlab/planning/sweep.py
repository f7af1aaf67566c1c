"""One table over a grid of a design's or a solver's settings."""

import hashlib
import inspect
import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from itertools import islice, product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.designs.contract import Design, declared
from rarlab.evaluation import checked_seed, evaluate
from rarlab.inference.contract import Test
from rarlab.parallel.executors import checked_executor, map_in_order
from rarlab.parallel.progress import Progress, part_of, reporting
from rarlab.scenarios import Scenario
from rarlab.support import checks
from rarlab.support.files import write_atomically
from rarlab.support.storage import contents_of
from rarlab.trial import Trial, as_trial, named, protocol_of

_MOST_CELLS = 100_000


def sweep(
    make: Callable[..., Design | Trial] | Trial | Mapping[str, Trial],
    grid: Mapping[str, Iterable[Any]],
    scenario: Scenario,
    *,
    n: int | None = None,
    test: Test | None = None,
    reps: int = 10_000,
    seed: int | None = None,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
    progress: Progress = True,
) -> pd.DataFrame:
    """Evaluate a design or a Trial for each combination of settings, with the same seed for all.

    Parameters
    ----------
    make : class or function, or a Trial or a dict of them
        A class or function, such as `YiWang` or `solve_blocked`, gets a cell's settings as
        keywords, and `n` too if it takes that. It returns a design or a Trial. In a Trial, each
        setting replaces the Trial's own, such as `looks` or `n`, or else its design's or its
        stopping rule's.
    grid : dict of str to list
        The values of each setting, for up to 100,000 cells. A list of one fixes a setting.
    executor : concurrent.futures.Executor or dask Client, optional
        Each cell, with its solve, is a task there.
    folder : str, optional
        Each finished cell is kept here, and is reused by a later sweep only if everything that
        made it is the same. So is a seed that was drawn. A design with your own code in it cannot
        be kept, since a change to that code cannot be seen. If `make` is your own function, it is
        also run here for every cell, to tell which design it gives.
    scenario, n, test, reps, seed, progress
        As in `evaluate`.

    Returns
    -------
    DataFrame
        The settings, the columns of `Result.summary`, and `seed`: a row per cell and scenario.

    Examples
    --------
    >>> import rarlab as rl
    >>> table = rl.sweep(rl.YiWang, {"gamma": [0.25, 0.5]}, rl.Binary(0.6, 0.4), n=100)
    >>> table[["gamma", "share_a"]].round(3).to_numpy().tolist()
    [[0.25, 0.673], [0.5, 0.5]]
    """
    if isinstance(make, Mapping):
        makers, seed, parts = named(make, test), _seed(seed, folder), []
        with reporting(progress) as report:
            for at, (name, (each, own)) in enumerate(makers.items()):
                shared: Any = {"reps": reps, "seed": seed, "executor": executor, "folder": folder}
                shared |= {"n": n, "test": own, "progress": part_of(report, at, len(makers))}
                parts.append(sweep(each, grid, scenario, **shared).assign(design=name))
        return pd.concat(parts, ignore_index=True)
    if isinstance(make, Trial):
        make = partial(_changed, as_trial(make, n=n, test=test))
    if isinstance(make, Design) or not callable(make):
        raise TypeError(
            f"make must be a class or a function, such as rl.YiWang, or a Trial, not {make!r}"
        )
    checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
    n, reps = (
        n if n is None else checks.whole_number("n", n, 1),
        checks.whole_number("reps", reps, 1),
    )
    cells, executor = _cells(grid), checked_executor(executor)
    if n and "n" in grid:
        raise ValueError("n is in the grid, so it cannot be given beside it too")
    size = {"n": n} if n and "n" in inspect.signature(make).parameters else {}
    inspect.signature(make).bind(**size, **cells[0])  # names an unknown or a missing setting
    store = None if folder is None else _Store(Path(folder))
    seed = _seed(seed, folder)
    options = {"scenario": scenario, "n": n, "test": test, "reps": reps, "seed": seed}
    work, tables = partial(_cell, partial(make, **size), options), dict[int, pd.DataFrame]()

    with reporting(progress) as report:

        def show() -> None:
            report(len(tables) / len(cells))

        keys = []
        for at, cell in enumerate(cells if store else ()):
            sized = options | {"n": cell.get("n", n)}
            keys.append(repr((_identity(make, size | cell), sized, __version__)))
            if store and (kept := store.read(keys[at])) is not None:
                tables[at] = kept
            show()
        left = [at for at in range(len(cells)) if at not in tables]
        if executor is None:  # one at a time, since each uses every core
            results: Any = (work(cells[at], lambda done: show()) for at in left)
        else:
            results = map_in_order(work, ([cells[at]] for at in left), show, executor)
        for at, table in zip(left, results, strict=True):
            tables[at] = table
            if store:
                store.write(keys[at], table)
            show()
    rows = pd.concat([tables[at] for at in range(len(cells))], ignore_index=True).assign(seed=seed)
    settings = pd.DataFrame(cell for cell in cells for _ in range(len(scenario)))
    settings = settings.drop(columns="n", errors="ignore")  # the summary has it
    # A setting may share its name with a metric, as `blocks` does.
    return settings.rename(columns=lambda x: f"{x}_setting" if x in rows else x).join(rows)


def _seed(seed: int | None, folder: Any) -> int:
    return (
        _Store(Path(folder)).seed() if folder is not None and seed is None else checked_seed(seed)
    )


def _changed(trial: Trial, /, **settings: Any) -> Trial:
    own, designs = ([x.name for x in fields(each) if x.init] for each in (trial, trial.design))
    designs = [] if declared(trial.design).solved_for else designs
    rules = (
        [x.name for x in fields(trial.stopping) if x.name not in designs] if trial.stopping else []
    )
    if unknown := settings.keys() - {*own, *designs, *rules}:
        known = ", ".join(name for name in own + designs + rules if name[0] != "_")
        raise ValueError(f"{trial} has no setting {min(unknown)!r}. Its settings are: {known}")
    changes = {name: settings.pop(name) for name in own if name in settings}
    if of_rule := {name: settings.pop(name) for name in rules if name in settings}:
        rule: Any = changes.get("stopping", trial.stopping)
        changes["stopping"] = replace(rule, **of_rule)
    design = changes.pop("design", trial.design)
    return replace(trial, design=replace(design, **settings) if settings else design, **changes)


def _cell(
    make: Callable[..., Any], options: Any, cell: dict[str, Any], progress: Progress = False
) -> pd.DataFrame:
    try:
        quiet = {"progress": progress} if "progress" in inspect.signature(make).parameters else {}
        made = make(**cell, **quiet)
        if "n" in cell or (isinstance(made, Trial) and made.n == options["n"]):
            options = options | {"n": None if isinstance(made, Trial) else cell["n"]}
        return evaluate(made, **options, progress=progress).summary
    except ValueError as error:
        error.args = (f"at {cell}: {error}",)
        raise


def _cells(grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(f"grid must be a dict of settings to lists, not {grid!r}")
    columns = []
    for name, values in grid.items():
        several = np.iterable(values) and not isinstance(values, str)
        column = list(islice(values, _MOST_CELLS + 1)) if several else []
        if not column:
            raise ValueError(f"grid[{name!r}] must be a list of values, not {values!r}")
        columns.append([each.item() if isinstance(each, np.generic) else each for each in column])
    if math.prod(map(len, columns)) > _MOST_CELLS:
        raise ValueError(f"grid must have at most {_MOST_CELLS:,} cells")
    return [dict(zip(grid, values, strict=True)) for values in product(*columns)]


def _identity(make: Callable[..., Any], settings: dict[str, Any]) -> str:
    """Name what a cell evaluates.

    One of rarlab's own makers with plain settings is known by its name. Any other is run, and
    known by the design that it gives.
    """
    if getattr(make, "__module__", "").startswith(("rarlab.designs", "rarlab.solvers")):
        with suppress(TypeError):
            return json.dumps([make.__name__, settings], sort_keys=True)
    made = make(**settings)
    design, protocol = (made.design, [protocol_of(made)]) if isinstance(made, Trial) else (made, [])
    checks.instance("what make returns", design, Design, "YiWang(), or a Trial")
    try:
        kind, saved, arrays = contents_of(design)
    except TypeError:
        raise ValueError(
            f"{design} holds code of your own, whose changes cannot be seen: leave out folder"
        ) from None
    digests = [hashlib.sha256(each).hexdigest() for each in arrays.values()]
    return repr((kind, saved, digests, *protocol))


class _Store:
    """A file for each cell. One that cannot be read is computed again."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    def seed(self) -> int:
        path = self._folder / "rarlab-seed.txt"
        with suppress(FileNotFoundError, ValueError):
            return checked_seed(int(path.read_text()))
        write_atomically({path: b"%d\n" % (seed := checked_seed(None))})
        return seed

    def read(self, key: str) -> pd.DataFrame | None:
        with suppress(FileNotFoundError, LookupError, TypeError, ValueError):
            kept = json.loads(self._path(key).read_bytes())
            if kept["key"] == key:
                return pd.DataFrame(kept["summary"])
        return None

    def write(self, key: str, table: pd.DataFrame) -> None:
        text = json.dumps({"key": key, "summary": table.to_dict("list")})
        write_atomically({self._path(key): text.encode()})

    def _path(self, key: str) -> Path:
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
