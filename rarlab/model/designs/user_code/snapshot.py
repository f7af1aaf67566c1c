"""A copy of a function that no later change to its globals can reach.

Python looks a global up at each call, and another process would see whatever it holds by then.
"""

import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba.extending import is_jitted

# The names that compiled code may use from these never change.
_LIBRARIES = {"math", "cmath", "operator", "numpy", "numba"}
Wrap = Callable[[Callable[..., Any]], Callable[..., Any]]


def snapshot(function: Any, wrap: Wrap = lambda function: function) -> Any:
    """Copy a function, the values that it reads, and the `@numba.njit` helpers that it calls.

    The helpers become plain Python. `wrap` is applied to the copy and to each helper.
    """
    copies: dict[int, Any] = {}

    def of_function(given: Any) -> Any:
        source = getattr(given, "py_func", given)
        if id(source) not in copies:
            names, space = set(_names(source.__code__)), {"__builtins__": __builtins__}
            cells = tuple(types.CellType() for _ in source.__closure__ or ())
            copy: Any = types.FunctionType(source.__code__, space, source.__name__, None, cells)
            copy.__defaults__, copy.is_snapshot = of_value(source.__defaults__, names), True
            copies[id(source)] = wrap(copy)  # before its globals, since it may call itself
            for name in names & set(source.__globals__):
                space[name] = of_value(source.__globals__[name], names)
            for cell, original in zip(cells, source.__closure__ or (), strict=True):
                cell.cell_contents = of_value(original.cell_contents, names)
        return copies[id(source)]

    def of_value(value: Any, names: set[str], within: tuple[Any, ...] = ()) -> Any:
        if is_jitted(value) or getattr(value, "is_snapshot", None) is True:
            return of_function(value)
        if isinstance(value, np.ndarray):
            return value.copy()
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)([of_value(each, names) for each in value])
        if not isinstance(value, types.ModuleType) or value.__name__.split(".")[0] in _LIBRARIES:
            return value
        # Under a name that cannot be imported, the module travels with its values.
        module = types.ModuleType(f"<{value.__name__}>")
        for name in () if value in within else names & set(vars(value)):
            setattr(module, name, of_value(vars(value)[name], names, (*within, value)))
        return module

    return of_function(function)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
