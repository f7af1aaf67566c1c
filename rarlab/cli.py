"""The `rarlab` command. Each subcommand imports what it needs, so that the others start fast."""

import ast
import errno
import functools
import gc
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rarlab._version import __version__
from rarlab.engine.cost import ALWAYS_EXACT
from rarlab.support import bundled
from rarlab.support.files import create_privately, write_atomically
from rarlab.support.messages import Refusal, Setting, message_of, renamed, respelled

_FOLDER = click.Path(file_okay=False, path_type=Path)
_READING = {
    "arm": "The arm column.",
    "outcome": "The outcome column.",
    "time": "The column of the time followed, for a time to an event.",
    "event": "The column that flags the event, or censoring.",
    "control": "The control arm's label.",
    "blank": "The outcome that an empty cell stands for, such as N.",
    "id": "The patient id column, or none.",
    "order": "The column of numbers or dates to sort by, or none.",
    "seen": "The column of the dates on which outcomes became known.",
    "response": "binary, normal, exponential, ordinal or survival.",
    "decimal": "The decimal mark: . or ,",
    "encoding": "The code page, such as cp1250.",
    "sheet": "The worksheet, or the data set of a SAS transport file.",
}
_REPEATED = {
    "success": "An outcome that is a success, or a flag that is the event. Repeat it for several.",
    "levels": "The ordinal outcomes from the lowest up, with commas. Or repeat it for each.",
    "missing": "A code for no outcome, such as -99, or none. Repeat it for several.",
    "strata": "The stratum column, or none. Repeat it for several that are crossed.",
    "block": "Another name for --strata.",
    "arms": "An arm to keep. Repeat it for each.",
    "where": "Keep the rows that have this value. Repeat it for other values or columns.",
}
_OF_A_LOG = *_READING, *_REPEATED, "dayfirst"
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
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
    # Libraries' objects live as long as the server. Searching them for garbage would slow its
    # start, and then pause a slider now and again.
    bundled.warm_cache(first_page=True)
    gc.disable()
    site = bundled.dashboard()
    gc.freeze()
    gc.enable()
    try:
        with bundled.sharing_runs():
            site.serve(port, show=not no_browser)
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
@click.option("--scheduler", metavar="ADDRESS", help="Simulate on this Dask scheduler's workers.")
def report(
    name: str | None,
    pairs: list[tuple[str, str]],
    directory: Path,
    run_all: bool,
    list_all: bool,
    scheduler: str | None,
) -> None:
    """Run a notebook, and write it with an HTML report and its scorecard."""
    from rarlab.reports import execution

    known = list(bundled.notebooks())
    if (name is not None) + run_all + list_all != 1:
        raise click.UsageError(f"Give one notebook ({', '.join(known)}), or --all, or --list.")
    names = known if name is None else [name]
    if list_all:
        for each in names:
            title = execution.read(each).cells[0].source.partition("\n")[0].lstrip("# ")
            settings = " ".join(f"{key}={value}" for key, value in execution.defaults(each).items())
            click.echo(f"{each}: {title}\n    {settings}")
        return
    try:
        texts = {
            key for x in names for key, v in execution.defaults(x).items() if isinstance(v, str)
        }
        parameters = {key: text if key in texts else _parsed(text) for key, text in pairs}
        for each in names:  # all of them, before any takes time
            execution.checked_parameters(each, parameters)
        for each in names:
            for path in execution.run(each, parameters, directory, scheduler=scheduler):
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
    copies = {directory / source.name: source for source in bundled.notebooks().values()}
    try:
        directory.mkdir(parents=True, exist_ok=True)
        missing = [copy for copy in copies if not os.path.lexists(copy)]
        write_atomically({copy: copies[copy].read_bytes() for copy in missing})
    except OSError as error:
        raise click.ClickException(f"cannot copy the notebooks to {directory}: {error}") from None
    bundled.warm_cache()
    command = [sys.executable, "-m", "jupyterlab", f"--port={port}", str(directory.resolve())]
    if no_browser:
        command.append("--no-browser")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that JupyterLab handles Ctrl-C, and saves its state
    sys.exit(subprocess.call(command))


