"""What every design must satisfy. Designs are found among rarlab's exports, never listed."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import rarlab as rl
from rarlab.designs.contract import declared
from tests.strategies import tables
from tests.truth import assert_exact_is_brute_force, assert_within_errors, counts


@rl.rule(burn_in=1)
def own_rule(s_a, n_a, s_b, n_b):
    return 0.5 + 0.4 * (s_a / n_a - s_b / n_b)


KINDS = [getattr(rl, name) for name in rl.__all__]
BUILT_IN = [kind() for kind in KINDS if isinstance(kind, type) and rl.Design in kind.__mro__[1:]]
DESIGNS = [*BUILT_IN, own_rule]
SOLVED = [
    rl.solve_dp(7),
    rl.solve_crdp(7, min_share=0.3),
    rl.solve_cmdp(7, [rl.MeanSquaredError(1, rl.solve_crdp(7, 0.8), (0, 0.5, 1))]),
]
SCENARIOS = {
    "binary": rl.Binary([0.7, 0.4], [0.4, 0.7]),
    "normal": rl.Normal([1.3, 1.0], [1.0, 1.3], sd=0.5),
    "exponential": rl.Exponential([3, 2], [2, 3]),
}
CASES = [(design, response) for design in DESIGNS for response in declared(design).responses]
BINARY = [design for design, response in CASES if response == "binary"]
EXACT = [design for design in BINARY if not declared(design).has_hidden_state]
COUNTED = [design for design in EXACT if len(declared(design).starts(2)) == 1]

every_case = pytest.mark.parametrize(("design", "response"), CASES, ids=str)


def test_designs_are_found():
    assert {rl.CompleteRandomization, rl.DBCD, rl.DropTheLoser, rl.MeanDifference} <= set(
        map(type, DESIGNS)
    )


@pytest.mark.parametrize("design", COUNTED, ids=str)
@given(table=tables())
def test_probabilities_are_valid_and_symmetric(design, table):
    s_a, n_a, s_b, n_b = table
    chances = design.probabilities(successes=(s_a, s_b), patients=(n_a, n_b))
    assert chances.min() >= 0
    assert chances.sum() == pytest.approx(1)
    assert chances[::-1] == pytest.approx(design.probabilities((s_b, s_a), (n_b, n_a)), abs=1e-12)


@pytest.mark.parametrize("design", SOLVED, ids=str)
def test_a_solved_design_is_symmetric_and_simulates_as_it_is_computed(design):
    for n_a, n_b in ((n_a, t - n_a) for t in range(7) for n_a in range(t + 1)):
        mirrored = 1 - design.decisions((n_b, n_a)).to_numpy().T
        assert design.decisions((n_a, n_b)).to_numpy() == pytest.approx(mirrored, abs=1e-9)
    sent = pickle.loads(pickle.dumps(design))
    simulated = rl.simulate(sent, SCENARIOS["binary"], n=7, reps=50_000, seed=1)
    assert_within_errors(simulated.summary, rl.exact(design, SCENARIOS["binary"], n=7).summary)


@pytest.mark.parametrize("design", COUNTED + SOLVED, ids=str)
@pytest.mark.parametrize("rates", [(0.7, 0.4), (0.3, 0.3), (0, 1), (1, 1), (0, 0.2)])
def test_exact_agrees_with_brute_force(design, rates):
    def chance_of_a(history):
        s_a, n_a, s_b, n_b = counts(history)
        return design.probabilities((s_a, s_b), (n_a, n_b))[0]

    assert_exact_is_brute_force(design, chance_of_a, rates, n=7)


@pytest.mark.parametrize("design", EXACT, ids=str)
def test_simulation_agrees_with_exact(design):
    scenario, sizes = rl.Binary([0.7, 0.2, 1, 0.5], [0.4, 0.2, 0.5, 0]), [9, 41]
    simulated = rl.simulate(design, scenario, n=sizes, test=rl.Score(), reps=50_000, seed=1)
    exact = rl.exact(design, scenario, n=sizes, test=rl.Score())
    assert exact.allocation.sum().to_numpy() == pytest.approx(1, abs=1e-12)
    assert_within_errors(simulated.summary, exact.summary)


@every_case
def test_swapping_the_arms_mirrors_the_trial(design, response):
    ahead, behind = (
        rl.simulate(design, SCENARIOS[response], n=30, reps=40_000, seed=row).summary.loc[[row]]
        for row in (0, 1)
    )
    assert np.isfinite(ahead.select_dtypes("number")).all(axis=None)
    for metric in ("share_best", "share_a_sd", "reject", "total_response", "mse"):
        assert_within_errors(ahead, behind.iloc[0], [metric], behind[f"{metric}_se"].iloc[0])


@every_case
def test_one_seed_gives_one_answer_on_any_number_of_threads(design, response):
    settings = {"n": 20, "reps": 9_000, "seed": 3}
    usual = rl.simulate(design, SCENARIOS[response], **settings)
    for threads in (1, 5):
        with ThreadPoolExecutor(threads) as executor:
            other = rl.simulate(design, SCENARIOS[response], executor=executor, **settings)
        pd.testing.assert_frame_equal(other.summary, usual.summary, check_exact=True)


@every_case
def test_long_trials_reach_the_stated_limit(design, response):
    n, scenario = min(4_000, declared(design).most_patients), SCENARIOS[response]
    theory = design.limit(scenario)
    result = rl.simulate(design, scenario, n=n, reps=4_000, seed=4)
    summary = result.summary
    # The allowances are for what is left of the start after n patients, not for chance.
    normal = theory["variance"].notna()
    assert summary["share_a"][normal].tolist() == pytest.approx(
        theory["share_a"][normal].tolist(), abs=0.01
    )
    quartiles = result.quantiles([0.25, 0.75])
    spread = (quartiles[0.75] - quartiles[0.25]) / 1.349
    expected = np.sqrt(n * theory["variance"])
    assert spread[normal].tolist() == pytest.approx(expected[normal].tolist(), rel=0.12, abs=1)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_other_responses_are_refused(design):
    for response, scenario in SCENARIOS.items():
        if response not in declared(design).responses:
            with pytest.raises(ValueError, match=f"the scenario's are {response}"):
                rl.evaluate(design, scenario, n=20)
    if not declared(design).many_arms:
        with pytest.raises(ValueError, match="two arms, not 3"):
            rl.evaluate(design, type(SCENARIOS[declared(design).responses[0]])(0.1, 0.2, 0.3), n=20)


@every_case
def test_the_loop_for_two_arms_gives_the_trials_that_the_stages_do(design, response):
    """A chance of dropout that never comes true takes the stages one by one."""
    ideal = SCENARIOS[response]
    spread = {"sd": 0.5} if response == "normal" else {}
    staged = type(ideal)(*ideal.means.T, **spread, missing=1e-300)
    if not declared(design).refuses.late_responses:
        one, other = (rl.simulate(design, x, n=120, reps=3_000, seed=2) for x in (ideal, staged))
        pd.testing.assert_frame_equal(other.summary, one.summary, rtol=1e-9)


@every_case
def test_lower_is_better_gives_the_mirror_image_or_a_reason(design, response):
    harms = {"binary": rl.Binary(0.25, 0.5, drift=0.25), "normal": rl.Normal(-2, -1, drift=0.5)}
    goods = {"binary": rl.Binary(0.75, 0.5, drift=-0.25), "normal": rl.Normal(2, 1, drift=-0.5)}
    lower, runs = rl.Trial(design, 40, better="lower"), {"reps": 2_000, "seed": 1}
    try:
        found = rl.simulate(lower, harms.get(response, rl.Exponential(1, 3)), **runs).summary
    except ValueError as refusal:
        assert response != "binary"
        assert f"better='lower' for {response} responses: " in str(refusal)
        return
    assert found["share_best"].equals(found["share_a"])
    if response == "exponential":  # it has no mirror image, but A's times are shorter
        assert found["share_a"][0] > 0.48
        return
    mirror = rl.simulate(design, goods[response], n=40, **runs).summary
    mirror["total_response"] = 40 * (response == "binary") - mirror["total_response"]
    mirror["bias"] *= -1
    pd.testing.assert_frame_equal(found.iloc[:, 5:], mirror.iloc[:, 5:], rtol=1e-9)


@every_case
@pytest.mark.parametrize("stress", [{"drift": 0.2}, {"delay": 6}, {"missing": 0.3}, {}], ids=str)
def test_no_stress_is_ignored(design, response, stress):
    ideal, settings = SCENARIOS[response], {"n": 40, "reps": 500, "seed": 1}
    stressed = type(ideal)(
        *ideal.means.T, **({"sd": 0.5} if response == "normal" else {}), **stress
    )
    try:
        found = rl.simulate(design, stressed, update_every=1 if stress else 5, **settings).summary
    except ValueError as refusal:
        assert f"cannot run with {next(iter(stress), 'update_every')}: " in str(refusal)
        return
    assert np.isfinite(found.select_dtypes("number")).all(axis=None)
    usual = rl.simulate(design, ideal, **settings).summary
    ignores_responses = usual["share_a"].nunique() == 1  # the rows share their random numbers
    constant = ignores_responses and design.limit(ideal)["variance"][0] == 0.25
    if not (ignores_responses and "delay" in stress) and not (constant and not stress):
        assert not found.equals(usual)


@every_case
def test_a_design_can_be_sent_to_another_process(design, response):
    sent = pickle.loads(pickle.dumps(design))
    first, second = (
        rl.simulate(each, SCENARIOS[response], n=20, seed=1) for each in (design, sent)
    )
    assert first.summary.equals(second.summary)


@pytest.mark.parametrize("design", BUILT_IN, ids=str)
def test_every_parameter_is_checked(design):
    assert design == type(design)(**vars(design))
    for name in vars(design):
        for bad in (float("nan"), -1, "nonsense"):
            with pytest.raises((ValueError, TypeError), match=name):
                type(design)(**{name: bad})


@pytest.mark.parametrize(
    ("successes", "patients", "named"),
    [
        ((3, 1), (2, 4), "successes"),
        ((0, 0), (-1, 4), "patients"),
        ((1,), (2, 2), "one count per arm"),
    ],
)
def test_impossible_counts_are_refused(successes, patients, named):
    with pytest.raises(ValueError, match=named):
        rl.YiWang().probabilities(successes, patients)
