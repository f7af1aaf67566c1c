import functools
import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats

import rarlab as rl
from rarlab.support import memory
from tests.linear_program import tables
from tests.truth import assert_within_errors

TENTHS = [Fraction(k, 10) for k in range(2, 9)]


def algorithm_1(n, costs, least, step, shares, prior, smoothing):
    """The paper's algorithm as printed: for a table, the value of each block that is allowed."""
    ends = [t for t in range(least, n - least + 1) if t % step == 0] + [n]

    @functools.cache
    def outcomes(size, won, lost):
        return stats.betabinom.pmf(np.arange(size + 1), size, won, lost).tolist()

    def reward(a, b, s_a, n_a, s_b, n_b):
        both = (s_a + 1) / (n_a + 2) + (s_b + 1) / (n_b + 2)
        gain = 4 * a * b / (a + b) / (n * both * (2 - both)) - costs[1]
        if n_a + n_b < n:
            return gain + max(values((s_a, n_a, s_b, n_b)).values(), default=-1e99)
        rate_a, rate_b = (
            (s + smoothing) / (m + 2 * smoothing) for s, m in ((s_a, n_a), (s_b, n_b))
        )
        return gain - costs[0] * (n_a - n_b) * (rate_b - rate_a) / n

    @functools.cache
    def values(table):
        (s_a, n_a, s_b, n_b), found = table, {}
        for size, share in product((end - n_a - n_b for end in ends), shares):
            a = math.floor(share * size + Fraction(1, 2))
            if size >= least and 0 < a < size:
                on_a = outcomes(a, prior[0][0] + s_a, prior[0][1] + n_a - s_a)
                on_b = outcomes(size - a, prior[1][0] + s_b, prior[1][1] + n_b - s_b)
                found[a, size - a] = sum(
                    x * y * reward(a, size - a, s_a + i, n_a + a, s_b + j, n_b + size - a)
                    for (i, x), (j, y) in product(enumerate(on_a), enumerate(on_b))
                )
        return found

    return values


@pytest.mark.parametrize(
    "settings",
    [
        (14, (4, 0.01), 4, 2, TENTHS, ((1, 1), (1, 1)), 0),
        (13, (6, 0.02), 3, 1, TENTHS, ((3, 1), (0.5, 2)), 0),
        (15, (5, 0.0), 2, 3, [Fraction(1, 4), Fraction(2, 3)], ((2, 5), (1, 1)), 1),
        (9, (8, 0.01), 1, 1, [Fraction(1, 10), Fraction(4, 5)], ((1, 1), (2, 2)), 0),
    ],
)
def test_the_literal_algorithm_agrees_at_every_table(settings):
    n, costs, least, step, shares, prior, smoothing = settings
    values, rates = algorithm_1(*settings), "smoothed" if smoothing else "raw"
    policy = rl.solve_blocked(n, *costs, least, step, list(map(float, shares)), prior, rates=rates)
    assert policy.value == pytest.approx(max(values((0, 0, 0, 0)).values()), rel=1e-12)
    for total in (t for t in range(n) if t == 0 or (t >= least and t % step == 0)):
        for table in tables(total):
            if (best := max(values(table).values(), default=-1e99)) > -1e9:
                chosen = policy.next_block(table[::2], table[1::2])
                tied = [block for block, x in values(table).items() if x > best - 1e-13]
                assert values(table)[chosen] == pytest.approx(best, abs=1e-11)
                assert sum(chosen) == max(map(sum, tied))
    proxy, failures, blocks = policy.expectations.values()
    assert proxy - costs[0] * failures - costs[1] * blocks == pytest.approx(policy.value)


@pytest.mark.parametrize(
    ("settings", "utility", "first"),
    [
        ((20, 3, 0.05, 4, 2), 1.306974, 2),
        ((44, 4, 0.025, 8, 2), 1.569432, 4),
        ((46, 4, 0.01, 5, 2), 1.631925, 3),
        ((100, 4, 0.01, 12, 4), 1.681404, 6),
    ],
)
def test_the_authors_program_agrees(settings, utility, first):
    """It is in single precision."""
    policy = rl.solve_blocked(*settings)
    assert policy.value == pytest.approx(utility, abs=5e-6)
    assert policy.next_block((0, 0), (0, 0)) == (first, first)


def test_simulation_agrees_with_exact_under_a_test_of_the_final_table():
    policy, truth = rl.solve_blocked(31, 4, 0.01), rl.Binary([0.7, 0.2, 1], [0.4, 0.2, 0])
    exact = rl.evaluate(policy, truth, n=31, test=rl.Fisher()).summary
    assert set(exact["method"]) == {"exact"}
    simulated = rl.simulate(policy, truth, n=31, test=rl.Fisher(), reps=50_000, seed=1).summary
    assert_within_errors(simulated[:2], exact[:2])
    assert_within_errors(simulated, exact, ["blocks", "share_a"])


def test_simulated_utility_is_the_value_under_a_prior_that_is_sure():
    policy = rl.solve_blocked(24, 4, 0.01, prior=((6e5, 4e5), (3e5, 7e5)))
    row = rl.simulate(policy, rl.Binary(0.6, 0.3), n=24, reps=50_000, seed=1).utility(4, 0.01)
    assert_within_errors(row, {"utility": policy.value}, ["utility"])


