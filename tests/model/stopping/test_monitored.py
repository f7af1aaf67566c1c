"""Monitored trials against brute force, closed forms and other packages."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from tests.monitored import chances_of_best, every_ending, normal_trials, summary_of
from tests.truth import assert_within_errors

FAIR, ONE_SIDED = rl.CompleteRandomization(), rl.Score(0.025, "greater")
ARREST = rl.Trial(
    rl.Thompson(floor=0.25, burn_in=0), 150, update_every=30, looks=5, stopping=rl.Posterior(0.986)
)
RULES = {
    "two-sided": {"stopping": rl.Spending("pocock", futility=-0.4), "test": rl.Score(0.4)},
    "deaths": {"stopping": rl.Spending(1.5, 0.1), "test": rl.Score(0.3, "less"), "better": "lower"},
    "all": {"stopping": rl.Posterior(0.8, 0.12)},
    "control": {"stopping": rl.Posterior(0.85, 0.3, "control", (0.5, 1.5)), "better": "lower"},
}


def thompson(trial):
    def chances(table, active):
        good = [n - s if trial.better == "lower" else s for s, n in table]
        best = chances_of_best(*((good[x] + 1, table[x][1] - good[x] + 1) for x in active))
        return [dict(zip(active, best, strict=True)).get(arm, 0) for arm in range(len(table))]

    return chances


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("update_every", "looks", "burn_in"),
    [(1, (4, 7), 1), (3, 3, 0), (3, (3, 9), 1), (4, (2, 5, 7), 0), (5, (4, 6), 1)],
)
def test_exact_is_brute_force(rule, update_every, looks, burn_in):
    design, rates = rl.Thompson(burn_in=burn_in), (0.3, 0.65)
    trial = rl.Trial(design, 9, update_every=update_every, looks=looks, **RULES[rule])
    expected = summary_of(trial, every_ending(trial, thompson(trial), rates), rates)
    found = rl.exact(trial, rl.Binary(*rates)).summary.loc[0, list(expected)]
    assert found.to_dict() == pytest.approx(expected, abs=1e-11)
    assert 0.05 < expected["stop_early"] < 0.99


def test_groups_without_looks_are_brute_force_at_several_sizes():
    found = rl.exact(rl.Thompson(), rl.Binary(0.3, 0.65), n=[5, 8, 11], update_every=4).summary
    for row in found.to_dict("records"):
        trial = rl.Trial(rl.Thompson(), row["n"], update_every=4)
        expected = summary_of(trial, every_ending(trial, thompson(trial), (0.3, 0.65)), (0.3, 0.65))
        for name in ("share_a", "total_response", "bias", "mse"):
            assert row[name] == pytest.approx(expected[name], abs=1e-12)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("update_every", [1, 3])
def test_three_simulated_arms_are_brute_force(rule, update_every):
    rates = 0.2, 0.7, 0.5
    trial = rl.Trial(rl.Thompson(), 7, update_every=update_every, looks=(4, 5), **RULES[rule])
    expected = summary_of(trial, every_ending(trial, thompson(trial), rates), rates)
    found = rl.simulate(trial, rl.Binary(*rates), reps=100_000, seed=1).summary
    assert_within_errors(found, expected, list(expected), truth_error=1e-5)


def test_three_normal_arms_agree_with_a_plain_loop():
    trial, means = rl.Trial(FAIR, 90, looks=(40, 65), stopping=rl.Posterior(0.9)), (0.5, 0, 0.2)
    winners, sizes = zip(*normal_trials(trial, means, 1500), strict=True)
    found = rl.simulate(trial, rl.Normal(*means), reps=30_000, seed=1).summary
    for name, values in {"win_a": [x == 0 for x in winners], "n_mean": sizes}.items():
        assert_within_errors(found, {name: np.mean(values)}, [name], stats.sem(values))


def test_boundaries_are_those_of_rpact_and_gsdesign():
    def critical(shape, looks, test=ONE_SIDED, arms=2):
        trial = rl.Trial(FAIR, 300, test=test, looks=looks, stopping=rl.Spending(shape))
        return trial.boundaries_for(arms)["critical"].tolist()

    assert critical("obrien-fleming", 3) == pytest.approx([3.710303, 2.511427, 1.993047], abs=2e-6)
    pocock = [2.437977, 2.426814, 2.410194, 2.396649, 2.386000]
    assert critical("pocock", 5) == pytest.approx(pocock, abs=2e-6)
    assert critical("pocock", 5, rl.Score(0.05, "less"), arms=3) == pytest.approx(pocock, abs=2e-6)


@given(st.integers(1, 99), st.floats(0.3, 4), st.floats(0.001, 0.3))
def test_two_looks_spend_the_level_by_the_bivariate_normal(first, shape, alpha):
    trial = rl.Trial(FAIR, 100, test=rl.Score(alpha), looks=[first], stopping=rl.Spending(shape))
    (early, late), root = trial.boundaries["critical"], np.sqrt(first / 100)
    assert 2 * stats.norm.sf(early) == pytest.approx(alpha * (first / 100) ** shape, rel=1e-8)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    z, rest = early * nodes, np.sqrt(1 - root**2)
    inside = stats.norm.cdf((late - root * z) / rest) - stats.norm.cdf((-late - root * z) / rest)
    assert early * weights @ (stats.norm.pdf(z) * inside) == pytest.approx(1 - alpha, abs=1e-8)


def test_power_and_size_are_those_of_rpact():
    test = rl.ZTest(0.025, "greater", sd=1)
    trial = rl.Trial(rl.PermutedBlocks(2), 200, test=test, looks=4, stopping=rl.Spending())
    found = rl.simulate(trial, rl.Normal(0.4, 0), reps=200_000, seed=1).summary
    assert_within_errors(found, {"reject": 0.799852, "n_mean": 164.5317}, ["reject", "n_mean"])
    found = rl.exact(replace(trial, n=240, test=ONE_SIDED), rl.Binary(0.45, 0.3)).summary
    assert found["reject"][0] == pytest.approx(0.6636, abs=3 * 0.0009)


def test_the_three_arm_trial_is_that_of_adaptr():
    trial = rl.Trial(
        rl.Thompson(0.5, 0.15),
        2000,
        update_every=200,
        looks=10,
        stopping=rl.Posterior(),
        better="lower",
    )
    found = rl.simulate(trial, rl.Binary(0.25, 0.2, 0.3), reps=20_000, seed=1).summary
    assert_within_errors(found, {"win_b": 0.616}, ["win_b"], 0.006)
    assert_within_errors(found, {"n_mean": 1453}, ["n_mean"], 7)


def test_the_design_after_arrest_has_its_planned_level_and_power_but_not_everywhere():
    found = rl.evaluate(ARREST, rl.Binary([0.12, 0.37], 0.12)).summary
    assert set(found["method"]) == {"exact"}
    assert found["reject"].round(2).tolist() == [0.05, 0.9]
    worst = rl.max_size(ARREST)
    assert worst > 0.08
    assert rl.exact(ARREST, rl.Binary(worst.at, worst.at)).summary["reject"][0] == pytest.approx(
        worst
    )


@pytest.mark.parametrize("means", [(0.6, 0.4), (0.6, 0.4, 0.5)])
@pytest.mark.parametrize("delay", [0, rl.Accrual(2, 3, "exponential")], ids=str)
def test_a_rule_that_cannot_fire_changes_nothing(means, delay):
    plain, truth = rl.Trial(rl.Thompson(), 40, update_every=3), rl.Binary(*means, delay=delay)
    both = {"plain": plain, "looks": replace(plain, looks=4, stopping=rl.Posterior(1))}
    found = rl.simulate(both, truth, reps=3000, paths=50, seed=1)
    same = found.summary[
        ["share_a", "share_best", "total_response", "bias", "mse", "n_mean", "patients_b"]
    ]
    assert same.loc[0].to_numpy() == pytest.approx(same.loc[1].to_numpy(), rel=1e-12)
    assert found.paths.loc[0].equals(found.paths.loc[1])


def test_a_trial_runs_its_course_whenever_the_others_stop():
    truth, options = (
        rl.Binary(0.8, 0.3, delay=rl.Accrual(1, 4), missing=0.1),
        {"reps": 600, "seed": 1},
    )
    early, never = (
        rl.simulate(
            rl.Trial(rl.DropTheLoser(), 60, looks=6, stopping=rl.Posterior(x)),
            truth,
            histories=600,
            **options,
        ).histories
        for x in (0.97, 1)
    )
    assert len(early) < 0.7 * len(never)
    assert len(early.merge(never)) == len(early)


def test_a_look_sees_only_what_has_arrived_and_the_last_waits():
    trial = rl.Trial(FAIR, 40, looks=2, stopping=rl.Posterior(0.9))
    late = rl.simulate(trial, rl.Binary(0.8, 0.4, delay=20), reps=40_000, seed=1).summary
    assert late["stop_early"][0] == 0
    assert_within_errors(
        late, rl.exact(replace(trial, looks=1), rl.Binary(0.8, 0.4)).summary, ["win_a"]
    )
    late = rl.simulate(trial, rl.Binary(0.8, 0.4, delay=8), reps=40_000, seed=1).summary
    sooner = rl.exact(replace(trial, looks=[12]), rl.Binary(0.8, 0.4)).summary
    assert_within_errors(late, sooner, ["stop_early"])


def test_strata_keep_the_level_of_a_monitored_trial_under_drift():
    def error(test):
        trial = rl.Trial(
            rl.Thompson(floor=0.1), 400, test=test, update_every=50, looks=4, stopping=rl.Spending()
        )
        return rl.simulate(trial, rl.Binary(0.2, 0.2, drift=0.6), reps=20_000, seed=1).summary

    assert error(rl.Score())["reject"][0] > 0.15
    assert_within_errors(error(rl.CMH()), {"reject": 0.05}, ["reject"], 0.001)


def test_exponential_responses_keep_the_level():
    trial = rl.Trial(rl.PermutedBlocks(2), 400, looks=4, stopping=rl.Spending())
    found = rl.simulate(trial, rl.Exponential(3, 3), reps=20_000, seed=1).summary
    assert_within_errors(found, {"reject": 0.05}, ["reject"], 0.0005)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(ARREST, looks=(30, 30)), "must rise"),
        (lambda: replace(ARREST, looks=(30, 160)), "must not pass n=150"),
        (lambda: replace(ARREST, looks=201, n=900), "from 1 to 200"),
        (lambda: replace(ARREST, stopping=None), "needs a rule"),
        (lambda: replace(ARREST, design=rl.Thompson(burn_in=16)), "inside the burn-in"),
        (
            lambda: rl.simulate(replace(ARREST, design=rl.DBCD(burn_in=12)), rl.Binary(0, 0, 0)),
            "burn-in",
        ),
        (
            lambda: rl.simulate(
                replace(ARREST, stopping=rl.Posterior(0.9, 0.34)), rl.Binary(0, 0, 0)
            ),
            "every arm",
        ),
        (
            lambda: rl.simulate(replace(ARREST, design=FAIR), rl.Exponential(1, 2)),
            "not exponential",
        ),
        (lambda: replace(ARREST, test=rl.Score()), "leave out test"),
        (lambda: replace(ARREST, adjust="none"), "leave out adjust"),
        (lambda: replace(ARREST, stopping=rl.Spending(), test=rl.Fisher()), "z statistic"),
        (lambda: replace(ARREST, stopping=rl.Spending(), test=rl.Conditional()), "stopping rule"),
        (lambda: replace(ARREST, stopping=rl.Spending(), test=rl.Score(critical=2)), "critical"),
        (lambda: replace(ARREST, stopping=rl.Spending(futility=(0, 1))), "each of the 4 interim"),
        (lambda: rl.PermutedBlocks(4, (2, 1)), "whole patients"),
        (
            lambda: rl.simulate(rl.CompleteRandomization((2, 1)), rl.Binary(0, 0, 0), n=9),
            "2 arms, not 3",
        ),
        (lambda: rl.Thompson(floor=0.3, control_share=0.8), "more than 1"),
        (
            lambda: rl.simulate(rl.Thompson(floor=0.3, control_share=0.5), rl.Binary(0, 0, 0), n=9),
            "more than 1",
        ),
        (lambda: rl.zones(ARREST, rl.Binary(0.5, 0.2)), "fixed sizes"),
        (
            lambda: rl.calibrate(replace(ARREST, n=30, stopping=rl.Posterior(0.99, 0.2))),
            "inferiority",
        ),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make()
