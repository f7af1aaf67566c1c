"""The controls that show a `TrialState`, and change it."""

import io
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import panel as pn

from rarlab.support.messages import message_of

from ..frame.files import WIDE, FileSlot
from ..frame.headline import alert
from .analyze_state import RECORD_NAME, SLOTS, EarlierLooksError, TrialState

_ACCEPTED = {
    "protocol": ".rarlab",
    "log": ".csv,.tsv,.txt,.xlsx,.xpt,.sas7bdat,.dta,.sav,.zsav",
    "record": ".json",
}
_KINDS = {
    "By the protocol": "",
    "Overrule a non-binding bound": "overrule",
    "Final, whatever is pending": "final",
}


class FileControls(pn.viewable.Viewer):
    """`changed` is called after each change, and `reworded` names the controls in a refusal."""

    def __init__(
        self, state: TrialState, changed: Callable[[], None], reworded: Callable[[str], str]
    ) -> None:
        super().__init__()
        self._state, self._changed, self._reworded = state, changed, reworded
        self._slots = {
            slot: FileSlot(
                slot,
                label,
                _ACCEPTED[slot],
                partial(self._do, "That file was not taken", state.upload, slot),
                partial(self._do, "The file was not removed", state.remove, slot),
            )
            for slot, label in SLOTS.items()
        }
        self._kind = pn.widgets.Select(label="Kind of look", options=_KINDS, **WIDE)
        self._take = pn.widgets.Button(label="Take a look", on_click=self._look, **WIDE)
        self._first = pn.widgets.Button(
            label="No earlier look was held: take the first",
            on_click=partial(self._look, as_first=True),
            visible=False,
            **WIDE,
        )
        self._refusal = pn.pane.HTML(**WIDE)
        self._taken = pn.pane.HTML(css_classes=["taken"], **WIDE)
        self._download = pn.widgets.FileDownload(
            callback=self._record, filename=RECORD_NAME, label="Download record", **WIDE
        )
        self._discard = pn.widgets.Button(
            label="Discard the look",
            on_click=lambda event: self._do("", state.discard_look),
            **WIDE,
        )
        # All that a look changes is below its button, so a second click lands on the same button.
        self._layout = pn.Column(
            *self._slots.values(),
            *(self._kind, self._take, self._refusal, self._first),
            *(self._taken, self._download, self._discard),
            sizing_mode="stretch_width",
        )
        self._show()

    def __panel__(self) -> Any:
        return self._layout

    def _look(self, event: Any, as_first: bool = False) -> None:
        take = partial(self._state.take_look, self._kind.value, as_first=as_first)
        self._do("No look was taken", take)
        if self._state.unsaved:
            self._kind.value = ""

    def _record(self) -> io.BytesIO:
        file = self._state.download()
        self._do("", lambda: None)
        return io.BytesIO(file)

    def _do(self, heading: str, action: Callable[..., None], *arguments: Any) -> None:
        refusals, asks = [], False
        try:
            action(*arguments)
        except (TypeError, ValueError) as error:
            asks = isinstance(error, EarlierLooksError)
            refusals.append(self._reworded(message_of(error)))
        with pn.io.hold():
            self._refusal.object, self._first.visible = alert(heading, refusals), asks
            self._show()
        self._changed()

    def _show(self) -> None:
        state = self._state
        for name, slot in self._slots.items():
            slot.show(state.described(name), name in state.files)
        self._kind.visible = self._take.visible = state.can_look or bool(state.taken)
        self._kind.disabled = self._take.disabled = not state.can_look
        self._download.visible = state.record is not None
        self._discard.visible = bool(state.taken)
        self._taken.css_classes = ["taken", *(["unsaved"] if state.unsaved else [])]
        self._taken.object = "".join(
            f"<p>{escape(look.name)}, is downloaded.</p>"
            if look.is_downloaded
            else f"<p><b>{escape(look.name)}, is not downloaded yet.</b></p>"
            for look in state.taken
        )
