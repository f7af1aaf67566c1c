"""A digest of all that goes into a compiled function, which names its files in the cache.

numba watches only the function's own file. This follows the functions that it calls and the
constants that it bakes in, so a change to one of those compiles again, and no other change does.
"""

import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_COMPILER = "compiling", "libraries", "views", "batch"
_LIBRARIES = {*sys.stdlib_module_names, "numba", "llvmlite", "numpy", "scipy"}


def fingerprint(function: Any) -> str:
    parts = "\n".join([_compiler(), *_describe(function, set())])
    return hashlib.sha256(parts.encode()).hexdigest()[:12]


@functools.cache
def _compiler() -> str:
    """Return a digest of the files that decide how everything is compiled."""
    files = (Path(__file__).with_name(f"{each}.py") for each in _COMPILER)
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    # numba wraps a function that it compiles, and one that writes machine code.
    value = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items"
        for each in value:
            yield from _describe(each, seen)
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_argcount}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        if id(value) not in seen:
            seen.add(id(value))
            yield from _describe([value.__code__, *_used_by(value)], seen)
    elif isinstance(value, type) and hasattr(value, "_fields"):  # a named tuple
        yield repr(value._fields)
        yield from _describe([*value.__annotations__.values()], seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic) or value is None:
        yield repr(value)
    else:  # an annotation of an array has its type and dimensions as metadata
        yield f"{getattr(value, '__name__', type(value).__name__)}"
        yield from _describe(getattr(value, "__metadata__", ()), seen)


def _used_by(function: FunctionType) -> Iterator[Any]:
    names = sorted(_names_in(function.__code__))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*cells, *(function.__globals__[x] for x in names if x in function.__globals__)):
        yield value
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            yield from (vars(value)[name] for name in names if name in vars(value))
    yield from (function.__defaults__, *function.__annotations__.values())


def _names_in(code: CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
