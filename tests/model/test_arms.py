"""A Trial that states its arms and its response is held to them."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import rarlab as rl
from rarlab import cli

FAIR, LABELS = rl.CompleteRandomization(), ("Low", "High", "Placebo")
THREE = rl.Trial(FAIR, 60, looks=2, stopping=rl.Spending(), arms=LABELS, response="binary")
RUNS = {"reps": 1000, "seed": 1}


def log(given, outcomes=None, **options):
    table = pd.DataFrame({"arm": given, "outcome": outcomes or [1, 0, 0, 1][: len(given)]})
    return rl.read_trial(table, **options)


def test_boundaries_and_calibration_follow_the_arms():
    assert THREE.boundaries.equals(replace(THREE, arms=None).boundaries_for(3))
    valid = rl.calibrate(THREE, **RUNS)
    assert (valid.arms, "effective or poor" in valid.size.nulls) == (LABELS, True)
    assert rl.max_size(valid, **RUNS) == pytest.approx(valid.size, abs=0.025)
    with pytest.raises(ValueError, match="has 3 arms, not 2"):
        THREE.boundaries_for(2)


def test_calibration_fills_in_what_it_assumed():
    valid = rl.calibrate(rl.Trial(FAIR, 20))
    assert (valid.arms, valid.response) == (2, "binary")
    assert replace(valid, arms=["Drug", "Placebo"]).size == valid.size
    assert replace(valid, arms=3).size is None
    (compared,) = rl.compare(FAIR, rl.Normal(1, 0, 0), n=20, **RUNS).trials.values()
    assert (compared.arms, compared.response) == (3, "normal")
    normal = rl.calibrate(rl.Trial(FAIR, 200, response="normal"), reps=20_000, seed=1)
    assert normal.test.critical == pytest.approx(1.97, abs=0.05)


@pytest.mark.parametrize("call", [rl.simulate, rl.evaluate, rl.compare, rl.sample_size])
def test_another_scenario_is_refused(call):
    with pytest.raises(ValueError, match="has 3 arms, and the scenario's are 2"):
        call(THREE, rl.Binary(0.6, 0.4))
    with pytest.raises(ValueError, match="are binary, and the scenario's are normal"):
        call(THREE, rl.Normal(1, 0, 0))


@pytest.mark.parametrize(
    ("design", "settings", "message"),
    [
        (FAIR, {"arms": 1}, "arms"),
        (FAIR, {"arms": "AB"}, "arms"),
        (FAIR, {"arms": ["A", "a "]}, "different labels"),
        (FAIR, {"arms": ["A", 2]}, "some text"),
        (FAIR, {"response": "counts"}, "response"),
        (rl.YiWang(), {"arms": 3}, "takes two arms"),
        (rl.CompleteRandomization((2, 1)), {"arms": 3}, "settings for 2 arms"),
        (rl.Gittins(), {"response": "normal"}, "binary responses only"),
    ],
)
def test_what_cannot_be_is_refused_at_once(design, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.Trial(design, 30, **settings)


def test_a_ratio_goes_to_the_arms_in_the_stated_order():
    design, given = rl.CompleteRandomization((1, 3, 2)), ["High", "Placebo", "Low", "High"]
    by_trial = rl.next_allocation(log(given), rl.Trial(design, 30, arms=LABELS))
    by_log = rl.next_allocation(log(given, arms=LABELS), design)
    for found in (by_trial, by_log):
        assert (found.data.arms, found.warnings) == (LABELS, ())
        assert found.probabilities == pytest.approx([1 / 6, 1 / 2, 1 / 3])
    assert "which was guessed" in rl.next_allocation(log(given), design).warnings[0]
    assert log(["x", "y", "z"], arms=["z", "x", "y"]).arms == ("z", "x", "y")


def test_an_arm_with_no_patient_yet_exists():
    trial = rl.Trial(rl.Thompson(burn_in=2), 30, arms=LABELS)
    found = rl.next_allocation(log(["low", "Placebo", "low", "Placebo"]), trial)
    assert (found.data.arms, found.probabilities) == (LABELS, (0, 1, 0))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (log(["Low", "Middle", "Placebo"]), "row 2 has the arm 'Middle'"),
        (log([*LABELS], control="Low"), "control is 'Placebo', and the log's is 'Low'"),
        (log([*LABELS], [1.5, 2.7, 0.2]), "are binary, and the log's are normal"),
    ],
)
@pytest.mark.parametrize(
    "call", [rl.next_allocation, rl.analyze, rl.randomization_test, rl.confidence_interval]
)
def test_another_log_is_refused_by_name(data, message, call):
    with pytest.raises(ValueError, match=message):
        call(data, THREE)


def test_the_commands_take_the_control_from_the_trial(tmp_path):
    rl.Trial(rl.Thompson(), 30, arms=["Red", "Green", "Blue"]).save(tmp_path / "trial")
    (tmp_path / "log.csv").write_text("arm,outcome\nGreen,1\nRed,0\n")
    arguments = ["next", str(tmp_path / "log.csv"), "--trial", str(tmp_path / "trial"), "--json"]
    found = json.loads(CliRunner().invoke(cli.main, arguments).stdout)
    assert (found["arms"], found["probabilities"]) == (["Red", "Green", "Blue"], [0, 0, 1])


def test_a_new_field_is_written_only_when_it_is_set(tmp_path):
    for trial, version in ((THREE, 3), (replace(THREE, arms=None, response=None), 2)):
        trial.save(path := tmp_path / "trial")
        assert path.read_bytes().startswith(b"rarlab design, format %d" % version)
        assert (b'"arms"' in path.read_bytes(), rl.load(path)) == (version == 3, trial)


def test_format_3_still_opens():
    trial = rl.load(Path(__file__).parents[1] / "saved" / "format-3-arms.rarlab")
    assert (trial.design, trial.arms, trial.response) == (FAIR, LABELS, "binary")
    assert trial.size == pytest.approx(0.05, abs=0.015)
    assert "effective or poor, with a delay of 5 patients" in trial.size.nulls


def test_a_placebo_that_is_not_last_draws_a_warning():
    trial = rl.Trial(rl.CompleteRandomization(), 30, arms=["Placebo", "Drug"])
    assert "put it last" in rl.next_allocation(log(["Drug", "Placebo"]), trial).warnings[0]
