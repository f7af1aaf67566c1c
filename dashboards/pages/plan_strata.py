"""The planning page's strata: from what is typed to a Plan's `strata`, and their results."""

from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from rarlab.support.printing import is_uncertain, plus_minus

from ..frame.headline import cell
from ..names import plain_values

_MOST_STRATA = 20  # visitors share the cores
OF_EACH = {"strata_shares": "share", "strata_controls": "control", "strata_effects": "effect"}


def strata_of(page: Any) -> dict[str, dict[str, float]]:
    labels = [each.strip() for each in page.strata.split(",")]
    distinct = {" ".join(each.casefold().split()) for each in labels if each}
    if not 2 <= len(distinct) == len(labels) <= _MOST_STRATA:
        raise ValueError(
            f"Type from 2 to {_MOST_STRATA} different names under “{page.caption('strata')}”, "
            "with commas between, or none."
        )
    strata: dict[str, dict[str, float]] = {label: {} for label in labels}
    for name, key in OF_EACH.items():
        if text := getattr(page, name).strip():
            try:
                for own, number in zip(
                    strata.values(), text.replace(",", " ").split(), strict=True
                ):
                    own[key] = float(number)
            except ValueError:
                raise ValueError(
                    f"“{page.caption(name)}” must have a number for each of the {len(labels)} "
                    f"strata, or none, not {text[:60]!r}."
                ) from None
    return strata


def table(rows: pd.DataFrame, scenario: Any, arms: Sequence[str], places: int) -> str:
    """Write `Result.by_stratum`, with a group of rows for each stratum."""
    columns = {"Patients": ("patients", 1)}
    columns |= {f"Share on {arm}": (f"share_{x}", 3) for x, arm in zip("abcde", arms, strict=False)}
    columns |= {"Share on its best arm": ("share_best", 3)}
    kind = scenario.response
    mean = "follow-up" if kind.is_timed else "level" if kind.is_ratio else "response"
    columns |= {f"Mean {mean}": ("mean_response", places)}
    groups = []
    for label, own in rows.groupby("stratum", sort=False):
        truth = ", ".join(f"{x:.4g}" for x in plain_values(scenario.scenarios[label])["means"])
        head = f'<th rowspan="{len(own)}">{escape(str(label))}<small>{truth}</small></th>'
        lines = [
            f"<th scope='row'>{escape(row['design'])}</th>"
            + "".join(cell(_number(row[x], row[f"{x}_se"], y)) for x, y in columns.values())
            for _, row in own.iterrows()
        ]
        groups.append(f"<tbody><tr>{head}{'</tr><tr>'.join(lines)}</tr></tbody>")
    overall = ", ".join(f"{x:.4g}" for x in plain_values(scenario)["means"])
    heads = "".join(f"<th>{escape(head)}</th>" for head in ["Stratum", "Design", *columns])
    return (
        f"<div class='scenarios'><table><thead><tr>{heads}</tr></thead>{''.join(groups)}</table>"
        "</div><p class='caption'>Under each stratum is its truth by arm, with the control last. "
        f"The trial's claim is about all strata together, whose truth is {overall}.</p>"
    )


def _number(value: float, error: float, places: int) -> str:
    return f"{value:z.{places}f}{plus_minus(error, places) if is_uncertain(value, error) else ''}"
