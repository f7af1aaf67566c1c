"""The notebooks and the dashboard: inside an installed package, beside a checked-out one."""

import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

SHARED_RUNS = "RARLAB_SHARED_RUNS"  # by which a server names a file to the reports that it starts
_WARMING: list[subprocess.Popen[bytes]] = []
_PACKAGE = Path(__file__).parents[1]
_INSTALLED = (_PACKAGE / "notebooks").is_dir()


def notebooks() -> dict[str, Path]:
    folder = (_PACKAGE if _INSTALLED else _PACKAGE.parent) / "notebooks"
    return {path.stem: path for path in sorted(folder.glob("*.ipynb"))}


def dashboard() -> ModuleType:
    return importlib.import_module("rarlab.dashboards.site" if _INSTALLED else "dashboards.site")


@contextmanager
def sharing_runs() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="rarlab-", ignore_cleanup_errors=True) as folder:
        os.environ[SHARED_RUNS] = str(Path(folder, "errors.sqlite"))
        try:
            yield
        finally:
            del os.environ[SHARED_RUNS]


def warm_cache(first_page: bool = False) -> None:
    """Compile the usual kernels in a process that ends with this one."""
    command = [sys.executable, "-m", "rarlab._warming", str(os.getpid()), str(int(first_page))]
    nothing = subprocess.DEVNULL
    _WARMING.append(subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing))


def is_warming() -> bool:
    return any(process.poll() is None for process in _WARMING)
