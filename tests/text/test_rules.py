"""The words for a rule say what the engine does."""

import warnings

import pytest

import rarlab as rl
from rarlab.model.designs.contract import settings_in_words
from rarlab.reports import rule_table
from tests.monitored import log_of

FAIR = rl.CompleteRandomization()


def methods(trial, scenario=None):
    return rl.compare(trial, scenario or rl.Binary(0.3, 0.5), calibrate=False, reps=100).methods()


def test_futility_is_written_in_favor_of_the_arm():
    rule, test = rl.Spending(futility=[0, 0, 1]), rl.Score(0.025, "less")
    trial = rl.Trial(FAIR, 40, test=test, better="lower", looks=4, stopping=rule)
    assert "dropped if its z was below 0, 0 and 1 at the interim looks" in methods(trial)
    table = rule_table(trial, rl.Binary(0.3, 0.5))
    assert table["An arm is dropped if"].tolist() == ["z < 0", "z < 0", "z < 1", "–"]
    more_deaths = log_of("azazazazaz", "1010101000")
    assert "futility" in rl.next_allocation(more_deaths, trial).stopped


def test_with_two_arms_a_drop_is_a_win():
    trial = rl.Trial(FAIR, 12, looks=2, stopping=rl.Posterior(0.99, 0.1))
    assert "An arm won if P(best) > 0.9." in methods(trial)
    assert trial.boundaries["critical"].tolist() == [0.9, 0.9]
    looks = rl.next_allocation(log_of("azazaz", "101000"), trial).looks
    assert 0.9 < looks["value"][0] < 0.99
    assert looks["verdict"][0] == "superior"
    assert "or it was the last arm left" in methods(trial, rl.Binary(0.3, 0.4, 0.5))


@pytest.mark.parametrize(("better", "side"), [("higher", "less"), ("lower", "greater")])
def test_a_test_that_points_against_better_warns(better, side):
    with pytest.warns(UserWarning, match="only show that an arm is worse") as caught:
        trial = rl.Trial(FAIR, 10, test=rl.Score(0.025, side), better=better)
    assert caught[0].filename == __file__
    outcomes = "10" * 5 if side == "greater" else "01" * 5
    with warnings.catch_warnings(action="ignore"):
        found = rl.analyze(log_of("az" * 5, outcomes), trial, reps=100)
    assert "rejects, and is worse than control" in found.planned.verdict
    assert any("only show that an arm is worse" in each for each in found.warnings)


@pytest.mark.parametrize(
    "settings", [{"test": rl.Fisher()}, {}, {"stopping": rl.Spending()}], ids=str
)
@pytest.mark.parametrize(("better", "word"), [("higher", "better"), ("lower", "worse")])
def test_every_verdict_says_better_or_worse(settings, better, word):
    trial = rl.Trial(FAIR, 20, better=better, **settings)
    found = rl.analyze(log_of("az" * 10, "10" * 9 + "01"), trial, reps=100)
    assert f"is {word}" in found.planned.verdict


def test_the_usual_threshold_is_the_plain_z_test():
    design, truth = rl.Thompson(), rl.Binary(0.7, 0.35)
    for test in ("best", rl.Conditional()):
        row = rl.compare(design, truth, n=40, test=test).summary.iloc[0]
        assert row["test"] == "Conditional"
        assert row["nominal_size"] <= 0.05 < row["usual_size"]
        assert row["usual_size"] == pytest.approx(rl.max_size(design, rl.Score(), n=40))


@pytest.mark.parametrize(
    ("target", "words", "weights"),
    [
        ("rsihr", "square root of each arm's chance of a good", (0.9**0.5, 0.5**0.5)),
        ("neyman", "in proportion to each arm's standard deviation", (0.3, 0.5)),
        ("urn", "inverse proportion to each arm's chance of a bad", (1 / 0.1, 1 / 0.5)),
    ],
)
def test_a_target_is_told_in_words_that_hold_when_lower_is_better(target, words, weights):
    design, deaths = rl.DBCD(target, burn_in=20), rl.Binary(0.1, 0.5)
    assert words in settings_in_words(design, deaths.response, 2)
    found = rl.simulate(rl.Trial(design, 3000, better="lower"), deaths, reps=200, seed=1)
    assert found.summary["share_a"][0] == pytest.approx(weights[0] / sum(weights), abs=0.01)
