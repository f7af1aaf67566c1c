"""Showing figures in a notebook, and in the report that is exported from it."""

import functools
import json
import secrets
from typing import Any

import holoviews as hv
from bokeh.embed import json_item
from bokeh.util.paths import static_path
from IPython.core.getipython import get_ipython
from IPython.display import publish_display_data

FIGURE = '<div class="figure"'  # how a figure's HTML begins


@functools.cache
def prepare_notebook() -> None:
    """Prepare a notebook to show figures with no network. Elsewhere it does nothing.

    HoloViews' own display goes through Panel, which fetches style sheets.
    """
    shell: Any = get_ipython()
    if getattr(shell, "kernel", None) is None:
        return
    # Bokeh installs itself on `this`, which JupyterLab leaves undefined.
    script = f"if (!window.Bokeh) (function () {{\n{bokeh_script()}\n}}).call(window);"
    publish_display_data({"application/javascript": script})
    shell.display_formatter.formatters["text/html"].for_type(hv.core.Dimensioned, _as_html)


def bokeh_script() -> str:
    return (static_path() / "js" / "bokeh.min.js").read_text(encoding="utf-8")


def _as_html(figure: Any) -> str:
    """The script waits for Bokeh and for its own element, which may be added in any order."""
    name = f"figure-{secrets.token_hex(8)}"
    item = json.dumps(json_item(hv.render(figure, "bokeh"), name)).replace("<", "\\u003c")
    return (
        f'{FIGURE} id="{name}"></div><script>(function show() {{ '
        f'window.Bokeh && document.getElementById("{name}") '
        f"? Bokeh.embed.embed_item({item}) : setTimeout(show, 200) }})()</script>"
    )
