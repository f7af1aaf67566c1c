"""Buttons in a page's own HTML, and the way by which their messages come back."""

import json
from collections.abc import Callable
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import TextInput

_SCRIPT = "".join(
    Path(__file__).with_name(name).read_text(encoding="utf-8")
    for name in ("actions.js", "address.js")
)


def button(text: str, label: str, **message: Any) -> str:
    """Make a button that sends a message. With `fields`, it first asks for them in a form."""
    send = "rarlabAsk" if "fields" in message else "rarlabSend"
    return (
        f'<button class="action" aria-label="{escape(label)}" '
        f'data-message="{escape(json.dumps(message))}" '
        f'onclick="{send}(JSON.parse(this.dataset.message))">{escape(text)}</button>'
    )


def channel(receive: Callable[[dict[str, Any]], None]) -> Any:
    def changed(attribute: str, old: str, new: str) -> None:
        with suppress(json.JSONDecodeError):
            receive(json.loads(new))

    (box := TextInput(name="actions", visible=False)).on_change("value", changed)
    script = pn.pane.HTML(f"<script>{_SCRIPT}</script>", margin=0)
    return pn.Row(pn.pane.Bokeh(box, margin=0), script, height=0, width=0, margin=0)
