"""Designs by name, for the command line and for notebooks' parameters."""

import re
from pathlib import Path
from typing import Any

from rarlab.model.loading import load
from rarlab.planning.registry import DESIGNS
from rarlab.support.messages import GIVE_N, Refusal
from rarlab.support.progress import Progress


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
    key = _kebab(str(name))
    if key not in DESIGNS:
        if not Path(name).is_file():
            known = ", ".join(sorted(DESIGNS))
            raise ValueError(f"design must be a saved file or one of {known}, not {name!r}")
        if settings:
            raise ValueError(f"a saved file has its own settings: leave out {', '.join(settings)}")
        return load(name)
    entry, taken = DESIGNS[key], DESIGNS[key].settings
    if unknown := set(settings) - set(taken):
        has = ", ".join(taken) or "none"
        raise ValueError(f"{key} has no setting {min(unknown)!r}. Its settings are: {has}")
    if entry.solved and n is None:
        raise Refusal(f"{key} is solved for one size of trial: ", GIVE_N)
    solving = {"n": n, "progress": progress} if entry.solved else {}
    return entry.make(**settings, **solving)


def _kebab(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])|_", "-", name).lower()
