"""Sparing LLVM the work that rarlab's kernels do not need.

numba makes machine code of each helper on its own, and then again within every caller. These
pipelines are given to rarlab's own functions one by one, so nothing else is compiled differently.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_FROM_PYTHON = "_ZN7cpython"  # how the name of a function's entry from Python begins


class _LinkedLibrary(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        # One that is linked in unoptimized leaves its callers' loops unvectorized.
        super()._optimize_final_module()
        module = self._final_module
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()  # which keeps it
        self._finalized = False
        # numba still writes to each function's environment, so those must have an address.
        environments = (str(each) for each in module.global_variables if "NumbaEnv" in each.name)
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = binding.parse_assembly("\n".join([str(empty), *environments]))


class _SealedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        defined = [each for each in self._final_module.functions if not each.is_declaration]
        own = [each.name for each in defined if self.name in each.name]
        entries = [each for each in own if each.startswith(_FROM_PYTHON)] or own
        for each in defined:
            if each.name not in entries:
                # An "internal" one keeps its symbol, to which later code would be linked, though
                # the optimizer may have changed its arguments.
                each.linkage = "private"
        super()._optimize_final_module()


class _Pipeline(Compiler):
    library: type

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Linked(_Pipeline):
    """For a helper that is only linked into its callers. It gets no machine code of its own."""

    library = _LinkedLibrary


class Sealed(_Pipeline):
    """For a function with a name in ASCII letters, digits and underscores. It shows only its entry.

    Machine code is linked by name, and the names of helpers are unique only within one process.
    """

    library = _SealedLibrary
