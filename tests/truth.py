"""Slow, plain computations that share no code with the engine."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

import rarlab as rl

METRICS = [
    "share_a",
    "share_b",
    "share_a_sd",
    "share_best",
    "reject",
    "total_response",
    "bias",
    "mse",
]


def final_tables(chance_of_a, rates, n):
    """Walk all 4^n sequences. `chance_of_a` gets the (arm, response) pairs so far."""
    tables = defaultdict(float)

    def walk(history, chance):
        if len(history) == n:
            tables[counts(history)] += chance
            return
        to_a = chance_of_a(history)
        for arm, allocated in enumerate((to_a, 1 - to_a)):
            for response, responded in enumerate((1 - rates[arm], rates[arm])):
                if allocated * responded > 0:
                    walk((*history, (arm, response)), chance * allocated * responded)

    walk((), 1.0)
    return tables


def counts(history):
    """(s_a, n_a, s_b, n_b)"""
    a, b = ([response for arm, response in history if arm == which] for which in (0, 1))
    return sum(a), len(a), sum(b), len(b)


def wald_rejects(s_a, n_a, s_b, n_b, critical):
    if not (n_a and n_b):
        return False
    a, b = s_a / n_a, s_b / n_b
    variance = a * (1 - a) / n_a + b * (1 - b) / n_b
    return variance > 0 and abs(a - b) / math.sqrt(variance) > critical


def assert_exact_is_brute_force(design, chance_of_a, rates, n):
    tables = final_tables(chance_of_a, rates, n)
    chance = np.array(list(tables.values()))
    s_a, n_a, s_b, n_b = np.array(list(tables)).T
    added = (n_a * n_b == 0) * 1
    error = (
        (s_a + added) / (n_a + 2 * added)
        - (s_b + added) / (n_b + 2 * added)
        - (rates[0] - rates[1])
    )
    share = chance @ n_a / n
    expected = {
        "share_a": share,
        "share_b": chance @ n_b / n,
        "share_a_sd": math.sqrt(chance @ (n_a / n - share) ** 2),
        "share_best": 0.5 + (share - 0.5) * np.sign(rates[0] - rates[1]),
        "reject": chance @ [wald_rejects(*table, critical=0.77) for table in tables],
        "total_response": chance @ (s_a + s_b),
        "bias": chance @ error,
        "mse": chance @ error**2,
    }
    result = rl.exact(design, rl.Binary(*rates), n=n, test=rl.Wald(critical=0.77))
    assert result.summary.loc[0, METRICS].to_dict() == pytest.approx(expected, abs=1e-12)
    assert result.allocation[0].to_numpy() == pytest.approx(
        np.bincount(n_a, chance, n + 1), abs=1e-13
    )


def assert_within_errors(summary, truth, metrics=METRICS, truth_error=0.0):
    """4.5 standard errors: a correct value fails once in 150,000, so no seed needs choosing."""
    for metric in metrics:
        allowed = 4.5 * np.hypot(summary[f"{metric}_se"], truth_error) + 1e-9
        gap = np.abs(summary[metric] - truth[metric])
        assert (gap <= allowed).all(), f"{metric}: off by {list(gap)}, allowed {list(allowed)}"


def assert_simulation_is_plain_loop(design, chance_of_a, scenario, n, reps=3000):
    """Compare with trials run one patient at a time. `chance_of_a` gets each arm's responses."""
    generator, means, on_a, totals = np.random.default_rng(5), scenario.means[0], [], []
    draw = {
        rl.Binary: lambda arm: float(generator.random() < means[arm]),
        rl.Exponential: lambda arm: generator.exponential(means[arm]),
        rl.Normal: lambda arm: generator.normal(means[arm], np.broadcast_to(scenario.sd, 2)[arm]),
    }[type(scenario)]
    for _ in range(reps):
        seen = [], []
        for _ in range(n):
            arm = int(generator.random() >= chance_of_a(*seen))
            seen[arm].append(draw(arm))
        on_a.append(len(seen[0]) / n)
        totals.append(sum(seen[0]) + sum(seen[1]))
    result = rl.simulate(design, scenario, n=n, reps=100_000, seed=6)
    summary, spread_error = result.summary, result.standard_errors(reps)["share_a_sd"]
    assert_within_errors(summary, {"share_a": np.mean(on_a)}, ["share_a"], stats.sem(on_a))
    assert_within_errors(summary, {"share_a_sd": np.std(on_a)}, ["share_a_sd"], spread_error)
    assert_within_errors(
        summary, {"total_response": np.mean(totals)}, ["total_response"], stats.sem(totals)
    )


def burn_in_chance(n_a, n_b, burn_in):
    """P(A) during the burn-in, and None after it."""
    left_a, left_b = max(burn_in - n_a, 0), max(burn_in - n_b, 0)
    return left_a / (left_a + left_b) if left_a + left_b else None


def assert_near(value, expected, error):
    """Require simulated values to lie within 4.5 standard errors of the truth."""
    assert np.all(abs(np.asarray(value) - expected) <= 4.5 * np.asarray(error) + 1e-9), (
        value,
        expected,
    )
