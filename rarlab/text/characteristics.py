"""Operating characteristics as printed tables, and what they show in sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarlab.model.nulls import stresses_in_words
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.model.responses.strata import Strata
from rarlab.model.trial import Trial
from rarlab.support.printing import MARK, exceeds, is_uncertain, plus_minus
from rarlab.support.words import listed

PLANNED = "Planned effect"
_ENDINGS = {
    "futility": "Ends for futility",
    "equivalence": "Ends for equivalence",
    "inconclusive": "Ends undecided",
    "stop_early": "Ends early",
}


def arm_labels(trial: Trial, arms: int, labels: Sequence[str] | None = None) -> Sequence[str]:
    """Return any `labels`, or those of `trial`, or else letters and Control for so many `arms`."""
    if labels and len(labels) != arms:
        raise ValueError(f"the arms must have {arms} labels, not {labels!r}")
    if labels:
        return labels
    return trial.arms if isinstance(trial.arms, tuple) else [*ARMS[: arms - 1].upper(), "Control"]


def control_name(trial: Trial, labels: Sequence[str] | None = None) -> str:
    """Return the last of `labels`, or of those of `trial`, or else "the control"."""
    names = labels or trial.arms
    return names[-1] if isinstance(names, Sequence) else "the control"


def error_places(alpha: float) -> int:
    """Return the decimals that tell a type I error from a level `alpha`."""
    return max(3, 1 - math.floor(math.log10(alpha)))


def response_places(scenario: Scenario) -> int:
    """Return the decimals for a mean response, on the scale of the `scenario`."""
    return min(max(3 - math.floor(math.log10(scenario.sds.max() or 1)), 0), 9)


def tables(found: Any, labels: Sequence[str] | None) -> dict[str, pd.DataFrame]:
    trial, scenario = _first(found)
    labels = arm_labels(trial, scenario.arms, labels)
    rows = found.summary
    rows = rows.iloc[np.argsort(pd.factorize(rows["scenario"])[0], kind="stable")]
    names = [("Scenario", rows["scenario"]), ("Design", rows["design"])]
    places = error_places(rows["alpha"].min())
    false = _cells(rows, "familywise", places) + np.where(rows["exceeds"], MARK, "")
    claims = [("True claim (power)", _cells(rows, "power")), ("False claim", false)]
    if any(each.stopping for each in found.trials.values()):
        claims.append(("Ends with a claim", _cells(rows, "superiority")))
        claims += [(head, _cells(rows, x)) for x, head in _ENDINGS.items() if rows[x].max() > 0]
    return {
        "scenarios": _scenarios(found, rows, labels, scenario),
        "claims": _table([*names, *claims]),
        "patients": _table([*names, *_patients(found, rows, labels)]),
        "outcomes": _table([*names, *_outcomes(found, rows, labels, scenario)]),
    }


def _first(found: Any) -> tuple[Trial, Scenario]:
    design = next(iter(found.trials))
    return found.trials[design], next(iter(found.scenarios[design].values()))


def _table(columns: list[tuple[str, Any]]) -> pd.DataFrame:
    """Two heads may be the same, since a user names the arms."""
    table = pd.concat([cells for _, cells in columns], axis=1)
    return table.set_axis([head for head, _ in columns], axis=1)


def _scenarios(found: Any, rows: Any, labels: Sequence[str], first: Scenario) -> pd.DataFrame:
    used = [found.scenarios[x][y] for x, y in zip(rows["design"], rows["scenario"], strict=True)]
    columns = [("Scenario", rows["scenario"])]
    for arm, label in zip(ARMS, labels, strict=False):
        columns.append((label, rows[f"mean_{arm}"].map("{:.6g}".format)))
    if first.response.has_free_sd:
        sds = [", ".join(f"{x:.6g}" for x in np.ravel(each.sd)) for each in used]
        columns.append(("SD", pd.Series(sds, rows.index)))
    conduct = [stresses_in_words(x).capitalize() if x.stresses else "–" for x in used]
    for at, name in enumerate(("Accrual", "Loss") if first.response.is_timed else ()):
        columns.append((name, pd.Series([f"{x._clock[at]:g}" for x in used], rows.index)))
    columns += [("Drift, delay and dropout", pd.Series(conduct, rows.index)), ("Why", rows["why"])]
    return (table := _table(columns))[~table.set_axis(range(len(columns)), axis=1).duplicated()]


def _patients(found: Any, rows: Any, labels: Sequence[str]) -> Iterator[Any]:
    if any(each.stopping or each.events for each in found.trials.values()):
        yield "Mean size", _cells(rows, "n_mean", 1)
        plain = rows.assign(n_25_se=0, n_50_se=0, n_75_se=0)  # a quartile jumps from look to look
        low, median, high = (_cells(plain, f"n_{percent}", 0) for percent in (25, 50, 75))
        yield (
            "Median size (quartiles)",
            (median + " (" + low + ", " + high + ")").mask(median == "not run", median),
        )
    for arm, label in zip(ARMS, labels, strict=False):
        yield f"Patients on {label}", _cells(rows, f"patients_{arm}", 1)
    if "duration_mean" in rows:
        yield "Mean duration", _cells(rows, "duration_mean", 1)


def _outcomes(found: Any, rows: Any, labels: Sequence[str], scenario: Scenario) -> Iterator[Any]:
    trials = found.trials.values()
    if scenario.response.is_timed:
        yield "Expected events", _cells(rows, "events_mean", 1)
        for arm, label in zip(ARMS, labels, strict=False):
            yield f"Events on {label}", _cells(rows, f"events_{arm}", 1)
    elif scenario.response.is_ratio:
        yield "Mean level of a patient", _cells(rows, "response_per_patient")
    elif not scenario.response.is_measured:
        kinds = {"deaths or events" if x.better == "lower" else "failures" for x in trials}
        yield f"Expected {' or '.join(sorted(kinds))}", _cells(rows, "bad_outcomes", 1)
    else:
        known = rows.assign(method=rows["method"].replace("simulated", "exact"))  # if it has no ±
        places = response_places(scenario)
        yield "Mean response of a patient", _cells(known, "response_per_patient", places)
    alike = rows.filter(regex="^mean_.$").nunique(axis=1) == 1
    yield "A worse arm gets more", _cells(rows, "worse_gets_more").mask(alike, "–")
    if scenario.arms == 2:
        yield "Bias", _cells(rows, "bias")
    for arm, label in zip(ARMS, labels[:-1] if scenario.arms > 2 else (), strict=False):
        yield f"Bias for {label}", _cells(rows, f"bias_{arm}")


def _cells(rows: pd.DataFrame, column: str, places: int = 3) -> pd.Series:
    def cell(value: float, error: float, method: str) -> str:
        if np.isnan(value):
            return "not run" if method == "refused" else "–"
        if is_uncertain(value, error):
            return f"{value:z.{places}f}{plus_minus(error, places)}"
        return f"{value:z.{places if (method == 'exact' and value) or value % 1 else 0}f}"

    return pd.Series(map(cell, rows[column], rows[f"{column}_se"], rows["method"]), rows.index)


def footnote(found: Any) -> str:
    rows, sentences = found.summary, []
    if found.reps:
        some = "Figures with a ±" if (rows["method"] == "exact").any() else "Figures"
        sentences.append(
            f"{some} are from {found.reps:,} simulated trials, with the seed {found.seed}, and ± "
            "is one Monte Carlo standard error. A simulated 0 or 1 means that no trial "
            "did otherwise."
        )
    else:
        sentences.append("All figures are exact.")
    if any(isinstance(x, Strata) for each in found.scenarios.values() for x in each.values()):
        sentences.append("An arm's mean is that of all strata together.")
    if (response := _first(found)[1].response).is_ratio:
        logarithm = f"{'minus ' * (response.ratio_sign < 0)}the log {response.ratio_name}"
        sentences.append(f"Each arm has its {response.noun}, and the bias is that of {logarithm}.")
    if rows["exceeds"].any():
        sentences.append("A * marks a chance of a false claim above α by more than its error.")
    return " ".join([*sentences, *dict.fromkeys(filter(None, rows["note"]))])


def verdicts(
    found: Any, power: float, comparison: Any, stresses: pd.DataFrame | None = None
) -> Iterator[str]:
    """Say for each design whether it is underpowered, and where its error is not held.

    That is under the scenarios, the nulls of the comparison, and a `stress_table`.

    `found` is from `operating_characteristics`, `power` is the target, `comparison` is from
    `compare`, and `stresses` is the table from `stress_table`.
    """
    worst = comparison.summary.assign(scenario="the worst of the guarded nulls")
    if stresses is not None:
        unplanned = stresses[~stresses["stress"].isin(["as planned", "all, recalibrated"])]
        named = unplanned.assign(scenario="the stress test “" + unplanned["stress"] + "”")
        worst = pd.concat([worst, named], ignore_index=True)
    worst = worst.assign(
        familywise=worst["size"], familywise_se=worst["size_se"], method=worst["size_method"]
    )
    for design, rows in found.summary.groupby("design", sort=False):
        ran = rows[rows["method"] != "refused"]
        sentences = list(_on_planned(design, found, comparison, power))
        quoted = ran.assign(scenario="“" + ran["scenario"] + "”")
        errors = pd.concat([worst[worst["design"] == design], quoted], ignore_index=True)
        whose = "Its" if sentences else f"{design}'s"
        sentences.append(_on_error(whose, errors, rows["alpha"].iloc[0]))
        if refused := len(rows) - len(ran):
            sentences.append(f"It cannot run under {refused} of the scenarios.")
        yield " ".join(sentences)


def _on_planned(design: str, found: Any, comparison: Any, wanted: float) -> Iterator[str]:
    """Judge the power that the comparison shows, since the row of that name can be edited."""
    rows, planned = found.summary.dropna(subset="power"), comparison.result.scenario
    rows = rows[(rows["design"] == design) & (rows["scenario"] == PLANNED)]
    compared = comparison.summary[comparison.summary["design"] == design]
    for _, row in (compared if len(planned) == 1 else rows).iterrows():
        yield _on_power(design, row, wanted)
    if len(planned) == len(rows) == 1 and found.scenarios[design][PLANNED] != planned:
        yield (
            f"The row “{PLANNED}” of the scenarios was edited, and is another truth, under which "
            f"the power is {rows['power'].iloc[0]:.1%}."
        )


def changed_thresholds(given: Mapping[str, Trial], held: Mapping[str, Any]) -> Iterator[str]:
    """Say where calibration moved thresholds that were `given` look by look to those `held`."""

    def by_look(trial: Trial | None) -> tuple[float, ...]:
        rule = trial.stopping if trial else None
        values = getattr(rule, "efficacy", None) or getattr(rule, "superiority", None)
        return values if isinstance(values, tuple) and None not in values else ()

    def written(values: tuple[float, ...], digits: int) -> str:
        return ", ".join("none" if x == math.inf else f"{x:.{digits}g}" for x in values)

    for name, trial in held.items():
        if (after := by_look(trial)) and after != (before := by_look(given[name])):
            yield (
                f"For {name}, calibration changed your thresholds {written(before, 8)} to about "
                f"{written(after, 3 if min(after) > 1 else 5)}."
            )


def _on_power(design: str, row: Any, wanted: float) -> str:
    found = f"{row['power']:.1%} under the planned effect"
    if row["power"] >= wanted:
        return f"{design} reaches the wanted power of {wanted:.0%}, with {found}."
    if wanted - row["power"] <= 2 * row["power_se"]:
        return f"{design} has a power of {found}, which is within its error of {wanted:.0%}."
    return f"{design} is underpowered: it has {found}, where {wanted:.0%} is wanted."


def _on_error(whose: str, rows: pd.DataFrame, alpha: float) -> str:
    def named(some: pd.DataFrame) -> str:
        pairs = zip(some["scenario"], _cells(some, "familywise", error_places(alpha)), strict=True)
        return listed(f"{name} ({cell})" for name, cell in pairs)

    over, clear = (exceeds(rows["familywise"], x * rows["familywise_se"], alpha) for x in (1, 3))
    sentences, slight = [], rows[over & ~clear]
    if clear.any():
        sentences.append(
            f"{whose} type I error is not held to {alpha:g} under {named(rows[clear])}."
        )
    if len(slight):
        sentences.append(
            f"{'It' if sentences else f'{whose} type I error'} is above {alpha:g} by less "
            f"than three standard errors, which may be chance, under {named(slight)}."
        )
    held = (
        f"{whose} type I error is within {alpha:g}, or one standard error of it, wherever it "
        "was run."
    )
    return " ".join(sentences) or held
