"""The record of looks, and its file."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarlab as rl
from rarlab.analysis.live.checksums import checksum
from tests.live import log_from, spending, stage, table_of

TRIAL = spending(60, 3, futility=0)
FIRST, SECOND = stage((3, 8), (4, 8), pending=4), stage((8, 10), (4, 10))
SAMPLE = Path(__file__).parents[1] / "saved" / "looks-format-1.json"


def two_looks():
    record = rl.take_look(log_from(FIRST), TRIAL)
    return rl.take_look(log_from(FIRST, SECOND), TRIAL, record, overrule=True)


def test_the_sample_of_format_1_opens_whole():
    found = rl.next_allocation(log_from(FIRST, SECOND), TRIAL, record=SAMPLE)
    assert found.looks.drop(columns="critical").equals(two_looks().looks.drop(columns="critical"))
    assert found.looks["verdict"].tolist() == ["overruled", "continues"]


def test_a_file_is_only_added_to(tmp_path):
    first, path = rl.take_look(log_from(FIRST), TRIAL), tmp_path / "looks.json"
    first.save(path)
    entries = json.loads(path.read_text())["entries"]
    rl.take_look(log_from(FIRST, SECOND), TRIAL, path, overrule=True).save(path)
    written = path.read_bytes()
    assert json.loads(written)["entries"][:1] == entries
    assert {"date", "log_checksum", "new_outcomes", "stopped"} < entries[0].keys()
    (tmp_path / "notes.txt").write_text("mine")
    for target in (path, tmp_path / "notes.txt"):
        with pytest.raises(ValueError, match="only added to"):
            first.save(target)
    assert (path.read_bytes(), len(list(tmp_path.iterdir()))) == (written, 2)


def test_a_saved_protocol_has_the_same_checksum(tmp_path):
    data = log_from([("Drug", 1.0), ("Placebo", 0.0)])
    for trial in (
        rl.calibrate(TRIAL),
        rl.Trial(rl.solve_crdp(8), 8),
        replace(TRIAL, looks=[20, 40]),
    ):
        trial.save(tmp_path / "trial")
        record = rl.take_look(data, trial, final=True)
        assert rl.next_allocation(data, rl.load(tmp_path / "trial"), record=record).stopped


@pytest.mark.parametrize(
    "other",
    [replace(TRIAL, n=63), spending(60, 3), replace(TRIAL, design=rl.Thompson()), TRIAL.design],
    ids=str,
)
def test_another_protocol_is_refused(other):
    with pytest.raises(ValueError, match=r"another protocol|needs its Trial"):
        rl.next_allocation(log_from(FIRST, SECOND), other, record=two_looks())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x[:-1], "has lost patients"),
        (lambda x: x.iloc[[2, 1, 0, *range(3, 40)]], "patient 1 was 'P1'"),
        (
            lambda x: x.iloc[[1, 0, *range(2, 40)]].drop(columns="id"),
            "patient 1 was 'P1' on 'Drug'",
        ),
        (lambda x: x.replace("Drug", "Other"), "the record's arms"),
    ],
)
@pytest.mark.parametrize("call", [rl.next_allocation, rl.analyze, rl.take_look, rl.forecast])
def test_a_log_of_other_patients_is_refused(change, words, call):
    with pytest.raises(ValueError, match=words):
        call(rl.read_trial(change(table_of(FIRST, SECOND))), TRIAL, record=two_looks())


def test_a_corrected_outcome_is_reported_and_reopens_nothing():
    record, table = two_looks(), table_of(FIRST, SECOND, stage((5, 10), (5, 10)))
    table.loc[[0, 1], "outcome"] = [0.0, float("nan")]
    last = rl.take_look(rl.read_trial(table), TRIAL, record, final=True)
    assert (
        "patient 1 (row 1) from 1 to 0 and patient 2 (row 2) from 1 to pending" in last.warnings[0]
    )
    assert last.looks[:2].equals(record.looks)
    fresh = rl.take_look(rl.read_trial(table), TRIAL, final=True)
    assert last.looks["value"][2] == pytest.approx(fresh.looks["value"][0])


def test_a_record_that_is_too_large_or_too_new_is_refused(tmp_path):
    newer = SAMPLE.read_bytes().replace(b'"format": 1', b'"format": 3')
    for text, words in {
        b" " * (50 * 10**6 + 1): "50 MB",
        newer: "upgrade",
        b"[" * 10**6: "not a",
    }.items():
        (tmp_path / "looks.json").write_bytes(text)
        with pytest.raises(ValueError, match=words):
            rl.next_allocation(log_from(FIRST, SECOND), TRIAL, record=tmp_path / "looks.json")


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(0, 30), st.binary(max_size=3))
def test_a_mangled_file_is_refused_or_means_the_same(place, length, inserted):
    text = SAMPLE.read_bytes()
    place %= len(text)
    mangled = text[:place] + inserted + text[place + length :]
    try:
        rl.next_allocation(DATA, TRIAL, record=mangled)
    except ValueError as error:
        assert "record" in str(error)
    else:
        assert json.loads(mangled) == json.loads(text)


DATA = log_from(FIRST, SECOND)
ODD = [
    None,
    True,
    -1,
    0,
    3,
    10**30,
    0.5,
    "",
    "inf",
    "superior",
    [],
    {},
    [[]],
    [None, None],
    {"0": 1},
]


@settings(max_examples=400)
@given(
    st.lists(st.integers(0, 99), min_size=4, max_size=4), st.integers(0, 3), st.sampled_from(ODD)
)
def test_odd_contents_with_a_right_checksum_cause_no_other_error(steps, depth, value):
    contents = json.loads(SAMPLE.read_text())
    del contents["checksum"]
    parent, key = contents, "entries" if depth else list(contents)[steps[0] % len(contents)]
    for step in steps[: depth + 1] if depth else ():
        if isinstance(child := parent[key], list | dict) and child:
            parent, key = (
                child,
                (list(child) if isinstance(child, dict) else range(len(child)))[step % len(child)],
            )
    parent[key] = copy.deepcopy(value)
    text = json.dumps(contents | {"checksum": checksum(contents)}).encode()
    try:
        assert "Next look" in repr(rl.next_allocation(DATA, TRIAL, record=text))
    except ValueError as error:
        assert "record" in str(error)


def test_strata_may_be_corrected_but_not_lost():
    trial = replace(TRIAL, test=rl.CMH(), stopping=rl.Spending())
    table = table_of(FIRST, SECOND).assign(stratum=["mild", "mild", "severe", "severe"] * 10)
    record = rl.take_look(rl.read_trial(table[:20]), trial)
    with pytest.raises(ValueError, match="had strata"):
        rl.take_look(rl.read_trial(table, block=False), trial, record)
    table.loc[0, "stratum"] = "severe"
    assert "another stratum" in rl.take_look(rl.read_trial(table), trial, record).warnings[0]


def test_an_early_extra_look_does_not_use_up_a_planned_one():
    record = rl.take_look(log_from(SECOND[:6]), TRIAL)
    found = rl.next_allocation(log_from(SECOND[:8]), TRIAL, record=record)
    assert "Look 2, after 20 patients" in repr(found)
    assert "one more than the protocol" in found.warnings[0] == record.warnings[0]
