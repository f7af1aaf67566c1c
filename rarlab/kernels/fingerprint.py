"""A digest of all that goes into a compiled function, which names its file in the cache.

It follows the functions that are called and the constants that are baked in. It knows a short list
of kinds of value. A function that reaches any other kind has no digest, and is not kept on disk.
"""

import builtins
import cmath
import dis
import functools
import hashlib
import math
import operator
import os
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, get_args

import numba
import numpy as np
from numba.core.typing.templates import builtin_registry

from rarlab.kernels.helpers import HELPERS, is_built_in

_LIBRARIES = builtins, math, cmath, operator, np, numba
_PLAIN = bool, int, float, complex, str, bytes, type(None), type(...), slice
_LOADS = "LOAD_GLOBAL", "LOAD_DEREF"
_MISSING = "(no value)"


class Fingerprint(NamedTuple):
    digest: str | None
    functions: list[FunctionType]  # all that were reached


def fingerprint(function: Any) -> Fingerprint:
    walk = _Walk()
    parts = "\n".join([_compiler(), *_signature(function), *walk.function(function)])
    functions = list(walk.places)
    is_whole = walk.is_whole and (all(map(is_built_in, functions)) or not _is_numba_extended())
    return Fingerprint(hashlib.sha256(parts.encode()).hexdigest() if is_whole else None, functions)


@functools.cache
def _compiler() -> str:
    """Return a digest of this folder, which decides how everything is compiled."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()


def _is_numba_extended() -> bool:
    """Tell whether others have taught numba a function or a method. No walk would lead to it."""
    templates = *builtin_registry.functions, *builtin_registry.attributes
    lessons = filter(None, (getattr(each, "_overload_func", None) for each in templates))
    return not all(is_built_in(each) or _is_numbas(each) for each in lessons)


def _is_numbas(function: Any) -> bool:
    """Go by its file, since some of numba's functions have no module."""
    code = getattr(function, "__code__", None)
    return code is not None and code.co_filename.startswith(numba.__path__[0] + os.sep)


class _Walk:
    def __init__(self) -> None:
        self.places: dict[FunctionType, int] = {}
        self.is_whole = True

    def function(self, function: FunctionType) -> Iterator[str]:
        is_new = function not in self.places
        yield f"function {self.places.setdefault(function, len(self.places))}"
        if not is_new:
            return
        yield f"{function.__module__} {function.__qualname__}"
        for helper in HELPERS.get(function, ()):
            yield repr(helper.options)
            yield from _signature(function) if helper.is_separate else ()
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        yield from self.value((function.__code__, defaults, tuple(_values_read(function))))

    def value(self, value: Any) -> Iterator[str]:
        kind = type(value)
        if kind in _PLAIN:
            yield repr(value)
        elif isinstance(value, tuple) and (kind is tuple or hasattr(kind, "_fields")):
            yield f"{len(value)} items {getattr(kind, '_fields', '')}"
            for each in value:
                yield from self.value(each)
        elif kind is CodeType:
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            yield f"{value.co_code.hex()} {value.co_exceptiontable.hex()} {counts}"
            yield f"{value.co_names} {value.co_varnames} {value.co_freevars} {value.co_cellvars}"
            yield from self.value(value.co_consts)
        elif kind is FunctionType and (value in HELPERS or is_built_in(value)):
            yield from self.function(value)
        elif (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            contents = hashlib.sha256(value.tobytes()).hexdigest()
            yield f"{kind.__name__} {value.dtype} {value.shape} {value.strides} {contents}"
        elif isinstance(value, Enum):
            yield value.name
            yield from self.value(kind)
        elif isinstance(value, type) and issubclass(value, Enum):
            yield f"enum {issubclass(value, int)}"
            yield from self.value(tuple((x, each.value) for x, each in value.__members__.items()))
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield f"named tuple {value._fields}"
            yield from self.value(getattr(value.__new__, "__defaults__", None))
        elif name := _name_of_fixed(value):
            yield name
        else:
            self.is_whole = False


def _name_of_fixed(value: Any) -> str | None:
    """Name a value that only a new version of a library, or an edit in this folder, can change."""
    name = str(getattr(value, "__name__", ""))
    if (definition := getattr(value, "_defn", None)) and is_built_in(definition):
        return f"intrinsic {name}"
    is_error = isinstance(value, type) and issubclass(value, Exception)
    if is_error and value.__module__.startswith("rarlab."):  # it is looked up when it is raised
        return f"{value.__module__}.{name}"
    homes = (each for each in _LIBRARIES if callable(value) and vars(each).get(name) is value)
    return next((f"{each.__name__}.{name}" for each in homes), None)


def _values_read(function: FunctionType) -> Iterator[Any]:
    """Yield its globals and its closure. Of a module, yield the attribute that is read."""
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    for load, name, *attributes in _reads(function.__code__):
        value: Any = _MISSING
        if load == "LOAD_GLOBAL":
            value = function.__globals__.get(name, vars(builtins).get(name, _MISSING))
        elif name in cells:
            value = cells[name].cell_contents
        while isinstance(value, ModuleType) and attributes:
            value = getattr(value, attributes.pop(0), _MISSING)
        yield value


@functools.lru_cache(maxsize=1024)
def _reads(code: CodeType) -> list[tuple[str, ...]]:
    """List each way in which it reads an outer name: the instruction, the name, its attributes."""
    found: list[list[str]] = []
    chain: list[str] = []
    for step in dis.get_instructions(code):
        if step.opname in _LOADS:
            found.append(chain := [step.opname, step.argval])
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            chain = []
    inner = (x for each in code.co_consts if isinstance(each, CodeType) for x in _reads(each))
    return list(dict.fromkeys([*map(tuple, found), *inner]))


def _signature(function: FunctionType) -> Iterator[str]:
    return map(_annotation, function.__annotations__.values())


def _annotation(kind: Any) -> str:
    """Describe what `numba_type` translates. The names of numba's own types leave out fields."""
    if metadata := getattr(kind, "__metadata__", None):
        return repr(metadata)
    fields = getattr(kind, "_fields", ())
    parts = kind.__annotations__.values() if fields else get_args(kind)
    return f"{getattr(kind, '__name__', kind)}{fields}[{','.join(map(_annotation, parts))}]"