def test_histories_follow_the_policy_and_give_the_results():
    policy = rl.solve_blocked(30, 4, 0.01)
    result = rl.simulate(policy, rl.Binary(0.7, 0.3), n=30, reps=2_100, histories=2_100, seed=1)
    assert result.test == rl.CMH()
    found = []
    for _, trial in result.histories.groupby("trial"):
        tables = trial[["total_a", "patients_a", "total_b", "patients_b"]].to_numpy(int)
        before = np.vstack([[0, 0, 0, 0], tables[:-1]])
        s_a, n_a, s_b, n_b = (tables - before).T
        assert [policy.next_block(x[::2], x[1::2]) for x in before] == [*zip(n_a, n_b, strict=True)]
        size, won = n_a + n_b, s_a + s_b
        variance = (n_a * n_b * won * (size - won) / (size**2 * (size - 1))).sum()
        z = (s_a - n_a * won / size).sum() / math.sqrt(variance) if variance else 0
        effect = np.average(s_a / n_a - s_b / n_b, weights=n_a * n_b / size)
        lead = n_a.sum() - n_b.sum()
        utility = z * z / 30 + 4 * 0.4 * lead / 30 - 0.01 * len(size)
        found.append((abs(z) > 1.959964, effect - 0.4, len(size), lead, utility))
    *means, lead, utility = np.mean(found, axis=0)
    assert result.summary.loc[0, ["reject", "bias", "blocks"]].tolist() == pytest.approx(means)
    ends = np.quantile(np.array(found)[:, 3], [0.05, 0.95], method="inverted_cdf")
    assert result.imbalance().loc[0, ["mean", 0.05, 0.95]].tolist() == pytest.approx([lead, *ends])
    assert result.utility(4, 0.01, "true")["utility"][0] == pytest.approx(utility)


def test_cmh_makes_evaluate_simulate_and_exact_explain():
    policy, truth = rl.solve_blocked(12, 4, 0.01), rl.Binary(0.7, 0.3)
    for design in (policy, rl.PermutedBlocks(4), rl.BlockedRAR()):
        assert rl.evaluate(design, truth, n=12, test=rl.CMH()).summary["method"][0] == "simulated"
        with pytest.raises(ValueError, match="each block's results"):
            rl.exact(design, truth, n=12, test=rl.CMH())
    with pytest.raises(ValueError, match="test=CMH"):
        rl.simulate(rl.DBCD(), truth, n=12).utility(4, 0.01)


def test_one_stratum_is_pearsons_statistic_with_n_less_1():
    truth, critical = rl.Binary(0.7, 0.3), 1.7
    cmh = rl.exact(rl.BlockedRAR(None), truth, n=20, test=rl.CMH(critical=critical))
    score = rl.Score(critical=critical * math.sqrt(20 / 19))
    assert cmh.summary.equals(rl.exact(rl.BlockedRAR(None), truth, n=20, test=score).summary)


def test_blocked_rar_has_its_closed_form():
    expected = 0
    for n_a in range(11):
        for s_a, s_b in product(range(n_a + 1), range(11 - n_a)):
            roots = np.sqrt([s_a / max(n_a, 1), s_b / max(10 - n_a, 1)])
            chance = stats.binom.pmf([n_a, s_a, s_b], [10, n_a, 10 - n_a], [0.5, 0.8, 0.3]).prod()
            expected += chance * (n_a + 10 * (roots[0] / roots.sum() if roots.all() else 0.5)) / 20
    # Each size is a trial of its own.
    found = rl.simulate(rl.BlockedRAR(), rl.Binary(0.8, 0.3), n=[20, 50], reps=100_000, seed=1)
    assert_within_errors(found.summary[:1], {"share_a": expected}, ["share_a"])


def test_a_table_without_a_pause_names_the_nearest():
    policy = rl.solve_blocked(20, 3, 0.05)
    for patients, words in [((4, 3), "are 6 and 8"), ((1, 1), "are 0 and 4"), ((9, 9), "is 16")]:
        with pytest.raises(ValueError, match=f"cannot pause after {sum(patients)} .* {words}"):
            policy.next_block((0, 0), patients)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"failure_cost": -1}, "failure_cost"),
        ({"block_cost": -0.1}, "block_cost"),
        ({"min_block": 21}, "no valid block"),
        ({"fractions": [0.01]}, "no valid block"),
        ({"n": 3}, "no valid block"),
        ({"fractions": []}, "fractions"),
        ({"block_step": 0}, "block_step"),
        ({"rates": "true"}, "rates"),
        ({"n": 5000}, "at most"),
        ({"n": 400}, r"GB.*block_step=\d+ would fit"),
    ],
)
def test_bad_settings_are_refused_at_once(settings, message, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 2 * 10**9)
    with pytest.raises(ValueError, match=message):
        rl.solve_blocked(**{"n": 20, "failure_cost": 3, "block_cost": 0.05} | settings)
