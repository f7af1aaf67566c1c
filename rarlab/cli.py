"""The `rarlab` command. Each subcommand imports what it needs, so that the others start fast."""

import ast
import errno
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import click

from rarlab import _bundled
from rarlab._files import write_atomically
from rarlab._version import __version__

_FOLDER = click.Path(file_okay=False, path_type=Path)
_PORT = click.IntRange(1, 65535)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Design and study response-adaptive clinical trials."""


@main.command()
@click.option("--port", type=_PORT, default=5006, show_default=True)
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def dashboard(port: int, no_browser: bool) -> None:
    """Serve the dashboard, to this computer only."""
    try:
        _bundled.dashboard().serve(port, show=not no_browser)
    except OSError as error:
        reason = "it is in use" if error.errno == errno.EADDRINUSE else error
        raise click.ClickException(
            f"cannot listen on port {port}: {reason}. Choose another with `dashboard --port`."
        ) from None


@main.command()
@click.argument("name", required=False)
@click.option("-p", "pairs", nargs=2, multiple=True, metavar="KEY VALUE", help="Set a parameter.")
@click.option(
    "-o", "directory", type=_FOLDER, default="reports", show_default=True, help="Where to write."
)
@click.option("--all", "run_all", is_flag=True, help="Run every notebook.")
@click.option("--list", "list_all", is_flag=True, help="List the notebooks and their parameters.")
def report(
    name: str | None, pairs: list[tuple[str, str]], directory: Path, run_all: bool, list_all: bool
) -> None:
    """Run a notebook, and write it with an HTML report and its scorecard."""
    from rarlab.reports import execution

    known = list(_bundled.notebooks())
    if (name is not None) + run_all + list_all != 1:
        raise click.UsageError(f"Give one notebook ({', '.join(known)}), or --all, or --list.")
    names = known if name is None else [name]
    if list_all:
        for each in names:
            title = execution.read(each).cells[0].source.partition("\n")[0].lstrip("# ")
            settings = " ".join(f"{key}={value}" for key, value in execution.defaults(each).items())
            click.echo(f"{each}: {title}\n    {settings}")
        return
    parameters = {key: _parsed(text) for key, text in pairs}
    try:
        for each in names:  # all of them, before any takes time
            execution.checked_parameters(each, parameters)
        for each in names:
            for path in execution.run(each, parameters, directory):
                click.echo(path)
    except (ValueError, TypeError, OSError, execution.ReportError) as error:
        raise click.ClickException(str(error)) from None


@main.command()
@click.argument("directory", type=_FOLDER, default="my-notebooks")
@click.option("--port", type=_PORT, default=8888, show_default=True)
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def lab(directory: Path, port: int, no_browser: bool) -> None:
    """Open JupyterLab on your own copies of the notebooks, in DIRECTORY (my-notebooks).

    A notebook that is already there is left as it is.
    """
    copies = {directory / source.name: source for source in _bundled.notebooks().values()}
    try:
        directory.mkdir(parents=True, exist_ok=True)
        missing = [copy for copy in copies if not os.path.lexists(copy)]
        write_atomically({copy: copies[copy].read_bytes() for copy in missing})
    except OSError as error:
        raise click.ClickException(f"cannot copy the notebooks to {directory}: {error}") from None
    command = [sys.executable, "-m", "jupyterlab", f"--port={port}", str(directory.resolve())]
    if no_browser:
        command.append("--no-browser")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that JupyterLab handles Ctrl-C, and saves its state
    sys.exit(subprocess.call(command))


def _parsed(text: str) -> Any:
    """A number, a list or a truth value if the text is one, else the text itself."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text
