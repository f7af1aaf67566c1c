"""A button that renders a page's report in another process, and downloads it."""

import asyncio
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import panel as pn
import psutil

from .downloads import Carrier
from .headline import alert
from .page import Page
from .recipe import Upload

_LABEL = "Download report"


class ReportButton(pn.viewable.Viewer):
    """`problems` is the pane that shows a failure. `ask` calls a function when it is time to."""

    def __init__(
        self, page: Page, problems: Any, ask: Callable[[Callable[[], None]], None]
    ) -> None:
        super().__init__()
        self._page, self._problems = page, problems
        self._process: subprocess.Popen[str] | None = None
        self._button = pn.widgets.Button(label=_LABEL, visible=bool(page.notebook))
        self._button.on_click(lambda event: ask(self._start))
        self._file = Carrier()
        self._stop = pn.widgets.Button(label="Cancel the report", visible=False)
        self._stop.on_click(lambda event: self.cancel())
        self._done = 0

    def __panel__(self) -> Any:
        return pn.Row(self._button, self._stop, self._file, margin=0)

    def cancel(self) -> None:
        self._stop.visible = False
        if self._process and self._process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(self._process.pid)
                for process in (*parent.children(recursive=True), parent):
                    process.kill()

    def _start(self) -> None:
        if not self._button.disabled:
            self._button.disabled, self._stop.visible, self._done = True, True, 0
            pn.state.execute(self._render)

    async def _render(self) -> None:
        try:
            name = self._page.file_name(f"{self._page.notebook}.html")
            work = asyncio.to_thread(self._run, self._page.notebook, self._page.report())
            running = asyncio.ensure_future(work)
            while not running.done():
                self._button.label = f"Rendering: {self._done}% of its sections"
                await asyncio.wait([running], timeout=0.5)
            self._file.send(name, running.result())
        except (RuntimeError, ValueError) as error:
            if self._stop.visible:
                self._problems.object = alert("The report failed", [str(error)])
        finally:
            self._button.param.update(disabled=False, label=_LABEL)
            self._stop.visible = False

    def _run(self, name: str, parameters: dict[str, Any]) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "rarlab", "report", name, "-o", folder]
            for key, value in parameters.items():
                if isinstance(value, Upload):  # under the parameter's name, never the visitor's
                    Path(folder, f"uploaded-{key}").write_bytes(value)
                    value = f"uploaded-{key}"
                command += ["-p", key, value if isinstance(value, str) else repr(value)]
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
            )
            last = ""
            with self._process:
                for line in filter(str.strip, self._process.stderr or ()):
                    if shown := re.match(rf"{name}: +(\d+)%", last := line.strip()):
                        self._done = int(shown[1])
            if self._process.returncode:
                raise RuntimeError(last)
            return Path(folder, f"{name}.html").read_bytes()
