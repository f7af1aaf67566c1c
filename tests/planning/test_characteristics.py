from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, multinomial

import rarlab as rl
from rarlab import plots
from rarlab.planning.examples import example_trials
from rarlab.planning.truths import Variations
from rarlab.text.characteristics import verdicts

COIN = rl.CompleteRandomization()
FIXED = rl.Trial(rl.YiWang(), 40, test=rl.Score(0.05, "greater"))
LOOKS = rl.Trial(rl.Thompson(floor=0.1), 40, looks=4, stopping=rl.Posterior(0.97), better="lower")
FUTILE = rl.Trial(
    COIN, 60, test=rl.Score(0.05, "greater"), looks=3, stopping=rl.Spending(futility=0)
)
THREE = rl.Trial(rl.Thompson(), 90, looks=3, stopping=rl.Posterior(0.95), better="lower")
MARGIN = rl.Trial(COIN, 60, noninferiority=0.2)
REASONS = ["superiority", "futility", "equivalence", "inconclusive"]


def rows_of(trial, scenarios=None, **options):
    found = rl.operating_characteristics(trial, scenarios, **{"seed": 1} | options)
    return found.summary.set_index("scenario")


def standard(trial, planned):
    return {name: x.scenario for name, x in Variations(trial, planned).standard().items()}


def test_the_standard_set_for_three_arms_where_lower_is_better():
    none, planned = (0.3, 0.3, 0.3), (0.27, 0.18, 0.3)
    stresses = {"drift": {"drift": -0.1}, "longer delay": {"delay": 9}, "dropout": {"missing": 0.1}}
    expected = {
        "No effect": rl.Binary(*none),
        "No effect, lower control": rl.Binary(0.18, 0.18, 0.18),  # odds of 3/14
        "No effect, higher control": rl.Binary(0.46, 0.46, 0.46),  # odds of 6/7
        "Half the effect": rl.Binary(0.285, 0.24, 0.3),
        "Planned effect": rl.Binary(*planned),
        "1.5 times the effect": rl.Binary(0.255, 0.12, 0.3),
        "Harm": rl.Binary(0.33, 0.42, 0.3),
        "1 effective arm": rl.Binary(0.3, 0.18, 0.3),
        "2 effective arms": rl.Binary(0.18, 0.18, 0.3),
    }
    for label, stress in stresses.items():
        expected[f"No effect, {label}"] = rl.Binary(*none, **stress)
        expected[f"Planned effect, {label}"] = rl.Binary(*planned, **stress)
    assert standard(THREE, rl.Binary(*planned)) == expected


def test_the_standard_set_keeps_what_was_planned_and_starts_from_a_margin():
    late = rl.Normal(3, 1, sd=4, delay=rl.Accrual(5, 2), missing=0.2)
    found = standard(rl.Trial(COIN, 40), late)
    assert found["Harm"] == rl.Normal(-1, 1, sd=4, delay=rl.Accrual(5, 2), missing=0.2)
    assert found["No effect, longer delay"].delay == rl.Accrual(5, 4)
    assert found["No effect, dropout"].missing == 0.3
    found = standard(MARGIN, rl.Binary(0.8, 0.8))
    assert found["On the margin"] == rl.Binary(0.6, 0.8)
    assert found["Half the effect"] == rl.Binary(0.7, 0.8)
    assert "Harm" not in standard(FIXED, rl.Binary(0.4, 0.4))
    assert not {"Harm", "No effect, lower control"} & set(standard(FIXED, rl.Binary(0.3, 0)))