def _on_a_log(command: Callable[..., Any]) -> Any:
    """Make a command of a function of (data, design, n, record, its own options)."""

    @functools.wraps(command)
    def run(
        file: Path, design: str, pairs: list[tuple[str, str]], as_json: bool, **options: Any
    ) -> None:
        import rarlab

        flags = {name: options.pop(name) for name in _OF_A_LOG}
        try:
            saved = rarlab.load(design) if Path(design).is_file() else None
            data = _read(file, saved, options["record"], flags)
            n = options["n"] or (len(data) if command.__name__ == "analyze" else None)
            made = rarlab.make_design(design, n, **{key: _parsed(text) for key, text in pairs})
            found = command(data, made, **options)
            texts = [name for name in ("warnings", "notes") if hasattr(found, name)]
            found = replace(found, **{x: tuple(map(_with_flags, getattr(found, x))) for x in texts})
        except (ValueError, TypeError, OSError, RuntimeError) as error:
            raise click.ClickException(_with_flags(message_of(error))) from None
        _say(json.dumps(_plain(found), indent=2) if as_json else repr(found))

    decorators = [
        click.argument("file", type=_FILE),
        click.option(
            "--design",
            "--trial",
            "design",
            required=True,
            help="A saved trial or design, or a name such as drop-the-loser.",
        ),
        click.option("-p", "pairs", nargs=2, multiple=True, metavar="KEY VALUE", help="A setting."),
        click.option("--n", type=int, help="The planned size, if the design depends on it."),
        click.option(
            "--record",
            type=click.Path(dir_okay=False, path_type=Path),
            required=command.__name__ == "look",
            help="The record of the looks, which `rarlab look` writes.",
        ),
        _with_reading_options,
        click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    ]
    return _decorated(run, decorators)


def _with_reading_options(command: Callable[..., Any]) -> Any:
    decorators = [
        *(click.option(f"--{name}", help=text) for name, text in _READING.items()),
        *(
            click.option(
                f"--{name}",
                multiple=True,
                metavar="COLUMN=VALUE" if name == "where" else "VALUE",
                help=text,
            )
            for name, text in _REPEATED.items()
        ),
        click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
    ]
    return _decorated(command, decorators)


def _decorated(command: Callable[..., Any], decorators: list[Any]) -> Any:
    return functools.reduce(lambda made, decorate: decorate(made), reversed(decorators), command)


def _read(file: Path, saved: Any, record: Path | None, flags: dict[str, Any]) -> Any:
    import rarlab
    from rarlab.analysis.logs.reading import reworded

    earlier = record if record and record.is_file() else None
    return reworded(rarlab.read_log(file, saved, earlier, **_reading_options(flags)), _with_flags)


def _say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def _plain(found: Any) -> dict[str, Any]:
    if hasattr(found, "to_dict"):
        return found.to_dict()
    from rarlab.analysis.live.forecast import plain_forecast

    return plain_forecast(found)


