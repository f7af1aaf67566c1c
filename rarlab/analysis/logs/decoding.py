"""From bytes to text. A byte that cannot be read matters only if its column is used."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager

from rarlab.analysis.logs.values import Unreadable
from rarlab.support.messages import Message, Refusal, give, message_of

_GUESSED = Message(
    "What is not UTF-8 in the file was read as Windows-1252. If a label looks wrong, ",
    give("encoding"),
    " as its code page, such as 'cp1250' or 'cp1251'.",
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = "".join(map(chr, [*range(0x09), *range(0x0E, 0x1A)]))
_REPLACEMENT = "\ufffd"


def _western(data: bytes) -> str:
    return data.decode("cp1252", errors="backslashreplace")


_STRAYS = {0xDC00 + byte: _western(bytes([byte])) for byte in range(0x80, 0x100)}


def is_known(encoding: str) -> bool:
    try:
        b"text".decode(encoding, errors="replace")
    except (LookupError, UnicodeError):
        return False
    return True


def check(encoding: str | None) -> None:
    if encoding and not is_known(encoding):
        raise ValueError(f"encoding must be one such as 'cp1250', not {encoding!r}")


def text_of_file(data: bytes, encoding: str | None, notes: list[str]) -> tuple[str, str | None]:
    """Return a file's text, and the encoding if some of its bytes are not valid in that."""
    encoding, broken = encoding or _wide_encoding(data), None
    if encoding is None:
        text = guessed(data.removeprefix(codecs.BOM_UTF8), notes)
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            text, broken = data.decode(encoding, errors="replace"), encoding
            notes.append(f"Some bytes of the file are not valid {encoding}.")
    text = text.rstrip("\0")
    # Under a line of headings, control characters are only the padding of some column.
    headed = re.match(rf"[^{_CONTROLS}\r\n]*[,;\t|][^{_CONTROLS}\r\n]*[\r\n]", text[:5000])
    if not headed and sum(map(text.count, _CONTROLS)) > len(text) / 20:
        raise ValueError(
            "the file is not text, a workbook, or the data of SAS, Stata or SPSS: save it as CSV"
        )
    return text, broken


def text_of_cell(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if not encoding:
        return guessed(data, notes)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return marked(data.decode(encoding, errors="replace"), encoding)


def marked(text: str, encoding: str) -> str:
    """Return a cell, as unreadable if a byte in it was not valid in the encoding."""
    if _REPLACEMENT not in text:
        return text
    return Unreadable.because(
        text,
        Message(f"which is not valid {encoding}: ", give("encoding"), " as the file's code page"),
    )


def guessed(data: bytes, notes: list[str]) -> str:
    """Return text that is UTF-8, Windows-1252, or UTF-8 with a few bytes of that."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    if _GUESSED not in notes:
        notes.append(_GUESSED)
    strays = len(text) - len(data.decode(errors="ignore"))
    beyond_ascii = len(text) - len(data.decode("ascii", errors="ignore"))
    return text.translate(_STRAYS) if strays < beyond_ascii / 2 else _western(data)


@contextmanager
def advice(notes: list[str]) -> Iterator[None]:
    """Add the likely cause to a refusal that quotes text which may be in another code page."""
    try:
        yield
    except ValueError as error:
        message = message_of(error)
        stop = " " if message.endswith(".") else ". "
        if _GUESSED in notes and not message.isascii():
            raise Refusal(message, stop, _GUESSED) from None
        if _REPLACEMENT in message and "encoding" not in message.settings:
            raise Refusal(
                message,
                f"{stop}Some letters could not be read: ",
                give("encoding"),
                " as the file's code page.",
            ) from None
        raise


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
