"""Small helpers for writing sentences."""

from collections.abc import Iterable
from typing import Any


def listed(items: Iterable[Any]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def citation(source: str) -> str:
    """Shorten a reference to its authors and year."""
    return source.partition(")")[0].replace(" (", ", ")