def _reading_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `read_trial` that the flags stand for."""
    options = flags | {name: list(flags[name]) or None for name in _REPEATED}
    options |= {name: flags[name][0] for name in ("strata", "block") if len(flags[name]) == 1}
    options |= {x: False for x in ("id", "strata", "block", "order") if options[x] == "none"}
    if len(flags["success"]) == 1:
        options["success"] = flags["success"][0]
    if len(flags["levels"]) == 1:
        options["levels"] = flags["levels"][0].split(",")
    if flags["missing"] == ("none",):
        options["missing"] = False
    where: dict[str, list[str]] = {}
    for condition in flags["where"]:
        column, equals, value = condition.partition("=")
        if not equals:
            raise click.BadParameter(f"{condition!r} is not COLUMN=VALUE", param_hint="--where")
        where.setdefault(column, []).append(value)
    return options | {"where": where or None}


def _with_flags(message: str) -> str:
    """Return the library's advice in terms of the command's options."""
    return respelled(message, _as_flag)


def _as_flag(setting: Setting) -> str | None:
    if setting.name == "next_allocation":
        return "`rarlab next`"
    if setting.name not in (*_OF_A_LOG, "final", "n", "record", "patients"):
        return None
    values = setting.values if setting.advises else ()
    flags = " or ".join(_flags_for(setting.name, each) for each in values)
    return f"{setting.verb} {flags or f'--{setting.name}'}".lstrip()


def _flags_for(name: str, value: Any) -> str:
    if value is True:
        return f"--{name}"
    if value is False:
        return "--monthfirst" if name == "dayfirst" else f"--{name} none"
    if isinstance(value, dict):
        return " ".join(f"--{name} {shlex.quote(f'{x}={y}')}" for x, y in value.items())
    values = value if isinstance(value, list) else [value]
    if name == "success" and isinstance(value, list) and len(value) == 1:
        values = value * 2  # given once, it allows two outcomes only
    return " ".join(f"--{name} {each!r}" for each in values)


@main.command(name="next")
@_on_a_log
def next_patient(data: Any, design: Any, **options: Any) -> Any:
    """Give the next patient's probabilities, or the next block, after the log in FILE."""
    import rarlab

    return rarlab.next_allocation(data, design, **options)


@main.command()
@click.option("--statistic", default="difference", help="difference, or successes.")
@click.option("--alternative", help="two-sided, greater or less. By default it is the trial's.")
@click.option(
    "--max-exact", type=int, default=ALWAYS_EXACT, help="The most patients for the exact test."
)
@click.option("--reps", type=int, help="Runs of a Monte Carlo test, or 0 to leave those out.")
@click.option("--seed", type=int, help="Their seed.")
@click.option("--forecast", is_flag=True, help="Add the forecast of a trial that goes on.")
@_on_a_log
def analyze(data: Any, design: Any, **options: Any) -> Any:
    """Give estimates and tests for the log in FILE, under the design that allocated it."""
    import rarlab
    from rarlab.analysis.presenting import Presentation

    is_slow = len(data) > ALWAYS_EXACT and options["reps"] != 0
    if is_slow and sys.stderr.isatty():
        first = rarlab.analyze(data, design, **options | {"reps": 0})
        lines = [*first._advice.items(), *Presentation(first).lead, ("Still to come", "the tests")]
        click.echo("\n".join(map(": ".join, lines)) + "\n", err=True)
    return rarlab.analyze(data, design, **options)


@main.command()
@click.option("--final", is_flag=True, help="End the trial here, whatever is pending.")
@click.option("--overrule", is_flag=True, help="Keep the arms below a non-binding bound.")
@_on_a_log
def look(data: Any, design: Any, n: int | None, record: Path, **options: Any) -> Any:
    """Take the next look on the log in FILE, and add it to the record, which it may create."""
    import rarlab

    earlier = record if os.path.lexists(record) else None
    found = rarlab.take_look(data, _saved_trial(design, n), earlier, **options)
    found.save(record)
    return found


@main.command()
@click.option(
    "--means", help="Each arm's true rate, mean, odds ratio or median, control last, as in 0.6,0.4."
)
@click.option("--sd", type=float, help="With --means, the standard deviation of a normal outcome.")
@click.option("--delay", type=int, help="With --means, the patients before an outcome is seen.")
@click.option("--dropout", type=float, help="With --means, the chance that an outcome is lost.")
@click.option("--reps", type=int, default=100_000, help="Simulated trials.")
@click.option("--seed", type=int, help="Their seed.")
@_on_a_log
def forecast(data: Any, design: Any, n: int | None, means: str | None, **options: Any) -> Any:
    """Give the predictive probability of a claim, or with --means the conditional power."""
    import rarlab
    from rarlab.analysis.live.outlook import assumed_ratios

    names = {"sd": "sd", "delay": "delay", "dropout": "missing"}
    given = {names[x]: value for x in names if (value := options.pop(x)) is not None}
    if given and not means:
        raise ValueError("--sd, --delay and --dropout describe a scenario: give --means too")
    if means and ("sd" in given) != data.response.has_free_sd:
        raise ValueError(
            f"--sd goes with normal outcomes, and only those. These are {data.response}."
        )
    try:
        trial, truth = _saved_trial(design, n), None
        if values := means and [*map(_parsed, means.split(","))]:
            truth = (
                assumed_ratios(data, trial, options["record"], values, given)
                if data.response.is_ratio
                else data.response.scenario(*values, **given)
            )
        return rarlab.forecast(data, trial, truth, **options)
    except Refusal as error:  # here `missing` is the scenario's, and not the log's
        raise Refusal(renamed(error.message, missing="--dropout", forecast="--means")) from None


