"""Running a bundled notebook with papermill, and saving what it produced."""

import ast
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import nbformat
import numpy as np
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from rarlab.reports.export import to_html
from rarlab.reports.inputs import CHECKS, in_effect
from rarlab.reports.scorecard import SCORECARD_TYPE
from rarlab.support import bundled, checks, executors
from rarlab.support.files import sole_writer, write_atomically
from rarlab.support.progress import can_redraw, is_hidden

_NUMBER_OR_LIST = ("looks", "update_every")


class ReportError(RuntimeError):
    """A notebook failed. The message names the cell."""


def run(
    name: str,
    parameters: Mapping[str, Any] | None = None,
    directory: str | os.PathLike[str] = "reports",
    *,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Path]:
    """Run a notebook, and write NAME.ipynb, NAME.html and any NAME.scorecard.csv.

    Nothing in `directory` changes unless the whole notebook runs. Returns the files written.
    `scheduler` is the address of a Dask scheduler, whose workers then run every simulation.

    `name` is that of one of rarlab's notebooks, and `parameters` has values for its parameters, by
    name. `progress` says whether to show a bar.
    """
    values = checked_parameters(name, parameters or {})
    folder = Path(directory)
    if folder.resolve() == bundled.notebooks()[name].parent.resolve():
        raise ValueError(
            f"the report would replace the notebook itself: choose a folder other than {folder}"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write to the folder {folder}: {error.strerror}") from None

    if "folder" in defaults(name):  # the files that a notebook writes go beside its report
        values.setdefault("folder", str(folder / f"{name}_files"))
    if scheduler:
        executors.connect(scheduler)  # so that a wrong address fails at once
    executed = _execute(name, values, scheduler, progress and not is_hidden())
    page = to_html(executed, in_effect(name, defaults(name) | values))
    texts = {"ipynb": nbformat.writes(executed), "html": page}
    for cell in executed.cells:
        for output in cell.get("outputs", []):
            if SCORECARD_TYPE in output.get("data", {}):
                texts["scorecard.csv"] = output["data"][SCORECARD_TYPE]
    files = {folder / f"{name}.{ending}": text.encode() for ending, text in texts.items()}
    with sole_writer(folder / f"{name}.ipynb"):  # so that all the files are of one run
        write_atomically(files)
    return list(files)


def read(name: str) -> Any:
    notebooks = bundled.notebooks()
    return nbformat.read(notebooks[checks.choice("the notebook", name, notebooks)], as_version=4)


def defaults(name: str) -> dict[str, Any]:
    """Return a notebook's parameters, each with its default."""
    cell = next(cell for cell in read(name).cells if "parameters" in cell.metadata.get("tags", []))
    lines: Any = ast.parse(cell.source).body
    return {line.targets[0].id: ast.literal_eval(line.value) for line in lines}


def checked_parameters(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """papermill only warns of an unknown name, and passes tuples and NumPy numbers as text."""
    known, values = defaults(name), {}
    for key, value in given.items():
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}. It has: {', '.join(known)}")
        values[key] = _plain(value)
        if (kind := _kind(known[key])) != _kind(values[key]) and key not in _NUMBER_OR_LIST:
            raise TypeError(f"{key} must be {kind}, such as {known[key]!r}, not {value!r}")
    if name in CHECKS:
        CHECKS[name](known | values)
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _kind(value: Any) -> str:
    kinds = {bool: "True or False", int: "a number", float: "a number", list: "a list", str: "text"}
    return kinds.get(type(value), type(value).__name__)


class _ThisPython(AsyncKernelManager):
    """Runs the notebook in the Python that has rarlab, whatever kernels the user has set up."""

    variables: ClassVar[dict[str, str]] = {}

    def __init__(self, **settings: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **settings)
        self.transport_encryption = "auto" if zmq.has("curve") else "disabled"

    async def start_kernel(self, **settings: Any) -> None:  # type: ignore[override]
        # papermill shows the progress, and a bar's frames would stay in the report.
        environment = os.environ | self.variables | {"RARLAB_PROGRESS": "0"}
        await super().start_kernel(env=environment, **settings)


def _execute(name: str, parameters: dict[str, Any], scheduler: str | None, progress: bool) -> Any:
    notebook, cluster = read(name), {executors.SCHEDULER: scheduler} if scheduler else {}
    try:
        executed = papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            kernel_manager_class=type("Kernel", (_ThisPython,), {"variables": cluster}),
            progress_bar=progress and {"desc": name, "mininterval": 0.1 if can_redraw() else 1},
        )
    except papermill.PapermillExecutionError as error:
        first_line = error.source.strip().partition("\n")[0]
        raise ReportError(
            f"{name} failed in code cell {error.exec_count}, which begins `{first_line}`\n"
            f"{error.ename}: {error.evalue}"
        ) from None
    except DeadKernelError:
        raise ReportError(f"{name} failed: Python died, perhaps for lack of memory") from None
    # papermill takes Ctrl-C as the end of the notebook, and returns what it has.
    if any(cell.metadata.papermill["status"] != "completed" for cell in executed.cells):
        raise KeyboardInterrupt
    for key in ("input_path", "output_path"):
        executed.metadata.papermill.pop(key, None)
    return executed
