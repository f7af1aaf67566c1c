"""A button that renders a page's report in another process, and downloads it."""

import asyncio
import io
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import panel as pn
import psutil

from .headline import alert
from .page import Page
from .recipe import Upload

_LABEL = "Download report"


class ReportButton(pn.viewable.Viewer):
    """`problems` is the pane that shows a failure."""

    def __init__(self, page: Page, problems: Any) -> None:
        super().__init__()
        self._page, self._problems = page, problems
        self._process: subprocess.Popen[str] | None = None
        name = page.notebook
        self._button = pn.widgets.FileDownload(
            callback=self._render, filename=f"{name}.html", label=_LABEL, visible=bool(name)
        )
        self._stop = pn.widgets.Button(label="Cancel the report", visible=False)
        self._stop.on_click(lambda event: self.cancel())
        self._done = 0

    def __panel__(self) -> Any:
        return pn.Row(self._button, self._stop, margin=0)

    def cancel(self) -> None:
        self._stop.visible = False
        if self._process and self._process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(self._process.pid)
                for process in (*parent.children(recursive=True), parent):
                    process.kill()

    async def _render(self) -> io.BytesIO | None:
        self._button.disabled, self._stop.visible, self._done = True, True, 0
        try:
            self._button.filename = self._page.file_name(self._button.filename)
            work = asyncio.to_thread(self._run, self._page.notebook, self._page.report())
            running = asyncio.ensure_future(work)
            while not running.done():
                self._button.label = f"Rendering: {self._done}% of its sections"
                await asyncio.wait([running], timeout=0.5)
            return io.BytesIO(running.result())
        except (RuntimeError, ValueError) as error:
            if self._stop.visible:
                self._problems.object = alert("The report failed", [str(error)])
            return None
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
