"""The numbers and operators in a user's code, and in all of the user's that it reaches.

Bytecode changes with each version of Python, and source text may be absent or edited since it ran.
These sets depend on neither, nor on names, comments or layout.
"""

import dis
import hashlib
import numbers
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {*sys.stdlib_module_names, "rarlab", "numba", "numpy", "pandas", "scipy"}
# Not |, which is in annotations too, and only some versions evaluate those.
_ARITHMETIC = {"+", "-", "*", "/", "//", "%", "**", "@", "&", "^", "<<", ">>"}
_CONSTANTS = "LOAD_CONST", "RETURN_CONST", "LOAD_SMALL_INT"
# Where a decorated function keeps the one that was written: numba's, a method's and a Kernel's.
_WRAPPED = "py_func", "__wrapped__", "__func__", "fget", "func", "code", "_function", "python"


def ingredients(code: Any) -> list[str]:
    """List those of a function, a kernel or a class."""
    return sorted(set(_within(code, set(), {})))


def is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def rounded_digest(values: Any) -> str:
    """Digest numbers to about six places, since machines differ in the last bits of exp or log."""
    with np.errstate(all="ignore"):
        # The offset keeps round numbers away from the edges between steps.
        steps = np.floor(np.arcsinh(np.asarray(values, float)) * 1e6 + 0.6180339887)
    whole = np.nan_to_num(steps, nan=2e9, posinf=3e9, neginf=-3e9).astype("<i8")
    return hashlib.sha256(whole.tobytes()).hexdigest()


def _within(value: Any, names: set[str], seen: dict[Any, Any]) -> Iterator[str]:
    """`names` are the attributes that the code reads, of a module or an object."""
    if isinstance(value, Enum):
        yield from _within(value.value, names, seen)
    elif isinstance(value, bool | np.bool_ | str | None):
        return
    elif isinstance(value, numbers.Real):
        yield str(value) if isinstance(value, int) else f"{float(value) + 0.0:.10g}"
    elif isinstance(value, np.ndarray):
        yield rounded_digest(value) if value.dtype.kind in "biuf" else str(value.shape)
    elif isinstance(value, slice):  # one constant, from Python 3.14
        yield from _within((value.start, value.stop, value.step), names, seen)
    elif isinstance(value, tuple | frozenset):
        for each in value:
            yield from _within(each, names, seen)
    elif (key := (id(value), frozenset(names))) not in seen:
        seen[key] = value  # which keeps its id from being used again
        if isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
            yield from _of_function(value, seen)
        else:
            for each in _parts(value, names):
                yield from _within(each, names, seen)


def _of_function(function: FunctionType, seen: dict[Any, Any]) -> Iterator[str]:
    used = [*_cells(function), function.__defaults__, *(function.__kwdefaults__ or {}).values()]
    names = set()
    for step in _instructions(function.__code__):
        if step.opname in _CONSTANTS and not isinstance(step.argval, CodeType):
            used.append(step.argval)
        elif step.opname == "LOAD_GLOBAL":
            used.append(function.__globals__.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            names.add(step.argval)
        elif step.opname == "COMPARE_OP":
            yield step.argval
        elif step.opname == "BINARY_OP" and step.argrepr.removesuffix("=") in _ARITHMETIC:
            yield step.argrepr.removesuffix("=")
    yield from _within(tuple(used), names, seen)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Leave out what newer versions add: a class's line number, and the code of annotations."""
    steps = [*dis.get_instructions(code)]
    yield from (x for x, then in pairwise([*steps, steps[-1]]) if then.argval != "__firstlineno__")
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and constant.co_name != "__annotate__":
            yield from _instructions(constant)


def _cells(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            yield cell.cell_contents


def _parts(value: Any, names: set[str]) -> list[Any]:
    """Return what leads on to more of the user's code and numbers."""
    if isinstance(value, ModuleType):
        held = vars(value) if is_users(value.__name__) else {}
        return [held[name] for name in names & held.keys()]
    if isinstance(value, type):
        bases = [each for each in value.__mro__ if is_users(each.__module__)]
        # The other special methods are written by `dataclass`, differently in each version.
        written = ((x, y) for base in bases for x, y in vars(base).items())
        return [
            y for x, y in written if not x.startswith("__") or x in ("__post_init__", "__call__")
        ]
    if isinstance(value, FunctionType):  # a library's wrapper
        return [each for each in _cells(value) if isinstance(each, FunctionType)]
    parts = [getattr(value, name, None) for name in _WRAPPED]
    if is_users(type(value).__module__):
        parts += [
            type(value),
            *(y for x, y in getattr(value, "__dict__", {}).items() if x in names),
        ]
    return parts
