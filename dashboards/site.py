"""The pages, the bar that links them, and the server."""

import html
import threading
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import CustomJS
from panel.io.resources import get_dist_path

from .frame.layout import Frame
from .frame.page import Page
from .pages.analyze import AnalyzePage
from .pages.blocked import BlockedPage
from .pages.continuous import ContinuousPage
from .pages.optimal import OptimalPage
from .pages.plan import PlanPage
from .pages.urns import UrnsPage
from .pages.yi_wang import YiWangPage

PAGES: dict[str, type[Page]] = {
    page.slug: page
    for page in (
        PlanPage,
        AnalyzePage,
        YiWangPage,
        UrnsPage,
        ContinuousPage,
        OptimalPage,
        BlockedPage,
    )
}
_LARGEST_MESSAGE = 100 * 2**20  # so that an upload well past the limit still gets its refusal
# A closed tab's work stops when its session ends. A session must also outlast a page's loading.
_SESSIONS = {
    "check_unused_sessions_milliseconds": 1000,
    "unused_session_lifetime_milliseconds": 8000,
}
_STYLE = Path(__file__).with_name("frame").joinpath("style.css").read_text(encoding="utf-8")
_LOST = Path(__file__).with_name("frame").joinpath("lost.js").read_text(encoding="utf-8")


def app() -> Any:
    """One visitor's page, as their address asks for it."""
    if _STYLE not in pn.config.raw_css:
        pn.config.raw_css.append(_STYLE)
    if pn.state.curdoc:
        pn.state.curdoc.js_on_event("connection_lost", CustomJS(code=_LOST))
        # Panel sets this as it serves the HTML. A tab that connects after its session has ended
        # gets a new session with no HTML, whose style sheets would then come from Panel's CDN.
        pn.state.curdoc.template_variables.setdefault("dist_url", get_dist_path())
    query = {
        key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()
    }
    first = next(iter(PAGES))
    slug, problems = query.pop("page", first), []
    if slug not in PAGES:
        problems.append(f"There is no page {slug[:40]!r}. The pages are: {', '.join(PAGES)}.")
    page = PAGES.get(slug, PAGES[first])()
    problems += page.read_query(query)
    links = "".join(
        f"<a href='?page={each.slug}' {'aria-current=page' if each.slug == page.slug else ''}>"
        f"{html.escape(each.label)}</a>"
        for each in PAGES.values()
    )
    bar = pn.pane.HTML(f"<nav><b>rarlab</b>{links}</nav>", margin=0, sizing_mode="stretch_width")
    return pn.Column(bar, Frame(page, problems), sizing_mode="stretch_width")


def serve(port: int, show: bool) -> None:
    # The kernels compile, or load from disk, while the browser starts.
    first = next(iter(PAGES.values()))().recipes()[0]
    quiet = {"progress": lambda done: None}
    threading.Thread(target=first.compute, args=[{}], kwargs=quiet, daemon=True).start()
    origins = [f"{host}:{port}" for host in ("localhost", "127.0.0.1")]
    pn.serve(
        app,
        port,
        "127.0.0.1",
        origins,
        show=show,
        title="rarlab",
        websocket_max_message_size=_LARGEST_MESSAGE,
        **_SESSIONS,
    )
