"""Compiling a function that a user wrote, with errors that its author can act on."""

import inspect
import linecache
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
from numba import types


@dataclass(frozen=True, repr=False)
class UserFunction:
    """A compiled function. Unlike a function typed in a notebook, it can be pickled."""

    native: Any

    def __call__(self, *arguments: float) -> float:
        return self.native(*map(float, arguments))

    def __repr__(self) -> str:
        return self.native.py_func.__name__


def compile_user_function(
    function: Callable[..., Any], role: str, parameters: Sequence[str], kind: Any = types.float64
) -> Any:
    """Compile `function`, whose `parameters` are all of numba type `kind`, to return a float.

    An index out of range raises, as in Python. So does a division by zero in a function of counts.
    In a function of estimates, which may stray anywhere, it gives NaN or infinity, as in NumPy.
    """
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
    native = numba.njit(
        boundscheck=True, error_model="numpy" if kind is types.float64 else "python"
    )(function)
    try:
        native.compile((kind,) * len(parameters))
    except Exception as error:  # numba raises many types, not all of them its own
        raise TypeError(f"{subject} cannot be compiled: {_cause(function, error)}") from None
    returned = native.nopython_signatures[0].return_type
    if not isinstance(returned, types.Integer | types.Float | types.Boolean):
        missing = isinstance(returned, types.Optional | types.NoneType)
        found = "can end without returning one" if missing else f"returns {returned}"
        raise TypeError(f"{subject} must return one number, but it {found}")
    return native


def _cause(function: Callable[..., Any], error: Exception) -> str:
    """numba's own reason and the line that it points to, without its internals."""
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