@given(
    st.lists(st.integers(0, 100), min_size=2, max_size=4),
    st.sampled_from(["higher", "lower"]),
    st.sampled_from([rl.Binary, rl.Normal, rl.Exponential]),
)
@settings(max_examples=150)
def test_every_set_is_possible_and_its_nulls_are_null(percents, better, kind):
    planned = kind(*(x / 100 + (kind is rl.Exponential) / 50 for x in percents))
    around = Variations(rl.Trial(COIN, 50, better=better), planned)
    found = around.standard()
    assert found["Planned effect"].scenario == planned
    assert sum(name.startswith("No effect") for name in found) >= 4
    for name, (scenario, _) in (found | around.by_drift()).items():
        assert np.ptp(scenario.means, axis=1).max() == 0 or not name.startswith(("No", "Drift"))
    assert len(around.by_effect()["Effect"].scenario) >= min(len(set(percents)), 2)


@pytest.mark.parametrize("trial", [FIXED, LOOKS, FUTILE, MARGIN], ids=str)
def test_simulation_agrees_with_the_exact_figures(trial):
    truths = {"Equal": rl.Binary(0.4, 0.4), "Up": rl.Binary(0.6, 0.35), "Down": rl.Binary(0.3, 0.5)}
    exact, found = rows_of(trial, truths), rows_of(trial, truths, max_exact=0, reps=20_000)
    assert (set(exact["method"]), set(found["method"])) == ({"exact"}, {"simulated"})
    assert not exact.filter(like="_se").to_numpy().any()
    for name in (x for x in exact if f"{x}_se" in exact):
        assert (abs(exact[name] - found[name]) <= 4 * found[f"{name}_se"] + 2e-4).all(), name
    for rows in (exact, found):
        assert rows[REASONS].sum(axis=1).to_numpy() == pytest.approx(1)
        assert rows.eval("power + familywise - reject").to_numpy() == pytest.approx(0, abs=1e-12)
        assert rows.eval("patients_a + patients_b - n_mean").to_numpy() == pytest.approx(
            0, abs=1e-7
        )
    plain = rl.exact(trial, truths["Up"]).summary.loc[0]
    assert exact.loc["Up", ["reject", "bias"]].tolist() == pytest.approx(
        plain[["reject", "bias"]].tolist()
    )


def test_a_claim_is_false_unless_the_arm_is_as_it_says():
    truths = {"Equal": rl.Binary(0.4, 0.4), "Worse": rl.Binary(0.35, 0.4)}
    assert rows_of(FIXED, truths).eval("familywise == reject > 0").all()
    on_edge = rows_of(MARGIN, {"Edge": rl.Binary(0.6, 0.8), "Equal": rl.Binary(0.8, 0.8)})
    assert (on_edge["power"] > 0).tolist() == [False, True]
    wins = rl.exact(LOOKS, truths["Worse"]).summary.loc[0]  # with fewer events, A is the better
    found = rows_of(LOOKS, truths).loc["Worse"]
    assert [found["power"], found["familywise"]] == pytest.approx([wins["win_a"], wins["win_b"]])


def test_no_claim_is_true_under_a_null_not_even_by_rounding():
    trial = rl.Trial(COIN, 100, looks=2, stopping=rl.Spending(), better="lower")
    row = rows_of(trial, {"": rl.Exponential(2, 2, missing=0.1)}, reps=2000).iloc[0]
    assert (row["power"], row["familywise"]) == (0, row["superiority"])


def test_closed_forms_under_a_fair_coin():
    two = rows_of(rl.Trial(COIN, 30), {"": rl.Binary(0.7, 0.4)}).iloc[0]
    assert [two["worse_gets_more"], two["bad_outcomes"]] == pytest.approx(
        [binom.cdf(14, 30, 0.5), 13.5]
    )
    truths = {
        "One": rl.Binary(0.4, 0.2, 0.5, missing=0.3),
        "Two": rl.Binary(0.2, 0.2, 0.5, delay=4),
    }
    found = rows_of(rl.Trial(COIN, 12, better="lower"), truths, reps=40_000)
    splits = np.array([(a, b, 12 - a - b) for a in range(13) for b in range(13 - a)])
    (a, b, c), chances = splits.T, multinomial.pmf(splits, 12, [1 / 3] * 3)
    expected = {
        "worse_gets_more": [chances @ (np.maximum(a, c) > b), chances @ (c > np.maximum(a, b))],
        "bad_outcomes": [4 * 1.1, 4 * 0.9],
    }
    for name, values in expected.items():
        assert (abs(found[name] - values) < 4 * found[f"{name}_se"]).all()


