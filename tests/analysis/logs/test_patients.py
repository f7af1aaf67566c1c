import pytest

import rarlab as rl


def read(text, **options):
    return rl.read_trial(text.replace(" | ", "\n").encode(), **options)


def counts(data):
    return data.patients, data.successes, data.pending


@pytest.mark.parametrize(
    "text",
    [
        "STUDYID,USUBJID,SUBJID,TRT01P,TRT01A,AVAL,AVALC | T,a,1,New,Sham,1,Y | T,b,2,Sham,,0,N",
        "Participant Id;Randomization Id;Randomization Group;outcome | 7;01;New;1 | 8;02;Sham;0",
        "Record ID,Data Access Group,Allocated treatment,Primary endpoint | 1,x,New,1 | 2,x,Sham,0",
        "study_no,redcap_event_name,rand_arm,outcome | 1,a,New, | 1,b,,1 | 2,a,Sham, | 2,b,,0",
        '"","arm","y" | "1","New",1 | "2","Sham",0',
        "arm\ty | 1\tNew\t1 | 2\tSham\t0",
        '"arm" "y" | "1" "New" 1 | "2" "Sham" 0',
        "arm,y | New,1 | arm,y | Sham,0",
        "n,arm,y | 1,New,1 | 2,Sham,0",
    ],
)
def test_the_columns_of_usual_exports(text):
    data = read(text)
    assert (data.arms, *counts(data)) == (("New", "Sham"), (1, 1), (1, 0), (0, 0))


@pytest.mark.parametrize(
    ("names", "cells", "blocks"),
    [
        ("STRATAR", ("old", "young"), ["old", "young"]),
        ("rand_stratum", ("1", "2"), ["1", "2"]),
        ("STRAT1R,STRAT2R", ("f,old", "f,young"), ["f / old", "f / young"]),
        ("strat_sex,strat_age,strategy", ("f,1,x", "m,1,y"), ["f / 1", "m / 1"]),
    ],
)
def test_strata(names, cells, blocks):
    text = f"arm,y,{names} | A,1,{cells[0]} | B,0,{cells[1]}"
    assert read(text).log["block"].tolist() == blocks
    assert "block" not in read(text, block=False).log


@pytest.mark.parametrize("row", ["SCREEN FAILURE,0", "Not Randomised,", "NOTASSGN,", ",", "-,UNK"])
def test_a_row_that_was_not_randomized_is_left_out(row):
    data = read(f"arm,y,randdt,age | A,1,2024-01-02,50 | {row},,61 | B,0,2024-01-01,70")
    assert data.log["row"].tolist() == [4, 2]
    assert "Left out" in data.reading
    assert "row 3" in data.reading


def test_a_flag_for_those_randomized():
    assert read("arm,y,RANDFL | A,1,Y | A,,N | B,0,Y").patients == (1, 1)


def test_arms():
    text = "arm,y | Low,1 | High,-99 | Sham,0 | ,1 | Total,2 | low,0"
    data = read(text, arms=["sham", "Low"])
    assert (data.arms, *counts(data)) == (("Low", "Sham"), (2, 1), (1, 0), (0, 0))
    data = read(text, arms=("Low", "High"), control="Low", missing=-99)
    assert (data.arms, data.pending) == (("High", "Low"), (1, 0))
    assert read("arm,y | A,1", arms=["A", "B", "C"]).patients == (1, 0, 0)


def test_labels_that_differ_only_in_spacing_are_one_arm():
    data = read("arm,y | Dose 10 mg,1 | dose 10mg,1 | Dose_10_mg,0 | Sham.,0 | Sham,1 | Sham,1")
    assert (data.arms, data.patients) == (("Dose 10 mg", "Sham"), (3, 3))


@pytest.mark.parametrize(
    "pair",
    ["1.5 mg/15 mg", "Drug A/Drug B", "DRUGA/DRUGB", "Dose II/Dose III", "ABVD/AVD", "CHOP/RCHOP"],
)
def test_similar_labels_of_different_arms(pair):
    first, second = pair.split("/")
    assert read(f"arm,y | {first},1 | {second},1 | Sham,0").patients == (1, 1, 1)


VISITS = (
    "id,visit,site,arm,y | 1,start,Oslo,A, | 1,week 4,,,0 | 1,week 8,,,1 | 2,start,Bern,B, | "
    "2,week 4,,,1 | 2,week 8,,,-99 | 3,start,Oslo,B, | 3,week 4,,,1"
)


def test_a_visit_chooses_the_outcome_and_loses_no_patient():
    data = read(VISITS, where={"visit": "Week 8"}, missing=-99)
    assert counts(data) == ((1, 2), (1, 0), (0, 2))
    assert "1 patient(s) are pending" in data.reading
    assert counts(read(VISITS, where={"visit": "week 4"})) == ((1, 2), (0, 2), (0, 0))
    for where in ({"site": "Oslo", "visit": "week 8"}, {"visit": "week 8", "site": ["Oslo"]}):
        assert counts(read(VISITS, where=where)) == ((1, 1), (1, 0), (0, 1))


@pytest.mark.parametrize(
    ("text", "column", "visits"),
    [
        (VISITS, "visit", "'start', 'week 4', 'week 8'"),
        ("id,AVISIT,arm,y | 1,start,A, | 2,start,B, | 3,start,B,", "AVISIT", "'start'"),
        ("id,form,arm,y | 1,a,A,1 | 1,b,,0 | 2,a,B,1 | 3,a,B,", "form", "'a', 'b'"),
    ],
)
def test_a_visit_that_nobody_has_reached_leaves_everyone_pending(text, column, visits):
    data = read(text, where={column: "week 26"})
    assert counts(data) == ((1, 2), (0, 0), (1, 2))
    assert f"The visits so far are {visits}." in data.warnings[0]


