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
