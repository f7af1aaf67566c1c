"""Paragraphs, tables and references in a notebook's output. Text is never taken as HTML."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd
from IPython.display import HTML, display

from rarlab.planning.registry import entry_of


def say(*paragraphs: str) -> None:
    display(HTML("".join(f"<p>{escape(text)}</p>" for text in paragraphs)))


def show(rows: pd.DataFrame, columns: Mapping[str, str] | None = None, text: bool = False) -> None:
    """Show a table's columns under these heads. A simulated figure has its standard error.

    A table of `text` is set flush left.
    """
    table = pd.DataFrame(index=rows.index)
    for column, head in (columns or {name: name for name in rows}).items():
        table[head], places = (
            rows[column],
            1 if column.startswith(("n_", "patients", "total")) else 3,
        )
        if f"{column}_se" in rows:
            pairs = zip(rows[column], rows[f"{column}_se"], strict=True)
            table[head] = [
                f"{x:z.{places}f}" + (f" ± {max(se, 10**-places):.{places}f}" if se > 0 else "")
                for x, se in pairs
            ]
            if "method" in rows and column.startswith(
                ("win_", "reject", "stop", "power", "family")
            ):
                unseen = (rows["method"] == "simulated") & (rows[column] == 0)
                table[head] = table[head].mask(unseen, "none seen")
    with pd.option_context("display.max_colwidth", None):
        page = table.to_html(index=False, border=0, na_rep="–", classes="sources" if text else None)
    display(HTML(re.sub(r"<td>(\S+ ± \S+)</td>", r"<td class='estimate'>\1</td>", page)))


def full_name(design: Any) -> str:
    return entry_of(design).full


def cite(used: Iterable[Any], *more: str) -> None:
    """List the sources of some designs or Trials, and any others."""
    sources = set(more)
    for each in used:
        sources.add(entry_of(getattr(each, "design", each)).source)
        sources.add(getattr(getattr(each, "stopping", None), "source", ""))
    items = "".join(f"<li>{escape(source)}.</li>" for source in sorted(sources - {""}))
    display(HTML(f"<ul>{items}</ul>" if items else "<p>The methods are standard.</p>"))
