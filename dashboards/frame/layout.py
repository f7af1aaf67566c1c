"""What every page shares: controls, live results, the address, the download and the code."""

import io
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from rarlab.support.messages import message_of

from .actions import channel
from .controls import Controls
from .figures import Figures
from .headline import alert
from .latest import Latest
from .page import Page
from .recipe import Recipe, file_of
from .report import ReportButton

_QUICK = 350  # milliseconds
_STATES = {
    "busy": "Computing…",
    "refining": "First estimate; refining…",
    "ready": "Up to date",
    "failed": "No result",
}


class Frame(pn.viewable.Viewer):
    """A live view of a page. `problems` are what was wrong with the address."""

    def __init__(self, page: Page, problems: Sequence[str] = ()) -> None:
        super().__init__()
        self._page, self._document, self._location = page, pn.state.curdoc, pn.state.location
        self._values: dict[str, Any] = {}
        self._unannounced = False  # whether a change has yet to show in the status and the address
        self._state = "busy"
        self._asked: Any = None  # what the latest settings call for
        self._wanted = ""  # the row whose file is to be downloaded, once it is final
        self._work = Latest(self._on_page_thread, self._show, self._fail, self._note)

        wide = {"sizing_mode": "stretch_width", "margin": (0, 10)}
        self._status = pn.pane.HTML(width=170, margin=(18, 10, 0, 0))
        self._problems = pn.pane.HTML(alert("In the address", problems), **wide)
        self._headline = pn.pane.HTML(**wide)
        self._aside = pn.pane.HTML(visible=False, **wide)
        self._figures = Figures(self._aside)
        self._preface = pn.pane.HTML(**wide)
        self._controls = Controls(page)
        self._cancel = pn.widgets.Button(label="Cancel", margin=(11, 10, 0, 0), visible=False)
        self._cancel.on_click(self._cancelled)
        self._code = pn.pane.HTML(visible=False, **wide)
        self._download = pn.widgets.FileDownload(
            callback=self._csv, filename=f"{page.slug}.csv", label="Download table (CSV)"
        )
        self._save = pn.widgets.FileDownload(
            callback=self._saved,
            filename=page.saved_as or f"{page.slug}.rarlab",
            label=f"Download {page.saves}",
            visible=page.has_download,
        )
        self._report = ReportButton(page, self._problems)
        show_code = pn.widgets.Toggle(label="Show code", height=28)
        show_code.link(self._code, value="visible")
        self._code.param.watch(self._write_code, "visible")
        self._results = pn.Column(
            self._headline,
            self._figures,
            pn.Row(self._download, self._save, self._report, show_code),
            self._code,
            sizing_mode="stretch_width",
            visible=False,
        )
        title = f"<h1>{escape(page.heading)}</h1><p class='lead'>{escape(page.introduction)}</p>"
        main = pn.Column(
            pn.Row(
                pn.pane.HTML(title, **wide), self._status, self._cancel, sizing_mode="stretch_width"
            ),
            self._problems,
            self._results,
            self._preface,
            *([channel(self._act)] if page.has_actions else []),
            sizing_mode="stretch_width",
            margin=(0, 10),
        )
        self._layout = pn.Row(self._controls, main, sizing_mode="stretch_width")

        page.param.watch(self._changed, list(page.settings()))
        page.param.watch(self._complain, "complaint", onlychanged=False)
        if self._document and self._document.session_context:
            pn.state.on_session_destroyed(self._close)
        self._set_state("busy")
        # Results that arrive while the browser is still building the page can be lost.
        pn.state.onload(self._start)

    def __panel__(self) -> Any:
        return self._layout

    def _close(self, session: Any) -> None:
        self._work.close()
        self._report.cancel()

    def _changed(self, *events: Any) -> None:
        """A quick result is sent along with its address, since each message redraws the page."""
        self._unannounced, self._page.changed = True, {each.name for each in events}
        self._wanted = ""
        self._start()
        if self._document and self._document.session_context:
            self._document.add_timeout_callback(self._announce_work, _QUICK)

    def _announce_work(self) -> None:
        if self._unannounced:
            with set_curdoc(self._document), pn.io.hold(self._document):
                self._set_state("busy")

    def _act(self, message: dict[str, Any]) -> None:
        if message["action"] == "download":
            self._wanted = message["design"]
            self._send_wanted()
            return
        try:
            self._page.act(message)
        except (TypeError, ValueError) as error:
            self._page.complaint = str(error)

    def _send_wanted(self) -> None:
        if self._wanted and self._state == "ready":
            self._save._transfer()  # as a click on it does
            self._wanted = ""

    def _complain(self, event: Any) -> None:
        self._problems.object = alert("That value was not taken", [event.new])

    def _start(self) -> None:
        if obstacle := self._page.obstacle():
            self._work.cancel()
            self._preface.object = ""
            self._fail(obstacle[1], obstacle[0])
            return
        try:
            recipes = self._page.recipes()
            if (asked := recipes[-1].key()) == self._asked and self._state == "ready":
                self._show(self._recipe, self._values, True)  # the setting changes no number
                return
            self._asked, self._state = asked, "busy"
            self._work.start(recipes)
        except (TypeError, ValueError) as error:
            self._work.cancel()
            self._fail(message_of(error))

    def _on_page_thread(self, action: Callable[[], None]) -> None:
        with set_curdoc(self._document):
            pn.state.execute(action, schedule=True)

    def _show(self, recipe: Recipe, values: dict[str, Any], is_last: bool) -> None:
        if not recipe.figures:
            self._preface.object = self._page.absorb(values)
            self._controls.arrange()
            return
        with pn.io.hold(self._document):
            self._values = values
            self._save.param.update(disabled=not is_last, visible=self._page.has_download)
            aside = self._page.aside(values)
            self._aside.param.update(object=aside, visible=bool(aside))
            self._headline.object = self._page.headline(values)
            self._recipe = recipe
            self._write_code()
            self._results.visible = True
            self._set_state("ready" if is_last else "refining")
            self._figures.show([values[name] for name in recipe.figures])
        self._send_wanted()

    def _write_code(self, *events: Any) -> None:
        if self._code.visible:
            self._code.object = f"<pre class='code'>{escape(self._recipe.code())}</pre>"

    def _note(self, text: str) -> None:
        self._set_state("busy", text)

    def _cancelled(self, event: Any) -> None:
        self._work.cancel()
        self._fail("Move any control to start again.", "Cancelled")

    def _fail(self, message: str, heading: str = "These settings cannot be run") -> None:
        self._results.visible = False
        self._problems.object = alert(heading, [self._page.reworded(message)])
        self._set_state("failed")

    def _set_state(self, state: str, note: str = "") -> None:
        text, self._state = note or _STATES[state], state
        self._status.object = f"<div role='status' class='status {state}'>{text}</div>"
        self._cancel.visible = bool(note)
        if self._unannounced:  # after the state, so that a new address never marks old results
            self._unannounced = False
            if state != "failed":
                self._problems.object = ""
            if self._location:
                self._location.search = self._page.query()

    def _saved(self) -> io.BytesIO | None:
        try:
            self._page.row = self._wanted
            chosen = self._page.saved(self._values)
        except ValueError as error:
            self._problems.object = alert("There is nothing to download", [str(error)])
            return None
        return io.BytesIO(file_of(chosen))

    def _csv(self) -> io.BytesIO:
        table = self._page.table(self._values).map(_as_text)
        return io.BytesIO(table.to_csv(index=False).encode("utf-8-sig"))


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell
