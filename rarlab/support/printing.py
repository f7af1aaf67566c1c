"""How tables, figures and pages print a simulated number, and when they mark it."""

import math
from typing import Any

MARK = " *"


def plus_minus(error: float, places: int = 3) -> str:
    """An error is never printed as 0: it rounds up to the last digit."""
    return f" ± {max(error, 10**-places):.{places}f}"


def is_uncertain(value: Any, error: Any) -> Any:
    """Tell a Monte Carlo error from what rounding leaves of one when all trials are alike.

    A variance is known to 16 digits of the squared value, so its root is known to 8 of the value.
    """
    return (error > 1e-8 * abs(value)) & (error > 1e-15) & (error < math.inf)


def exceeds(size: Any, error: Any, alpha: Any) -> Any:
    """Tell whether a type I error is above its level by more than its own error."""
    return size - error > alpha + 1e-9


def to_digits(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}") + 0.0
