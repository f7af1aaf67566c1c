"""Paragraphs, tables and references in a notebook's output. Text is never taken as HTML."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd
from IPython.display import HTML, display

from rarlab.model.default_tests import with_test
from rarlab.model.designs.contract import words_of
from rarlab.model.inference.contract import words_of_test
from rarlab.model.trial import Trial, usual_response
from rarlab.support.printing import MARK, exceeds, is_uncertain, plus_minus
from rarlab.text.characteristics import error_places

QUICK_TYPE = "application/vnd.rarlab.quick+json"
_ERROR_RATES = "size", "nominal_size", "usual_size", "familywise"


def note_quick_run(**values: Any) -> None:
    """Say which `values` a quick run uses. A report's appendix lists them as its parameters."""
    texts = {name: repr(value) for name, value in values.items()}
    listed = escape(", ".join(f"{name} = {text}" for name, text in texts.items()))
    note = f"<p class='caption'>This is a quick run, with {listed}.</p>"
    display({"text/html": note, QUICK_TYPE: texts}, raw=True)


def say(*paragraphs: str) -> None:
    """Show `paragraphs` of plain text in a notebook."""
    display(HTML("".join(f"<p>{escape(text)}</p>" for text in paragraphs)))


def show(
    rows: pd.DataFrame,
    columns: Mapping[str, str] | None = None,
    text: bool = False,
    level: float | None = None,
) -> None:
    """Show a table's columns under these heads. A simulated figure has its standard error.

    A table of `text` is set flush left. A * marks a `size` above `level` by more than its error.
    Error rates get the decimals that `level` needs.

    `rows` is the table, and `columns` has a head for each column that is to be shown. By default
    all are shown under their own names.
    """
    if columns is None and not rows.columns.is_unique:  # as when a user has named the arms
        table = rows
    else:
        heads = columns or {name: name for name in rows}
        table = pd.DataFrame({head: _cells(rows, name, level) for name, head in heads.items()})
    with pd.option_context("display.max_colwidth", None):
        page = table.to_html(index=False, border=0, na_rep="–", classes="sources" if text else None)
    if table.shape[1] > 7:  # so that it fits the width of a page
        page = page.replace('class="dataframe', 'class="crowded dataframe', 1)
    page = re.sub(r"<td>([\d.]+( ± \S+)? \*)</td>", r"<td class='estimate over'>\1</td>", page)
    display(HTML(re.sub(r"<td>(\S+ ± \S+)</td>", r"<td class='estimate'>\1</td>", page)))


def _cells(rows: pd.DataFrame, column: str, level: float | None) -> pd.Series:
    if f"{column}_se" not in rows:
        return rows[column]
    values, errors = rows[column], rows[f"{column}_se"]
    places = 1 if column.startswith(("n_", "patients", "total", "events", "duration")) else 3
    alpha = level or (rows["alpha"].min() if "alpha" in rows else 0)
    if column in _ERROR_RATES and alpha > 0:
        places = error_places(alpha)
    errors = errors.where(is_uncertain(values, errors), 0)
    cells = values.map(f"{{:z.{places}f}}".format) + errors.map(
        lambda se: plus_minus(se, places) if se > 0 else ""
    )
    if level and column == "size":
        cells = cells.mask(exceeds(values, errors, level), cells + MARK)
    if "method" in rows and column.startswith(("win_", "reject", "stop", "power", "family")):
        cells = cells.mask((rows["method"] == "simulated") & (values == 0), "none seen")
    return cells


def full_name(design: Any) -> str:
    """Return the name of a `design` in full words, as a report gives it."""
    return words_of(design).name


def cite(used: Iterable[Any], *more: str) -> None:
    """List the sources of the designs or Trials that were `used`, and any `more` as text."""
    sources = set(more)
    for each in used:
        sources.add(words_of(getattr(each, "design", each)).source or "")
        sources.add(getattr(getattr(each, "stopping", None), "source", ""))
        sources.add(usual_response(each).source if isinstance(each, Trial) else "")
        if isinstance(each, Trial) and (test := with_test(each).test):
            sources.add(words_of_test(test, usual_response(each), each.hypothesis).source or "")
    items = "".join(f"<li>{escape(source)}.</li>" for source in sorted(sources - {""}))
    display(HTML(f"<ul>{items}</ul>" if items else "<p>The methods are standard.</p>"))
