"""Outcomes that are neither binary nor normal, and the interval for a difference in means."""

from functools import partial

import rarlab as rl
from tests.analysis.test_mean_interval import THOMPSON, log_of
from tests.benchmarks.timing import in_units
from tests.model.responses.test_continuous import IN_GROUPS, NEW, OLD


def interval():
    course = rl.simulate(THOMPSON, rl.Normal(0, 0), reps=2, histories=1, seed=1).patients
    work = partial(rl.confidence_interval, log_of(course), THOMPSON, seed=1, progress=False)
    return in_units(work, runs=3)()


resampled = partial(rl.simulate, IN_GROUPS, rl.Continuous(NEW, OLD), reps=10**5, progress=False)
FIGURES = [
    ("outcomes: 10^5 trials of 400, resampled, Thompson in groups", in_units(resampled), 3, "U"),
    ("outcomes: the interval for means, n=200, Thompson", interval, 20, "U"),
]
