"""Responses of any distribution, in a trial that analyzes their means as if they were normal."""

import copy
import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarlab.kernels import generator
from rarlab.kernels.arrays import Floats
from rarlab.kernels.compiling import inlined
from rarlab.model.responses.contract import Law, Share
from rarlab.model.responses.normal import NORMAL
from rarlab.model.responses.quantiles import Quantiles, mixture, packed, quantiles_of, value_at
from rarlab.model.responses.scenario import ARMS, Accrual, Sampler, Scenario
from rarlab.support import checks
from rarlab.support.printing import to_digits


@inlined
def _from_table(law: Law, share: Share, noise: float) -> float:
    return value_at(law.table, noise, law.center)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Continuous(Scenario):
    """Responses of any shape: skewed, heavy-tailed, discrete, or like those of a pilot study.

    The trial analyzes means, as for a normal `response`. Under the null hypothesis every arm has
    the control's distribution. A part of an arm's effect is a mixture of its distribution and the
    control's. Any other difference, such as a margin or a drift, shifts a distribution.

    Parameters
    ----------
    *arms : frozen SciPy distribution, or sequence of float
        For each arm, with the control last, a distribution with a finite mean, or up to 100,000
        values to resample.
    drift, delay, missing
        See `Scenario`.

    Examples
    --------
    >>> from scipy import stats
    >>> Continuous(stats.gamma(3), [0, 0, 1, 7]).means.tolist()
    [[3.0, 2.0]]
    """

    _given: tuple[Quantiles, ...]
    response = NORMAL

    def __init__(
        self, *arms: Any, drift: float = 0.0, delay: int | Accrual = 0, missing: float = 0.0
    ) -> None:
        if not 2 <= len(arms) <= len(ARMS):
            raise ValueError(
                f"Continuous takes a distribution or values for each of 2 to {len(ARMS)} arms, "
                f"but was given {len(arms)}"
            )
        given = tuple(quantiles_of(x, f"arm {y.upper()}") for x, y in zip(arms, ARMS, strict=False))
        if given[-1].variance == 0:
            raise ValueError("the control's responses are all alike, so no test can be applied")
        super().__init__(*(x.mean for x in given), drift=drift, delay=delay, missing=missing)
        checks.store(self, _given=given)

    @property
    def sds(self) -> Floats:
        rows = _distributions(self._given, self._rows)
        return np.sqrt([[each.variance for each in row] for row in rows])

    @property
    def sd(self) -> float | tuple[float, ...]:
        """Give the standard deviation of a response to four digits, or one for each arm."""
        sds = tuple(to_digits(each, 4) for each in self.sds[0])
        return sds if len(set(sds)) > 1 else sds[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Continuous) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        parts = [each.code for each in self._given]
        parts += [f"{name}={value!r}" for name, value in self.stresses.items()]
        is_given = self._rows == (tuple(each.mean for each in self._given),)
        moved = "" if is_given else f" at the means {self.means.tolist()}"
        return f"Continuous({', '.join(parts)}){moved}"

    @property
    def _rows(self) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, self.means.tolist()))

    @property
    def _key(self) -> Any:
        return self._given, self._rows, tuple(self.stresses.items())

    @property
    def _shape(self) -> dict[str, Any]:
        return {"sd": to_digits(self._given[-1].variance ** 0.5, 4)}

    @property
    def _identity(self) -> str:
        return " ".join(each.digest for each in self._given)

    @property
    def _sources(self) -> list[str]:
        is_moved = self._differs_by_shifts and (self.means != self._given[-1].mean).any()
        return [each.source + " and shifted" * bool(is_moved) for each in self._given]

    @property
    def _sampler(self) -> Sampler:
        return Sampler(_from_table, generator.uniforms)

    def _tables(self) -> Floats:
        return _tables(self._given, self._rows)

    def _quantiles(self, levels: Floats) -> Floats:
        rows = _distributions(self._given, self._rows)
        centered = [[each.at(levels) - each.mean for each in row] for row in rows]
        return self.means[..., None] + centered

    def _restressed(self, stresses: dict[str, Any], shape: dict[str, Any]) -> Self:
        if shape:
            raise ValueError(f"{self} has its own distributions: leave out {min(shape)}")
        other = copy.copy(self)
        other._set_stresses(**stresses)
        return other

    def _for_nulls(self) -> Self:
        control, other = self._given[-1], copy.copy(self)
        alike = (control if _share(0, each, control) == 1 else each for each in self._given)
        checks.store(other, _given=tuple(alike))
        return other

    @property
    def _differs_by_shifts(self) -> bool:
        """Tell whether all arms have one shape. Only then is that known at any other mean."""
        return len(set(self._given)) == 1

    def _other_controls(self) -> list[float]:
        return super()._other_controls() if self._differs_by_shifts else []

    def _can_have(self, rows: Floats, gap: float) -> np.ndarray:
        if self._differs_by_shifts:
            return super()._can_have(rows, gap)
        planned = [gap, *(each.mean - self._given[-1].mean for each in self._given)]
        effects, slack = rows[:, :-1] - rows[:, -1:], 1e-9 * self._given[-1].variance ** 0.5
        return ((effects >= min(planned) - slack) & (effects <= max(planned) + slack)).all(axis=1)


def _share(effect: float, arm: Quantiles, control: Quantiles) -> float | None:
    """Return the arm's share in a mixture that has this effect, if any has."""
    whole, slack = arm.mean - control.mean, 1e-9 * control.variance**0.5
    if abs(effect - whole) <= slack:
        return 1.0
    if abs(effect) <= slack:
        return 0.0
    return effect / whole if min(whole, 0) < effect < max(whole, 0) else None


def _with_effect(effect: float, arms: tuple[Quantiles, ...], control: Quantiles) -> Quantiles:
    """Mix the control with the first arm that reaches so far. Any rest is left to a shift."""
    shares = ((each, _share(effect, each, control)) for each in arms)
    return next((mixture(x, control, y) for x, y in shares if y is not None), control)


@functools.lru_cache(maxsize=8)
def _distributions(
    given: tuple[Quantiles, ...], rows: tuple[tuple[float, ...], ...]
) -> list[list[Quantiles]]:
    *arms, control = given
    return [
        [
            _with_effect(mean - row[-1], (own, *arms), control)
            for mean, own in zip(row, given, strict=True)
        ]
        for row in rows
    ]


@functools.lru_cache(maxsize=2)
def _tables(given: tuple[Quantiles, ...], rows: tuple[tuple[float, ...], ...]) -> Floats:
    every = [each for row in _distributions(given, rows) for each in row]
    return packed(every).reshape(len(rows), len(given), -1)
