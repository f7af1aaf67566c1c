from itertools import pairwise, product

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from tests import linear_program as lp
from tests.truth import wald_rejects

N, FISHER, LOOSE = 10, rl.Fisher(alpha=0.1), rl.Fisher(alpha=0.3)
SKEWED, CUTS = ((6, 4), (3, 7)), (0, 0.25, 0.5, 0.75, 0.9, 1)
REJECTS = np.array(
    [
        stats.fisher_exact([[s_a, n_a - s_a], [s_b, n_b - s_b]]).pvalue <= 0.3 + 1e-12
        for s_a, n_a, s_b, n_b in lp.tables(N)
    ]
)


# Each gives a constraint, and the same as (vector, limit) pairs for the linear program.


def rejecting_at(rate_a, rate_b, rejects=REJECTS):
    return rejects * np.array([lp.likelihood(table, rate_a, rate_b) for table in lp.tables(N)])


def average_size(limit, beta=(1, 1)):
    vector = sum(weight * rejecting_at(x, x) for x, weight in zip(*lp.nodes(beta), strict=True))
    return rl.AverageSize(LOOSE, limit, beta), [(vector, limit)]


def max_size(limit):
    rates = np.sin(np.linspace(0, np.pi / 2, 500)) ** 2
    return rl.MaxSize(LOOSE, limit), [(rejecting_at(rate, rate), limit) for rate in rates]


def average_power(limit, prior=lp.UNIFORM):
    vector = REJECTS * lp.under(N, lambda *_: 1, prior)
    return rl.AveragePower(LOOSE, limit, prior), [(-vector, -limit)]


def wald_power(limit):
    rejects = np.array([wald_rejects(*table, critical=1.3) for table in lp.tables(N)])
    pairs = [(-rejecting_at(rate, 0.2, rejects), -limit) for rate in (0.7, 0.8)]
    return rl.Power(rl.Wald(critical=1.3), rl.Binary([0.7, 0.8], 0.2), limit), pairs


def squared_error(xi, reference, cuts=(0, 1), prior=lp.UNIFORM):
    weights, spans = lp.path_weights(reference, N), product(pairwise(cuts), repeat=2)
    found = [lp.under(N, lp.squared_error, prior, each) for each in spans]
    return rl.MeanSquaredError(xi, reference, cuts, prior), [(x, xi * x @ weights) for x in found]


def robustness(xi, p):
    vector = lp.under(N, lp.successes)
    return rl.Robustness(xi), [(-vector, -xi * lp.optimum(N, p, vector))]


def on_control(least, most):
    vector = lp.under(N, lambda table, *_: table[3], SKEWED)
    constraint = rl.Expectation(lambda s_a, n_a, s_b, n_b: n_b, most, least, SKEWED)
    return constraint, [(vector, most), (-vector, -least)]


