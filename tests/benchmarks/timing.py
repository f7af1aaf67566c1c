"""Timing in U, which cancels much of the difference between machines and moments."""

import statistics
import time

import numpy as np


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work, runs=5):
    work()  # compiles
    return statistics.median(seconds(work) for _ in range(runs))


def unit():
    """The time to draw 10^8 uniform numbers, 10^5 at a time."""
    generator, buffer = np.random.default_rng(), np.empty(10**5)
    return median_seconds(lambda: [generator.random(out=buffer) for _ in range(1000)], runs=3)


def once_in_units(work, warm_up):
    """For work that is too long to repeat."""

    def measure():
        warm_up()
        return seconds(work) / unit()

    return measure


def in_units(work, runs=5):
    return lambda: median_seconds(work, runs) / unit()
