"""What every page shares: controls, live results, the address, the download and the code."""

from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any
from urllib.parse import parse_qsl

import panel as pn
from panel.io.state import set_curdoc

from rarlab.support.spreadsheets import csv_of

from .actions import channel
from .controls import Controls
from .downloads import Carrier, Waiting
from .figures import Figures
from .headline import alert
from .latest import Latest
from .page import Page
from .recipe import Recipe, file_of
from .report import ReportButton

_QUICK = 350  # milliseconds
_SETTLING = (
    120  # milliseconds. Panel holds a control's change back for 50, and a click may pass it.
)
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
        self._returned_to = ""  # the settings of the address that Back or Forward went to
        self._work = Latest(
            self._on_page_thread, self._show, self._fail, self._note, page.explained
        )

        wide = {"sizing_mode": "stretch_width", "margin": (0, 10)}
        self._status = pn.pane.HTML(width=170, margin=(18, 10, 0, 0))
        self._problems = pn.pane.HTML(alert("In the address", problems), **wide)
        self._headline = pn.pane.HTML(**wide)
        self._aside = pn.pane.HTML(visible=False, css_classes=["aside"], **wide)
        self._figures = Figures(self._aside)
        self._preface = pn.pane.HTML(**wide)
        self._controls = Controls(page)
        self._cancel = pn.widgets.Button(label="Cancel", margin=(11, 10, 0, 0), visible=False)
        self._cancel.on_click(self._cancelled)
        self._code = pn.pane.HTML(visible=False, **wide)
        self._waiting, self._table_file, self._saved_file = Waiting(), Carrier(), Carrier()
        self._attached_file = Carrier()
        self._download = pn.widgets.Button(label="Download table (CSV)")
        self._download.on_click(lambda event: self._ask("the table", self._send_table))
        self._save = pn.widgets.Button(label=f"Download {page.saves}", visible=page.has_download)
        self._save.on_click(lambda event: self._ask_for_saved(""))
        self._report = ReportButton(page, self._problems, partial(self._ask, "the report"))
        show_code = pn.widgets.Toggle(label="Show code")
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
            channel(self._act),
            self._waiting,
            self._table_file,
            self._saved_file,
            self._attached_file,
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
        self._start()
        if self._document and self._document.session_context:
            self._document.add_timeout_callback(self._announce_work, _QUICK)

    def _announce_work(self) -> None:
        if self._unannounced:
            with set_curdoc(self._document), pn.io.hold(self._document):
                self._set_state("busy")

    def _act(self, message: dict[str, Any]) -> None:
        try:
            if message["action"] == "download":
                self._ask_for_saved(message["design"])
            elif message["action"] == "attachment":
                row = message["design"]
                self._ask(f"the {message['what']} of {row}", partial(self._send_attachment, row))
            elif message["action"] == "address":
                self._return_to(message["search"])
            else:
                self._page.act(message)
        except (TypeError, ValueError) as error:
            self._page.complaint = self._worded(error)

    def _worded(self, error: Exception) -> str:
        return self._page.reworded(self._page.explained(error))

    def _return_to(self, search: str) -> None:
        """Show an earlier address's settings. What no address holds, such as an upload, stays."""
        page, earlier = self._page, type(self._page)()
        query = dict(parse_qsl(search.removeprefix("?"), keep_blank_values=True))
        query.pop("page", None)
        earlier.read_query(query)
        self._returned_to = earlier.query()
        page.param.update(
            {
                name: value
                for name, value in earlier.settings().items()
                if name not in page.private and value != getattr(page, name)
            }
        )

    def _ask_for_saved(self, row: str) -> None:
        what = f"the {self._page.saves}" + (f" of {row}" if row else "")
        self._ask(what, partial(self._send_saved, row))

    def _ask(self, what: str, start: Callable[[], None]) -> None:
        """Start a download as soon as the result is final, and is that of the settings."""

        def settled() -> None:
            with set_curdoc(self._document):
                self._waiting.add(what, start)
                self._attend_to_downloads(_STATES[self._state])

        if self._document and self._document.session_context:
            self._document.add_timeout_callback(settled, _SETTLING)
        else:
            settled()

    def _attend_to_downloads(self, progress: str) -> None:
        if self._state == "ready":
            self._waiting.start()
        elif self._state != "failed":
            self._waiting.show(progress)
        elif self._waiting.drop():
            self._problems.object += alert("Nothing was downloaded", ["There is no result."])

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
            self._fail(self._page.explained(error))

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
            self._save.visible = self._page.has_download
            aside = self._page.aside(values)
            self._aside.param.update(object=aside, visible=bool(aside))
            self._headline.object = self._page.headline(values)
            self._recipe = recipe
            self._write_code()
            self._results.visible = True
            self._set_state("ready" if is_last else "refining")
            self._figures.show([values[name] for name in recipe.shown(values)])
        self._attend_to_downloads(_STATES[self._state])

    def _write_code(self, *events: Any) -> None:
        if self._code.visible:
            code = self._recipe.code(self._values)
            self._code.object = f"<pre class='code'>{escape(code)}</pre>"

    def _note(self, text: str) -> None:
        self._set_state(self._state, text)

    def _cancelled(self, event: Any) -> None:
        self._work.cancel()
        self._fail("Move any control to start again.", "Cancelled")

    def _fail(self, message: str, heading: str = "These settings cannot be run") -> None:
        self._results.visible = False
        self._problems.object = alert(heading, [self._page.reworded(message)])
        self._set_state("failed")
        self._attend_to_downloads("")

    def _set_state(self, state: str, note: str = "") -> None:
        text, self._state = note or _STATES[state], state
        self._status.object = f"<div role='status' class='status {state}'>{text}</div>"
        self._cancel.visible = bool(note)
        if state in ("busy", "refining"):
            self._waiting.show(text)
        if self._unannounced:  # after the state, so that a new address never marks old results
            self._unannounced = False
            if state != "failed":
                self._problems.object = ""
            # Writing an address that was returned to would put an end to Forward.
            if self._location and (query := self._page.query()) != self._returned_to:
                self._location.search, self._returned_to = query, ""

    def _send_saved(self, row: str) -> None:
        page = self._page
        try:
            page.row = row
            chosen = page.saved(self._values)
            content = file_of(chosen)
        except ValueError as error:
            self._problems.object = alert("There is nothing to download", [self._worded(error)])
            return
        name = page.file_name(f"{page.slug}.rarlab", chosen)
        self._saved_file.send(name, content)

    def _send_attachment(self, row: str) -> None:
        try:
            self._page.row = row
            name, content, self._problems.object = self._page.attachment(self._values)
        except ValueError as error:
            self._problems.object = alert("There is nothing to download", [self._worded(error)])
            return
        self._attached_file.send(name, content)

    def _send_table(self) -> None:
        page = self._page
        self._table_file.send(page.file_name(f"{page.slug}.csv"), csv_of(page.table(self._values)))
