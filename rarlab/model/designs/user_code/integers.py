"""Compiled integer arithmetic that gives Python's answer, or else raises an error.

numba's integers wrap around at 2⁶³, and its 2 ** −1 is 0. A compiler pass replaces each operator
that can do so with one that is checked.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, ir
from numba.core.untyped_passes import IRProcessing
from numba.extending import overload, register_jitable

_LARGEST = 9e18  # just under 2⁶³
_TOO_LARGE = "an integer is too large for compiled code"


@register_jitable
def _require_small(size: float) -> None:
    if not abs(size) < _LARGEST:
        raise OverflowError(_TOO_LARGE)


def _add(a: int, b: int) -> int:
    _require_small(float(a) + b)
    return a + b


def _subtract(a: int, b: int) -> int:
    _require_small(float(a) - b)
    return a - b


def _multiply(a: int, b: int) -> int:
    _require_small(float(a) * b)
    return a * b


def _shift(a: int, b: int) -> int:
    _require_small(a * 2.0**b if b >= 0 else math.inf)
    return a << b


def _whole_power(a: int, b: int) -> int:
    _require_small(float(a) ** b if b >= 0 else math.inf)
    return a**b


def _real_power(a: int, b: int) -> float:
    power = float(a) ** float(b)
    if not math.isfinite(power):
        raise OverflowError(_TOO_LARGE)
    return power


def _for_integers(checked: Callable[..., Any], usual: Callable[..., Any]) -> Callable[..., Any]:
    """Return an operator that is `checked` for two integers, and `usual` for other types."""

    def replacement(a: Any, b: Any) -> Any:
        return usual(a, b)

    @overload(replacement, strict=False)
    def choose(a: Any, b: Any) -> Any:
        whole = all(isinstance(each, types.Integer | types.Boolean) for each in (a, b))
        return checked if whole else lambda a, b: usual(a, b)

    return replacement


@functools.cache
def checking_compiler(real_powers: bool) -> type:
    """Return a numba pipeline with checked integers.

    With `real_powers`, a power of two integers is a float. That allows a negative exponent and a
    large result, but cannot serve as an index.
    """
    power = _real_power if real_powers else _whole_power
    checks = {"add": _add, "sub": _subtract, "mul": _multiply, "lshift": _shift, "pow": power}
    operators = {
        usual: _for_integers(checked, usual)
        for name, checked in checks.items()
        for usual in (getattr(operator, name), getattr(operator, f"i{name}"))
    }

    @compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
    class CheckIntegers(compiler_machinery.FunctionPass):
        _name = f"rarlab{power.__name__}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            for block in state.func_ir.blocks.values():
                _replace_operators(block, operators)
            return True

    class Pipeline(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(CheckIntegers, IRProcessing)
            passes.finalize()
            return [passes]

    return Pipeline


def _replace_operators(block: Any, operators: dict[Any, Any]) -> None:
    body = []
    for statement in block.body:
        value, place = getattr(statement, "value", None), statement.loc
        if isinstance(value, ir.Expr) and value.op.endswith("binop") and value.fn in operators:
            name = block.scope.redefine("$checked", place)
            body.append(ir.Assign(ir.Global("checked", operators[value.fn], place), name, place))
            statement.value = ir.Expr.call(name, (value.lhs, value.rhs), (), place)
        body.append(statement)
    block.body = body
