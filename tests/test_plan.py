"""A Plan honors a setting or refuses it."""

import numpy as np
import pytest

import rarlab as rl


@pytest.mark.parametrize("response", ["binary", "exponential"])
def test_sd_is_refused_unless_responses_are_normal(response):
    with pytest.raises(ValueError, match="sd is for normal responses"):
        rl.Plan(["complete-randomization"], [0.6, 0.4], 20, response=response, sd=2)


def test_sd_reaches_a_normal_scenario():
    plan = rl.Plan(["complete-randomization"], [0.6, 0.4], 20, response="normal", sd=2)
    assert np.all(np.asarray(plan.scenario.sd) == 2)
