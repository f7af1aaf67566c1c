"""Compiling kernels with numba: on first use, without the GIL, and cached on disk."""

import gc
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, NoReturn, TypeVar, get_args

import numba
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from rarlab.kernels.cache import SYMBOL_PREFIX, CacheFile, folder_for, toolchain
from rarlab.kernels.fingerprint import fingerprint
from rarlab.kernels.helpers import forget_users_helpers, is_built_in, register
from rarlab.kernels.libraries import Linked, Sealed

Function = TypeVar("Function", bound=Callable[..., Any])

# Without fastmath a kernel gives the same bits on every processor. Without numba's runtime it
# cannot allocate, and so does not count references to arrays in its inner loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE = _OPTIONS | {"forceinline": True}
NAMED_TYPES: dict[Any, Any] = {
    None: types.void,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
}
_SEPARATE: dict[Callable[..., Any], "Compiled"] = {}


def inlined(function: Function, allocates: bool = False) -> Function:
    """Let kernels call `function`, which stays a plain function to Python."""
    options = dict(_INLINE)
    if allocates or function.__annotations__.get("return") not in (None, bool, int, float):
        # It may return an array, so it must count references as its caller does.
        del options["_nrt"]
    pipeline = Linked if is_built_in(function) else None
    register(function, lambda: function, options, pipeline=pipeline)
    return function


def separate(allocates: bool = False) -> Callable[[Function], Function]:
    """Like `inlined`, for a long function, which is compiled apart from its callers.

    It takes the types in its annotations, and returns a number or None. One of rarlab's own is
    called by a symbol, since numba would otherwise optimize it again in every function above it.
    """

    def decorate(function: Function) -> Function:
        options = _OPTIONS | {"_nrt": allocates}

        def implement() -> Callable[..., Any]:
            if function in _SEPARATE:
                call = _by_symbol(_SEPARATE[function])
                return lambda *given: call(given)
            native = numba.njit(signature_of(function), **options)(function)
            return lambda *given: native(*given)

        if is_built_in(function):
            _SEPARATE[function] = Compiled(function, function.__name__, allocates, for_python=False)
        register(function, implement, _INLINE, is_separate=True, pipeline=Linked)
        return function

    return decorate


def _by_symbol(callee: "Compiled") -> Any:
    signature, symbol = callee.signature, callee.publish()

    @intrinsic
    def call(typing: Any, given: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(signature.return_type, signature.args)
            function = cgutils.get_or_insert_function(builder.module, kind, symbol)
            return _emit_call(context, builder, function, signature, given, values[0])

        return signature.return_type(given), build

    return call


def call_by_address(model: Callable[..., Any]) -> Any:
    """Return `call(address, arguments)`, for a `Compiled` with the annotations of `model`."""
    signature = signature_of(model)

    @intrinsic
    def call(typing: Any, address: Any, given: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(signature.return_type, signature.args)
            function = builder.inttoptr(values[0], kind.as_pointer())
            return _emit_call(context, builder, function, signature, given, values[1])

        return signature.return_type(types.int64, given), build

    return call


def _emit_call(
    context: Any, builder: Any, function: Any, signature: Any, kinds: Any, given: Any
) -> Any:
    """Call by numba's own convention, which passes an error on. C's would swallow it."""
    parts = zip(cgutils.unpack_tuple(builder, given), kinds, signature.args, strict=True)
    arguments = [context.cast(builder, *each) for each in parts]
    status, result = context.call_conv.call_function(
        builder, function, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


class Address(int):
    """Where a function's machine code begins. It keeps that function alive."""

    native: Any

    def __reduce__(self) -> NoReturn:
        raise TypeError("the address of compiled code cannot be sent to another process")


class Compiled:
    """A function that is compiled when it is first needed, for the types in its annotations.

    It is kept on disk if it has a fingerprint, and a `name` to begin that of its file. Unless it
    is `for_python`, only compiled code can call it.
    """

    def __init__(
        self,
        function: Any,
        name: str | None,
        allocates: bool = False,
        for_python: bool = True,
    ) -> None:
        self._function, self._name = function, name
        way_in = {"nogil": True, "_nrt": allocates, "no_cpython_wrapper": not for_python}
        self._options = _OPTIONS | way_in
        # None is a `cached_property`, whose lock could wait for the compiler's and it for that.
        self._native: Any = None
        self._address: Address | None = None

    @property
    def signature(self) -> Any:
        return signature_of(self._function)

    @property
    def native(self) -> Any:
        if self._native is None:
            with global_compiler_lock, _no_collecting():
                self._native = self._native or self._build()
        return self._native

    @property
    def address(self) -> Address:
        """Return what to pass to `call_by_address`, for a function that is not for Python."""
        if self._address is None:
            (result,) = self.native.overloads.values()
            with global_compiler_lock:
                found = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
            assert found
            address = Address(found)
            address.native, self._address = self.native, address
        return self._address

    def publish(self) -> str:
        """Let other machine code call this function, and return the name by which it can."""
        symbol = SYMBOL_PREFIX + self.native.py_func.__qualname__
        add_symbol(symbol, self.address)
        return symbol

    @property
    def unchecked(self) -> Any:
        """Return the function without its check of types, which takes 0.2 ms for nested tuples.

        Give it only arrays that were made for it: one in another layout would be misread.
        """
        (result,) = self.native.overloads.values()
        return result.entry_point

    def __call__(self, *arguments: Any) -> Any:
        return self.native(*arguments)

    @property
    def awaits_cache(self) -> bool:
        """Tell whether its first use will compile it, and then keep it on disk."""
        file = None if self._native else self._identify()[1]
        return file is not None and file.read() is None

    def _build(self) -> Any:
        name, file, is_ours = self._identify()
        if not is_ours:
            forget_users_helpers()
        source = self._function
        copy = FunctionType(source.__code__, source.__globals__, closure=source.__closure__)
        copy.__qualname__ = name
        native = numba.njit(pipeline_class=Sealed, **self._options)(copy)
        native._cache = file or native._cache
        native.compile(self.signature)
        native.disable_compile()
        return native

    def _identify(self) -> tuple[str, CacheFile | None, bool]:
        """Return its machine code's name, its file, and whether it holds only rarlab's code."""
        digest, reached = fingerprint(self._function)
        is_ours = digest is not None and all(map(is_built_in, reached))
        if digest is None or self._name is None:
            return f"uncached_{id(self)}", None, is_ours
        key = hashlib.sha256(f"{digest} {self._options} {toolchain()}".encode()).hexdigest()
        name, folder = f"{_plain(self._name)}_{key[:24]}", folder_for(self._function)
        callees = [_SEPARATE[each] for each in reached[1:] if each in _SEPARATE]

        def provide(symbols: set[str]) -> bool:
            names = {each.removeprefix(SYMBOL_PREFIX).rpartition("_")[0] for each in symbols}
            return symbols <= {x.publish() for x in callees if _plain(x._name or "") in names}

        return name, CacheFile(folder / f"{name}.kernel", provide) if folder else None, is_ours


def _plain(name: str) -> str:
    """Make a name fit for a file and for a symbol."""
    return "k" + re.sub(r"[^A-Za-z0-9_]", "_", name)[:80]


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
