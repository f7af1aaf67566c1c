"""The planning page's table of scenarios, and the changes that a visitor makes to its rows.

The changes are JSON in the address, in the form that `Plan.scenarios` takes.
"""

import json
from collections.abc import Sequence
from html import escape
from typing import Any

import rarlab as rl
from rarlab.text.characteristics import PLANNED

from ..frame.actions import button
from ..frame.headline import cell
from ..names import plain_values

_MOST_CHANGES, _LONGEST_NAME = 30, 60


def changes_in(text: str, plan: rl.Plan) -> tuple[dict[str, Any], list[str]]:
    """Return the changes that fit the plan as it is now, and why the others do not."""
    fitting, reasons = {}, []
    for name, own in _parsed(text).items():
        try:
            plan.scenarios({name: own})
            fitting[name] = own
        except ValueError as error:
            reasons += [] if own is None else [f"Left out, {error}."]
    if set(plan.standard_scenarios) <= set(fitting) and all(
        own is None for own in fitting.values()
    ):
        del fitting[PLANNED]
        reasons.append(f"Every scenario was removed. A table needs one, so “{PLANNED}” is shown.")
    return fitting, reasons


def _parsed(text: str) -> dict[str, Any]:
    try:
        changes = json.loads(text or "{}")
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict) or len(changes) > _MOST_CHANGES:
        raise ValueError(
            f"scenarios must hold at most {_MOST_CHANGES} changes, as the page writes them."
        )
    return changes


def changed(text: str, plan: rl.Plan, message: dict[str, Any]) -> str:
    """Apply what was entered in a row's form."""
    if message["action"] == "Restore":
        return ""
    changes, was = _parsed(text), message["name"]
    if was:
        changes[was] = None
    if message["action"] == "Save":
        name, *numbers = (each.strip() for each in message["values"])
        if not 0 < len(name) <= _LONGEST_NAME:
            raise ValueError(f"A scenario needs a name of at most {_LONGEST_NAME} characters.")
        if name != was and name in message["taken"]:
            raise ValueError(f"There is a scenario {name!r} already. Give this one another name.")
        planned, arms = _values(plan.scenario), plan.scenario.arms
        values = [int(x) if x.is_integer() else x for x in map(float, numbers)]
        given = dict(zip(planned, [values[:arms], *values[arms:]], strict=True))
        changes[name] = {x: y for x, y in given.items() if x == "means" or y != planned[x]}
        plan.scenarios({name: changes[name]})
    _parsed(text := json.dumps(changes, separators=(",", ":"), ensure_ascii=False))
    return text


def _values(scenario: Any) -> dict[str, Any]:
    """Return the means, and the single numbers that a form can change."""
    values = plain_values(scenario)
    if not isinstance(scenario, rl.Normal):
        values.pop("sd", None)
    return {x: y for x, y in values.items() if x == "means" or isinstance(y, int | float)}


def _form(name: str, scenario: Any, arms: Sequence[str], taken: list[str]) -> Any:
    kind, timed = scenario.response, isinstance(scenario.delay, rl.Accrual)
    values, number = _values(scenario), {"type": "number", "step": "any"}
    fields = [{"label": "Name", "value": name, "maxLength": _LONGEST_NAME}]
    for arm, mean in zip(arms, values.pop("means"), strict=True):
        own = {"label": f"{kind.noun.capitalize()} on {arm}", "value": mean}
        limits = dict(zip(("min", "max"), kind.range, strict=True)) if kind.includes_ends else {}
        fields.append(number | own | limits)
    others: dict[str, Any] = {
        "sd": {"label": "SD of a response", "min": 0},
        "drift": {"label": f"Drift in every {kind.drifting if kind.is_ratio else kind.noun}"},
        "delay": {"label": "Months to a response", "min": 0}
        if timed
        else {"label": "Delay, in patients", "min": 0, "step": 1},
        "missing": {"label": "Dropout", "min": 0, "max": 1},
    }
    others |= {key: {"label": each.label, "min": 0} for key, each in kind.controls.items()}
    fields += [number | others[key] | {"value": value} for key, value in values.items()]
    title, answers = (
        ("Edit a scenario", ["Save", "Remove"]) if name else ("Add a scenario", ["Save"])
    )
    return {"title": title, "fields": fields, "answers": answers, "name": name, "taken": taken}


def table(found: Any, planned: Any, kind: str, arms: Sequence[str], notes: list[str]) -> str:
    """Write one of `found.tables`, with a group of rows for each scenario."""
    tables, scenarios = found.tables(arms), next(iter(found.scenarios.values()))
    described = {row[0]: row for row in tables["scenarios"].itertuples(index=False, name=None)}
    groups, taken = [], list(scenarios)
    for name, rows in tables[kind].groupby(tables[kind].iloc[:, 0], sort=False):
        _, *numbers, conduct, why = described[name]
        further = [*zip(tables["scenarios"].columns[1:], numbers, strict=False)][len(arms) :]
        truth = ", ".join(numbers[: len(arms)])
        truth += "".join(f"; {x if x.isupper() else x.lower()} {y}" for x, y in further)
        truth += "" if conduct == "–" else f"; {conduct.lower()}"
        edit = button("Edit", f"Edit {name}", **_form(name, scenarios[name], arms, taken))
        head = (
            f'<th rowspan="{len(rows)}" title="{escape(why)}">{escape(name)} {edit}'
            f"<small>{escape(truth)}</small></th>"
        )
        lines = [
            f"<th scope='row'>{escape(design)}</th>{''.join(map(cell, cells))}"
            for _, design, *cells in rows.itertuples(index=False, name=None)
        ]
        groups.append(f"<tbody><tr>{head}{'</tr><tr>'.join(lines)}</tr></tbody>")
    heads = "".join(f"<th>{escape(head)}</th>" for head in tables[kind])
    marked = found.summary["scenario"][found.summary["exceeds"]].unique()
    opening = f"The table scrolls through {len(scenarios)} scenarios." if len(scenarios) > 1 else ""
    if len(marked):
        names = ", ".join(f"“{name}”" for name in marked)
        opening += f" The chance of a false claim has a * under {names}."
    add = button("Add a scenario", "Add a scenario", **_form("", planned, arms, taken))
    restore = button("Restore the standard set", "Restore the standard set", action="Restore")
    return (
        f"<div class='scenarios'><table><thead><tr>{heads}</tr></thead>{''.join(groups)}</table>"
        f"</div><p class='caption'>{add} · {restore} · {escape(' '.join([opening, *notes]))}</p>"
    )
