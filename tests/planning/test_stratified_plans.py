"""Strata, random blocks and saved places in every call that plans a trial."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from rarlab.model.responses.scenario import with_means

slow = partial(pytest.param, marks=pytest.mark.slow)
LABELS, RUNS = ["Severe", "Mild"], {"reps": 2000, "seed": 1}
RATES = rl.Strata({"Severe": rl.Binary(0.45, 0.2), "Mild": rl.Binary(0.9, 0.7)}, [0.4, 0.6])
MEANS = rl.Strata({"Severe": rl.Normal(0.8, 0, 0), "Mild": rl.Normal(3.6, 3.2, 3)})
SKEWED = rl.Strata(
    {
        "Severe": rl.Continuous(stats.gamma(3), stats.gamma(2)),
        "Mild": rl.Continuous([5, 9], [4, 8, 6]),
    }
)
BLOCKS = rl.Trial(rl.PermutedBlocks([4, 6]), 100, strata=LABELS, test=rl.CMH(0.025, "greater"))
WITHIN = rl.Trial(rl.Thompson(floor=0.2), 60, strata=LABELS, adapt="within", update_every=20)
SAVING = rl.Trial(
    rl.PermutedBlocks([3, 6]),
    90,
    strata=LABELS,
    looks=2,
    stopping=rl.Spending(futility=0),
    after_drop="save",
)
CASES = [
    (BLOCKS, RATES),
    slow(WITHIN, SKEWED),
    slow(SAVING, MEANS),
    slow(replace(BLOCKS, noninferiority=0.1), RATES),
    slow(replace(WITHIN, looks=3, stopping=rl.Posterior(0.97)), rl.Binary(0.7, 0.3, delay=5)),
    slow(replace(WITHIN, better="lower"), rl.Normal(0, 0.8)),
]


@pytest.mark.parametrize(("trial", "truth"), CASES)
def test_a_calibrated_trial_holds_its_level_and_keeps_its_nulls_in_a_file(trial, truth, tmp_path):
    found = rl.compare(trial, truth, **RUNS)
    (held,) = found.trials.values()
    assert "strata that differ" in held.size.nulls
    assert held.size.nulls in found.methods()
    assert "strata were “Severe” and “Mild”" in found.methods()
    for nulls in held.size.tried:
        rows = rl.simulate(held, nulls.scenario, reps=4000, seed=9).summary
        false = rows["familywise"] if truth.arms > 2 else rows["reject"] - rows["power"]
        assert false.max() < found.alpha + 5 * np.sqrt(found.alpha / 2000)
    held.save(tmp_path / "trial")
    loaded = rl.load(tmp_path / "trial")
    assert (loaded, loaded.size, loaded.size.nulls) == (held, held.size, held.size.nulls)


@pytest.mark.parametrize(("trial", "truth"), CASES)
def test_the_standard_scenarios_and_the_size_agree_with_simulation(trial, truth):
    planned = rl.simulate(trial, truth, **RUNS).summary.iloc[0]
    found = rl.operating_characteristics(trial, around=truth, **RUNS)
    rows = found.summary.set_index("scenario")
    assert rows.loc["Planned effect", "power"] == pytest.approx(planned["power"])
    assert rows["familywise"].max() < 0.16
    assert "refused" not in set(rows["method"])
    assert "Planned effect" in repr(found)
    size = rl.sample_size(trial, truth, sizes=[trial.n], power=0.01, **RUNS)
    assert size.curve["power"][0] == pytest.approx(planned["power"])


def test_the_nulls_say_how_the_strata_differ():
    alone = rl.max_size(BLOCKS, **RUNS).nulls
    assert "strata that are alike" in alone
    assert "the control has 0.245 in Severe and 0.755 in Mild" in alone
    planned = rl.compare(BLOCKS, RATES, **RUNS).summary["nulls"][0]
    assert "overall rate 0.5, where the control has 0.2 in Severe and 0.7 in Mild" in planned


def test_a_sweep_tells_strata_apart_that_have_the_same_overall_rates():
    alike = rl.Strata(dict.fromkeys(LABELS, rl.Binary(0.72, 0.5)), [0.4, 0.6])
    assert np.array_equal(alike.means, RATES.means)
    assert alike._identity != RATES._identity
    powers = [rl.simulate(BLOCKS, x, reps=8000, seed=1).summary["power"][0] for x in (alike, RATES)]
    assert powers[0] + 0.05 < powers[1]


percent = st.integers(0, 100).map(lambda x: x / 100)


@given(st.lists(st.tuples(percent, percent), min_size=2, max_size=5), percent, percent)
def test_a_variation_has_the_overall_means_that_it_states_and_possible_strata(given, arm, control):
    truth = rl.Strata({str(at): rl.Binary(*each) for at, each in enumerate(given)})
    varied = with_means(truth._for_nulls(), np.array([[arm, control]]))
    parts = np.array([each.means[0] for each in varied.scenarios.values()])
    assert parts.mean(axis=0) == pytest.approx([arm, control], abs=1e-9)
    assert 0 <= parts.min() <= parts.max() <= 1
    if arm == control:
        assert parts[:, 0] == pytest.approx(parts[:, 1])


def test_the_methods_tell_saved_places_and_random_blocks():
    text = rl.compare(SAVING, MEANS, calibrate=False, reps=200, seed=1).methods()
    assert "stayed empty" in text
    assert "drawn for each block from 3 and 6 with equal chances" in text
    assert "“Mild” had the probability 0.5 and the means 3.6, 3.2 and 3" in text


def test_a_file_with_strata_opens_in_every_later_version():
    trial = rl.load(Path(__file__).parents[1] / "saved" / "format-4-strata.rarlab")
    assert replace(trial, test=None, arms=None, response=None) == SAVING
    assert "the control has 0 in Severe and 3 in Mild" in trial.size.nulls
