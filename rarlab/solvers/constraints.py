"""What a constrained design can be held to.

Each constraint limits expectations of the final table. So it gives one vector for each, whose
product with a design's weights is that expectation.
"""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.lattice import null, vectors
from rarlab.engine.lattice.exact import final_weights, rejections
from rarlab.engine.lattice.layers import slab
from rarlab.engine.lattice.vectors import Beta, Prior
from rarlab.kernels.arrays import Floats
from rarlab.model.designs.contract import Design
from rarlab.model.inference.contract import Test
from rarlab.model.responses.binary import BINARY, Binary
from rarlab.model.responses.scenario import require_ideal
from rarlab.solvers.recursion import (
    UNIFORM,
    Recursion,
    checked_beta,
    checked_prior,
    expected_successes,
)
from rarlab.solvers.squared_error import error_moments
from rarlab.support import checks

AT_MOST, AT_LEAST = 1, -1
_MOST_CUTS = 11


class Limit(NamedTuple):
    label: str
    sign: int  # AT_MOST or AT_LEAST
    value: float
    vector: Floats
    # If so, the vector gives P(reject | total successes), and the limit holds at every common rate.
    everywhere: bool = False


class ProblemTables:
    """The problem that the constraints belong to, and the work that they share."""

    def __init__(self, n: int, p: float, prior: Prior, waiting: Callable[[], None]) -> None:
        self.n, self.p, self.prior, self.waiting = n, p, prior, waiting
        self.recursion = Recursion(n, p, waiting)
        self._rejections: dict[Test, Floats] = {}

    @cached_property
    def totals(self) -> Any:
        return vectors.total_successes(self.n)

    def rejections(self, test: Test) -> Floats:
        if test not in self._rejections:
            self._rejections[test] = rejections(test, self.n)
        return self._rejections[test]

    def chances(self, prior: Prior | None) -> Floats:
        """Return the probabilities of the tables under a prior, by default the problem's own."""
        on_a, on_b = (vectors.beta_binomial(self.n, arm) for arm in prior or self.prior)
        return vectors.products((on_a, on_b))


class Constraint:
    """The base class of all constraints."""

    @property
    def _count(self) -> int:
        """Count its limits."""
        return 1

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        raise NotImplementedError


def limits_of(constraint: Constraint, setting: ProblemTables) -> Iterator[Limit]:
    return constraint._limits(setting)


def count_limits(constraints: Iterable[Constraint]) -> int:
    return sum(each._count for each in constraints)


def _check_test(constraint: Any, limit: str) -> None:
    checks.instance("test", constraint.test, Test, "Fisher(alpha=0.1)")
    constraint.test.rejection(BINARY)
    checks.store(constraint, **{limit: checks.number(limit, getattr(constraint, limit), 0, 1)})


@dataclass(frozen=True)
class AverageSize(Constraint):
    """The test's type I error, averaged over a Beta `prior` on the common rate, is at most α*.

    At some rates the error will be higher. `MaxSize` holds it at all of them.

    `test` is the final test, and `at_most` is α*.
    """

    test: Test
    at_most: float
    prior: Beta = (1, 1)

    def __post_init__(self) -> None:
        _check_test(self, "at_most")
        checks.store(self, prior=checked_beta(self.prior))

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        chances = vectors.beta_binomial(setting.n, self.prior)[-1][setting.totals]
        vector = setting.rejections(self.test) * null.given_total(setting.n) * chances
        yield Limit("AverageSize", AT_MOST, self.at_most, vector)


@dataclass(frozen=True)
class MaxSize(Constraint):
    """The type I error of `test` is `at_most` this at every common rate θ_A = θ_B."""

    test: Test
    at_most: float

    def __post_init__(self) -> None:
        _check_test(self, "at_most")

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        vector = setting.rejections(self.test) * null.given_total(setting.n)
        yield Limit("MaxSize", AT_MOST, self.at_most, vector, everywhere=True)


@dataclass(frozen=True)
class AveragePower(Constraint):
    """The chance of rejecting, averaged over `prior`, is at least 1 − β.

    The prior is a Beta for each arm, and by default the one that the design is solved under.

    `test` is the final test, and `at_least` is 1 − β.
    """

    test: Test
    at_least: float
    prior: Prior | None = None

    def __post_init__(self) -> None:
        _check_test(self, "at_least")
        checks.store(self, prior=None if self.prior is None else checked_prior(self.prior))

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        vector = setting.rejections(self.test) * setting.chances(self.prior)
        yield Limit("AveragePower", AT_LEAST, self.at_least, vector)


@dataclass(frozen=True)
class Power(Constraint):
    """The chance that `test` rejects is `at_least` this at each row of a binary `scenario`."""

    test: Test
    scenario: Binary
    at_least: float

    def __post_init__(self) -> None:
        _check_test(self, "at_least")
        if not isinstance(self.scenario, Binary):
            raise TypeError(f"scenario must be binary, as in Binary(0.8, 0.5), not {self.scenario}")
        require_ideal(self.scenario, "Power")

    @property
    def _count(self) -> int:
        return len(self.scenario)

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        for rates in self.scenario.means:
            on_a, on_b = (vectors.binomial(setting.n, rate) for rate in rates)
            vector = setting.rejections(self.test) * vectors.products((on_a, on_b))
            yield Limit("Power at ({:g}, {:g})".format(*rates), AT_LEAST, self.at_least, vector)


