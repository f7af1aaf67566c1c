"""A place for one file, which says what it holds and lets that be removed."""

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from .recipe import Upload

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 10, 4, 10)}
# The browser's own "No file chosen" would contradict what the page holds.
_CHOOSER = """input { color: transparent !important; min-height: 0;
    border: 0 !important; padding: 0 !important; }"""


class FileSlot(pn.viewable.Viewer):
    def __init__(
        self,
        name: str,
        label: str,
        accept: str,
        receive: Callable[[Upload], None],
        remove: Callable[[], None],
    ) -> None:
        super().__init__()
        self._receive = receive
        self._chooser = pn.widgets.FileInput(
            accept=accept, width=110, margin=(0, 10), stylesheets=[_CHOOSER]
        )
        self._chooser.param.watch(self._chosen, ["value", "filename"])
        self._held = pn.pane.HTML(styles={"overflow-wrap": "anywhere"}, **WIDE)
        self._remove = pn.widgets.Button(
            label="Remove", height=24, margin=(0, 10), on_click=lambda event: remove()
        )
        self._label = label
        self._layout = pn.Column(
            self._held,
            pn.Row(self._chooser, self._remove),
            css_classes=[f"setting-{name}"],
            sizing_mode="stretch_width",
            margin=(0, 0, 6, 0),
        )

    def __panel__(self) -> Any:
        return self._layout

    def show(self, text: str, is_held: bool) -> None:
        self._held.object = (
            f"<b>{escape(self._label)}</b><br><span class='held'>{escape(text)}</span>"
        )
        self._remove.visible = is_held

    def _chosen(self, *events: Any) -> None:
        if self._chooser.filename:  # an empty file has a name, and no value
            file = Upload(self._chooser.value or b"")
            file.name = self._chooser.filename
            self._chooser.clear()  # so that the same file can be chosen again
            self._receive(file)
