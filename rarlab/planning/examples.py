"""Single simulated trials that show how a design behaves: a win, a stop, and a wrong result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.engine.calibration.study import findings_for
from rarlab.engine.findings import Findings
from rarlab.engine.job import Job, Keep
from rarlab.engine.results.summary import summarize
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.model.stopping import verdicts
from rarlab.model.trial import Trial
from rarlab.planning.truths import Variations
from rarlab.support.printing import to_digits
from rarlab.text.characteristics import PLANNED, arm_labels, response_places
from rarlab.text.claims import verdict_of

_TRIALS, _MOST_LOOKS = 256, 5
_RETRIES = 8  # seeds, so that even an error of 0.005 is all but sure to be seen


class Example(NamedTuple):
    title: str
    story: str
    table: pd.DataFrame


def example_trials(trial: Trial, planned: Scenario, seed: int) -> Iterator[Example]:
    """Yield the first simulated trial of each kind. A kind that never comes is replaced.

    `trial` is run under the `planned` scenario and its standard variations, from `seed`.
    """
    around = Variations(trial, planned)
    truths, none = around.with_repeats(), around.null_name
    wanted = [
        [("A win", "true", PLANNED)],
        [
            ("A stop for futility", "futility", none),
            ("A stop for equivalence", "equivalence", none),
            ("An arm is dropped, and none wins", "dropped", none),
            ("No winner", "inconclusive", none),
        ],
        [("A wrong result", "false", none), ("A missed effect", "inconclusive", PLANNED)],
    ]
    for choices in wanted:
        found = (
            _first(title, kind, name, Job(trial, truths[name].scenario), each)
            for title, kind, name in choices
            if name in truths
            for each in range(seed, seed + (_RETRIES if kind == "false" else 1))
        )
        if example := next(filter(None, found), None):
            yield example


def _simulated(job: Job, seed: int, histories: int = 0) -> Findings:
    job = replace(job, keep=Keep(_TRIALS, histories, details=True))
    return findings_for(job, False, _TRIALS, seed, lambda done: None)


def _first(title: str, kind: str, name: str, job: Job, seed: int) -> Example | None:
    status, replaced = _simulated(job, seed).kept["endings"][0, 0]
    promoted = replaced if job.after_win == "promote" else None
    status = verdicts.with_promotions(status, replaced)
    versus_all = job.monitored and job.monitoring.versus_all
    claims = verdicts.claims(
        status, job.hypothesis.merits(job.scenario.means[0]), versus_all, promoted
    )
    kinds: Any = verdicts.reasons(status, versus_all)
    kinds["dropped"] = kinds["inconclusive"] & verdicts.is_dropped(status).any(axis=0)
    kinds |= {"true": claims["power"] & ~claims["familywise"], "false": claims["familywise"]}
    if not kinds[kind].any():
        return None
    at = int(kinds[kind].argmax())
    rows = summarize("", job, _simulated(job, seed, at + 1), job.sizes)
    kept, patients = rows.histories, rows.patients
    assert kept is not None
    assert patients is not None
    labels = arm_labels(job.trial, job.scenario.arms)
    course = kept[kept["trial"] == at]
    story = (
        f"Under “{name}”, this trial ended after {course.filter(like='patients').iloc[-1].sum()} "
        f"patients. {_verdicts(job, status[:, at], labels, versus_all)}"
    )
    if job.is_timed:
        return Example(title, story, _at_the_end(patients[patients["trial"] == at], labels))
    return Example(title, story, _looks(job, course, labels))


def _at_the_end(patients: pd.DataFrame, labels: Any) -> pd.DataFrame:
    """A history ends with enrollment, and so lacks a survival trial's later looks."""
    arms = patients.groupby("arm", observed=False)
    columns = {"Patients": arms.size(), "Events": arms["event"].sum()}
    columns["Total follow-up"] = arms["response"].sum().map(lambda x: f"{to_digits(x, 4):g}")
    return pd.DataFrame({"Arm": list(labels)} | {x: y.to_numpy() for x, y in columns.items()})


def _verdicts(job: Job, status: Floats, labels: Any, versus_all: bool) -> str:
    judged = zip(labels if versus_all else labels[:-1], status, strict=False)
    return " ".join(f"{x} was {verdict_of(y, True, job.hypothesis)}." for x, y in judged)


def _so_far(scenario: Scenario, total: float, patients: int) -> str:
    if not (scenario.response.is_measured or scenario.response.is_ratio):
        return f"{total:.0f} of {patients}"
    places = response_places(scenario)
    if scenario.missing or not patients:  # a history does not count the outcomes that were lost
        return f"total {total:z.{places}f} (n = {patients})"
    return f"{total / patients:z.{places}f} (n = {patients})"


def _looks(job: Job, course: pd.DataFrame, labels: Any) -> pd.DataFrame:
    is_look = course.filter(like="score").notna().any(axis=1)
    is_look.iloc[-1] = True
    rows = course[is_look].reset_index(drop=True)
    heads, columns = ["Look"], [rows.index + 1]
    for arm, label in zip(ARMS, labels, strict=False):
        pairs = zip(rows[f"total_{arm}"], rows[f"patients_{arm}"], strict=True)
        heads.append(label)
        columns.append([_so_far(job.scenario, *pair) for pair in pairs])
    for arm, label in zip(ARMS, labels if job.monitored else (), strict=False):
        if (scores := rows[f"score_{arm}"]).notna().any():
            heads.append(f"{job.monitoring.scores[0]}, {label}")
            columns.append(["–" if np.isnan(each) else f"{each:z.4f}" for each in scores])
    table = pd.DataFrame(zip(*columns, strict=True), columns=heads)
    return table.iloc[np.unique(np.linspace(0, len(table) - 1, _MOST_LOOKS).round().astype(int))]
