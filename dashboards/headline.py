"""The table of headline figures, which is also the legend of the plots."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

import rarlab as rl
from rarlab.plots.sketch import Z_95
from rarlab.plots.style import styles


def headline(result: rl.Result, columns: Mapping[str, Sequence[str]], caption: str) -> str:
    """A row for each of the result's designs, with one cell from each column."""
    designs = result.design if isinstance(result.design, Mapping) else {}
    methods = result.summary.groupby("design")["method"].first()
    rows = []
    for at, (name, style) in enumerate(zip(designs, styles(list(designs.values())), strict=True)):
        line = (
            f"<svg width='30' height='10'><line x2='30' y1='5' y2='5' stroke='{style.color}' "
            f"stroke-width='3' stroke-dasharray='{' '.join(map(str, style.dash))}'/></svg>"
        )
        method = "exact" if methods[name] == "exact" else f"{result.reps:,} trials"
        cells = [*(column[at] for column in columns.values()), method]
        row = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        rows.append(f"<tr><th>{line}{escape(name)}</th>{row}</tr>")
    heads = "".join(f"<th>{escape(head)}</th>" for head in ["Design", *columns, "Method"])
    if result.reps:
        caption += " ± and all bands but those of quantiles are 95% Monte Carlo intervals."
    return (
        f"<div class='wide'><table class='headline'><thead><tr>{heads}</tr></thead>"
        f"<tbody>{''.join(rows)}</tbody></table></div><p class='caption'>{escape(caption)}</p>"
    )


def numbers(rows: pd.DataFrame, metric: str, decimals: int = 3) -> list[str]:
    """A column of cells. An interval is never printed as 0: it rounds up to the last digit."""
    cells = []
    for value, error, method in zip(
        rows[metric], rows[f"{metric}_se"], rows["method"], strict=True
    ):
        interval = f" ± {max(Z_95 * error, 10**-decimals):.{decimals}f}"
        cells.append(f"{value:.{decimals}f}{'' if method == 'exact' else interval}")
    return cells
