"""Downloads that wait, in sight, until the page's result is that of its settings."""

import io
from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

_CORNER = {
    "position": "fixed",
    "right": "20px",
    "bottom": "20px",
    "z-index": "100",
    "background": "#eef3f8",
    "border": "1px solid #17324d",
}


class Carrier(pn.viewable.Viewer):
    """Hands a file to the browser."""

    def __init__(self) -> None:
        super().__init__()
        self._link = pn.widgets.FileDownload(label="file", visible=False)

    def __panel__(self) -> Any:
        return self._link

    def send(self, name: str, content: bytes) -> None:
        self._link.param.update(file=io.BytesIO(content), filename=name)
        self._link._transfer()  # as a click on it does


class Waiting(pn.viewable.Viewer):
    """The downloads that were asked for and have yet to start, with a notice of them."""

    def __init__(self) -> None:
        super().__init__()
        self._starts: dict[str, Callable[[], None]] = {}
        self._text = pn.pane.HTML(margin=10, align="center")
        cancel = pn.widgets.Button(label="Cancel the download", align="center")
        cancel.on_click(lambda event: self.drop())
        self._notice = pn.Row(self._text, cancel, styles=_CORNER, visible=False)

    def __panel__(self) -> Any:
        return self._notice

    def add(self, what: str, start: Callable[[], None]) -> None:
        self._starts[what] = start

    def show(self, progress: str) -> None:
        if self._starts:
            files = escape(" and ".join(self._starts))
            self._text.object = (
                f"<div class='waiting' aria-live='polite'>You will get {files} when the result is "
                f"up to date.<br><b>{escape(progress)}</b></div>"
            )
            self._notice.visible = True

    def start(self) -> None:
        for start in self.drop():
            start()

    def drop(self) -> list[Callable[[], None]]:
        dropped, self._starts = list(self._starts.values()), {}
        self._notice.visible = False
        return dropped
