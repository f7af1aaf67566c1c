"""Showing figures in a notebook, and in the report that is exported from it."""

import functools
import json
from typing import Any

import holoviews as hv
from bokeh.embed import json_item
from IPython.core.formatters import BaseFormatter
from IPython.core.getipython import get_ipython

# A figure as plain Bokeh data. HoloViews' own output fetches style sheets from the network.
FIGURE_TYPE = "text/vnd.rarlab.figure"


@functools.cache
def prepare_notebook() -> None:
    """Prepare a notebook to show figures with no network. Elsewhere it does nothing."""
    shell: Any = get_ipython()
    if getattr(shell, "kernel", None) is None:
        return
    hv.extension("bokeh", inline=True, logo=False)
    formatter = BaseFormatter(parent=shell.display_formatter, print_method="_repr_figure_")
    formatter.for_type(hv.core.Dimensioned, _as_text)
    shell.display_formatter.formatters[FIGURE_TYPE] = formatter


def _as_text(figure: Any) -> str:
    """Return text, because a saved notebook sorts the keys of JSON, and Bokeh needs their order."""
    return json.dumps(json_item(hv.render(figure, "bokeh")))
