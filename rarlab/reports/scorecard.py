"""A paper's printed figures against ours, with a computed verdict for each."""

import html
import math
from decimal import Decimal
from typing import Any

import pandas as pd

_COLUMNS = ["item", "published", "computed", "tolerance", "verdict", "note"]
_VERDICTS = ("match", "close", "differs")
SCORECARD_TYPE = "text/vnd.rarlab.scorecard+csv"
VERDICT_TYPE = "text/vnd.rarlab.verdict"


class Scorecard:
    """Collects comparisons. As the last line of a notebook, it becomes the report's scorecard.

    The verdicts are

    - `match`: within the printed rounding plus three standard errors of the two runs' difference;
    - `close`: not a match, but within 0.01 for a proportion, or 1% for anything else;
    - `differs`: the rest.

    Examples
    --------
    >>> card = Scorecard()
    >>> card.add("power", "0.572", 0.57227)
    >>> card.add("share", "0.670", 0.67261, published_se=0.0001)
    >>> card.table["verdict"].tolist()
    ['match', 'close']
    """

    def __init__(self) -> None:
        self._rows: list[tuple[str, float, float, float, str, str]] = []
        self._printed: list[str] = []
        self._skipped = 0

    def add(
        self,
        item: str,
        published: str,
        computed: float,
        *,
        published_se: float = 0.0,
        computed_se: float = 0.0,
        proportion: bool = True,
        note: str = "",
    ) -> None:
        """Compare one figure. `published` is the text as printed, whose digits give its rounding.

        `note` is the cause of a disagreement, and is dropped if the figures match.

        `item` names the figure, and `computed` is rarlab's value. `published_se` and `computed_se`
        are their Monte Carlo errors. `proportion` says whether close means within 0.01, or else
        within 1%.
        """
        if not isinstance(published, str):
            raise TypeError(
                f"published must be the text as printed, such as '0.50', not {published!r}"
            )
        value = float(published)
        rounding = 0.5 * 10.0 ** int(Decimal(published).as_tuple().exponent)
        tolerance = rounding + 3 * math.hypot(published_se, computed_se)
        gap = abs(computed - value) * (1 - 1e-12)
        if gap <= tolerance:
            verdict, note = "match", ""
        elif gap <= (0.01 if proportion else 0.01 * abs(value)):
            verdict = "close"
        else:
            verdict, note = "differs", note or "The cause is unknown."
        self._rows.append((item, value, float(computed), tolerance, verdict, note))
        self._printed.append(published)

    def skip(self, count: int = 1) -> None:
        """Note `count` more printed figures that this run's settings do not reproduce."""
        self._skipped += count

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS)

    def __repr__(self) -> str:
        verdicts = self.table["verdict"].tolist()
        counts = ", ".join(f"{verdict}: {verdicts.count(verdict)}" for verdict in _VERDICTS)
        skipped = f" Not comparable at these settings: {self._skipped}." if self._skipped else ""
        return f"Printed figures compared: {len(verdicts)} ({counts}).{skipped}"

    def _verdict(self) -> str:
        match, close, differs = map(self.table["verdict"].tolist().count, _VERDICTS)
        if not self._rows:
            return "No published figure is comparable at these settings."
        skipped = (
            f" Another {self._skipped} are not comparable at these settings."
            if self._skipped > 0
            else ""
        )
        return (
            f"Of {len(self._rows)} published figures, {match} match ours within rounding and "
            f"simulation error, {close} are close, and {differs} differ.{skipped} The scorecard at "
            "the end lists each, with the cause of any difference."
        )

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        table = self.table.assign(published=self._printed)
        page = f"<p><strong>{html.escape(repr(self))}</strong></p>"
        formats = {"computed": "{:.4g}".format, "tolerance": "{:.2g}".format}
        for verdict in reversed(_VERDICTS):
            rows = table[table["verdict"] == verdict].drop(columns="verdict")
            if len(rows):
                shown = verdict == "differs" or len(rows) <= 15
                page += (
                    f"<details class='scorecard' {'open' if shown else ''}>"
                    f"<summary>{verdict} ({len(rows)})</summary>"
                    f"{rows.to_html(index=False, border=0, formatters=formats)}</details>"
                )
        return {
            "text/html": page,
            VERDICT_TYPE: self._verdict(),
            SCORECARD_TYPE: self.table.to_csv(index=False, lineterminator="\n"),
        }
