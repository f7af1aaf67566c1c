"""Compiling a function that a user wrote, with errors that its author can act on."""

import functools
import inspect
import linecache
import math
import pickle
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba import types

from rarlab.kernels.arrays import Floats
from rarlab.model.designs.user_code.integers import checking_compiler
from rarlab.model.designs.user_code.snapshot import snapshot

NUMBERS = types.Integer, types.Float, types.Boolean
Answer = float | Floats | str  # a value, or else the name of an error


class UserFunction:
    """A function as it was when it became part of a design, in this process and in any other.

    A function of counts follows Python's arithmetic. A function of estimates, which may stray
    anywhere, follows NumPy's: a division by zero gives NaN or infinity.

    Parameters
    ----------
    role : str
        What an error calls it, such as "rule".
    parameters : sequence of str
        The names that an error gives its arguments.
    points : function
        Given the function, it returns the arguments at which to hold the compiled code against it.
        Their type is the one that is compiled for.
    known : sequence, optional
        Its values at those points in the process where it was made.

    Attributes
    ----------
    native
        What a kernel calls. Wherever the compiled code fails, it asks Python for the answer.
    """

    _must_return = "one number"

    def __init__(
        self,
        function: Any,
        role: str,
        parameters: Sequence[str],
        points: Callable[[Callable[..., Any]], Iterable[tuple[Any, ...]]],
        known: Sequence[Answer] = (),
    ) -> None:
        self.role, self.parameters = role, tuple(parameters)
        self.python = snapshot(_checked(function, role, parameters))
        self._points = list(points(self.python))
        self._of_counts = isinstance(self._points[0][0], int)
        self._answers = [self._attempt(self.python, point) for point in self._points]
        if not all(map(_agree, self._answers, known)):
            raise ValueError(
                f"{self._subject} gives other values in this process than where it was made, "
                "because something that it calls has changed. Decorate its helpers with "
                "@numba.njit, so that they travel with it."
            )
        self.native = self._falling_back(self._compiled(), self._in_python())

    def __call__(self, *arguments: float) -> float:
        return self.native(*map(float, arguments))

    def __repr__(self) -> str:
        return self.python.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)

    @property
    def _subject(self) -> str:
        return f"the {self.role} {repr(self)!r}"

    @functools.cached_property
    def _packed(self) -> bytes:
        parts = type(self), self.python, self.role, self.parameters, self._points, self._answers
        return cloudpickle.dumps(parts)

    def _conversions(self) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
        """Return what Python is given for an argument, and what is made of its answer."""
        return int if self._of_counts else np.float64, float

    def _can_return(self, kind: Any) -> bool:
        return isinstance(kind, NUMBERS)

    def _in_python(self) -> Callable[..., Any]:
        python, subject, names = self.python, self._subject, self.parameters  # numba pickles these
        kind, as_value = self._conversions()

        def answer(*arguments: Any) -> Any:
            try:
                with np.errstate(all="ignore"):
                    return as_value(python(*map(kind, arguments)))
            except Exception as error:
                advice = ""
                if isinstance(error, ZeroDivisionError) and kind is int and 0 in arguments[1::2]:
                    advice = (
                        " If that is because an arm has no patient yet, handle that case or start "
                        "both arms with @rl.rule(burn_in=1)."
                    )
                raise ValueError(
                    f"{subject} raised an error at {place_of(names, arguments)}: {error!r}.{advice}"
                ) from error

        return answer

    def _attempt(self, function: Callable[..., Any], point: tuple[Any, ...]) -> Answer:
        kind, as_value = self._conversions()
        try:
            with np.errstate(all="ignore"):
                return as_value(function(*map(kind, point)))
        except Exception as error:
            return type(error).__name__

    def _compiled(self) -> Any:
        """Return the fastest compiled form that agrees with Python."""
        try:
            return self._verified(self._compile(real_powers=True))
        except TypeError:
            return self._verified(self._compile(real_powers=False))

    def _compile(self, real_powers: bool) -> Any:
        jit = numba.njit(
            boundscheck=True,
            error_model="python" if self._of_counts else "numpy",
            pipeline_class=checking_compiler(real_powers),
        )
        native, subject = snapshot(self.python, jit), self._subject
        try:
            native.compile(tuple(map(numba.typeof, self._points[0])))
        except Exception as error:  # numba raises many types, not all of them its own
            raise TypeError(f"{subject} cannot be compiled: {_cause(self.python, error)}") from None
        returned = native.nopython_signatures[0].return_type
        if not self._can_return(returned):
            missing = isinstance(returned, types.Optional | types.NoneType)
            found = "can end without returning one" if missing else f"returns {returned}"
            raise TypeError(f"{subject} must return {self._must_return}, but it {found}")
        return native

    def _verified(self, native: Any) -> Any:
        for point, expected in zip(self._points, self._answers, strict=True):
            found = self._attempt(native, point)
            if isinstance(found, str) or _agree(expected, "OverflowError"):
                continue  # Python is asked in the first case, and infinity serves in the second
            if isinstance(expected, str) and not (self._of_counts and math.isfinite(found)):
                continue  # an estimate may stray outside a function's domain
            if not _agree(found, expected):
                python = f"{'raises' if isinstance(expected, str) else 'gives'} {expected}"
                raise TypeError(
                    f"{self._subject} {python} in Python at {place_of(self.parameters, point)}, "
                    f"but {found!r} once it is compiled. Handle that case, or write it with "
                    "plainer arithmetic."
                )
        return native

    def _falling_back(self, compiled: Any, in_python: Callable[..., Any]) -> Any:
        needs_finite = self._of_counts

        @numba.njit
        def ask_python(arguments: tuple[Any, ...]) -> float:
            with numba.objmode(value="float64"):
                value = in_python(*arguments)
            return value

        @numba.njit(_nrt=True)
        def native(*arguments: Any) -> float:
            try:
                value = 1.0 * compiled(*arguments)
                if math.isfinite(value) or not needs_finite:
                    return value
            except Exception:
                pass
            return ask_python(arguments)

        return native


