"""Randomization tests, intervals and forecasts with strata, random blocks and saved places."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from rarlab.analysis.fitted_strata import LoggedStrata
from tests.truth import assert_near

XY, UP = ["x", "y"], rl.Score(0.05, "greater")
RUNS = {"reps": 20_000, "seed": 1}
APART = rl.Strata({"x": rl.Binary(0.4, 0.15), "y": rl.Binary(0.9, 0.7)}, [0.4, 0.6])


def log(arms, outcomes, strata=None):
    if isinstance(outcomes, str):
        outcomes = [np.nan if each == "?" else float(each) for each in outcomes]
    table = pd.DataFrame({"arm": list(arms), "outcome": outcomes})
    table = table.assign(stratum=list(strata)) if strata is not None else table
    return rl.read_trial(table, control=max(arms))


def simulated_logs(trial, truth, count, patients=None, pending=0):
    found = rl.simulate(trial, truth, reps=count, histories=count, seed=2).patients
    for _, rows in found.groupby("trial"):
        outcomes = rows["response"].to_numpy(float, copy=True)[:patients]
        outcomes[len(outcomes) - pending :] = np.nan
        strata = rows["stratum"][:patients] if trial.strata else None
        yield log(rows["arm"][:patients].tolist(), outcomes, strata)


def tables(arms, outcomes, strata):
    """Return the Mantel–Haenszel difference of A from the control, and the stratified score z."""
    arms, outcomes, strata = (np.array(list(x)) for x in (arms, outcomes, strata))
    lead = weight = variance = 0.0
    for label in set(strata):
        a, b = (outcomes[(strata == label) & (arms == x)].astype(float) for x in ("A", "Z"))
        if len(a) and len(b):
            own = len(a) * len(b) / (len(a) + len(b))
            lead, weight = lead + own * (a.mean() - b.mean()), weight + own
            variance += own * np.r_[a, b].var(ddof=1)
    return lead / (weight or 1), lead / np.sqrt(variance) if variance else 0.0


def chance_in_blocks(arms, sizes, labels="AZ"):
    """Return the chance of a sequence under blocks whose sizes are drawn."""
    total = 0.0
    for size in sizes if arms else ():
        left, chance = [*labels] * (size // len(labels)), 1 / len(sizes)
        for arm in arms[:size]:
            if not (chance := chance * left.count(arm) / len(left)):
                break
            left.remove(arm)
        total += chance and chance * chance_in_blocks(arms[size:], sizes, labels)
    return total if arms else 1.0


def chance_in_urn(arms, outcomes):
    balls, chance = {"A": 1, "Z": 1}, 1.0
    for arm, outcome in zip(arms, outcomes, strict=True):
        chance *= balls[arm] / sum(balls.values())
        balls["A" if (arm == "A") == (outcome == "1") else "Z"] += 1
    return chance


def each_stratum(strata, *columns):
    return ([[x for x, s in zip(c, strata, strict=True) if s == y] for c in columns] for y in XY)


def tail(weights, extreme):
    return sum(w for x, w in weights.items() if w and extreme(x)) / sum(weights.values())


STRATA, OUTCOMES = "xyyxyxxyyx", "0110101100"
CHANCES = {
    "blocks": (
        rl.Trial(rl.PermutedBlocks(6), 10, strata=XY),
        lambda x: np.prod([chance_in_blocks(*own, [6]) for own in each_stratum(STRATA, x)]),
    ),
    "random blocks": (
        rl.Trial(rl.PermutedBlocks([2, 4, 6]), 10, strata=XY),
        lambda x: np.prod([chance_in_blocks(*own, [2, 4, 6]) for own in each_stratum(STRATA, x)]),
    ),
    "pooled": (
        rl.Trial(rl.RandomizedPlayTheWinner(), 10, strata=XY),
        lambda x: chance_in_urn(x, OUTCOMES),
    ),
    "within": (
        rl.Trial(rl.RandomizedPlayTheWinner(), 10, strata=XY, adapt="within"),
        lambda x: np.prod([chance_in_urn(*own) for own in each_stratum(STRATA, x, OUTCOMES)]),
    ),
}


@pytest.mark.parametrize("name", CHANCES)
@pytest.mark.parametrize("statistic", ["difference", "successes"])
def test_the_randomization_test_is_that_of_enumeration(name, statistic):
    (trial, chance), given = CHANCES[name], "ZAAAZZAZAZ"

    def value(arms):
        won = sum(x == "A" and y == "1" for x, y in zip(arms, OUTCOMES, strict=True))
        return won if statistic == "successes" else tables(arms, OUTCOMES, STRATA)[0]

    weights = {x: chance(x) for x in product("AZ", repeat=10)}
    data = log(given, OUTCOMES, STRATA)
    found = rl.randomization_test(data, trial, statistic=statistic, alternative="greater", **RUNS)
    assert found.observed == pytest.approx(value(given))
    expected = tail(weights, lambda x: value(x) >= value(given) - 1e-9)
    assert_near(found.pvalue, expected, found.pvalue_se)
    assert (found.method == "exact") == ((name, statistic) == ("pooled", "successes"))


def test_a_run_stops_by_the_stratified_score():
    rule = rl.Spending("pocock")
    trial = rl.Trial(
        rl.CompleteRandomization(), 10, test=rl.Score(0.2, "greater"), looks=(7,), stopping=rule
    )
    trial, given = replace(trial, strata=XY), "ZAZAZAZAZZ"
    outcomes, strata = "0111001100", "xyyxxxyyxx"
    data = log(given, outcomes, strata)
    bound = stats.norm.isf(0.2 * np.log(1 + (np.e - 1) * 0.7))
    observed = tables(given, outcomes, strata)[0]

    def is_extreme(x):
        stops = tables(x[:7], outcomes[:7], strata[:7])[1] > bound
        return stops or tables(x, outcomes, strata)[0] >= observed - 1e-9

    found = rl.randomization_test(data, trial, **RUNS)
    expected = tail(dict.fromkeys(product("AZ", repeat=10), 1), is_extreme)
    assert_near(found.pvalue, expected, found.pvalue_se)


def test_other_arms_stay_put_in_blocks_of_random_size():
    given, outcomes, strata = "ABZAZBZAABBZAZ", "10011001101010", "xxxxyxxyxxyyyy"
    options = ["B" if each == "B" else "AZ" for each in given]
    weights = {
        x: np.prod([chance_in_blocks(*own, [3, 6], "ABZ") for own in each_stratum(strata, x)])
        for x in product(*options)
    }
    observed = tables(given, outcomes, strata)[0]
    trial = rl.Trial(rl.PermutedBlocks([3, 6]), 14, strata=XY)
    found = rl.randomization_test(log(given, outcomes, strata), trial, **RUNS)
    expected = tail(weights, lambda x: abs(tables(x, outcomes, strata)[0]) >= abs(observed) - 1e-9)
    assert_near(found.pvalue, expected, found.pvalue_se)


def test_a_long_log_of_random_blocks_keeps_its_runs():
    trial = rl.Trial(rl.PermutedBlocks([3, 6]), 240, strata=XY)
    (data,) = simulated_logs(trial, rl.Binary(0.9, 0.5, 0.2), 1)
    assert rl.randomization_test(data, trial, reps=2000, seed=1).pvalue == pytest.approx(1 / 2001)


SAVING = rl.Trial(
    rl.PermutedBlocks([4, 8]),
    130,
    looks=(30, 60, 95),
    stopping=rl.Posterior(0.99, 0.3, "control"),
    after_drop="save",
    strata=XY,
)
LOOKING = {"looks": 3, "stopping": rl.Spending(), "strata": XY}


def alike(arms):
    return rl.Strata({"x": rl.Binary(*[0.15] * arms), "y": rl.Binary(*[0.8] * arms)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trial", "arms"),
    [
        (rl.Trial(rl.Thompson(), 60, test=UP, adapt="within", update_every=5, **LOOKING), 2),
        (SAVING, 4),
    ],
)
def test_pvalues_are_valid_when_the_strata_differ(trial, arms):
    logs = simulated_logs(trial, alike(arms), 200 if arms == 2 else 60)
    found = np.array([rl.randomization_test(x, trial, reps=500, seed=1).pvalue for x in logs])
    for level in (0.1, 0.3, 0.6):
        error = np.sqrt(level * (1 - level) / len(found))
        assert (found <= level).mean() <= level + 3 * error
        assert arms > 2 or (found <= level).mean() >= level - 4 * error


def confounded(response):
    """Make a log in which A has most of the stratum that does better, and leads by 0.1 in each."""
    cells = [("A", "x", 40, 0.3), ("Z", "x", 120, 0.2), ("A", "y", 120, 0.8), ("Z", "y", 40, 0.7)]
    rows = [
        (arm, k < round(n * mean) if response == "binary" else mean + 0.3 * (-1) ** k, stratum)
        for arm, stratum, n, mean in cells
        for k in range(n)
    ]
    arms, outcomes, strata = zip(*rows, strict=True)
    return log(arms, np.array(outcomes, float), strata)


@pytest.mark.parametrize(
    ("response", "variance"),
    [
        ("binary", (0.21 / 40 + 0.16 / 120) / 2),
        pytest.param("normal", 0.09 / 60, marks=pytest.mark.slow),
    ],
)
def test_under_a_coin_the_interval_is_near_the_stratified_wald_one(response, variance):
    data, trial = confounded(response), rl.Trial(rl.CompleteRandomization(), 320, strata=XY)
    found = rl.confidence_interval(data, trial, reps=4000, seed=1)
    usual = stats.norm.interval(0.95, 0.1, np.sqrt(variance))
    assert found.estimate == pytest.approx(0.1, abs=0.003)
    assert [found.low, found.high] == pytest.approx(usual, abs=0.008)


@pytest.mark.slow
def test_the_interval_covers():
    trial = rl.Trial(rl.Thompson(), 80, strata=XY, adapt="within")
    truth = rl.Strata({"x": rl.Binary(0.35, 0.15), "y": rl.Binary(0.85, 0.65)})
    logs = simulated_logs(trial, truth, 100)
    found = [rl.confidence_interval(x, trial, level=0.7, reps=256, seed=1) for x in logs]
    assert_near(np.mean([x.low <= 0.2 <= x.high for x in found]), 0.7, 0.03)


def test_an_interval_needs_a_stratum_with_both_arms():
    trial = rl.Trial(rl.CompleteRandomization(), 4, strata=XY)
    with pytest.raises(ValueError, match="no stratum has an outcome on both"):
        rl.confidence_interval(log("AAZZ", "1010", "xxyy"), trial)


def test_the_fitted_strata_have_the_logs_levels_and_keep_the_overall_means():
    data = confounded("normal")
    strata = LoggedStrata.of(data, rl.Trial(rl.CompleteRandomization(), 320, strata=XY))
    truth = strata.around(data, rl.Normal(1, 0))
    assert truth.means[0] == pytest.approx([1, 0])
    assert truth.scenarios["y"].means[0] == pytest.approx([1.25, 0.25], abs=0.002)
    assert strata.around(data, rl.Binary(0.9, 0.5)).means[0] == pytest.approx([0.9, 0.5])


@pytest.mark.parametrize("delay", [0, 3])
def test_a_forecast_near_the_end_is_that_of_enumeration(delay):
    given, outcomes, strata = "AZAZAZZAAAZ", "10100?1?110", "xxyyxxyyxyx"
    trial = rl.Trial(rl.PermutedBlocks([2, 4]), 13, test=rl.Score(0.1, "greater"), strata=XY)
    rates = {("x", "A"): 0.4, ("x", "Z"): 0.15, ("y", "A"): 0.9, ("y", "Z"): 0.7}
    weights = {}
    for more, arms, drawn in product(
        *(product(x, repeat=k) for x, k in ((XY, 2), ("AZ", 2), ("01", 4)))
    ):
        s, x = strata + "".join(more), given + "".join(arms)
        y = (outcomes + "??").replace("?", "{}").format(*drawn)
        chances = [
            rates[s[t], x[t]] if y[t] == "1" else 1 - rates[s[t], x[t]] for t in (5, 7, 11, 12)
        ]
        chances += [chance_in_blocks(*own, [2, 4]) for own in each_stratum(s, x)]
        weights[x, y, s] = np.prod([*chances, *(0.4 if each == "x" else 0.6 for each in more)])
    parts = {x: rl.Binary(rates[x, "A"], rates[x, "Z"], delay=delay) for x in XY}
    truth = rl.Strata(parts, [0.4, 0.6])
    found = rl.forecast(log(given, outcomes, strata), trial, truth, reps=100_000, seed=1).summary
    power = tail(weights, lambda x: tables(*x)[1] > stats.norm.isf(0.1))
    assert 0.1 < power < 0.99
    assert_near(found["power"], power, found["power_se"])
    on_a = sum(w * x[0].count("A") for x, w in weights.items()) / sum(weights.values())
    assert_near(found["share_a"], on_a / 13, found["share_a_se"])


def test_the_predictive_probability_rests_on_the_stratified_effect():
    test = rl.ZTest(0.025, "greater", sd=0.3)
    trial = rl.Trial(rl.CompleteRandomization(), 560, test=test, strata=XY)
    found = rl.forecast(confounded("normal"), trial, **RUNS)
    # Each arm ends with about 100 and 180 patients in the strata, of whom 60 in each are new.
    lead = 0.1 / 0.3 - 1.96 / np.sqrt(2 * 100 * 180 / 280)
    noise, doubt = (60 / 100**2 + 60 / 180**2) / 2, (60 / 100 + 60 / 180) ** 2 / 2 / 120
    predictive, conditional = stats.norm.cdf(lead / np.sqrt([noise + doubt, noise]))
    assert found.summary["win_a"][0] == pytest.approx(predictive, abs=0.006)
    assert found.by_stratum["share_best"].isna().all()
    ahead = rl.analyze(confounded("normal"), trial, forecast=True, reps=2000, seed=1).forecast
    observed = ahead[ahead["basis"] == "observed"]
    assert observed["mean"].tolist() == pytest.approx([0.55, 0.45])
    assert observed["win"].iloc[0] == pytest.approx(conditional, abs=0.006)


FOUR = rl.Strata({"x": rl.Binary(0.45, 0.2, 0.15, 0.2), "y": rl.Binary(0.9, 0.7, 0.65, 0.7)})
RESUMED = {
    "within": (
        rl.Trial(rl.Thompson(), 60, test=UP, adapt="within", update_every=8, **LOOKING),
        APART,
    ),
    "tables": (
        rl.Trial(rl.Thompson(), 60, test=rl.CMH(0.05, "greater"), update_every=8, strata=XY),
        APART,
    ),
    "saving": (SAVING, FOUR),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESUMED)
def test_forecasts_average_to_the_simulated_trial(name):
    (trial, truth), columns = RESUMED[name], ["power", "share_a", "total_response"]
    patients = 19 if name == "within" else 35
    found = []
    for seed, data in enumerate(simulated_logs(trial, truth, 200, patients)):
        if len(data) == patients:
            found.append(rl.forecast(data, trial, truth, reps=256, seed=seed).summary[columns])
        else:  # it has ended
            won = rl.analyze(data, trial, reps=0).planned.rejects
            shares = data.patients[0] / len(data), sum(data.successes)
            found.append(pd.DataFrame([[float(won), *shares]], columns=columns))
    found, expected = pd.concat(found), rl.simulate(trial, truth, **RUNS).summary[columns]
    assert_near(found.mean().to_numpy(), expected.to_numpy()[0], found.sem().to_numpy())


def saving_log():
    """Return a trial of four arms, and its first stage, after which C is dropped."""
    rule = rl.Posterior(0.9999, 0.02, "control")
    trial = rl.Trial(rl.PermutedBlocks(4), 62, looks=(12, 52), stopping=rule, after_drop="save")
    return trial, log("ABCZ" * 3, "1101" * 3)


def test_a_forecast_shortens_each_stage_from_the_plan():
    trial, data = saving_log()
    truth = rl.Binary([1, 1], [1, 0], 0, 1)
    found = rl.forecast(data, trial, truth, reps=100, seed=1)
    assert found.trial.totals == trial.totals
    # The last stage has 10 places: 8 for three arms, and 5 for two, which is not 2/3 of the 8.
    assert found.summary["n_mean"].tolist() == [12 + 30 + 8, 12 + 30 + 5]


def test_a_trial_that_saved_places_has_a_test_and_an_interval():
    trial, _ = saving_log()
    data = log("ABCZ" * 3 + ("ABZ" * 13)[:38], "1101" * 3 + ("111110" * 7)[:38])
    found = rl.analyze(data, trial, reps=2000, seed=1)
    assert found.interval.low < found.effects["effect"][0] < found.interval.high
    assert found.randomization.pvalue < 0.1
    with pytest.raises(ValueError, match="both saves places and goes on after a win"):
        rl.confidence_interval(data, replace(trial, after_win="continue"))


def test_a_truth_with_strata_needs_a_trial_with_them():
    with pytest.raises(ValueError, match="the Trial has none"):
        rl.forecast(log("AZ", "10"), rl.Trial(rl.PermutedBlocks(2), 10), APART)
