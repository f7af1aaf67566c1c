"""The file of a saved design or trial. docs/reference/file-formats.md describes it."""

import hashlib
import io
import json
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import field, fields
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from rarlab._version import __version__
from rarlab.support import checks
from rarlab.support.files import write_atomically
from rarlab.support.memory import require_memory

_FORMAT = 4  # the newest; a file is written in the oldest one that can hold it
_FIRST_LINE = b"rarlab design, format %d\n"
_DIGEST = 65  # bytes in the last line
_LARGEST_FILE, _LARGEST_HEADER = 10**9, 10**7
_TYPES = ("|i1", "<i4", "<f8")
_PIECE = 2**14  # compressed bytes, which unpack to at most 17 MB


class Packed(NamedTuple):
    """An array that is unpacked only once its design has said how large it must be."""

    name: str
    dtype: str
    stream: bytes

    def unpack(self, dtype: str, length: int) -> NDArray[Any]:
        size = length * np.dtype(dtype).itemsize
        wrong = ValueError(f"the array {self.name!r} does not hold {length:,} numbers")
        if self.dtype != dtype or size > 1032 * len(self.stream):  # the most that deflate can do
            raise wrong
        require_memory("The design", size, "Close other programs.")
        unpacked, inflater = bytearray(), zlib.decompressobj()
        for first in range(0, len(self.stream), _PIECE):
            unpacked += inflater.decompress(self.stream[first : first + _PIECE])
            if len(unpacked) > size:
                raise wrong
        if len(unpacked) < size or not inflater.eof or inflater.unused_data:
            raise wrong
        return np.frombuffer(unpacked, dtype)


class Contents(NamedTuple):
    kind: str
    settings: dict[str, Any]
    arrays: Mapping[str, Any]  # NumPy arrays to write, and `Packed` ones when read


def later_field(default: Any, format: int = 3) -> Any:
    """Declare a field that came with a later format. A file has it only if it is set."""
    return field(default=default, metadata={"format": format})


def later_settings(owner: Any) -> dict[str, Any]:
    values = ((each, getattr(owner, each.name)) for each in fields(owner) if each.metadata)
    return {each.name: value for each, value in values if value != each.default}


def unset_settings(owner: Any) -> set[str]:
    """Name the fields of later formats that are at their defaults, and so are not written."""
    return {each.name for each in fields(owner) if each.metadata} - later_settings(owner).keys()


def format_of(owner: Any) -> int:
    """Return the oldest format that can hold the settings of a Trial or of one of its parts."""
    later = (x.metadata["format"] for x in fields(owner) if x.name in later_settings(owner))
    return max(owner._format_of_values() if isinstance(owner, Stored) else 1, *later, 1)


class Stored:
    """A dataclass that is saved as its arguments. One that holds more overrides both methods."""

    def _contents(self) -> Contents:
        every = fields(self)  # type: ignore[arg-type]
        unset = unset_settings(self)
        names = (x.name for x in every if x.init and x.compare and x.name not in unset)
        return Contents(type(self).__name__, {name: getattr(self, name) for name in names}, {})

    def _format_of_values(self) -> int:
        """Return a later format, if an old setting has a kind of value that came with it."""
        return 1

    @classmethod
    def _from_contents(cls, contents: Contents) -> Self:
        return cls(**contents.settings)


_SAVED: dict[str, type[Stored]] = {}
_Kind = TypeVar("_Kind", bound=type[Stored])


def saved(kind: _Kind) -> _Kind:
    """Let files hold this class. They name it, so its name and its arguments must never go."""
    _SAVED[kind.__name__] = kind
    return kind


def contents_of(part: Stored) -> Contents:
    contents = part._contents()
    if any(map(callable, contents.settings.values())) or type(part) not in _SAVED.values():
        raise TypeError(
            f"{part} holds code of your own, and a saved file holds no code, so that it is safe "
            "to open. Keep the code in a script or a notebook."
        )
    return contents


def restore(contents: Contents, base: type[Stored]) -> Any:
    """Make the design or test that some contents describe. Only rarlab's own classes qualify."""
    kinds = {name: kind for name, kind in _SAVED.items() if issubclass(kind, base)}
    kind = checks.choice(f"the {base.__name__.lower()}", contents.kind, sorted(kinds))
    return kinds[kind]._from_contents(contents)


def write(
    path: str | PathLike[str], design: Stored, trial: dict[str, Any] | None = None, version: int = 1
) -> None:
    target, contents = checked_path(path), contents_of(design)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {target}: there is no folder {target.parent}")
    streams = {name: zlib.compress(array.data) for name, array in contents.arrays.items()}
    header = {
        "design": contents.kind,
        "rarlab": __version__,
        "settings": contents.settings,
        **({"trial": trial} if trial else {}),
        "arrays": [
            {"name": name, "type": array.dtype.str, "bytes": len(streams[name])}
            for name, array in contents.arrays.items()
        ],
    }
    text = json.dumps(header, allow_nan=False).encode()
    version = max(version, format_of(design))
    body = b"".join([_FIRST_LINE % version, text, b"\n", *streams.values()])
    write_atomically({target: body + _digest(body)})


@contextmanager
def reading(path: str | PathLike[str] | bytes) -> Iterator[tuple[Contents, Any]]:
    """Give a file's design and its trial, if any. An error in using them is the file's error."""
    source = getattr(path, "name", "the file") if isinstance(path, bytes) else checked_path(path)
    with io.BytesIO(path) if isinstance(path, bytes) else Path(source).open("rb") as file:
        first = file.readline(64)
        if not (known := re.fullmatch(rb"rarlab design, format ([1-9]\d*)(\r?)\n", first)):
            raise ValueError(f"{source} is not a design saved by rarlab, or its start is damaged")
        if int(known[1]) > _FORMAT:
            raise ValueError(
                f"{source} has format {int(known[1])}, which is newer than the format {_FORMAT} "
                f"that rarlab {__version__} reads: upgrade rarlab"
            )
        if (size := file.seek(0, io.SEEK_END)) > _LARGEST_FILE:
            raise ValueError(f"{source} has {size:,} bytes, and a saved design at most 1 GB")
        file.seek(len(first))
        rest = file.read()
    if _digest(first + rest[:-_DIGEST]) != rest[-_DIGEST:]:
        cause = "had its line endings converted" if known[2] else "is truncated or was altered"
        raise ValueError(f"{source} {cause}: its checksum does not match. Get a fresh copy.")
    try:
        yield _parsed(rest[:-_DIGEST], int(known[1]))
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError, zlib.error) as bad:
        cause = f"it lacks {bad}" if isinstance(bad, KeyError) else str(bad)[:500]
        raise ValueError(f"{source} cannot be loaded by rarlab {__version__}: {cause}") from None


def _parsed(body: bytes, version: int) -> tuple[Contents, Any]:
    at = body.find(b"\n", 0, _LARGEST_HEADER) + 1
    header, arrays = json.loads(body[:at]), {}
    for entry in header["arrays"]:
        size = checks.whole_number("an array's bytes", entry["bytes"], 0, len(body) - at)
        dtype = checks.choice("an array's type", entry["type"], _TYPES)
        arrays[entry["name"]] = Packed(entry["name"], dtype, body[at : at + size])
        at += size
    trial = dict(header["trial"]) if version == 2 or (version > 2 and "trial" in header) else None
    return Contents(header["design"], dict(header["settings"]), arrays), trial


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode() + b"\n"


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be a file name, not {path!r}")
    return Path(path).expanduser()
