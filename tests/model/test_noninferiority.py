"""Non-inferiority, from the statistic to the verdict."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, special, stats

import rarlab as rl
from tests.live import log_from, stage, table_of
from tests.monitored import every_ending
from tests.truth import assert_near

FAIR, PAIRS, FEW = rl.CompleteRandomization(), rl.PermutedBlocks(2), {"reps": 300, "seed": 1}


def farrington_manning(table, null):
    (s_a, n_a), (s_b, n_b) = table
    if not (n_a and n_b):
        return np.nan

    def misfit(b):
        parts = (s_a, b + null), (n_a - s_a, 1 - b - null), (s_b, b), (n_b - s_b, 1 - b)
        return -sum(special.xlogy(*each) for each in parts)

    ends = max(0, -null), min(1, 1 - null)
    b = optimize.minimize_scalar(misfit, bounds=ends, options={"xatol": 1e-12}).x
    variance = (b + null) * (1 - b - null) / n_a + b * (1 - b) / n_b
    return (s_a / n_a - s_b / n_b - null) / np.sqrt(variance)


def test_the_statistic_and_the_verdict_are_those_of_rpact():
    data, trial = log_from(stage((196, 250), (201, 250))), rl.Trial(FAIR, 500, noninferiority=0.1)
    row = rl.take_look(data, trial).looks.iloc[0]
    assert (row["value"], row["verdict"]) == (pytest.approx(2.201229, abs=1e-6), "non-inferior")
    found = rl.analyze(data, trial, **FEW)
    assert "is non-inferior to Placebo" in found.planned.verdict
    assert (found.randomization, found.unconditional_pvalue) == (None, None)
    with pytest.raises(ValueError, match="no difference"):
        rl.randomization_test(data, trial)


def test_welchs_test_shifts_its_difference():
    rows = []
    for arm, (mean, sd, n) in {"Drug": (10.1, 1.05, 170), "Placebo": (10.2, 0.95, 180)}.items():
        rows += [(arm, x) for x in mean + sd * stats.zscore(np.arange(n), ddof=1)]
    trial = rl.Trial(FAIR, 350, test=rl.Welch(0.025, "greater"), noninferiority=0.3)
    row = rl.take_look(rl.read_trial(table_of(rows)), trial).looks.iloc[0]
    assert row["value"] == pytest.approx(0.03151645, abs=1e-8)


def test_exact_power_and_level_are_those_of_rpact():
    trial = rl.Trial(PAIRS, 510, noninferiority=0.1)
    assert rl.exact(trial, rl.Binary(0.8, 0.8)).summary["reject"][0] == pytest.approx(
        0.8033196, abs=1e-7
    )
    assert rl.max_size(trial, null=rl.Binary(0.7, 0.8)) == pytest.approx(0.02512665, abs=1e-8)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_the_worst_error_under_an_adaptive_design_is_brute_force(better):
    test = rl.Score(0.1, "greater" if better == "higher" else "less")
    trial = rl.Trial(
        rl.RandomizedPlayTheWinner(), 12, test=test, better=better, noninferiority=0.25
    )
    sign = 1 if better == "higher" else -1

    def chances(table, active):
        good = [s if sign > 0 else n - s for s, n in table]
        return 1 + good[0] + table[1][1] - good[1], 1 + good[1] + table[0][1] - good[0]

    ended = every_ending(trial, chances, (0.5, 0.5))
    tables = [table for *_, table in ended]
    z = sign * np.array([farrington_manning(each, -sign * 0.25) for each in tables])
    (s_a, n_a), (s_b, n_b) = np.moveaxis(np.array(tables), 0, -1)
    b = np.linspace(0, 0.75, 3001)[:, None] + 0.25 * (sign > 0)
    a = (b - sign * 0.25).clip(0, 1)
    chance = (
        2**12
        * np.array([*ended.values()])
        * a**s_a
        * (1 - a) ** (n_a - s_a)
        * b**s_b
        * (1 - b) ** (n_b - s_b)
    )
    assert rl.max_size(trial) == pytest.approx((chance @ (z > stats.norm.isf(0.1))).max(), abs=1e-6)
    valid = rl.calibrate(trial)
    assert valid.size == pytest.approx((chance @ (z > valid.test.critical)).max(), abs=1e-6)
    assert valid.size <= 0.1 < (chance @ (z > z[z < valid.test.critical].max() - 1e-6)).max()
    assert "at every control rate" in valid.size.nulls


@pytest.mark.parametrize(
    "stopping", [rl.Spending(futility=0), rl.Posterior(0.97, versus="control")], ids=str
)
def test_a_calibrated_trial_with_looks_holds_its_level_on_the_boundary(stopping, tmp_path):
    given = rl.Trial(rl.Thompson(floor=0.2), 40, looks=2, stopping=stopping, noninferiority=0.2)
    rl.calibrate(given).save(tmp_path / "trial")
    trial, rates = rl.load(tmp_path / "trial"), np.linspace(0.2, 1, 161)
    sizes = rl.exact(trial, rl.Binary((rates - 0.2).clip(0), rates)).summary["reject"]
    assert sizes.max() - 1e-9 <= trial.size <= min(sizes.max() + 1e-5, 0.025)
    assert "below the control by 0.2" in trial.size.nulls
    truth = rl.Binary(0.7, 0.6)
    row = rl.simulate(trial, truth, reps=20_000, seed=1).summary
    assert_near(row["reject"], rl.exact(trial, truth).summary["reject"], row["reject_se"])


@pytest.mark.parametrize(
    ("kind", "better"), list(product([rl.ZTest, rl.Wald, rl.Score], ["higher", "lower"]))
)
def test_normal_power_has_its_closed_form(kind, better):
    known = {"sd": 2} if kind is rl.ZTest else {}
    test = kind(0.025, "greater" if better == "higher" else "less", **known)
    trial = rl.Trial(PAIRS, 600, test=test, better=better, noninferiority=0.4)
    row = rl.simulate(trial, rl.Normal(5, 5, sd=2), reps=20_000, seed=1).summary
    assert_near(row["reject"], stats.norm.cdf(0.4 / np.sqrt(8 / 300) - 1.959964), row["reject_se"])


def test_sample_size_and_comparison_use_the_boundary():
    trial = rl.Trial(PAIRS, 50, test=rl.ZTest(0.025, "greater", sd=1), noninferiority=0.5)
    found = rl.sample_size(trial, rl.Normal(0, 0), calibrate=True, reps=20_000, seed=1)
    assert found.n == pytest.approx(4 * (1.959964 + 0.841621) ** 2 / 0.25, rel=0.06)
    best = rl.compare(
        replace(trial, test=None, noninferiority=0.3), rl.Binary(0.8, 0.8), test="best"
    )
    assert 0.02 < best.summary["size"][0] <= 0.025
    assert "worse than the control by less than 0.3" in best.methods()


def test_with_three_arms_an_equal_arm_is_a_true_claim():
    trial = rl.Trial(FAIR, 240, noninferiority=0.2)
    row = rl.simulate(trial, rl.Binary(0.7, 0.5, 0.7), reps=4000, seed=1).summary.iloc[0]
    assert (row["power"], row["familywise"]) == pytest.approx((row["reject_a"], row["reject_b"]))


def test_the_median_unbiased_estimate_is_on_the_scale_of_the_difference():
    trial = rl.Trial(FAIR, 400, looks=2, stopping=rl.Spending(), noninferiority=0.2)
    found = rl.analyze(log_from(stage((81, 100), (78, 100))), trial, **FEW).planned
    assert (found.estimate, "non-inferior" in found.verdict) == (pytest.approx(0.03), True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"test": rl.Conditional(0.025, "greater")}, "no difference"),
        ({"test": rl.Fisher(0.025, "greater")}, "no difference"),
        ({"test": rl.Score()}, "one-sided"),
        ({"stopping": rl.Posterior()}, "versus='control'"),
        ({"noninferiority": 0}, "noninferiority"),
    ],
)
def test_what_cannot_show_it_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        rl.Trial(FAIR, 40, **{"noninferiority": 0.1} | settings)


def test_equal_arms_are_no_null_and_a_test_leaves_its_margin_behind():
    trial = rl.Trial(FAIR, 40, test=rl.Score(0.025, "greater"), noninferiority=0.1)
    with pytest.raises(ValueError, match="no better than that margin"):
        rl.max_size(trial, null=rl.Binary(0.5, 0.5))
    assert rl.exact(FAIR, rl.Binary(0.5, 0.5), n=40, test=trial.test).summary["reject"][0] < 0.03


def test_cmh_with_one_table_is_the_score_test_with_an_unbiased_variance():
    truth, critical = rl.Binary([0.5, 0.6], 0.6), 1.959964
    tests = rl.CMH(0.025, "greater"), rl.Score(0.025, "greater", critical * (40 / 39) ** 0.5)
    cmh, score = (rl.exact(rl.Trial(FAIR, 40, test=x, noninferiority=0.1), truth) for x in tests)
    assert cmh.summary["reject"].tolist() == pytest.approx(score.summary["reject"].tolist())
