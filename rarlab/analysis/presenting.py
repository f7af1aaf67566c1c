"""An analysis as a reader gets it: one estimate and one test for each arm, and then the rest."""

import html
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rarlab.analysis.randomization import pvalue_text, side_text, statistic_text
from rarlab.analysis.usual import has_strata, ratio_methods
from rarlab.model.default_tests import with_test
from rarlab.model.designs.contract import settings_in_words, words_of
from rarlab.text.looks import forecast_findings, look_findings

Row = tuple[str, str]  # a name, and what was found
_IGNORING = "ignoring the adaptation"
_OTHERS = "Other estimates and tests"


class Presentation:
    """The same rows serve Python, the command line, the page and the report."""

    def __init__(self, analysis: Any) -> None:
        self._found, self._data = analysis, analysis.data
        self._ratio = ratio_methods(self._data)
        estimates, tests = list[list[Row]](), list[list[Row]]()
        for at, row in enumerate(analysis.effects.itertuples()):
            if self._ratio or not math.isnan(row.effect):
                estimates.append(list(self._estimates(at, row)))
                tests.append(list(self._tests(at, row)))
        self.lead = [each[0] for each in estimates]
        if analysis._is_planned and analysis.planned:
            self.lead.append((f"Planned analysis, {analysis.planned.test}", self._verdict()))
        else:
            self.lead += [each.pop(0) for each in tests]
        self.looks = look_findings(analysis.looks)
        self.forecast = forecast_findings(analysis.forecast, self._data.response)
        self.others = [x for y, z in zip(estimates, tests, strict=True) for x in (*y[1:], *z)]

    def text(self) -> str:
        found = self._found
        arms = (
            [each.to_string(index=False, na_rep="-", float_format="{:.4g}".format)]
            for each in self._arms()
        )
        opening = [
            *(f"Warning: {x}" for x in found.warnings),
            *map(": ".join, found._advice.items()),
        ]
        others = [f"  {name}: {text}" for name, text in self.others]
        parts = [
            [textwrap.fill(text, 100) for text in opening],
            [*map(": ".join, self.lead), *textwrap.wrap(self._meaning(), 100)],
            *arms,
            [*map(": ".join, [*self.looks, *self.forecast])],
            [textwrap.fill(self._reading(), 100)],
            [f"{_OTHERS}:", *others] if others else [],
            [textwrap.fill(text, 100) for text in self._notes()],
        ]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def summary_html(self) -> str:
        found = self._found
        warnings = "".join(f"<p role='alert'><b>{html.escape(x)}</b></p>" for x in found.warnings)
        meaning = f"<p class='caption'>{self._meaning()}</p>" if self._ratio else ""
        return warnings + _box(list(found._advice.items())) + _table(self.lead, "leading") + meaning

    def details_html(self) -> str:
        digits = "{:.4g}" if self._data.response.is_measured else "{:.3f}"
        arms, *more = self._arms()
        table = "".join(
            each.to_html(
                index=False,
                border=0,
                classes="headline findings",
                na_rep="–",
                float_format=digits.format,
            )
            for each in (arms.rename(columns=lambda x: x[0].upper() + x[1:]), *more)
        )
        notes = "".join(f"<li>{html.escape(x)}</li>" for x in self._notes())
        sections = {"The looks so far": self.looks, "Forecast": self.forecast}
        folded = f"<details><summary>{_OTHERS}</summary>{_table(self.others)}</details>"
        return (
            f"<h3>The arms</h3>{table}<p class='caption'>{html.escape(self._reading())}</p>"
            + "".join(f"<h3>{x}</h3>{_table(rows)}" for x, rows in sections.items() if rows)
            + (folded if self.others else "")
            + (f"<ul class='caption'>{notes}</ul>" if notes else "")
        )

    def _notes(self) -> list[str]:
        notes, interval = list(self._found.notes), self._found.interval
        if interval and interval.reps:
            runs = f"{interval.reps:,} simulated trials (seed {interval.seed})"
            notes.append(f"An approximate interval under the design comes from {runs}.")
        return notes

    def _number(self, value: float) -> str:
        """Give rates a fixed number of decimals, as their intervals under the design have."""
        is_rate = not (self._data.response.is_measured or self._ratio)
        return f"{value:z.4f}" if is_rate else f"{value:z.4g}"

    def _meaning(self) -> str:
        if not self._ratio:
            return ""
        is_lower = self._found.trial and self._found.trial.better == "lower"
        judged = f", and so {'harm' if is_lower else 'a benefit'}"
        return f"{self._ratio.meaning} than on the control{judged * bool(self._found.trial)}."

    def _estimate(
        self, effect: float, low: Any, high: Any, level: Any = 0.95, how: str = f", {_IGNORING}"
    ) -> str:
        interval = f"{100 * level:.4g}% interval {self._number(low)} to {self._number(high)}{how}"
        return f"{self._number(effect)} ({'no interval' if math.isnan(low) else interval})"

    def _under_design(self, interval: Any) -> str:
        how = f" under the design, {'approximate' if interval.reps else 'exact'}"
        text = self._estimate(interval.estimate, interval.low, interval.high, interval.level, how)
        return text + (f". Warning: {interval.warning}" if interval.warning else "")

    def _arms(self) -> list[pd.DataFrame]:
        if self._ratio:
            return self._ratio.tables(self._found.arms, self._data)
        trial, response = self._found.trial, self._data.response
        is_lower = bool(trial and trial.better == "lower")
        names = {"successes": response.total_name(is_lower), "mean": response.noun}
        return [self._found.arms.rename(columns=names)]

    def _reading(self) -> str:
        data, design, trial = self._data, self._found.design, self._found.trial
        name = words_of(design).name if design else "not given"
        planned = f", for up to {trial.n} patients" if trial else ""
        settings = settings_in_words(design, data.response, len(data.arms)) if design else ""
        return f"{data.reading} Design: {name}{planned}. {settings}".rstrip()

    def _verdict(self) -> str:
        planned = self._found.planned
        if planned.estimate is None:
            return planned.verdict
        sides = "one" if with_test(self._found.trial).hypothesis.side else "two"
        return f"{planned.verdict} The stagewise p-value is {planned.pvalue:.3g}, {sides}-sided."

    def _estimates(self, at: int, row: Any) -> Iterator[Row]:
        """Give those of one effect, with the most trustworthy first."""
        found, planned, is_stratified = self._found, self._found.planned, has_strata(self._data)
        response = self._data.response
        effect = response.ratio_name.capitalize() or f"Difference in {response.noun}s"
        name = f"{effect}, {self._compared(row)}"
        within = ", within strata" * is_stratified
        followed = within * bool(found.trial and found.trial._strata_in_test)
        if planned and planned.estimate is not None:
            numbers = planned.estimate, planned.low, planned.high, planned.level
            yield f"{name}{followed}, median-unbiased", self._estimate(*numbers)
        interval = found.intervals[at] if found.intervals else None
        is_crude = is_stratified and not followed
        is_trusted = interval and not (interval.warning or is_crude)
        unbiased = ", median-unbiased" * bool(interval and interval.median_unbiased)
        if is_trusted:
            yield name + followed + unbiased, self._under_design(interval)
        for then in () if found.effects_at_stop is None else found.effects_at_stop.itertuples():
            if then.arm == row.arm:
                as_known = f"{effect}, {self._compared(then)}{within}, as known at the stop"
                yield as_known, self._estimate(then.effect, then.low, then.high)
        is_whole = found.effects_at_stop is not None and row.enrolled == len(self._data)
        usual = self._estimate(row.effect, row.low, row.high)
        if math.isnan(row.effect):
            usual = f"no estimate, since {row.no_estimate}"
        yield f"{name}{within}{', on the whole log' * is_whole}", usual
        if interval and not is_trusted:
            yield (
                f"{name}{followed}{unbiased}{', unstratified' * is_crude}",
                self._under_design(interval),
            )
        if found.bias is not None:
            crude = "unstratified " * is_stratified
            name = f"Bias of the {crude}difference at the observed rates, {self._compared(row)}"
            yield name, f"{found.bias:z.4f}"

    def _tests(self, at: int, row: Any) -> Iterator[Row]:
        """Give those of one arm, with the most trustworthy first."""
        found, test = self._found, self._found.randomization
        pair, side = f"{row.arm} against {row.control}", side_text(self._data, found.alternative)
        if test and row.control == self._data.control:
            name = f"Randomization test, {pair}, {statistic_text(test)}, {side}"
            yield name, pvalue_text(test, at)
        if (p := found.unconditional_pvalue) is not None:
            text = f"p = {p:.4g} (exact)" if p > 1e-9 else "p < 1e-09"
            yield f"Unconditional score test, {pair}, {side}", text
        usual = "not defined" if math.isnan(row.usual_pvalue) else f"p = {row.usual_pvalue:.4g}"
        yield f"{row.usual_test}, {pair}, {side}", f"{usual} ({_IGNORING})"

    def _compared(self, row: Any) -> str:
        has_left = row.enrolled < self._found.effects["enrolled"].max()
        among = f", first {row.enrolled} patients" if has_left else ""
        return f"{row.arm} {'against' if self._ratio else 'less'} {row.control}{among}"


def _box(rows: list[Row]) -> str:
    lines = "".join(f"<p><b>{html.escape(x)}:</b> {html.escape(y)}</p>" for x, y in rows)
    lines = lines.replace("\n", "<br>")  # each stratum has a line
    return f"<div class='advice'>{lines}</div>" if rows else ""


def _table(rows: list[Row], kind: str = "") -> str:
    """Set the names in a column of one width, so that the tables line up."""
    cells = "".join(
        f"<tr><td style='width: 40%'>{html.escape(x, False)}</td>"
        f"<td style='text-align: left'>{html.escape(y, False)}</td></tr>"
        for x, y in rows
    )
    look = "width: 100%" + ("; font-size: 15px; margin: 12px 0" if kind else "")
    return f"<table class='headline findings {kind}' style='{look}'>{cells}</table>" if rows else ""
