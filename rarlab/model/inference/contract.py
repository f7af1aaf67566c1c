"""The base class of tests, and the contract between a test and whatever applies it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.kernels.kernel import Kernel
from rarlab.model.claims import Tunable, TypeIError, claim_on
from rarlab.support import checks

# The side on which a difference counts as evidence; 0 is either.
SIDES = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


class Criterion(NamedTuple):
    """A test, ready to run. It rejects where its kernel's evidence is above the threshold.

    An undefined statistic is NaN, which is above nothing.
    """

    evidence: Kernel
    threshold: float
    stratified: bool = False  # if so, it is CMH, and the kernel is for a trial of one block


@dataclass(frozen=True)
class Test(Tunable):
    """The base class of all tests of equal means."""

    alpha: float = 0.05
    alternative: str = "two-sided"

    __test__ = False  # keeps pytest from collecting it in a user's own tests

    def __post_init__(self) -> None:
        checks.store(
            self,
            alpha=checks.number("alpha", self.alpha, 0, 1, strict=True),
            alternative=checks.choice("alternative", self.alternative, SIDES),
        )

    @property
    def size(self) -> TypeIError | None:
        """Give the worst type I error in the trial that `calibrate` tuned it for, or else None."""
        claim = claim_on(self)
        return claim.size if claim else None

    def _arms(self) -> int | None:
        """Return the one number of arms that the test's settings are for, if there is one."""
        return None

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


def level_of(test: Test) -> float:
    """Return the type I error that is wanted, which a calibrated Fisher's nominal alpha is not."""
    claim = claim_on(test)
    return claim.target if claim else test.alpha


def rejecting_above(test: Test, evidence: float, level: float) -> Test:
    """Return the test that rejects just when there is more evidence, to hold a given level."""
    return replace(test, alpha=level, _claim=None)._rejecting_above(float(evidence))
