"""A simulated calibration of a stopping rule, held against the exact error of what it finds."""

import numpy as np
import pytest

import rarlab as rl

RATES = np.array([0.15, 0.2, 0.3, 0.4, 0.5])


@pytest.mark.slow
def test_over_many_seeds_the_true_error_is_alpha_and_the_stated_one_is_unbiased():
    trial = rl.Trial(rl.YiWang(), 90, looks=5, stopping=rl.Posterior(0.99))
    null, true, stated = rl.Binary(RATES, RATES), [], []
    for seed in range(0, 30_000, 1000):
        options = {"null": null, "max_exact": 0, "reps": 10_000, "seed": seed, "progress": False}
        (valid,) = rl.compare(trial, rl.Binary(0.5, 0.3), **options).trials.values()
        true.append(rl.exact(valid, null).summary["reject"].max())
        stated.append(float(valid.size))
    errors = np.subtract(stated, true)
    assert np.mean(true) == pytest.approx(0.05, abs=0.002)
    assert abs(errors.mean()) < 3 * errors.std() / 30**0.5
