"""Drift, delay, missing responses, grouped updates and many arms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from tests.truth import assert_within_errors


def urn(seen, allocated):
    lost = np.array([len(x) - sum(x) for x in seen])
    balls = 1 + np.array([sum(x) for x in seen]) + (lost.sum() - lost) / (len(seen) - 1)
    return balls / balls.sum()


def coin(seen, allocated):
    if min(allocated) < 2:
        return (2 - allocated) / (2 - allocated).sum()
    target = np.sqrt([(sum(x) + 1) / (len(x) + 2) for x in seen])
    weights = target * (target / allocated) ** 2
    return weights / weights.sum()


def reinforced(seen, allocated):
    balls = 1 + np.array([np.clip(x, 0.1, 10).sum() for x in seen])
    return balls / balls.sum()


def slow_trial(chances_of, scenario, n, every, generator):
    """One patient at a time, in calendar time."""
    means, delay, arms = scenario.means[0], scenario.delay, scenario.arms
    if isinstance(delay, int):
        arrivals, waits = np.arange(n), np.full(n, delay + 0.5)
    else:
        arrivals = generator.exponential(1 / delay.rate, n).cumsum()
        random = delay.distribution == "exponential"
        waits = delay.response_time * (generator.exponential(size=n) if random else np.ones(n))
    log, allocated, total = [], np.zeros(arms), 0
    for t in range(n):
        if t % every == 0:
            seen = [
                [y for a, y, due in log if a == arm and due < arrivals[t]] for arm in range(arms)
            ]
            edges = chances_of(seen, allocated).cumsum()
        arm = (generator.random() > edges[:-1]).sum()
        mean = means[arm] + scenario.drift * t / (n - 1)
        binary = isinstance(scenario, rl.Binary)
        value = float(generator.random() < mean) if binary else generator.normal(mean, scenario.sd)
        allocated[arm], total = allocated[arm] + 1, total + value
        if generator.random() >= scenario.missing:
            log.append((arm, value, arrivals[t] + waits[t]))
    ends = [[y for a, y, _ in log if a == arm] for arm in (0, arms - 1)]
    added = 0 if all(ends) else 1 if binary else np.nan
    a, b = ((sum(x) + added) / (len(x) + 2 * added) for x in ends)
    error = a - b - means[0] + means[-1]
    shares = dict(zip(("share_a", "share_b"), allocated / n, strict=False))
    return shares | {"total_response": total, "bias": error, "mse": error**2}


RPW = rl.RandomizedPlayTheWinner()


@pytest.mark.parametrize(
    ("design", "chances_of", "scenario", "every"),
    [
        (RPW, urn, rl.Binary(0.7, 0.05, drift=0.3, delay=3, missing=0.2), 1),
        (RPW, urn, rl.Binary(0.95, 0.1, delay=rl.Accrual(2, 2.5)), 1),
        (RPW, urn, rl.Binary(0.95, 0.1, delay=rl.Accrual(0.5, 12, "exponential")), 1),
        (RPW, urn, rl.Binary(0.95, 0.1, 0.4, delay=1), 5),
        (rl.DBCD(), coin, rl.Binary(0.9, 0.1, 0.4, missing=0.3), 1),
        (
            rl.ReinforcedUrn(initial=(1, 1)),
            reinforced,
            rl.Normal(3, 1, sd=0.5, drift=2, delay=rl.Accrual(1, 3, "exponential"), missing=0.1),
            1,
        ),
    ],
)
def test_a_slow_plain_simulator_agrees(design, chances_of, scenario, every):
    generator = np.random.default_rng(1)
    slow = pd.DataFrame(slow_trial(chances_of, scenario, 16, every, generator) for _ in range(2500))
    fast = rl.evaluate(design, scenario, n=16, update_every=every, reps=50_000, seed=1).summary
    for metric in slow:
        assert_within_errors(fast, slow.mean(), [metric], slow[metric].sem())


def test_a_delay_counts_patients_exactly():
    """With sure responses, the third patient is the first to see one at a delay of 1."""
    found = rl.simulate(RPW, rl.Binary(1, 0, delay=1), n=[2, 3], reps=100_000, seed=1).summary
    assert_within_errors(found, {"share_a": np.array([0.5, (1 + 2 / 3) / 3])}, ["share_a"])


@pytest.mark.parametrize("design", [RPW, rl.Thompson(burn_in=0), rl.solve_dp(30)], ids=str)
def test_no_delay_is_the_base_case_and_a_delay_of_n_is_a_fair_coin(design):
    def run(design, delay):
        return rl.simulate(design, rl.Binary(0.8, 0.3, delay=delay), n=30, seed=1).summary.iloc[
            :, 3:
        ]

    at_once = run(design, rl.Accrual(1, 0)).drop(columns=["duration_mean", "duration_mean_se"])
    pd.testing.assert_frame_equal(at_once, run(design, 0))
    fair = run(rl.CompleteRandomization(), 0).drop(columns="blocks")
    pd.testing.assert_frame_equal(run(design, 30).drop(columns="blocks"), fair)


def test_drift_inflates_wald_under_thompson_but_not_cmh_under_blocks():
    def size(design, drift, **more):
        null = rl.Binary(0.2, 0.2, drift=drift)
        return rl.simulate(design, null, n=80, reps=40_000, seed=1, **more).summary["reject"][0]

    tempered = rl.Thompson(0.5, floor=0.1, burn_in=10)
    assert size(tempered, 0.6) > size(tempered, 0) + 0.02
    for design in (rl.solve_blocked(80, 4, 0.01), rl.BlockedRAR(4)):
        assert size(design, 0.6) < 0.056
    grouped = {"update_every": 10, "test": rl.CMH()}
    assert size(tempered, 0.6, **grouped) < size(tempered, 0, **grouped) + 0.01


def test_drift_is_over_each_size_on_its_own():
    truth = rl.Binary(0.3, 0.3, drift=0.4)
    found = rl.simulate(rl.DBCD(), truth, n=[10, 50], seed=1).summary
    assert_within_errors(found, {"total_response": np.array([5, 25])}, ["total_response"])


def test_with_everything_missing_nothing_rejects_and_patients_still_count():
    row = rl.simulate(rl.Thompson(), rl.Normal(2, 2, missing=1), n=10, seed=1).summary
    assert row["reject"][0] == 0
    assert np.isnan(row["bias"][0])
    assert_within_errors(row, {"total_response": 20}, ["total_response"])


@pytest.mark.parametrize("adjust", ["holm", "none"])
def test_each_arm_is_tested_against_the_control(adjust):
    means, test = np.array([0.9, 0.6, 0, 0]), rl.ZTest(sd=1)
    sample = np.random.default_rng(1).normal(means, 0.2, (200_000, 4))  # 25 on each arm
    p = 2 * stats.norm.sf(abs(sample[:, :3] - sample[:, 3:]) / np.sqrt(0.08))
    if adjust == "holm":
        adjusted = np.maximum.accumulate(np.sort(p) * [3, 2, 1], axis=1)
        p = np.take_along_axis(adjusted, p.argsort().argsort(), axis=1)
    rejected = pd.DataFrame(p <= 0.05, columns=["reject_a", "reject_b", "reject_c"])
    rejected = rejected.assign(reject=rejected.any(axis=1), familywise=rejected["reject_c"])
    found = rl.simulate(
        rl.PermutedBlocks(), rl.Normal(*means), n=100, test=test, adjust=adjust, reps=50_000, seed=1
    )
    for metric in rejected:
        assert_within_errors(found.summary, rejected.mean(), [metric], rejected[metric].sem())
    assert found.summary.loc[0, ["share_d", "share_best"]].tolist() == [0.25, 0.25]
    assert "familywise" in repr(found)


RATES = np.array([0.6, 0.5, 0.2, 0.3])


@pytest.mark.parametrize(
    ("design", "weights"),
    [
        (RPW, 1 / (1 - RATES)),
        (rl.DropTheLoser(), 1 / (1 - RATES)),
        (rl.DBCD("urn"), 1 / (1 - RATES)),
        (rl.SMLE("rsihr"), np.sqrt(RATES)),
        (rl.DBCD("neyman", gamma=100), np.sqrt(RATES * (1 - RATES))),
        (rl.CompleteRandomization(), np.ones(4)),
    ],
    ids=str,
)
def test_many_arms_reach_their_limits(design, weights):
    row = rl.simulate(design, rl.Binary(*RATES), n=3000, reps=500, seed=1).summary.loc[0]
    shares = row[[f"share_{arm}" for arm in "abcd"]].tolist()
    assert shares == pytest.approx(weights / weights.sum(), abs=0.006)


def test_ten_equal_arms_share_alike():
    row = rl.simulate(rl.Thompson(), rl.Binary(*[0.5] * 10), n=20, reps=2_000, seed=1).summary
    assert_within_errors(row, {f"share_{x}": 0.1 for x in "aej"}, [f"share_{x}" for x in "aej"])
    assert row["share_best"][0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rl.Binary(0.9, 0.5, drift=0.2), "plus drift=0.2"),
        (lambda: rl.Exponential(1, 2, drift=-1), "plus drift"),
        (lambda: rl.Binary(0.9, 0.5, delay=1.5), "delay"),
        (lambda: rl.Normal(0, 0, missing=2), "missing"),
        (lambda: rl.Accrual(0, 1), "rate"),
        (lambda: rl.exact(RPW, rl.Binary(0.5, 0.5, delay=1), n=9), "has delay"),
        (lambda: rl.exact(RPW, rl.Binary(0.5, 0.5, 0.5), n=9), "two arms"),
        (lambda: rl.simulate(rl.PermutedBlocks(), rl.Binary(0, 0, 0), n=9), "multiple of 3"),
        (lambda: rl.simulate(RPW, rl.Binary(0, 0), n=9, update_every=0), "update_every"),
        (lambda: rl.asymptotic_power(rl.Binary(0, 0, missing=0.1), n=9), "missing"),
        (lambda: rl.Power(rl.Wald(), rl.Binary(0, 0, drift=0.1), 0.8), "drift"),
    ],
)
def test_refusals_give_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("rates", [(0.9, 0.1), (0.9, 0.1, 0.1)])
def test_after_a_burn_in_the_arms_are_equally_likely_until_the_next_update(rates):
    found = rl.simulate(rl.Thompson(), rl.Binary(*rates), n=100, update_every=100, seed=1).summary
    assert found["share_a"][0] == pytest.approx(1 / len(rates), abs=4.5 * found["share_a_se"][0])


def test_a_burn_in_that_ends_at_an_update_is_followed_by_it():
    found = rl.simulate(
        rl.Thompson(burn_in=2), rl.Binary(1, 0), n=8, update_every=4, seed=1
    ).summary
    expected = (2 + 4 * rl.Thompson().probabilities((2, 0), (2, 2))[0]) / 8
    assert found["share_a"][0] == pytest.approx(expected, abs=4.5 * found["share_a_se"][0])


def test_tied_best_arms_share_the_best_treatment():
    truth = rl.Binary(0.6, 0.6, [0.3, 0.6])
    found = rl.simulate(rl.PermutedBlocks(3), truth, n=30, reps=10).summary
    assert found["share_best"].tolist() == pytest.approx([2 / 3, 1 / 3])
