"""Finding the nominal level at which a type I error reaches alpha, in few evaluations."""

import math
from collections.abc import Callable

from rarlab.model.calibration import TypeIError
from rarlab.support.printing import to_digits

_LOWEST, _HIGHEST = 1e-9, 0.499


class NoThresholdError(ValueError):
    """No threshold holds the type I error to the level that is wanted."""


def highest_level(size_at: Callable[[float], TypeIError], level: float, alpha: float) -> float:
    """Search from `level`, among numbers of four digits, which a protocol can print as they are.

    The error is nearly a power of the level, so the first steps interpolate logarithms. It moves in
    jumps, so the later ones bisect. A simulated search ends once it is within its own noise.
    """
    good = bad = None
    for step in range(200):
        level = to_digits(min(max(level, _LOWEST), max(_HIGHEST, alpha)), 4)
        size = size_at(level)
        good, bad = ((level, size), bad) if size <= alpha else (good, (level, size))
        if good and alpha - good[1] < good[1].se / 4:
            break
        if good and bad:
            low, high = good[0] + _unit(good[0]), bad[0] - _unit(good[0])
            if low > high * (1 + 1e-9):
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
            overshoot = (1.01 if good else 0.99) ** 2**step
            level *= min(max((alpha / max(size, 1e-12)) ** 1.1 * overshoot, 0.02), 5)
    assert good
    return good[0]


def _unit(level: float) -> float:
    return 10.0 ** (math.floor(math.log10(level) + 1e-9) - 3)
