"""The table of headline figures, which is also the legend of the plots."""

import re
from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

import rarlab as rl
from rarlab.plots.style import styles
from rarlab.support.printing import MARK, plus_minus

from ..names import ABBREVIATIONS

_LONG = 22  # characters, past which a cell may wrap

# A click on a column's head sorts the rows by it, and a second click reverses them.
_SORT = """
    const head = this.parentNode, body = head.closest("table").tBodies[0];
    const sign = head.ariaSort == "descending" ? 1 : -1;
    for (const other of head.parentNode.cells) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const text = row => row.cells[head.cellIndex]?.textContent ?? "";
    const order = (a, b) => parseFloat(a) - parseFloat(b) || a.localeCompare(b);
    body.append(...[...body.rows].sort((a, b) => sign * order(text(a), text(b))));
"""


def headline(
    result: rl.Result,
    columns: Mapping[str, Sequence[str]],
    caption: str,
    refused: Mapping[str, str] | None = None,
    links: Mapping[str, str] | None = None,
) -> str:
    """Make a row for each of the result's designs, with one cell from each column."""
    designs = result.design if isinstance(result.design, Mapping) else {}
    methods = dict(zip(result.summary["design"], result.summary["method"], strict=True))
    how = ["exact" if methods[name] == "exact" else f"{result.reps:,} trials" for name in designs]
    if result.reps:
        caption += " ± is one Monte Carlo standard error. Error bands are 95% intervals."
    return table_of_designs(designs, {**columns, "Method": how}, caption, refused or {}, links)


def table_of_designs(
    designs: Mapping[str, rl.Design],
    columns: Mapping[str, Sequence[str]],
    caption: str,
    refused: Mapping[str, str],
    links: Mapping[str, str] | None = None,
) -> str:
    """`links` has markup for the end of each design's row."""
    rows = []
    for at, (name, style) in enumerate(zip(designs, styles(list(designs.values())), strict=True)):
        line = (
            f"<svg width='30' height='10'><line x2='30' y1='5' y2='5' stroke='{style.color}' "
            f"stroke-width='3' stroke-dasharray='{' '.join(map(str, style.dash))}'/></svg>"
        )
        row = "".join(cell(column[at]) for column in columns.values())
        row += f"<td class='link'>{links.get(name, '')}</td>" if links else ""
        rows.append(f"<tr><th>{line}{_explained(name)}</th>{row}</tr>")
    rows += (
        f"<tr class='refused'><th>{_explained(name)}</th>"
        f"<td colspan='{len(columns)}'>{escape(reason)}</td></tr>"
        for name, reason in refused.items()
    )
    heads = "".join(
        f"<th><button onclick='{_SORT}'>{escape(head)}</button></th>"
        for head in ["Design", *columns]
    )
    heads += "<th>Download</th>" if links else ""
    crowded = " crowded" if len(columns) + bool(links) > 8 else ""
    return (
        f"<div class='wide'><table class='headline{crowded}'><thead><tr>{heads}</tr></thead>"
        f"<tbody>{''.join(rows)}</tbody></table></div><p class='caption'>{escape(caption)}</p>"
    )


def cell(text: str) -> str:
    kind = (
        "over" if text.endswith(MARK) else "words" if len(text) > _LONG and "±" not in text else ""
    )
    kept_together = re.sub(r"± .*", r"<span class='error'>\g<0></span>", escape(text))
    return f"<td class='{kind}'>{escape(text) if '(' in text else kept_together}</td>"


def _explained(name: str) -> str:
    return re.sub(
        rf"\b({'|'.join(ABBREVIATIONS)})\b",
        lambda word: f'<abbr title="{ABBREVIATIONS[word[0]]}">{word[0]}</abbr>',
        escape(name),
    )


def numbers(rows: pd.DataFrame, metric: str, decimals: int = 3) -> list[str]:
    """A column of cells."""
    cells = []
    methods = rows["size_method" if metric.endswith("size") else "method"]
    for value, error, method in zip(rows[metric], rows[f"{metric}_se"], methods, strict=True):
        # Among simulated nulls, the worst can be one that was computed exactly.
        exact = method == "exact" or (metric.endswith("size") and not error and 0 < value < 1)
        cells.append(f"{value:z.{decimals}f}{'' if exact else plus_minus(error, decimals)}")
    return cells


def alert(heading: str, messages: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(message)}</li>" for message in messages)
    return f"<div role='alert'><b>{heading}</b><ul>{items}</ul></div>" if messages else ""
