"""Ordinal and survival logs, in each form and by each way in."""

import io
import json

import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli

LOG = pd.DataFrame(
    {
        "USUBJID": ["P1", "P2", "P3", "P4", "P5"],
        "TRTP": ["New", "Placebo", "Placebo", "New", "New"],
        "AVAL": [12.25, 3.5, 0.75, 8, None],
        "CNSR": [1, 0, 2, 0, None],
        "STATE": ["Home", "Dead", "In hospital", "Home", None],
        "SCORE": [2.5, 0.5, 1, 2.5, None],
    }
)
SCALE = ["Dead", "In hospital", "Home"]


def saved(form, folder):
    if form == "xpt":
        pyreadstat.write_xport(LOG, folder / "log.xpt", file_format_version=5)
        return folder / "log.xpt"
    if form == "xlsx":
        LOG.to_excel(book := io.BytesIO(), index=False)
        return book.getvalue()
    separator, mark, case = form
    return case(LOG.to_csv(sep=separator, decimal=mark, index=False)).encode()


@pytest.mark.parametrize(
    "form",
    [
        (",", ".", str),
        (";", ",", str.upper),
        ("\t", ",", str.lower),
        (",", ",", str),
        "xlsx",
        "xpt",
    ],
)
def test_every_form_gives_the_same_log(form, tmp_path):
    file = saved(form, tmp_path)
    times = rl.read_trial(file).log
    assert times["outcome"].tolist() == [12.25, 3.5, 0.75, 8, 0]
    assert times["event"].tolist() == [False, True, False, True, False]
    for options in (
        {"outcome": "state", "levels": SCALE},
        {"outcome": "score", "levels": [0.5, 1, 2.5]},
        {"outcome": "score", "response": "ordinal"},
    ):
        data = rl.read_trial(file, **options)
        assert data.log["outcome"].fillna(0).tolist() == [3, 1, 2, 3, 0]
        assert data.pending == (1, 0)


def test_value_labels_name_levels_and_flags(tmp_path):
    frame = pd.DataFrame(
        {"arm": list("ABA"), "y": [3, 1, 2], "time": [4, 2, 7], "status": [1, 2, 1]}
    )
    labels = {"y": dict(enumerate(SCALE, 1)), "status": {1: "Alive", 2: "Dead"}}
    pyreadstat.write_sav(frame, file := tmp_path / "log.sav", variable_value_labels=labels)
    for options in ({"response": "ordinal"}, {"levels": [1, 2, 3]}, {"levels": SCALE}):
        data = rl.read_trial(file, **options)
        assert (data.levels, data.log["outcome"].tolist()) == (tuple(SCALE), [3, 1, 2])
    for options in ({}, {"success": 2}):
        assert rl.read_trial(file, time="time", **options).log["event"].tolist() == [0, 1, 0]


def test_the_preview_finds_a_time_and_its_flag():
    cells = rl.preview_log(b"Export;of;today;at;noon\narm;days;status\nA;3;1\nB;4;0\n")
    assert cells.attrs["columns"] == {"arm": "arm", "time": "days", "event": "status"}
    assert cells.attrs["timed"]
    assert rl.preview_log(LOG).attrs["timed"]
    assert not rl.preview_log(LOG.drop(columns="CNSR")).attrs["timed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--outcome", "STATE", "--levels", ", ".join(SCALE)], {"levels": SCALE}),
        (["--outcome", "STATE", *(f"--levels={x}" for x in SCALE)], {"levels": SCALE}),
        (
            ["--time", "SCORE", "--event", "STATE", "--success", "Dead", "--success", "Dead"],
            {"success": "Dead", "response": "survival"},
        ),
    ],
)
def test_the_flags_of_the_commands(flags, expected, tmp_path):
    file = str(saved("xpt", tmp_path))
    words = ["next", file, "--design", "complete-randomization", "--json", *flags]
    result = CliRunner().invoke(cli.main, words)
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout).items() >= expected.items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("ordinal", {"outcome": "STATE", "levels": SCALE}),
        ("survival", {"time": "SCORE", "event": "STATE", "success": ["Dead"]}),
    ],
)
def test_a_record_reads_a_later_export_alike(response, options):
    trial = rl.Trial(
        rl.CompleteRandomization(), 8, looks=2, response=response, stopping=rl.Posterior(0.999)
    )
    record = rl.take_look(rl.read_log(LOG[:4], trial, **options), trial)
    later = rl.read_log(LOG, trial, record)
    pd.testing.assert_frame_equal(later.log, rl.read_trial(LOG, **options).log)
