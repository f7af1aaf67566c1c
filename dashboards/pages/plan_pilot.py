"""The planning page's pilot data: the file that it holds, and the control for it."""

import statistics
from dataclasses import dataclass
from typing import Any

import rarlab as rl
from rarlab.support.messages import message_of, with_controls
from rarlab.support.printing import to_digits

from ..frame.files import FileSlot
from ..frame.recipe import Upload

_MOST_ROWS = 10_000
_NONE = "None, so responses are normal. A column of values gives them its shape."


@dataclass(frozen=True, eq=False)
class Pilot:
    file: Upload
    columns: Any  # as `read_pilot` gives them

    def values(self, column: str) -> list[float]:
        if column not in self.columns:
            raise ValueError("Choose the “Column of the pilot data”, or remove that file.")
        try:
            values: list[float] = self.columns[column]
        except ValueError as error:
            cause = with_controls(message_of(error), {}).partition(": ")[0]
            raise ValueError(f"In the pilot data, {cause}. Correct the file.") from None
        if len(set(values)) < 2:
            raise ValueError(f"The pilot data need two different values under “{column}”.")
        return values

    def in_words(self, column: str) -> str:
        values = self.values(column)
        absent = self.columns.rows - len(values)
        return (
            f"Responses are resampled from the {len(values):,} values of “{column}”, whose mean is "
            f"{statistics.fmean(values):.4g} and SD {statistics.pstdev(values):.4g}. On each arm "
            "they are shifted to that arm's mean. "
            + (f"Rows with no value were left out: {absent:,}. " if absent else "")
            + "".join(f"{warning} " for warning in self.columns.warnings[column])
        )


def pilot_slot(page: Any) -> FileSlot:
    def receive(file: Upload) -> None:
        try:
            columns = rl.read_pilot(bytes(file))
            if columns.rows > _MOST_ROWS:
                raise ValueError(f"this page takes at most {_MOST_ROWS:,} rows")
        except ValueError as error:
            page.complaint = f"{file.name} was not read: {message_of(error)}."
            return
        only = next(iter(columns)) if len(columns) == 1 else ""
        column = page.pilot_column if page.pilot_column in columns else only
        page.param.update(pilot=Pilot(file, columns), pilot_column=column)

    def remove() -> None:
        page.param.update(pilot=None, pilot_column="", source="")

    def show(*events: Any) -> None:
        absent = "Not yet uploaded." if page.source else _NONE
        slot.show(page.pilot.file.name if page.pilot else absent, bool(page.pilot or page.source))

    slot = FileSlot("pilot", "Pilot data", "", receive, remove)
    page.param.watch(show, ["pilot", "source"])
    show()
    return slot


def in_its_units(page: Any) -> dict[str, float]:
    """Give the control the pilot's mean, and keep each arm's effect in standard deviations."""
    try:
        values = page.pilot.values(page.pilot_column) if page.pilot else []
    except ValueError:  # which the page shows when it comes to compute
        values = []
    if not values:
        return {}
    mean, sd = statistics.fmean(values), to_digits(statistics.pstdev(values), 4)
    if sd == page.sd:  # the same data again, so the means are in their units already
        return {}
    places = 3 - int(f"{sd:e}".partition("e")[2])
    means = (name for name in page.param if name.startswith("mean_"))
    found = {"sd": sd} | {
        x: round(mean + (getattr(page, x) - page.mean_b) * sd / page.sd, places) for x in means
    }
    bounds = {name: page.param[name].bounds for name in found}
    return {name: min(max(x, bounds[name][0]), bounds[name][1]) for name, x in found.items()}
