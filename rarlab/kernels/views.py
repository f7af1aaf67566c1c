"""Named rows of one array, which compiled code passes around as that array alone.

A named tuple of arrays is passed as every pointer, shape and stride in it. With a dozen fields, the
compiler then spends most of its time on arguments.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

_CELLS, _ROW = (types.Array(types.float64, dimensions, "C") for dimensions in (3, 2))


class ViewType(types.Type):
    """It has `cells`, a `width`, the number of `arms`, and a name for each of the first fields."""

    def __init__(self, rows: Sequence[str]) -> None:
        self.rows = tuple(rows)
        super().__init__(f"View{len(self.rows)}")


@register_model(ViewType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        sizes = [(name, types.int64) for name in ("fields", "arms", "lanes", "width")]
        owner, data = types.MemInfoPointer(types.float64), types.CPointer(types.float64)
        super().__init__(manager, kind, [("meminfo", owner), ("data", data), *sizes])


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ViewType

    def generic_resolve(self, kind: ViewType, name: str) -> Any:
        others = {"cells": _CELLS, "arms": types.int64, "width": types.int64}
        return _ROW if name in kind.rows else others.get(name)


@lower_getattr_generic(ViewType)
def _attribute(context: Any, builder: Any, kind: ViewType, value: Any, name: str) -> Any:
    view = cgutils.create_struct_proxy(kind)(context, builder, value)
    if name in ("arms", "width"):
        return getattr(view, name)
    item, field = view.arms.type(8), builder.mul(view.arms, view.lanes)
    data, shape = view.data, [view.fields, view.arms, view.lanes]
    strides = [builder.mul(field, item), builder.mul(view.lanes, item), item]
    if name != "cells":
        data = builder.gep(data, [builder.mul(field, field.type(kind.rows.index(name)))], True)
        shape, strides = shape[1:], strides[1:]
    array_type = _CELLS if name == "cells" else _ROW
    array = context.make_array(array_type)(context, builder)
    populate_array(array, data, shape, strides, item, view.meminfo)
    return impl_ret_borrowed(context, builder, array_type, array._getvalue())


def make_views(function: Callable[..., Any], kind: ViewType) -> None:
    """Let compiled code call `function(cells, width)` for a view.

    It must not be inlined by numba, which then drops the caller's writes to a view as dead code.
    """

    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda cells, width: kind if cells == _CELLS else None

    @lower_builtin(function, _CELLS, types.Integer)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(_CELLS)(context, builder, values[0])
        view = cgutils.create_struct_proxy(kind)(context, builder)
        view.fields, view.arms, view.lanes = cgutils.unpack_tuple(builder, array.shape)
        view.meminfo, view.data = array.meminfo, array.data
        view.width = context.cast(builder, values[1], signature.args[1], types.int64)
        return impl_ret_borrowed(context, builder, kind, view._getvalue())
