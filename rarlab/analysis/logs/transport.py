"""The layout of a SAS transport file, which may hold several data sets and has no mark at its end.

It is in records of 80 bytes: three for the library, and then for each data set its headers and its
rows, which run on across the records and are padded with blanks to fill the last.
"""

import re

CUT_SHORT = "the SAS transport file is cut short, so patients may be missing: export it again"
_RECORD = 80
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEMB|OBS)(\w*) *HEADER RECORD!{7}")


def members(data: bytes) -> dict[str, bytes]:
    """Return each data set by name, as a transport file of its own."""
    starts = [x for x in _headers(data) if x[1] != b"OBS"]
    if len(data) % _RECORD or not starts or starts[-1][1] == b"LIB":
        raise ValueError(CUT_SHORT)
    found: dict[str, bytes] = {}
    library = b""
    for start, end in zip(starts, [*(x.start() for x in starts[1:]), len(data)], strict=True):
        part = data[start.start() : end]
        if start[1] == b"LIB":  # there are several if files were appended to each other
            library = part
            continue
        _first_row(part)
        length = 32 if start[2] == b"V8" else 8
        name = part[2 * _RECORD + 8 :][:length].decode("latin-1").strip(" \0")
        found[f"{name} ({len(found) + 1})" if name in found else name] = library + part
    return found


def rows_in(member: bytes, row_bytes: int) -> int:
    """Return the fewest rows that a data set can have, and refuse one that is cut short."""
    first = _first_row(member)
    whole, rest = divmod(len(member) - first, row_bytes)
    stated = member[first - _RECORD + 48 : first - _RECORD + 63].strip()  # 0 before version 8
    ends_in_a_row = rest > _RECORD or member[len(member) - rest :].strip(b" \0")
    if ends_in_a_row or (stated.isdigit() and int(stated) > whole):
        raise ValueError(CUT_SHORT)
    return whole - _RECORD // row_bytes  # the padding has room for short rows


def _first_row(member: bytes) -> int:
    for header in _headers(member):
        if header[1] == b"OBS":
            return header.start() + _RECORD
    raise ValueError(CUT_SHORT)


def _headers(data: bytes) -> list[re.Match[bytes]]:
    return [found for found in _HEADER.finditer(data) if found.start() % _RECORD == 0]
