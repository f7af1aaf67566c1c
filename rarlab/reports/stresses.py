"""The design report's stress tests: what a stress that nobody planned for does to each design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rarlab.model.inference.conditional import Conditional
from rarlab.planning.comparison import Comparison, compare
from rarlab.planning.plan import Plan

_WORDS = {"missing": "dropout", "update_every": "update every"}


def stress_table(
    plan: Plan, planned: Comparison, amounts: Mapping[str, Any]
) -> tuple[pd.DataFrame | None, list[str]]:
    """Return the summaries under each new stress and under all, and notes on what was not run.

    `planned` is the comparison of `plan`. `amounts` has the size of any of `drift`, `delay`,
    `missing` and `update_every`. Those that the plan already has are left out.
    """
    notes: list[str] = []
    allowed_for = {*plan.scenario.stresses, *(["update_every"] if plan.update_every != 1 else [])}
    if plan.scenario.response.is_timed:  # the standard scenarios vary its accrual and loss instead
        notes += ["Not run with delay or dropout: times to an event take neither."] * bool(
            amounts.keys() & {"delay", "missing"}
        )
        allowed_for |= {"delay", "missing"}
    amounts = {name: x for name, x in amounts.items() if name not in allowed_for}
    if not amounts:
        return None, notes
    stresses = {f"{_WORDS.get(name, name)} {x}": {name: x} for name, x in amounts.items()}
    stresses |= {"all together": amounts} if len(amounts) > 1 else {}
    tables = {"as planned": planned.summary}
    again = {"all, recalibrated": amounts} if plan.calibrate else {}
    for label, stress in (stresses | again).items():
        try:
            stressed = replace(plan, **stress)
            if label in stresses:
                tables[label] = _unprepared(stressed, planned).summary
            else:
                tables[label] = stressed.compare(reps=planned.reps, seed=planned.seed).summary
        except ValueError as refusal:
            notes.append(f"Not run with {label}: {refusal}")
        else:
            notes += [why for name, why in stressed.refused.items() if name not in plan.refused]
    table = pd.concat(tables, names=["stress"]).reset_index("stress").reset_index(drop=True)
    order = list(plan.trials).index
    return table.sort_values("design", key=lambda x: x.map(order), kind="stable"), [
        *dict.fromkeys(notes)
    ]


def _unprepared(stressed: Plan, planned: Comparison) -> Comparison:
    kept = {
        name: replace(
            trial, test=_as_printed(trial.test), update_every=stressed.trials[name].update_every
        )
        for name, trial in planned.trials.items()
        if name in stressed.trials
    }
    return compare(
        kept,
        stressed.scenario,
        calibrate=False,
        null=stressed.null if stressed.scenario.response.guards_range else None,
        familywise=stressed.familywise,
        max_exact=stressed.max_exact,
        reps=planned.reps,
        seed=planned.seed,
    )


def _as_printed(test: Any) -> Any:
    """Keep a conditional test's table, which another trial would work out afresh."""
    if isinstance(test, Conditional):
        return Conditional(test.alpha, test.alternative, test.critical)
    return test
