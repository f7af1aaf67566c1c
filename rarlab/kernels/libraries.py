"""Sparing LLVM the work that rarlab's kernels do not need.

numba makes machine code of each helper on its own, and then again within
every caller. A helper that Python never calls only needs to be linked into its callers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

_FROM_PYTHON, _FROM_C = "_ZN7cpython", "cfunc."  # how the names of a function's entries begin
_BUILDING: list[str] = []


class _Library(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        defined = [each for each in self._final_module.functions if not each.is_declaration]
        if is_wanted := self.name in _BUILDING:
            for each in defined:  # or else it would be compiled again beside its entry
                if not each.name.startswith((_FROM_PYTHON, _FROM_C)):
                    each.linkage = "internal"
        is_entered = any(each.name.startswith(_FROM_PYTHON) for each in defined)
        # A helper too: one that is linked in unoptimized leaves its callers' loops unvectorized.
        super()._optimize_final_module()
        if defined and not (is_wanted or is_entered):
            self._keep_for_linking()

    def _keep_for_linking(self) -> None:
        module = self._final_module
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()  # which keeps it
        self._finalized = False
        # numba still writes to each function's environment, so those must have an address.
        environments = (str(each) for each in module.global_variables if "NumbaEnv" in each.name)
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = binding.parse_assembly("\n".join([str(empty), *environments]))


@contextmanager
def lean_libraries(name: str) -> Iterator[None]:
    """Compile the function of this qualified name so, with all that it calls."""
    with global_compiler_lock:
        codegen = cpu_target.target_context.codegen()
        usual, codegen._library_class = codegen._library_class, _Library
        _BUILDING.append(name)
        try:
            yield
        finally:
            _BUILDING.pop()
            codegen._library_class = usual
