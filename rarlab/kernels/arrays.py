"""The kinds of array that compiled code takes. Each is annotated with its type and dimensions."""

import math
from typing import Annotated, Any

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Vector = Annotated[Floats, "float64", 1]
Matrix = Annotated[Floats, "float64", 2]
Cube = Annotated[Floats, "float64", 3]
Array4 = Annotated[Floats, "float64", 4]
Array5 = Annotated[Floats, "float64", 5]
Array6 = Annotated[Floats, "float64", 6]
Int8s = Annotated[NDArray[np.int8], "int8", 1]
Int8Matrix = Annotated[NDArray[np.int8], "int8", 2]
Int16s = Annotated[NDArray[np.int16], "int16", 1]
Int32s = Annotated[NDArray[np.int32], "int32", 1]
Int64s = Annotated[NDArray[np.int64], "int64", 1]
Index = Annotated[NDArray[np.int64], "int64", 2]


def aligned(*shape: int) -> Floats:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    room = np.empty(math.prod(shape) + 7)
    return room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@intrinsic
def known_shape(typing: Any, array: Any, shape: Any) -> Any:
    """Tell the compiler an array's shape, so that it can see which of its rows do not overlap."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.shape = values[1]
        if context.enable_nrt:
            context.nrt.incref(builder, array, view._getvalue())
        return view._getvalue()

    return array(array, shape), build
