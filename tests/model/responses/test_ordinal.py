"""Ordinal responses, against SciPy, formulas by hand and independent figures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from rarlab.model.responses.scenario import with_means
from tests.truth import assert_within_errors

LEVELS = [0.25, 0.15, 0.2, 0.25, 0.15]
FAIR, RANK = rl.CompleteRandomization(), rl.Rank(0.025, "greater")
IN_GROUPS = rl.Trial(rl.Thompson(0.5, 0.2, burn_in=0), 400, test=RANK, update_every=50)
BETTER = rl.Ordinal(1.6, 1, levels=LEVELS)


def courses(trial, truth, reps=12):
    found = rl.simulate(trial, truth, reps=reps, histories=reps, replicates=True, seed=3)
    return [each for _, each in found.patients.groupby("trial")], found


def wilcoxon(course, arm="A", control="B"):
    """Return the lead of the arm's ranks and its variance, each on the scale of a PO score."""
    a, b = (course["response"][course["arm"] == x].dropna() for x in (arm, control))
    found = stats.mannwhitneyu(a, b, False, "greater", method="asymptotic")
    lead = (found.statistic - len(a) * len(b) / 2) / (len(a) + len(b) + 1)
    return lead, (lead / stats.norm.isf(found.pvalue)) ** 2 if lead else np.nan


def posteriors(course, arms="AB"):
    seen = course.dropna(subset="response")
    ranks = (seen["response"].rank() - 0.5) / len(seen)
    variance = (1 - (seen["response"].value_counts(normalize=True) ** 3).sum()) / 12
    own = [ranks[seen["arm"] == arm] for arm in arms]
    return np.array(
        [[(x.mean() - 0.5) / (2 * variance), 1 / (4 * variance * len(x))] for x in own]
    ).T


def test_power_share_and_level_are_those_of_an_independent_simulation():
    both = rl.Ordinal([1.6, 1], 1, levels=LEVELS)
    rows = rl.simulate(IN_GROUPS, both, reps=30_000, seed=1).summary
    expected = {"reject": np.array([0.6849, 0.0284]), "share_a": np.array([0.7045, 0.5])}
    assert_within_errors(rows, expected, [*expected], 0.001)
    assert rows["mean_a"].tolist() == [1.6, 1]
    fair = rl.simulate(rl.Trial(FAIR, 400, test=RANK), BETTER, reps=30_000, seed=1).summary
    assert_within_errors(fair, {"power": 0.753}, ["power"], 0.001)  # Hmisc's popower


def test_the_levels_are_drawn_with_their_chances():
    truth = rl.Ordinal(3, 1, levels=[0.5, 0, 0.3, 0.2])
    lower = np.array([0.5, 0.5, 0.8, 1])
    expected = np.diff(lower / (lower + 3 * (1 - lower)), prepend=0)
    assert truth.chances[0, 0] == pytest.approx(expected)
    for better in ("higher", "lower"):
        patients = courses(rl.Trial(FAIR, 400, better=better), truth, 50)[1].patients
        counts = np.bincount(patients["response"][patients["arm"] == "A"].astype(int))[1:]
        assert counts[1] == 0
        some = [0, 2, 3]
        assert stats.chisquare(counts[some], expected[some] * counts.sum()).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, ["Mild", "Severe"]], ids=str)
def test_z_is_scipys_for_each_arm_and_adds_up_over_strata(strata):
    trial = rl.Trial(FAIR, 90, test=RANK, stopping=rl.Spending(), strata=strata)
    patients, found = courses(trial, rl.Ordinal(2, 1.3, 1, levels=LEVELS, delay=7, missing=0.1))
    scores = found.histories.groupby("trial")[["score_a", "score_b"]].last().to_numpy()
    for course, own in zip(patients, scores, strict=True):
        parts = [x for _, x in course.groupby("stratum", observed=True)] if strata else [course]
        for arm, score in zip("AB", own, strict=True):
            lead, variance = np.sum([wilcoxon(x, arm, "C") for x in parts], axis=0)
            assert np.isnan(variance) or score == pytest.approx(lead / variance**0.5)


@pytest.mark.parametrize(("margin", "better"), [(0.5, "higher"), (2.5, "higher"), (2.5, "lower")])
def test_the_level_holds_on_a_wide_margin_in_a_large_trial(margin, better):
    trial = rl.Trial(rl.CompleteRandomization((2, 1)), 2000, noninferiority=margin, better=better)
    factor = max(margin, 1 / margin)
    truth = rl.Ordinal(
        1 / factor if better == "higher" else factor, 1, levels=[0.6, 0.1, 0.25, 0.05]
    )
    rows = rl.simulate(trial, truth, reps=20_000, seed=1).summary
    assert_within_errors(
        rows, {"reject": 0.025, "bias": 0, "power": 0}, ["reject", "bias", "power"], 0.001
    )


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_thompson_sampling_follows_the_normal_approximation(better):
    trial = rl.Trial(rl.Thompson(burn_in=0), 60, update_every=20, better=better)
    for course in courses(trial, BETTER)[0]:
        (a, b), variances = posteriors(course[:40])
        lead = (a - b) / variances.sum() ** 0.5 * (1 if better == "higher" else -1)
        assert course["probability_a"].iloc[40] == pytest.approx(stats.norm.cdf(lead))


