import pytest
from hypothesis import example, given
from scipy import stats

import rarlab as rl
from tests.samples import binary, evidence
from tests.strategies import tables
from tests.truth import assert_within_errors, final_tables

alternatives = pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])


def by_scipy(s_a, n_a, s_b, n_b, alternative):
    return stats.fisher_exact([[s_a, n_a - s_a], [s_b, n_b - s_b]], alternative).pvalue


@alternatives
@given(table=tables())
@example(table=(700, 1500, 600, 1500))
@example(table=(2, 10, 8, 10))
def test_pvalues_are_scipys(alternative, table):
    arms = binary(*table[:2]), binary(*table[2:])
    found = -evidence(rl.Fisher(alternative=alternative), "binary", *arms)
    assert found == pytest.approx(by_scipy(*table, alternative), rel=1e-9)


def test_the_streptomycin_trial():
    # R: fisher.test(matrix(c(38, 17, 17, 35), 2))
    found = -evidence(rl.Fisher(), "binary", binary(38, 55), binary(17, 52))
    assert found == pytest.approx(0.000221770795332, rel=1e-10)


@alternatives
def test_power_is_the_sum_over_rejecting_tables(alternative):
    # At n = 6, three against three gives p-values of exactly 0.05 and 0.1, which must reject.
    alpha = 0.1 if alternative == "two-sided" else 0.05
    tables = final_tables(lambda history: 0.5, (0.7, 0.4), 6)
    power = sum(p for table, p in tables.items() if by_scipy(*table, alternative) < alpha + 1e-9)
    found = rl.exact(
        rl.CompleteRandomization(), rl.Binary(0.7, 0.4), n=6, test=rl.Fisher(alpha, alternative)
    )
    assert found.summary["reject"][0] == pytest.approx(power, rel=1e-12)
    assert power > 0


def test_simulation_agrees_with_exact():
    call = {"design": rl.YiWang(), "scenario": rl.Binary(0.7, 0.4), "n": 60, "test": rl.Fisher()}
    assert_within_errors(rl.simulate(**call, seed=1).summary, rl.exact(**call).summary, ["reject"])
