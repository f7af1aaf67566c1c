"""Running chunks of work on all cores, and stopping when asked.

Kernels are serial and release the GIL, and every caller shares one pool of threads. numba's own
parallel mode can abort the process when two threads enter it at once.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

import numba

Value = TypeVar("Value")

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def thread_count() -> int:
    """Count the cores that this process may use, unless NUMBA_NUM_THREADS says otherwise."""
    return numba.config.NUMBA_NUM_THREADS


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="rarlab")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of the threads


def run_in_order(
    tasks: Iterable[Any],
    waiting: Callable[[], None],
    submit: Callable[[Any], Any] | None = None,
    ahead: int | None = None,
) -> Iterator[Any]:
    """Yield each task's result, in order, calling `waiting` a few times a second meanwhile.

    Only a few tasks are submitted ahead. So memory does not grow with their number, callers share
    the pool fairly, and an exception, Ctrl-C included, abandons the rest. `submit` gives a task's
    future from somewhere other than the shared pool.
    """
    abandoned = threading.Event()
    submit = submit or (lambda task: _pool().submit(_run, task, abandoned))
    remaining = iter(tasks)
    pending = deque(map(submit, islice(remaining, ahead or 3 * thread_count())))
    try:
        while pending:
            result = _result(pending[0], waiting)
            pending.popleft()
            pending.extend(map(submit, islice(remaining, 1)))
            yield result
    finally:
        abandoned.set()
        for future in pending:
            future.cancel()


def _result(future: Any, waiting: Callable[[], None]) -> Any:
    """Avoid `result(timeout=)`: in Dask it also limits the transfer, and can fail as it expires."""
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    while not done.wait(0.1):
        waiting()
    return future.result()


def run_together(tasks: Sequence[Callable[[], None]], between: Callable[[], None]) -> None:
    """Run short tasks that write to shared arrays, and call `between` now and then.

    The calling thread works too. If it only waited, the system would often wake the workers on its
    one core, and there would be no gain from the others.
    """
    remaining = deque(tasks)

    def work(between: Callable[[], None] = lambda: None) -> None:
        while True:
            between()
            try:
                task = remaining.popleft()
            except IndexError:
                return
            task()

    helpers = [_pool().submit(work) for _ in range(min(thread_count(), len(tasks)) - 1)]
    try:
        work(between)
    finally:
        remaining.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def _run(task: Callable[[], Value], abandoned: threading.Event) -> Value:
    _abandoned.set(abandoned)
    return task()


def stop_if_abandoned() -> None:
    """End a long task whose caller has given up. The task calls this between its steps."""
    if (abandoned := _abandoned.get()) and abandoned.is_set():
        raise CancelledError
