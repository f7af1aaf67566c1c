"""Outcomes that are a flag or an empty cell."""

import pandas as pd
import pytest
from scipy import stats

import rarlab as rl


def read(text, **options):
    return rl.read_trial(text.replace(" | ", "\n").encode(), **options)


def outcomes(data):
    return [None if x != x else x for x in data.log["outcome"]]


@pytest.mark.parametrize(
    ("flag", "blank", "success"),
    [("Y", "N", None), (1, 0, None), (True, False, None), ("X", "no", "X"), (2, 1, 2)],
)
def test_a_flag_is_warned_of_and_then_read(flag, blank, success):
    cells = [flag] * 9 + [None] * 11 + [flag] * 2 + [None] * 18
    log = pd.DataFrame({"arm": ["New"] * 20 + ["Control"] * 20, "outcome": cells})
    assert "give blank=" in rl.read_trial(log, success=success, response="binary").warnings[0]
    data = rl.read_trial(log, success=success, blank=blank)
    assert (data.successes, data.pending, data.warnings) == ((9, 2), (0, 0), ())
    assert "in 29 rows" in data.reading


def test_the_analysis_counts_the_empty_cells():
    rows = ["A,Y"] * 9 + ["A,"] * 11 + ["B,Y"] * 2 + ["B,"] * 18
    found = rl.analyze(read(" | ".join(["arm,y", *rows]), blank="N"), None)
    assert f"{stats.fisher_exact([[9, 11], [2, 18]]).pvalue:.4g}" in repr(found)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A,Y | B,Y | A, | B,", {}),
        ("A,Y | B, | A,N", {}),
        ("A, | B, | A,", {}),
        ("A,NA | B,pending | A,Y", {}),
        ("A, | B,Y", {"blank": "pending"}),
    ],
)
def test_patients_who_are_plainly_pending_get_no_warning(text, options):
    data = read(f"arm,y | {text}", **options)
    assert sum(data.pending)
    assert not data.warnings


def test_only_empty_cells_are_filled():
    text = "id,arm,y | 1,A,Y | 2,B, | 3,A,NA | 4,B,-9 | 5,, | 6,Screen failure, | 7,A,unknown"
    data = read(text, blank="N", missing=-9)
    assert outcomes(data) == [1, 0, None, None, None]
    assert "taken as 'N', in row 3." in data.reading


def test_a_measurement_may_be_blank():
    assert outcomes(read("arm;y | A;2,5 | B; | A;7,25", blank=0.5)) == [2.5, 0.5, 7.25]


def test_a_patient_with_several_rows_has_one_outcome():
    text = "id,visit,arm,y | 1,start,A, | 1,end,,Y | 2,start,B, | 2,end,, | 3,start,A,"
    assert outcomes(read(text, blank="N")) == [1, 0, 0]
    assert outcomes(read(text, blank="N", where={"visit": "end"})) == [1, 0, None]
    assert "give blank=" in read(text + " | 4,end,B,Y", where={"visit": "end"}).warnings[0]


def test_a_filled_outcome_needs_its_date():
    text = "arm,y,date,known | A,Y,2024-01-01,2024-01-05 | B,,2024-01-02,"
    data = read(text + "2024-01-09", blank="N", seen="known")
    assert data.log["seen"].dt.day.tolist() == [5, 9]
    with pytest.raises(ValueError, match="row 3 has no date of its outcome"):
        read(text, blank="N", seen="known")


def test_blank_is_one_value():
    with pytest.raises(TypeError, match="blank must be one outcome"):
        read("arm,y | A,Y | B,", blank=["N"])
