"""A type I error belongs to one Trial and one set of nulls."""

import pickle
from dataclasses import replace

import pytest

import rarlab as rl
from tests.monitored import log_of

FAIR, TRUTH = rl.CompleteRandomization(), rl.Binary(0.6, 0.3)
CHANGES = {"design": rl.Thompson(), "n": 44, "update_every": 4, "better": "lower"}


@pytest.mark.parametrize("test", [rl.Score(), rl.Fisher(), rl.Conditional()], ids=repr)
@pytest.mark.parametrize("name", CHANGES)
def test_a_change_voids_the_figure_and_keeps_the_target(test, name):
    valid = rl.calibrate(rl.Trial(rl.YiWang(), 40, test=test), alpha=0.03)
    changed = replace(valid, **{name: CHANGES[name]})
    assert (changed.size, changed.test.size) == (None, None)
    assert 0.01 < rl.calibrate(changed).size <= 0.03
    assert valid.size == valid.test.size == rl.max_size(valid)


def test_a_table_is_not_carried_to_another_design(tmp_path):
    valid, null = rl.calibrate(rl.Trial(FAIR, 60, test=rl.Conditional())), rl.Binary(0.8, 0.8)
    assert rl.max_size(replace(valid, design=rl.Thompson())) <= 0.05
    assert rl.sweep(valid, {"design": [rl.Thompson()]}, null)["reject"][0] <= 0.05
    assert rl.exact(FAIR, null, n=60, test=valid.test).test == valid.test
    own = rl.Conditional(critical=valid.test.critical)
    assert rl.max_size(rl.Thompson(), own, n=60) > 0.15


def test_a_sweeps_folder_tells_tables_apart(tmp_path):
    def power(critical):
        test = rl.Conditional(critical=[critical] * 21)
        return rl.sweep(rl.YiWang, {"gamma": [0.3]}, TRUTH, n=20, test=test, folder=tmp_path)

    assert power(1)["reject"][0] > power(3)["reject"][0]


@pytest.mark.slow
def test_sample_size_keeps_the_level():
    trial = rl.Trial(FAIR, 60, looks=3, stopping=rl.Posterior(0.99, versus="control"))
    found = rl.sample_size(rl.calibrate(trial, alpha=0.025), TRUTH, calibrate=True)
    assert found.n == 99
    assert found.trial.size <= 0.025
    assert "every common rate from 0 to 1" in repr(found)


def test_a_figure_is_not_quoted_for_other_arms_or_responses():
    test = rl.calibrate(FAIR, rl.Score(), n=6)
    for scenario in (rl.Binary(0.6, 0.5, 0.4), rl.Normal(1, 0)):
        assert rl.simulate(FAIR, scenario, n=6, test=test, reps=10).test.size is None
    assert rl.simulate(FAIR, TRUTH, n=6, test=test, reps=10).test.size == test.size
    two, three = (
        rl.analyze(log_of(arms, "101100"), rl.Trial(FAIR, 6, test=test), reps=200, seed=1).planned
        for arms in ("azazaz", "abzabz")
    )
    assert f"{test.size:.4f}" in two.verdict
    assert f"{test.size:.4f}" not in three.verdict
    assert "calibrated for 2 arms" in three.verdict


def test_a_figure_keeps_its_conditions(tmp_path):
    null = rl.Normal(0, 0, 0, sd=(1, 2, 3), delay=rl.Accrual(2, 1), missing=0.1)
    valid = rl.calibrate(rl.Trial(FAIR, 30), null=null, familywise="strong", reps=500, seed=1)
    valid.save(tmp_path / "trial")
    for again in (rl.load(tmp_path / "trial"), pickle.loads(pickle.dumps(valid))):
        assert (again, again.size, again.size.nulls) == (valid, valid.size, valid.size.nulls)
    with pytest.raises(AttributeError, match="keeps its conditions"):
        valid.size.se = 0


def test_an_edited_rule_keeps_the_level_and_strong_control():
    trial = rl.Trial(FAIR, 30, looks=2, stopping=rl.Posterior(), arms=3)
    valid = rl.calibrate(trial, alpha=0.025, familywise="strong", reps=2000, seed=1)
    edited = replace(valid, stopping=replace(valid.stopping, prior=(2, 2)))
    again = rl.calibrate(edited, reps=2000, seed=1)
    assert (edited.size, again.size < 0.04) == (None, True)
    assert "effective or poor" in again.size.nulls


def test_the_usual_threshold_is_not_a_calibrated_one():
    plain = rl.Trial(rl.Thompson(floor=0.1), 30, test=rl.Score())
    valid = rl.calibrate(plain)
    assert rl.compare(valid, TRUTH).summary["usual_size"][0] == pytest.approx(rl.max_size(plain))
    assert (
        rl.zones(valid, TRUTH).summary["target"][0] == rl.zones(plain, TRUTH).summary["target"][0]
    )