def place_of(parameters: Sequence[str], arguments: Iterable[Any]) -> str:
    return ", ".join(map("{}={}".format, parameters, map(_shown, arguments)))


def _shown(value: Any) -> str:
    return f"[{', '.join(map(_shown, value))}]" if np.ndim(value) else f"{value:.10g}"


def _agree(one: Answer, other: Answer) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return type(one) is type(other) and one == other
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        same_shape = np.shape(one) == np.shape(other)
        return same_shape and all(map(_agree, np.ravel(one), np.ravel(other)))
    close = math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-9)  # single precision passes
    return close or (math.isnan(one) and math.isnan(other))


@functools.lru_cache(maxsize=64)
def _unpacked(packed: bytes) -> UserFunction:
    kind, python, role, parameters, points, answers = pickle.loads(packed)  # from `_packed` alone
    return kind(python, role, parameters, lambda _: points, answers)


def _checked(function: Any, role: str, parameters: Sequence[str]) -> Any:
    function = getattr(function, "py_func", function)
    expected = f"({', '.join(parameters)})"
    if not inspect.isfunction(function):
        raise TypeError(f"a {role} must be a plain function of {expected}, not {function!r}")
    subject = f"the {role} {function.__name__!r}"
    signature = inspect.signature(function)
    plain = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    if [each.kind in plain for each in signature.parameters.values()] != [True] * len(parameters):
        raise TypeError(f"{subject} must take exactly the arguments {expected}, not {signature}")
    if "random" in function.__code__.co_names:
        raise TypeError(
            f"{subject} draws random numbers. It must give the same answer for the same "
            "arguments: rarlab does the randomizing."
        )
    return function


def _cause(function: Callable[..., Any], error: Exception) -> str:
    """Return numba's own reason and the line that it points to, without its internals."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    reasons = [line.strip() for line in text.splitlines() if line.strip()]
    reason = next((line for line in reasons if not line.startswith("Failed in")), repr(error))
    if unknown := re.search(r"Untyped global name '(\w+)'", text):
        reason = f"it uses {unknown[1]!r}, which compiled code cannot call or read"
    if (place := getattr(error, "loc", None)) and place.line:
        line = linecache.getline(function.__code__.co_filename, place.line).strip()
        reason += f"\n  line {place.line}: {line}"
    return (
        f"{reason}\nIt may use arithmetic, if, loops, the math module, NumPy, global numbers, "
        "tuples and arrays, and functions of your own that are decorated with @numba.njit."
    )
