"""Forecasts, against closed forms and enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from tests.live import log_from, normal_log, spending, stage, table_of
from tests.monitored import score
from tests.truth import assert_near

RUNS, PAIRS = {"reps": 40_000, "seed": 1}, rl.PermutedBlocks(2)


def check(result, expected, column="reject"):
    assert_near(result.summary[column], expected, result.summary[f"{column}_se"])


def test_conditional_power_is_that_of_rpact():
    trial = replace(spending(300, 3), design=PAIRS, test=rl.ZTest(0.025, "greater", sd=1))
    data, truth = normal_log((50, 0.25)), rl.Normal([0.35, 0.25, 0], 0)
    for record in (None, rl.take_look(data, trial)):
        found = rl.forecast(data, trial, truth, record=record, **RUNS)
        check(found, [0.8239745, 0.5894851, 0.0633393])
        assert found.looks["stop"][0] == 0


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("delay", [None, 0, 3, 50, rl.Accrual(1, 4, "exponential")])
def test_pending_and_future_outcomes_follow_their_law(better, delay):
    trial = rl.Trial(PAIRS, 40, test=rl.Score(), better=better)
    data, more = log_from(stage((7, 10), (4, 10), pending=6)), np.arange(11)
    laws = [stats.binom(10, 0.7), stats.binom(10, 0.3)]
    if delay is None:
        laws = [stats.betabinom(10, 8, 4), stats.betabinom(10, 5, 7)]
    rejects = [[abs(score([(7 + a, 20), (4 + b, 20)], 0)) > 1.959964 for b in more] for a in more]
    truth = None if delay is None else rl.Binary(0.7, 0.3, delay=delay)
    found = rl.forecast(data, trial, truth, **RUNS)
    check(found, laws[0].pmf(more) @ np.array(rejects) @ laws[1].pmf(more))
    check(found, 11 + laws[0].mean() + laws[1].mean(), "total_response")
    assert np.isnan(found.summary["bias"][0]) == (delay is None)


def test_the_predictive_probability_of_normal_outcomes_has_a_closed_form():
    trial = rl.Trial(PAIRS, 200, test=rl.ZTest(0.025, "greater", sd=1))
    z = 0.3 / np.sqrt(2 / 50)
    check(rl.forecast(normal_log((50, 0.3)), trial, **RUNS), stats.norm.cdf(z * 2**0.5 - 1.959964))


@pytest.mark.parametrize("delay", [0, 2, 3])
def test_a_pending_outcome_moves_the_design_when_it_is_due(delay):
    data = log_from([("Placebo", 0.0), ("Drug", np.nan), ("Drug", np.nan)])
    found = rl.forecast(
        data, rl.Trial(rl.RandomizedPlayTheWinner(), 4), rl.Binary(1, 0, delay=delay), **RUNS
    )
    arrived = max(2 - delay, 0)
    check(found, (2 + (2 + arrived) / (3 + arrived)) / 4, "share_a")


@pytest.mark.parametrize(
    "trial",
    [
        rl.Trial(
            rl.Thompson(floor=0.1, burn_in=0),
            24,
            update_every=6,
            looks=4,
            stopping=rl.Posterior(0.9),
        ),
        rl.Trial(rl.PlayTheWinner(), 20, test=rl.Conditional(0.2)),
        rl.Trial(rl.DropTheLoser(1), 16, test=rl.Score(0.2)),
        rl.Trial(rl.PermutedBlocks(2), 16, test=rl.CMH(0.3)),
    ],
    ids=str,
)
def test_forecasts_average_to_the_power(trial):
    truth, forecasts, weights = rl.Binary(0.75, 0.35), [], []
    for arms, outcomes in product(product((0, 1), repeat=3), repeat=2):
        rows = [(("Drug", "Placebo")[x], y) for x, y in zip(arms, outcomes, strict=True)]
        data = rl.read_trial(table_of(rows), arms=["Drug", "Placebo"], success=1)
        if chance := chance_of(trial, arms, outcomes):
            rates = truth.means[0, list(arms)]
            weights.append(chance * np.where(outcomes, rates, 1 - rates).prod())
            forecasts.append(rl.forecast(data, trial, truth, reps=4000, seed=len(weights)).summary)
    assert sum(weights) == pytest.approx(1, abs=1e-6)
    whole = rl.evaluate(trial, truth, reps=200_000, seed=1).summary.iloc[0]
    for column in ("reject", "share_a"):
        values, errors = np.array([x.loc[0, [column, f"{column}_se"]] for x in forecasts], float).T
        error = np.hypot(np.linalg.norm(errors * weights), whole[f"{column}_se"])
        assert_near(values @ weights, whole[column], error)


def chance_of(trial, arms, outcomes):
    """Return the chance of the first three allocations."""
    if isinstance(trial.design, rl.PermutedBlocks):
        return (arms[0] != arms[1]) / 4
    if isinstance(trial.design, rl.PlayTheWinner):
        return all((arms[at] == arms[at + 1]) == outcomes[at] for at in (0, 1)) / 2
    if isinstance(trial.design, rl.Thompson):
        return 1 / 8
    urns = {(1, 1): 1.0}
    for arm, outcome in zip(arms, outcomes, strict=True):
        later = {}
        for balls, chance in urns.items():
            for rounds in range(15):
                now = [each + rounds for each in balls]
                total = sum(now) + 1
                drawn = chance * now[arm] / total
                now[arm] -= 1 - outcome
                later[tuple(now)] = later.get(tuple(now), 0) + drawn
                chance /= total
        urns = {balls: chance for balls, chance in later.items() if chance}
    return sum(urns.values())


def test_a_dropped_arm_stays_dropped_and_claims_are_judged_by_each_trials_truth():
    trial = spending(90, 3, futility=0)
    rows = [
        (x, float(at < s)) for at in range(10) for x, s in {"A": 2, "B": 6, "Placebo": 5}.items()
    ]
    row = rl.forecast(log_from(rows), trial, **RUNS).summary.iloc[0]
    assert (row["win_a"], row["patients_a"]) == (0, pytest.approx(10))
    assert 0 < row["familywise"] < row["power"] / 20
    assert row["power"] + row["familywise"] == pytest.approx(row["reject"])


def test_a_look_that_is_due_is_part_of_the_forecast():
    trial, first = spending(120, 3), stage((10, 20), (9, 20))
    record = rl.take_look(log_from(first), trial)
    data = log_from(first, stage((22, 22), (0, 22)))
    found = rl.forecast(data, trial, rl.Binary(0, 1), record=record, reps=50)
    assert found.summary.loc[0, ["reject", "n_mean"]].tolist() == [1, 84]


def test_what_cannot_be_forecast_is_refused():
    data = log_from(stage((20, 20), (0, 20)))
    with pytest.raises(ValueError, match="stopped at look 1"):
        rl.forecast(data, spending(80, 2))
    with pytest.raises(ValueError, match="arms"):
        rl.forecast(data, spending(200, 2), rl.Binary(0.5, 0.5, 0.5))


def chances_of_each_side(drug, placebo, more, laws, critical):
    """Return the chances that the final score test finds Drug the higher, and the lower."""
    gained = np.arange(more + 1)
    tables = [
        [(drug[0] + a, drug[1] + more), (placebo[0] + b, placebo[1] + more)]
        for a in gained
        for b in gained
    ]
    z = np.array([score(table, 0) for table in tables])
    chances = np.outer(*(law.pmf(gained) for law in laws)).ravel()
    return chances @ (z > critical), chances @ (z < -critical)


def test_a_claim_of_harm_is_no_conditional_power():
    counts, trial = ((22, 75), (38, 75)), rl.Trial(PAIRS, 200, test=rl.Score())
    laws = stats.binom(25, 0.6), stats.binom(25, 0.4)
    benefit, harm = chances_of_each_side(*counts, 25, laws, 1.959964)
    found = rl.forecast(log_from(stage(*counts)), trial, rl.Binary(0.6, 0.4), **RUNS)
    assert found.summary["power"][0] == found.summary["win_a"][0] < benefit + 1e-4 < 0.001
    check(found, harm, "win_b")

    laws = stats.betabinom(25, 23, 54), stats.betabinom(25, 39, 38)
    predicted = rl.forecast(log_from(stage(*counts)), trial, **RUNS)
    check(predicted, chances_of_each_side(*counts, 25, laws, 1.959964)[1], "win_b")
    assert predicted.summary["win_a"][0] < 0.001
    assert any("claim of harm" in each for each in predicted.warnings)


def test_a_stop_for_futility_is_forecast_as_if_it_were_overruled():
    counts, trial = ((21, 50), (20, 50)), replace(spending(200, 2, futility=0.5), design=PAIRS)
    data, laws = log_from(stage(*counts)), (stats.binom(50, 0.6), stats.binom(50, 0.4))
    power, _ = chances_of_each_side(*counts, 50, laws, trial.boundaries["critical"][1])
    assert power == pytest.approx(0.3068, abs=5e-5)
    for record in (None, rl.take_look(data, trial)):
        found = rl.forecast(data, trial, rl.Binary(0.6, 0.4), record=record, **RUNS)
        check(found, power, "power")
        assert any("as if that bound were overruled" in each for each in found.warnings)
    assert record.stopped
    with pytest.raises(ValueError, match="nothing to forecast"):
        rl.forecast(log_from(stage((45, 50), (10, 50))), trial)
