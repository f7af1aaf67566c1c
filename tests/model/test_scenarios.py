import numpy as np
import pytest

import rarlab as rl


def test_grids_broadcast_into_rows():
    grid = rl.Binary([[0], [1]], [0.3, 0.4])
    assert grid.means.tolist() == [[0, 0.3], [0, 0.4], [1, 0.3], [1, 0.4]]


def test_a_scenario_keeps_its_own_copy():
    means = np.array([1.0, 2.0])
    scenario = rl.Normal(means, 0, sd=(1, 2))
    means[0] = 9
    assert scenario == rl.Normal([1, 2], 0, sd=(1, 2)) != rl.Normal([1, 2], 0)
    assert repr(scenario) == "Normal([1.0, 2.0], 0.0, sd=(1.0, 2.0))"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rl.Binary(1.2, 0.4), r"rate of arm A must be a number in \[0, 1\], not 1.2"),
        (lambda: rl.Binary(0.5, [0.4, np.nan]), "arm B.*nan"),
        (lambda: rl.Binary("0.5", 0.4), "arm A must be a number"),
        (lambda: rl.Binary([0.5, 0.4]), "one mean per arm"),
        (lambda: rl.Binary([], 0.4), "empty"),
        (lambda: rl.Binary([0.1, 0.2], [0.1, 0.2, 0.3]), "do not broadcast"),
        (lambda: rl.Exponential(0, 1), "arm A"),
        (lambda: rl.Normal(np.inf, 1), "arm A"),
        (lambda: rl.Normal(0, 1, sd=0), "sd"),
        (lambda: rl.Normal(0, 1, sd=(1, 2, 3)), "each of the 2 arms"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_scale_that_rounding_would_spoil_is_refused_and_any_other_is_right():
    for make in (
        lambda: rl.Normal(0, 0, sd=1e-170),
        lambda: rl.Exponential(1e-170, 1e-170),
        lambda: rl.ZTest(sd=1e-170),
        lambda: rl.Thompson(sd=1e-170),
        lambda: rl.MeanDifference(sd=1e-170),
    ):
        with pytest.raises(ValueError, match="1e-50"):
            make()

    def size(mean, sd):
        found = rl.simulate(rl.DBCD("neyman"), rl.Normal(mean, mean, sd=sd), n=100, seed=1)
        return found.summary["reject"][0]

    assert [size(0, 2e-50), size(1e12, 1)] == pytest.approx([size(0, 1)] * 2, abs=0.003)
    with pytest.raises(ValueError, match="subtract a common value"):
        size(1e15, 1)
