"""A user's own allocation rule, as a design."""

import functools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, overload

from rarlab.kernels.arrays import Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import Procedure
from rarlab.model.designs.user_code.function import UserFunction, place_of
from rarlab.model.designs.words import Words, users_words

RuleFunction = Callable[[int, int, int, int], float]
_COUNTS = ("s_a", "n_a", "s_b", "n_b")
_PATIENTS_TRIED = 250


@dataclass(frozen=True, repr=False)
class Rule(Design):
    """What `rule` returns. Calling it calls the function as it was written."""

    _function: UserFunction
    burn_in: int

    def __call__(self, s_a: int, n_a: int, s_b: int, n_b: int) -> float:
        return self._function.python(s_a, n_a, s_b, n_b)

    def __repr__(self) -> str:
        return repr(self._function)

    __str__ = __repr__

    def _own_words(self) -> Words:
        return users_words(repr(self))

    def procedure(self, response: str, arms: int) -> Procedure:
        allocate = _rule_kernel(self._function).given(burn_in=self.burn_in)
        return Procedure(allocate, burn_in=self.burn_in)


@overload
def rule(function: RuleFunction, *, burn_in: int = 0) -> Rule: ...
@overload
def rule(*, burn_in: int = 0) -> Callable[[RuleFunction], Rule]: ...
def rule(function: RuleFunction | None = None, *, burn_in: int = 0) -> Any:
    """Turn a function `(s_a, n_a, s_b, n_b) -> P(A)` into a design for two binary arms.

    The arguments are the successes and patients so far on A and on B. The function is compiled
    at once, and any global that it reads keeps the value that it has then. The compiled code is
    held against the function's Python along some trials, and a difference is an error. It is asked
    only about counts that a trial can reach. They leave out patients whose response is not seen.

    Parameters
    ----------
    function : callable
        The rule. Leave it out to give settings first, as in `@rule(burn_in=2)`.
    burn_in : int
        Patients per arm, allocated in random order before the rule is asked. The coin is fair
        until each arm has so many responses.

    Examples
    --------
    >>> import rarlab as rl
    >>> @rl.rule(burn_in=1)
    ... def follow_the_leader(s_a, n_a, s_b, n_b):
    ...     return 0.5 + 0.4 * (s_a / n_a - s_b / n_b)
    >>> follow_the_leader.probabilities(successes=(3, 1), patients=(4, 4))
    array([0.7, 0.3])
    """
    burn_in = checked_burn_in(burn_in)
    if function is None:
        return functools.partial(rule, burn_in=burn_in)
    tables = functools.partial(_some_tables, burn_in=burn_in)
    return Rule(UserFunction(function, "rule", _COUNTS, tables), burn_in)


def _some_tables(function: RuleFunction, burn_in: int) -> Iterator[tuple[int, ...]]:
    """Yield the counts along a few trials under the rule, each until the rule fails."""
    generator = random.Random(0)
    for rates in ((0.5, 0.5), (0.9, 0.2), (0.2, 0.9), (0.95, 0.95), (0.05, 0.05), (0.7, 0.4)):
        arms = [[round(rate * burn_in), burn_in] for rate in rates]
        for _ in range(_PATIENTS_TRIED):
            yield (*arms[0], *arms[1])
            try:
                chance = float(function(*arms[0], *arms[1]))
            except Exception:
                break
            if not 0 <= chance <= 1:
                break
            arm = int(generator.random() >= chance)
            arms[arm][0] += generator.random() < rates[arm]
            arms[arm][1] += 1


class RuleError(ValueError):
    """Raised in compiled code with the rule's name, what it returned, and the counts."""

    def __str__(self) -> str:
        name, value, *counts = self.args
        place = place_of(_COUNTS, counts)
        return f"the rule {name!r} returned {value!r} at {place}, but P(A) must be in [0, 1]"


@functools.lru_cache(maxsize=64)
def _rule_kernel(function: UserFunction) -> Kernel:
    name, native = repr(function), function.native

    def allocate(batch: Batch, out: Matrix, burn_in: float) -> None:
        for lane in range(batch.width):
            s_a, n_a = int(batch.total[0, lane]), int(batch.observed[0, lane])
            s_b, n_b = int(batch.total[1, lane]), int(batch.observed[1, lane])
            if min(n_a, n_b) < burn_in:  # the burn-in's responses are late
                out[0, lane] = 0.5
                continue
            value = native(s_a, n_a, s_b, n_b)
            if not 0 <= value <= 1:
                raise RuleError(name, value, s_a, n_a, s_b, n_b)
            out[0, lane] = value

    return allocating_kernel(allocate, name=None)
