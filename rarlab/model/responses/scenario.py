"""What is true: the distribution of each arm's response."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammainc

from rarlab.kernels.compiling import Compiled
from rarlab.model.responses.contract import LARGEST, Keeping, Law, Laws, Response, Share
from rarlab.support import checks
from rarlab.support.memory import require_memory
from rarlab.support.printing import to_digits

ARMS = "abcdefghij"
_MOST_ARMS = len(ARMS)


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
            rate=checks.number("rate", self.rate, 0, LARGEST, strict=True),
            response_time=checks.number("response_time", self.response_time, 0, LARGEST),
            distribution=checks.choice("distribution", self.distribution, ("fixed", "exponential")),
        )


class Sampler(NamedTuple):
    """How the simulator draws a response, as in `Response`."""

    draw: Callable[[Law, Share, float], float]
    noise: Compiled


class Clock(NamedTuple):
    """The rates at which patients come and are lost, where outcomes are times."""

    accrual: float = 0.0
    loss: float = 0.0


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """The base class of `Binary`, `Normal` and all other scenarios.

    Attributes
    ----------
    means : ndarray
        One row per scenario of the grid and one column per arm. The last arm is the control. For
        `Ordinal` and `Survival` they are logarithms, and results show the odds ratios or medians.
    response : {"binary", "normal", "exponential", "ordinal", "survival"}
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

    response: ClassVar[Response]

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "response") and not hasattr(cls.response, "scenario"):
            cls.response.scenario = cls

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
        table = self._linear(np.column_stack([grid.ravel() for grid in grids]))
        table.flags.writeable = False
        checks.store(self, means=table)
        self._set_stresses(drift, delay, missing)

    def _set_stresses(self, drift: float = 0.0, delay: Any = 0, missing: float = 0.0) -> None:
        if not isinstance(delay, Accrual):
            delay = checks.whole_number("delay, unless it is an Accrual,", delay, 0, 10**9)
        drift, missing = checks.number("drift", drift), checks.number("missing", missing, 0, 1)
        if drift:
            self._check_drift(drift)
        checks.store(self, drift=drift, delay=delay, missing=missing)

    def _check_drift(self, drift: float) -> None:
        noun = self.response.noun if self.response.is_ratio else "mean"
        for end in self._shown(np.array([self.means.min(), self.means.max()])) + drift:
            self.response.checked_mean(f"each {noun} plus drift={drift:g}", round(end, 12))

    def _shown(self, means: Any) -> Any:
        """Turn means into the numbers that users give and read."""
        return means

    def _linear(self, shown: Any) -> Any:
        return shown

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
        named = (f"{name}={value!r}" for name, value in (self._shape | self.stresses).items())
        return f"{type(self).__name__}({', '.join([*self._arguments(), *named])})"

    @property
    def _shape(self) -> dict[str, Any]:
        """Give the arguments that describe the responses beside their means, by name."""
        return {}

    @property
    def _states_shape(self) -> bool:
        """Tell whether those were given. A null that gives none takes the scenario's."""
        return True

    @property
    def _identity(self) -> str:
        """Tell apart scenarios of one class whose means and standard deviations are the same."""
        return ""

    @property
    def _sources(self) -> list[str]:
        """Say where each arm's responses come from, if the kind of response does not tell that."""
        return []

    @property
    def _model(self) -> str:
        """Describe the responses beside their means, if those are logarithms."""
        return ""

    @property
    def _common(self) -> dict[str, Any]:
        """Give what all strata must have in common, beside their kind and their stresses."""
        return {}

    @property
    def _own_fields(self) -> int:
        """Count the fields of a batch that hold the response's own statistics."""
        return 0

    @property
    def _keeping(self) -> Keeping:
        return Keeping(self.response.is_measured)

    @property
    def _clock(self) -> Clock:
        return Clock()

    @property
    def _drift_step(self) -> float:
        """Give a drift that is large, but not absurd."""
        return to_digits(self.sds[0, -1] / 4 or 0.05, 1)

    def _laws(self, means: Any, sds: Any, drift: float, lower_is_better: bool) -> Laws:
        return self.response.laws(means, sds, drift, lower_is_better)

    @property
    def _sampler(self) -> Sampler:
        return Sampler(self.response.draw, self.response.noise)

    def _tables(self) -> NDArray[np.float64]:
        """Return each `Law.table`, at [row, arm]."""
        return np.empty((*self.means.shape, 0))

    def _restressed(self, stresses: dict[str, Any], shape: dict[str, Any]) -> "Scenario":
        return self.response.scenario(*self.means.T, **self._shape | shape, **stresses)

    def _for_nulls(self) -> "Scenario":
        """Return one in which an arm with the control's mean is just like the control."""
        return self

    def _other_controls(self) -> list[float]:
        return self.response.other_controls(self.means[0, -1], self.sds[0, -1])

    def _can_have(self, rows: NDArray[np.float64], gap: float) -> np.ndarray:
        """Tell the rows of means that are variations of it, in a trial with this gap."""
        low, high = self.response.range
        return np.asarray(((rows.round(12) >= low) & (rows.round(12) <= high)).all(axis=1))

    def _can_drift(self, rows: NDArray[np.float64], drift: float) -> np.ndarray:
        """Tell the rows of means that stay in their range."""
        return Scenario._can_have(self, rows + drift, 0.0)

    def _quantiles(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return those of one response at [row, arm, level], or NaN if they are not known."""
        return np.full((*self.means.shape, len(levels)), np.nan)

    def _check_size(self, n: int) -> None:
        """Refuse a trial that is too long to be simulated accurately."""

    def _arguments(self) -> list[str]:
        columns = self._shown(self.means).T.tolist()
        if np.all(self.means == self.means[0]) and len(self) > 1:
            return [repr(column) for column in columns]
        return [repr(column if len(set(column)) > 1 else column[0]) for column in columns]

    def _checked(self, arm: str, mean: ArrayLike) -> NDArray[np.float64]:
        name = f"the {self.response.quantity()} of arm {arm}"
        try:
            values = np.asarray(mean)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be a number or an array of numbers, not {mean!r}")
        if values.size == 0:
            raise ValueError(f"{name} is an empty array: give at least one value")
        for extreme in (values.min(), values.max()):
            self.response.checked_mean(name, extreme)
        return values.astype(np.float64)


def on_their_way(scenario: Scenario, patients: int) -> float:
    """Return how many responses are expected to be still to come, just before the next patient."""
    if not isinstance(delay := scenario.delay, Accrual):
        return min(delay, patients)
    mean, ahead = delay.rate * delay.response_time, np.arange(1, patients + 1)
    fixed = delay.distribution == "fixed"
    return float((gammainc(ahead, mean) if fixed else (mean / (1 + mean)) ** ahead).sum())


def with_means(scenario: Scenario, means: NDArray[np.float64]) -> Scenario:
    """Return the same kind of scenario over another grid, which is not checked."""
    other = copy.copy(scenario)
    checks.store(other, means=means)
    return other


def restressed(scenario: Scenario, stresses: dict[str, Any], **shape: Any) -> Scenario:
    """Return the same rows under other stresses, and with any changes to their shape."""
    return scenario._restressed(stresses, shape)


def placeholder(response: Response, arms: int) -> Scenario:
    """Return a scenario for work that needs only the kind of response and the number of arms."""
    return response.placeholder(arms)


def mean_columns(scenario: Scenario) -> dict[str, NDArray[np.float64]]:
    columns = scenario._shown(scenario.means).T
    return {f"mean_{arm}": column for arm, column in zip(ARMS, columns, strict=False)}


def require_two_arms(scenario: Scenario, use: str) -> None:
    if scenario.arms != 2:
        raise ValueError(f"{use} takes a scenario with two arms, not {scenario.arms}")


def require_ideal(scenario: Scenario, use: str) -> None:
    """Refuse anything but two arms and no stress."""
    require_two_arms(scenario, use)
    if scenario.response.is_ratio:
        raise ValueError(
            f"{use} is for differences in means, not for {scenario.response} responses"
        )
    if scenario.stresses:
        raise ValueError(f"{use} cannot allow for the scenario's {', '.join(scenario.stresses)}")
