"""A chunk of simulated trials: its size, and what it reports."""

from typing import NamedTuple

import numpy as np

from rarlab.kernels.batch import Floats

CHUNK = 2048  # trials; changing it changes what every seed gives
STEPS = 100  # patients whose random numbers are drawn at once
# What any utility of a blocked trial is a weighted sum of.
PARTS = (
    *("one", "power_proxy", "z_squared", "blocks"),
    *("failures_raw", "failures_smoothed", "failures_true"),
)


class Chunk(NamedTuple):
    """Arrays over (scenario, size).

    `sums` are added over chunks: "on_a" counts the trials by N_A, "moments" has the products of
    `PARTS`, and each metric has its trials, their sum and their sum of squares. The total response
    is less the control's mean for every patient, so that its variance keeps its digits.
    """

    sums: dict[str, np.ndarray]
    kept: dict[str, Floats]  # trials, along a last axis


def kept_in(wanted: int, chunk: int, count: int) -> int:
    return min(max(wanted - chunk * CHUNK, 0), count)
