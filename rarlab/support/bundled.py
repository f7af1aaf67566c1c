"""The notebooks and the dashboard: inside an installed package, beside a checked-out one."""

import importlib
from pathlib import Path
from types import ModuleType

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = (_PACKAGE / "notebooks").is_dir()


def notebooks() -> dict[str, Path]:
    folder = (_PACKAGE if _INSTALLED else _PACKAGE.parent) / "notebooks"
    return {path.stem: path for path in sorted(folder.glob("*.ipynb"))}


def dashboard() -> ModuleType:
    return importlib.import_module("rarlab.dashboards.site" if _INSTALLED else "dashboards.site")
