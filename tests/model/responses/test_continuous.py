"""Responses of any distribution, against SciPy, enumeration and a plain loop."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from rarlab.model.responses.quantiles import mixture, packed, quantiles_of, value_at
from rarlab.support.bundled import sharing_runs
from tests.live import normal_log
from tests.truth import assert_near

OLD, NEW = [0, 0, 0, 0, 5, 14, 20, 24, 27, 29], [0, 0, 0, 5, 14, 20, 24, 26, 27, 29]
PAIRS, RUNS = rl.PermutedBlocks(2), {"reps": 20_000, "seed": 1}
IN_GROUPS = rl.Trial(
    rl.Thompson(0.5, 0.2, burn_in=0), 400, update_every=40, test=rl.Wald(0.025, "greater")
)
LEVELS = np.r_[1e-9, (np.arange(997) + 0.5) / 997, 1 - 1e-9]


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(1.5, scale=3),
        stats.t(1.5),
        stats.beta(0.5, 2),
        stats.poisson(4),
        stats.nbinom(2, 0.1, loc=-3),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])),
    ],
    ids=lambda law: getattr(law, "dist", law).name,
)
def test_the_table_has_the_quantiles_of_scipy(law):
    (table,) = packed([quantiles_of(law, "it")])
    found = [value_at(table, level, law.mean()) for level in LEVELS]
    assert found == pytest.approx(law.ppf(LEVELS), rel=3e-4, abs=1e-6)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8), st.integers(0, 4))
def test_a_mixture_of_values_draws_each_as_often_as_it_should(values, quarters):
    mixed = mixture(quantiles_of(values, "one"), quantiles_of([20, 30], "other"), quarters / 4)
    count, (table,) = 8 * len(values), packed([mixed])
    drawn = sorted(value_at(table, (at + 0.5) / count, mixed.mean) for at in range(count))
    assert drawn == sorted(values * 2 * quarters + [20, 30] * len(values) * (4 - quarters))
    assert (np.mean(drawn), np.var(drawn)) == pytest.approx((mixed.mean, mixed.variance))


def test_resampled_trials_have_the_reference_values():
    level, power = (
        rl.simulate(IN_GROUPS, rl.Continuous(x, OLD), **RUNS).summary for x in (OLD, NEW)
    )
    assert_near(level["reject"], 0.0297, np.hypot(level["reject_se"], 0.0004))
    assert_near(power["power"], 0.5443, np.hypot(power["power_se"], 0.001))
    assert_near(power["share_a"], 0.6899, np.hypot(power["share_a_se"], 0.0004))


def test_calibration_guards_the_control_s_distribution(tmp_path):
    skewed, trial = (
        stats.lognorm(1.5),
        rl.Trial(rl.PermutedBlocks(4, (3, 1)), 24, test=rl.Wald(0.05, "greater")),
    )
    found = rl.compare(trial, rl.Continuous(stats.norm(skewed.mean(), 1), skewed), **RUNS)
    a, b = (skewed.rvs((200_000, each), random_state=each) for each in (18, 6))
    z = stats.ttest_ind(a, b, axis=1, equal_var=False).statistic
    (valid,), row = found.trials.values(), found.summary.iloc[0]
    assert_near(row["usual_size"], np.mean(z > 1.644854), 1.1 * row["usual_size_se"])
    assert np.mean(z > valid.test.critical) == pytest.approx(0.05, abs=0.006)
    assert "lognorm(1.5)" in valid.size.nulls
    assert "norm(3.08022, 1)" in found.methods()
    valid.save(tmp_path / "trial")
    assert rl.load(tmp_path / "trial").size.nulls == valid.size.nulls


def test_the_standard_scenarios_mix_and_go_no_further_than_the_planned_effect():
    found = rl.operating_characteristics(
        rl.Trial(PAIRS, 20), around=rl.Continuous([10, 12], [0, 2]), reps=100
    )
    (scenarios,) = found.scenarios.values()
    assert not {"1.5 times the effect", "Harm"} & scenarios.keys()
    for name, values in {"No effect": {0, 2}, "Half the effect": {0, 2, 10, 12}}.items():
        drawn = rl.simulate(PAIRS, scenarios[name], n=20, reps=20, histories=20, seed=1).patients
        assert set(drawn["response"][drawn["arm"] == "A"]) == values
    assert scenarios["Half the effect"].sds[0].tolist() == pytest.approx([26**0.5, 1])


def test_scenarios_with_the_same_moments_share_nothing():
    two, three = [-1, 1] * 2, [-(2**0.5), 0, 0, 2**0.5]
    one, other = (rl.Continuous(*[each] * 2) for each in (two, three))
    assert one != other
    assert one == pickle.loads(pickle.dumps(one))
    trial, runs = rl.Trial(PAIRS, 8, looks=2, stopping=rl.Spending()), {"reps": 2000, "seed": 1}
    alone = rl.max_size(trial, null=other, **runs)
    with sharing_runs():
        assert (
            rl.max_size(trial, null=one, **runs) != rl.max_size(trial, null=other, **runs) == alone
        )


@pytest.mark.slow
def test_a_size_and_a_forecast_are_those_of_normal_theory():
    test, truth = rl.ZTest(0.025, "greater", sd=1), rl.Continuous(stats.norm(0.35), stats.norm())
    found = rl.sample_size(PAIRS, truth, test=test, step=2, **RUNS)
    assert found.n == pytest.approx(4 * (2.801585 / 0.35) ** 2, rel=0.03)
    trial = rl.Trial(PAIRS, 300, test=test, looks=3, stopping=rl.Spending())
    row = rl.forecast(normal_log((50, 0.25)), trial, truth, **RUNS).summary
    assert_near(row["power"], 0.8239745, row["power_se"])
    row = rl.simulate(PAIRS, rl.Continuous(OLD, OLD, drift=2), n=20, **RUNS).summary
    assert_near(row["total_response"], 20 * (np.mean(OLD) + 1), row["total_response_se"])


@pytest.mark.parametrize(
    ("arm", "error", "cause"),
    [
        (stats.cauchy(), ValueError, "finite mean"),
        (stats.pareto(0.9), ValueError, "finite mean"),
        (stats.lognorm, TypeError, "parameters"),
        ([1, np.nan], ValueError, "value 2 of arm A"),
        (np.ma.masked_equal([1, 2, 999], 999), ValueError, "value 3 of arm A"),
        ([], ValueError, "values"),
        (3.0, TypeError, "distribution"),
        (["1", "2"], TypeError, "numbers"),
    ],
)
def test_bad_arms_are_refused(arm, error, cause):
    with pytest.raises(error, match=cause):
        rl.Continuous(arm, OLD)
