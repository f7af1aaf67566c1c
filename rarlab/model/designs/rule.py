"""A user's own allocation rule, as a design."""

import functools
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import Batch, is_active
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import ANY_RESPONSE, Procedure
from rarlab.model.designs.user_code.function import UserFunction, place_of
from rarlab.model.designs.user_code.weights import WeightsError, estimates_reader, weights_function
from rarlab.model.designs.words import Words, users_words
from rarlab.model.responses.contract import Response, response_of

RuleFunction = Callable[[int, int, int, int], float]
ManyArmFunction = Callable[[Floats, Floats, Floats], ArrayLike]
_COUNTS = ("s_a", "n_a", "s_b", "n_b")
_PATIENTS_TRIED = 250


@dataclass(frozen=True, repr=False)
class _UsersRule(Design):
    """What the rules share. Calling one calls the function as it was written."""

    _function: UserFunction
    burn_in: int

    def __repr__(self) -> str:
        return repr(self._function)

    __str__ = __repr__

    def _own_words(self) -> Words:
        return users_words(repr(self))


class Rule(_UsersRule):
    """What `rule` returns."""

    def __call__(self, s_a: int, n_a: int, s_b: int, n_b: int) -> float:
        return self._function.python(s_a, n_a, s_b, n_b)

    def procedure(self, response: str, arms: int) -> Procedure:
        allocate = _rule_kernel(self._function).given(burn_in=self.burn_in)
        return Procedure(allocate, burn_in=self.burn_in)


class ManyArmRule(_UsersRule):
    """What `many_arm_rule` returns."""

    def __call__(self, means: ArrayLike, sds: ArrayLike, counts: ArrayLike) -> ArrayLike:
        return self._function.python(*np.array([means, sds, counts], float))

    def procedure(self, response: str, arms: int) -> Procedure:
        allocate = _many_arm_kernel(self._function, response_of(response))
        return Procedure(
            allocate.given(burn_in=self.burn_in),
            responses=ANY_RESPONSE,
            many_arms=True,
            burn_in=self.burn_in,
            effort=15,
        )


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


@overload
def many_arm_rule(function: ManyArmFunction, *, burn_in: int = 1) -> ManyArmRule: ...
@overload
def many_arm_rule(*, burn_in: int = 1) -> Callable[[ManyArmFunction], ManyArmRule]: ...
def many_arm_rule(function: ManyArmFunction | None = None, *, burn_in: int = 1) -> Any:
    """Turn a function `(means, sds, counts) -> weights` into a design for any arms and response.

    Each argument is an array of floats with an entry for each arm, and the control last. `counts`
    are the responses seen, and a mean or an sd that does not exist yet is NaN. Where lower is
    better, the means are mirrored, so that a larger one is always the better. The next patient's
    probabilities are in proportion to the weights of the arms that have not been dropped. The
    function is compiled and checked as in `rule`.

    Parameters
    ----------
    function : callable
        The rule. Leave it out to give settings first, as in `@many_arm_rule(burn_in=2)`.
    burn_in : int
        Patients per arm, allocated in random order before the rule is asked. The arms are equally
        likely until each has so many responses. The sd of a normal arm needs 2.

    Examples
    --------
    >>> import rarlab as rl
    >>> @rl.many_arm_rule(burn_in=1)
    ... def lean(means, sds, counts):
    ...     return 0.5 + means
    >>> lean.probabilities(successes=(2, 1, 0), patients=(2, 2, 2)).round(3)
    array([0.5  , 0.333, 0.167])
    """
    burn_in = checked_burn_in(burn_in)
    if function is None:
        return functools.partial(many_arm_rule, burn_in=burn_in)
    return ManyArmRule(weights_function(function, "rule", burn_in), burn_in)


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


@functools.lru_cache(maxsize=64)
def _many_arm_kernel(function: UserFunction, response: Response) -> Kernel:
    subject, native = f"the rule {repr(function)!r}", function.native
    read = estimates_reader(response)

    def allocate(batch: Batch, out: Matrix, burn_in: float) -> None:
        estimates, even = np.empty((3, batch.arms)), np.ones(batch.arms)
        for lane in range(batch.width):
            weights = even
            if _is_ready(batch, lane, burn_in):
                read(batch, lane, 0.0, estimates)
                # A name of its own: numba 0.61 raises with a reassigned name's first value.
                answer = native(estimates)
                if not _are_weights(batch, lane, answer):
                    raise WeightsError(subject, answer, estimates)
                weights = answer
            _share_among_active(batch, lane, weights, out)

    return allocating_kernel(allocate, name=None)


@inlined
def _is_ready(batch: Batch, lane: int, burn_in: float) -> bool:
    """Tell whether there is a choice of arms, each with the responses of its burn-in."""
    active, waiting = 0, 0
    for arm in range(batch.arms):
        active += is_active(batch, arm, lane)
        waiting += is_active(batch, arm, lane) and batch.observed[arm, lane] < burn_in
    return active > 1 and waiting == 0


@inlined
def _are_weights(batch: Batch, lane: int, weights: Floats) -> bool:
    """A dropped arm's weight may be anything, since that arm may never have had a response."""
    faults, zeros = 0, 0
    for arm in range(batch.arms):
        faults += is_active(batch, arm, lane) and not 0 <= weights[arm] < math.inf
        zeros += weights[arm] == 0
    return faults == 0 and zeros < batch.arms


@inlined
def _share_among_active(batch: Batch, lane: int, weights: Floats, out: Matrix) -> None:
    """The active arms share alike if all the weight was on dropped ones."""
    top, total, active = 0.0, 0.0, 0
    for arm in range(batch.arms):
        if is_active(batch, arm, lane):
            top, active = max(top, weights[arm]), active + 1
    for arm in range(batch.arms):
        if is_active(batch, arm, lane):
            total += weights[arm] / top  # a plain sum could overflow
    for arm in range(batch.arms - 1):
        chance = weights[arm] / top / total if top > 0 else 1 / max(active, 1)
        out[arm, lane] = chance if is_active(batch, arm, lane) else 0.0
