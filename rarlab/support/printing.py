"""How tables, figures and pages print a simulated number, and when they mark it."""

from typing import Any

MARK = " *"


def plus_minus(error: float, places: int = 3) -> str:
    """An error is never printed as 0: it rounds up to the last digit."""
    return f" ± {max(error, 10**-places):.{places}f}"


def exceeds(size: Any, error: Any, alpha: Any) -> Any:
    """Tell whether a type I error is above its level by more than its own error."""
    return size - error > alpha + 1e-9


def to_digits(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}") + 0.0
