"""What a design says of itself in a protocol."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rarlab.support.words import Reference, listed

_LABELS = {"burn_in": "patients per arm before it adapts", "sd": "known standard deviation"}


class Words(NamedTuple):
    name: str
    does: str  # the rest of a sentence that starts with the name
    source: Reference | None = None
    labels: Mapping[str, str] = {}  # for settings whose names do not explain themselves
    meanings: Mapping[Any, str] = {}  # for values that are names, or None

    def of_settings(self, settings: Mapping[str, Any]) -> str:
        labels = {**_LABELS, **self.labels}
        parts = [
            f"{labels.get(name, name.replace('_', ' '))}, {self._of_value(name, value)}"
            for name, value in settings.items()
            if value is not None or None in self.meanings
        ]
        return f"Its settings were: {'; '.join(parts)}." if parts else ""

    def _of_value(self, name: str, value: Any) -> str:
        if isinstance(value, tuple):
            parts = [self._of_value("", each) for each in value]
            if name == "size":
                return f"drawn for each block from {listed(parts)} with equal chances"
            return ":".join(parts) if name == "ratio" else f"({', '.join(parts)})"
        if isinstance(value, str | None):
            return self.meanings.get(value, str(value))
        if callable(value):
            return f"the user's own function {getattr(value, '__name__', value)}"
        return f"{value:.12g}" if isinstance(value, float) else str(value)


def users_words(name: str) -> Words:
    return Words(name, "follows a rule of the user's own")
