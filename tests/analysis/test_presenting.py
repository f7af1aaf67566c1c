"""What an analysis leads with, and its forecast."""

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from rarlab.analysis.presenting import Presentation
from tests.live import log_from, normal_log, spending, stage

COIN = rl.CompleteRandomization()


def names_in_lead(found):
    return [name for name, _ in Presentation(found).lead]


def test_one_estimate_and_the_planned_test_come_first():
    found = rl.analyze(log_from(stage((9, 10), (1, 10))), spending(40, 2), reps=200, seed=1)
    estimate, test = names_in_lead(found)
    assert estimate == "Difference in rates, Drug less Placebo, median-unbiased"
    assert test.startswith("Planned analysis")
    for text in (repr(found), found._repr_html_()):
        first, _, rest = text.partition("Other estimates and tests")
        assert (first.count("% interval"), first.count("Randomization test")) == (1, 0)
        assert "Randomization test, Drug against Placebo" in rest


def test_there_is_no_planned_verdict_if_no_test_was_planned():
    found = rl.analyze(log_from(stage((9, 10), (1, 10))), rl.Trial(COIN, 20, better="lower"))
    assert names_in_lead(found)[1].startswith("Randomization test")
    assert "reject" not in repr(found)


def test_a_complete_log_calls_for_the_last_look():
    trial, half = spending(40, 2), stage((5, 10), (4, 10))
    record = rl.take_look(log_from(half), trial)
    found = rl.analyze(log_from(half, half), trial, record=record, reps=0)
    assert "Take the last look: all 40 outcomes are in." in repr(found)


def test_the_forecast_of_the_last_outcomes_agrees_with_enumeration():
    data, test = log_from(stage((7, 10), (3, 10), pending=2)), rl.Score(0.025, "greater")
    trial = rl.Trial(COIN, 22, test=test)
    table = rl.analyze(data, trial, forecast=[0.9, 0.2], reps=20_000, seed=1).forecast
    # Only a success on the drug with a failure on the placebo makes z pass 1.96.
    z = [(5 - lost) / np.sqrt(11 * 2 * p * (1 - p)) for lost, p in ((0, 0.5), (1, 10 / 22))]
    assert z[0] > stats.norm.isf(0.025) > z[1]
    drug = table[table["arm"] == "Drug"].set_index("basis")
    for basis, chance in {"posterior": (8 / 12) ** 2, "observed": 0.49, "assumed": 0.72}.items():
        assert drug["win"][basis] == pytest.approx(chance, abs=4 * drug["win_se"][basis])
    with pytest.raises(ValueError, match="a possible rate for each of Drug and Placebo"):
        rl.analyze(data, trial, forecast=[1.2, 0.2])


@pytest.mark.slow
def test_a_normal_forecast_rises_with_the_assumed_effect():
    found = rl.analyze(normal_log((10, 0.3)), spending(60, 3), forecast=[3, 0], reps=500, seed=1)
    wins = found.forecast.query("arm == 'Drug'").set_index("basis")["win"]
    assert wins["observed"] < 0.5 < 0.99 < wins["assumed"]
