"""Making a figure of each plot's sketch."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

from rarlab.plots.sketch import Sketch

Arguments = ParamSpec("Arguments")


def figure(sketcher: Callable[Arguments, Sketch]) -> Callable[Arguments, Any]:
    """Make a function return the figure of its sketch. `__wrapped__` still gives the sketch."""

    @functools.wraps(sketcher, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def drawn(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Any:
        from rarlab.plots.rendering import draw  # HoloViews is slow to import

        return draw(sketcher(*arguments, **keywords))

    return drawn
