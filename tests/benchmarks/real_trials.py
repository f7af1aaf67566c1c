"""Large trials, monitored trials, many arms, and inference under the design."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import rarlab as rl
from rarlab.model.designs import gittins_index
from tests.benchmarks.engine import peak_megabytes
from tests.benchmarks.timing import in_units, once_in_units

THREE = rl.Trial(
    rl.Thompson(0.5, 0.15),
    2000,
    update_every=200,
    looks=10,
    stopping=rl.Posterior(),
    better="lower",
)
ARREST = rl.Trial(
    rl.Thompson(floor=0.25, burn_in=0), 150, update_every=30, looks=5, stopping=rl.Posterior(0.986)
)
SPENDING = rl.Trial(
    rl.CompleteRandomization(),
    240,
    test=rl.Score(0.025, "greater"),
    looks=4,
    stopping=rl.Spending(),
)
DEATHS = 0.25, 0.2, 0.3
PROMOTING = rl.Trial(
    rl.Thompson(power=0.5, control_share="sqrt"),
    1200,
    better="lower",
    looks=4,
    count="outcomes",
    update_every="looks",
    after_win="promote",
    stopping=rl.Posterior(0.99, versus="control", futility=0.85, futility_margin=0.05),
)
EQUIVALENCE = replace(
    THREE,
    n=1500,
    looks=5,
    update_every="looks",
    stopping=rl.Posterior(equivalence=0.85, equivalence_margin=0.07),
)


def simulated(trial, *rates, reps=10**5, **stresses):
    return partial(rl.simulate, trial, rl.Binary(*rates, **stresses), reps=reps, progress=False)


def exact(n, design=None):
    return partial(rl.exact, design or rl.DBCD(), rl.Binary(0.5, 0.4), n=n, progress=False)


def calibration(n):
    return partial(rl.calibrate, rl.DBCD(), rl.Score(), n=n, progress=False)


def log_from(trial, rates, seed):
    kept = rl.simulate(trial, rl.Binary(*rates), reps=1, histories=1, seed=seed).histories
    steps = kept[["patients_a", "total_a", "total_b"]].diff().fillna(kept)
    arms = np.where(steps["patients_a"], "new", "control")
    return rl.read_trial(
        pd.DataFrame({"arm": arms, "outcome": steps["total_a"] + steps["total_b"]})
    )


def interval(n):
    def measure():
        trial = rl.Trial(rl.RandomizedPlayTheWinner(), n)
        data = log_from(trial, (0.6, 0.4), 1)
        return in_units(partial(rl.confidence_interval, data, trial, progress=False), 3)()

    return measure


def misses(trial, rates, trials=500):
    """The percentage of approximate 95% intervals that miss the true difference."""
    logs = (log_from(trial, rates, seed) for seed in range(trials))
    found = [rl.confidence_interval(x, trial, reps=2000, seed=1, progress=False) for x in logs]
    assert {each.method for each in found} == {"simulated"}
    return 100 * np.mean([not x.low <= rates[0] - rates[1] <= x.high for x in found])


def forecast():
    """Go on from the first look of the three-arm trial, with 30 outcomes pending."""
    generator, arms = np.random.default_rng(1), np.arange(200) % 3
    deaths = np.where(np.arange(200) < 170, generator.random(200) < np.array(DEATHS)[arms], np.nan)
    data = rl.read_trial(pd.DataFrame({"arm": np.array([*"ABC"])[arms], "outcome": deaths}))
    rl.forecast(data, THREE, seed=1, progress=False)


def long_analysis():
    trial = rl.Trial(rl.Thompson(), 5000)
    data = log_from(trial, (0.42, 0.4), 1)
    return in_units(partial(rl.analyze, data, trial.design, seed=1, progress=False), 1)()


def index_table():
    gittins_index._table.cache_clear()
    rl.gittins_index(250, 250, 0.99)


def thompson(*rates):
    return simulated(rl.Trial(rl.Thompson(), 200), *rates)


GRID = rl.Binary(np.linspace(0, 1, 101), 0.12)
STRESSED = simulated(
    rl.Trial(rl.YiWang(), 200), 0.6, 0.4, reps=10**6, drift=0.1, delay=20, missing=0.1
)
LOOKING_AHEAD = rl.Trial(rl.Gittins(lookahead=20), 240, update_every=20)
TIMES = [
    ("three arms with ten looks, 10^5 trials", simulated(THREE, *DEATHS), 10),
    ("forecast of that trial from its first look", forecast, 8),
    ("three arms with a clear winner", simulated(THREE, 0.25, 0.05, 0.3), 10),
    (
        "the same, ten times the patients",
        simulated(replace(THREE, n=20_000, update_every=2000), 0.25, 0.235, 0.265),
        100,
    ),
    ("the same, ten times the looks", simulated(replace(THREE, looks=100), *DEATHS), 100),
    (
        "the same, ten arms",
        simulated(replace(THREE, design=rl.Thompson(0.5, 0.05)), *[0.25] * 7, *DEATHS),
        100,
    ),
    ("four looks with Spending, 10^6 trials of 240", simulated(SPENDING, 0.45, 0.3, reps=10**6), 5),
    ("margins, four arms and a new control", simulated(PROMOTING, 0.22, 0.25, 0.32, 0.3), 10),
    ("margins, three arms and equivalence", simulated(EQUIVALENCE, 0.25, 0.25, 0.32), 10),
    ("exact ARREST, 101 scenarios", partial(rl.exact, ARREST, GRID, progress=False), 4),
    ("exact DBCD, n=100", exact(100), 1),
    ("exact DBCD, n=1,000", exact(1000), 10),
    ("Thompson, 10^5 trials of 200, three arms", thompson(0.5, 0.4, 0.3), 4),
    ("Thompson, 10^5 trials of 200, four arms", thompson(0.5, 0.4, 0.3, 0.45), 12),
    ("YiWang with drift, delay and dropout, 10^6 trials", STRESSED, 6),
    ("frontier, n=60", partial(rl.frontier, rl.Binary(0.7, 0.35), n=60, progress=False), 15),
    ("Gittins table, n=500", index_table, 4),
    (
        "Gittins, lookahead 20, 10^4 trials of 240",
        simulated(LOOKING_AHEAD, 0.5, 0.3, reps=10**4),
        10,
    ),
]
FIGURES = [
    *((f"real: {name}", in_units(work, 3), budget, "U") for name, work, budget in TIMES),
    ("real: confidence_interval, n=100", interval(100), 4, "U"),
    ("real: confidence_interval, n=200", interval(200), 30, "U"),
    ("real: analyze, 5,000 patients under Thompson", long_analysis, 40, "U"),
    ("large: exact DBCD, n=2,000", once_in_units(exact(2000), exact(450)), 80, "U"),
    ("large: its memory", partial(peak_megabytes, exact(2000), exact(450)), 500, "MB"),
    ("large: calibrate DBCD, n=1,000", once_in_units(calibration(1000), calibration(80)), 150, "U"),
    ("large: its memory", partial(peak_megabytes, calibration(1000), calibration(80)), 1000, "MB"),
    (
        "large: exact Thompson, n=500",
        once_in_units(exact(500, rl.Thompson()), exact(80, rl.Thompson())),
        30,
        "U",
    ),
    *(
        (f"coverage: misses under {trial}, {rates}", partial(misses, trial, rates), 7, "%")
        for trial, rates in [
            (rl.Trial(rl.DropTheLoser(), 40), (0.85, 0.9)),
            (rl.Trial(rl.YiWang(), 260), (0.6, 0.4)),
        ]
    ),
]
