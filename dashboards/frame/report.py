"""A button that renders a page's report in another process, and downloads it."""

import asyncio
import io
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

    def __panel__(self) -> Any:
        return self._button

    def cancel(self) -> None:
        if self._process and self._process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(self._process.pid)
                for process in (*parent.children(recursive=True), parent):
                    process.kill()

    async def _render(self) -> io.BytesIO | None:
        self._button.param.update(disabled=True, label="Rendering, a minute or so…")
        try:
            return io.BytesIO(
                await asyncio.to_thread(self._run, self._page.notebook, self._page.report())
            )
        except (RuntimeError, ValueError) as error:
            self._problems.object = alert("The report failed", [str(error)])
            return None
        finally:
            self._button.param.update(disabled=False, label=_LABEL)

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
            errors = self._process.communicate()[1]
            if self._process.returncode:
                raise RuntimeError(errors.strip().rpartition("\n")[2])
            return Path(folder, f"{name}.html").read_bytes()
