"""Strata, random block sizes and saved places, against sums by hand and independent figures."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from tests.truth import assert_within_errors

LABELS = ["Severe", "Mild"]
ONE_SIDED = 0.025, "greater"


def two(severe, mild, shares=(0.4, 0.6)):
    return rl.Strata(dict(zip(LABELS, (severe, mild), strict=True)), shares)


def courses(trial, truth, reps=30):
    found = rl.simulate(trial, truth, reps=reps, histories=reps, replicates=True, seed=3)
    return [each for _, each in found.patients.groupby("trial")], found


def test_the_stratified_test_has_the_power_and_level_of_an_independent_simulation():
    truth = two(rl.Binary([0.35, 0.2], 0.2), rl.Binary([0.85, 0.7], 0.7))
    trial = rl.Trial(rl.PermutedBlocks(4), 240, test=rl.CMH(*ONE_SIDED), strata=LABELS)
    found = rl.simulate(trial, truth, reps=30_000, seed=1)
    assert_within_errors(found.summary, {"reject": np.array([0.7811, 0.0243])}, ["reject"], 0.001)
    assert_within_errors(found.by_stratum, {"patients": np.tile([96, 144], 2)}, ["patients"])
    means = {"mean_response": np.array([0.275, 0.775, 0.2, 0.7])}
    assert_within_errors(found.by_stratum, means, ["mean_response"])


@pytest.mark.parametrize(("adapt", "share"), [("pooled", 0.5214), ("within", 0.6751)])
def test_adapting_within_gives_a_stratum_its_own_better_arm(adapt, share):
    truth = two(rl.Binary(0.7, 0.3), rl.Binary(0.4, 0.5), (0.3, 0.7))
    trial = rl.Trial(rl.RandomizedPlayTheWinner(), 200, strata=LABELS, adapt=adapt)
    rows = rl.simulate(trial, truth, reps=20_000, seed=1).by_stratum
    assert_within_errors(rows[:1], {"share_a": share}, ["share_a"], 0.0004)
    assert rows["share_best"].tolist() == pytest.approx([rows["share_a"][0], rows["share_b"][1]])


def test_a_stratum_that_adapts_alone_is_an_exact_trial_of_binomial_size():
    trial = rl.Trial(rl.Thompson(burn_in=0), 20, strata=LABELS, adapt="within")
    found = rl.simulate(trial, two(rl.Binary(0.8, 0.2), rl.Binary(0.3, 0.6)), reps=40_000, seed=1)
    sizes = np.arange(1, 21)
    alone = rl.exact(trial.design, rl.Binary(0.8, 0.2), n=sizes).summary["share_a"]
    expected = np.average(alone, weights=stats.binom.pmf(sizes, 20, 0.4))
    assert_within_errors(found.by_stratum[:1], {"share_a": expected}, ["share_a"])


def test_a_trial_that_ignores_strata_is_one_at_the_overall_rates():
    truth, trial = two(rl.Binary(0.35, 0.2), rl.Binary(0.85, 0.7)), rl.Trial(rl.Thompson(), 50)
    found = rl.simulate(trial, truth, reps=40_000, seed=1).summary
    exact = rl.exact(trial, rl.Binary(0.65, 0.5)).summary
    assert_within_errors(found, exact, ["reject", "share_a", "bias", "total_response"])
    with pytest.raises(ValueError, match="does not show their strata"):
        rl.exact(trial, truth)


@pytest.mark.slow
@pytest.mark.parametrize("adapt", ["pooled", "within"])
def test_a_single_stratum_is_no_strata(adapt):
    trial = rl.Trial(rl.Thompson(burn_in=3), 60, update_every=10, looks=3, stopping=rl.Spending())
    truth = rl.Binary(0.8, 0.4, delay=4, missing=0.1)
    one, plain = (
        rl.simulate(each, truth, reps=2000, seed=1).summary
        for each in (replace(trial, strata=["All"], adapt=adapt), trial)
    )
    pd.testing.assert_frame_equal(one, plain)


@pytest.mark.parametrize(("every", "delay"), [(1, 0), (1, 3), (8, 0), (8, 3)])
def test_each_patient_has_the_probabilities_of_their_own_stratum(every, delay):
    design = rl.Thompson(burn_in=2)
    trial = rl.Trial(design, 40, strata=LABELS, adapt="within", update_every=every)
    truth = two(rl.Binary(0.8, 0.2, delay=delay), rl.Binary(0.3, 0.6, delay=delay))
    for course in courses(trial, truth, 5)[0]:
        for t, patient in enumerate(course.itertuples()):
            own = course[course["stratum"] == patient.stratum]
            update = t - t % every
            before, seen = (own[own["patient"] <= x] for x in (t, update - delay))
            left = (2 - before["arm"].value_counts()[["A", "B"]]).clip(lower=0)
            if left.any():
                expected = left["A"] / left.sum()
            elif (own["patient"] <= update).sum() < 4:
                expected = 0.5
            else:
                by_arm = seen.groupby("arm", observed=False)["response"]
                counts = by_arm.sum().astype(int), by_arm.count()
                expected = rl.Thompson(burn_in=0).probabilities(*map(list, counts))[0]
            assert patient.probability_a == pytest.approx(expected)


@pytest.mark.slow
def test_an_urn_with_memory_learns_from_its_own_stratum():
    trial = rl.Trial(rl.ReinforcedUrn(initial=(1, 1)), 20, strata=LABELS, adapt="within")
    for course in courses(trial, two(rl.Normal(6, 1), rl.Normal(2, 4)), 5)[0]:
        for _, own in course.groupby("stratum", observed=True):
            added = own["response"].clip(0.1, 10)
            a, b = (1 + (added * (own["arm"] == x)).cumsum().shift(fill_value=0) for x in "AB")
            assert own["probability_a"].tolist() == pytest.approx((a / (a + b)).tolist())


def z_by_hand(course, test, gap=0.0, by="stratum", arms="AB"):
    lead = variance = 0.0
    for _, own in course.dropna(subset="response").groupby(by, observed=True):
        a, b = (own["response"][own["arm"] == arm].to_numpy() for arm in arms)
        if len(a) and len(b):
            weight, null = 1 / (1 / len(a) + 1 / len(b)), np.var(np.r_[a - gap, b], ddof=1)
            each = {
                rl.Wald: [x.var(ddof=1) if len(x) > 1 else null for x in (a, b)],
                rl.ZTest: [1.0, 1.0],
            }.get(type(test), [null, null])
            lead += weight * (a.mean() - b.mean() - gap)
            variance += weight**2 * (each[0] / len(a) + each[1] / len(b))
    return lead / math.sqrt(variance) if variance else math.nan


def scores_at_end(found):
    return found.histories.groupby("trial")["score_a"].last().tolist()


SIX = [f"Site {x}" for x in range(6)]
RATES = rl.Strata(
    {x: rl.Binary(0.3 + at / 10, 0.2 + at / 10, missing=0.1) for at, x in enumerate(SIX)}
)
MEANS = rl.Strata({x: rl.Normal(at + 0.3, at, missing=0.1) for at, x in enumerate(SIX)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "truth", "gap"),
    [
        (rl.Score(*ONE_SIDED), RATES, 0),
        (rl.CMH(*ONE_SIDED), RATES, 0),
        (rl.Wald(*ONE_SIDED), RATES, 0),
        (rl.Score(*ONE_SIDED), MEANS, -0.2),
        (rl.Wald(*ONE_SIDED), MEANS, -0.2),
        (rl.ZTest(*ONE_SIDED, sd=1), MEANS, -0.2),
    ],
    ids=str,
)
def test_z_is_the_sum_over_strata_at_a_look_and_in_a_final_test(test, truth, gap):
    trial = rl.Trial(
        rl.CompleteRandomization(), 30, test=test, strata=SIX, noninferiority=-gap or None
    )
    patients, found = courses(replace(trial, stopping=rl.Spending()), truth)
    expected = np.array([z_by_hand(each, test, gap) for each in patients])
    assert scores_at_end(found) == pytest.approx(expected)
    lax = replace(trial, test=replace(test, critical=0.5))
    assert (
        (courses(lax, truth)[1].replicates["verdict_a"] == "superior") == (expected > 0.5)
    ).all()


@pytest.mark.slow
def test_cmh_crosses_the_strata_with_the_groups():
    trial = rl.Trial(rl.Thompson(), 60, test=rl.CMH(), update_every=20, strata=LABELS)
    truth = two(rl.Binary(0.5, 0.3), rl.Binary(0.8, 0.6))
    patients, found = courses(replace(trial, stopping=rl.Spending()), truth)
    grouped = (x.assign(group=(x["patient"] - 1) // 20) for x in patients)
    expected = [z_by_hand(x, trial.test, by=["stratum", "group"]) for x in grouped]
    assert scores_at_end(found) == pytest.approx(expected)


@pytest.mark.slow
def test_cmh_under_a_margin_is_the_score_test_with_the_same_strata():
    trial = rl.Trial(
        rl.PermutedBlocks(), 60, strata=SIX, noninferiority=0.12, stopping=rl.Spending()
    )
    cmh, score = (
        scores_at_end(courses(replace(trial, test=kind(*ONE_SIDED)), RATES)[1])
        for kind in (rl.CMH, rl.Score)
    )
    assert cmh == pytest.approx(score)


@pytest.mark.slow
@pytest.mark.parametrize("test", [rl.Score, rl.Wald])
@pytest.mark.parametrize("kind", [rl.Binary, rl.Normal])
def test_the_level_holds_with_two_patients_to_a_stratum(test, kind):
    levels = np.linspace(0.1, 0.9, 100)
    truth = rl.Strata({f"{x:.3f}": kind(x, x) for x in levels})
    trial = rl.Trial(rl.CompleteRandomization(), 200, test=test(), strata=truth.labels)
    assert 0.04 < rl.simulate(trial, truth, reps=6000, seed=1).summary["reject"][0] < 0.064


@pytest.mark.slow
def test_a_posterior_is_that_of_the_stratified_difference():
    trial = rl.Trial(rl.Thompson(floor=0.2), 300, strata=LABELS, adapt="within")
    trial = replace(trial, stopping=rl.Posterior(versus="control"))
    for truth in (
        two(rl.Normal(0.3, 0), rl.Normal(5, 5.1)),
        two(rl.Binary(0.3, 0.2), rl.Binary(0.8, 0.85)),
    ):
        patients, found = courses(trial, truth)
        expected = [z_by_hand(each, rl.Wald()) for each in patients]
        assert stats.norm.ppf(scores_at_end(found)) == pytest.approx(expected, abs=0.1, rel=0.1)


@pytest.mark.slow
def test_estimates_are_stratified_where_pooling_would_mislead():
    truth = two(rl.Normal(0.5, 0), rl.Normal(10, 10.5), (0.5, 0.5))
    trial = rl.Trial(rl.DBCD("neyman", burn_in=5), 200, strata=LABELS, adapt="within")
    found = rl.simulate(trial, truth, reps=3000, replicates=True, seed=1)
    assert found.summary["mse"][0] == pytest.approx(4 / 200, rel=0.15)
    assert found.estimation()["rmse"][0] ** 2 == pytest.approx(found.summary["mse"][0])
    assert found.estimation()["coverage"][0] == pytest.approx(0.95, abs=0.02)


def test_random_blocks_have_each_size_as_often_and_fill_within_each_stratum():
    trial = rl.Trial(rl.PermutedBlocks([2, 4]), 3)
    found = rl.simulate(trial, rl.Binary(0.5, 0.5), reps=20_000, histories=20_000, seed=1)
    arms = found.patients["arm"].to_numpy().reshape(-1, 3)
    assert (arms[:, 0] == arms[:, 1]).mean() == pytest.approx(1 / 2 * 1 / 3, abs=0.01)
    assert found.summary["blocks"][0] == 1.5
    trial = rl.Trial(rl.PermutedBlocks([4, 6]), 200, strata=SIX)
    leads = [
        np.where(own["arm"] == "A", 1, -1).cumsum()
        for course in courses(trial, RATES)[0]
        for _, own in course.groupby("stratum", observed=True)
    ]
    assert max(abs(each).max() for each in leads) == 3


MAMS = rl.Trial(
    rl.PermutedBlocks(5, (1, 1, 1, 2)),
    380,
    looks=2,
    test=rl.ZTest(0.05, "greater", sd=1),
    stopping=rl.Spending(efficacy=[2.359, 2.225], futility=0.786),
    after_drop="save",
)


@pytest.mark.slow
def test_saved_places_give_the_size_and_error_of_normal_theory():
    stages = np.random.default_rng(1).normal(size=(2, 400_000, 4)) / np.sqrt([38, 38, 38, 76])
    first, second = (stages[..., :3] - stages[..., 3:]) / math.sqrt(1 / 38 + 1 / 76)
    kept, early = first >= 0.786, (first > 2.359).any(axis=1)
    goes_on = kept.any(axis=1) & ~early
    late = (kept & ((first + second) / math.sqrt(2) > 2.225)).any(axis=1)
    truth = pd.DataFrame(
        {"n_mean": 190 + goes_on * 38 * (2 + kept.sum(axis=1)), "reject": early | late}
    )
    found = rl.simulate(MAMS, rl.Normal(0, 0, 0, 0), reps=30_000, seed=1).summary
    for name in truth:
        assert_within_errors(found, truth.mean(), [name], truth[name].sem())


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 20, rl.Accrual(2, 9, "exponential")], ids=str)
@pytest.mark.parametrize("strata", [None, LABELS], ids=str)
def test_until_an_arm_leaves_saving_changes_nothing(delay, strata):
    rule = rl.Spending(efficacy=[2.5, 2.3, 2.1], futility=0)
    trial = replace(MAMS, n=120, looks=3, stopping=rule, strata=strata)
    truth = rl.Normal(0.6, 0.5, 0.4, 0, delay=delay)
    saved, shared = (
        rl.simulate(
            replace(trial, after_drop=x), truth, reps=3000, replicates=True, seed=1
        ).replicates
        for x in ("save", "share")
    )
    whole = ~(shared.filter(like="verdict") == "dropped").any(axis=1)
    assert 0.2 < whole.mean() < 0.9
    pd.testing.assert_frame_equal(saved[whole], shared[whole])
    assert set(saved["n"]) <= {40 + 8 * x for x in range(11)}
    assert saved["n"].mean() < shared["n"].mean()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: replace(MAMS, design=rl.Thompson()), "no fixed ratio"),
        (lambda: replace(MAMS, count="outcomes"), "count the patients"),
        (lambda: replace(MAMS, looks=1, stopping=None), "needs interim looks"),
        (lambda: rl.Trial(rl.Thompson(), 50, adapt="within"), "needs strata"),
        (lambda: rl.Trial(rl.Thompson("n/2N"), 50, strata=LABELS, adapt="within"), "not known"),
        (lambda: rl.Trial(rl.Thompson(), 50, strata=LABELS, test=rl.Fisher()), "no stratified"),
        (lambda: rl.Trial(rl.Thompson(), 50, strata=["a", " A"]), "is repeated"),
        (lambda: rl.Trial(rl.Thompson(), 50, strata=map(str, range(201))), "1 to 200"),
        (lambda: rl.simulate(rl.Trial(rl.Thompson(), 50, strata=LABELS), RATES), "scenario's are"),
        (lambda: two(rl.Binary(0.5, 0.5), rl.Normal(0, 0)), "same kind"),
        (lambda: two(rl.Binary(0.5, 0.5), rl.Binary(0.5, 0.5, delay=1)), "same drift, delay"),
        (lambda: two(rl.Binary(0.5, 0.5), rl.Binary(0.5, 0.5), [0.5, 0.6]), "add up to 1"),
        (lambda: rl.PermutedBlocks([4, 4]), "different sizes"),
        (lambda: rl.PermutedBlocks([3, 4], (2, 1)), "size=4"),
    ],
)
def test_what_has_no_meaning_is_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()
