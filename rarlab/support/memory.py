"""Refusing work that would not fit in the memory that this process may still take."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# In each version of Linux's control groups: the limit, the use, and the prefix in memory.stat.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_VERSION_2 = "memory.max", "memory.current", ""


def require_memory(work: str, needed: int, advice: str) -> None:
    """Refuse `work` if it needs more bytes than are free."""
    if needed > 2**26 and needed > (free := free_memory()):
        raise ValueError(
            f"{work} needs {needed // 10**8 / 10:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free. {advice}"
        )


def free_memory() -> float:
    """Return the bytes available, which in a container or a batch job is less than the host has."""
    return min([psutil.virtual_memory().available, *_room_in_groups()])


def _room_in_groups() -> Iterator[float]:
    """Yield what is left of the limit of this process's control group, and of each above it."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root, files = (_GROUPS / "memory", _VERSION_1) if controllers else (_GROUPS, _VERSION_2)
            group = Path(path.lstrip("/"))
            yield from (_room_in(root / each, *files) for each in (group, *group.parents))


def _room_in(group: Path, limit: str, use: str, prefix: str) -> float:
    room = math.inf
    with suppress(OSError, ValueError):  # no such group, or a limit of "max"
        room = int((group / limit).read_text())
        room -= int((group / use).read_text())
        kinds = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        # The system gives up cached files when their room is needed.
        room += sum(int(kinds.get(f"{prefix}{x}_file", 0)) for x in ("active", "inactive"))
    return max(room, 0)
