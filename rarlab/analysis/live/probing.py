"""What a user's rule, target or utility answers at fixed arguments.

Records hold a digest of these answers, so the arguments must never change. Python promises the
same stream from `random.Random.random` in every version.
"""

import functools
import math
import random
from typing import Any

import numpy as np

from rarlab.analysis.live.ingredients import rounded_digest
from rarlab.model.designs.user_code.function import UserFunction
from rarlab.model.designs.user_code.weights import WeightsFunction, some_estimates

_TABLES, _POINTS = 50_000, 4_000
_LONGEST = 200_000  # patients, as in a log


@functools.lru_cache(maxsize=16)
def answers_of_rule(function: UserFunction, burn_in: int, n: int) -> str:
    """Digest its answers along trials of n patients, so at counts that it can reach."""
    draw, n = random.Random(1).random, min(n, _LONGEST)
    answers = []
    for _ in range(max(_TABLES // n, 4)):
        rates = draw(), draw()
        arms = [[sum(draw() < rate for _ in range(burn_in)), burn_in] for rate in rates]
        for _ in range(n - 2 * burn_in):
            answers.append(chance := _answer(function.native, *arms[0], *arms[1]))
            if not 0 <= chance <= 1:
                break
            arm = int(draw() >= chance)
            arms[arm][0] += draw() < rates[arm]
            arms[arm][1] += 1
    return rounded_digest(answers)


@functools.lru_cache(maxsize=16)
def answers_at_estimates(function: UserFunction) -> str:
    """Digest its answers at rates, at round numbers that may tie, and at means of every size."""
    if isinstance(function, WeightsFunction):
        rows = [_answer(function, *each) for each in some_estimates(least=0, rounds=48)]
        return rounded_digest(np.hstack(rows))
    draw = random.Random(1).random
    answers = []
    for point in range(_POINTS):
        scale = (1, 1, 1, 1, 4, 20, 200, 5000)[point % 8]
        values = [draw() for _ in function.parameters]
        if point % 3 == 0:
            values = [math.floor(9 * each) / 8 for each in values]
        if point % 5 == 0:
            values = [2 * each - 1 for each in values]
        answers.append(_answer(function, *(scale * each for each in values)))
    return rounded_digest(answers)


def _answer(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except ValueError:  # whatever the user's code raised
        return math.nan
