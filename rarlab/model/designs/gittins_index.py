"""The Gittins index of a binary arm under a uniform prior, by calibration.

Let the arm be compared with one that pays λ for sure, and let R be what the right to retire to that
one is worth, over playing on for ever. With μ the posterior mean and γ the discount,

    R = max{(λ − μ) / (1 − γ), γ [μ R(after a success) + (1 − μ) R(after a failure)]}.

The index is the λ at which the two are equal. One backward pass for each λ on a grid serves all
states, and only a narrow band of them needs work: below it one retires, and above it R is 0.
"""

import functools
import math
import threading
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats, Vector
from rarlab.kernels.compiling import compiled
from rarlab.support import checks
from rarlab.support.threads import run_together, stop_if_abandoned

HIGHEST_DISCOUNT = 0.999
# Each range of patients has a pass of its own, so an index does not depend on the table's size.
_RANGES = 0, 128, 512, 1024, 2112
MOST_PATIENTS = _RANGES[-1] - 1
_RATES, _TASKS = 16_000, 100
_BUILDING = threading.Lock()


def gittins_index(successes: Any, failures: Any, discount: float) -> Any:
    """Give the Gittins index of an arm with a uniform prior, right to 1e-5.

    Parameters
    ----------
    successes, failures : int or array of int
        The responses so far, up to 2,111 together. (0, 0) is an untried arm.
    discount : float
        From 0 to 0.999. Its table is computed at the first use, and kept.

    Examples
    --------
    >>> round(gittins_index(0, 0, 0.9), 4)
    0.7029
    """
    discount, counts = checked_discount(discount), []
    for name, given in {"successes": successes, "failures": failures}.items():
        for value in set(np.ravel(np.array(given, object))):
            checks.whole_number(name, value, 0, MOST_PATIENTS)
        counts.append(np.array(given, int))
    patients = counts[0] + counts[1]
    most = checks.whole_number("successes + failures", patients.max(initial=0), 0, MOST_PATIENTS)
    found = index_table(discount, most)[patients * (patients + 1) // 2 + counts[0]]
    return found if found.ndim else float(found)


def checked_discount(discount: Any) -> float:
    return checks.number("discount", discount, 0, HIGHEST_DISCOUNT)


def index_table(discount: float, patients: int) -> Floats:
    """Return the indices up to so many patients. With t, s successes are at t(t+1)/2 + s."""
    with _BUILDING:
        return _table(discount, next(at for at, stop in enumerate(_RANGES) if stop > patients))


@functools.lru_cache(maxsize=64)
def _table(discount: float, ranges: int) -> Floats:
    low, high = _RANGES[ranges - 1 : ranges + 1]
    table = np.empty(high * (high + 1) // 2)
    table[: low * (low + 1) // 2] = _table(discount, ranges - 1) if low else 0
    rates = np.sin(np.linspace(0, math.pi / 2, _RATES + 1)) ** 2
    horizon = high + 10 + math.ceil(8 / -math.log(max(discount, 0.01)))
    work = partial(_calibrate.native, discount, horizon, low, high, table)
    cuts = pairwise(range(0, _RATES + 1, _RATES // _TASKS))
    run_together(
        [partial(work, rates[first : last + 1]) for first, last in cuts], stop_if_abandoned
    )
    return table


@compiled(allocates=True)
def _calibrate(
    discount: float, horizon: int, low: int, high: int, table: Vector, rates: Vector
) -> None:
    """Fill in the indices that lie among these rates, for `low` to `high` − 1 patients."""
    forever, counts = 1 / (1 - discount), np.arange(1.0, horizon + 3)
    later, now = np.zeros(horizon + 2), np.zeros(horizon + 2)
    # For each number of patients: the fewest successes that played on at the last rate, and the
    # gain from playing on there and at the next few.
    edges, gains = np.zeros(high, np.int64), np.zeros((high, 4))
    for at, rate in enumerate(rates):
        edge = top = min(max(int(rate * (horizon + 2)), 0), horizon + 1)
        later[: horizon + 2].fill(0.0)
        for s in range(max(edge - 6, 0), edge):
            later[s] = (rate - (s + 1) / (horizon + 2)) * forever
        for t in range(horizon - 1, low - 1, -1):
            each, first, top = 1 / (t + 2), max(edge - 2, 0), min(top, t + 1)
            means, same, more, out = counts[first:], later[first:], later[first + 1 :], now[first:]
            for s in range(top - first):
                mean = means[s] * each
                out[s] = discount * (same[s] + mean * (more[s] - same[s]))
            now[max(top, first)] = now[max(top, first) + 1] = 0.0
            edge = first
            while edge <= t and now[edge] <= (rate - (edge + 1) * each) * forever:
                edge += 1
            if t < high:
                start = t * (t + 1) // 2
                if at:
                    for s in range(edges[t], edge):
                        before, mean = gains[t, min(s - edges[t], 3)], (s + 1) * each
                        after = (now[s] if s >= first else 0.0) - (rate - mean) * forever
                        table[start + s] = rate - (rate - rates[at - 1]) * after / (after - before)
                edges[t] = edge
                for s in range(edge, min(edge + 4, t + 1)):
                    gains[t, s - edge] = now[s] - (rate - (s + 1) * each) * forever
            for s in range(max(edge - 3, 0), edge):
                now[s] = (rate - (s + 1) * each) * forever
            top = max(top, edge)
            while top > edge and now[top - 1] < 1e-12:
                now[top - 1] = 0.0
                top -= 1
            later, now = now, later
