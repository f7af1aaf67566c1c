import pytest

import rarlab as rl


def read(cells, name="outcome", **options):
    cells = cells.split() if isinstance(cells, str) else cells
    lines = [f"{'AB'[at % 2]};{x}" for at, x in enumerate(cells)]
    return rl.read_trial("\n".join([f"arm;{name}", *lines]).encode(), outcome=name, **options)


def outcomes(data):
    return [None if x != x else x for x in data.log["outcome"]]


@pytest.mark.parametrize(
    ("cells", "options", "codes", "values"),
    [
        ("1 -99 -98 -97 0 -99", {}, [-99, -98, -97], [1, None, None, None, 0, None]),
        ("1 2 9 9 9", {"success": 2}, [9], [0, 1, None, None, None]),
        ("1 9 1", {"success": 1}, [9], [1, None, 1]),
        ("1 2 3 99", {"success": [1, 2]}, [99], [1, 1, 0, None]),
        ("yes 99 yes", {"success": "yes"}, [99], [1, None, 1]),
        ("0 1 8 9", {}, [8, 9], [0, 1, None, None]),
        ("0 1 -1 1", {}, [-1], [0, 1, None, 1]),
        ("-99 -99", {}, [-99], [None, None]),
        ("120 999 999 999 135", {}, [999], [120, None, None, None, 135]),
        ("120 −99 180 95", {"response": "normal"}, [-99], [120, None, 180, 95]),
        ("-3,5 -999,000 2,25", {}, [-999], [-3.5, None, 2.25]),
        ("4.5 9999 7.25", {"response": "exponential"}, [9999], [4.5, None, 7.25]),
        ("4.5 99.900002 7.25", {}, [99.9], [4.5, None, 7.25]),
        ("4,5 999,8999023 7,25", {}, [999.9], [4.5, None, 7.25]),
        ("4,5 999,9 7,25", {}, [999.9], [4.5, None, 7.25]),
        ("21 24 -9 22 25", {}, [-9], [21, 24, None, 22, 25]),
    ],
)
def test_a_code_is_refused_until_it_is_named(cells, options, codes, values):
    with pytest.raises(ValueError, match=r"row \d") as refusal:
        read(cells, **options)
    assert f"missing={codes}" in str(refusal.value)
    assert outcomes(read(cells, missing=codes, **options)) == values


def test_naming_one_code_does_not_excuse_another():
    with pytest.raises(ValueError, match=r"missing=\[-98\]"):
        read("1 0 -99 -98 1", missing=-99)


@pytest.mark.parametrize(
    "cells", ["97 99 98 95 92", "99 98 97", "-1 3 -9 4 -5 0", "77 60 88 45", "3 9 5 8 1 7"]
)
def test_ordinary_measurements_are_not_codes(cells):
    data = read(cells)
    assert (outcomes(data), data.warnings) == (list(map(float, cells.split())), ())


@pytest.mark.parametrize(
    "cells", ["2 2 2 1 3", "2 3 3 2 1 4", "3 2 4", "2 5 2 1 5", "2 1 2 2 2 2 2 1 2 3 4 22"]
)
def test_a_few_small_numbers_are_not_taken_as_measurements(cells):
    with pytest.raises(ValueError, match=r"missing=.*success=.*response='normal'") as refusal:
        read(cells)
    assert all(repr(value) in str(refusal.value) for value in cells.split())
    assert outcomes(read(cells, response="normal")) == list(map(float, cells.split()))


def test_the_advice_for_three_codes_settles_it():
    assert outcomes(read("2 1 3 2", success=1, missing=3)) == [0, 1, None, 0]


def test_a_value_that_may_be_a_code_is_kept_with_a_warning():
    data = read("41 52 47 99 44")
    assert outcomes(data)[3] == 99
    assert "missing=[99]" in data.warnings[0]
    assert read("41 52 47 99 44", missing=False).warnings == ()
    assert outcomes(read("2.5 999 3.5", missing=[])) == [2.5, 999, 3.5]


@pytest.mark.parametrize("word", ["Unknown", "UNK", "not done", "?", ".a", "##USER_MISSING_96##"])
def test_a_word_for_no_outcome_is_pending(word):
    data = read(["well", word, word], success="well")
    assert outcomes(data) == [1, None, None]
    assert f"pending: {word!r}, in 2 rows (3, 4)" in data.reading
    assert outcomes(read(["1,5", word, "2,5"])) == [1.5, None, 2.5]
    assert outcomes(read(["well", word], success="well", missing=False)) == [1, 0]


def test_a_withdrawal_is_not_assumed_to_be_pending():
    assert "missing='Withdrawn'" in read("well Withdrawn", success="well").warnings[0]
    assert outcomes(read("well Withdrawn", success="well", missing="withdrawn")) == [1, None]
    assert outcomes(read("+ - +", success="+")) == [1, 0, 1]


def test_several_successes():
    data = read("good fair poor none GOOD", success=["good", "fair"])
    assert (outcomes(data), data.success) == ([1, 1, 0, 0, 1], "good or fair")
    assert "failure: 'poor', 'none'" in data.reading
    assert outcomes(read("0 3 1 6", success=range(3))) == [1, 0, 1, 0]
    assert outcomes(read("good fair poor", success=["good"])) == [1, 0, 0]
    assert "'godo' (row 3)" in read("good godo poor", success=["good"]).warnings[0]


def test_no_success_so_far():
    data = read("worse worse", success="better")
    assert (data.successes, data.success) == ((0, 0), "better")
    assert "No outcome is 'better' so far" in data.reading
    assert read("NA NA", success="better").pending == (1, 1)
    assert read("1 1", success=2).successes == (0, 0)


def test_zeros_after_the_mark_leave_an_outcome_binary():
    assert read("1.000 0.000 1.000").successes == (2, 0)


@pytest.mark.parametrize(
    ("cells", "options", "error", "message"),
    [
        ("better better", {"success": "beter"}, ValueError, "no outcome is 'beter'"),
        ("cured cured", {"success": "well"}, ValueError, "no outcome is 'well'"),
        ("1 1", {"success": "well"}, ValueError, "no outcome is 'well'"),
        ("good fair poor", {"success": "good"}, ValueError, r"success=\['good'\]"),
        ("1 0", {"success": []}, ValueError, "at least one"),
        ("1 0", {"success": 1, "missing": [1]}, ValueError, "both success= and missing="),
        ("1 2 3", {"success": [1], "response": "normal"}, ValueError, "for a binary outcome"),
        ("1 0", {"missing": {"outcome": 9}}, TypeError, "missing must be"),
    ],
)
def test_options_that_cannot_be_honored(cells, options, error, message):
    with pytest.raises(error, match=message):
        read(cells, **options)


@pytest.mark.parametrize(
    ("name", "cells", "success", "harm"),
    [
        ("died_by_day90", "1 0", None, True),
        ("DTHFL", "Y N", None, True),
        ("woundInfection", "yes no", "yes", True),
        ("status", "Dead Alive", "dead", True),
        ("survived", "1 0", 0, True),
        ("died_by_day90", "1 0", 0, False),
        ("relapse_free", "1 0", None, False),
        ("no_stroke", "1 0", None, False),
        ("status", "Dead Alive", "alive", False),
        ("failure", "yes no", "no", False),
    ],
)
def test_a_harm_that_is_taken_as_a_success(name, cells, success, harm):
    data = read(cells, name, success=success)
    assert ["looks like a harm" in text for text in data.warnings] == [True] * harm
    assert repr(data).startswith("Warning: ") == harm