@pytest.mark.slow
def test_the_margins_of_a_posterior_rule_are_odds_ratios():
    rule = rl.Posterior(1, 0, "control", equivalence=0.6, equivalence_margin=1.6)
    patients, found = courses(rl.Trial(FAIR, 200, stopping=rule), BETTER, 40)
    means, variances = np.transpose([posteriors(each) for each in patients], (1, 2, 0))
    effect = stats.norm(means[0] - means[1], variances.sum(axis=0) ** 0.5)
    within = effect.cdf(np.log(1.6)) - effect.cdf(-np.log(1.6))
    assert 0.1 < (within > 0.6).mean() < 0.9
    assert ((found.replicates["verdict_a"] == "equivalent") == (within > 0.6)).all()
    assert found.replicates["estimate_a"].tolist() == pytest.approx(means[0])
    assert found.replicates["se_b"].tolist() == pytest.approx(variances[1] ** 0.5)


@pytest.mark.slow
def test_a_rule_of_ones_own_sees_each_arms_estimate():
    @rl.many_arm_rule(burn_in=5)
    def softmax(means, sds, counts):
        return np.exp(means) * sds / np.sqrt(counts)

    for course in courses(rl.Trial(softmax, 40), rl.Ordinal(2, 1.3, 1, levels=LEVELS), 4)[0]:
        means, variances = posteriors(course[:-1], "ABC")
        weights = np.exp(means) * variances**0.5
        assert course.filter(like="probability").iloc[-1].tolist() == pytest.approx(
            weights / weights.sum()
        )


def test_rows_of_levels_need_not_have_proportional_odds():
    same = rl.Ordinal(levels=BETTER.chances[0])
    assert same.odds_ratios == pytest.approx(BETTER.odds_ratios)
    spread = rl.Ordinal(levels=[[0.4, 0.1, 0.5], [0.3, 0.4, 0.3]])
    assert spread.chances[0] == pytest.approx(np.array([[0.4, 0.1, 0.5], [0.3, 0.4, 0.3]]))
    alike = rl.Ordinal(spread.odds_ratios[0, 0], 1, levels=[0.3, 0.4, 0.3])
    ranks = np.array([0.15, 0.5, 0.85])
    assert alike.chances[0, 0] @ ranks == pytest.approx(spread.chances[0, 0] @ ranks)
    for truth in (spread, rl.Ordinal(levels=[[0.5, 0, 0.5], [0.3, 0.4, 0.3]])):
        null = with_means(truth._for_nulls(), np.zeros((1, 2)))
        assert null.chances[0, 0] == pytest.approx([0.3, 0.4, 0.3])


@given(st.lists(st.integers(1, 9), min_size=2, max_size=40), st.floats(0.05, 20))
def test_every_cut_has_the_odds_ratio(weights, ratio):
    lower = (
        rl.Ordinal(ratio, 1, levels=np.array(weights) / sum(weights))
        .chances[0]
        .cumsum(axis=1)[:, :-1]
    )
    odds = (1 - lower) / lower
    assert odds[0] / odds[1] == pytest.approx(ratio)


def test_the_default_test_is_rank_in_every_kind_of_trial():
    for trial in (rl.Trial(FAIR, 40), rl.Trial(FAIR, 40, superiority_margin=1.1)):
        found = rl.simulate(trial, BETTER, reps=200, seed=1)
        assert (type(found.test), found.trial.response) == (rl.Rank, "ordinal")
    stated = rl.simulate(replace(trial, test=RANK), BETTER, reps=200, seed=1)
    pd.testing.assert_frame_equal(stated.summary, found.summary)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: rl.Ordinal(1.6, levels=LEVELS), "the control too"),
        (lambda: rl.Ordinal(0, 1, levels=LEVELS), "odds ratio of arm A"),
        (lambda: rl.Ordinal(2, 1, levels=[0.5, 0.6]), "add up to 1"),
        (lambda: rl.Ordinal(2, 1, levels=[1, 0]), "single level"),
        (lambda: rl.Ordinal(2, 1, levels=[1 / 41] * 41), "2 to 40"),
        (lambda: rl.Ordinal(2, 1, 1, levels=[LEVELS, LEVELS]), "one for each"),
        (lambda: rl.simulate(FAIR, BETTER, n=40, test=rl.Welch()), "use Rank"),
        (lambda: rl.simulate(FAIR, rl.Binary(0.5, 0.5), n=40, test=RANK), "are ordinal"),
        (lambda: rl.simulate(rl.ReinforcedUrn(), BETTER, n=40), "responses only"),
        (lambda: rl.simulate(rl.YiWang(), BETTER, n=40), "responses only"),
        (lambda: rl.exact(FAIR, BETTER, n=40), "needs binary"),
        (lambda: rl.simulate(rl.SMLE("neyman", smoothing=2), BETTER, n=40), "smoothing=2"),
        (lambda: rl.asymptotic_power(BETTER, n=40), "differences in means"),
        (lambda: rl.max_size(IN_GROUPS), "give null"),
        (lambda: replace(IN_GROUPS, noninferiority=1), "no margin"),
        (lambda: replace(IN_GROUPS, events=10), "is for"),
        (
            lambda: rl.Strata({"a": BETTER, "b": rl.Ordinal(2, 1, levels=[0.5, 0.5])}),
            "number of levels",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()
