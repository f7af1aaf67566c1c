"""Looks that count outcomes, and a trial's duration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.live import log_from, stage
from tests.truth import assert_near

TRIAL = rl.Trial(
    rl.CompleteRandomization(), 60, looks=3, count="outcomes", stopping=rl.Posterior(0.95)
)
RUNS, RATES = {"reps": 40_000, "seed": 1}, (0.65, 0.4)
SLOW = rl.Accrual(2, 6, "exponential")


@pytest.mark.parametrize(
    "stresses",
    [{"delay": 5}, {"delay": 35}, {"delay": 500}, {"delay": SLOW}, {"delay": rl.Accrual(2, 6)}],
    ids=str,
)
def test_under_a_fair_coin_the_decisions_are_those_without_a_delay(stresses):
    exact = rl.exact(TRIAL, rl.Binary(*RATES))
    found = rl.simulate(TRIAL, rl.Binary(*RATES, **stresses), **RUNS)
    row, stops = found.summary.iloc[0], exact.looks["stop"]
    assert_near(found.looks["stop"], stops, found.looks["stop_se"])
    assert_near(row["outcomes_mean"], exact.summary["n_mean"], row["outcomes_mean_se"])
    if isinstance(delay := stresses["delay"], int):
        assert_near(
            row["n_mean"], stops @ np.minimum(np.add(TRIAL.totals, delay), 60), row["n_mean_se"]
        )
    assert_near(row["total_response"], row["n_mean"] * np.mean(RATES), row["total_response_se"])


def test_with_dropout_a_look_waits_for_its_outcomes():
    trial = replace(TRIAL, n=400, looks=[20], stopping=rl.Posterior([0.5, 1], 0))
    row = rl.simulate(trial, rl.Normal(0, 0, missing=0.3, delay=4), **RUNS).summary.iloc[0]
    assert (row["outcomes_mean"], row["stop_early"]) == pytest.approx((20, 1), abs=0.02)
    assert_near(row["n_mean"], 20 / 0.7 + 4, row["n_mean_se"])
    assert_near(row["n_sd"], stats.nbinom(20, 0.7).std(), row["n_sd_se"])


@pytest.mark.parametrize(("count", "expected"), [("outcomes", 20 / 2 + 6), ("allocated", 21 / 2)])
def test_the_duration_runs_to_the_decision(count, expected):
    trial = replace(TRIAL, count=count, n=200, looks=[20], stopping=rl.Spending(futility=90))
    truth = rl.Normal(0, 0, delay=rl.Accrual(2, 6 if count == "outcomes" else 0.1))
    row = rl.simulate(trial, truth, **RUNS).summary.iloc[0]
    assert_near(row["duration_mean"], expected, row["duration_mean_se"])
    fixed = rl.simulate(trial.design, truth, n=[10, 50], **RUNS).summary
    assert_near(
        fixed["duration_mean"],
        fixed["n"] / 2 + truth.delay.response_time,
        fixed["duration_mean_se"],
    )


def test_updates_at_looks_are_groups_where_the_looks_are_even():
    trial = replace(TRIAL, design=rl.Thompson(floor=0.1), update_every="looks")
    by_looks, by_groups = (
        rl.exact(replace(trial, update_every=x), rl.Binary(*RATES)) for x in ("looks", 20)
    )
    assert by_looks.summary.equals(by_groups.summary)
    row = rl.simulate(trial, rl.Binary(*RATES, missing=1e-9), **RUNS).summary
    for name in ("share_a", "reject", "blocks"):
        assert_near(row[name], by_groups.summary[name], row[f"{name}_se"])


def test_a_forecast_counts_the_outcomes_so_far():
    trial = replace(TRIAL, stopping=rl.Posterior([1, 0.5, 1], 0), design=rl.PermutedBlocks(2))
    data = log_from(stage((12, 12), (0, 12), pending=6))
    row = rl.forecast(data, trial, rl.Binary(1, 0, delay=6), reps=300).summary.iloc[0]
    assert (row["n_mean"], row["outcomes_mean"]) == (46, 40)
    assert "Look 2, after 40 outcomes, which is 16 from now" in repr(
        rl.next_allocation(data, trial)
    )
