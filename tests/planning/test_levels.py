import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from tests import linear_program as lp
from tests.truth import assert_within_errors

RATES = np.linspace(0, 1, 2001)
LIKELIHOODS = np.array([lp.likelihood(table, RATES, RATES) for table in lp.tables(12)])


def score(s_a, n_a, s_b, n_b):
    rate = (s_a + s_b) / (n_a + n_b)
    if not (n_a and n_b and 0 < rate < 1):
        return -math.inf
    return abs(s_a / n_a - s_b / n_b) / math.sqrt(rate * (1 - rate) * (1 / n_a + 1 / n_b))


def fisher(s_a, n_a, s_b, n_b):
    return -stats.fisher_exact([[s_a, n_a - s_a], [s_b, n_b - s_b]], "greater").pvalue


@pytest.mark.parametrize("design", [rl.Thompson(), rl.PermutedBlocks(), rl.solve_dp(12)], ids=str)
@pytest.mark.parametrize(
    ("test", "statistic"), [(rl.Score(), score), (rl.Fisher(alternative="greater"), fisher)]
)
def test_calibration_is_the_best_of_every_threshold(design, test, statistic):
    weights = lp.path_weights(design, 12)
    evidence = np.round([statistic(*table) for table in lp.tables(12)], 10)
    curves = [(weights * (evidence >= level)) @ LIKELIHOODS for level in np.unique(evidence)]
    best = next(curve for curve in [*curves, 0 * RATES] if curve.max() <= 0.08)
    valid = rl.calibrate(design, test, n=12, alpha=0.08)
    assert type(valid) is type(test)
    assert rl.size_curve(design, valid, n=12)["size"].tolist() == pytest.approx(best[::10])
    assert valid.size == rl.max_size(design, valid, n=12) == pytest.approx(best.max(), rel=1e-4)


@pytest.mark.parametrize(
    "design", [rl.PlayTheWinner(), rl.Thompson("n/2N"), rl.solve_blocked(70, 4, 0.01)], ids=str
)
def test_the_worst_case_is_that_of_exact_evaluation(design):
    worst = rl.max_size(design, rl.Wald(), n=70)
    rates = np.r_[worst.at, RATES[::5]]
    sizes = rl.exact(design, rl.Binary(rates, rates), n=70, test=rl.Wald()).summary["reject"]
    assert worst == pytest.approx(sizes[0], rel=1e-10)
    assert sizes.max() <= worst + 1e-10
    assert isinstance(worst, float)
    assert worst.se == 0


def test_a_simulated_threshold_is_the_normal_quantile():
    null, test = rl.Normal(3, 3, sd=2), rl.ZTest(sd=2)
    valid = rl.calibrate(rl.PermutedBlocks(), test, n=8, alpha=0.1, null=null, seed=1)
    error = math.sqrt(0.09 / 100_000)
    assert valid.critical == pytest.approx(1.644854, abs=4.5 * error / (2 * stats.norm.pdf(1.645)))
    assert valid.size.se == pytest.approx(error, rel=0.03)
    assert valid.size == pytest.approx(0.1, abs=4.5 * math.sqrt(2) * error)
    assert replace(valid, alpha=0.2).size is None


def test_a_simulated_curve_agrees_with_the_exact_one():
    rates, run = [0.2, 0.5, 0.9], partial(rl.size_curve, rl.YiWang(), rl.Score(), n=30)
    simulated = run(null=rl.Binary(rates, rates, delay=rl.Accrual(1, 0)), seed=1)
    assert (simulated["size_se"] > 0).all()
    assert_within_errors(simulated, run(null=rl.Binary(rates, rates)), ["size"])


@pytest.mark.parametrize(
    ("design", "more", "message"),
    [
        (rl.MeanDifference(), {}, "needs null"),
        (rl.DBCD(), {"null": rl.Binary(0.5, 0.4)}, "equal means"),
        (rl.DBCD(), {"null": rl.Binary(0.5, 0.4, 0.3)}, "two or more arms"),
        (rl.DropTheLoser(), {"reps": 50}, "at least 100"),
        (rl.DBCD(), {"alpha": 1}, "alpha"),
    ],
)
def test_mistakes_are_explained(design, more, message):
    with pytest.raises(ValueError, match=message):
        rl.calibrate(design, rl.Wald(), n=20, **more)


def test_a_comparison_is_each_designs_own_calibration():
    designs = {"coin": rl.DBCD(), "urn": rl.PlayTheWinner(), "blocks": rl.BlockedRAR()}
    truth, options = rl.Binary(0.8, 0.3), {"n": 30, "reps": 4_000, "seed": 1}
    found = rl.compare(designs, truth, test=rl.Wald(0.1), **options)
    for (name, design), row in zip(designs.items(), found.summary.itertuples(), strict=True):
        test = rl.CMH(0.1) if name == "blocks" else rl.Wald(0.1)
        assert found.tests[name] == (valid := rl.calibrate(design, test, alpha=0.1, **options))
        assert row.reject == rl.evaluate(design, truth, test=valid, **options).summary["reject"][0]
        assert 0 <= float(row.rule.split()[-1]) - valid.critical < 1e-4
        assert row.rule in found.methods()
    late = rl.Binary(0.8, 0.3, delay=4)
    again = rl.compare(designs, late, test=rl.Wald(0.1), start=found, **options)
    assert again.summary.equals(rl.compare(designs, late, test=rl.Wald(0.1), **options).summary)
    assert "cannot run with delay" in again.refused["urn"]
    assert "after 4 more patients" in again.methods()


def test_calibration_holds_the_tests_own_level_unless_given_another():
    design, test = rl.YiWang(), rl.Score(alpha=0.025, alternative="greater")
    assert 0.023 < rl.calibrate(design, test, n=60).size <= 0.025
    assert 0.045 < rl.calibrate(design, test, n=60, alpha=0.05).size <= 0.05
    fisher = rl.calibrate(design, rl.Fisher(), n=30)
    assert fisher.alpha > 0.06  # nominal, and so no level to hold the next time
    assert rl.calibrate(design, fisher, n=40).size <= 0.05
    assert rl.compare(design, rl.Binary(0.7, 0.3), n=40, test=fisher).summary["size"][0] <= 0.05


def test_a_blocked_design_keeps_the_critical_value_that_compare_is_given():
    test, truth = rl.Score(critical=2.5), rl.Binary(0.7, 0.3)
    found = rl.compare(rl.BlockedRAR(), truth, n=20, test=test, calibrate=False, reps=100)
    assert list(found.tests.values()) == [rl.CMH(critical=2.5)]


def test_the_error_of_a_power_is_its_spread_over_seeds_with_the_threshold_simulated():
    truth, design = rl.Normal(0.7, 0), rl.CompleteRandomization()
    rows = pd.concat(
        rl.compare(design, truth, n=40, reps=2000, seed=3 * x).summary for x in range(150)
    )
    assert rows["reject"].std() > 1.5 * np.sqrt(0.25 / 2000)  # so the threshold matters
    assert 0.9 < rows["reject_se"].mean() / rows["reject"].std() < 1.4
