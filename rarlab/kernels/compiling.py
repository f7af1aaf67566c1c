"""Compiling kernels with numba: on first use, without the GIL, and cached on disk."""

import functools
import gc
import hashlib
import inspect
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
from numba import types
from numba.extending import register_jitable

from rarlab.support.files import write_atomically

Function = TypeVar("Function", bound=Callable[..., Any])

# Without fastmath a kernel gives the same bits on every processor. Without numba's runtime it
# cannot allocate, and so does not count references to arrays in its inner loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_COMPILING = threading.RLock()


def inlined(function: Function, allocates: bool = False, shared: bool = False) -> Function:
    """Let kernels call `function`, which stays a plain function to Python.

    A `shared` one is called and not copied into its callers, which compiles faster if it is long.
    """
    # Machine code is linked by name, so closures over different functions need different names.
    parts = (getattr(cell.cell_contents, "__qualname__", "") for cell in function.__closure__ or ())
    if inner := "".join(parts):
        function.__qualname__ += f"_{hashlib.sha256(inner.encode()).hexdigest()[:8]}"
    options = _OPTIONS | {"forceinline": not shared}
    if allocates or function.__annotations__.get("return") not in (None, bool, int, float):
        # It may return an array, so it must count references as its caller does.
        del options["_nrt"]
    return cast(Function, register_jitable(**options)(function))


def allocating(function: Function) -> Function:
    """Let kernels that may create arrays call `function`, which does so too."""
    return inlined(function, allocates=True)


class Compiled:
    """A function that is compiled when it is first needed, for the types in its annotations.

    `name` must be unique to the code, closures included, because it names the cache files.
    With no name nothing is cached.
    """

    def __init__(
        self, function: Callable[..., Any], name: str | None, allocates: bool = False
    ) -> None:
        self._function, self._name = function, name
        self._options = _OPTIONS | {"nogil": True, "_nrt": allocates}
        self._native: Any = None

    @functools.cached_property
    def _signature(self) -> Any:
        return signature_of(self._function)

    @property
    def native(self) -> Any:
        if self._native is None:
            with _COMPILING, _no_collecting():
                self._native = self._native or self._build()
        return self._native

    @functools.cached_property
    def pointer(self) -> Any:
        """Return what to pass to a compiled function that calls this one.

        numba looks up a function's address at every call, holding the GIL, unless it is given the
        address itself. Errors do not come back that way, so a user's code takes the slow way.
        """
        if self._name is None:
            return self.native
        address: Any = types.CompileResultWAP(self.native.overloads[self._signature.args])
        address._numba_type_ = types.FunctionType(self._signature)
        return address

    @functools.cached_property
    def unchecked(self) -> Any:
        """Return the function without its check of types, which takes 0.2 ms for nested tuples.

        Give it only arrays that were made for it: one in another layout would be misread.
        """
        return self.native.overloads[self._signature.args].entry_point

    def __call__(self, *arguments: Any) -> Any:
        return self.native(*arguments)

    def _build(self) -> Any:
        if self._name is not None:
            # numba watches one file, so it would miss a change to a function called from another.
            self._function.__qualname__ = f"{self._name}_{_source_hash()}"
            with suppress(RuntimeError, OSError):  # no folder can be written
                return self._through_cache()
        return numba.njit(self._signature, **self._options)(self._function)

    def _through_cache(self) -> Any:
        """Load the kernel if its files are as they were written, and otherwise compile it.

        numba does not check them, and damaged machine code can crash or give wrong numbers.
        """
        function = self._function
        native = numba.njit(cache=True, **self._options)(function)
        folder = Path(native.stats.cache_path)
        stem = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-"
        seal = folder / f"{stem}{sys.implementation.cache_tag}.sum"

        def files() -> list[Path]:
            return sorted(folder.glob(f"{stem}*.py{sys.version_info[0]}{sys.version_info[1]}*.nb?"))

        def digest() -> bytes:
            return hashlib.sha256(b"".join(path.read_bytes() for path in files())).digest()

        if not (seal.is_file() and seal.read_bytes() == digest()):
            for path in files():
                path.unlink(missing_ok=True)
        native.compile(self._signature)
        native.disable_compile()
        if native.stats.cache_misses:
            with suppress(OSError):
                write_atomically({seal: digest()})
        return native


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would search the compiler's objects many times over."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def compiled(allocates: bool = False) -> Callable[[Callable[..., Any]], Compiled]:
    """Decorate a function that Python calls. Only one that `allocates` may make new arrays."""
    return lambda function: Compiled(function, function.__name__, allocates)


def signature_of(function: Callable[..., Any]) -> Any:
    annotations = inspect.get_annotations(function)
    return numba_type(annotations.pop("return"))(*map(numba_type, annotations.values()))


def numba_type(annotation: Any) -> Any:
    """Translate a number, an array from `arrays`, or a tuple of them, which may be named."""
    plain = {None: types.void, bool: types.boolean, int: types.int64, float: types.float64}
    if annotation in plain:
        return plain[annotation]
    match getattr(annotation, "__metadata__", None):
        case (dtype, dimensions):
            return types.Array(getattr(types, dtype), dimensions, "C")
        case (given,):
            return given
    named = hasattr(annotation, "_fields")
    parts = annotation.__annotations__.values() if named else get_args(annotation)
    return types.BaseTuple.from_types(list(map(numba_type, parts)), annotation if named else None)


@functools.cache
def _source_hash() -> str:
    """Return a digest of every file that holds compiled code."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    holds_kernels = re.compile(rb"numba|rarlab\.kernels").search
    return hashlib.sha256(b"".join(filter(holds_kernels, sources))).hexdigest()[:12]
