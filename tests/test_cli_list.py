import os
import re
import stat

import pandas as pd
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli
from rarlab.support.spreadsheets import is_taken_as_text

STRATA = [f"{site} / {grade}" for site in ("North", "South") for grade in ("Mild", "Severe")]
TRIAL = rl.Trial(rl.PermutedBlocks([2, 4]), 12, arms=["Drug", "Placebo"], strata=STRATA)
FIELDS = "group: 1, Drug | 0, Placebo", "site: 7, North | 8, south", "grade: 1, Mild | 2, Severe"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*more, trial=TRIAL, redcap=()):
    trial.save("p.rarlab")
    fields = [x for each in redcap for x in ("--redcap", each)]
    return CliRunner().invoke(
        cli.main, ["list", "--trial", "p.rarlab", "-o", "l.csv", *more, *fields]
    )


def test_the_file_is_private_and_the_reported_seed_gives_it_again(tmp_path):
    umask = os.umask(0)
    try:
        said = run().output
    finally:
        os.umask(umask)
    seed = int(re.search(r"Seed: (\d+)", said)[1])
    assert pd.read_csv("l.csv").to_dict() == rl.allocation_list(TRIAL, seed=seed).to_dict()
    assert "unblind" in said
    assert "not a validated randomization service" in said
    assert os.name != "posix" or stat.S_IMODE((tmp_path / "l.csv").stat().st_mode) == 0o600
    assert sorted(x.name for x in tmp_path.iterdir()) == ["l.csv", "p.rarlab"]


@pytest.mark.parametrize("has_links", [True, False])
def test_no_file_is_replaced(tmp_path, monkeypatch, has_links):
    def no_link(*paths):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    assert run().exit_code == 0
    first, again = (tmp_path / "l.csv").read_bytes(), run()
    assert "l.csv exists" in again.output
    assert "Seed" not in again.output
    assert (tmp_path / "l.csv").read_bytes() == first
    assert len(list(tmp_path.iterdir())) == 2


def test_labels_stay_text():
    labels = ["001", "1-2", "=A1", "-x", "@x", "1e5", "Mar-1", "2 May", "TRUE", "5%", "1/2", "3 pm"]
    run(trial=rl.Trial(rl.PermutedBlocks(), 1, strata=labels))
    assert pd.read_csv("l.csv")["stratum"].tolist() == [f"'{x}" for x in labels]
    assert all(map(is_taken_as_text, ["Site 1", "10 mg", "<65", "May", "E", "1 / Mild", "A1"]))


def test_redcaps_table_has_raw_codes_with_a_column_for_each_field():
    assert run("--seed", "3", redcap=FIELDS).exit_code == 0
    table, rows = pd.read_csv("l.csv"), rl.allocation_list(TRIAL, seed=3)
    assert list(table) == ["group", "site", "grade"]
    assert table["group"].tolist() == (rows["arm"] == "Drug").tolist()
    assert table["site"].tolist() == [7] * 24 + [8] * 24
    assert table["grade"].tolist() == ([1] * 12 + [2] * 12) * 2


def test_a_list_and_the_next_patient_follow_a_log_with_two_columns_of_strata(tmp_path):
    (tmp_path / "log.csv").write_text(
        "arm,outcome,site,grade\nDrug,1,South,Mild\nPlacebo,0,North,Mild\n"
    )
    columns = "--strata", "site", "--strata", "grade"
    assert run("log.csv", *columns, trial=TRIAL).exit_code == 0
    starts = pd.read_csv("l.csv").groupby("stratum")["position"].min()
    assert starts.tolist() == [2, 1, 2, 1]
    said = CliRunner().invoke(cli.main, ["next", "log.csv", "--trial", "p.rarlab", *columns]).output
    assert re.search(r"South / Mild\D+0.1667\D+0.8333", said)  # half of 0 and half of 1/3


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"trial": rl.Trial(rl.Thompson(), 20)}, "`rarlab next`"),
        ({"redcap": FIELDS[:1]}, "give their fields"),
        ({"redcap": FIELDS[:2]}, "site must have a code for each of 'North / Mild'"),
        ({"redcap": ["group: 1, Drug | 1, Placebo"]}, "a code of its own"),
        ({"redcap": ["group: =1, Drug | 2, Placebo"]}, "no raw code"),
        ({"redcap": ["group"]}, "must name a field"),
        (
            {
                "trial": rl.Trial(rl.Thompson(burn_in=2), 20, update_every=5, strata=["x", "y"]),
                "redcap": ["group: 1, A | 2, B", "kind: 1, x | 2, y"],
            },
            "across the strata",
        ),
    ],
)
def test_a_refusal_writes_nothing(tmp_path, options, reason):
    assert reason in run(**options).output
    assert not (tmp_path / "l.csv").exists()


def test_options_for_a_log_need_one():
    assert "give the log's FILE" in run("--arm", "group").output
