"""Any distribution as a piecewise linear quantile function, which compiled code can draw from.

A value of a discrete distribution is a flat piece, so those are exact. A continuous distribution
has some 3,000 pieces, evenly spaced in log odds so that its tails are followed too.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from rarlab.kernels.arrays import Floats, Vector
from rarlab.kernels.compiling import inlined
from rarlab.model.responses.contract import LARGEST

MOST_VALUES = 100_000
_LOG_ODDS = np.linspace(-30, 30, 3001)
_NEGLIGIBLE = 1e-10
_GUIDES = 4096  # equal parts of [0, 1), each with the place of its first piece


@dataclass(frozen=True)
class Quantiles:
    """Piece k has the chance `chances[k]`, spread evenly from `lows[k]` to `highs[k]`."""

    chances: Floats = field(compare=False)
    lows: Floats = field(compare=False)
    highs: Floats = field(compare=False)
    mean: float
    variance: float
    source: str  # in words
    code: str = field(compare=False)  # as a call would give it
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        pieces = np.array([self.chances, self.lows, self.highs]).tobytes()
        object.__setattr__(self, "digest", hashlib.sha256(pieces).hexdigest())

    @cached_property
    def ends(self) -> Floats:
        return self.chances.cumsum()

    def at(self, levels: Floats) -> Floats:
        piece = self.ends[:-1].searchsorted(levels, "right")
        behind = (self.ends[piece] - levels) / self.chances[piece]
        return self.highs[piece] - behind * (self.highs - self.lows)[piece]


def quantiles_of(given: Any, name: str) -> Quantiles:
    """Take a frozen SciPy distribution, or values to resample."""
    if hasattr(given, "ppf"):
        return _of_distribution(given, name)
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or values.ndim != 1:
        raise TypeError(
            f"{name} must be a frozen SciPy distribution, such as scipy.stats.lognorm(1), or a "
            f"list of numbers to resample, not {given!r:.80}"
        )
    if np.ma.is_masked(given):
        values = np.ma.filled(given.astype(float), np.nan)
    if not 1 <= len(values) <= MOST_VALUES:
        raise ValueError(f"{name} must have from 1 to {MOST_VALUES:,} values, not {len(values):,}")
    if (bad := ~(abs(values := values.astype(float)) < LARGEST)).any():
        raise ValueError(
            f"value {bad.argmax() + 1} of {name} is {values[bad][0]}: leave out the values that "
            "are missing, and give their share as missing="
        )
    distinct, counts = np.unique(values, return_counts=True)
    mean = math.fsum(values) / len(values)
    moments = mean, math.fsum((values - mean) ** 2) / len(values)
    code = repr(values.tolist()) if len(values) <= 20 else f"<{len(values):,} values>"
    source = f"resampled from {len(values):,} values"
    return Quantiles(counts / len(values), distinct, distinct, *moments, source, code)


def _of_distribution(given: Any, name: str) -> Quantiles:
    from scipy import stats  # slow to import

    family = getattr(given, "dist", given)
    try:
        mean, variance = given.mean(), given.var()
    except TypeError:
        raise TypeError(f"{name} needs its parameters, as in scipy.stats.lognorm(1)") from None
    if np.ndim(mean) or not abs(mean) < LARGEST:
        raise ValueError(f"{name} must be one distribution with a finite mean, but has {mean}")
    pieces = (_steps if isinstance(family, stats.rv_discrete) else _slopes)(given, name)
    if not math.isfinite(variance):  # that of the pieces still gives the effects a scale
        variance = pieces[0] @ ((pieces[1] + pieces[2]) / 2 - mean) ** 2
    named = (f"{key}={_short(value)}" for key, value in getattr(given, "kwds", {}).items())
    settings = ", ".join([*map(_short, getattr(given, "args", ())), *named])
    code = f"{getattr(family, 'name', type(family).__name__)}({settings})"
    return Quantiles(*pieces, float(mean), float(variance), f"drawn from SciPy's {code}", code)


def _short(value: Any) -> str:
    return f"{value:.6g}" if np.ndim(value) == 0 else "…"


def _steps(given: Any, name: str) -> tuple[Floats, Floats, Floats]:
    if hasattr(family := getattr(given, "dist", given), "pk"):  # its values are listed
        chances = family.pk[family.pk > 0]
        values = given.ppf(chances.cumsum() - chances / 2)
    else:
        values = given.ppf(_NEGLIGIBLE / 100) + np.arange(MOST_VALUES)
        chances = given.pmf(values)
        values, chances = values[chances > 1e-16], chances[chances > 1e-16]
    if not chances.sum() > 1 - 100 * _NEGLIGIBLE:
        raise ValueError(
            f"{name} has more than {MOST_VALUES:,} likely values: give a continuous distribution"
        )
    return chances / chances.sum(), 1.0 * values, 1.0 * values


def _slopes(given: Any, name: str) -> tuple[Floats, Floats, Floats]:
    levels = np.unique(expit(_LOG_ODDS))
    lower = levels < 0.5
    with np.errstate(all="ignore"):
        values = np.r_[given.ppf(levels[lower]), given.isf(1 - levels[~lower])]
    usable = abs(values) < LARGEST
    levels, values = levels[usable], np.maximum.accumulate(values[usable])
    if len(levels) < 2 or np.ptp(levels) < 1 - 1e-6:
        raise ValueError(f"SciPy could not give the quantiles of {name}")
    return np.diff(levels) / np.ptp(levels), values[:-1], values[1:]


def mixture(one: Quantiles, other: Quantiles, share: float) -> Quantiles:
    """Return the distribution of a response that follows `one` with this chance."""
    if share in (0, 1):
        return one if share else other
    chances = np.r_[share * one.chances, (1 - share) * other.chances]
    mean = share * one.mean + (1 - share) * other.mean
    between = share * (1 - share) * (one.mean - other.mean) ** 2
    variance = share * one.variance + (1 - share) * other.variance + between
    ends = np.r_[one.lows, other.lows], np.r_[one.highs, other.highs]
    return Quantiles(chances, *ends, mean, variance, "a mixture", "a mixture")


def packed(each: Sequence[Quantiles]) -> Floats:
    """Lay out distributions for `value_at`, in rows of one length.

    A row has the guides and the mean, and then each piece's last level, its top and its slope.
    """
    rows = np.zeros((len(each), _GUIDES + 1 + 3 * max(len(x.chances) for x in each)))
    for row, x in zip(rows, each, strict=True):
        first = x.ends[:-1].searchsorted(np.arange(_GUIDES) / _GUIDES, "right")
        pieces = np.c_[np.r_[x.ends[:-1], 1.0], x.highs, (x.highs - x.lows) / x.chances]
        row[: _GUIDES + 1 + pieces.size] = np.r_[_GUIDES + 1 + 3 * first, x.mean, pieces.ravel()]
    return rows


@inlined
def value_at(table: Vector, level: float, mean: float) -> float:
    """Return the quantile at a level in [0, 1), with the distribution moved to this mean."""
    at = int(table[int(level * _GUIDES)])
    while table[at] <= level:
        at += 3
    return table[at + 1] - (table[at] - level) * table[at + 2] + (mean - table[_GUIDES])
