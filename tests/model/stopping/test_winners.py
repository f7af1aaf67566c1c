"""Every arm that is past its boundary at a look wins."""

import numpy as np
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


def by_numpy(trial, reps=40_000):
    """Return the chance that A is past its boundary at the look that ends the trial."""
    generator, rates = np.random.default_rng(1), [0.66, 0.66, 0.66, 0.33]
    added = generator.multinomial(80, [0.25] * 4, (2, reps))
    n, s = added.cumsum(axis=0), generator.binomial(added, rates).cumsum(axis=0)
    pooled = (s[..., :3] + s[..., 3:]) / (n[..., :3] + n[..., 3:])
    error = np.sqrt(pooled * (1 - pooled) * (1 / n[..., :3] + 1 / n[..., 3:]))
    z = (s[..., :3] / n[..., :3] - s[..., 3:] / n[..., 3:]) / error
    first, last = z > trial.boundaries_for(4)["critical"].to_numpy()[:, None, None]
    return np.where(first.any(axis=1), first[:, 0], last[:, 0]).mean()


def test_equal_arms_have_equal_power():
    trial = rl.Trial(FAIR, 160, test=rl.Score(0.05, "greater"), looks=2, stopping=rl.Spending())
    result = rl.simulate(trial, rl.Binary(0.66, 0.66, 0.66, 0.33), reps=20_000, seed=1)
    row = result.summary.iloc[0]
    assert row[["win_a", "win_b", "win_c"]].tolist() == pytest.approx(
        [by_numpy(trial)] * 3, abs=0.015
    )
    assert row["reject"] == row["power"] == pytest.approx(result.looks["superiority"].sum())
    assert max(bar.x.max() for bar in plots.stopping.__wrapped__(result).layers) <= 1 + 1e-12
