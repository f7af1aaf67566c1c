"""The files of a three-arm trial whose low dose is behind at the first look, and ahead later."""

import json

import pandas as pd
from click.testing import CliRunner

import rarlab as rl
from rarlab.cli import main

ARMS = ["Low", "High", "Placebo"]
TRIAL = rl.Trial(
    rl.CompleteRandomization(),
    90,
    arms=ARMS,
    test=rl.Score(0.025, "greater"),
    looks=3,
    stopping=rl.Spending(futility=0),
)
FIRST = {"Low": 3, "High": 6, "Placebo": 5}  # the cures among a stage's 30 patients
SECOND, THIRD = {"High": 4, "Placebo": 0}, {"High": 7, "Placebo": 7}


def export(*stages):
    rows = [
        (arm, "Cured" if at < cured else "Ill")
        for stage in stages
        for at in range(30 // len(stage))
        for arm, cured in stage.items()
    ]
    table = pd.DataFrame(rows, columns=["arm", "outcome"])
    return table.assign(day=table.index + 1, known=table.index + 1)


def read(*stages, success="Cured"):
    return rl.read_trial(export(*stages), success=success, control="Placebo")


def write_files(folder):
    TRIAL.save(folder / "protocol.rarlab")
    rl.Trial(rl.CompleteRandomization(), 120, arms=ARMS).save(folder / "other.rarlab")
    logs = {"first": [FIRST], "wrong": [FIRST | {"Low": 6, "High": 3}], "second": [FIRST, SECOND]}
    for name, stages in (logs | {"whole": [FIRST, SECOND, THIRD]}).items():
        export(*stages).to_csv(folder / f"{name}.csv", index=False)
    early = export(FIRST)[:3].assign(outcome=["Cured", "Ill", None], known=[1, 2, None])
    early.to_csv(folder / "early.csv", index=False)
    (folder / "empty.csv").touch()
    (folder / "shopping.csv").write_text("item,price\ntea,3\nrice,2\n")
    rl.take_look(read(FIRST), TRIAL).save(folder / "one.json")
    return folder


def command(*arguments):
    """Return what the command line prints as JSON, or None if it refuses."""
    result = CliRunner().invoke(main, [*map(str, arguments), "--json"], catch_exceptions=False)
    return None if result.exit_code else json.loads(result.stdout)