@dataclass(frozen=True)
class MeanSquaredError(Constraint):
    """The estimated effect's mean squared error is at most ξ times that of another design.

    Parameters
    ----------
    xi : float
        ξ > 0.
    reference : Design
        Any design that can be evaluated exactly.
    cuts : sequence of float
        Up to 11 rising rates. They cut the plane of (θ_A, θ_B) into rectangles, and the limit holds
        for the average over each.
    prior : ((float, float), (float, float))
        The Beta densities that weight those averages.
    """

    xi: float
    reference: Design
    cuts: Sequence[float] = (0, 1)
    prior: Prior = UNIFORM

    def __post_init__(self) -> None:
        checks.instance("reference", self.reference, Design, "CompleteRandomization()")
        sized = np.ndim(self.cuts) == 1 and 2 <= len(self.cuts) <= _MOST_CUTS
        cuts = tuple(checks.number("each of cuts", x, 0, 1) for x in self.cuts) if sized else ()
        if not cuts or min(np.diff(cuts)) < 1e-6:
            raise ValueError(f"cuts must be 2 to {_MOST_CUTS} rising rates, not {self.cuts!r}")
        xi = checks.number("xi", self.xi, 0, strict=True)
        checks.store(self, xi=xi, cuts=cuts, prior=checked_prior(self.prior))

    @property
    def _count(self) -> int:
        return (len(self.cuts) - 1) ** 2

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        weights = final_weights(self.reference, setting.n, lambda done: setting.waiting())
        moments = {arm: error_moments(setting.n, arm, self.cuts) for arm in set(self.prior)}
        spans = [f"{low:g}–{high:g}" for low, high in pairwise(self.cuts)]
        on_a, on_b = (zip(spans, moments[arm], strict=True) for arm in self.prior)
        for (span_a, a), (span_b, b) in product(on_a, on_b):
            vector = vectors.products((a[2], b[0]), (a[0], b[2]), (-2 * a[1], b[1]))
            place = "" if self.cuts == (0, 1) else f", A {span_a}, B {span_b}"
            limit = self.xi * float((vector * weights).sum())
            yield Limit(f"MeanSquaredError{place}", AT_MOST, limit, vector)


@dataclass(frozen=True)
class Robustness(Constraint):
    """Under another prior, the expected successes are at least ξ times the most that can be had.

    That most is `solve_dp(n, p, prior).value`, and ξ is in [0, 1].

    `xi` is ξ, and `prior` is that other prior, as in `solve_dp`.
    """

    xi: float
    prior: Prior = UNIFORM

    def __post_init__(self) -> None:
        checks.store(self, xi=checks.number("xi", self.xi, 0, 1), prior=checked_prior(self.prior))

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        vector = expected_successes(setting.n, self.prior)
        yield Limit("Robustness", AT_LEAST, self.xi * setting.recursion.maximize(vector), vector)


@dataclass(frozen=True)
class Expectation(Constraint):
    """A constraint of your own: the expectation of a function of the final table.

    Parameters
    ----------
    function : function of (s_a, n_a, s_b, n_b)
        Plain Python, called once for each final table. It returns a number or a truth value.
    at_most, at_least : float
        Give one or both.
    prior : ((float, float), (float, float)), optional
        By default the one that the design is solved under.

    Examples
    --------
    >>> import rarlab as rl
    >>> def small_arm(s_a, n_a, s_b, n_b):
    ...     return min(n_a, n_b) < 5
    >>> policy = rl.solve_cmdp(20, [rl.Expectation(small_arm, at_most=0.05)])
    >>> policy.constraints["achieved"].round(6).tolist()
    [0.05]
    """

    function: Callable[[int, int, int, int], float]
    at_most: float | None = None
    at_least: float | None = None
    prior: Prior | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must take (s_a, n_a, s_b, n_b), not be {self.function!r}")
        if self.at_most is None and self.at_least is None:
            raise ValueError("give at_most, at_least, or both")
        for name in ("at_most", "at_least"):
            if getattr(self, name) is not None:
                checks.store(self, **{name: checks.number(name, getattr(self, name))})
        checks.store(self, prior=None if self.prior is None else checked_prior(self.prior))

    @property
    def _count(self) -> int:
        return (self.at_most is not None) + (self.at_least is not None)

    @property
    def _name(self) -> str:
        return getattr(self.function, "__name__", "function")

    def _limits(self, setting: ProblemTables) -> Iterator[Limit]:
        n, vector = setting.n, setting.chances(self.prior)
        for n_a in range(n + 1):
            setting.waiting()
            tables = product(range(n_a + 1), [n_a], range(n - n_a + 1), [n - n_a])
            vector[slab(n, n_a)] *= list(map(self._value, tables))
        for sign, limit in ((AT_MOST, self.at_most), (AT_LEAST, self.at_least)):
            if limit is not None:
                yield Limit(f"Expectation of {self._name}", sign, limit, vector)

    def _value(self, table: tuple[int, ...]) -> float:
        try:
            value: Any = self.function(*table)
        except Exception as error:
            raise ValueError(f"{self._name}{table} raised {error!r}") from error
        if not (isinstance(value, int | float | np.bool_ | numbers.Real) and math.isfinite(value)):
            raise ValueError(f"{self._name}{table} returned {value!r}, not a finite number")
        return float(value)
