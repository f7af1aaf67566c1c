"""Figures of a Result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.job import Job
from rarlab.engine.result import Result, ends_at, trials_of
from rarlab.engine.results.estimates import Z_95, error_of_mean
from rarlab.model.designs.contract import Design, limit_table
from rarlab.model.responses.scenario import ARMS, mean_columns
from rarlab.plots.drawing import figure
from rarlab.plots.sketch import LABELS, Sketch, band, error_band, guide, labels_for, line
from rarlab.plots.style import Style, styles
from rarlab.support import checks

_SETTINGS = {f"mean_{arm}": arm.upper() for arm in ARMS} | {"n": "n"}


def overview(result: Result) -> Any:
    """Draw rejection and allocation curves over a grid, or for one scenario its allocation.

    `result` is from `evaluate`, `exact` or `simulate`.
    """
    if not _varying(result.summary):
        return allocation(result)
    panels = curves(result, "reject") + curves(result, "share_a")
    return panels.cols(1).opts(backend="bokeh", shared_axes=False, toolbar=None)


@figure
def curves(
    result: Result, metric: str, *, mark: float | None = None, title: str = "", **where: Any
) -> Sketch:
    """Draw a column of the summary against the first of `mean_a`, `mean_b` and `n` that varies.

    Parameters
    ----------
    result : Result
        From `evaluate`, `exact` or `simulate`.
    metric : str
        The column, such as "reject" or "share_a".
    title : str
        The heading.
    mark : float, optional
        Where to draw a vertical line.
    **where
        Keep only the rows with these values, as in `n=100`. `design` may be a list of names.
    """
    checks.choice("metric", metric, _metrics(result))
    rows = select(result, where)
    x = next(iter(_varying(rows)), "mean_a")
    drawn = []
    for label, style, part in series(result, rows, x):
        drawn.append(line(label, style, part[x], part[metric]))
        if _is_simulated(part):
            drawn.append(error_band(style, part[x], part[metric], part[f"{metric}_se"]))
    quantity = result.scenario.response.quantity().capitalize()
    xlabel = LABELS[x] if x == "n" else f"{quantity} on {_SETTINGS[x]}"
    # A type I error would vanish on an axis that ends at 1.
    share = (
        metric.startswith(("share", "reject", "power", "familywise", "win", "stop"))
        and metric != "share_a_sd"
    )
    ylim = (-0.02, 1.02) if share and rows[metric].max() > 0.25 else None
    return Sketch(
        drawn, xlabel, labels_for(result.scenario.response)[metric], title, ylim=ylim, mark=mark
    )


@figure
def allocation(result: Result, *, title: str = "", **where: Any) -> Sketch:
    """Draw the distribution of the share of patients on A. `where` is as in `curves`.

    `result` is from `evaluate`, `exact` or `simulate`, and `title` is the heading.
    """
    drawn = []
    for label, style, part in series(result, select(result, where), x=None):
        n, (on_a, sizes, chance, _) = part["n"].iloc[0], ends_at(result, part.index[0])
        if len(result.looks) or np.any(sizes != n):  # trials of different sizes need common bins
            n, on_a = 40, np.rint(40 * on_a / sizes)
        shares, chance = (
            np.arange(n + 1) / n,
            np.bincount(on_a.astype(int), chance, n + 1).astype(float),
        )
        drawn.append(line(label, style, shares, chance))
        if _is_simulated(part):
            error = error_of_mean(chance * (1 - chance), result.reps)
            drawn.append(error_band(style, shares, chance, error))
    top = 1.05 * np.nanmax(np.concatenate([layer.y for layer in drawn]))
    return Sketch(drawn, LABELS["share_a"], "Probability", title, xlim=(0, 1), ylim=(0, top))


@figure
def fan(result: Result, *, coverage: float = 0.5, title: str = "", **where: Any) -> Sketch:
    """Draw the median share on A against n, in a result with several sizes.

    The band holds the central `coverage` of trials, and a dotted line marks the limit where theory
    gives one. Thin lines are the first ten trials that the result kept. `where` is as in `curves`.

    `result` is from `evaluate`, `exact` or `simulate`, and `title` is the heading.
    """
    tail = (1 - checks.number("coverage", coverage, 0, 1, strict=True)) / 2
    rows = select(result, where)
    if rows["n"].nunique() < 2:
        raise ValueError("a fan needs a result with several sizes, as from n=range(10, 201, 10)")
    shares = result.quantiles([tail, 0.5, 1 - tail]).div(result.summary["n"], axis=0)
    drawn = []
    for label, style, part in series(result, rows, "n"):
        low, median, high = shares.loc[part.index].to_numpy().T
        n, first = part["n"].to_numpy(), part.iloc[0]
        drawn += [line(label, style, n, median), band(style, n, low, high)]
        job = Job(trials_of(result)[first["design"]], result.scenario)
        theory = limit_table(job.procedure, result.scenario)
        means = mean_columns(result.scenario)
        here = np.all([column == first[key] for key, column in means.items()], axis=0)
        drawn.append(guide(n[[0, -1]], [theory["share_a"][here].iloc[0]] * 2, style.color))
        for path in result.paths.loc[part.index].to_numpy().T[:10]:
            drawn.append(line("", Style(style.color), n, path / n)._replace(kind="path"))
    return Sketch(drawn, LABELS["n"], LABELS["share_a"], title)


@figure
def tradeoff(
    result: Result, x: str = "share_a_sd", y: str = "reject", *, title: str = "", **where: Any
) -> Sketch:
    """Draw one column of the summary against another, a point per row. See `curves` for `where`.

    A simulated point lies in a box that spans the Monte Carlo intervals of both.

    `result` is from `evaluate`, `exact` or `simulate`, `x` and `y` name the columns, and `title` is
    the heading.
    """
    checks.choice("x", x, _metrics(result))
    checks.choice("y", y, _metrics(result))
    drawn = []
    for label, style, part in series(result, select(result, where), x=None):
        row = part.iloc[0]
        drawn.append(line(label, style, row[x], row[y]))
        if _is_simulated(part):
            across = row[x] + Z_95 * row[f"{x}_se"] * np.array([-1, 1])
            drawn.append(error_band(style, across, row[y], row[f"{y}_se"]))
    labels = labels_for(result.scenario.response)
    return Sketch(drawn, labels[x], labels[y], title)


def design_named(result: Result, name: str) -> Design:
    return trials_of(result)[name].design


def _metrics(result: Result) -> list[str]:
    return [name for name in result.summary if f"{name}_se" in result.summary]


def select(result: Result, where: Mapping[str, Any]) -> pd.DataFrame:
    rows = result.summary
    for column, value in where.items():
        checks.choice(
            "a column to select by", column, ["design", *rows.columns.intersection(_SETTINGS)]
        )
        values = rows[column]
        keep = (
            values.isin(np.ravel(value))
            if column == "design"
            else np.isclose(values, value, 1e-12, 0)
        )
        if not keep.any():
            raise ValueError(f"no row has {column}={value!r}; there are {values.unique().tolist()}")
        rows = rows[keep]
    return rows


def _varying(rows: pd.DataFrame) -> list[str]:
    return [column for column in _SETTINGS if column in rows and rows[column].nunique() > 1]


def _is_simulated(rows: pd.DataFrame) -> bool:
    return bool(rows["method"].iloc[0] == "simulated")


def series(
    result: Result, rows: pd.DataFrame, x: str | None
) -> Iterator[tuple[str, Style, pd.DataFrame]]:
    """Yield each line's rows: one per design, and per setting that x does not determine."""
    others = [
        column
        for column in _varying(rows)
        if x is None
        or (column != x and len(set(zip(rows[x], rows[column], strict=True))) > rows[x].nunique())
    ]
    groups = list(rows.groupby(["design", *others], sort=False))
    looks = styles([design_named(result, key[0]) for key, _ in groups])
    for ((name, *values), part), style in zip(groups, looks, strict=True):
        settings = [
            f"{_SETTINGS[key]} = {value:g}" for key, value in zip(others, values, strict=True)
        ]
        named = [name] if rows["design"].nunique() > 1 or not settings else []
        yield ", ".join(named + settings), style, part.sort_values(x) if x else part
