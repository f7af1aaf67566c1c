"""A user's own allocation rule, as a design."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, overload

from numba import types

from rarlab._compile import Compiled
from rarlab._kernels import OBSERVED, SIGNATURE, TOTAL, Floats, Settings, as_settings
from rarlab.designs.contract import Design, Program, checked_burn_in
from rarlab.designs.user_code import compile_user_function

RuleFunction = Callable[[int, int, int, int], float]
_COUNTS = ("s_a", "n_a", "s_b", "n_b")


@dataclass(frozen=True, repr=False)
class Rule(Design):
    """What `rule` returns. Calling it calls the function as it was written."""

    _native: Any
    burn_in: int

    def __call__(self, s_a: int, n_a: int, s_b: int, n_b: int) -> float:
        return self._native.py_func(s_a, n_a, s_b, n_b)

    def __repr__(self) -> str:
        return self._native.py_func.__name__

    __str__ = __repr__

    def _program(self, response: str) -> Program:
        return Program(_rule_kernel(self._native), as_settings(self.burn_in), self.burn_in)


@overload
def rule(function: RuleFunction, *, burn_in: int = 0) -> Rule: ...
@overload
def rule(*, burn_in: int = 0) -> Callable[[RuleFunction], Rule]: ...
def rule(function: RuleFunction | None = None, *, burn_in: int = 0) -> Any:
    """Turn a function `(s_a, n_a, s_b, n_b) -> P(A)` into a design for two binary arms.

    The arguments are the successes and patients so far on A and on B. The function is compiled
    at once, and any global that it reads keeps the value that it has then. It is asked only about
    counts that the trial can reach. They leave out patients whose response has not been seen.

    Parameters
    ----------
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
    return Rule(compile_user_function(function, "rule", _COUNTS, types.int64), burn_in)


class RuleError(ValueError):
    """Raised in compiled code with the rule's name, whether it returned, what, and the counts."""

    def __str__(self) -> str:
        name, returned, value, *counts = self.args
        place = ", ".join(f"{key}={count}" for key, count in zip(_COUNTS, counts, strict=True))
        if returned:
            return f"the rule {name!r} returned {value!r} at {place}, but P(A) must be in [0, 1]"
        advice = f"Call {name}{tuple(counts)} to see the error."
        if 0 in counts[1::2]:
            advice += (
                " If it divides by zero because an arm has no patient yet, handle that case "
                "or start both arms with @rl.rule(burn_in=1)."
            )
        return f"the rule {name!r} raised an error at {place}. {advice}"


@functools.lru_cache(maxsize=64)
def _rule_kernel(native: Any) -> Compiled:
    name = native.py_func.__name__

    def allocate(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
        for lane in range(width):
            s_a, n_a = int(trials[TOTAL, 0, lane]), int(trials[OBSERVED, 0, lane])
            s_b, n_b = int(trials[TOTAL, 1, lane]), int(trials[OBSERVED, 1, lane])
            if min(n_a, n_b) < settings[0]:  # the burn-in's responses are late
                out[0, lane] = 0.5
                continue
            try:
                returned, value = True, 1.0 * native(s_a, n_a, s_b, n_b)
            except Exception:
                returned, value = False, math.nan
            if not 0 <= value <= 1:
                raise RuleError(name, returned, value, s_a, n_a, s_b, n_b)
            out[0, lane] = value

    return Compiled(allocate, SIGNATURE, name=None, allocates=True)
