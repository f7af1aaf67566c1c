"""What every design must satisfy. Designs are found among rarlab's exports, never listed."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import rarlab as rl
from rarlab.model.designs.contract import usual_procedure
from tests.marks import slow_if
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
RATES = [(0.7, 0.4), (0.3, 0.3), (0, 1), (1, 1), (0, 0.2)]
CASES = [(design, x) for design in DESIGNS for x in SCENARIOS if usual_procedure(design).takes(x)]
BINARY = [design for design, response in CASES if response == "binary"]
EXACT = [design for design in BINARY if not usual_procedure(design).has_hidden_state]
COUNTED = [design for design in EXACT if len(usual_procedure(design).starts(2)) == 1]
LIMITS = {case: case[0].limit(SCENARIOS[case[1]]) for case in CASES}
WITH_VARIANCE = [case for case in CASES if LIMITS[case]["variance"].notna().all()]
WITH_SHARE = [case for case in CASES if LIMITS[case]["share_a"].notna().all()]

every_case = pytest.mark.parametrize(("design", "response"), CASES, ids=str)
# What the engine does alike for every design needs few of them in the quick run. These take each
# kind of response, the hidden states, the blocks and a user's own code through it.
SAMPLE = rl.YiWang(), rl.DropTheLoser(), rl.ReinforcedUrn(), rl.BlockedRAR(), own_rule
engine_cases = pytest.mark.parametrize(
    ("design", "response"),
    [pytest.param(*case, marks=[pytest.mark.slow] * (case[0] not in SAMPLE)) for case in CASES],
    ids=str,
)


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
@pytest.mark.parametrize("rates", slow_if(lambda rates: rates != (0.7, 0.4), RATES))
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


@engine_cases
def test_one_seed_gives_one_answer_on_any_number_of_threads(design, response):
    settings = {"n": 20, "reps": 9_000, "seed": 3}
    usual = rl.simulate(design, SCENARIOS[response], **settings)
    for threads in (1, 5):
        with ThreadPoolExecutor(threads) as executor:
            other = rl.simulate(design, SCENARIOS[response], executor=executor, **settings)
        pd.testing.assert_frame_equal(other.summary, usual.summary, check_exact=True)


def test_only_these_designs_state_no_limit():
    silent = {str(design) for design, response in CASES if (design, response) not in WITH_SHARE}
    assert silent == {"BlockedRAR()", "Gittins()", "own_rule"}


@pytest.mark.parametrize(("design", "response"), WITH_VARIANCE, ids=str)
def test_long_trials_reach_the_stated_limit(design, response):
    n, theory = 4_000, LIMITS[design, response]
    result = rl.simulate(design, SCENARIOS[response], n=n, reps=4_000, seed=4)
    # The allowances are for what is left of the start after n patients, not for chance.
    assert result.summary["share_a"].tolist() == pytest.approx(theory["share_a"].tolist(), abs=0.01)
    quartiles = result.quantiles([0.25, 0.75])
    spread = (quartiles[0.75] - quartiles[0.25]) / 1.349
    expected = np.sqrt(n * theory["variance"])
    assert spread.tolist() == pytest.approx(expected.tolist(), rel=0.12, abs=1)


@pytest.mark.parametrize(
    ("design", "response"), [case for case in WITH_SHARE if case not in WITH_VARIANCE], ids=str
)
def test_longer_trials_approach_a_limit_that_has_no_variance(design, response):
    """An urn nears a share of 0 or 1 by a small power of n, too slowly for a trial to reach it."""
    gaps = [
        rl.simulate(design, SCENARIOS[response], n=n, reps=1_000, seed=4).summary["share_a"]
        - LIMITS[design, response]["share_a"]
        for n in (40, 400, 4_000)
    ]
    short, middle, long = np.abs(gaps)
    assert (middle < 0.8 * short).all()
    assert (long < 0.8 * middle).all()


@pytest.mark.parametrize(
    ("design", "response"),
    [(design, each) for design in DESIGNS for each in SCENARIOS if (design, each) not in CASES],
    ids=str,
)
def test_other_responses_are_refused(design, response):
    with pytest.raises(ValueError, match=f"the scenario's are {response}"):
        rl.evaluate(design, SCENARIOS[response], n=20)


@pytest.mark.parametrize(
    "design", [x for x in DESIGNS if not usual_procedure(x).many_arms], ids=str
)
def test_a_third_arm_is_refused(design):
    with pytest.raises(ValueError, match="two arms, not 3"):
        rl.evaluate(
            design, type(SCENARIOS[usual_procedure(design).responses[0]])(0.1, 0.2, 0.3), n=20
        )


@engine_cases
def test_the_loop_for_two_arms_gives_the_trials_that_the_stages_do(design, response):
    """A chance of dropout that never comes true takes the stages one by one."""
    ideal, settings = SCENARIOS[response], {"n": 120, "reps": 3_000, "seed": 2}
    spread = {"sd": 0.5} if response == "normal" else {}
    staged = type(ideal)(*ideal.means.T, **spread, missing=1e-300)
    if usual_procedure(design).refuses.late_responses:  # then it has no way into the stages
        with pytest.raises(ValueError, match="cannot run with missing: "):
            rl.simulate(design, staged, **settings)
        return
    one, other = (rl.simulate(design, each, **settings) for each in (ideal, staged))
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


@engine_cases
@pytest.mark.parametrize("stress", [{"drift": 0.2}, {"delay": 6}, {"missing": 0.3}, {}], ids=str)
def test_no_stress_is_ignored(design, response, stress):
    ideal, settings = SCENARIOS[response], {"n": 40, "reps": 500, "seed": 1}
    stressed = type(ideal)(
        *ideal.means.T, **({"sd": 0.5} if response == "normal" else {}), **stress
    )
    settings_with_stress = settings | {"update_every": 1 if stress else 5}
    name, refuses = next(iter(stress), "update_every"), usual_procedure(design).refuses
    if name != "drift" and (refuses.late_responses if stress else refuses.update_every):
        with pytest.raises(ValueError, match=f"cannot run with {name}: "):
            rl.simulate(design, stressed, **settings_with_stress)
        return
    found = rl.simulate(design, stressed, **settings_with_stress).summary
    assert np.isfinite(found.select_dtypes("number")).all(axis=None)
    usual = rl.simulate(design, ideal, **settings).summary
    # The runs share their random numbers. Groups change the count of blocks whatever they do to
    # the allocation, so whole summaries would always differ.
    adapts = usual["share_a"].nunique() > 1
    assert np.allclose(found["share_a"], usual["share_a"], rtol=1e-9) != adapts
    if name == "drift":
        assert (found["total_response"] > usual["total_response"] + 2).all()
    if name == "missing" and not adapts:
        assert (found["mse"] > 1.1 * usual["mse"]).all()


@engine_cases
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
            with pytest.raises((ValueError, TypeError), match=rf"^(a )?{name}\b"):
                type(design)(**{name: bad})


@pytest.mark.parametrize(
    ("successes", "patients", "named"),
    [
        ((3, 1), (2, 4), "^successes must"),
        ((0, 0), (-1, 4), "^patients must"),
        ((1,), (2, 2), "one count per arm"),
    ],
)
def test_impossible_counts_are_refused(successes, patients, named):
    with pytest.raises(ValueError, match=named):
        rl.YiWang().probabilities(successes, patients)


@pytest.mark.parametrize("design", [*DESIGNS, rl.DBCD("neyman")], ids=str)
@pytest.mark.parametrize("kind", ["ordinal", "survival"])
def test_a_ratio_is_served_in_both_directions_or_refused(design, kind):
    def run(better, *means):
        ordinal = rl.Ordinal(*means, levels=[0.3, 0.4, 0.3])
        truth = ordinal if kind == "ordinal" else rl.Survival(*means, accrual=2)
        return rl.simulate(rl.Trial(design, 60, better=better), truth, reps=1000, seed=1).summary

    if not usual_procedure(design).takes(kind):
        with pytest.raises(ValueError, match=f"the scenario's are {kind}"):
            run("higher", 3, 1)
        return
    higher, lower = run("higher", 3, 1), run("lower", 1 / 3, 1)
    assert min(higher["win_a"][0], lower["win_a"][0]) > 0.3
    assert max(higher["win_b"][0], lower["win_b"][0]) < 0.05
    if isinstance(design, rl.Thompson):
        assert min(higher["share_a"][0], lower["share_a"][0]) > 0.7
    if kind == "ordinal":  # whose levels are symmetric
        assert_within_errors(lower, higher, ["share_a", "power"])
