"""What is true: the distribution of each arm's response."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammainc

from rarlab.support import checks
from rarlab.support.memory import require_memory

ARMS = "abcdefghij"
_MOST_ARMS = len(ARMS)
# Standard errors use fourth powers of the responses, which must not overflow or vanish.
_SMALLEST, _LARGEST = 1e-50, 1e50


@dataclass(frozen=True)
class Accrual:
    """A `delay` in calendar time: patients arrive as a Poisson process.

    Parameters
    ----------
    rate : float
        Patients per unit of time.
    response_time : float
        The mean time from a patient's arrival to their response.
    distribution : {"fixed", "exponential"}
        That of the response time, which does not depend on the arm or the response.
    """

    rate: float
    response_time: float
    distribution: str = "fixed"

    def __post_init__(self) -> None:
        checks.store(
            self,
            rate=checks.number("rate", self.rate, 0, _LARGEST, strict=True),
            response_time=checks.number("response_time", self.response_time, 0, _LARGEST),
            distribution=checks.choice("distribution", self.distribution, ("fixed", "exponential")),
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """The base class of `Binary`, `Normal` and `Exponential`.

    Attributes
    ----------
    means : ndarray
        One row per scenario of the grid and one column per arm. The last arm is the control.
    response : {"binary", "normal", "exponential"}
    drift : float
        A change added to every arm's mean: 0 for the first patient, rising linearly to this for
        the last.
    delay : int or Accrual
        A response is seen only after this many more patients have been allocated. The final
        analysis waits for all of them.
    missing : float
        The chance that a response is never seen, whatever the arm and the response.
    """

    means: NDArray[np.float64]
    drift: float
    delay: int | Accrual
    missing: float

    response: ClassVar[str]
    _range: ClassVar[tuple[float, float]]

    def __init__(
        self, *means: ArrayLike, drift: float = 0.0, delay: int | Accrual = 0, missing: float = 0.0
    ) -> None:
        kind = type(self).__name__
        if not 2 <= len(means) <= _MOST_ARMS:
            raise ValueError(
                f"{kind} takes one mean per arm, for 2 to {_MOST_ARMS} arms, as in "
                f"{kind}(0.6, 0.4), but was given {len(means)}"
            )
        columns = [self._checked(*pair) for pair in zip(ARMS.upper(), means, strict=False)]
        try:
            grids = np.broadcast_arrays(*columns)
        except ValueError:
            shapes = " and ".join(str(column.shape) for column in columns)
            raise ValueError(
                f"the arms' means have shapes {shapes}, which do not broadcast"
            ) from None
        size = grids[0].size
        require_memory(f"A grid of {size:,} means", 16 * size * len(grids), "Use fewer.")
        table = np.column_stack([grid.ravel() for grid in grids])
        table.flags.writeable = False
        if not isinstance(delay, Accrual):
            delay = checks.whole_number("delay, unless it is an Accrual,", delay, 0, 10**9)
        drift, missing = checks.number("drift", drift), checks.number("missing", missing, 0, 1)
        for end in (table.min() + drift, table.max() + drift) if drift else ():
            name = f"each mean plus drift={drift:g}"
            checks.number(name, round(end, 12), *self._range, strict=self.response != "binary")
        checks.store(self, means=table, drift=drift, delay=delay, missing=missing)

    @property
    def arms(self) -> int:
        return self.means.shape[1]

    @property
    def sds(self) -> NDArray[np.float64]:
        """Return the standard deviation of one response, shaped like `means`."""
        raise NotImplementedError

    @property
    def stresses(self) -> dict[str, Any]:
        """Return those of `drift`, `delay` and `missing` that are not 0, by name."""
        every = {"drift": self.drift, "delay": self.delay, "missing": self.missing}
        return {name: value for name, value in every.items() if value}

    def __len__(self) -> int:
        return len(self.means)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        stresses = (f"{name}={value!r}" for name, value in self.stresses.items())
        return f"{type(self).__name__}({', '.join([*self._arguments(), *stresses])})"

    def _arguments(self) -> list[str]:
        columns = self.means.T.tolist()
        if np.all(self.means == self.means[0]) and len(self) > 1:
            return [repr(column) for column in columns]
        return [repr(column if len(set(column)) > 1 else column[0]) for column in columns]

    def _checked(self, arm: str, mean: ArrayLike) -> NDArray[np.float64]:
        name = f"the {'success rate' if self.response == 'binary' else 'mean'} of arm {arm}"
        try:
            values = np.asarray(mean)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be a number or an array of numbers, not {mean!r}")
        if values.size == 0:
            raise ValueError(f"{name} is an empty array: give at least one value")
        for extreme in (values.min(), values.max()):
            checks.number(name, extreme, *self._range, strict=self.response != "binary")
        return values.astype(np.float64)


class Binary(Scenario):
    """Success or failure.

    Parameters
    ----------
    *means : float or array
        Each arm's success rate θ, in [0, 1]. Arrays broadcast into the rows of a grid.
    drift, delay, missing
        See `Scenario`.

    Examples
    --------
    >>> Binary([0.4, 0.5], 0.4).means.tolist()
    [[0.4, 0.4], [0.5, 0.4]]
    """

    response = "binary"
    _range = (0, 1)

    @property
    def sds(self) -> NDArray[np.float64]:
        return np.sqrt(self.means * (1 - self.means))


class Exponential(Scenario):
    """Exponentially distributed responses, such as uncensored survival times.

    Parameters
    ----------
    *means : float or array
        Each arm's mean θ (not its rate), above 1e-50. Arrays broadcast into the rows of a grid.
    drift, delay, missing
        See `Scenario`.
    """

    response = "exponential"
    _range = (_SMALLEST, _LARGEST)

    @property
    def sds(self) -> NDArray[np.float64]:
        return self.means


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Normal(Scenario):
    """Normally distributed responses.

    Parameters
    ----------
    *means : float or array
        Each arm's mean μ. Arrays broadcast into the rows of a grid.
    sd : float or tuple of float
        The standard deviation σ of a response: one for all arms, or one per arm. By default it is
        1, except that a null without one takes that of the scenario that it goes with.
    drift, delay, missing
        See `Scenario`.
    """

    sd: float | tuple[float, ...]
    _states_sd: bool

    response = "normal"
    _range = (-_LARGEST, _LARGEST)

    def __init__(
        self,
        *means: ArrayLike,
        sd: float | tuple[float, ...] | None = None,
        drift: float = 0.0,
        delay: int | Accrual = 0,
        missing: float = 0.0,
    ) -> None:
        super().__init__(*means, drift=drift, delay=delay, missing=missing)
        spread = checked_sd(1.0 if sd is None else sd, arms=len(means))
        checks.store(self, sd=spread, _states_sd=sd is not None)

    def _arguments(self) -> list[str]:
        return [*super()._arguments(), f"sd={self.sd!r}"]

    @property
    def sds(self) -> NDArray[np.float64]:
        return np.broadcast_to(self.sd, self.means.shape)


def on_their_way(scenario: Scenario, patients: int) -> float:
    """Return how many responses are expected to be still to come, just before the next patient."""
    if not isinstance(delay := scenario.delay, Accrual):
        return min(delay, patients)
    mean, ahead = delay.rate * delay.response_time, np.arange(1, patients + 1)
    fixed = delay.distribution == "fixed"
    return float((gammainc(ahead, mean) if fixed else (mean / (1 + mean)) ** ahead).sum())


def lacks_sd(scenario: Scenario) -> bool:
    return isinstance(scenario, Normal) and not scenario._states_sd


def with_means(scenario: Scenario, means: NDArray[np.float64]) -> Scenario:
    """Return the same kind of scenario over another grid, which is not checked."""
    other = copy.copy(scenario)
    checks.store(other, means=means)
    return other


def mean_columns(scenario: Scenario) -> dict[str, NDArray[np.float64]]:
    return {f"mean_{arm}": column for arm, column in zip(ARMS, scenario.means.T, strict=False)}


def require_two_arms(scenario: Scenario, use: str) -> None:
    if scenario.arms != 2:
        raise ValueError(f"{use} takes a scenario with two arms, not {scenario.arms}")


def require_ideal(scenario: Scenario, use: str) -> None:
    """Refuse anything but two arms and no stress."""
    require_two_arms(scenario, use)
    if scenario.stresses:
        raise ValueError(f"{use} cannot allow for the scenario's {', '.join(scenario.stresses)}")


def require_precision(scenario: Scenario, n: int) -> None:
    """Refuse means so far above the spread that rounding in a sum of n responses would show."""
    largest = abs(scenario.means).max() + abs(scenario.drift)
    if scenario.response == "normal" and n * largest > 1e15 * (sd := scenario.sds.min()):
        raise ValueError(
            f"a mean of {largest:g} with sd={sd:g} has too few digits left for n={n}: "
            "subtract a common value from the means"
        )


def checked_sd(sd: Any, arms: int) -> float | tuple[float, ...]:
    """Return one positive standard deviation for all arms, or a tuple of one per arm."""
    if np.ndim(sd) == 0:
        return checks.number("sd", sd, _SMALLEST, _LARGEST, strict=True)
    if len(sd) != arms:
        raise ValueError(f"sd must be one number, or one for each of the {arms} arms, not {sd!r}")
    return tuple(checks.number("sd", each, _SMALLEST, _LARGEST, strict=True) for each in sd)


SCENARIOS: dict[str, type[Scenario]] = {x.response: x for x in (Binary, Normal, Exponential)}
