"""Figures of trials under many scenarios."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.results.estimates import Z_95
from rarlab.model.responses.contract import Response
from rarlab.model.responses.scenario import ARMS
from rarlab.planning.characteristics import OperatingCharacteristics
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import Layer, Sketch, as_text, band, error_band, guide, labels_for, line
from rarlab.plots.style import Style, styles
from rarlab.support import checks
from rarlab.support.printing import MARK, plus_minus, to_digits
from rarlab.text.characteristics import arm_labels, control_name, error_places

_LABELS = {
    "familywise": "Probability of a false claim",
    "bad_outcomes": "Expected bad outcomes",
    "worse_gets_more": "Probability that a worse arm gets more patients",
}
_CHANCES = "power", "reject", *(f"win_{arm}" for arm in ARMS)
_HELD = "Not above α by more than its error", Style("#DCE9F3")
_NOT_HELD = "* Above α by more than its error", Style("#F4B79A")


def _by_design(found: OperatingCharacteristics, metric: str) -> Iterator[tuple[str, Style, Any]]:
    rows = found.summary
    checks.choice("metric", metric, [name for name in rows if f"{name}_se" in rows])
    looks = styles([trial.design for trial in found.trials.values()])
    for name, style in zip(found.trials, looks, strict=True):
        yield name, style, rows[rows["design"] == name].dropna(subset=metric)


@figure
def by_scenario(
    found: OperatingCharacteristics, metric: str = "power", *, title: str = ""
) -> Sketch:
    """Draw a column of the summary with a row for each scenario, and a point for each design.

    `found` is from `operating_characteristics`, `metric` names the column, and `title` is the
    heading.
    """
    places = {name: -at for at, name in enumerate(found.summary["scenario"].unique())}
    drawn, count, ylim = [], len(found.trials), (0.5 - len(places), 0.5)
    if metric == "familywise":
        drawn += [guide([alpha] * 2, ylim) for alpha in found.summary["alpha"].unique()]
    for at, (name, style, rows) in enumerate(_by_design(found, metric)):
        y = rows["scenario"].map(places) - 0.5 * (at - (count - 1) / 2) / count
        drawn.append(line(name, style, rows[metric], y)._replace(kind="points"))
        for value, error, place in zip(rows[metric], Z_95 * rows[f"{metric}_se"], y, strict=True):
            if error:
                drawn.append(
                    line("", Style(style.color), [value - error, value + error], [place] * 2)
                )
    ticks = [(float(place), as_text(name)) for name, place in places.items()]
    xlim = (-0.03, 1.03) if metric in _CHANCES else None
    return Sketch(drawn, _label(found, metric), "", title, xlim, ylim, yticks=ticks)


@figure
def effect_curves(
    found: OperatingCharacteristics,
    metric: str = "power",
    *,
    title: str = "",
    labels: Sequence[str] | None = None,
) -> Sketch:
    """Draw a column against the effect, from `operating_characteristics(..., vary="effect")`.

    The effect is that of the arm which varies the most. For ordinal and survival responses it is
    an odds ratio or a hazard ratio.

    `found` is from `operating_characteristics`, `metric` names the column, and `title` is the
    heading.

    `labels` names the arms, in place of the trial's own names.
    """
    means = found.summary.filter(regex="^mean_.$")
    kind, linear = _response(found), _linear(found, means)
    effects = linear.iloc[:, :-1].sub(linear.iloc[:, -1], axis=0)
    arm, drawn = (effects.max() - effects.min()).idxmax(), []
    for name, style, rows in _by_design(found, metric):
        rows = rows.assign(effect=effects[arm].map(kind.effect_of)).sort_values("effect")
        drawn.append(line(name, style, rows["effect"], rows[metric]))
        if rows[f"{metric}_se"].any():
            drawn.append(error_band(style, rows["effect"], rows[metric], rows[f"{metric}_se"]))
    top = 1 if metric in _CHANCES else 1.05 * found.summary["n"].max()
    ylim = (0, top) if metric in (*_CHANCES, "n_mean") else None
    trial = next(iter(found.trials.values()))
    name = arm_labels(trial, means.shape[1], labels)[means.columns.get_loc(arm)]
    control = control_name(trial, labels)
    xlabel = f"{kind.noun.capitalize()} difference, {as_text(name)} minus {as_text(control)}"
    if kind.is_ratio:
        xlabel = f"{kind.ratio_name.capitalize()}, {as_text(name)} against {as_text(control)}"
    ylabel = "Power" if metric == "power" else _label(found, metric)
    return Sketch(drawn, xlabel, ylabel, title, ylim=ylim, keyed=True)


@figure
def error_map(
    found: OperatingCharacteristics, *, title: str = "", labels: Sequence[str] | None = None
) -> Sketch:
    """Draw each design's type I error by control mean and drift, from `vary="drift"`.

    `found` is from `operating_characteristics`, and `title` is the heading.

    `labels` names the arms, in place of the trial's own names.
    """
    rows = found.summary.dropna(subset="familywise")
    rows = rows.assign(control=rows.filter(regex="^mean_.$").iloc[:, -1])
    if rows.duplicated(["design", "control", "drift"]).any():
        raise ValueError(
            "error_map needs one row for each control mean and drift: use vary='drift'"
        )
    controls, drifts = np.unique(rows["control"]), np.unique(rows["drift"])[::-1]
    places = {
        (design, drift): -at * (len(drifts) + 0.5) - step
        for at, design in enumerate(found.trials)
        for step, drift in enumerate(drifts)
    }
    kind, xticks = _response(found), controls.tolist()
    if kind.is_ratio:  # whose grid has equal ratios, so that its cells would differ in width
        xticks = [(float(at), f"{to_digits(x, 3):g}") for at, x in enumerate(controls)]
        rows = rows.assign(control=controls.searchsorted(rows["control"]).astype(float))
        controls = np.arange(len(controls), dtype=float)
    half = (np.diff(controls).min() if len(controls) > 1 else 0.1) / 2
    cells, texts, digits = [], [], error_places(rows["alpha"].min())
    for row in rows.sort_values("exceeds").itertuples():
        x, y = row.control, places[row.design, row.drift]
        label, style = _NOT_HELD if row.exceeds else _HELD
        cell = band(style, [x - 0.98 * half, x + 0.98 * half], y - 0.46, y + 0.46)
        cells.append(cell._replace(kind="zone", label=label))
        error = plus_minus(row.familywise_se, digits) if row.familywise_se else ""
        text = f"{row.familywise:.{digits}f}{error}{MARK if row.exceeds else ''}"
        texts.append(Layer("text", Style("#1c1c1c"), np.r_[x], np.r_[y], text, np.zeros(1)))
    limits = (controls[0] - half, controls[-1] + half), (min(places.values()) - 0.5, 0.5)
    ticks = [(y, f"{as_text(design)}, drift {drift:g}") for (design, drift), y in places.items()]
    control = control_name(next(iter(found.trials.values())), labels)
    xlabel = f"{kind.noun.capitalize()} on {as_text(control)} at the start"
    return Sketch(
        cells + texts,
        xlabel,
        "",
        title,
        *limits,
        yticks=ticks,
        legend=False,
        wide=True,
        xticks=xticks,
    )


def _response(found: OperatingCharacteristics) -> Response:
    scenarios = next(iter(found.scenarios.values()))
    return next(iter(scenarios.values())).response


def _label(found: OperatingCharacteristics, metric: str) -> str:
    usual = {"response_per_patient": "Mean response of a patient"}
    return (usual | labels_for(_response(found)) | _LABELS).get(metric, metric)


def _linear(found: OperatingCharacteristics, means: pd.DataFrame) -> pd.DataFrame:
    """Put each row's means on the scale where an effect is a difference."""
    names = zip(found.summary["design"], found.summary["scenario"], means.to_numpy(), strict=True)
    rows = [found.scenarios[design][name]._linear(row) for design, name, row in names]
    return pd.DataFrame(rows, means.index, means.columns)


def overview(found: OperatingCharacteristics) -> Any:
    panels = by_scenario(found, "power") + by_scenario(found, "familywise")
    return panels.cols(1).opts(backend="bokeh", shared_axes=False, toolbar=None)
