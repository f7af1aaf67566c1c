"""The parameters of the two reports on a user's own trial, checked before a notebook starts."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rarlab.analysis.live.checksums import log_checksum, protocol_checksum
from rarlab.analysis.live.outlook import assumed_means
from rarlab.analysis.live.record import record_from
from rarlab.analysis.live.rereading import read_log
from rarlab.analysis.live.standing import job_for, log_and_record
from rarlab.analysis.logs.pilot import read_pilot
from rarlab.analysis.logs.reading import TrialData, michigan_ecmo
from rarlab.analysis.randomization import checked_choices
from rarlab.engine.cost import LARGEST_FOR_NULLS
from rarlab.model.default_tests import with_test
from rarlab.model.designs.contract import Design
from rarlab.model.loading import load
from rarlab.model.trial import Trial
from rarlab.planning.catalog import make_design
from rarlab.planning.plan import Plan
from rarlab.support import checks

_STRESSES = "drift", "delay", "missing", "update_every"
_ANY_SIZE = 200  # for a plan whose n is yet to be found


def plan_from(parameters: Mapping[str, Any]) -> Plan:
    """Make the Plan of `plan_trial` from that notebook's `parameters`."""
    given: Any = {x.name: parameters[x.name] for x in fields(Plan) if x.name in parameters}
    given |= {name: given.get(name) or None for name in ("familywise", "events", "follow_up")}
    given["pilot"] = _pilot(given.get("pilot", ""), parameters.get("pilot_column", ""))
    n, looks = checks.whole_number("n", given["n"], 0), given["looks"]
    if not n and given.get("events"):
        raise ValueError("events keep their share of the patients, so give n too, in place of 0")
    plan = Plan(
        **given | {"n": n or (max(looks) if isinstance(looks, list) and looks else _ANY_SIZE)}
    )
    checks.number("power", parameters["power"], 0, 1, strict=True)
    checks.whole_number("max_n", parameters["max_n"], 4, 100_000)
    checks.whole_number("reps", parameters["reps"], round(5 / plan.alpha))
    checks.whole_number("seed", parameters["seed"], 0)
    for name, amount in parameters["stress_tests"].items():
        checks.choice("each key of stress_tests", name, _STRESSES)
        checks.number(f"{name} in stress_tests", amount, -1e50 if name == "drift" else 0)
    plan.scenarios(parameters.get("scenarios", {}))
    if n and not plan.trials:
        raise ValueError(f"none of designs can run. {' '.join(plan.refused.values())}")
    return plan


def _pilot(file: str, column: str) -> Sequence[float]:
    if not file:
        if column:
            raise ValueError("pilot_column is a column of the file pilot: give that too")
        return ()
    columns = read_pilot(file)
    only = next(iter(columns)) if len(columns) == 1 else ""
    return columns[checks.choice("pilot_column", column or only, list(columns))]


class LogInputs(NamedTuple):
    data: TrialData
    design: Design | Trial | None
    options: dict[str, Any]  # the further arguments of `analyze`


def log_from(parameters: Mapping[str, Any]) -> LogInputs:
    """Read the log and make the design of `analyze_trial`, from that notebook's `parameters`."""
    file, n = parameters["file"], checks.whole_number("n", parameters["n"], 0) or None
    names = "arm", "outcome", "success", "control", "blank"  # older notebooks lack the last
    told = {x: parameters[x] for x in names if parameters.get(x, "") != ""}
    name = parameters["design"] or ("" if file else "randomized-play-the-winner")
    saved = load(name) if isinstance(name, str) and Path(name).is_file() else None
    record = record_from(parameters["record"]) if parameters.get("record") else None
    data = read_log(file or michigan_ecmo(), saved, record, **told, **parameters["reading"])
    design = (
        make_design(name, n or len(data), **parameters["settings"])
        if name or parameters["settings"]
        else None
    )
    usual = {"better": "higher", "update_every": 1}
    if conduct := {x: parameters[x] for x in usual if parameters[x] not in ("", usual[x])}:
        if not isinstance(design, Design):
            raise ValueError(f"{min(conduct)} is for a design by name. A saved trial has its own.")
        design, n = Trial(design, n or len(data), **conduct), None
    options: dict[str, Any] = {
        "statistic": parameters["statistic"] or ("difference" if file else "successes"),
        "alternative": parameters["alternative"] or (None if file else "greater"),
        "max_exact": checks.whole_number(
            "max_exact", parameters["max_exact"], 0, LARGEST_FOR_NULLS
        ),
        "reps": checks.whole_number("reps", parameters["reps"], 0, 10**7) or None,
        "seed": checks.whole_number("seed", parameters["seed"], 0),
        "n": n,
    }
    if assumed := parameters.get("assumed"):
        options["forecast"] = assumed_means(assumed, data)
    elif isinstance(saved, Trial):
        options["forecast"] = True
    if record:
        data, options["record"] = log_and_record(data, design, record)
    checked_choices(data, design, options["statistic"], options["alternative"])
    if design:
        job_for(data, design, n, len(data))
    for other in parameters["others"]:
        try:
            make_design(other, 12)
        except ValueError as error:
            raise ValueError(f"in others: {error}") from None
    return LogInputs(data, design, options)


def sources(parameters: Mapping[str, Any], inputs: LogInputs) -> pd.DataFrame:
    """Tabulate the files that `analyze_trial` read, and the protocol that ran, with checksums.

    `parameters` are that notebook's, and `inputs` is what `log_from` made of them.
    """
    rows = []
    for key, what in {"file": "Log", "design": "Protocol", "record": "Record of looks"}.items():
        if parameters[key] and (path := Path(parameters[key])).is_file():
            digest = hashlib.sha256(path.read_bytes()).hexdigest()
            name = parameters["file_names"].get(key, path.name)
            rows.append((f"{what}, file", f"{name}, with the SHA-256 checksum {digest}"))
    rows.append(("Checksum of the patients as read", log_checksum(inputs.data)))
    if isinstance(trial := inputs.design, Trial):
        rows.append(("Checksum of the protocol's settings", protocol_checksum(trial)))
        values = {x.name: getattr(with_test(trial), x.name) for x in fields(trial)}
        values |= {"count": "events"} if trial.events else {}
        rows += [(name, str(value)) for name, value in values.items() if value is not None]
    return pd.DataFrame(rows, columns=["Item", "Value"])


def in_effect(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """Return a report's parameters, without those that a protocol file has replaced."""
    if name != "analyze_trial":
        return parameters
    shown = parameters | parameters["file_names"]
    is_saved = Path(parameters["design"]).is_file() and isinstance(
        load(parameters["design"]), Trial
    )
    unused = ["settings", "n", "better", "update_every"] if is_saved else []
    return {x: y for x, y in shown.items() if x not in ("file_names", *unused)}


CHECKS = {"plan_trial": plan_from, "analyze_trial": log_from}