def test_a_visit_loses_no_patient_when_each_has_one_row():
    data = read("id,visit,arm,y | 1,end,A,1 | 2,start,B,1", where={"visit": "end"})
    assert counts(data) == ((1, 1), (1, 0), (0, 1))


def test_where_keeps_rows():
    text = "id,site,arm,y | 1,1,A,1 | 2,1,B,0 | 1,2,A,0 | 3,2,B,1 | 4,3,B,1"
    assert read(text, where={"site": 1}).log["row"].tolist() == [2, 3]
    assert read(text, where={"Site": [2.0, "3"]}).log["row"].tolist() == [4, 5, 6]
    assert "No row has '7'" in read(text, where={"site": [1, 7]}).warnings[0]


def test_rows_that_agree_are_joined():
    data = read("id,visit,arm,y | 1,a,A,1 | 2,a,B,0 | 1,b,a,1.0 | 2,b,B,0 | NA,a,B,1 | NA,b,B,1")
    assert counts(data) == ((1, 3), (1, 2), (0, 0))
    assert "different visits" in read("id,visit,arm,y | 1,a,A,1 | 1,b,A,1 | 2,a,B,0").warnings[0]
    assert "id=False" in read("id,arm,y | 1,A,1 | 1,A,1 | 2,B,0").warnings[0]
    assert "id=" in read("who,visit,arm,y | 1,a,A,1 | 1,b,A,1 | 2,a,B,0 | 2,b,B,0").warnings[0]


def test_an_adam_table_with_several_parameters():
    text = (
        "USUBJID,TRTP,PARAMCD,AVAL,CNSR | 1,A,DEATH,1, | 1,A,OS,3.5,0 | 2,B,DEATH,0, | 2,B,OS,7,1"
    )
    assert "'DEATH' looks like a harm" in read(text, where={"PARAMCD": "DEATH"}).warnings[0]
    assert read(text, where={"PARAMCD": "OS"}).log["event"].tolist() == [True, False]
    assert "censored" in read(text, where={"PARAMCD": "OS"}, response="normal").warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (VISITS, {}, "row 4 repeats .* 'visit' tells them apart.* where={'visit': 'week 8'}"),
        (VISITS, {"where": {"visit": "week 8"}}, "row 7 has the outcome '-99'"),
        (VISITS, {"where": {"visit": "week8"}}, "no row has 'week8' as its 'visit'.*'week 8'"),
        (VISITS, {"where": {"site": "Rome"}}, "no row has 'Rome' as its 'site'"),
        ("id,param,arm,y | 1,a,A,1 | 1,b,A,0", {"where": {"param": "c"}}, "no row has 'c'"),
        (VISITS, {"where": {"town": "Oslo"}}, "no column is called 'town'"),
        (VISITS, {"where": {"site": "Oslo", "id": 2}}, "no row meets all"),
        ("id,site,arm,y | 1,x,A,1 | 1,z,A,1", {}, "each 'site' numbers its own.*id=False"),
        ("id,date,arm,y | 1,1,A,1 | 1,2,A,1", {}, "order=False"),
        ("arm,y | A,1 | ,1", {}, "row 3 has no arm.*arms="),
        ("arm,y | New,1 | Sham,1 | Sham,0 | Shma,1", {}, "row 5 has the arm 'Shma'.*like 'Sham'"),
        ("arm,y | New,1 | Placebo,1 | PBO,0", {}, "row 4 has the arm 'PBO'"),
        ("arm,y | New,1 | Sham,1 | Shma,0", {"arms": ["New", "Sham"]}, "row 4 has the arm 'Shma'"),
        ("arm,y | New,1 | Sham,1", {"arms": ["New", "Old"]}, "no row has the arm 'Old'"),
        ("arm,y | New,1 | Sham,1", {"arms": "New"}, "two or more"),
        ("arm,y | A,1 | B,1 | C,1", {"arms": ["A", "B"], "control": "C"}, "control='C'"),
        ("arm,y,Freq | A,yes,12 | B,yes,7 | A,no,3 | B,no,7", {}, "'Freq' looks like counts"),
        ("arm,success,total | A,12,20 | B,7,20", {}, "'total' looks like counts"),
        ("sex,arm,y,n | f,A,1,4 | m,A,1,6 | f,B,1,2 | f,B,0,9", {}, "'n' looks like counts"),
        ('"","arm","ok" | "1","A",1', {"arm": "arm"}, "which is the outcome.*'arm', 'ok'"),
        ("id,rx2,res | 1,Treatment,Success | 2,Treatment,Failure", {}, "which is the arm.*'rx2'"),
        ("1,A,0 | 2,B,1", {}, "add a header"),
        ("arm y | A 1", {}, "one column"),
    ],
)
def test_a_refusal_names_the_cause(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_arms_confirms_labels_that_look_alike():
    text = "arm,y | Sham,1 | Shma,0"
    assert read(text, arms=["Sham", "Shma"]).arms == ("Shma", "Sham")


def test_a_garbled_label_points_to_the_encoding():
    saved = "arm,y\nΦάρμακο,1\nΕικονικό,0\n".encode("cp1253")
    with pytest.raises(ValueError, match="encoding="):
        rl.read_trial(saved, control="Εικονικό")
    assert rl.read_trial(saved, control="Εικονικό", encoding="cp1253").successes == (1, 0)


def test_a_lone_label_that_extends_another_is_warned_of():
    assert "row 4" in read("arm,y | Drug,1 | Sham,0 | Drug (late),1").warnings[0]
