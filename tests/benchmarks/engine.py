"""The public calls, once compiled."""

import statistics
import tracemalloc
from functools import partial

import numpy as np

import rarlab as rl
from tests import plain
from tests.benchmarks.timing import in_units, median_seconds, seconds


def trials(design, reps=10**6):
    return partial(rl.simulate, design, rl.Binary(0.6, 0.4), n=200, reps=reps, progress=False)


def tables(design):
    return partial(rl.exact, design, rl.Binary(np.linspace(0, 1, 101), 0.4), n=200, progress=False)


def peak_megabytes(work, warm_up=None):
    (warm_up or work)()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def times_faster_than_numpy(design, rule):
    """NumPy gets batches that fit in the processor's cache, which is where it is fastest."""
    scenario = rl.Normal(1.2, 1, sd=plain.SD)
    ours = partial(rl.simulate, design, scenario, n=200, reps=200_000, progress=False)

    def theirs():
        for _ in range(20):
            plain.trials(rule, (1.2, 1), 200, 10_000)

    ours()  # compiles
    return statistics.median(seconds(theirs) / seconds(ours) for _ in range(7))


def growth(work):
    """The time at ten times the usual amount, over the time at the usual."""
    return median_seconds(partial(work, 10), 3) / median_seconds(partial(work, 1), 3)


def scaled(reps=1, n=1, rows=1):
    truth = rl.Binary(np.linspace(0.1, 0.9, 4 * rows), 0.4)
    return rl.simulate(rl.DBCD(), truth, n=100 * n, reps=50_000 * reps, progress=False)


URNS = rl.PlayTheWinner, rl.RandomizedPlayTheWinner, rl.DropTheLoser, rl.ReinforcedUrn
FIGURES = [
    *(
        (f"simulate {urn.__name__}, 10^6 trials of 200", in_units(trials(urn())), 4, "U")
        for urn in URNS
    ),
    *(
        (
            f"faster than plain NumPy: {name}, normal",
            partial(times_faster_than_numpy, *pair),
            5,
            "×",
        )
        for name, pair in plain.PAIRS.items()
    ),
    *(
        (f"growth: time at 10 times the {name}", partial(growth, work), 13, "")
        for name in ("reps", "n", "rows")
        for work in [lambda times, name=name: scaled(**{name: times})]
    ),
    *(
        (f"growth: memory at 10 times the {name}", partial(peak_megabytes, work), 20, "MB")
        for name in ("reps", "n", "rows")
        for work in [partial(scaled, **{name: 10})]
    ),
    ("simulate YiWang, 10^6 trials of 200", in_units(trials(rl.YiWang())), 4, "U"),
    ("simulate DBCD, 10^6 trials of 200", in_units(trials(rl.DBCD())), 10, "U"),
    ("exact YiWang, n=200, 101 scenarios", in_units(tables(rl.YiWang())), 4, "U"),
    (
        "memory: simulate, 10^7 trials of 200",
        partial(peak_megabytes, trials(rl.YiWang(), 10**7)),
        20,
        "MB",
    ),
    ("memory: exact, n=200, 101 scenarios", partial(peak_megabytes, tables(rl.YiWang())), 30, "MB"),
]
