"""Finding the nominal level at which a type I error reaches alpha, in few evaluations."""

import math
from collections.abc import Callable

from rarlab.model.calibration import TypeIError
from rarlab.support.printing import to_digits

_LOWEST, _HIGHEST = 1e-9, 0.499


class NoThresholdError(ValueError):
    """No threshold holds the type I error to the level that is wanted."""


def highest_level(
    size_at: Callable[[float], TypeIError], level: float, alpha: float, simulated: bool = False
) -> float:
    """Search from `level`, among numbers of few digits, which a protocol can print as they are.

    The error is nearly a power of the level, so the first steps interpolate logarithms. It moves in
    jumps, so the later ones bisect. A simulated search ends as soon as it is within its own noise,
    on either side of alpha, so that it is not biased toward a strict threshold.
    """
    good = bad = None
    digits = 3 if simulated else 4
    for step in range(200):
        level = to_digits(min(max(level, _LOWEST), max(_HIGHEST, alpha)), digits)
        size = size_at(level)
        if is_within_noise(size, alpha):
            return level
        good, bad = ((level, size), bad) if size <= alpha else (good, (level, size))
        if good and bad:
            unit = 10.0 ** (math.floor(math.log10(good[0]) + 1e-9) + 1 - digits)
            low, high = good[0] + unit, bad[0] - unit
            if low > high * (1 + 1e-9) or (simulated and bad[0] < 1.02 * good[0]):
                break
            part = math.log(alpha / good[1]) / math.log(bad[1] / good[1]) if good[1] else 0.5
            part = min(max(part, 0.1), 0.9) if step < 5 else 0.5
            level = min(max(good[0] * (bad[0] / good[0]) ** part, low), high)
        elif level <= _LOWEST and bad:
            raise NoThresholdError(
                f"no threshold holds the type I error to alpha={alpha:g}: it stays at {size:.4f}. "
                "A Wald statistic can be huge at an early look, and under Posterior a lone "
                "survivor wins by inferiority alone"
            )
        elif level >= _HIGHEST and good:
            break
        else:
            overshoot = 1.0 if simulated and step < 2 else (1.01 if good else 0.99) ** 2**step
            level *= _step_toward(alpha, size, simulated, overshoot)
    assert good
    return good[0]


def _step_toward(alpha: float, size: float, simulated: bool, overshoot: float = 1.0) -> float:
    """Return the factor on a level that should bring its error to alpha.

    An exact search steps too far on purpose, since it must bracket the level.
    """
    return min(max((alpha / max(size, 1e-12)) ** (0.9 if simulated else 1.1) * overshoot, 0.02), 5)


def is_within_noise(size: TypeIError, alpha: float) -> bool:
    return abs(size - alpha) < size.se / 2
