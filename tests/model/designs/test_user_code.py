"""A user's function means what its Python meant when it became a design, wherever it runs."""

import math
import multiprocessing
import pickle
import sys
import types
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from numba.extending import register_jitable

import rarlab as rl

LEAN = 0.0
TABLE = np.zeros(200_000)  # so large that numba would point to it, and not copy it
settings = types.ModuleType("settings")


@numba.njit
def helper(depth):
    return LEAN if depth == 0 else helper(depth - 1)


@register_jitable
def unseen_helper():
    return LEAN


@pytest.mark.slow
def test_designs_made_in_a_loop_keep_their_own_values_in_another_process(monkeypatch):
    designs, shares = {}, []
    for lean in (0.0, 0.45):
        monkeypatch.setattr(sys.modules[__name__], "LEAN", lean)
        TABLE[0] = settings.lean = lean

        def everything(s_a, n_a, s_b, n_b):
            return 0.5 + (lean + LEAN + TABLE[0] + settings.lean + helper(2)) / 5  # noqa: B023

        designs[f"rule {lean}"] = rl.rule(everything)
        designs[f"target {lean}"] = rl.SMLE(lambda mean_a, mean_b: 0.5 + LEAN, burn_in=0)
        shares += [0.5 + lean] * 2
        designs[f"utility {lean}"] = rl.ReinforcedUrn(
            initial=(3, 1), utility=lambda response: 1e9 * LEAN * response
        )
        shares.append(0.985 if lean else 0.75)  # only A succeeds, and then it fills the urn
    call = {"scenario": rl.Binary(1, 0), "n": 20, "reps": 4_000, "seed": 1}
    here = rl.simulate(designs, **call).summary
    assert here["share_a"].tolist() == pytest.approx(shares, abs=0.01)
    assert designs["rule 0.0"](0, 0, 0, 0) == 0.5
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert rl.simulate(designs, executor=pool, **call).summary.equals(here)


def test_a_function_that_cannot_travel_unchanged_is_refused(monkeypatch):
    sent = pickle.dumps(rl.rule(lambda s_a, n_a, s_b, n_b: 0.5 + unseen_helper()))
    monkeypatch.setattr(sys.modules[__name__], "LEAN", 0.2)
    with pytest.raises(ValueError, match="other values in this process"):
        pickle.loads(sent)


def factorials(s_a, n_a, s_b, n_b):
    ways = np.ones(2)
    ways *= 2
    a = b = 1
    for each in range(1, s_a + 1):
        a *= each
    for each in range(1, s_b + 1):
        b *= each
    return ways[0] / 2 * (a / (a + b))


CHANCES = np.linspace(0.1, 0.9, 5)
RULES = [
    lambda s_a, n_a, s_b, n_b: 1 / (1 + 2 ** (s_b - s_a)),
    lambda s_a, n_a, s_b, n_b: 2**s_a / (2**s_a + 2**s_b),
    lambda s_a, n_a, s_b, n_b: (1 << s_a) / ((1 << s_a) + (1 << s_b)),
    lambda s_a, n_a, s_b, n_b: CHANCES[3**n_a % 5],
    lambda s_a, n_a, s_b, n_b: (2 + 3**n_a % 5) / 10,
    factorials,
]


@pytest.mark.parametrize("function", RULES, ids=range(len(RULES)))
def test_counts_behave_as_in_python(function):
    design = rl.rule(function)
    for table in (1, 1, 0, 1), (0, 2, 2, 3), (70, 80, 71, 90), (1500, 2000, 1499, 2000):
        found = design.probabilities(table[::2], table[1::2])[0]
        assert found == pytest.approx(function(*table), rel=1e-12)


def test_a_rule_that_needs_python_runs_on_every_thread():
    shifted, plain = (
        rl.simulate(rl.rule(each), rl.Binary(0.9, 0.9), n=90, reps=5_000, seed=1)
        for each in (RULES[2], RULES[0])
    )
    assert shifted.allocation.equals(plain.allocation)


def test_an_integer_power_in_a_utility_is_pythons():
    urn = rl.ReinforcedUrn(initial=(1, 1), utility=lambda response: 2 ** (int(response) - 2))
    assert urn.probabilities((1, 0), (1, 0))[0] == pytest.approx(1.5 / 2.5)


@np.errstate(over="ignore")
def test_any_other_difference_from_python_is_an_error():
    def hides_a_nan(s_a, n_a, s_b, n_b):
        return 0.7 if math.sqrt(s_a - s_b) > 1 else 0.5

    with pytest.raises(TypeError, match=r"raises ValueError in Python at s_a=.* but 0.5 once"):
        rl.rule(hides_a_nan)
    small = np.array([100], np.int8)  # NumPy wraps its sums around, and numba widens them
    with pytest.raises(TypeError, match=r"gives 0.25 in Python .* but 0.5 once"):
        rl.rule(lambda s_a, n_a, s_b, n_b: 0.5 if small[0] + small[0] > 0 else 0.25)
