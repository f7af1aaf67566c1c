"""Information weights, suspension, and the square-root and matched control."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from tests.monitored import chances_of_best, every_ending, summary_of

COUNTS = st.integers(1, 40).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


def expected(design, table):
    posteriors = [(s + 1, n - s + 1) for s, n in table]
    weights, others = chances_of_best(*posteriors), len(table) - 1
    if design.weights == "information":
        weights = weights * [stats.beta(*x).var() / (sum(x) - 1) for x in posteriors]
    weights, share = weights**design.power, design.control_share
    if share == "match":
        weights[-1], share = weights[:-1].max(), None
    share = np.sqrt(others) / (np.sqrt(others) + others) if share == "sqrt" else share
    free = weights[:-1] if share else weights
    chances = free / free.sum() * (1 - (share or 0))
    chances[(chances < design.suspend - 1e-9) & (chances < chances.max() - 1e-9)] = 0
    chances *= (1 - (share or 0)) / chances.sum()
    return [*chances, share] if share else chances


@given(
    st.lists(COUNTS, min_size=2, max_size=4),
    st.sampled_from(["best", "information"]),
    st.sampled_from([None, 0.3, "sqrt", "match"]),
    st.sampled_from([0, 0.11]),
    st.sampled_from([0.5, 1]),
)
def test_the_probabilities_are_as_the_manual_says(table, weights, share, suspend, power):
    design = rl.Thompson(power, control_share=share, weights=weights, suspend=suspend)
    found = design.probabilities(*zip(*table, strict=True))
    assert found == pytest.approx(expected(design, table), abs=2e-5)


def test_a_floor_lifts_the_other_arms_and_leaves_the_control():
    found = rl.Thompson(floor=0.15, control_share="sqrt").probabilities([0, 20, 10], [20, 20, 20])
    assert found == pytest.approx([0.15, 1.85 - 2**0.5, 2**0.5 - 1])
    found = rl.Thompson(floor=0.1, control_share="match").probabilities([0, 20, 10], [20, 20, 20])
    assert found == pytest.approx([0.1, 0.45, 0.45])


def test_two_arms_are_exact():
    design = rl.Thompson(0.5, weights="information", suspend=0.23)
    trial, rates = rl.Trial(design, 9), (0.7, 0.4)
    truth = summary_of(trial, every_ending(trial, lambda x, _: expected(design, x), rates), rates)
    assert rl.exact(trial, rl.Binary(*rates)).summary["share_a"][0] == pytest.approx(
        truth["share_a"]
    )


def test_a_file_has_a_new_setting_only_if_it_is_set(tmp_path):
    formats = {rl.Thompson(): 1, rl.Thompson(suspend=0.1): 3, rl.Thompson(control_share="sqrt"): 3}
    for design, version in formats.items():
        design.save(tmp_path / "design")
        text = (tmp_path / "design").read_text()
        assert (rl.load(tmp_path / "design"), text[22]) == (design, str(version))
        assert ("suspend" in text) == bool(design.suspend)
