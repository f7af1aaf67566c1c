"""Designs by name, for the command line and for notebooks' parameters."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rarlab.model.designs.contract import Design
from rarlab.model.designs.fixed import CompleteRandomization
from rarlab.model.trial import load
from rarlab.solvers.blocked import solve_blocked
from rarlab.solvers.cmdp import solve_cmdp
from rarlab.solvers.constraints import MeanSquaredError
from rarlab.solvers.dp import solve_crdp, solve_dp
from rarlab.support.progress import Progress
from rarlab.support.storage import built_in


def _cmdp_e1(n: int, xi: float = 1.2, p: float = 0.95, *, progress: Progress = True) -> Design:
    return solve_cmdp(n, [MeanSquaredError(xi, CompleteRandomization())], p, progress=progress)


def _trial_mdp(n: int, failure_cost: float = 3, block_cost: float = 0.01, **more: Any) -> Design:
    return solve_blocked(n, failure_cost, block_cost, **more)


_SOLVERS: dict[str, Callable[..., Design]] = {
    "dp": solve_dp,
    "crdp": solve_crdp,
    "cmdp-e1": _cmdp_e1,
    "trial-mdp": _trial_mdp,
}


def make_design(
    name: str, n: int | None = None, *, progress: Progress = True, **settings: Any
) -> Any:
    """Make a design from its name, such as "drop-the-loser", or load a saved design or Trial.

    Parameters
    ----------
    name : str
        A class's name, a file, or a design to solve: "dp", "crdp", "cmdp-e1" (its mean squared
        error within `xi=1.2` times a fair coin's) or "trial-mdp" (`failure_cost=3`,
        `block_cost=0.01`).
    n : int, optional
        The trial's size. Only a design to solve needs it.
    progress : bool or function
        As in `exact`.
    **settings
        The design's arguments.

    Examples
    --------
    >>> make_design("yi-wang", gamma=0.3)
    YiWang(gamma=0.3, zeta=0.05, eta=0.1, burn_in=1)
    """
    classes = (
        kind for kind in built_in(Design) if kind.__module__.startswith("rarlab.model.designs")
    )
    makers: dict[str, Callable[..., Design]] = {_kebab(x.__name__): x for x in classes} | _SOLVERS
    key = _kebab(str(name))
    if key not in makers:
        if not Path(name).is_file():
            known = ", ".join(sorted(makers))
            raise ValueError(f"design must be a saved file or one of {known}, not {name!r}")
        if settings:
            raise ValueError(f"a saved file has its own settings: leave out {', '.join(settings)}")
        return load(name)
    taken = dict(inspect.signature(makers[key]).parameters)
    if taken.pop("more", None):
        taken |= inspect.signature(solve_blocked).parameters
    taken = {name: each for name, each in taken.items() if name not in ("n", "progress")}
    if unknown := set(settings) - set(taken):
        has = ", ".join(taken) or "none"
        raise ValueError(f"{key} has no setting {min(unknown)!r}. Its settings are: {has}")
    if key in _SOLVERS and n is None:
        raise ValueError(f"{key} is solved for one size of trial: give n")
    solving = {"n": n, "progress": progress} if key in _SOLVERS else {}
    return makers[key](**settings, **solving)


def _kebab(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])|_", "-", name).lower()
