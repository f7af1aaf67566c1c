"""A result as a short table for a paper."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.result import Result
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.planning.characteristics import OperatingCharacteristics
from rarlab.reports.latex import Table
from rarlab.support import checks
from rarlab.support.printing import is_uncertain

_FOR_EACH_ARM = {
    "mean": "Mean on {}",
    "share": "Share on {}",
    "patients": "Patients on {}",
    "events": "Events on {}",
    "win": "{} wins",
    "reject": "Claim for {}",
    "last": "{} is left last",
    "bias": "Bias for {}",
}
_HEADINGS = {
    **{
        f"{name}_{arm}": heading.format(arm.upper())
        for name, heading in _FOR_EACH_ARM.items()
        for arm in ARMS
    },
    "n": "n",
    "effect": "True effect",
    "size": "Type I error",
    "nominal_size": "Uncalibrated error",
    "usual_size": "Usual test's error",
    "reject": "Any claim",
    "familywise": "False claim",
    "share_best": "Share on best arm",
    "share_a_sd": "SD of share on A",
    "n_mean": "Mean size",
    "n_sd": "SD of size",
    "stop_early": "Stops early",
    "outcomes_mean": "Outcomes seen",
    "events_mean": "Mean events",
    "short_of_events": "Too few events",
    "duration_mean": "Mean duration",
    "response_per_patient": "Mean response",
    "worse_gets_more": "Worse arm gets more",
    "mse": "MSE",
    "rmse": "RMSE",
    "width": "Interval width",
}
_USUAL = "size", "familywise", "power", "share_best", "n_mean", "bias"
_TIMED = "events_mean", "duration_mean"
_NAMING = "design", "scenario", "arm"
_BOOKKEEPING = "row", "method", "size_method"
_OF_REPLICATES = "coverage", "rmse", "width"
_MISSING = "–"


def table(result: Any, columns: Sequence[str] | Mapping[str, str] | None = None) -> pd.DataFrame:
    """Make a short table for a paper, with cells such as "0.624 (0.008)".

    The Monte Carlo standard error is in parentheses, and sets the number of digits. A figure that
    is exact, or the same in every simulated trial, has none. The table's `to_latex()` compiles
    with LaTeX and the booktabs package.

    Parameters
    ----------
    result
        A result that has a `summary`, or a DataFrame in which a column's error is in its `_se`.
    columns : list of str, or dict of str to str, optional
        The columns to show, or a heading for each. The design is put before them, with whatever
        else it takes to tell the rows apart. The default is the error rate, power, benefit, size
        and bias of a result, or all of a DataFrame. A result that kept its `replicates` also has
        the columns of its `estimation`, with a row for each arm but the control.

    Examples
    --------
    >>> rows = pd.DataFrame({"design": ["Mine"], "power": [0.62413], "power_se": [0.00766]})
    >>> table(rows)
      Design          Power
    0   Mine  0.624 (0.008)
    """
    rows = result if isinstance(result, pd.DataFrame) else getattr(result, "summary", None)
    if not isinstance(rows, pd.DataFrame):
        raise TypeError(
            "result must be a DataFrame or have a summary, as from simulate or compare, "
            f"not a {type(result).__name__}"
        )
    if not rows.columns.is_unique:
        twice = rows.columns[rows.columns.duplicated()][0]
        raise ValueError(f"result has more than one column named {twice!r}")
    if columns is None:
        columns = _all_columns(rows) if rows is result else _usual_columns(rows)
    chosen = [columns] if isinstance(columns, str) else list(columns)
    if isinstance(result, Result) and set(chosen) & set(_OF_REPLICATES):
        rows = _with_estimation(result)
    for name in chosen:
        checks.choice("a column", name, list(rows))
    headings = _own_headings(result) | dict(columns if isinstance(columns, Mapping) else {})
    names = [*_naming_columns(rows, chosen), *chosen]
    return Table(
        zip(*(_cells(rows, name) for name in names), strict=True),
        columns=[headings.get(name, _heading(name)) for name in names],
    )


def _own_headings(result: Any) -> dict[str, str]:
    """Name the arms' numbers where they are no means, and the scale of a ratio's errors."""
    scenario: Any
    if isinstance(result, OperatingCharacteristics):
        scenario = next(iter(next(iter(result.scenarios.values())).values()))
    else:
        scenario = getattr(getattr(result, "result", result), "scenario", None)
    if not (isinstance(scenario, Scenario) and (kind := scenario.response).is_ratio):
        return {}
    logarithm = f"{'minus ' * (kind.ratio_sign < 0)}log {kind.ratio_name}"
    return {
        **{f"mean_{arm}": f"{kind.noun.capitalize()} on {arm.upper()}" for arm in ARMS},
        **{f"bias_{arm}": f"Bias for {arm.upper()} ({logarithm})" for arm in ARMS},
        **{x: f"{_heading(x)} ({logarithm})" for x in ("effect", "bias", "mse", "rmse", "width")},
        "response_per_patient": "Mean follow-up" if kind.is_timed else "Mean level",
        "total_response": kind.total_name().capitalize(),
    }


def _with_estimation(result: Result) -> pd.DataFrame:
    by_arm = result.estimation()
    others = result.summary.drop(columns=by_arm.columns, errors="ignore")
    return by_arm.join(others, on="row")


def _heading(name: Any) -> str:
    words = str(name).replace("_", " ")
    return _HEADINGS.get(name, words[:1].upper() + words[1:] if words[:1].isascii() else words)


def _error_column(rows: pd.DataFrame, name: Any) -> str | None:
    after_merge = re.sub(r"_([xy])$", r"_se_\1", str(name))  # bias_x has bias_se_x
    return next((x for x in (f"{name}_se", after_merge) if x != name and x in rows), None)


def _all_columns(rows: pd.DataFrame) -> list[str]:
    left_out = {"row", *(_error_column(rows, name) for name in rows)}
    return [name for name in rows if name not in left_out]


def _usual_columns(rows: pd.DataFrame) -> list[str]:
    known = [name for name in _USUAL if name in rows and rows[name].notna().any()]
    known += _TIMED if "events_mean" in rows else ()
    if "familywise" in known and ("size" in known or not rows["familywise"].round(3).any()):
        known.remove("familywise")
    if by_arm := [f"bias_{arm}" for arm in ARMS if f"bias_{arm}" in rows]:
        known = [name for name in known if name != "bias"] + by_arm
    return known or _all_columns(rows)


def _naming_columns(rows: pd.DataFrame, chosen: Sequence[str]) -> list[str]:
    """Return the design, and each further column that tells apart rows which look alike."""
    plain = [x for x in _all_columns(rows) if not _error_column(rows, x) and x not in _BOOKKEEPING]
    plain.sort(key=lambda name: (name not in _NAMING, pd.api.types.is_numeric_dtype(rows[name])))
    added = ["design"] if "design" in plain and "design" not in chosen else []

    def distinct(names: Sequence[str]) -> int:
        return len(rows[list(names)].map(str).drop_duplicates()) if names else 1

    for name in plain:
        shown = [x for x in plain if x in added or x in chosen]
        if distinct([*shown, name]) > distinct(shown):
            added.append(name)
    return added


def _cells(rows: pd.DataFrame, name: str) -> list[str]:
    if (error_column := _error_column(rows, name)) is None:
        return [_plain(value) for value in rows[name]]
    values, errors = (rows[x].to_numpy(float, na_value=np.nan) for x in (name, error_column))
    uncertain = is_uncertain(values, errors)
    if uncertain.any():  # the least error shows one digit, or two if the first is a 1
        places = max(_first_place(errors[uncertain].min() / 2), 0)
    else:
        places = _exact_places(values)
    return [
        _estimate(value, error, places) if has_error else _plain(value, f"z.{places}f")
        for value, error, has_error in zip(values, errors, uncertain, strict=True)
    ]


def _estimate(value: float, error: float, most_places: int) -> str:
    places = max(min(most_places, _first_place(error) + 1), 0)
    return f"{value:z.{places}f} ({error:.{places}f})"


def _exact_places(values: Any) -> int:
    """Give the largest value three digits, and at least one decimal."""
    largest = round(np.abs(values[np.isfinite(values)]).max(initial=0), 12)
    return max(_first_place(largest) + 2, 1 if largest > 1 else 3) if largest else 3


def _first_place(number: float) -> int:
    """Return the decimal place of the first digit that is not 0."""
    return -math.floor(math.log10(number))


def _plain(value: Any, number_format: str = "z.6g") -> str:
    if pd.isna(value) is True:
        return _MISSING
    return format(value, number_format) if isinstance(value, float) else str(value)
