"""Showing how much of a long computation is done."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

Report = Callable[[float], None]  # takes the fraction of the work that is done
Progress = bool | Report

_PATIENCE = 2  # seconds before anything is shown
_watching: list[None] = []  # an entry for each call that is showing its progress
_announced = threading.Event()


@contextmanager
def reporting(progress: Any) -> Iterator[Report]:
    """Give the function to call with the fraction done. What it shows never runs backward."""
    most = 0.0
    with _display(progress) as show:

        def report(done: float) -> None:
            nonlocal most
            show(most := min(max(most, done), 1.0))

        yield report


def part_of(report: Report, index: int, parts: int) -> Report:
    """Return the report for one of several equal parts of the work."""
    return lambda done: report((index + done) / parts)


def is_hidden() -> bool:
    return os.environ.get("RARLAB_PROGRESS") == "0"


def can_redraw() -> bool:
    """Tell whether errors go to a terminal or a notebook, where a file would keep every frame."""
    stream = sys.stderr
    return bool(stream) and (stream.isatty() or type(stream).__module__.startswith("ipykernel"))


@contextmanager
def _display(progress: Any) -> Iterator[Report]:
    if callable(progress):
        yield progress
    elif not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or a function, not {progress!r}")
    elif not progress or is_hidden():
        yield lambda done: None
    elif can_redraw():
        layout = "rarlab: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
        bar = tqdm(total=1.0, delay=_PATIENCE, leave=False, miniters=0, bar_format=layout)
        with bar, _watched():

            def show(done: float) -> None:
                bar.update(done - bar.n)

            yield show
    else:
        with _watched():
            yield _line_for_each_fifth()


@contextmanager
def _watched() -> Iterator[None]:
    _watching.append(None)
    try:
        yield
    finally:
        _watching.pop()


def announce_compiling() -> None:
    """Say once why a call that shows its progress is silent for a while."""
    if _watching and not _announced.is_set():
        _announced.set()
        message = (
            "rarlab: compiling for this machine. It takes some seconds, and is kept for later."
        )
        print(message, file=sys.stderr, flush=True)


def _line_for_each_fifth() -> Report:
    start, shown = time.monotonic(), -1

    def show(done: float) -> None:
        nonlocal shown
        if (elapsed := time.monotonic() - start) > _PATIENCE and shown < int(5 * done) < 5:
            shown = int(5 * done)
            print(f"rarlab: {done:.0%} after {elapsed:.0f} s", file=sys.stderr, flush=True)

    return show
