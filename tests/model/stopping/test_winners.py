"""Every arm that is past its boundary at a look wins."""

import pytest

import rarlab as rl
from rarlab import plots
from tests.monitored import log_of

FAIR = rl.CompleteRandomization()


def log_with(successes, patients):
    arms = ("abcz"[4 - len(successes) :]) * patients
    return log_of(arms, "".join(str(int(t < s)) for t in range(patients) for s in successes))


def test_two_arms_past_the_boundary_both_win():
    trial = rl.Trial(FAIR, 160, test=rl.Score(0.05, "greater"), looks=[160], stopping=rl.Spending())
    found = rl.next_allocation(log_with([30, 29, 14, 13], 40), trial)
    assert found.looks["verdict"].tolist() == ["superior", "superior", "not superior"]
    assert found.looks["value"][1] == pytest.approx(3.58, abs=0.01)
    assert "'a' is better and 'b' is better" in found.stopped


def test_one_arm_can_win_while_another_loses():
    trial = rl.Trial(FAIR, 120, stopping=rl.Spending())
    found = rl.next_allocation(log_with([38, 3, 20], 40), trial)
    assert found.looks["verdict"].tolist() == ["superior", "inferior"]
    assert "'b' is better and 'c' is worse" in found.stopped


def test_equal_arms_have_equal_power():
    trial = rl.Trial(FAIR, 160, test=rl.Score(0.05, "greater"), looks=2, stopping=rl.Spending())
    result = rl.simulate(trial, rl.Binary(0.66, 0.66, 0.66, 0.33), reps=20_000, seed=1)
    row = result.summary.iloc[0]
    assert row[["win_a", "win_b", "win_c"]].tolist() == pytest.approx([0.70] * 3, abs=0.02)
    assert row["reject"] == row["power"] == pytest.approx(result.looks["superiority"].sum())
    assert max(bar.x.max() for bar in plots.stopping.__wrapped__(result).layers) <= 1 + 1e-12
