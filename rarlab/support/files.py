"""Writing files so that neither an interruption nor a second writer loses anything."""

import errno
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PATIENCE = 30  # seconds to wait for another writer
_UNSUPPORTED = {errno.EINVAL, errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP}  # by a file system


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Replace each file, and only once all of them are on the disk in full.

    A file keeps its permissions, and a symbolic link keeps pointing to it.
    """
    targets = {_behind_links(path): data for path, data in contents.items()}
    drafts = {path: path.with_name(f".rarlab-{secrets.token_hex(8)}") for path in targets}
    try:
        for path, draft in drafts.items():
            _write_draft(draft, path, targets[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    for folder in {path.parent for path in targets}:
        _flush_folder(folder)


def create_privately(path: Path, data: bytes) -> None:
    """Write a new file in full or not at all, for its owner alone. Nothing is ever replaced."""
    draft = path.with_name(f".rarlab-{secrets.token_hex(8)}")
    try:
        _write_draft(draft, path, data, private=True)
        try:
            os.link(draft, path)  # which fails if the name is taken, unlike a rename
        except FileExistsError:
            raise
        except OSError:  # a file system without hard links, where the name is reserved first
            os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
            draft.replace(path)
    except FileExistsError:
        raise FileExistsError(f"{path} exists, and is never replaced: choose a new name") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    _flush_folder(path.parent)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other threads and processes out, between reading a file and replacing it.

    The system releases the lock of a process that dies.
    """
    target = _behind_links(path)
    lock, deadline = target.with_name(f".{target.name[:60]}.lock"), time.monotonic() + _PATIENCE
    with ExitStack() as held:
        while not _take(lock, held):
            if time.monotonic() > deadline:
                raise TimeoutError(f"another program is still writing {path}: try again later")
            time.sleep(0.01)
        yield


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _write_draft(draft: Path, path: Path, data: bytes, private: bool = False) -> None:
    try:
        earlier = None if private else path.stat()
    except FileNotFoundError:
        earlier = None
    if earlier and stat.S_ISDIR(earlier.st_mode):
        raise IsADirectoryError(f"{path} is a folder, so it cannot be written as a file")
    if earlier and not stat.S_ISREG(earlier.st_mode):
        raise OSError(f"{path} is a device or a pipe, so it cannot be written as a file")
    # Nobody may open the draft who could not open the file.
    mode = 0o600 if earlier or private else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if earlier:
                _copy_permissions(path, earlier, draft)
            file.write(data)
            file.flush()
            with _where_supported():
                os.fsync(file.fileno())
    except OSError as error:
        error.filename = str(path)  # the draft's name would mean nothing to the user
        raise


def _copy_permissions(path: Path, earlier: os.stat_result, draft: Path) -> None:
    if sys.platform == "win32":  # where they come from the folder
        return
    for owner in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
        with suppress(OSError):  # only root may give a file away
            os.chown(draft, *owner)
    with suppress(OSError):  # some file systems have no permissions
        shutil.copystat(path, draft)  # with the access control list, on Linux
        if draft.stat().st_gid != earlier.st_gid:  # another group is no more than anyone else
            draft.chmod(earlier.st_mode & 0o707 | (earlier.st_mode & 0o007) << 3)


def _flush_folder(folder: Path) -> None:
    """Make the new names outlast a power cut. Windows cannot open a folder."""
    with suppress(PermissionError), _where_supported():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _where_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


if sys.platform == "win32":

    def _take(lock: Path, held: ExitStack) -> bool:
        try:
            held.callback(os.close, os.open(lock, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
        except FileExistsError:
            return False
        return True

else:
    import fcntl

    def _take(lock: Path, held: ExitStack) -> bool:
        """Lock the file if it is free, and leave it to `held` to remove and release."""
        with ExitStack() as attempt:
            try:
                descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            except PermissionError:
                if not lock.exists():
                    raise
                descriptor = os.open(lock, os.O_RDONLY)  # it is a colleague's
            attempt.callback(os.close, descriptor)
            try:
                with _where_supported():
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not os.path.samestat(os.fstat(descriptor), lock.stat()):
                    return False  # its last holder has removed it, and there is a new one
            except (BlockingIOError, FileNotFoundError):
                return False
            attempt.callback(lock.unlink, missing_ok=True)
            held.enter_context(attempt.pop_all())
            return True
