"""Outcomes that are neither binary nor normal, and the interval for a difference in means."""

from functools import partial

import rarlab as rl
from tests.analysis.test_mean_interval import THOMPSON, log_of
from tests.benchmarks.timing import in_units
from tests.model.responses import test_ordinal as ordinal
from tests.model.responses import test_survival as survival
from tests.model.responses.test_continuous import IN_GROUPS, NEW, OLD


def interval():
    course = rl.simulate(THOMPSON, rl.Normal(0, 0), reps=2, histories=1, seed=1).patients
    work = partial(rl.confidence_interval, log_of(course), THOMPSON, seed=1, progress=False)
    return in_units(work, runs=3)()


resampled = partial(rl.simulate, IN_GROUPS, rl.Continuous(NEW, OLD), reps=10**5, progress=False)
TWO_STRATA = rl.Strata({"Severe": rl.Binary(0.35, 0.2), "Mild": rl.Binary(0.85, 0.7)}, [0.4, 0.6])
BLOCKS = rl.Trial(rl.PermutedBlocks(4), 240, test=rl.CMH(), strata=TWO_STRATA.labels)


def many(trial, truth):
    return in_units(partial(rl.simulate, trial, truth, reps=10**5, progress=False))


FIGURES = [
    (
        "outcomes: 10^5 trials of 400, ordinal, Thompson in groups",
        many(ordinal.IN_GROUPS, ordinal.BETTER),
        4,
        "U",
    ),
    (
        "outcomes: 10^5 survival trials of 450, fair coin",
        many(survival.THREE_LOOKS, survival.LONGER),
        15,
        "U",
    ),
    (
        "outcomes: 10^5 survival trials of 450, Thompson",
        many(survival.IN_GROUPS, survival.LONGER),
        25,
        "U",
    ),
    ("outcomes: 10^5 trials of 240 in two strata", many(BLOCKS, TWO_STRATA), 3, "U"),
    ("outcomes: 10^5 trials of 400, resampled, Thompson in groups", in_units(resampled), 3, "U"),
    ("outcomes: the interval for means, n=200, Thompson", interval, 20, "U"),
]
