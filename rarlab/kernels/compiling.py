"""Compiling kernels with numba: on first use, without the GIL, and cached on disk."""

import functools
import hashlib
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types import CompileResultWAP
from numba.extending import register_jitable

from rarlab.support.files import write_atomically

Function = TypeVar("Function", bound=Callable[..., Any])

# Without fastmath a kernel gives the same bits on every processor. Without numba's runtime it
# cannot allocate, and so does not count references to arrays in its inner loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_COMPILING = threading.RLock()


def inlined(function: Function) -> Function:
    """Let kernels call `function`, which stays a plain function to Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


class Compiled:
    """A function that is compiled for one signature when it is first needed.

    `name` must be unique to the code, closures included, because it names the cache files.
    With no name nothing is cached.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        signature: Any,
        name: str | None,
        allocates: bool = False,
    ) -> None:
        self._function, self._signature, self._name = function, signature, name
        self._options = _OPTIONS | {"nogil": True, "_nrt": allocates}
        self._native: Any = None

    @property
    def native(self) -> Any:
        if self._native is None:
            with _COMPILING:
                self._native = self._native or self._build()
        return self._native

    @functools.cached_property
    def pointer(self) -> Any:
        """What to pass to a compiled function that calls this one.

        numba looks up a function's address at every call, holding the GIL, unless it is given the
        address itself. Errors do not come back that way, so a user's code takes the slow way.
        """
        if self._name is None:
            return self.native
        address: Any = CompileResultWAP(self.native.overloads[self._signature.args])
        address._numba_type_ = numba.types.FunctionType(self._signature)
        return address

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


def compiled(signature: Any, allocates: bool = False) -> Callable[[Callable[..., Any]], Compiled]:
    return lambda function: Compiled(function, signature, function.__name__, allocates)


@functools.cache
def _source_hash() -> str:
    """A digest of every file that holds compiled code."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    holds_kernels = re.compile(rb"numba|rarlab\.kernels").search
    return hashlib.sha256(b"".join(filter(holds_kernels, sources))).hexdigest()[:12]
