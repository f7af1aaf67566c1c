"""Keeping a compiled function on disk, in one file that is read once and then checked.

numba keeps an index beside the code and checks neither. Another process can write between two
reads, and damaged machine code can crash or give wrong numbers.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from rarlab.support.files import write_atomically
from rarlab.support.progress import announce_compiling

SYMBOL_PREFIX = "rarlab_separate_"
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_SEAL = hashlib.sha256().digest_size


def toolchain() -> str:
    """Describe what decides the machine code apart from the source, such as the processor."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, each, None) for each in _SETTINGS]
    return repr((versions, settings, cpu_target.target_context.codegen().magic_tuple()))


def folder_for(function: Callable[..., Any]) -> Path | None:
    """Return the folder that numba would choose, unless none can be written."""
    try:
        return Path(CompileResultCacheImpl(function).locator.get_cache_path())
    except (RuntimeError, OSError):
        return None


class CacheFile(NullCache):
    """It takes the place of numba's cache in one function.

    `provide` makes known the symbols that the code calls, and tells whether it knew them all.
    """

    def __init__(self, path: Path, provide: Callable[[set[str]], bool]) -> None:
        self._path, self._provide = path, provide

    def read(self) -> bytes | None:
        """Return the contents, if they are as they were written under this name."""
        try:
            kept = self._path.read_bytes()
        except OSError:
            return None
        return kept[_SEAL:] if kept[:_SEAL] == self._seal(kept[_SEAL:]) else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if contents := self.read():
            context.refresh()
            with suppress(ImportError, AttributeError):  # it names something that has since moved
                symbols, parts = pickle.loads(contents)
                if self._provide(symbols):  # or else LLVM would end the process
                    return CompileResult._rebuild(context, *parts)
        announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or result.lifted:  # addresses in this process
            return
        names = (each.name for each in result.library._final_module.functions)
        symbols = {each for each in names if each.startswith(SYMBOL_PREFIX)}
        contents = dumps((symbols, result._reduce()))
        with suppress(OSError):
            write_atomically({self._path: self._seal(contents) + contents})

    def _seal(self, contents: bytes) -> bytes:
        return hashlib.sha256(self._path.name.encode() + contents).digest()
