"""Running tasks on a user's executor, or on a Dask cluster, with what they share sent once."""

import os
import pickle
import secrets
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import cloudpickle

from rarlab.support.threads import run_in_order

SCHEDULER = "RARLAB_SCHEDULER"  # the environment variable that names a default cluster
_AHEAD = 256  # tasks
_unpacked: dict[str, Any] = {}  # in a worker: the last few things that were shared with it
_UNPACKING = threading.Lock()
_clients: dict[str, Any] = {}  # by address
_CONNECTING = threading.Lock()


def checked_executor(executor: Any) -> Any:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}"
        )
    return executor


def connect(address: str) -> Any:
    """Return a client that works. Dask closes one that loses its scheduler."""
    with _CONNECTING:
        if address in _clients and _clients[address].status != "running":
            _clients.pop(address).close()
        if address not in _clients:
            _clients[address] = _new_client(address)
        return _clients[address]


def _new_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: in rarlab's folder, run pip install '.[dask]'"
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def map_in_order(
    work: Callable[..., Any],
    arguments: Iterable[Sequence[Any]],
    waiting: Callable[[], None],
    executor: Any,
    batch: int = 1,
) -> Iterator[Any]:
    """Yield `work(*each)`. Another process is given `batch` of them at a time."""
    if executor is None and (address := os.environ.get(SCHEDULER)):
        executor = connect(address)
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        tasks = (partial(work, *each) for each in arguments)
        own = (executor.submit, _AHEAD) if executor else (None, None)
        yield from run_in_order(tasks, waiting, *own)
        return
    remaining = iter(arguments)
    batches = iter(lambda: list(islice(remaining, batch)), [])
    with _sending(work, executor) as submit:
        yield from chain.from_iterable(run_in_order(batches, waiting, submit, _AHEAD))


@contextmanager
def _sending(work: Callable[..., Any], executor: Any) -> Iterator[Callable[[Any], Any]]:
    """Give a function that submits a batch. A policy packs to a few percent of its size."""
    token, packed = secrets.token_hex(16), zlib.compress(cloudpickle.dumps(work), 1)
    dask = sys.modules.get("distributed")
    if dask and isinstance(executor, dask.Client):
        # A task and not a scatter, so that the scheduler can make it again if a worker dies.
        shared = executor.submit(bytes, packed, key=f"rarlab-shared-{token}")
        yield partial(executor.submit, _run_batch, token, shared, pure=False)
    elif isinstance(executor, ProcessPoolExecutor):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, token).write_bytes(packed)
            yield lambda batch: executor.submit(_run_batch, token, Path(folder, token), batch)
    else:  # its workers may be anywhere, and only a task is sure to reach them
        yield partial(executor.submit, _run_batch, token, packed)


def _run_batch(token: str, source: bytes | Path, batch: list[Sequence[Any]]) -> list[Any]:
    with _UNPACKING:
        if token not in _unpacked:
            packed = source.read_bytes() if isinstance(source, Path) else source
            _unpacked[token] = pickle.loads(zlib.decompress(packed))  # from `_sending` alone
            for old in list(_unpacked)[:-2]:
                del _unpacked[old]
        work = _unpacked[token]
    return [work(*each) for each in batch]
