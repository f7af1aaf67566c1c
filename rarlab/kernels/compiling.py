"""Compiling kernels with numba: on first use, without the GIL, and cached on disk."""

import functools
import gc
import hashlib
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast, get_args

import numba
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from rarlab.kernels.fingerprint import fingerprint
from rarlab.kernels.libraries import lean_libraries
from rarlab.support.files import write_atomically
from rarlab.support.progress import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# Without fastmath a kernel gives the same bits on every processor. Without numba's runtime it
# cannot allocate, and so does not count references to arrays in its inner loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_INLINE = {"forceinline": True, "no_cfunc_wrapper": True}
_COMPILING = threading.RLock()
NAMED_TYPES: dict[Any, Any] = {
    None: types.void,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
}
_SEPARATE: dict[str, "Compiled"] = {}


def inlined(function: Function, allocates: bool = False) -> Function:
    """Let kernels call `function`, which stays a plain function to Python."""
    function.__qualname__ += _closure_tag(function)
    options = _OPTIONS | _INLINE
    if allocates or function.__annotations__.get("return") not in (None, bool, int, float):
        # It may return an array, so it must count references as its caller does.
        del options["_nrt"]
    return cast(Function, register_jitable(**options)(function))


def separate(allocates: bool = False) -> Callable[[Function], Function]:
    """Like `inlined`, for a long function, which is compiled once and then called by a symbol.

    numba would otherwise optimize it again within every function above it. It takes the types in
    its annotations, returns a number or None, and cannot raise an error.
    """

    def decorate(function: Function) -> Function:
        name = f"{function.__module__}.{function.__name__}".replace(".", "_") + _closure_tag(
            function
        )
        # A copy, since compiling renames it, and the original's name is part of its callers' keys.
        copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        copy.__annotations__, function.__qualname__ = function.__annotations__, name
        callee = _SEPARATE[name] = Compiled(copy, name, allocates, for_python=False)

        @intrinsic
        def call(typing: Any, given: Any) -> Any:
            signature, _ = signature_of(function), callee.symbol

            def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
                parts = zip(
                    cgutils.unpack_tuple(builder, values[0]), given, signature.args, strict=True
                )
                arguments = [context.cast(builder, *each) for each in parts]
                returned = context.get_value_type(signature.return_type)
                kind = ir.FunctionType(returned, [each.type for each in arguments])
                return builder.call(
                    cgutils.get_or_insert_function(builder.module, kind, callee.symbol), arguments
                )

            return signature.return_type(given), build

        overload(function, jit_options=_OPTIONS | _INLINE, strict=False)(
            lambda *types: lambda *types: call(types)
        )
        return function

    return decorate


def _closure_tag(function: Callable[..., Any]) -> str:
    """Tell apart closures over different functions, since machine code is linked by name."""
    inner = (getattr(cell.cell_contents, "__qualname__", "") for cell in function.__closure__ or ())
    names = "".join(inner).encode()
    return f"_{hashlib.sha256(names).hexdigest()[:8]}" if names else ""


class Compiled:
    """A function that is compiled when it is first needed, for the types in its annotations.

    `name` must be unique to the code, closures included, because it names the cache files.
    With no name nothing is cached. Unless it is `for_python`, only compiled code can call it.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        name: str | None,
        allocates: bool = False,
        for_python: bool = True,
    ) -> None:
        self._function, self._name = function, name
        self._options = _OPTIONS | {"nogil": True, "_nrt": allocates}
        if name is not None:  # each way in has code of its own, which is long for nested tuples
            self._options["no_cfunc_wrapper" if for_python else "no_cpython_wrapper"] = True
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
    def symbol(self) -> str:
        """Return the name by which other machine code can call this function."""
        add_symbol(symbol := f"rarlab_separate_{self._name}_", self.pointer.__wrapper_address__())
        return symbol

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
            with suppress(RuntimeError, OSError), lean_libraries(self._qualified):
                return self._through_cache()  # unless no folder can be written
        return numba.njit(self._signature, **self._options)(self._function)

    @property
    def awaits_cache(self) -> bool:
        """Tell whether its first use will compile it, and then keep it on disk."""
        if self._native is not None or self._name is None:
            return False
        try:
            return not self._cached()[2].is_file()
        except (RuntimeError, OSError):
            return False

    def _cached(self) -> tuple[Any, str, Path]:
        """Return numba's function, how the names of its files begin, and their checksum's file."""
        function = self._function
        function.__qualname__ = self._qualified
        native = numba.njit(cache=True, **self._options)(function)
        # The name has the fingerprint. numba's own key pickles a closure, anew in each process.
        native._cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())
        stem = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-"
        return (
            native,
            stem,
            Path(native.stats.cache_path, f"{stem}{sys.implementation.cache_tag}.sum"),
        )

    @functools.cached_property
    def _qualified(self) -> str:
        return f"{self._name}_{fingerprint(self._function)}"

    def _through_cache(self) -> Any:
        """Load the kernel if its files are as they were written, and otherwise compile it.

        numba does not check them, and damaged machine code can crash or give wrong numbers.
        """
        native, stem, seal = self._cached()
        folder = seal.parent

        def files() -> list[Path]:
            return sorted(folder.glob(f"{stem}*.py{sys.version_info[0]}{sys.version_info[1]}*.nb?"))

        def contents() -> bytes:
            return b"".join(path.read_bytes() for path in files())

        if seal.is_file() and seal.read_bytes() == hashlib.sha256(kept := contents()).digest():
            for name, callee in list(_SEPARATE.items()):
                if f"rarlab_separate_{name}_".encode() in kept:
                    _ = callee.symbol  # it must be known before its caller is loaded
        else:
            announce_compiling()
            for path in files():
                path.unlink(missing_ok=True)
        native.compile(self._signature)
        native.disable_compile()
        if native.stats.cache_misses:
            with suppress(OSError):
                write_atomically({seal: hashlib.sha256(contents()).digest()})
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
    if annotation in NAMED_TYPES:
        return NAMED_TYPES[annotation]
    match getattr(annotation, "__metadata__", None):
        case (dtype, dimensions):
            return types.Array(getattr(types, dtype), dimensions, "C")
        case (given,):
            return given
    named = hasattr(annotation, "_fields")
    parts = annotation.__annotations__.values() if named else get_args(annotation)
    return types.BaseTuple.from_types(list(map(numba_type, parts)), annotation if named else None)
