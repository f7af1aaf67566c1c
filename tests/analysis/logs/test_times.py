import pandas as pd
import pytest

import rarlab as rl
from rarlab.analysis.logs.protocol import read_for

ADAM = (
    "USUBJID,TRTP,PARAMCD,AVAL,CNSR | 1,A,OS,9,1 | 1,A,PFS,4,0 | 2,B,OS,7.5,0 | 2,B,PFS,7.5,2"
    " | 3,A,OS,, | 4,B,PFS,1,0"
)


def file_of(text):
    return text.replace(" | ", "\n").encode()


def read(text, **options):
    return rl.read_trial(file_of(text), **options)


def flagged(name, cells, **options):
    rows = [f"{'AB'[at % 2]},{at + 1}.5,{x}" for at, x in enumerate(cells.split("|"))]
    return read(" | ".join([f"arm,time,{name}", *rows]), **options)


def pairs(data):
    return list(zip(data.log["outcome"], data.log["event"], strict=True))


def test_adam_needs_only_its_parameter():
    data = read(ADAM, where={"PARAMCD": "OS"})
    assert pairs(data) == [(9, False), (7.5, True), (0, False), (0, False)]
    assert (data.response, data.successes, data.warnings) == ("survival", None, ())
    assert "the event where 'CNSR' is '0', in 1 of the patients" in data.reading
    assert pairs(read(ADAM, where={"PARAMCD": "PFS"})) == [(4, 1), (7.5, 0), (0, 0), (1, 1)]
    with pytest.raises(ValueError, match="'PARAMCD' tells them apart"):
        read(ADAM)
    assert pairs(read("TRTP,AVAL,CNSR | A,2,0 | B,3,0 | A,2,0")) == [(2, 1), (3, 1), (2, 1)]


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("event", "1|0|0", {}),
        ("Died", "YES|no|N", {}),
        ("os_event", "True|False|False", {}),
        ("censored", "0|1|1", {}),
        ("alive", "n|y|y", {}),
        ("CNSR", "0|3|1", {}),
        ("status", "Dead|alive|Censored", {}),
        ("DTHFL", "Y||", {"blank": "N"}),
        ("status", "2|1|1", {"success": 2}),
        ("status", "0|1|1", {"success": 0}),
        ("status", "N|Y|yes", {"success": 0}),
        ("event", "1|2|0", {"success": [1]}),
        ("why", "stroke|moved|moved", {"event": "WHY", "success": "Stroke"}),
    ],
)
def test_the_direction_of_a_flag(name, cells, options):
    data = flagged(name, cells, **options)
    assert pairs(data) == [(1.5, True), (2.5, False), (3.5, False)]
    assert data.success == cells.partition("|")[0]


@pytest.mark.parametrize(
    ("name", "cells", "options", "message"),
    [
        ("status", "1|0", {}, "row 2 has '1' as its 'status', which could mean .* success="),
        ("status", "1|2", {}, "could mean"),
        ("cens", "1|0", {}, "could mean"),
        ("censor", "1|0", {}, "could mean"),
        ("event", "1|2", {}, "row 3 has '2'"),
        ("censored", "0|1|2", {}, "row 4 has '2'"),
        ("CNSR", "0|-1", {}, "row 3 has '-1'"),
        ("event", "success|failure", {}, "could mean"),
        ("event_free", "1|0", {"event": "event_free"}, "could mean"),
        ("status", "dead|recovered", {}, "row 3 has 'recovered'"),
        ("status", "1|2", {"success": 3}, "no row has '3'"),
        ("status", "1|1", {"success": "dead"}, "no row has 'dead'"),
        ("status", "1|1|0|0|2", {"success": 1}, r"row 6 has '2' .* success=\['1'\]"),
        ("event", "1|", {}, "row 3 has a time, but .* blank="),
        ("event", "1|unknown", {}, "row 3 has a time, but"),
        ("event,death", "1,1|0,0", {}, "could be any of the columns 'event', 'death'"),
        ("x", "1|0", {"response": "survival"}, "Give event="),
        ("event", "1|0", {"time": "event", "event": "event"}, "three different columns"),
        ("event", "1|0", {"time": "time", "outcome": "time"}, "give only one"),
        ("event", "1|0", {"time": "time", "response": "normal"}, "time= is for survival"),
    ],
)
def test_refusals_of_a_flag(name, cells, options, message):
    with pytest.raises(ValueError, match=message):
        flagged(name, cells, **options)


@pytest.mark.parametrize(
    ("row", "message"),
    [("B,-2,1", "row 3 has the negative time '-2'"), ("B,,0", "row 3 has an event, but no time")],
)
def test_refusals_of_a_time(row, message):
    with pytest.raises(ValueError, match=message):
        read(f"arm,AVAL,CNSR | A,3,0 | {row}")


def test_flags_follow_their_patients_when_rows_are_sorted_joined_or_left_out():
    text = "id,order,arm,days,died,site | 1,3,A,,,x | 1,,,8,1, | 2,1,B,5,0,y | 3,2,C,6,1,x"
    text += " | 4,4,B,-99,0,y"
    data = read(text, arms=["A", "B"], strata="site", missing=-99)
    assert pairs(data) == [(5, False), (8, True), (0, False)]
    assert data.log["block"].tolist() == ["y", "x", "y"]


def test_other_logs_are_not_taken_for_times():
    assert read("arm,response,time,died | A,1,3,0 | B,0,4,1").response == "binary"
    assert read("arm,y,censored | A,1,1 | B,0,0").response == "binary"
    assert read("arm,y,censored | A,1.5,0 | B,2.5,0").response == "normal"
    assert read("arm,y,censored | A,1.5,1 | B,2.5,0").response == "survival"
    assert read("arm,y,censored | A,1,1 | B,2,0 | A,4,0", success=[1, 2]).successes == (1, 1)
    assert pairs(read("arm,y,censor | A,1,1 | B,2,0 | A,4,0", success=1))[0] == (1, True)
    trial = rl.Trial(rl.CompleteRandomization(), 20, test=rl.LogRank())
    data = rl.read_log(file_of("arm,response,time,died | A,1,3,0 | B,0,4,1"), trial)
    assert pairs(data) == [(3, False), (4, True)]


@pytest.mark.parametrize("response", ["normal", "exponential"])
def test_a_stated_measurement_ignores_censoring_with_a_warning(response):
    log = file_of("arm,AVAL,CNSR | A,3.5,0 | B,7,1 | A,,")
    trial = rl.Trial(rl.CompleteRandomization(), 20, response=response)
    stated = rl.read_trial(log, response=response)
    assert "'CNSR' marks censored times" in stated.warnings[0]
    for data in (rl.read_log(log, trial), read_for(rl.read_trial(log), trial)):
        pd.testing.assert_frame_equal(data.log, stated.log)
        assert (data.response, data.warnings) == (response, stated.warnings)


def test_an_event_that_goes_against_the_trial_gets_a_warning():
    assert "good event" in flagged("recovered", "1|0").warnings[0]
    sooner = rl.Trial(rl.CompleteRandomization(), 20, response="survival", better="lower")
    for name, warns in {"recovered": False, "event": False, "died": True, "alive": True}.items():
        assert bool(read_for(flagged(name, "1|0"), sooner).warnings) == warns
