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


def _draw():
    generator, buffer = np.random.default_rng(), np.empty(10**5)
    for _ in range(1000):
        generator.random(out=buffer)


def unit():
    """The time to draw 10^8 uniform numbers, 10^5 at a time."""
    return median_seconds(_draw, runs=3)


def once_in_units(work, warm_up):
    """For work that is too long to repeat."""

    def measure():
        warm_up()
        return seconds(work) / unit()

    return measure


def in_units(work, runs=5):
    """Each run has a U of its own, since the machine's speed changes within seconds."""

    def measure():
        work()  # compiles
        return statistics.median(seconds(work) / seconds(_draw) for _ in range(runs))

    return measure
