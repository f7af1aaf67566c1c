"""The signed root of the likelihood ratio against a difference d in two rates."""

import math

import numpy as np

from rarlab.kernels.arrays import Cube, Floats, Vector
from rarlab.kernels.compiling import compiled, inlined
from rarlab.model.responses.rates import control_rate

# The constrained estimate has about eight digits, so roots this close count as tied.
TIED = 1e-6


@inlined
def _deviance(s: float, n: float, rate: float) -> float:
    won = s * math.log(s / (n * max(rate, 1e-300))) if s > 0 else 0.0
    return won + ((n - s) * math.log((n - s) / (n * max(1 - rate, 1e-300))) if s < n else 0.0)


@inlined
def signed_root(s_a: float, n_a: float, s_b: float, n_b: float, d: float) -> float:
    """Return a statistic that rises with s_a and falls with s_b. An empty arm fits any rate."""
    rate = control_rate(s_a, n_a, s_b, n_b, d)
    lead = (s_a / n_a - (rate + d) if n_a else 0.0) - (s_b / n_b - rate if n_b else 0.0)
    deviance = _deviance(s_a, n_a, rate + d) + _deviance(s_b, n_b, rate)
    return math.copysign(math.sqrt(2 * max(deviance, 0.0)), lead)


def signed_roots(tables: Floats, d: float) -> Floats:
    """Return those of tables at [(responses, successes), (A, the control), trial]."""
    out = np.empty(tables.shape[-1])
    _fill(np.ascontiguousarray(tables), d, out)
    return out


@compiled()
def _fill(tables: Cube, d: float, out: Vector) -> None:
    for at in range(len(out)):
        out[at] = signed_root(
            tables[1, 0, at], tables[0, 0, at], tables[1, 1, at], tables[0, 1, at], d
        )
