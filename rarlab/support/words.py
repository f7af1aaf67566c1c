"""Small helpers for writing sentences."""

from collections.abc import Iterable
from typing import Any, Self

# What a log has in a cell without a value.
BLANKS = {"", "na", "n/a", "n.a.", "nan", "#n/a", "<na>", "null", "pending", "missing", "."}


def listed(items: Iterable[Any], joined_by: str = "and") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {joined_by} {last}" if others else last


class Reference(str):
    """A publication, as a list of references has it. `cited` is how a sentence names it."""

    cited: str

    def __new__(cls, authors: str, year: int, where: str) -> Self:
        reference = super().__new__(cls, f"{authors} ({year}), {where}")
        reference.cited = f"{authors}, {year}"
        return reference

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)
