"""The base class of tests, and the contract between a test and whatever applies it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.kernels.kernel import Kernel
from rarlab.support import checks
from rarlab.support.storage import Contents, Stored

# The side on which a difference counts as evidence; 0 is either.
SIDES = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


class Criterion(NamedTuple):
    """A test, ready to run. It rejects where its kernel's evidence is above the threshold.

    An undefined statistic is NaN, which is above nothing.
    """

    evidence: Kernel
    threshold: float
    stratified: bool = False  # if so, it is CMH, and the kernel is for a trial of one block


class Size(float):
    """A type I error. `se` is its Monte Carlo error, and `at` the common mean that gave it."""

    se: float
    at: float

    def __new__(cls, value: float, se: float = 0.0, at: float = math.nan) -> Self:
        size = super().__new__(cls, value)
        size.se, size.at = float(se), float(at)
        return size


@dataclass(frozen=True)
class Test(Stored):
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

    def _criterion(self, response: str, comparisons: int) -> Criterion:
        """Declare how the test runs, at its level divided among so many comparisons."""
        raise NotImplementedError

    def _check(self, n: int, arms: int, response: str) -> None:
        """Refuse a trial that the test cannot serve."""

    def _stand_in(self) -> "Test":
        """Return itself, or while its rule awaits a design, a test with the same statistic."""
        return self

    def _for_any_size(self) -> Self:
        """Return the test without a rule that holds for one size of trial alone."""
        return self

    def _adjusted(self, evidence: Floats, comparisons: Any) -> Floats:
        """Return the evidence whose p-value is that of this evidence times `comparisons`."""
        raise NotImplementedError

    def _rejecting_above(self, evidence: float) -> Self:
        raise NotImplementedError

    def _contents(self) -> Contents:
        contents = super()._contents()
        if self.size is not None:
            contents.settings["calibrated"] = [self._held_to, *size_parts(self.size)]
        return contents

    @classmethod
    def _from_contents(cls, contents: Contents) -> Self:
        calibrated = contents.settings.pop("calibrated", None)
        test = super()._from_contents(contents)
        if calibrated is not None:
            level = checks.number("the calibrated level", calibrated[0], 0, 1, strict=True)
            checks.store(test, _held_to=level, size=size_from(calibrated[1:]))
        return test


@dataclass(frozen=True)
class PValueTest(Test):
    """A test whose evidence is minus its p-value. It rejects if that is at most alpha."""

    def _minus_pvalue(self, response: str) -> Kernel:
        """Return the kernel, with every setting but `side`."""
        raise NotImplementedError

    def _criterion(self, response: str, comparisons: int) -> Criterion:
        evidence = self._minus_pvalue(response).given(side=SIDES[self.alternative])
        return Criterion(evidence, -self.alpha / comparisons * (1 + TIE))

    def _adjusted(self, evidence: Floats, comparisons: Any) -> Floats:
        return evidence * comparisons

    def _rejecting_above(self, evidence: float) -> Self:
        return replace(self, alpha=min(max(-evidence, 1e-300), 1) * (1 - 1e-10))


def criterion_of(test: Test, response: str, comparisons: int = 1) -> Criterion:
    return test._criterion(response, comparisons)


def check_test(test: Test, n: int, arms: int, response: str) -> None:
    test._check(n, arms, response)


def stand_in(test: Test) -> Test:
    return test._stand_in()


def for_any_size(test: Test) -> Test:
    return test._for_any_size()


def adjusted(test: Test, evidence: Floats, comparisons: Any) -> Floats:
    return test._adjusted(evidence, comparisons)


def holding(test: Test, level: float) -> Test:
    """Mark a test whose nominal alpha was tuned to hold this level."""
    checks.store(test, _held_to=level)
    return test


def level_of(test: Test) -> float:
    """Return the type I error that is wanted, which a calibrated Fisher's nominal alpha is not."""
    return test._held_to or test.alpha


def rejecting_above(test: Test, evidence: float, level: float | None = None) -> Test:
    """Return the test that rejects just when there is more evidence, to hold a given level."""
    level = level or level_of(test)
    return holding(replace(test, alpha=level)._rejecting_above(float(evidence)), level)


def size_parts(size: Size) -> list[float | None]:
    """Return a size as plain numbers, for a file."""
    return [float(size), size.se, None if math.isnan(size.at) else size.at]


def size_from(parts: Any) -> Size:
    value, error, at = parts
    at = math.nan if at is None else checks.number("the mean of a size", at)
    return Size(checks.number("a size", value, 0, 1), checks.number("its error", error, 0, 1), at)
