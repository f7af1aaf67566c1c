"""The methods name what was really done, and claim no more than was found."""

import math
import re

import pytest
from scipy import stats

import rarlab as rl
from rarlab.reports import example_trials, full_name, rule_table
from rarlab.text.errors import error_heading, usual_threshold
from rarlab.text.methods import protocol_of
from tests.monitored import log_of

FAIR, TRUTH = rl.CompleteRandomization(), rl.Binary(0.6, 0.4)
RUNS = {"reps": 1000, "seed": 1}


def text(trial, truth=TRUTH):
    found = protocol_of(trial, truth)
    return " ".join([found.design, *found.conduct, found.decision])


def test_a_users_design_is_not_taken_for_its_namesake_or_its_parent():
    @rl.rule
    def Thompson(s_a, n_a, s_b, n_b):
        return 0.5

    class Greedy(rl.Thompson):
        pass

    assert [full_name(x) for x in (Thompson, Greedy(), rl.Thompson())] == [
        "Thompson",
        "Greedy",
        "Thompson sampling",
    ]
    assert "a rule of the user's own" in text(rl.Trial(Thompson, 20, test=rl.Score()))


def test_the_model_is_that_of_the_response():
    trial = rl.Trial(rl.Thompson(), 20, looks=2, stopping=rl.Posterior())
    assert text(trial).count("Beta(1, 1)") == 2
    normal = text(trial, rl.Normal(1, 0))
    assert "Beta" not in normal
    assert normal.count("a flat prior on each mean") == 2


def test_a_calibrated_spending_trial_can_be_rebuilt_from_its_text():
    given = rl.Trial(FAIR, 60, test=rl.Score(0.025, "greater"), looks=3, stopping=rl.Spending())
    trial = rl.calibrate(given)
    spent = float(re.search(r"spent was a one-sided ([\d.]*\d)", text(trial))[1])
    assert spent != 0.025
    first = stats.norm.isf(2 * stats.norm.sf(stats.norm.isf(spent / 2) * math.sqrt(3)))
    assert trial.boundaries["critical"][0] == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize("margin", ["noninferiority", "superiority_margin"])
def test_only_a_binary_margin_has_the_test_of_farrington_and_manning(margin):
    trial = rl.Trial(FAIR, 20, test=rl.Score(0.025, "greater"), **{margin: 0.1})
    assert "Farrington" in text(trial)
    assert "Farrington" not in text(trial, rl.Normal(1, 0))


@pytest.mark.parametrize(("every", "is_even"), [(10, True), (4, False)])
def test_the_allocation_before_the_first_update_is_told(every, is_even):
    trial = rl.Trial(rl.Thompson(burn_in=2), 20, test=rl.Score(), update_every=every)
    chances = rl.next_allocation(log_of("azaz", "1010"), trial).probabilities
    assert (chances[0] == 0.5) == is_even == ("From patient 5 until the next" in text(trial))


@pytest.mark.parametrize("familywise", ["weak", "strong"])
def test_a_simulated_error_has_its_nulls_and_is_no_guarantee(familywise):
    trial = rl.Trial(FAIR, 30, looks=2, stopping=rl.Spending(futility=0))
    found = rl.compare(trial, rl.Binary(0.6, 0.5, 0.4), familywise=familywise, **RUNS)
    methods, row = found.methods(), found.summary.iloc[0]
    assert f"{row['size']:.4f} (Monte Carlo standard error {row['size_se']:.4f})" in methods
    assert not re.search("stays within|held the type I", methods)
    weak = familywise == "weak"
    assert ("weak control" in methods) == ("all arms alike" in error_heading(found)) == weak
    assert ("any false claim" in methods) != weak
    assert "own boundaries" in usual_threshold(found)


@pytest.mark.parametrize("stopping", [None, rl.Spending()], ids=str)
def test_z_is_in_favor_of_the_arm(stopping):
    trial = rl.Trial(FAIR, 20, test=rl.Score(0.025, "less"), better="lower", stopping=stopping)
    fewer_deaths = log_of("az" * 10, "01" * 8 + "10" * 2)
    look = rl.take_look(fewer_deaths, trial).looks.iloc[0]
    assert (look["statistic"], look["verdict"]) == ("z", "superior")
    assert look["value"] == pytest.approx(0.6 / math.sqrt(0.25 * 0.2))
    assert rule_table(trial, TRUTH)["An arm is better if"][0] == "z > 1.959964"
    assert "if z > 1.9600" in text(trial)
    if stopping:
        win = next(example_trials(trial, rl.Binary(0.1, 0.8), 1))
        assert float(win.table["z, A"].iloc[-1]) > 1.96


@pytest.mark.parametrize("stopping", [None, rl.Spending()], ids=str)
def test_a_superiority_margin_is_in_every_claim(stopping):
    test, claim = rl.Score(0.025, "greater"), "by more than 0.2"
    trial = rl.Trial(FAIR, 20, test=test, stopping=stopping, superiority_margin=0.2)
    assert claim in text(trial)
    assert claim in rule_table(trial, TRUTH).columns[1]
    won, lost = (
        rl.analyze(log_of("az" * 10, outcomes), trial, reps=0)
        for outcomes in ("10" * 10, "10" * 5 + "11" * 5)
    )
    assert re.search(f"better than '?control'? {claim}", won.planned.verdict)
    assert "shown to be superior by the margin" in lost.planned.verdict
    assert stopping or f"p-value for superiority {claim}" in lost.planned.verdict
