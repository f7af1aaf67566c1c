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
# If the output with Bokeh's script was cleared, Panel's extension of the Jupyter server has a copy.
_ASK_JUPYTER = (
    'const config = document.getElementById("jupyter-config-data"); '
    "if (tries == 10 && config && !window.Bokeh && !window.rarlabAskedForBokeh) { "
    "window.rarlabAskedForBokeh = true; "
    'const src = JSON.parse(config.textContent).baseUrl + "panel-preview/static/js/bokeh.min.js"; '
    'document.head.append(Object.assign(document.createElement("script"), {src})) }'
)


class _Library:
    """Keeps Bokeh's script in the output of one cell, where a saved notebook will find it."""

    def __init__(self, shell: Any) -> None:
        self._shell, self._is_held, self._holder = shell, False, None
        shell.events.register("pre_run_cell", self._before_cell)
        shell.display_formatter.formatters["text/html"].for_type(hv.core.Dimensioned, self._html)

    def supply(self) -> None:
        if not self._is_held:
            self._is_held, self._holder = True, self._request().get("cellId")
            # Bokeh installs itself on `this`, which JupyterLab leaves undefined.
            script = f"if (!window.Bokeh) (function () {{\n{bokeh_script()}\n}}).call(window);"
            publish_display_data({"application/javascript": script})

    def _before_cell(self, *info: Any) -> None:
        """Notice that the script is gone, as its cell was run again or deleted."""
        request = self._request()
        if self._holder and self._holder in (
            request.get("cellId"),
            *request.get("deletedCells", ()),
        ):
            self._is_held = False

    def _request(self) -> dict[str, Any]:
        return self._shell.get_parent().get("metadata", {})

    def _html(self, figure: Any) -> str:
        self.supply()
        return _as_html(figure)


_library_of = functools.cache(_Library)


def prepare_notebook() -> None:
    """Prepare a notebook to show figures with no network. Elsewhere it does nothing.

    HoloViews' own display goes through Panel, which fetches style sheets.
    """
    shell: Any = get_ipython()
    if getattr(shell, "kernel", None) is not None:
        _library_of(shell).supply()


def bokeh_script() -> str:
    return (static_path() / "js" / "bokeh.min.js").read_text(encoding="utf-8")


def _as_html(figure: Any) -> str:
    """The script waits for Bokeh and for its own element, which may be added in any order."""
    name = f"figure-{secrets.token_hex(8)}"
    item = json.dumps(json_item(hv.render(figure, "bokeh"), name)).replace("<", "\\u003c")
    return (
        f'{FIGURE} id="{name}"></div><script>(function show(tries) {{ {_ASK_JUPYTER} '
        f'window.Bokeh && document.getElementById("{name}") '
        f"? Bokeh.embed.embed_item({item}) : setTimeout(show, 200, tries + 1) }})(0)</script>"
    )