def test_the_quartiles_are_those_of_the_chances_to_stop():
    truth = rl.Binary(0.7, 0.35)
    ended = rl.exact(FUTILE, truth).looks.set_index("n")["stop"].cumsum()
    found = rows_of(FUTILE, {"": truth}).iloc[0]
    expected = [ended.index[ended >= level][0] for level in (0.25, 0.5, 0.75)]
    assert found[["n_25", "n_50", "n_75"]].tolist() == expected
    assert len(set(expected)) > 1


@pytest.mark.parametrize(
    "trial",
    [
        THREE,
        replace(THREE, count="outcomes", update_every="looks"),
        replace(THREE, stopping=rl.Posterior(0.9, versus="control"), after_win="promote"),
        rl.Trial(rl.Thompson(), 60, test=rl.CMH(), update_every=15),
    ],
    ids=str,
)
def test_three_arms_give_the_figures_of_simulate(trial):
    truth = rl.Binary(0.2, 0.3, 0.5, delay=5, missing=0.1)
    found = rows_of(trial, {"": truth}, reps=3000).iloc[0]
    plain = rl.simulate(trial, truth, reps=3000, seed=1).summary.loc[0]
    for name in ("power", "familywise", "reject", "bias", "total_response"):
        assert found[[name, f"{name}_se"]].tolist() == pytest.approx(
            plain[[name, f"{name}_se"]].tolist()
        )
    assert found["bias_a"] == pytest.approx(plain["bias"])
    events = found["bad_outcomes"] if trial.better == "lower" else 60 - found["bad_outcomes"]
    assert events == pytest.approx(plain["total_response"])


def test_a_calibrated_trial_is_held_fixed_and_a_broken_level_is_marked():
    held = rl.calibrate(rl.Trial(rl.Thompson(floor=0.1), 100, test=rl.Conditional()))
    truths = {"Steady": rl.Binary(0.3, 0.3), "Drifting": rl.Binary(0.3, 0.3, drift=0.4)}
    found = rl.operating_characteristics(held, truths, reps=20_000, seed=1)
    assert found.summary["familywise"][1] == pytest.approx(0.191, abs=0.012)
    assert found.summary["exceeds"].tolist() == [False, True]
    assert [cell.endswith("*") for cell in found.tables()["claims"]["False claim"]] == [False, True]
    assert found.trials == {str(held.design): held}


def test_a_row_depends_neither_on_the_others_nor_on_the_executor():
    planned, options = rl.Binary(0.2, 0.3, 0.5), {"reps": 500, "seed": 3}
    with ThreadPoolExecutor(2) as pool:
        trials = {"Long": replace(THREE, n=120), "Short": THREE}
        every = rl.operating_characteristics(trials, around=planned, executor=pool, **options)
    for name in ("Harm", "Planned effect, longer delay"):
        alone = rows_of({"Short": THREE}, {name: every.scenarios["Short"][name]}, **options)
        among = every.summary.query("design == 'Short'").set_index("scenario").loc[[name]]
        pd.testing.assert_frame_equal(alone.drop(columns="why"), among.drop(columns="why"))


