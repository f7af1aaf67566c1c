"""An ordinal outcome: which of its ordered levels each patient has."""

import math
import re
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd

from rarlab.analysis.logs import missing as codes
from rarlab.analysis.logs.outcomes import Outcomes, measurement, numbers_in
from rarlab.analysis.logs.values import (
    Column,
    Labelled,
    Remarks,
    key_of,
    labels_in,
    number_of,
    quoted,
    text_of,
)
from rarlab.model.responses.ordinal import MOST_LEVELS, ORDINAL
from rarlab.support.messages import Message, Refusal, Setting, give

_SHORT_SCALE = 11  # as from 0 to 10
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])")


def listed_levels(levels: Any, column: Column) -> list[str]:
    """Return the labels that the user listed. A code stands for its label."""
    if levels is None:
        return []
    is_list = pd.api.types.is_list_like(levels) and not isinstance(levels, Set | Mapping)
    if not is_list or not all(map(pd.api.types.is_scalar, levels := list(levels))):
        raise TypeError(f"levels must list the outcomes from the lowest up, not {levels!r:.80}")
    if not 2 <= len(levels) <= MOST_LEVELS:
        raise Refusal(
            Setting("levels"), f" must list from 2 to {MOST_LEVELS} outcomes, not {len(levels)}"
        )
    labels = labels_in(column)
    texts = [labels.get(key_of(text), text) for text in map(text_of, levels)]
    if "" in texts:
        raise Refusal(Setting("levels"), " has an empty level, but an empty outcome is pending")
    keys = [*map(_key, texts)]
    if twice := [text for at, text in enumerate(texts) if keys[at] in keys[:at]]:
        raise Refusal(Setting("levels"), f" has {twice[0]!r} twice")
    return texts


def ordinal_outcomes(
    column: Column,
    no_outcome: Callable[[str], bool],
    remarks: Remarks,
    *,
    levels: list[str],
    missing: Any,
    decimal: str | None,
) -> Outcomes:
    """Number each patient's level from 1, by the `levels` listed or else by value."""
    codes.note_pending(column, no_outcome, remarks)
    known = [cell for cell in column if not no_outcome(cell[1])]
    if levels:
        found = _as_listed(known, levels, decimal)
    else:
        numbers = _as_numbers(known, decimal)
        rows = [row for row, _ in known]
        if not codes.turned_off(missing):
            codes.check_codes(rows, numbers, False, remarks)
        labels = {x: y for x, (_, y) in zip(numbers, known, strict=True) if isinstance(y, Labelled)}
        levels, found = by_value(rows, numbers, remarks, labels)
    by_text = {text: level for (_, text), level in zip(known, found, strict=True)}
    return Outcomes(
        ORDINAL,
        None,
        set(),
        [by_text.get(text, math.nan) for _, text in column],
        coding_of(levels),
        levels=tuple(map(str, levels)),
    )


def by_value(
    rows: Sequence[int], numbers: Sequence[float], remarks: Remarks, labels: Mapping[float, str]
) -> tuple[list[str], list[int]]:
    """Return the levels that numbers imply, and each one's place among them, from 1.

    Whole numbers fill their scale, so that a level keeps its place when another first occurs.
    """
    scale = seen = sorted(set(numbers))
    if len(seen) > MOST_LEVELS:
        raise Refusal(
            f"the outcomes have {len(seen):,} different values, and an ordinal one has at most "
            f"{MOST_LEVELS} levels: group them, or if they are measurements, ",
            give("response", "normal"),
        )
    low = min([1.0, *seen])
    high = max([low + 1, *seen])
    if all(x % 1 == 0 for x in seen) and high - low < min(
        max(_SHORT_SCALE, 3 * len(seen)), MOST_LEVELS
    ):
        scale = [float(x) for x in range(int(low), int(high) + 1)]
    elif len(seen) < 2:
        raise Refusal(
            f"every outcome is {seen[0]:g}, which does not tell the scale: ", _list_them()
        )
    levels = [labels.get(x, f"{x:z.12g}") for x in scale]
    absent = [text for text, x in zip(levels, scale, strict=True) if x not in seen]
    remarks.notes.append(
        Message(
            "The levels were assumed from the numbers so far, in order of value",
            f", and no patient has {quoted(absent)}" if absent else "",
            ". If the scale has others, ",
            _list_them(),
            ", and do so before a look is recorded.",
        )
    )
    if seen[-1:] == [9] and seen[-2:-1] < [7]:
        remarks.warnings.append(
            Message(
                f"The outcome 9 (row {rows[list(numbers).index(9)]}) was taken as the highest "
                "level. If it stands for a missing outcome, ",
                give("missing", [9]),
                ".",
            )
        )
    return levels, (np.searchsorted(scale, numbers) + 1).tolist()


def coding_of(levels: Sequence[str]) -> dict[str, int]:
    return {_key(text): at for at, text in enumerate(levels, 1)}


def _list_them() -> Message:
    return Message(give("levels"), ", with every possible outcome from the lowest up")


def _key(text: str) -> str:
    return _BETWEEN_WORDS.sub("", key_of(text))


def _as_listed(known: Column, levels: list[str], decimal: str | None) -> list[int]:
    places: dict[Any, int] = {**coding_of(levels)}
    for at, text in enumerate(levels, 1):  # so that 1,5 in the file is the level 1.5
        places.setdefault(number_of(text.replace(",", "."), "."), at)
    found: dict[str, int] = {}
    for row, text in known:
        if text in found:
            continue
        numbers = {x for mark in decimal or ".," if not math.isnan(x := number_of(text, mark))}
        matches = {
            places[x] for x in ([_key(text)] if _key(text) in places else numbers) if x in places
        }
        if len(matches) != 1:
            raise Refusal(
                f"row {row} has the outcome {text[:40]!r}, which is not one of the levels "
                f"{quoted(levels)}. Correct it, add it to ",
                Setting("levels"),
                ", or if it stands for no outcome, ",
                give("missing", str(text[:40])),
            )
        found[text] = matches.pop()
    return [found[text] for _, text in known]


def _as_numbers(known: Column, decimal: str | None) -> list[float]:
    cells = [(row, measurement(text)) for row, text in known]
    words = [x for x in cells if all(math.isnan(number_of(x[1], mark)) for mark in ".,")]
    if 2 * len(words) > len(cells):
        raise Refusal(
            f"row {words[0][0]} has the outcome {words[0][1][:40]!r}, and words do not tell their "
            "order: ",
            _list_them(),
            f". This column has {quoted(dict.fromkeys(text for _, text in known))}",
        )
    return numbers_in(cells, decimal)
