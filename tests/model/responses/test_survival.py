"""Times to an event, against SciPy, statsmodels, closed forms and independent figures."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarlab as rl
from rarlab.model.inference.log_rank import log_rank_parts
from tests.truth import assert_within_errors

FAIR, TEST = rl.CompleteRandomization(), rl.LogRank(0.025, "greater")
LONGER = rl.Survival(12 / 0.7, 12, accrual=15)
THREE_LOOKS = rl.Trial(FAIR, 450, events=255, looks=3, test=TEST, stopping=rl.Spending())
IN_GROUPS = replace(THREE_LOOKS, design=rl.Thompson(0.5, 0.2, burn_in=0), update_every=50)
COLUMNS = "reject", "n_mean", "patients_a", "events_mean", "duration_mean"


def courses(trial, truth, reps=10):
    found = rl.simulate(trial, truth, reps=reps, histories=reps, replicates=True, seed=3)
    return [each for _, each in found.patients.groupby("trial")], found


def as_of(course, day):
    own = course[course["entry"] < day]
    seen = own["event"] & (own["entry"] + own["response"] <= day + 1e-9)
    return own.assign(response=np.minimum(own["response"], day - own["entry"]), event=seen)


def scipys_z(times, events, on_a):
    a, b = (stats.CensoredData.right_censored(times[x], ~events[x]) for x in (on_a, ~on_a))
    return -stats.logrank(a, b).statistic


def z_of(course, arm="A", control="B"):
    own = course[course["arm"].isin([arm, control])]
    return scipys_z(*(x.to_numpy() for x in (own["response"], own["event"], own["arm"] == arm)))


@pytest.mark.parametrize(
    ("trial", "values"),
    [
        (THREE_LOOKS, (0.8042, 423.6, 211.8, 217.8, 30.59)),
        (IN_GROUPS, (0.7862, 427.6, 283.6, 218.3, 31.37)),
    ],
    ids=["fair", "thompson"],
)
def test_it_agrees_with_an_independent_simulation(trial, values):
    found = rl.simulate(trial, LONGER, reps=10_000, seed=1)
    for name, value in zip(COLUMNS, values, strict=True):  # which came from 40,000 trials
        assert_within_errors(found.summary, {name: value}, [name], found.summary[f"{name}_se"] / 2)
    assert found.looks["outcomes"].tolist() == [85, 170, 255]
    assert found.looks["stop"] @ found.looks["outcomes"] == pytest.approx(
        found.summary["events_mean"][0]
    )


def test_z_is_scipys_at_every_look_and_looks_go_on_after_enrollment():
    trial = replace(THREE_LOOKS, n=60, events=45, stopping=rl.Spending(efficacy=[9, 9, None]))
    patients, found = courses(trial, rl.Survival(9, 5, 4, accrual=5, shape=1.7, loss=0.01))
    for course, (_, rows) in zip(patients, found.histories.groupby("trial"), strict=True):
        days = np.sort((course["entry"] + course["response"])[course["event"]])
        assert len(days) == 45
        scores = rows.dropna(subset="score_a")
        first = as_of(course, days[14])
        assert len(first) == scores.filter(like="patients").iloc[0].sum()
        assert scores["score_b"].iloc[0] == pytest.approx(z_of(first, "B", "C"))
        assert scores["score_a"].iloc[-1] == pytest.approx(z_of(course, "A", "C"))
        assert days[-1] > course["entry"].max()


@given(
    st.lists(st.tuples(st.integers(0, 6), st.booleans(), st.booleans()), min_size=4, max_size=30)
)
def test_ties_are_handled_as_by_scipy(rows):
    times, events, on_a = map(np.array, zip(*rows, strict=True))
    lead, variance, _ = log_rank_parts(times, events, 1 - on_a, 0 * times, (1, 2), 0.0)[0, :, 0]
    if variance > 1e-9:
        assert lead / math.sqrt(variance) == pytest.approx(
            scipys_z(times * 1.0, events, on_a), abs=1e-9
        )


@pytest.mark.slow
def test_with_strata_and_a_margin_z_is_the_score_test_of_coxs_model():
    from statsmodels.duration.hazard_regression import PHReg

    truth = rl.Strata(
        {"Early": rl.Survival(20, 22, accrual=5), "Late": rl.Survival(3, 3, accrual=5)}
    )
    trial = rl.Trial(
        FAIR, 80, follow_up=4, stopping=rl.Spending(), strata=truth.labels, noninferiority=1.4
    )
    patients, found = courses(trial, truth)
    for course, z in zip(patients, found.histories.groupby("trial")["score_a"].last(), strict=True):
        on_a, at = 1.0 * (course[["arm"]] == "A").to_numpy(), np.log([1.4])
        model = PHReg(
            course["response"], on_a, 1 * course["event"], strata=course["stratum"].cat.codes
        )
        assert z == pytest.approx(-model.score(at)[0] / math.sqrt(-model.hessian(at)[0, 0]))
        assert (course["entry"] + course["response"]).max() == pytest.approx(
            course["entry"].max() + 4
        )


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_thompson_sampling_knows_each_time_up_to_the_day(better):
    trial = replace(
        IN_GROUPS, design=rl.Thompson(burn_in=0), n=90, events=80, update_every=30, test=None
    )
    trial = replace(trial, better=better, stopping=rl.Spending(efficacy=[9, 9, None]))
    for course in courses(trial, rl.Survival(8, 4, accrual=10, loss=0.02))[0]:
        by_arm = as_of(course, course["entry"].iloc[60]).groupby("arm", observed=True)
        events = by_arm["event"].sum().to_numpy() + 0.5
        lead = -np.diff(np.log(by_arm["response"].sum().to_numpy() / events))[0]
        z = lead / math.sqrt((1 / events).sum()) * (1 if better == "higher" else -1)
        assert course["probability_a"].iloc[60] == pytest.approx(stats.norm.cdf(z))


@pytest.mark.slow
@pytest.mark.parametrize("adapt", ["pooled", "within"])
def test_the_biased_coin_aims_at_the_target_of_zhang_and_rosenberger(adapt):
    trial = rl.Trial(rl.SMLE("zhang-rosenberger"), 80, follow_up=10, strata=["a", "b"], adapt=adapt)
    for course in courses(trial, rl.Survival(8, 4, accrual=5))[0]:
        last = course.iloc[-1]
        known = as_of(course, last["entry"])
        by_arm = known[(known["stratum"] == last["stratum"]) | (adapt == "pooled")].groupby(
            "arm", observed=True
        )
        events = by_arm["event"].sum() + 0.5
        weights = np.sqrt((by_arm["response"].sum() / events) ** 3 / (events / (by_arm.size() + 1)))
        assert last["probability_a"] == pytest.approx(weights["A"] / weights.sum())


@pytest.mark.slow
def test_events_and_duration_have_their_closed_forms():
    hazard, loss, n, rate = math.log(2) / np.array([8, 4]), 0.03, 50, 2.0
    found = rl.simulate(
        rl.Trial(FAIR, n, follow_up=3), rl.Survival(8, 4, accrual=rate, loss=loss), seed=1
    )
    later = np.arange(n)[:, None]  # the patients who come after one, each after an exponential wait
    stays = np.exp(-(hazard + loss) * 3) * (rate / (rate + hazard + loss)) ** later
    events = (hazard / (hazard + loss) * (1 - stays)).sum(axis=0) / 2
    expected = {"events_a": events[0], "events_b": events[1], "duration_mean": n / rate + 3}
    assert_within_errors(found.summary, expected, [*expected])


@pytest.mark.slow
def test_times_are_weibull_and_a_drift_moves_their_median():
    truth = rl.Survival(10, 10, accrual=1, shape=2.5, drift=6)
    patients = courses(rl.Trial(FAIR, 3, response="survival"), truth, 3000)[1].patients
    assert patients["event"].all()
    for (_, own), median in zip(patients.groupby("patient"), (10, 13, 16), strict=True):
        law = stats.weibull_min(2.5, scale=median / math.log(2) ** 0.4)
        assert stats.kstest(own["response"], law.cdf).pvalue > 1e-3


def test_a_trial_that_loses_too_many_ends_at_its_last_event():
    trial = replace(THREE_LOOKS, n=40, events=36, stopping=rl.Spending(efficacy=[9, 9, None]))
    patients, found = courses(trial, rl.Survival(5, 5, accrual=10, loss=0.15), 20)
    ends = [(x["entry"] + x["response"] * x["event"]).max() for x in patients]
    assert found.summary["duration_mean"][0] == pytest.approx(np.mean(ends))
    assert found.summary["short_of_events"][0] == 1
    last = found.histories.groupby("trial")["score_a"].last()
    assert last.tolist() == pytest.approx([z_of(each) for each in patients])


@pytest.mark.slow
def test_the_size_has_schoenfelds_events_and_says_when_they_are_out_of_reach():
    trial = rl.Trial(FAIR, 300, events=200, test=TEST)
    found = rl.sample_size(trial, rl.Survival(20, 12, accrual=15), reps=4000, seed=1)
    assert found.events == pytest.approx(4 * 2.8016**2 / math.log(20 / 12) ** 2, rel=0.07)
    assert (found.trial.events, found.n) == (found.events, pytest.approx(1.5 * found.events, abs=2))
    assert f"{found.events} events" in repr(found)
    with pytest.warns(UserWarning, match="end short of the wanted .* cannot be reached"):
        rl.sample_size(trial, rl.Survival(20, 12, accrual=15, loss=0.05), reps=1000, seed=1)


@pytest.mark.slow
def test_a_posterior_rule_looks_by_patients_and_its_margin_is_a_hazard_ratio():
    rule = rl.Posterior(1, 0, "control", futility=0.7, futility_margin=0.8)
    trial = rl.Trial(FAIR, 100, looks=[60], follow_up=5, stopping=rule)
    patients, found = courses(trial, rl.Survival(5, 5, accrual=5), 40)
    for course, (_, row) in zip(patients, found.replicates.iterrows(), strict=True):
        by_arm = course.groupby("arm", observed=True)
        events = by_arm["event"].sum().to_numpy() + 0.5
        means = np.log(by_arm["response"].sum().to_numpy() / events)
        small = stats.norm.cdf(-math.log(0.8), means[0] - means[1], math.sqrt((1 / events).sum()))
        assert (row["verdict_a"] == "dropped") == (small > 0.7)
        assert row["estimate_a"] == pytest.approx(means[0])
    assert set(found.replicates["n"]) == {60, 100}


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: rl.Survival(0, 1, accrual=1), "median time of arm A"),
        (lambda: rl.Survival(2, 1, accrual=0), "accrual"),
        (lambda: rl.Survival(2, 1, accrual=1, drift=-1), "each median plus drift"),
        (lambda: replace(THREE_LOOKS, events=451), "cannot be reached"),
        (lambda: replace(THREE_LOOKS, looks=[100, 300]), "must not pass events=255"),
        (lambda: replace(THREE_LOOKS, events=None), "give events"),
        (lambda: replace(THREE_LOOKS, after_drop="save"), "does not follow"),
        (lambda: replace(THREE_LOOKS, test=rl.Score()), "use LogRank"),
        (lambda: rl.simulate(THREE_LOOKS, rl.Exponential(2, 1)), "are survival"),
        (
            lambda: rl.simulate(rl.Trial(rl.DBCD("zhang-rosenberger"), 50, better="lower"), LONGER),
            "are bad",
        ),
        (lambda: rl.simulate(rl.MeanDifference(), LONGER, n=50), "responses only"),
        (lambda: rl.simulate(rl.DBCD("neyman", smoothing=0), LONGER, n=50), "smoothing=0"),
        (lambda: rl.Strata({"a": LONGER, "b": rl.Survival(2, 1, accrual=3)}), "same accrual"),
    ],
)
def test_what_has_no_meaning_is_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()


@pytest.mark.parametrize("arms", [(6, 12), (6, 24, 12)], ids=["two", "three"])
@pytest.mark.parametrize("margin", [None, 1.3])
def test_the_bias_is_near_that_of_coxs_estimate(arms, margin):
    from statsmodels.duration.hazard_regression import PHReg

    trial = rl.Trial(FAIR, 300, follow_up=12, noninferiority=margin)
    trials, found = courses(trial, rl.Survival(*arms, accrual=15))
    pairs = (x[x["arm"].isin(["A", "ABC"[len(arms) - 1]])] for x in trials)
    cox = [PHReg(x["response"], 1.0 * (x["arm"] == "A"), x["event"]).fit().params[0] for x in pairs]
    bias = found.summary["bias" if len(arms) == 2 else "bias_a"][0]
    assert bias == pytest.approx(math.log(2) - np.mean(cox), abs=0.02)


def test_a_starved_arm_does_not_blow_up_the_estimate():
    trial = rl.Trial(rl.Thompson(), 300, events=200)
    row = rl.simulate(trial, rl.Survival(12, 12, accrual=15), reps=4000, seed=1).summary.iloc[0]
    assert abs(row["bias"]) < 4 * row["bias_se"]  # the arms are alike
    assert row["mse"] < math.log(2 * 200) ** 2 / 10  # which is the square of the largest estimate


@pytest.mark.parametrize(
    "settings",
    [
        {"noninferiority": 0.2},
        {"superiority_margin": 0.1},
        {"looks": 2, "stopping": rl.Posterior(equivalence=0.9, equivalence_margin=0.2)},
    ],
)
def test_a_margin_that_looks_like_a_difference_is_refused(settings):
    with pytest.raises(ValueError, match="is a ratio for survival responses"):
        rl.Trial(FAIR, 300, events=200, **settings)


def test_a_null_inside_the_margin_is_refused_with_the_ratio_as_given():
    trial = rl.Trial(FAIR, 300, events=200, noninferiority=1.4)
    with pytest.raises(ValueError, match=r"noninferiority=1\.4,.* would be 8\.571428571, 12"):
        rl.calibrate(trial, null=rl.Survival(12, 12, accrual=15))