CASES = {
    "T": (0.95, lp.UNIFORM, lambda: [average_size(0.08), average_power(0.36)]),
    "T, p=1": (1, SKEWED, lambda: [average_size(0.09, (2, 3)), average_power(0.35, SKEWED)]),
    "E1": (0.95, lp.UNIFORM, lambda: [squared_error(1.05, rl.CompleteRandomization())]),
    "E2": (0.95, lp.UNIFORM, lambda: [squared_error(1, rl.solve_crdp(N), (0, 0.5, 0.9, 1))]),
    "E2, skewed": (0.8, SKEWED, lambda: [squared_error(1, rl.DBCD(), (0.1, 0.4, 0.8), SKEWED)]),
    "R": (0.95, SKEWED, lambda: [robustness(0.99, 0.95)]),
    "R at 1": (0.95, SKEWED, lambda: [robustness(1 - 1e-12, 0.95)]),
    "MaxSize": (0.95, lp.UNIFORM, lambda: [max_size(0.1), average_power(0.33)]),
    "Power": (0.9, lp.UNIFORM, lambda: [wald_power(0.75)]),
    "own": (1, lp.UNIFORM, lambda: [on_control(4.5, 4.6)]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_full_linear_program_agrees(case):
    p, prior, build = CASES[case]
    constraints, groups = zip(*build(), strict=True)
    pairs, objective = [x for group in groups for x in group], lp.under(N, lp.successes, prior)
    best, policy = lp.optimum(N, p, objective, pairs), rl.solve_cmdp(N, constraints, p, prior)
    assert best < rl.solve_dp(N, p, prior).value - 1e-3, "no constraint binds"
    assert policy.value == pytest.approx(best, rel=2e-6)
    assert policy.bound >= best * (1 - (1e-6 if case == "MaxSize" else 2e-7))  # the LP's error
    assert 0 <= policy.gap <= 1e-6

    weights = lp.path_weights(policy, N)
    assert policy.value == pytest.approx(objective @ weights, rel=1e-12)
    for vector, limit in pairs:
        assert vector @ weights <= limit + abs(limit) * (1e-6 if case == "MaxSize" else 1e-8)
    if case != "MaxSize":
        expected = np.abs([(limit, vector @ weights) for vector, limit in pairs])
        assert policy.constraints[["limit", "achieved"]].to_numpy() == pytest.approx(expected)
    for t in range(N):
        for n_a in range(t + 1):
            assert (abs(policy.decisions((n_a, t - n_a)) - 0.5) <= p - 0.5).all(axis=None)


@settings(max_examples=10)
@given(st.floats(0.02, 0.15), st.floats(0.1, 0.5), st.floats(0.5, 1))
def test_a_problem_is_solved_or_refused_as_the_linear_program_is(size, power, p):
    constraints, groups = zip(average_size(size), average_power(power), strict=True)
    best = lp.optimum(N, p, lp.under(N, lp.successes), [group[0] for group in groups])
    if best is None:
        with pytest.raises(rl.Infeasible):
            rl.solve_cmdp(N, constraints, p)
    else:
        assert rl.solve_cmdp(N, constraints, p).value == pytest.approx(best, rel=2e-6)


def for_testing(size=0.05, power=0.6):
    return [rl.AverageSize(FISHER, size), rl.AveragePower(FISHER, power)]


def test_reference_optima():
    equal, crdp = rl.CompleteRandomization(), rl.solve_crdp(75)
    for constraints, optimum in [
        (for_testing(), 46.8749),
        ([rl.MeanSquaredError(1.05, equal)], 41.2477),
        ([*for_testing(), rl.MeanSquaredError(1, crdp, CUTS)], 45.559),
    ]:
        assert rl.solve_cmdp(75, constraints).value == pytest.approx(optimum, abs=3e-4)


def test_full_robustness_uses_the_ties():
    """Splitting them evenly would give 116.3001."""
    policy = rl.solve_cmdp(200, [rl.Robustness(1)], prior=SKEWED)
    assert policy.value == pytest.approx(116.3619, abs=3e-4)


def test_max_size_holds_between_any_grid():
    policy = rl.solve_cmdp(40, [rl.MaxSize(FISHER, 0.04), rl.AveragePower(FISHER, 0.45)])
    rates = np.linspace(0, 1, 5001)
    worst = rl.exact(policy, rl.Binary(rates, rates), n=40, test=FISHER).summary["reject"].max()
    assert 0.04 * (1 - 1e-5) < worst <= 0.04 * (1 + 1e-6)
    assert policy.constraints["achieved"][0] == pytest.approx(worst, rel=1e-5)


def test_a_price_is_the_slope_of_the_optimum():
    def solve(*limits):
        return rl.solve_cmdp(30, for_testing(*limits), tolerance=1e-8)

    size, power = solve(0.03, 0.4).constraints["price"]
    assert (solve(0.0301, 0.4).value - solve(0.0299, 0.4).value) / 2e-4 == pytest.approx(size, 0.02)
    assert (solve(0.03, 0.399).value - solve(0.03, 0.401).value) / 2e-3 == pytest.approx(
        power, 0.02
    )
    assert solve(0.5, 0.4).constraints["price"][0] == 0


def test_no_constraint_gives_dp():
    assert rl.solve_cmdp(20, [], 0.8).value == pytest.approx(rl.solve_dp(20, 0.8).value, rel=1e-13)


def test_the_conflict_is_named_with_how_near_one_can_get():
    (size, sizes), (power, powers) = average_size(0.04), average_power(0.35)
    with pytest.raises(rl.Infeasible, match="AverageSize and AveragePower together") as caught:
        rl.solve_cmdp(N, [rl.Robustness(0.5), size, power])
    assert caught.value.conflict == (size, power)
    miss = caught.value.nearest["achieved"][0] / 0.04 - 1
    for eased, feasible in ((1.001 * miss, True), (0.995 * miss, False)):
        pairs = [(vector, limit + eased * abs(limit)) for vector, limit in sizes + powers]
        assert (lp.optimum(N, 0.95, sizes[0][0], pairs) is not None) == feasible


def test_a_constraint_that_fails_alone_is_named_alone():
    with pytest.raises(rl.Infeasible, match=r"can meet AveragePower\. ") as caught:
        rl.solve_cmdp(N, [average_size(0.04)[0], average_power(0.99)[0]])
    most = lp.optimum(N, 0.95, -average_power(0.99)[1][0][0])
    assert caught.value.nearest["achieved"].tolist() == pytest.approx([most], rel=2e-3)


@pytest.mark.parametrize("step", [1e-3, 1e-6])
def test_the_edge_of_what_is_feasible(step):
    most = lp.optimum(N, 0.95, -average_power(1)[1][0][0])
    assert rl.solve_cmdp(N, average_power(most * (1 - step))[0]).converged
    with pytest.raises(rl.Infeasible):
        rl.solve_cmdp(N, average_power(most * (1 + step))[0])


def test_stopping_early_is_said():
    with pytest.warns(RuntimeWarning, match="stopped early"):
        policy = rl.solve_cmdp(30, for_testing(0.03, 0.4), max_passes=7)
    assert not policy.converged
    assert "stopped early" in repr(policy)
    assert policy.value < rl.solve_cmdp(30, for_testing(0.03, 0.4)).value < policy.bound
    with pytest.raises(RuntimeError, match="neither a design"):
        rl.solve_cmdp(30, for_testing(0.03, 0.4), max_passes=1)


def test_an_earlier_solve_saves_passes_and_never_misleads():
    def solve(n=30, power=0.4, **more):
        gaps = []
        return rl.solve_cmdp(n, for_testing(0.03, power), on_gap=gaps.append, **more), len(gaps)

    (cold, many), earlier = solve(), solve(power=0.399)[0]
    warm, few = solve(start=earlier)
    assert few < many
    for other in (
        warm,
        *(solve(start=x)[0] for x in (solve(32)[0], solve(p=1)[0], rl.solve_dp(5))),
    ):
        assert other.value == pytest.approx(cold.value, rel=1e-6)


def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    usual = rl.solve_cmdp(110, [rl.Robustness(0.999)], prior=SKEWED, tolerance=1e-3)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    assert rl.solve_cmdp(110, [rl.Robustness(0.999)], prior=SKEWED, tolerance=1e-3) == usual


def test_progress_can_cancel():
    def stop(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rl.solve_cmdp(200, for_testing(), progress=stop)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rl.AverageSize(rl.Fisher, 0.05), "add parentheses"),
        (lambda: rl.AverageSize(FISHER, 0.05, SKEWED), r"one \(successes, failures\)"),
        (lambda: rl.MaxSize(FISHER, 5), "at_most"),
        (lambda: rl.AveragePower(FISHER, 80), "at_least"),
        (lambda: rl.Power(FISHER, rl.Normal(1, 0), 0.8), "must be binary"),
        (lambda: rl.Power(FISHER, rl.Binary(np.linspace(0, 1, 300), 0), 0), "at most 200 limits"),
        (lambda: rl.Robustness(1.1), "xi"),
        (lambda: rl.MeanSquaredError(1, rl.DBCD(), (0, 0.6, 0.5)), "rising"),
        (lambda: rl.MeanSquaredError(1, rl.DropTheLoser()), "hidden state"),
        (lambda: rl.MeanSquaredError(1, rl.solve_dp(6)), "solved for n=6"),
        (lambda: rl.MeanSquaredError(1, rl.DBCD(burn_in=9)), "burn-in"),
        (lambda: rl.MeanSquaredError(1, rl.DBCD(), CUTS, ((1e4, 1), (1, 1))), "no weight"),
        (lambda: rl.Expectation(max), "at_most, at_least"),
        (lambda: rl.Expectation(lambda s, n, *_: s / n, 1), r"\(0, 0, 0, 8\) raised ZeroDiv"),
        (lambda: rl.Expectation(lambda *_: None, 1), "returned None"),
        (lambda: "power", "each of constraints"),
    ],
)
def test_bad_constraints_are_explained(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rl.solve_cmdp(8, [make()])
