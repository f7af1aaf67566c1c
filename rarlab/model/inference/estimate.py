"""Estimates of an arm's mean: the plain one, and that under a given difference in rates."""

import math

from rarlab.kernels.compiling import inlined


@inlined
def estimated_mean(total: float, observed: float, fewest_observed: float, binary: bool) -> float:
    """Return the sample mean.

    If either arm is empty, a binary arm gains one success and one failure, as in Baas, Braaksma
    and Boucherie (2024). An empty continuous arm has no estimate, and gives NaN.
    """
    added = 1.0 if binary and fewest_observed == 0 else 0.0
    return (total + added) / (observed + 2 * added)


@inlined
def control_rate(s_a: float, n_a: float, s_b: float, n_b: float, d: float) -> float:
    """Return the control's likeliest rate given d, by Miettinen and Nurminen's (1985) cubic."""
    n = max(n_a + n_b, 1.0)
    second = ((n_a + 2 * n_b) * d - n - s_a - s_b) / n / 3
    first = ((n_b * d - n - 2 * s_b) * d + s_a + s_b) / n
    q = second**3 - second * first / 2 + s_b * d * (1 - d) / n / 2
    p = math.sqrt(max(second**2 - first / 3, 1e-100))
    rate = 2 * p * math.cos((math.pi + math.acos(min(max(q / p**3, -1.0), 1.0))) / 3) - second
    return min(max(rate, -d, 0.0), 1 - d, 1.0)
