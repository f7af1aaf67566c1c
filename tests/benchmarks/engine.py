"""The public calls, once compiled."""

import tracemalloc
from functools import partial

import numpy as np

import rarlab as rl
from tests.benchmarks.timing import in_units


def trials(design, reps=10**6):
    return partial(rl.simulate, design, rl.Binary(0.6, 0.4), n=200, reps=reps, progress=False)


def tables(design):
    return partial(rl.exact, design, rl.Binary(np.linspace(0, 1, 101), 0.4), n=200, progress=False)


def peak_megabytes(work):
    work()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


FIGURES = [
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
