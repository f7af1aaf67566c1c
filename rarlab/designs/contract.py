"""The contract between a design and whatever runs it.

A design is a frozen dataclass of checked parameters. Its `_program` method names the kernel that
gives the next patient's allocation probabilities, and that kernel's settings. Evaluators see the
program and nothing else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numba import types

from rarlab.designs import storage
from rarlab.kernels.batch import (
    ALLOCATED,
    BATCH,
    FIELDS,
    HORIZON,
    KERNEL,
    MATRIX,
    MEMORY,
    OBSERVED,
    SETTINGS,
    TOTAL,
    Floats,
    Settings,
    as_settings,
)
from rarlab.kernels.compiling import Compiled, compiled, inlined
from rarlab.scenarios import ARMS, Scenario
from rarlab.support import checks

Limit = tuple[Floats | float, Floats | float]

ANY_RESPONSE = ("binary", "normal", "exponential")
MOST_PATIENTS = 10**9
_NO_SETTINGS = as_settings()


@dataclass(frozen=True)
class Program:
    """A design, ready to run on one kind of response."""

    allocate: Compiled
    settings: Settings = _NO_SETTINGS
    burn_in: int = 0  # patients per arm, allocated in random order before the kernel is asked
    # Hidden state is one number per arm. It begins at one of these, each as likely as the others.
    starts: tuple[tuple[float, ...], ...] = ((0.0, 0.0),)
    draws: bool = False  # whether `allocate` takes a random number, and changes the state by it
    learn: Compiled | None = None  # changes the state after each response
    timed: bool = False  # whether `allocate` reads the trial's size, at `settings[HORIZON]`
    holds: bool = False  # whether `allocate` is asked only at the start of each block
    # Whether `allocate` sets the state to the patients that each arm will have when a block ends.
    quotas: bool = False

    @property
    def changes_state(self) -> bool:
        return self.draws or self.learn is not None or self.holds or self.quotas

    def ending_at(self, n: int) -> "Program":
        settings = (*self.settings[:HORIZON], float(n), *self.settings[HORIZON + 1 :])
        return replace(self, settings=settings) if self.timed else self


@dataclass(frozen=True)
class Design:
    """The base class of all designs."""

    # Why it cannot run with late or missing responses, and why it cannot be updated in groups.
    _cannot_wait: ClassVar[str] = ""
    _cannot_hold: ClassVar[str] = ""

    @property
    def _responses(self) -> tuple[str, ...]:
        return ("binary",)

    @property
    def _stratified(self) -> bool:
        """Whether its usual test is CMH."""
        return False

    @property
    def _solved_for(self) -> int | None:
        """The one size of trial that it serves, if it has one."""
        return None

    def _program(self, response: str) -> Program:
        raise NotImplementedError

    def _many_arms(self, response: str, arms: int) -> Program:
        """The program for more than two arms."""
        raise ValueError(f"{self} takes two arms, not {arms}")

    def _check(self, scenario: Scenario) -> None:
        """Refuse true means for which the design is not defined."""

    def _smallest(self, program: Program) -> int:
        """The fewest patients that it can run with."""
        return program.burn_in * len(program.starts[0])

    def _check_sizes(self, program: Program, first: int, last: int) -> None:
        """Refuse to look at a trial from `first` patients on, and to end it at `last`."""
        if self._solved_for not in (None, last):
            raise ValueError(
                f"{self} was solved for n={self._solved_for}, not n={last}: solve it again"
            )
        if first < (least := self._smallest(program)):
            raise ValueError(
                f"n={first} is below the burn-in of {self}: "
                f"burn_in={program.burn_in} per arm needs n of at least {least}"
            )

    def _check_next(self, patients: int) -> None:
        """Refuse to allocate after so many patients."""

    @property
    def _family(self) -> str:
        return type(self).__name__

    def _contents(self) -> storage.Contents:
        """What a saved file holds."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        if any(map(callable, (self, *settings.values()))) or type(self) not in built_in():
            raise TypeError(
                f"{self} holds code of your own, and a saved design holds no code, so that it is "
                "safe to open. Keep the code in a script or a notebook."
            )
        return storage.Contents(type(self).__name__, settings, {})

    @classmethod
    def _from_contents(cls, contents: storage.Contents) -> Self:
        return cls(**contents.settings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the design to one file, which `rarlab.load` reads. It is replaced atomically."""
        storage.write(path, self._contents())

    def _blocks(self, n: int) -> int:
        """The number of groups in which n patients are randomized."""
        return n

    def _block_ends(self, n: int) -> Sequence[int]:
        """The totals below n at which a block ends, if they are fixed in advance."""
        return ()

    def _own_reach(self, n: int, waiting: Callable[[], None]) -> Floats | None:
        """The reach of the final tables, from a design with quotas. Others give None."""
        return None

    def _expected_blocks(self, rates: Floats) -> Floats:
        """For each row of rates, from a design with quotas."""
        raise NotImplementedError

    def _limit(self, scenario: Scenario) -> Limit:
        """The columns `share_a` and `variance` of `limit`."""
        return np.nan, np.nan

    def _program_under(self, scenario: Scenario) -> Program:
        program = self._program_for(scenario._response, scenario.means.shape[1])
        self._check(scenario)
        return program

    def _program_for(self, response: str, arms: int) -> Program:
        if response not in self._responses:
            raise ValueError(
                f"{self} takes {' or '.join(self._responses)} responses only, "
                f"but the scenario's are {response}"
            )
        return self._program(response) if arms == 2 else self._many_arms(response, arms)

    def __str__(self) -> str:
        """The call that makes this design, without the arguments that are at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"

    def limit(self, scenario: Scenario) -> pd.DataFrame:
        """What theory says about an endless trial, for each row of the scenario.

        Returns
        -------
        DataFrame
            `share_a` is the limit of N_A/n, and `variance` is that of the limiting normal
            distribution of √n (N_A/n − share_a). Each is NaN where theory gives none, and for
            more than two arms or a scenario with drift, delay or missing responses.

        Examples
        --------
        >>> import rarlab as rl
        >>> rl.YiWang(gamma=0.2).limit(rl.Binary(0.6, 0.4))
           mean_a  mean_b  share_a  variance
        0     0.6     0.4      0.8      0.16
        """
        checks.instance("scenario", scenario, Scenario, "Binary(0.6, 0.4)")
        self._program_under(scenario)
        with np.errstate(divide="ignore", invalid="ignore"):
            ideal = scenario.means.shape[1] == 2 and not scenario._stresses
            share, variance = self._limit(scenario) if ideal else (np.nan, np.nan)
        return pd.DataFrame(scenario._columns()).assign(share_a=share, variance=variance)

    def probabilities(
        self, successes: Sequence[int], patients: Sequence[int], *, n: int | None = None
    ) -> Floats:
        """The next patient's probability of each arm, in a trial with binary responses.

        Parameters
        ----------
        successes, patients : sequence of int
            The counts so far, one per arm.
        n : int, optional
            The trial's planned size, for a design that depends on it.

        Examples
        --------
        >>> import rarlab as rl
        >>> rl.YiWang().probabilities(successes=(3, 1), patients=(5, 4))
        array([0.75, 0.25])
        """
        successes, patients = checked_counts(successes, patients)
        program = self._program_for("binary", len(patients))
        if program.changes_state or len(program.starts) > 1:
            raise ValueError(
                f"{self} has hidden state, so counts do not decide the next allocation"
            )
        trials = np.zeros((FIELDS, len(patients), 1))
        trials[MEMORY, :, 0] = program.starts[0]
        trials[[ALLOCATED, OBSERVED, TOTAL], :, 0] = patients, patients, successes
        self._check_next(sum(patients))
        if program.timed and n is None:
            raise ValueError(f"{self} depends on the trial's planned size: give n")
        if n is not None:
            program = program.ending_at(checks.whole_number("n", n, sum(patients) + 1))
        return probabilities_of(program, trials)[:, 0]


def probabilities_of(program: Program, trials: Floats) -> Floats:
    """The next patient's, at [arm, lane]. All lanes must be equally far into the trial."""
    out = np.empty(trials.shape[1:])
    _next_once(program.allocate.pointer, program.settings, program.burn_in, trials, out)
    out[-1] = np.maximum(1 - out[:-1].sum(axis=0), 0)
    return out


def load(path: str | PathLike[str]) -> Design:
    """Read a design that `Design.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    ValueError
        If the file is not a saved design, is damaged, or needs a newer rarlab.
    """
    kinds = {kind.__name__: kind for kind in built_in()}
    with storage.reading(path) as contents:
        return kinds[checks.choice("the design", contents.kind, sorted(kinds))]._from_contents(
            contents
        )


def built_in(parent: type[Design] = Design) -> list[type[Design]]:
    """The designs that this package defines, without their base classes or a user's rule."""
    children = [each for each in parent.__subclasses__() if each.__module__.startswith("rarlab.")]
    leaves = [kind for child in children for kind in built_in(child)] or [parent]
    return [kind for kind in leaves if "__call__" not in vars(kind)]


def no_state(arms: int) -> tuple[tuple[float, ...], ...]:
    return ((0.0,) * arms,)


def checked_counts(successes: Any, patients: Any) -> tuple[list[int], list[int]]:
    if np.ndim(successes) != 1 or np.shape(successes) != np.shape(patients):
        raise ValueError(
            "successes and patients must each give one count per arm, "
            f"not {successes!r} and {patients!r}"
        )
    checks.whole_number("the number of arms", len(patients), 2, len(ARMS))
    treated = [checks.whole_number("patients", each, 0, MOST_PATIENTS) for each in patients]
    pairs = zip(successes, treated, strict=True)
    return [checks.whole_number("successes", won, 0, most) for won, most in pairs], treated


def checked_burn_in(burn_in: Any, least: int = 0) -> int:
    return checks.whole_number("burn_in", burn_in, least, MOST_PATIENTS)


@inlined
def next_probabilities(
    allocate: Any, settings: Settings, burn_in: int, trials: Floats, width: int, out: Floats
) -> None:
    """Write each lane's probabilities to `out`. All lanes must be equally far into the trial."""
    arms = trials.shape[1]
    places = 0.0
    for arm in range(arms):
        places += max(burn_in - trials[ALLOCATED, arm, 0], 0.0)
    if places == 0:
        allocate(trials, width, settings, out)
        return
    for arm in range(arms - 1):
        for lane in range(width):
            out[arm, lane] = max(burn_in - trials[ALLOCATED, arm, lane], 0.0) / places


@compiled(types.void(KERNEL, SETTINGS, types.int64, BATCH, MATRIX))
def _next_once(
    allocate: Any, settings: Settings, burn_in: int, trials: Floats, out: Floats
) -> None:
    next_probabilities(allocate, settings, burn_in, trials, trials.shape[2], out)
