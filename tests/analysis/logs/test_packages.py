import datetime
import io
from functools import partial

import pandas as pd
import pyreadstat
import pytest

import rarlab as rl
from rarlab.analysis.logs import limits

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


def test_a_number_stored_in_32_bits_is_read_as_it_was_typed():
    frame = pd.DataFrame({"arm": list("ABAB"), "y": [0.1, 99.9, 2.3, 1.7]}).astype({"y": "float32"})
    frame.to_stata(file := io.BytesIO(), write_index=False)
    for source in (file.getvalue(), frame, frame.astype({"y": "Float32"})):
        assert rl.read_trial(source, missing=99.9).log["outcome"].dropna().tolist() == [
            0.1,
            2.3,
            1.7,
        ]
        with pytest.raises(ValueError, match=r"missing=\[99.9\]"):
            rl.read_trial(source)


def patients(count):
    """Return rows that take 14 bytes each in a transport file, so that 40 fill seven records."""
    return {"ID": [f"P{x:04}" for x in range(count)], "ARM": list("AB" * count)[:count], "Y": 1.0}


@pytest.mark.parametrize("form", ["xpt 5", "xpt 8"])
def test_a_transport_file_that_is_cut_between_records_is_refused(saved, form):
    whole = saved(form, patients(39))
    assert len(rl.read_trial(whole)) == 39
    for size in range(80, len(whole) - 7 * 80, 80):
        with pytest.raises(ValueError, match="cut short"):
            rl.read_trial(whole[:size])
    for lost in range(1, 7):
        with pytest.raises(ValueError, match="cut short"):
            rl.read_trial(whole[: -80 * lost])


def test_the_stated_count_reveals_a_cut_between_patients(saved):
    with pytest.raises(ValueError, match="cut short"):
        rl.read_trial(saved("xpt 8", patients(80))[: -7 * 80])


@pytest.mark.parametrize("form", ["xpt 5", "xpt 8"])
@pytest.mark.parametrize("repeated", [0, 240], ids=["one library", "appended files"])
def test_the_data_sets_of_a_transport_file_are_chosen_as_sheets_are(saved, form, repeated):
    def member(name, columns):
        return saved(form, columns, table_name=name)[240 - repeated :]

    first = saved(form, patients(5), table_name="EARLY")
    both = first + member("LATE", patients(9))
    with pytest.raises(ValueError, match=r"several data sets.*sheet=.*'EARLY', 'LATE'"):
        rl.read_trial(both)
    assert [len(rl.read_trial(both, sheet=name)) for name in ("EARLY", "LATE")] == [5, 9]
    assert rl.preview_log(both).attrs["sheets"] == ["EARLY", "LATE"]
    data = rl.read_trial(first + member("LABS", {"SODIUM": [140.0, 138.0]}))
    assert (len(data), "The data set is 'EARLY'." in data.notes) == (5, True)
    with pytest.raises(ValueError, match="cut short"):
        rl.read_trial(both[: len(first) + 400])


UNCOMPRESSED = [form for form in WRITERS if form != "zsav"]


@pytest.mark.parametrize("form", UNCOMPRESSED)
@pytest.mark.parametrize("encoding", [None, "latin-1", "utf-8"])
@pytest.mark.parametrize("byte", [b"\xf8", b"\x81"])
def test_a_letter_in_an_unused_column_or_a_label_does_no_harm(saved, form, encoding, byte):
    file = saved(form, LOG | {"TOWN": "Bod# by"}, column_labels={"TOWN": "Bod# or not"})
    data = rl.read_trial(file.replace(b"Bod#", b"Bod" + byte), encoding=encoding)
    assert (data.patients, data.log["id"].tolist()) == ((2, 2), ["P2", "P1", "P4", "P3"])


@pytest.mark.parametrize("form", UNCOMPRESSED)
def test_the_code_page_of_a_column_that_is_used(saved, form):
    file = saved(form).replace(b"New", "Щит".encode("cp1251"))
    assert rl.read_trial(file, encoding="windows_1251").arms == ("Щит", "Sham")
    with pytest.raises(ValueError, match=r"row 1 .* 'TRT01P', which is not valid utf-8"):
        rl.read_trial(file, encoding="utf-8")


def test_a_stray_byte_leaves_the_other_text_and_the_value_labels_alone(saved):
    columns = {"arm": [1, 2], "outcome": [1, 0], "town": "Bod# by"}
    file = saved("sav", columns, variable_value_labels={"arm": {1: "Médoc", 2: "Sham"}})
    assert rl.read_trial(file.replace(b"Bod#", b"Bod\xf8")).arms == ("Médoc", "Sham")


def test_a_stray_byte_in_a_long_string_of_stata():
    frame = pd.DataFrame({"arm": ["A", "B"], "y": [1, 0], "story": "Bod# by"})
    frame.to_stata(file := io.BytesIO(), version=118, convert_strl=["story"], write_index=False)
    assert rl.read_trial(file.getvalue().replace(b"Bod#", b"Bod\xf8")).successes == (1, 0)


@pytest.mark.parametrize(
    ("form", "date"),
    [("xpt 5", "DATE9."), ("sas7bdat", "DATE9."), ("dta 15", "%td"), ("sav", "DATE11")],
)
def test_an_impossible_date_matters_only_in_a_column_that_is_used(saved, form, date):
    file = saved(form, LOG | {"BORN": [5e3, 1e15, 6e3, 7e3]}, variable_format={"BORN": date})
    assert rl.read_trial(file).log["id"].tolist() == ["P2", "P1", "P4", "P3"]
    assert rl.preview_log(file)["RANDDT"].iloc[0] == "2024-03-09"
    with pytest.raises(ValueError, match=r"row 2 .* 'BORN', which is not a possible date"):
        rl.read_trial(file, order="BORN")


@pytest.mark.parametrize(
    ("form", "code", "declared"),
    [
        ("sav", -9, {"missing_ranges": {"y": [-9]}}),
        ("dta 15", "a", {"missing_user_values": {"y": ["a"]}}),
    ],
)
def test_blank_leaves_a_declared_missing_value_pending(saved, form, code, declared):
    file = saved(form, {"arm": [*"ABAB"], "y": [1, float("nan"), code, 1]}, **declared)
    data = rl.read_trial(file, blank=0)
    assert (data.successes, data.pending) == ((1, 1), (1, 0))
