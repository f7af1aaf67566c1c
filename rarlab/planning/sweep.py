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
from rarlab.engine.evaluation import checked_seed, evaluate
from rarlab.model.arguments import as_trial, named
from rarlab.model.calibration import stamp_on
from rarlab.model.default_tests import with_test
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.inference.contract import Test
from rarlab.model.responses.scenario import Scenario
from rarlab.model.saving import saved_settings
from rarlab.model.trial import Trial, resized, stated_for
from rarlab.support import checks
from rarlab.support.executors import checked_executor, map_in_order
from rarlab.support.files import sole_writer, write_atomically
from rarlab.support.progress import Progress, part_of, reporting
from rarlab.support.storage import contents_of

_MOST_CELLS = 100_000
_PARTS = "design", "test", "stopping"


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
        setting replaces the Trial's own, such as `looks` or `n`, or else that of its design,
        its test or its stopping rule. Listed looks keep their fractions of n.
    grid : dict of str to list
        The values of each setting, for up to 100,000 cells. A list of one fixes a setting. A name
        that fits two parts is refused: write "design.alpha", "test.alpha" or "stopping.prior".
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
        Beside a setting called `power`, the summary's column of that name is `true_claim`.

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
        make = partial(_changed, stated_for(as_trial(make, n=n, test=test), scenario))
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
    inspect.signature(make).bind(
        **size, **_split(cells[0])[0]
    )  # names an unknown or a missing setting
    store = None if folder is None else _Store(Path(folder))
    seed = _seed(seed, folder)
    options = {"scenario": scenario, "n": n, "test": test, "reps": reps, "seed": seed}
    work, tables = partial(_cell, partial(make, **size), options), dict[int, pd.DataFrame]()

    with reporting(progress) as report:

        def show() -> None:
            report(len(tables) / len(cells))

        keys = []
        for at, cell in enumerate(cells if store else ()):
            plain, of_parts = _split(cell)
            sized = options | {"n": cell.get("n", n), "test": test and _whole(test)}
            sized |= {"responses": scenario._identity} if scenario._identity else {}
            keys.append(repr((_identity(make, size | plain), of_parts, sized, __version__)))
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
    # A setting may share its name with a metric. Thompson's `power` is a setting with any arms.
    if "power" in settings:
        rows = rows.rename(columns={"power": "true_claim", "power_se": "true_claim_se"})
    return settings.rename(columns=lambda x: f"{x}_setting" if x in rows else x).join(rows)


def _seed(seed: int | None, folder: Any) -> int:
    return (
        _Store(Path(folder)).seed() if folder is not None and seed is None else checked_seed(seed)
    )


def _changed(trial: Trial, /, **settings: Any) -> Trial:
    """Apply each setting to the trial, or to the one part of it that has a setting of that name."""
    places = {name: _place_of(name, trial) for name in settings}
    own = {name: settings[name] for name, (part, _) in places.items() if part is None}
    if "n" in own and "looks" not in own:
        trial = (
            resized(trial, checks.whole_number("n", own["n"], 1))
            if trial.looks != 1 or trial.events
            else trial
        )
    for part in _PARTS:
        if changes := {inner: settings[x] for x, (at, inner) in places.items() if at == part}:
            base = own.get(part) or getattr(with_test(trial), part)
            if "alpha" in changes and isinstance(
                changes.get("critical", getattr(base, "critical", None)), float
            ):
                raise ValueError(f"{base} has a critical value, so its alpha would change nothing")
            own[part] = replace(base, **changes)
    return replace(trial, **own)


def _place_of(name: str, trial: Trial) -> tuple[str | None, str]:
    """Return the part of a trial that has a setting, or None for its own, and its name there."""
    known: dict[str, tuple[str | None, str]] = {x.name: (None, x.name) for x in fields(trial)}
    for part in _PARTS:
        owner = getattr(with_test(trial), part)
        if owner is None or (part == "design" and usual_procedure(owner).solved_for):
            continue
        inner = (x.name for x in fields(owner) if x.init and not x.name.startswith("_"))
        known |= {f"{part}.{each}": (part, each) for each in inner}
    if name in known:
        return known[name]
    fits = [each for each, (_, inner) in known.items() if inner == name]
    if len(fits) > 1 and trial.test is None and name != "alpha":  # a test that was never mentioned
        fits = [each for each in fits if not each.startswith("test.")]
    if len(fits) > 1:
        raise ValueError(f"{name!r} could mean {' or '.join(map(repr, fits))}: give one of those")
    if not fits:
        raise ValueError(f"{trial} has no setting {name!r}. Its settings are: {', '.join(known)}")
    return known[fits[0]]


def _cell(
    make: Callable[..., Any], options: Any, cell: dict[str, Any], progress: Progress = False
) -> pd.DataFrame:
    try:
        quiet = {"progress": progress} if "progress" in inspect.signature(make).parameters else {}
        plain, of_parts = _split(cell)
        made = make(**plain, **quiet)
        if "n" in cell or (isinstance(made, Trial) and made.n == options["n"]):
            options = options | {"n": None if isinstance(made, Trial) else cell["n"]}
        if of_parts:
            made = _changed(as_trial(made, n=options["n"], test=options["test"]), **of_parts)
            options = options | {"n": None, "test": None}
        return evaluate(made, **options, progress=progress).summary
    except ValueError as error:
        error.args = (f"at {cell}: {error}",)
        raise


def _split(cell: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings for the maker, and those such as "test.alpha" for what it makes."""
    of_parts = {name: value for name, value in cell.items() if "." in name}
    return {name: value for name, value in cell.items() if name not in of_parts}, of_parts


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


def _whole(test: Test) -> Any:
    """Name a test with its table, and with the trial in which alone that table is kept."""
    checks.instance("test", test, Test, "Wald()")
    stamp = stamp_on(test)
    origin = stamp and (stamp.target, _identity(lambda: Trial(**stamp.settings), {}))
    return type(test).__name__, contents_of(test).settings, origin


def _identity(make: Callable[..., Any], settings: dict[str, Any]) -> str:
    """Name what a cell evaluates.

    One of rarlab's own makers with plain settings is known by its name. Any other is run, and
    known by the design that it gives.
    """
    if getattr(make, "__module__", "").startswith("rarlab.") and make is not Trial:
        with suppress(TypeError):
            return json.dumps([make.__name__, settings], sort_keys=True)
    made = make(**settings)
    design, protocol = (
        (made.design, [saved_settings(made)]) if isinstance(made, Trial) else (made, [])
    )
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
        with sole_writer(path):
            with suppress(FileNotFoundError, ValueError):  # another sweep began at the same time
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
