"""The contract between a test and whatever applies it."""

from collections.abc import Mapping
from dataclasses import dataclass

from rarlab import _checks
from rarlab._compile import Compiled
from rarlab._kernels import Settings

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

    def threshold_at(self, n: int) -> float:
        return self.threshold[n] if isinstance(self.threshold, Mapping) else self.threshold


@dataclass(frozen=True)
class Test:
    """The base class of all tests of equal means."""

    alpha: float = 0.05
    alternative: str = "two-sided"

    __test__ = False  # keeps pytest from collecting it in a user's own tests

    def __post_init__(self) -> None:
        _checks.store(
            self,
            alpha=_checks.number("alpha", self.alpha, 0, 1, strict=True),
            alternative=_checks.choice("alternative", self.alternative, SIDES),
        )

    def _judge(self, response: str) -> Judge:
        raise NotImplementedError
