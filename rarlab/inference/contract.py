"""The contract between a test and whatever applies it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from rarlab.kernels.batch import Settings
from rarlab.kernels.compiling import Compiled
from rarlab.support import checks

# The side on which a difference counts as evidence; 0 is either.
SIDES = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


@dataclass(frozen=True)
class Judge:
    """A test, ready to run: it rejects where its kernel's output is above the threshold.

    An undefined statistic is NaN, which is above nothing.
    """

    evidence: Compiled
    settings: Settings
    threshold: float | Mapping[int, float]  # one, or one for each trial size
    # If so, `evidence` is for a trial of one block, and `settings[0]` is the side.
    stratified: bool = False

    def threshold_at(self, n: int) -> float:
        return self.threshold[n] if isinstance(self.threshold, Mapping) else self.threshold


class Size(float):
    """A type I error. `se` is its Monte Carlo error, and `at` the common mean that gave it."""

    se: float
    at: float

    def __new__(cls, value: float, se: float = 0.0, at: float = math.nan) -> Self:
        size = super().__new__(cls, value)
        size.se, size.at = float(se), float(at)
        return size


@dataclass(frozen=True)
class Test:
    """The base class of all tests of equal means.

    In a test from `calibrate`, `size` is its worst type I error. Otherwise it is None.
    """

    alpha: float = 0.05
    alternative: str = "two-sided"
    size: Size | None = field(default=None, init=False, repr=False, compare=False)
    _held_to: float | None = field(default=None, init=False, repr=False, compare=False)

    __test__ = False  # keeps pytest from collecting it in a user's own tests

    def __post_init__(self) -> None:
        checks.store(
            self,
            alpha=checks.number("alpha", self.alpha, 0, 1, strict=True),
            alternative=checks.choice("alternative", self.alternative, SIDES),
        )

    @property
    def _level(self) -> float:
        """The type I error that is wanted, which a calibrated Fisher's nominal alpha is not."""
        return self._held_to or self.alpha

    def _judge(self, response: str) -> Judge:
        raise NotImplementedError

    def _shared_by(self, comparisons: int) -> Self:
        """The test at its level divided by this, as in Holm's procedure."""
        return replace(self, alpha=self.alpha / comparisons)

    def _sparing(self, evidence: float) -> Self:
        """The test that rejects if and only if there is more evidence than this."""
        raise NotImplementedError
