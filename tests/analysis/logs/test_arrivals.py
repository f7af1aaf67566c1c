"""The dates on which outcomes became known."""

import pandas as pd
import pytest

import rarlab as rl

HEAD = "id,arm,outcome,randomization date,known\n"
URN = rl.RandomizedPlayTheWinner()


def second_patients_chance(text, **options):
    data = rl.read_trial(text.encode(), seen="known", **options)
    return rl.analyze(data, URN, reps=10).log["probability"][1]


@pytest.mark.parametrize(
    ("first", "known", "second", "counts"),
    [
        ("2024-03-01", "2024-03-04", "2024-03-05", True),
        ("2024-03-01", "2024-03-05", "2024-03-05", False),
        ("2024-03-01 08:00", "2024-03-05", "2024-03-05 23:00", False),
        ("2024-03-01 08:00", "2024-03-05 09:00", "2024-03-05 10:00", True),
        ("2024-03-01 08:00", "2024-03-01", "2024-03-02 07:00", True),
        ("25/02/2024", "01/03/2024", "02/03/2024", True),
        ("45000", "45003", "45003", False),
    ],
)
def test_an_outcome_counts_from_the_first_randomization_after_it(first, known, second, counts):
    text = f"{HEAD}1,Drug,1,{first},{known}\n2,Placebo,0,{second},{second}\n"
    assert second_patients_chance(text) == pytest.approx(1 / 3 if counts else 1 / 2)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,Drug,1,2024-03-01,\n2,Placebo,0,2024-03-02,2024-03-02", "row 2 has no date of its"),
        ("1,Drug,1,2024-03-01,2024-02-01\n2,Placebo,,2024-03-02,", "row 2 has its 'known' before"),
        ("1,Drug,1,2024-03-01,soon\n2,Placebo,,2024-03-02,", "row 2 has 'soon'"),
        ("1,Drug,1,01/01/2024,02/03/2024\n2,Placebo,,02/02/2024,\n3,Drug,,03/03/2024,\n", None),
        ("1,Drug,1,01/01/2024,01/03/2024\n2,Placebo,,02/02/2024,", "dayfirst"),
    ],
)
def test_doubtful_dates_are_refused(rows, words):
    if words is None:  # either reading gives one order
        assert len(rl.read_trial((HEAD + rows).encode(), seen="known")) == 3
        return
    with pytest.raises(ValueError, match=words):
        rl.read_trial((HEAD + rows).encode(), seen="known")


def test_it_needs_randomization_dates():
    table = pd.DataFrame({"arm": ["Drug", "Placebo"], "y": [1, 0], "date": ["2024-03-01"] * 2})
    with pytest.raises(ValueError, match="needs a column of randomization dates"):
        rl.read_trial(table, seen="date")


def test_the_date_is_that_of_the_visit_with_the_outcome():
    text = (
        "id,visit,arm,outcome,randomization date,known\n"
        "1,week 1,Drug,0,2024-03-01,2024-03-02\n1,week 4,Drug,1,2024-03-01,2024-03-29\n"
        "2,week 1,Placebo,1,2024-03-09,2024-03-16\n2,week 4,Placebo,0,2024-03-09,2024-04-06\n"
    )
    assert second_patients_chance(text, where={"visit": "week 4"}) == 1 / 2
    assert second_patients_chance(text, where={"visit": "week 1"}) == pytest.approx(2 / 3)
