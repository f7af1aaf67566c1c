"""Handing given responses to a kernel."""

import numpy as np

from rarlab.kernels.batch import FIELDS, SQUARES


def output_of(kernel, settings, *arms):
    trials, out = np.zeros((FIELDS, len(arms), 1)), np.zeros((len(arms), 1))
    for arm, seen in enumerate(arms):
        squares = np.var(seen) * len(seen) if len(seen) else 0
        trials[: SQUARES + 1, arm, 0] = len(seen), len(seen), np.sum(seen), squares
    kernel(trials, 1, settings, out)
    return out[0, 0]


def chance_of_a(design, response, *arms):
    program = design._program(response)
    return output_of(program.allocate, program.settings, *arms)


def evidence(test, response, *arms):
    judge = test._judge(response)
    return output_of(judge.evidence, judge.settings, *arms)


def binary(successes, patients):
    return [1] * successes + [0] * (patients - successes)