@main.command(name="list")
@click.argument("file", type=_FILE, required=False)
@click.option("--trial", "protocol", type=_FILE, required=True, help="The file of a saved Trial.")
@click.option(
    "-o", "output", type=click.Path(path_type=Path), required=True, help="The new CSV file."
)
@click.option("--record", type=_FILE, help="The record of the looks, which `rarlab look` writes.")
@click.option("--patients", type=int, help="The rows for each stratum. By default, enough for all.")
@click.option("--seed", type=int, help="To draw a list again. By default a new one is reported.")
@click.option(
    "--redcap",
    multiple=True,
    metavar="'FIELD: CODE, LABEL | ...'",
    help="Write REDCap's allocation table. Give the randomization field and its choices, as in "
    "'group: 1, Drug | 2, Placebo', and repeat it for each stratification field.",
)
@_with_reading_options
def draw_list(
    file: Path | None,
    protocol: Path,
    output: Path,
    record: Path | None,
    patients: int | None,
    seed: int | None,
    redcap: tuple[str, ...],
    **flags: Any,
) -> None:
    """Write an allocation list, from the trial's start or from the end of the log in FILE.

    The list unblinds the trial, so only its owner can read the file. No file is ever replaced.
    rarlab is not a validated randomization service.
    """
    import rarlab
    from rarlab.analysis.lists import arm_labels, list_and_warnings
    from rarlab.analysis.redcap import allocation_table
    from rarlab.support.spreadsheets import csv_of
    from rarlab.text.lists import CAUTION

    if file is None and (given := [x for x, value in flags.items() if value not in (None, ())]):
        raise click.UsageError(f"--{given[0]} says how to read a log: give the log's FILE too.")
    try:
        trial = _saved_trial(rarlab.load(protocol), None)
        data = _read(file, trial, record, flags) if file else None
        rows, warnings = list_and_warnings(trial, data, record, patients, seed)
        if redcap:
            arms, fields = arm_labels(trial, data), _redcap_fields(redcap)
            table = allocation_table(rows, arms, trial.strata or (), fields)
        create_privately(output, table.to_csv(index=False).encode() if redcap else csv_of(rows))
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        raise click.ClickException(_with_flags(message_of(error))) from None
    lines = [f"Warning: {_with_flags(each)}" for each in warnings]
    lines += [f"Wrote {len(rows)} rows to {output}.", rows.attrs["covers"]]
    _say("\n".join([*lines, f"Seed: {rows.attrs['seed']}", CAUTION]))


def _redcap_fields(options: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """Read each field's choices, which are written as in REDCap's data dictionary."""
    fields = {}
    for option in options:
        name, _, choices = option.partition(":")
        parts = [each.partition(",") for each in choices.split("|")]
        codes = {label.strip(): code.strip() for code, _, label in parts}
        if not all(codes) or len(codes) < len(parts) or name.strip() in fields:
            raise click.BadParameter(
                f"{option!r} must name a field and each of its choices once, as in "
                "'group: 1, Drug | 2, Placebo'",
                param_hint="--redcap",
            )
        fields[name.strip()] = codes
    return fields


def _saved_trial(design: Any, n: int | None) -> Any:
    from rarlab.model.arguments import as_trial
    from rarlab.model.trial import Trial

    if not isinstance(design, Trial):
        raise ValueError("this command needs a protocol: give --trial the file of a saved Trial")
    return as_trial(design, n=n)


def _parsed(text: str) -> Any:
    """Return the number, list or truth value that the text spells, or else the text itself."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text
