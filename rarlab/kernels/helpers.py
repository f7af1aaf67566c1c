"""The register of functions that compiled code can call, and whose they are."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core.typing.templates import builtin_registry
from numba.extending import overload


class Helper(NamedTuple):
    options: dict[str, Any]
    is_separate: bool
    template: Any  # numba's, which holds what has been compiled of it


HELPERS: dict[Callable[..., Any], list[Helper]] = {}


def is_built_in(function: Any) -> bool:
    """Go by its globals, since a wrapper can borrow another function's `__module__`."""
    return getattr(function, "__globals__", {}).get("__name__", "").partition(".")[0] == "rarlab"


def register(
    function: Callable[..., Any],
    implement: Callable[[], Callable[..., Any]],
    options: dict[str, Any],
    is_separate: bool = False,
    pipeline: type | None = None,
) -> None:
    """Have compiled code that calls `function` run the function that `implement` returns."""
    jit_options = options | ({"pipeline_class": pipeline} if pipeline else {})
    overload(function, jit_options, strict=False)(lambda *types, **named: implement())
    template = builtin_registry.functions[-1]
    HELPERS.setdefault(function, []).append(Helper(options, is_separate, template))


def forget_users_helpers() -> None:
    """Have them compiled anew, since they hold their constants as those were at the time."""
    for function, helpers in list(HELPERS.items()):
        for helper in () if is_built_in(function) else helpers:
            helper.template._impl_cache.clear()
