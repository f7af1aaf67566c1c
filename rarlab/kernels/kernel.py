"""Kernels: the compiled functions that designs and tests are written as.

A kernel reads a batch, and writes `out[arm, lane]` for every arm but the control. Its further
parameters are its settings, which `Kernel.given` fills in by name. They travel as data, so changing
one compiles nothing. Underneath, all kernels have one signature, so an evaluator is compiled once
and calls any of them by its address.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, get_args

import numpy as np
from numba import types
from numba.extending import intrinsic, typeof_impl

from rarlab.kernels.arrays import Cube, Floats, Int8s, Int32s, Int64s, Matrix, Vector
from rarlab.kernels.batch import Batch, arm_at, batch_of
from rarlab.kernels.compiling import Compiled, call_by_address, compiled, inlined, numba_type
from rarlab.kernels.helpers import is_built_in
from rarlab.kernels.statistics import Statistics, statistics_of, summarize

# The room for one kernel's settings: six numbers, and one array of each kind.
Settings = tuple[float, float, float, float, float, float, Vector, Int8s, Int32s, Int64s]
_KINDS = get_args(Settings)
_BLANKS = [0.0 if kind is float else np.empty(0, kind.__metadata__[0]) for kind in _KINDS]


def _any_kernel(cells: Cube, width: int, settings: Settings, out: Matrix) -> None:
    """This is the signature that all kernels share."""


def _any_guard(function: int, cells: Cube, width: int, settings: Settings, out: Matrix) -> None:
    """This is the signature of a function that runs a kernel, and checks what it has written."""


call_kernel, _call_guard = call_by_address(_any_kernel), call_by_address(_any_guard)


class Call(NamedTuple):
    """A kernel with its settings, as compiled code takes it. See `apply`."""

    function: int  # its address
    settings: Settings
    mirror: bool
    mirrored_from: float
    guard: int = 0  # the address of one, if any
    statistics: Statistics = Statistics()


_CALL = numba_type(Call)
typeof_impl.register(Call, lambda value, context: _CALL)


@dataclass(frozen=True)
class Kernel:
    code: Compiled
    places: Mapping[str, int]  # where each setting travels
    settings: Mapping[str, Any] = field(default_factory=dict)
    mirrored_from: float | None = None  # see `mirrored`
    users_name: str | None = None  # that of its function, unless it is rarlab's own
    _own_fields: int = 0  # see `beside`
    _summary: Compiled | None = None

    def given(self, **settings: Any) -> "Kernel":
        """Return the kernel with these settings filled in."""
        if unknown := settings.keys() - self.places.keys():
            raise TypeError(
                f"the kernel has the settings {list(self.places)}, not {min(unknown)!r}"
            )
        return replace(self, settings={**self.settings, **settings})

    def mirrored(self, top: float) -> "Kernel":
        """Return the kernel that sees each response y as `top` − y."""
        return replace(self, mirrored_from=top)

    def beside(self, own_fields: int, summary: Compiled | None) -> "Kernel":
        """Return the kernel for a batch that ends with so many `own_fields` of its response.

        One that has a setting of that name reads them. Any other sees their `summary`, if any.
        """
        if "own_fields" in self.places:
            return self.given(own_fields=own_fields)
        return replace(self, _own_fields=own_fields, _summary=summary) if own_fields else self

    @property
    def unset(self) -> set[str]:
        return self.places.keys() - self.settings.keys()

    @functools.cached_property
    def call(self) -> Call:
        """Return the form that compiled code takes. The first use compiles the kernel."""
        if self.unset:
            raise TypeError(f"the kernel was not given its setting {min(self.unset)!r}")
        packed: Any = list(_BLANKS)
        for name, at in self.places.items():
            packed[at] = _as_kind(name, self.settings[name], _BLANKS[at])
        mirror = self.mirrored_from is not None, self.mirrored_from or 0.0
        statistics = statistics_of(self._own_fields, self._summary)
        return Call(self.code.address, tuple(packed), *mirror, statistics=statistics)

    def __call__(self, batch: Batch, scores: int = 1) -> Floats:
        out = np.zeros((scores * batch.arms, batch.total.shape[1]))
        _apply_once(self.call, batch.cells, batch.width, out)
        return out


def kernel(function: Callable[..., float], name: str | None = "") -> Kernel:
    """Make a kernel of a function `(arm, control, *settings) -> float` of one trial.

    `name` is that of `Compiled`, for a function that is a closure.
    """
    compare, places = inlined(function), _places(function)
    at = tuple(places.values())

    def each_arm(cells: Cube, width: int, settings: Settings, out: Matrix) -> None:
        batch, own = batch_of(cells, width), _pick(settings, at)
        control = batch.arms - 1
        for arm in range(control):
            for lane in range(width):
                out[arm, lane] = compare(
                    arm_at(batch, arm, lane), arm_at(batch, control, lane), *own
                )

    name = name_of(function) if name == "" else name
    code = Compiled(each_arm, name, for_python=False)
    return Kernel(code, places, users_name=_users_name(function))


def batch_kernel(
    function: Callable[..., None], name: str | None = "", allocates: bool = False
) -> Kernel:
    """Make a kernel of a function `(batch, out, *settings)` that loops over the lanes itself."""
    fill, places = inlined(function, allocates), _places(function)
    at = tuple(places.values())

    def whole(cells: Cube, width: int, settings: Settings, out: Matrix) -> None:
        fill(batch_of(cells, width), out, *_pick(settings, at))

    name = name_of(function) if name == "" else name
    code = Compiled(whole, name, allocates, for_python=False)
    return Kernel(code, places, users_name=_users_name(function))


def allocating_kernel(function: Callable[..., None], name: str | None = "") -> Kernel:
    """Make a `batch_kernel` that may create arrays, or raise an error that holds values."""
    return batch_kernel(function, name, allocates=True)


def name_of(*functions: Callable[..., Any]) -> str:
    """Return a cache name for a kernel that is built from these module-level functions."""
    return "_".join(
        f"{str(part.__module__).rpartition('.')[2]}_{part.__name__}" for part in functions
    )


@inlined
def apply(call: Call, whole: Cube, width: int, out: Matrix) -> None:
    """Run a kernel on the first lanes of a batch.

    If lower responses are better, a design sees them mirrored: failures for successes, or −y for y.
    """
    summarize(call.statistics, whole, width, False)
    cells = whole[: len(whole) - call.statistics.fields]
    if call.mirror:
        _mirror(batch_of(cells, width), call.mirrored_from)
    if call.guard:
        _call_guard(call.guard, (call.function, cells, width, call.settings, out))
    else:
        call_kernel(call.function, (cells, width, call.settings, out))
    if call.mirror:
        _mirror(batch_of(cells, width), call.mirrored_from)
    summarize(call.statistics, whole, width, True)


@inlined
def _mirror(batch: Batch, top: float) -> None:
    for arm in range(batch.arms):
        for lane in range(batch.width):
            batch.total[arm, lane] = top * batch.observed[arm, lane] - batch.total[arm, lane]


@compiled()
def _apply_once(call: Call, cells: Cube, width: int, out: Matrix) -> None:
    apply(call, cells, width, out)


def _users_name(function: Callable[..., Any]) -> str | None:
    return None if is_built_in(function) else function.__name__


def _as_kind(name: str, value: Any, blank: Any) -> Any:
    """Convert a setting to the type of `blank`. Compiled code would misread any other array."""
    if isinstance(blank, float):
        return float(value)
    given = np.asarray(value)
    if given.ndim == 1 and given.dtype.kind in "biuf":
        with np.errstate(invalid="ignore"):
            array = np.ascontiguousarray(given, blank.dtype)
        if array is given or np.array_equal(array, given, equal_nan=True):
            return array
    raise TypeError(f"the setting {name!r} must be one row of {blank.dtype} values, not {value!r}")


def _places(function: Callable[..., Any]) -> dict[str, int]:
    free, places = list(_KINDS), {}
    for setting in list(inspect.signature(function).parameters.values())[2:]:
        if setting.annotation not in free:
            raise TypeError(
                f"the setting {setting.name!r} of {function.__name__} does not fit: a kernel takes "
                "up to six that are annotated as float, and one of each kind of array"
            )
        places[setting.name] = at = free.index(setting.annotation)
        free[at] = None
    return places


@intrinsic(prefer_literal=True)
def _pick(typing: Any, settings: Any, places: Any) -> Any:
    """Take the items at some constant places out of a tuple. It costs nothing at run time."""
    chosen = [place.literal_value for place in places]
    picked = types.Tuple([settings[at] for at in chosen])

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = [builder.extract_value(values[0], at) for at in chosen]
        result = context.make_tuple(builder, picked, items)
        if context.enable_nrt:
            context.nrt.incref(builder, picked, result)
        return result

    return picked(settings, places), build
