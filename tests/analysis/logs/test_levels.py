import pandas as pd
import pytest

import rarlab as rl
from rarlab.analysis.logs.protocol import read_for

SCALE = ["Dead", "In hospital", "Home"]


def read(cells, **options):
    lines = [f"{'AB'[at % 2]};{x}" for at, x in enumerate(cells.split("|"))]
    return rl.read_trial("\n".join(["arm;outcome", *lines]).encode(), **options)


def outcomes(data):
    return [None if x != x else x for x in data.log["outcome"]]


def test_words_are_numbered_as_listed_whatever_their_spelling():
    data = read("home|DEAD|in_hospital|| In-Hospital |unknown|-99", levels=SCALE, missing=-99)
    assert outcomes(data) == [3, 1, 2, None, 2, None, None]
    assert (data.response, data.levels) == ("ordinal", tuple(SCALE))
    assert (data.pending, data.successes, data.warnings) == ((1, 2), None, ())
    assert "'Dead', 'In hospital', 'Home', and higher is better" in data.reading


def test_a_listed_level_is_never_pending_and_signs_tell_levels_apart():
    assert outcomes(read("-|++|unknown|?", levels=["-", "++", "unknown"])) == [1, 2, 3, None]
    assert outcomes(read("1|-1|0", levels=[1, 0, -1])) == [1, 3, 2]
    assert outcomes(read("1,5|2,00|0,5", levels=[0.5, 1.5, 2])) == [2, 3, 1]
    assert outcomes(read("Home||NA", levels=SCALE, blank="dead")) == [3, 1, None]


@pytest.mark.parametrize(
    ("cells", "levels", "expected"),
    [
        ("5|2||3", "1 2 3 4 5", [5, 2, None, 3]),
        ("0|10|2", "0 1 2 3 4 5 6 7 8 9 10", [1, 11, 3]),
        ("1|0|1", "0 1", [2, 1, 2]),
        ("100|25|50", "25 50 100", [3, 1, 2]),
        ("1,5|-2|1,50", "-2 1.5", [2, 1, 2]),
        ("|", "1 2", [None, None]),
    ],
)
def test_numbers_are_ordered_by_value_and_whole_ones_fill_their_scale(cells, levels, expected):
    data = read(cells, response="ordinal")
    assert (data.levels, outcomes(data)) == (tuple(levels.split()), expected)
    assert "The levels were assumed" in data.reading


def test_a_nine_beyond_the_scale_gets_a_warning():
    assert "9 (row 4)" in read("0|6|9|3|1", response="ordinal").warnings[0]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("Home|Dead|Hmoe", {"levels": SCALE}, "row 4 has the outcome 'Hmoe', which is not one of"),
        (">5|5-9", {"levels": ["<5", "5-9"]}, "row 2 has the outcome '>5'"),
        ("Home|Dead", {"response": "ordinal"}, "row 2 .* words do not tell their order: give lev"),
        ("Home|Dead|Ward", {}, "If they are ordered, give levels="),
        ("1|2|3|2|99", {"response": "ordinal"}, "row 6 .* missing"),
        ("|".join(map(str, range(41))), {"response": "ordinal"}, "41 different values"),
        ("1|2", {"levels": range(41)}, "from 2 to 40 outcomes, not 41"),
        ("1|2", {"levels": [1]}, "from 2 to 40 outcomes, not 1"),
        ("1|2", {"levels": [1, 2, 2.0]}, "'2' twice"),
        ("1|2", {"levels": [1, 2, None]}, "empty level"),
        ("1|2", {"levels": [1, 2], "missing": 2}, "in both levels= and missing="),
        ("1|2", {"levels": [1, 2], "success": 2}, "success= is not for ordinal"),
        ("1|2", {"levels": [1, 2], "event": "arm"}, "event= is for survival outcomes, not ordinal"),
        ("1|2", {"levels": [1, 2], "response": "normal"}, "levels= is for ordinal outcomes"),
    ],
)
def test_refusals(cells, options, message):
    with pytest.raises(ValueError, match=message):
        read(cells, **options)


@pytest.mark.parametrize("levels", ["12", {1, 2}, 3, [[1], [2]]])
def test_levels_must_be_a_list(levels):
    with pytest.raises(TypeError, match="from the lowest up"):
        read("1|2", levels=levels)


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_scale_that_seems_upside_down_gets_a_warning(better, step):
    trial = rl.Trial(rl.CompleteRandomization(), 20, response="ordinal", better=better)
    data = rl.read_log(b"arm,y\nA,Home\nB,Dead\n", trial, levels=SCALE[::step])
    assert bool(data.warnings) == ((better == "higher") != (step == 1))


def test_a_trial_makes_numbers_levels_however_the_log_was_read():
    trial = rl.Trial(rl.CompleteRandomization(), 20, test=rl.Rank())
    log = pd.DataFrame({"arm": list("ABABABA"), "y": [0, 6, 2, None, 5, 1, 3]})
    for data in (rl.read_log(log, trial), read_for(rl.read_trial(log), trial)):
        assert (data.levels, outcomes(data)) == (tuple("0123456"), [1, 7, 3, None, 6, 2, 4])
    for options in ({"response": "normal"}, {"success": [5, 6]}):
        with pytest.raises(ValueError, match="the Trial's responses are ordinal"):
            read_for(rl.read_trial(log, **options), trial)
