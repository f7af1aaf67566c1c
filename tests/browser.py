"""Driving the dashboard in a real browser, for the tests and the benchmarks."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from playwright.sync_api import sync_playwright

HOW_TO_GET_ONE = (
    "No Chromium or Chrome was found. Install one (on Debian, `apt install chromium`; elsewhere, "
    "from google.com/chrome), or set RARLAB_BROWSER to its path."
)
_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
_PLACES = (
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    *(
        str(Path(os.environ.get(folder, ""), "Google/Chrome/Application/chrome.exe"))
        for folder in ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
    ),
)

# The lines of each figure, as the browser holds them.
_FIGURES = """() => Object.fromEntries(
    [...Bokeh.index.all_views()].filter(view => view.model.type == "Figure").map(({model}) => [
        model.title.text,
        model.renderers.filter(each => each.glyph?.type == "MultiLine").flatMap(
            ({data_source: {data}}) => data.x.map((x, at) => ({x: [...x], y: [...data.y[at]]}))
                .filter((_, at) => data.width[at] > 0)
        ),
    ]))"""

_SCENARIOS = """table => {
    const heads = [...table.tHead.rows[0].cells].slice(2).map(cell => cell.textContent);
    const byHead = row => Object.fromEntries(
        [...row.querySelectorAll("td")].map((cell, at) => [heads[at], cell.textContent]));
    const byDesign = body => Object.fromEntries(
        [...body.rows].map(row => [row.querySelector("[scope=row]").textContent, byHead(row)]));
    return Object.fromEntries([...table.tBodies].map(
        body => [body.rows[0].cells[0].firstChild.textContent.trim(), byDesign(body)]));
}"""

_CUT_OFF = """boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 1
    || box.scrollHeight > box.clientHeight + 1
    || box.getBoundingClientRect().right > innerWidth).map(box => box.className)"""


def find_browser():
    chosen = os.environ.get("RARLAB_BROWSER")
    return next(filter(None, map(shutil.which, [chosen] if chosen else _NAMES + _PLACES)), None)


@contextmanager
def launch_browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_browser(), args=[*quiet, "--disable-sync", "--disable-gpu"]
        )
        yield browser
        browser.close()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serve(*command, **options):
    """Run `python -m COMMAND --port PORT`, and give its address once it listens."""
    port = free_port()
    command = command or ("rarlab", "dashboard", "--no-browser")
    process = subprocess.Popen([sys.executable, "-m", *command, "--port", str(port)], **options)
    try:
        for _ in range(1200):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            assert process.poll() is None, "the server stopped"
            time.sleep(0.05)
        yield f"http://localhost:{port}"
    finally:
        process.terminate()
        process.wait(30)


class Tab:
    """A browser tab that blocks and records outside requests, and records script errors."""

    def __init__(self, browser):
        self.page = browser.new_page(viewport={"width": 1366, "height": 768})
        self.page.set_default_timeout(90_000)
        self.faults = []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.route(
            lambda url: not url.startswith(("http://localhost:", "http://127.0.0.1:", "file:")),
            lambda route: (self.faults.append(route.request.url), route.abort()),
        )

    def open(self, address):
        self.page.goto(address)
        self.settle()

    def settle(self):
        self.page.locator(".status.ready, .status.failed").wait_for()

    @contextmanager
    def changing(self):
        """Wait until the page shows the settings that the block leaves it with."""
        before = self.page.url
        yield
        self.page.wait_for_url(lambda url: url != before)
        self.settle()

    def handle(self, name):
        return self.page.locator(f".setting-{name} .noUi-handle")

    def type(self, name, value):
        with self.changing():
            self.page.locator(f".setting-{name} input").fill(str(value))
            self.page.keyboard.press("Enter")

    def unfold(self, heading):
        self.page.get_by_role("button", name=f"▸ {heading}").click()

    def nudge(self, name, key="ArrowRight"):
        with self.changing():
            self.handle(name).press(key)

    def headline(self):
        rows = self.page.locator(".headline:not(.preview) tr:not(.refused)").all()
        heads, *body = (row.locator("th, td").all_inner_texts() for row in rows)
        return {cells[0].strip(): dict(zip(heads[1:], cells[1:], strict=True)) for cells in body}

    def scenarios(self):
        """Return the cells of the table of scenarios by scenario, design and head."""
        return self.page.locator(".scenarios table").evaluate(_SCENARIOS)

    def download(self, label, read):
        with self.page.expect_download() as download:
            self.page.get_by_text(label).or_(self.page.get_by_label(label)).click()
        return read(download.value.path())

    def cut_off(self):
        """Return the classes of the boxes that hide a part of their table."""
        return self.page.locator(".wide, .limits").evaluate_all(_CUT_OFF)

    def figures(self):
        return self.page.evaluate(_FIGURES)
