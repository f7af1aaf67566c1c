import pytest
from scipy import stats

import rarlab as rl


def test_the_z_test_against_its_closed_form():
    power = rl.asymptotic_power(rl.Normal([0, 0.5], 0, sd=2), n=128, test=rl.ZTest(sd=2))
    assert power == pytest.approx([0.05, stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 2)])


def test_the_last_columns_of_yi_and_wang():
    test = rl.Wald(alternative="greater")
    assert rl.asymptotic_power(rl.Binary(0.8, 0.6), n=100, test=test) == pytest.approx(
        [0.723], abs=5e-4
    )
    assert rl.asymptotic_power(rl.Exponential(9, 5), n=100, test=test) == pytest.approx(
        [0.865], abs=5e-4
    )
