"""A design that a user wrote with `rarlab.extend` must give probabilities."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import rarlab as rl
from rarlab.extend import ANY_RESPONSE, Design, Procedure, Vector, batch_kernel, kernel
from rarlab.planning.registry import DESIGNS
from tests.monitored import log_of

TWO, THREE = rl.Binary(0.6, 0.4), rl.Binary(0.5, 0.5, 0.5)


@kernel
def _odd_once(a, b, value: float) -> float:
    return value if a.allocated == 3 and b.allocated == 1 else 0.5


@dataclass(frozen=True)
class OddOnce(Design):
    value: float

    def procedure(self, response, arms):
        return Procedure(_odd_once.given(value=self.value), responses=ANY_RESPONSE)


@batch_kernel
def _write(batch, out, rows: Vector) -> None:
    for arm in range(len(rows)):
        for lane in range(batch.width):
            out[arm, lane] = rows[arm]


@dataclass(frozen=True)
class Written(Design):
    rows: tuple

    def procedure(self, response, arms):
        return Procedure(_write.given(rows=np.array(self.rows)), many_arms=True)


BALANCED = "az" * 4, "10011100"  # a log that never comes to 3 against 1
WAYS = {
    "counts": lambda design: design.probabilities((1, 1), (3, 1)),
    "simulated": lambda design: rl.simulate(design, TWO, n=10, reps=500, seed=1),
    "normal": lambda design: rl.simulate(design, rl.Normal(1, 0), n=10, reps=500, seed=1),
    "exact": lambda design: rl.exact(design, TWO, n=10),
    "groups": lambda design: rl.exact(rl.Trial(design, 12, update_every=4), TWO),
    "log": lambda design: rl.next_allocation(log_of("aaza", "1010"), rl.Trial(design, 10)),
    "enumerated": lambda design: rl.analyze(log_of(*BALANCED), design),
    "rerun": lambda design: rl.analyze(log_of(*BALANCED), rl.Trial(design, 8, update_every=2)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("value", [1.2, -0.1, math.nan, math.inf])
def test_every_way_to_run_a_trial_stops_with_the_state(way, value):
    state = r"where A has allocated=3, .*; B has allocated=1, "
    with pytest.raises(ValueError, match=rf"'_odd_once' gave P\(A\) = {value} {state}") as raised:
        WAYS[way](OddOnce(value))
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


@pytest.mark.parametrize("rows", [(0.6, 0.6), (0.2, 0.2, 0.2), (0.5, -0.1), (0.5,), (2.0, 1, 1)])
def test_the_arms_must_share_exactly_one(rows):
    with pytest.raises(ValueError, match=rf"'_write' gave P\(A\) = {rows[0]:g}, P\(B\) = "):
        rl.simulate(Written(rows), THREE, n=10, reps=100)


@pytest.mark.parametrize("rows", [(0.1, 0.2), (0.1, 0.2, 0.7), (0.1, 0.2, 30.0)])
def test_the_control_gets_the_rest(rows):
    assert Written(rows).probabilities([0] * 3, [0] * 3) == pytest.approx([0.1, 0.2, 0.7])


@kernel
def _places_left(a, b, n: float) -> float:
    return (n / 2 - a.allocated) / (n - a.allocated - b.allocated)


class Even(Design):
    def procedure(self, response, arms):
        return Procedure(_places_left)


def test_states_that_no_trial_reaches_are_not_checked():
    """This is negative beyond n / 2 patients on A, and NaN after the last patient."""
    trial = rl.Trial(Even(), 8)
    assert rl.exact(trial, TWO).summary["share_a"][0] == pytest.approx(0.5)
    assert rl.simulate(trial, TWO, reps=300).summary["share_a"][0] == pytest.approx(0.5)
    # All 70 allocations are as likely, and 34 leave three or four of the successes on one arm.
    found = rl.analyze(log_of("aaazazzz", "11100100"), trial).randomization
    assert found.pvalue == pytest.approx(34 / 70)


@pytest.mark.slow
def test_an_error_comes_back_from_a_look_that_counts_outcomes():
    looks = {"looks": 3, "stopping": rl.Spending(), "count": "outcomes", "update_every": "looks"}
    with pytest.raises(ValueError, match="'_odd_once' gave"):
        rl.simulate(rl.Trial(OddOnce(1.2), 12, **looks), TWO, reps=300, seed=1)


def test_no_built_in_design_pays_for_a_guard():
    kernels = [rl.make_design(key, 12).procedure("binary", 2).allocate for key in DESIGNS]
    assert {each.users_name for each in kernels} == {None}
    assert rl.YiWang().procedure("binary", 2).allocator(10).allocate.guard == 0
