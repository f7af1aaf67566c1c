"""Target allocations: the share ρ of patients that arm A should get, given the parameters."""

import math

from rarlab._compile import inlined


@inlined
def rsihr(rate_a: float, rate_b: float) -> float:
    """The fewest failures for a given variance of the estimated difference."""
    return math.sqrt(rate_a) / (math.sqrt(rate_a) + math.sqrt(rate_b))


@inlined
def neyman(rate_a: float, rate_b: float) -> float:
    """The smallest variance of the estimated difference for a given number of patients."""
    sd_a, sd_b = math.sqrt(rate_a * (1 - rate_a)), math.sqrt(rate_b * (1 - rate_b))
    return sd_a / (sd_a + sd_b)


@inlined
def urn(rate_a: float, rate_b: float) -> float:
    """The share that the play-the-winner urns tend to."""
    return (1 - rate_b) / ((1 - rate_a) + (1 - rate_b))


BINARY = {"rsihr": rsihr, "neyman": neyman, "urn": urn}