def test_own_scenarios_join_the_set_and_a_design_that_cannot_run_says_why():
    own = {
        "Harm": None,
        "Half the effect": rl.Binary(0.5, 0.4),
        "<b>Mine": rl.Binary([0.1, 0.2], 0.4),
    }
    trial = rl.Trial(rl.PlayTheWinner(), 20)
    found = rl.operating_characteristics(trial, own, around=rl.Binary(0.7, 0.4), reps=200)
    rows = found.summary.set_index("scenario")
    assert "Harm" not in rows.index
    assert rows.loc[["Half the effect", "<b>Mine"], "mean_a"].tolist() == [0.5, 0.1, 0.2]
    refused = rows.loc["No effect, dropout"]
    assert (refused["method"], np.isnan(refused["power"])) == ("refused", True)
    assert "cannot run with dropout" in refused["note"]
    assert refused["note"] in repr(found)
    assert "<b>" not in found._repr_html_()


@pytest.mark.parametrize(
    ("trials", "options", "words"),
    [
        (COIN, {"around": rl.Binary(0.5, 0.4)}, "each of trials"),
        (FIXED, {}, "there is no scenario"),
        (FIXED, {"scenarios": rl.Binary(0.5, 0.4)}, "give it as around"),
        (FIXED, {"scenarios": {"A": None}}, "the scenario 'A'"),
        (FIXED, {"scenarios": {"harm": None}, "around": rl.Binary(0.5, 0.4)}, "left out"),
        (FIXED, {"around": rl.Binary([0.5, 0.6], 0.4)}, "not 2 rows"),
        (FIXED, {"scenarios": {"A": rl.Binary(0.5, 0.4)}, "vary": "drift"}, "needs around"),
        (FIXED, {"around": rl.Binary(0.5, 0.4), "vary": "size"}, "vary"),
        (FIXED, {"around": rl.Binary(0.5, 0.4, 0.4)}, "two arms"),
        (replace(THREE, arms=3), {"scenarios": {"A": rl.Binary(0.5, 0.4)}}, "has 3 arms"),
        (THREE, {"scenarios": {"A": rl.Binary(0.5, 0.4), "B": rl.Normal(0, 0)}}, "the same"),
    ],
)
def test_bad_input_is_refused(trials, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rl.operating_characteristics(trials, **options)


def test_the_figures_draw_the_summary():
    planned = rl.Binary(0.6, 0.4)
    found = rl.operating_characteristics(FUTILE, around=planned, vary="effect")
    (curve,) = plots.effect_curves.__wrapped__(found).layers
    assert curve.x == pytest.approx(np.linspace(0, 0.4, 9))
    assert curve.y == pytest.approx(
        rl.exact(FUTILE, rl.Binary(0.4 + curve.x, 0.4)).summary["power"]
    )
    found = rl.operating_characteristics(FIXED, around=planned, vary="drift", reps=2000, seed=1)
    texts = [x.label for x in plots.error_map.__wrapped__(found).layers if x.kind == "text"]
    assert len(texts) == len(found.summary) > 20
    assert sum(text.endswith("*") for text in texts) == found.summary["exceeds"].sum() > 0
    assert len(found.plot()) == 2


def test_the_summary_says_when_power_or_the_level_fails():
    plan = rl.Plan(["thompson"], [0.6, 0.3], 40, test="score", guard=[0.25, 0.35])
    comparison = plan.compare()
    own = plan.scenarios({"Steep": {"means": [0.3, 0.3], "drift": 0.6}})
    found = rl.operating_characteristics(comparison.trials, own, around=plan.scenario, seed=1)
    (text,) = verdicts(found, 0.8, comparison)
    assert f"is underpowered: it has {comparison.summary['reject'][0]:.1%}" in text
    assert "“Steep”" in text.partition("is not held to 0.05")[2].partition("may be chance")[0]
    found = rl.operating_characteristics(comparison.trials, {"Planned effect": plan.scenario})
    (text,) = verdicts(found, 0.1, comparison)
    assert "reaches the wanted power" in text
    assert "not held" not in text
    stressed = comparison.summary.assign(stress="drift 0.2", size=0.08)
    assert "not held to 0.05 under the stress test" in next(
        verdicts(found, 0.1, comparison, stressed)
    )


def test_each_example_is_of_its_kind_by_its_own_numbers():
    win, stop, wrong = example_trials(FUTILE, rl.Binary(0.7, 0.35), 1)
    assert [x.title for x in (win, stop, wrong)] == [
        "A win",
        "A stop for futility",
        "A wrong result",
    ]
    critical = FUTILE.boundaries["critical"]
    for example in (win, stop, wrong):
        last = example.table.iloc[-1]
        (s_a, n_a), (s_b, n_b) = (map(int, last[arm].split(" of ")) for arm in ("A", "Control"))
        pooled = (s_a + s_b) / (n_a + n_b)
        z = (s_a / n_a - s_b / n_b) / np.sqrt(pooled * (1 - pooled) * (1 / n_a + 1 / n_b))
        assert float(last["z, A"]) == pytest.approx(z, abs=1e-4)
        assert z < 0 if example is stop else z > critical[last["Look"] - 1]
        assert f"after {n_a + n_b} patients" in example.story
    assert "“No effect”" in wrong.story
    win, _, _ = example_trials(rl.Trial(COIN, 60, better="lower"), rl.Binary(0.1, 0.5, 0.5), 1)
    assert "A was superior" in win.story


def test_a_standard_scenario_that_repeats_another_is_left_out():
    trial, planned = rl.Trial(rl.CompleteRandomization(), 12), rl.Binary(0.6, 0.3, 0.3)
    found = rl.operating_characteristics(trial, {"1 effective arm": None}, around=planned, reps=9)
    (truths,) = found.scenarios.values()
    assert truths["Planned effect"] == planned
    assert list(
        rl.operating_characteristics(trial, around=planned, reps=9).summary["scenario"]
    ) == [*truths]
    assert len(set(truths.values())) == len(truths)


@pytest.mark.parametrize(
    "truth",
    [
        rl.Strata({"a": rl.Normal(1, 0), "b": rl.Normal(4, 3.5)}),
        rl.Ordinal(3, 1, levels=[0.3, 0.4, 0.3], drift=0.5),
        rl.Survival(9, 3, accrual=5),
    ],
    ids=["strata", "ordinal", "survival"],
)
def test_a_patients_mean_response_has_its_own_error_when_trials_stop_early(truth):
    trial = rl.Trial(COIN, 60, looks=3, stopping=rl.Posterior(0.9))
    row = rows_of(trial, {"": truth}, reps=200).iloc[0]
    patients = rl.simulate(trial, truth, reps=200, seed=1, histories=200).patients
    by_trial = patients.groupby("trial")["response"]
    assert by_trial.size().nunique() > 1
    assert row["response_per_patient"] == pytest.approx(by_trial.mean().mean())
    assert row["response_per_patient_se"] == pytest.approx(by_trial.mean().sem())


def test_a_patients_mean_response_rises_with_the_effect_while_the_total_falls():
    trial = rl.Trial(rl.PermutedBlocks(2), 60, looks=3, stopping=rl.Spending("pocock"))
    truths = {
        "Some": rl.Normal([135, 150, 300], 135, sd=15),
        "Drift": rl.Normal(300, 135, sd=15, drift=5.9),
    }
    found = rl.operating_characteristics(trial, truths, reps=500, seed=1)
    # The last always stops after 20 patients, whose drift averages 0.1 * 9.5.
    expected = [135, 142.5, 217.5, 218.45]
    assert found.summary["response_per_patient"].tolist() == pytest.approx(expected)
    assert found.summary["total_response"][1] < found.summary["total_response"][0]
    assert found.tables()["outcomes"]["Mean response of a patient"].iloc[1] == "142.50"
    exact = rl.operating_characteristics(
        rl.Trial(rl.YiWang(), 20), {"": rl.Binary(0.7, 0.3)}
    ).summary
    assert exact["response_per_patient"][0] == pytest.approx(exact["total_response"][0] / 20)
