import datetime
from functools import partial

import pandas as pd
import pyreadstat
import pytest

import rarlab as rl
from rarlab.logs import limits

WRITERS = {
    "xpt 5": partial(pyreadstat.write_xport, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
    "sas7bdat": pyreadstat.write_sas7bdat,
    "dta 12": partial(pyreadstat.write_dta, version=12),
    "dta 15": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
}
LOG = {
    "USUBJID": ["P1", "P2", "P3", "P4"],
    "TRT01P": ["New", "Sham", "New", "Sham"],
    "RANDDT": [datetime.date(2024, 3, day) for day in (9, 2, 30, 11)],
    "AVAL": [1.125, 2, None, -0.5],
}


@pytest.fixture
def saved(tmp_path):
    def save(form, columns=LOG, **options):
        WRITERS[form](pd.DataFrame(columns), tmp_path / "log", **options)
        return (tmp_path / "log").read_bytes()

    return save


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_is_known_by_its_content(saved, form):
    data = rl.read_trial(saved(form))
    assert data.log["id"].tolist() == ["P2", "P1", "P4", "P3"]
    assert data.log["outcome"].tolist()[:3] == [2, 1.125, -0.5]
    assert (data.arms, data.pending) == (("New", "Sham"), (1, 0))


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_that_is_cut_short_is_refused(saved, form):
    whole = saved(form)
    for size in (100, len(whole) // 2 + 1):
        with pytest.raises(ValueError, match=r"damaged|cut short"):
            rl.read_trial(whole[:size])


@pytest.mark.parametrize("form", ["xpt 5", "sas7bdat", "dta 15", "zsav"])
@pytest.mark.parametrize(("limit", "most"), [("ROWS", 3), ("CELLS", 15), ("UNPACKED", 40)])
def test_the_limits(saved, monkeypatch, form, limit, most):
    monkeypatch.setattr(limits, f"MOST_{limit}", most)
    with pytest.raises(ValueError, match="over the limit"):
        rl.read_trial(saved(form))


@pytest.mark.parametrize(
    ("form", "code", "declared"),
    [
        ("sav", 7, {"missing_ranges": {"outcome": [7]}}),
        ("dta 15", "a", {"missing_user_values": {"outcome": ["a"]}}),
    ],
)
def test_value_labels_and_missing_codes(saved, form, code, declared):
    columns = {"arm": [1, 2, 1, 2, 1], "outcome": [2, 1, code, 3, 2]}
    labels = {"arm": {1: "New", 2: "Sham"}, "outcome": {1: "Ill", 2: "Well", 3: "Moved"}}
    file = saved(form, columns, variable_value_labels=labels, **declared)
    for options in (
        {"success": "well", "missing": "Moved"},
        {"success": 2, "missing": 3, "control": 2, "arms": [1, 2], "where": {"arm": [1, 2]}},
    ):
        data = rl.read_trial(file, **options)
        assert (data.arms, data.success) == (("New", "Sham"), "Well")
        assert (data.successes, data.pending) == ((2, 0), (1, 1))


def test_a_scale_with_labels_at_its_ends_keeps_its_numbers(saved):
    columns = {"arm": list("ABABA"), "outcome": [0, 4, 10, 55, 6]}
    labels = {"outcome": {0: "Worst", 10: "Best", 55: "Not measured"}}
    data = rl.read_trial(saved("sav", columns, variable_value_labels=labels))
    assert data.log["outcome"].fillna(-1).tolist() == [0, 4, 10, -1, 6]


def test_labels_that_are_numbers_are_not_confused_with_their_codes(saved):
    columns = {"arm": [1, 2, 2], "outcome": [1, 2, 3]}
    labels = {"arm": {1: "0", 2: "1"}, "outcome": {1: "10.5", 2: "12", 3: "8.5"}}
    file = saved("dta 15", columns, variable_value_labels=labels)
    data = rl.read_trial(file, control=1, response="normal")
    assert (data.control, data.log["outcome"].tolist()) == ("1", [10.5, 12, 8.5])
