"""How large a log may be, in any format."""

MOST_BYTES, MOST_UNPACKED, MOST_ROWS, MOST_CELLS = 20 * 10**6, 200 * 10**6, 200_000, 10**7


def check(*, rows: int = 0, cells: int = 0, unpacked: int = 0) -> None:
    """Refuse a log that has so many rows or cells, or that unpacks to so many bytes."""
    if rows > MOST_ROWS:
        raise ValueError(f"the log has over the limit of {MOST_ROWS:,} rows")
    if cells > MOST_CELLS:
        raise ValueError(f"the log has over the limit of {MOST_CELLS:,} cells")
    if unpacked > MOST_UNPACKED:
        raise ValueError(f"the file unpacks to over the limit of {MOST_UNPACKED // 10**6} MB")
