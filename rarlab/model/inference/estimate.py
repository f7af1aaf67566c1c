"""The estimate of an arm's mean, behind the bias and mean squared error of the effect."""

from rarlab.kernels.compiling import inlined


@inlined
def estimated_mean(total: float, observed: float, fewest_observed: float, binary: bool) -> float:
    """Return the sample mean.

    If either arm is empty, a binary arm gains one success and one failure, as in Baas, Braaksma
    and Boucherie (2024). An empty continuous arm has no estimate, and gives NaN.
    """
    added = 1.0 if binary and fewest_observed == 0 else 0.0
    return (total + added) / (observed + 2 * added)
