"""A record holds later logs to the way in which its own was read."""

import json
from pathlib import Path

import pytest

import rarlab as rl
from rarlab.analysis.live.record import LookRecord
from tests.exports import FIRST, SECOND, THIRD, TRIAL, command, export, read, write_files


@pytest.fixture(scope="module")
def record():
    return rl.take_look(read(FIRST), TRIAL)


def test_the_other_outcome_is_refused_even_by_a_record_without_a_reading(record):
    reversed_ = read(FIRST, SECOND, success="Ill")
    with pytest.raises(ValueError, match="counts 'Cured' as 1, and this reading counts 'Ill'"):
        rl.take_look(reversed_, TRIAL, record)
    contents = json.loads(json.dumps(record._contents))
    del contents["entries"][0]["reading"]
    assert LookRecord(contents).reading == {}
    with pytest.raises(ValueError, match="all 30 outcomes are the opposite"):
        rl.next_allocation(reversed_, TRIAL, record=LookRecord(contents))


def test_another_column_is_refused_only_if_it_changes_an_outcome(record):
    table = export(FIRST).rename(columns={"outcome": "week_4"})
    same = rl.read_log(table, TRIAL, record, outcome="week_4")
    assert rl.next_allocation(same, TRIAL, record=record).probabilities == pytest.approx(
        (0, 0.5, 0.5)
    )
    table.loc[0, "week_4"] = "Ill"
    with pytest.raises(ValueError, match="came from the column 'outcome'"):
        rl.take_look(rl.read_log(table, TRIAL, record, outcome="week_4"), TRIAL, record)


def test_a_correction_is_still_taken(record):
    (table := export(FIRST)).loc[0, "outcome"] = "Ill"
    found = rl.next_allocation(rl.read_log(table, TRIAL, record), TRIAL, record=record)
    assert any("1 outcome(s) were corrected" in each for each in found.warnings)


def test_dates_that_a_later_export_lacks_are_missed_aloud():
    dated = rl.read_log(export(FIRST), TRIAL, success="Cured", order="day", seen="known")
    record = rl.take_look(dated, TRIAL)
    assert "seen" in rl.read_log(export(FIRST), TRIAL, record).log
    later = rl.read_log(export(FIRST).drop(columns="known"), TRIAL, record)
    warnings = rl.next_allocation(later, TRIAL, record=record).warnings
    assert any("dates from 'known'" in each for each in warnings)


def test_the_command_line_reads_as_the_record_did(tmp_path):
    given = write_files(tmp_path) / "second.csv", "--trial", tmp_path / "protocol.rarlab"
    assert command("next", *given) is None
    assert command("next", *given, "--record", tmp_path / "one.json")["successes"] == [3, 10, 5]


def test_a_saved_record_keeps_its_reading():
    saved = Path(__file__).parents[1] / "saved" / "looks-format-1-reading.json"
    assert rl.take_look(read(FIRST), TRIAL, saved).reading["success"] == "Cured"


def test_a_first_look_names_the_arm_that_it_brings_back(record):
    late = rl.take_look(read(FIRST, SECOND), TRIAL)
    assert "would have dropped 'Low' after 30 patients" in late.warnings[0]
    assert "'High'" not in late.warnings[0]
    overruled = rl.take_look(read(FIRST), TRIAL, overrule=True)
    assert not any("would have" in x for x in (*record.warnings, *overruled.warnings))


def test_a_complete_log_is_not_told_to_take_a_look_that_it_has_passed(record):
    shown = repr(rl.analyze(read(FIRST, SECOND, THIRD), TRIAL, record=record, reps=0))
    assert "Take the last look" in shown
    assert "next patient." not in shown
    assert "due now" not in shown
