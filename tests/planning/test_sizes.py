import math

import numpy as np
import pytest
from scipy import stats

import rarlab as rl

TRUTH = rl.Binary(0.85, 0.3)


def assert_reads_the_curve(found, powers):
    assert found.curve["power"].tolist() == pytest.approx(powers, nan_ok=True)
    sizes, reached = found.curve["n"].to_numpy(), np.array(powers) >= found.power
    assert found.n == sizes[reached][0]
    assert found.stable_n == sizes[np.flatnonzero(~reached)[-1] + 1]


def test_a_saw_toothed_curve_has_two_answers():
    design, test = rl.PermutedBlocks(2), rl.Score()
    powers = rl.exact(design, TRUTH, n=range(2, 61), test=test).summary["power"].to_numpy()
    dip = np.flatnonzero((np.diff(powers) < -0.002) & (powers[:-1] > 0.6))[0]
    found = rl.sample_size(design, TRUTH, test=test, power=powers[dip] - 0.001)
    assert_reads_the_curve(found, powers[: len(found.curve)])
    assert found.stable_n > found.n


@pytest.mark.parametrize("design", [rl.DBCD(), rl.PlayTheWinner(), rl.solve_crdp])
def test_the_test_can_be_calibrated_at_each_size(design):
    found, powers = rl.sample_size(design, TRUTH, test=rl.Fisher(), calibrate=True, step=3), []
    for n in found.curve["n"]:
        made = design(n) if design is rl.solve_crdp else design
        valid = rl.calibrate(made, rl.Fisher(), n=n)
        powers.append(rl.exact(made, TRUTH, n=n, test=valid).summary["power"][0])
        assert n != found.n or found.test == valid
    assert_reads_the_curve(found, powers)


def test_a_simulated_size_is_the_textbook_one():
    needed = 4 * (stats.norm.isf(0.05) + stats.norm.isf(0.2)) ** 2 / 0.4**2
    test = rl.ZTest(sd=1, alternative="greater")
    for calibrate in (False, True):
        found = rl.sample_size(
            rl.PermutedBlocks(2), rl.Normal(0.4, 0), test=test, calibrate=calibrate, seed=1
        )
        assert found.interval[0] <= found.n <= found.interval[1]
        assert found.n == pytest.approx(math.ceil(needed), abs=12 if calibrate else 6)


def test_sizes_with_no_design_are_passed_over():
    found = rl.sample_size(lambda n: rl.solve_blocked(n, 3, 0.05), TRUTH, reps=500, seed=1)
    assert found.curve["method"][:3].tolist() == ["no design", "no design", "simulated"]
    with pytest.raises(ValueError, match="failure_cost"):
        rl.sample_size(lambda n: rl.solve_blocked(n, -3, 0.05), TRUTH)


def test_an_unreachable_target_is_reported():
    found = rl.sample_size(rl.DBCD(), rl.Binary(0.5, 0.45), max_n=40)
    assert (found.n, found.stable_n, found.test) == (None, None, None)
    assert "not reached by n=40" in repr(found)


def test_a_solved_design_asks_for_a_function():
    with pytest.raises(ValueError, match="function from n"):
        rl.sample_size(rl.solve_dp(10), TRUTH)


def test_a_null_without_stresses_takes_the_scenarios():
    design, truth, rates = rl.Thompson(), rl.Binary(0.6, 0.2, drift=0.3), [0.2, 0.4]
    options = {"test": rl.Score(), "calibrate": True, "sizes": [80], "power": 0.1, "seed": 1}
    found = rl.sample_size(design, truth, null=rl.Binary(rates, rates), **options)
    size = rl.max_size(design, found.test, n=80, null=rl.Binary(rates, rates, drift=0.3), seed=9)
    assert size == pytest.approx(0.05, abs=0.007)
    with pytest.raises(ValueError, match="null takes the scenario's drift"):
        rl.sample_size(design, truth, null=rl.Binary(0.9, 0.9), **options)


@pytest.mark.slow
def test_the_interval_covers_the_size_when_the_threshold_is_simulated():
    truth, test = rl.Normal(0.8, 0), rl.ZTest(sd=1)
    needed = next(n for n in range(2, 99, 2) if rl.asymptotic_power(truth, n=n, test=test) >= 0.8)
    options = {"test": test, "calibrate": True, "sizes": range(30, 80, 2), "reps": 500}
    intervals = (
        rl.sample_size(rl.PermutedBlocks(2), truth, seed=2 * x, **options).interval
        for x in range(200)
    )
    assert np.mean([low <= needed <= (high or 99) for low, high in intervals]) > 0.92
