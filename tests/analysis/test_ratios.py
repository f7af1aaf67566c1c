"""The analysis of ordinal and survival logs, against published values, scipy and enumeration."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import rarlab as rl
from rarlab import plots
from tests.analysis.published import freireich, streptomycin

pytestmark = pytest.mark.filterwarnings("error")
FAIR = rl.CompleteRandomization()


def _read(arms, columns, strata, **options):
    table = pd.DataFrame({"arm": list(arms), **columns})
    table = table if strata is None else table.assign(stratum=list(strata))
    return rl.read_trial(table, arms=sorted({*arms, "A", "B"}), **options)


def levels(arms, outcomes, strata=None):
    return _read(arms, {"outcome": list(outcomes)}, strata, levels=[1, 2, 3, 4])


def times(arms, followed, events, strata=None):
    columns = {"time": followed, "event": list(events)}
    return _read(arms, columns, strata, time="time", event="event", success=1)


def effect(data, **options):
    return rl.analyze(data, None, **options).effects.iloc[0]


def test_streptomycin_has_the_odds_ratio_of_polr():
    found = rl.analyze(streptomycin(), None, alternative="greater")
    row = found.effects.iloc[0]
    assert [row.effect, row.low, row.high] == pytest.approx([5.4345, 2.6054, 11.3357], rel=1e-4)
    assert stats.norm.isf(row.usual_pvalue) == pytest.approx(4.545714, abs=1e-6)
    assert found.arms["median"].tolist() == ["Much better", "Worse"]
    assert found.arms["level_1"].tolist() == [4, 14]
    for text in (repr(found), found._repr_html_()):
        assert "Odds ratio, Streptomycin against Control" in text and "28 (51%)" in text
        assert "one-sided for higher levels" in text and "ignoring the adaptation" in text


def test_freireich_has_the_hazard_ratio_of_coxph():
    found = rl.analyze(freireich(), None, alternative="greater")
    row = found.effects.iloc[0]
    assert [row.effect, row.low, row.high] == pytest.approx([0.2076035, 0.0925128, 0.4658729], 1e-6)
    assert stats.norm.isf(row.usual_pvalue) == pytest.approx(16.792941**0.5, abs=1e-6)
    table = found.arms[["events", "follow_up", "median"]]
    assert table.to_numpy().tolist() == [[9, 359, 23], [21, 182, 8]]
    assert "one-sided for longer times" in repr(found)


def test_a_median_lies_midway_along_a_half_or_is_not_reached():
    found = rl.analyze(times("AAAABBB", [1, 2, 4, 8, 1, 2, 3], [1, 1, 1, 1, 1, 0, 0]), None)
    assert found.arms["median"][0] == 3 and "not reached" in repr(found)


def test_strata_get_a_term_each_and_van_elterens_test():
    rng = np.random.default_rng(1)
    strata = rng.integers(2, size=120)
    treated = rng.random(120) < 0.3 + 0.4 * strata
    y = np.digitize(rng.logistic(0.7 * treated + 2 * strata), [0, 1, 2]) + 1
    arms = np.where(treated, "A", "B").tolist()
    row = effect(levels(arms, y, strata))

    def deviance(x):
        cuts, center = np.r_[-np.inf, x[2:].cumsum(), np.inf], x[0] * treated + x[1] * strata
        chances = special.expit(cuts[y] - center) - special.expit(cuts[y - 1] - center)
        return -np.log(chances).sum()

    bounds = [(-9, 9)] * 3 + [(0.01, 9)] * 2
    best = optimize.minimize(deviance, [0, 0, 0, 1, 1], bounds=bounds, tol=1e-13).x[0]
    assert np.log(row.effect) == pytest.approx(best, abs=1e-4)
    lead = variance = 0
    for own in (strata == 0, strata == 1):
        ranks, on_a = stats.rankdata(y[own]) / (own.sum() + 1), treated[own]
        lead += (ranks - ranks.mean())[on_a].sum()
        variance += on_a.sum() * (~on_a).mean() * ranks.var(ddof=1)
    assert row.usual_pvalue == pytest.approx(stats.chi2.sf(lead**2 / variance, 1))
    # A stratum that is wholly at the top tells nothing, though its own term is infinite.
    more = effect(levels([*arms, *"ABAB"], [*y, 4, 4, 4, 4], [*strata, 2, 2, 2, 2]))
    assert [more.effect, more.low] == pytest.approx([row.effect, row.low], rel=1e-3)


def test_matched_pairs_have_the_ratio_of_their_first_events():
    data = times("AB" * 7, [1, 2] * 2 + [5, 0] * 5, [1] * 14, np.repeat(range(7), 2))
    row = effect(data)
    assert row.effect == pytest.approx(2 / 5)
    assert row.high == pytest.approx(0.4 * np.exp(stats.norm.isf(0.025) * (1 / 2 + 1 / 5) ** 0.5))
    assert row.usual_pvalue == pytest.approx(stats.chi2.sf(3**2 / 7, 1))


@pytest.mark.parametrize(
    "make, reason, has_test",
    [
        (lambda: levels("AABB", [3, 4, 1, 2]), "at or above", True),
        (lambda: levels("AABB", [1, 2, 2, 3]), "at or above", True),
        (lambda: levels("AABBAABB", [1, 2, 1, 1, 4, 4, 3, 4], "xxxxyyyy"), "within strata", True),
        (lambda: levels("AABB", [2, 2, 2, 2]), "the same level", False),
        (lambda: levels("AABB", [1, 2, None, None]), "no outcome yet", False),
        (lambda: levels("AABB", [1, 3, 2, 4], "xxyy"), "no stratum", False),
        (lambda: levels("AB" * 6, [1, 2, 3] * 4, "aabbccddeeff"), "too many", True),
        (lambda: times("AABB", [1, 2, 3, 4], [1, 1, 0, 0]), "one arm has no event", True),
        (lambda: times("AABB", [1, 2, 3, 4], [0, 0, 0, 0]), "neither arm", False),
        (lambda: times("AABB", [1, 2, 3, 4], [1, 1, 1, 1]), "no maximum", True),
        (lambda: times("AAA", [1, 2, 3], [1, 0, 1]), "no outcome yet", False),
    ],
)
def test_a_ratio_that_has_no_estimate_says_why(make, reason, has_test):
    found = rl.analyze(make(), None)
    row = found.effects.iloc[0]
    assert np.isnan([row.effect, row.low, row.high]).all() and reason in row.no_estimate
    assert np.isfinite(row.usual_pvalue) == has_test
    assert f"no estimate, since {row.no_estimate}" in repr(found)
    json.dumps(found.to_dict(), allow_nan=False)
    assert plots.outcomes.__wrapped__(found).layers


def test_each_arm_is_fitted_with_the_control_alone():
    y = np.random.default_rng(2).integers(1, 5, 60)
    alone = effect(levels("AB" * 20, y.reshape(-1, 3)[:, 1:].ravel()))
    assert rl.analyze(levels("ABC" * 20, y), None).effects.effect[1] == pytest.approx(alone.effect)


def _tail(lead, arms):
    """Enumerate the allocations in blocks of 2, which all have arms of one size."""
    every = itertools.product([(True, False), (False, True)], repeat=len(arms) // 2)
    observed = lead(np.array(list(arms)) == "A")
    return np.mean([lead(np.ravel(each)) >= observed - 1e-9 for each in every])


@pytest.mark.slow
def test_the_randomization_tests_agree_with_enumeration():
    arms, blocks = "ABBAABABBAAB", rl.PermutedBlocks(2)
    run = {"alternative": "greater", "reps": 40_000, "seed": 1}
    y = np.array([4, 1, 2, 2, 1, 2, 4, 2, 3, 4, 1, 2])
    test = rl.randomization_test(levels(arms, y), blocks, **run)
    tail = _tail(lambda a: stats.mannwhitneyu(y[a], y[~a]).statistic, arms)
    assert test.pvalue == pytest.approx(tail, abs=4 * test.pvalue_se)
    on_a = np.array(list(arms)) == "A"
    assert test.observed == pytest.approx(stats.mannwhitneyu(y[on_a], y[~on_a])[0] / 36 - 0.5)
    t, events = np.array([9, 2, 4, 4, 1, 7, 8, 3, 5, 6, 2, 3]), np.arange(12) % 4 > 0

    def spared(a):
        return sum(a[t >= t[at]].mean() - a[at] for at in np.flatnonzero(events))

    test = rl.randomization_test(times(arms, t, events * 1), blocks, **run)
    assert test.pvalue == pytest.approx(_tail(spared, arms), abs=4 * test.pvalue_se)
    assert test.observed == pytest.approx(spared(on_a) / 3)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, ("x", "y")])
def test_two_levels_are_run_again_through_the_looks_as_a_binary_outcome_is(strata):
    rng, on_a = np.random.default_rng(3), np.arange(40) % 2 == 0
    table = pd.DataFrame({"arm": np.where(on_a, "A", "B"), "outcome": 1 * (rng.random(40) < 0.5)})
    table = table.assign(stratum=rng.choice(strata, 40)) if strata else table
    pvalues, rule = [], rl.Spending("pocock")
    for test, options in ((rl.CMH, {}), (rl.Rank, {"levels": [0, 1]})):
        trial = rl.Trial(FAIR, 40, looks=4, stopping=rule, test=test(0.2), strata=strata)
        data = rl.read_trial(table, **options)
        pvalues.append(rl.randomization_test(data, trial, reps=100_000, seed=1).pvalue)
    unmonitored = rl.randomization_test(data, FAIR, seed=1).pvalue
    assert pvalues[1] == pytest.approx(pvalues[0], abs=0.006)
    assert abs(pvalues[1] - unmonitored) > 0.012


@pytest.mark.slow
def test_a_trial_that_has_its_events_is_finished():
    for events, goes_on in ((30, False), (31, True)):
        found = rl.analyze(freireich(), rl.Trial(FAIR, 42, events=events), reps=0)
        assert any("not finished" in x for x in found.notes) == goes_on


@pytest.mark.slow
@pytest.mark.parametrize("make", [streptomycin, freireich])
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_the_direction_changes_the_words_and_not_the_ratio(make, better):
    data = make()
    test = rl.LogRank() if data.response.is_timed else rl.Rank()
    trial = rl.Trial(FAIR, len(data), test=test, better=better)
    found = rl.analyze(data, trial, reps=2000, seed=1)
    assert found.effects.effect[0] == effect(data).effect and found.randomization.observed > 0
    assert f"and so {'a benefit' if better == 'higher' else 'harm'}." in repr(found)
    assert (found.interval, found.bias, found.unconditional_pvalue) == (None, None, None)


@pytest.mark.slow
def test_what_cannot_be_done_under_the_design_is_refused():
    for data, ratio in ((streptomycin(), "odds ratio"), (freireich(), "hazard ratio")):
        with pytest.raises(ValueError, match=f"not for the {ratio}"):
            rl.confidence_interval(data, FAIR)
        with pytest.raises(ValueError, match="needs a binary outcome"):
            rl.randomization_test(data, FAIR, statistic="successes")
    with pytest.raises(ValueError, match="adapts to the times"):
        rl.randomization_test(freireich(), rl.Thompson(floor=0.2, burn_in=0))
    monitored = rl.Trial(FAIR, 42, events=40, looks=2, stopping=rl.Spending())
    with pytest.raises(ValueError, match="stopping rule reads the times"):
        rl.randomization_test(freireich(), monitored)


def test_the_curves_and_the_numbers_at_risk_are_kaplan_and_meiers():
    data = freireich()
    layers = plots.outcomes.__wrapped__(rl.analyze(data, None)).layers
    log = data.log[data.log["arm"] == "6-MP"]
    truth = stats.ecdf(stats.CensoredData.right_censored(log["outcome"], ~log["event"])).sf
    curve, marks = layers[:2]
    assert curve.y[2::2] == pytest.approx(truth.evaluate(curve.x[2::2]))
    assert set(marks.x) == set(log["outcome"][~log["event"]])
    at_risk = [int(x.label) for x in layers if x.kind == "text" and x.label.isdigit()]
    assert at_risk == [21, 21, 15, 11, 8, 5, 4, 1, 21, 14, 8, 4, 2, 0, 0, 0]


def test_the_bars_are_each_arms_shares():
    sketch = plots.outcomes.__wrapped__(rl.analyze(streptomycin(), None))
    deaths = [np.ptp(x.x) for x in sketch.layers if x.label == "Death"]
    assert deaths == pytest.approx([400 / 55, 1400 / 52])
    with pytest.raises(ValueError, match="not of binary ones"):
        plots.outcomes(rl.analyze(rl.read_trial(rl.michigan_ecmo()), None))
