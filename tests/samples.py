"""Handing given responses to a kernel."""

import numpy as np

from rarlab.kernels.batch import new_batch
from rarlab.model.designs.contract import procedure_of
from rarlab.model.responses.contract import RESPONSES


def output_of(kernel, *arms):
    batch = new_batch(len(arms), 1)
    for arm, seen in enumerate(arms):
        batch.allocated[arm] = batch.observed[arm] = len(seen)
        batch.total[arm] = np.sum(seen)
        batch.squares[arm] = np.var(seen) * len(seen) if len(seen) else 0
    return kernel(batch)[0, 0]


def chance_of_a(design, response, *arms):
    return output_of(
        procedure_of(design, RESPONSES[response].scenario(*[0.5] * len(arms))).allocate, *arms
    )


def evidence(test, response, *arms):
    return output_of(test.rejection(response).evidence, *arms)


def binary(successes, patients):
    return [1] * successes + [0] * (patients - successes)
