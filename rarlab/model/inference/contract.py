"""The base class of tests, and the contract between a test and whatever applies it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE, Arm
from rarlab.kernels.kernel import Kernel, kernel
from rarlab.model.calibration import Tunable, TypeIError, stamp_on
from rarlab.model.hypothesis import SIDES, Hypothesis
from rarlab.model.responses.contract import Response
from rarlab.support import checks
from rarlab.support.words import Reference


class Rejection(NamedTuple):
    """A test, ready to run. It rejects where its kernel's evidence is above the threshold.

    An undefined statistic is NaN, which is above nothing.
    """

    evidence: Kernel
    threshold: float
    stratified: bool = False  # if so it is CMH, with a table for each block of time


class TestWords(NamedTuple):
    name: str
    details: str = ""  # whole sentences
    source: Reference | None = None
    over_strata: str = ""  # how it adds up strata, unless it adds up differences in means


@dataclass(frozen=True)
class Test(Tunable):
    """The base class of all tests of equal means.

    Parameters
    ----------
    alpha : float
        The nominal type I error.
    alternative : {"two-sided", "greater", "less"}
        The side of an arm's mean less the control's that the test can find.
    """

    alpha: float = 0.05
    alternative: str = "two-sided"
    takes_margin: ClassVar[bool] = False  # whether it has `against`
    full_name: ClassVar[str] = "test of the user's own"  # in a protocol
    response: ClassVar[Response | None] = None  # the one kind that it belongs to, if any
    __test__ = False  # keeps pytest from collecting it in a user's own tests

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            alpha=checks.number("alpha", self.alpha, 0, 1, strict=True),
            alternative=checks.choice("alternative", self.alternative, SIDES),
        )

    @property
    def size(self) -> TypeIError | None:
        """Give the worst type I error in the trial that `calibrate` tuned it for, or else None."""
        stamp = stamp_on(self)
        return stamp.size if stamp else None

    @property
    def arms(self) -> int | None:
        """Give the one number of arms that the test's settings are for, if there is one."""
        return None

    def rejection(self, response: str, comparisons: int = 1) -> Rejection:
        """Declare how the test runs, at its level divided among so many `comparisons`.

        `response` names the kind, such as "binary".
        """
        raise NotImplementedError

    def against(self, response: str, gap: float) -> Kernel:
        """Return the kernel of the evidence against a difference of `gap`, but for its `side`.

        `response` names the kind, such as "binary".
        """
        raise NotImplementedError

    def parts(self, response: str, gap: float) -> Kernel:
        """Return the kernel that adds one stratum's part to a stratified z against `gap`.

        It adds each arm's lead over the gap to `out[arm]`, the lead's variance to the next block of
        rows, and to the third the weight that turns a difference into that lead. `response` names
        the kind, such as "binary".
        """
        raise ValueError(
            f"{type(self).__name__} has no stratified form, so it cannot serve a Trial with "
            "strata: use Score, Wald, ZTest or CMH"
        )

    def lead(self, response: str) -> Kernel:
        """Return the kernel whose sign is the direction of a two-sided rejection.

        `response` names the kind, such as "binary".
        """
        return _difference_in_means

    def _in_words(self, response: Response, gap: float) -> TestWords:
        """Describe the test in such a trial, but for its sides and its threshold."""
        return TestWords(self.full_name)

    def check(self, n: int, arms: int, response: str) -> None:
        """Refuse a trial that the test cannot serve.

        The trial has `n` patients, so many `arms`, and this kind of `response`.
        """

    @property
    def is_ready(self) -> bool:
        """Tell whether it can run as it is, or has critical values that await a design."""
        return True

    def for_any_size(self) -> Self:
        """Return the test without a rule that holds for one size of trial alone."""
        return self

    def adjusted(self, evidence: Floats, comparisons: Any) -> Floats:
        """Return the evidence whose p-value is that of this evidence times `comparisons`.

        `evidence` is an array of values of the test's kernel.
        """
        raise NotImplementedError

    def rejecting_above(self, evidence: float) -> Self:
        """Return the test that rejects just when its kernel's value is above `evidence`."""
        raise NotImplementedError


@dataclass(frozen=True)
class PValueTest(Test):
    """A test whose evidence is minus its p-value. It rejects if that is at most alpha.

    `alpha` and `alternative` are as in `Test`.
    """

    def minus_pvalue(self, response: str) -> Kernel:
        """Return the kernel for this kind of `response`, with every setting but `side`."""
        raise NotImplementedError

    def rejection(self, response: str, comparisons: int = 1) -> Rejection:
        evidence = self.minus_pvalue(response).given(side=SIDES[self.alternative])
        return Rejection(evidence, -self.alpha / comparisons * (1 + TIE))

    def adjusted(self, evidence: Floats, comparisons: Any) -> Floats:
        return evidence * comparisons

    def rejecting_above(self, evidence: float) -> Self:
        return replace(self, alpha=min(max(-evidence, 1e-300), 1) * (1 - 1e-10))


@kernel
def _difference_in_means(a: Arm, b: Arm) -> float:
    return a.total * b.observed - b.total * a.observed  # times both arms' sizes


OWN_TESTS: dict[Any, type[Test]] = {}  # for the kinds of response that take no other


def for_response(test: Test, response: str | None) -> Test:
    """Return a default test, or in its place the response's own with the same level and sides."""
    own = OWN_TESTS.get(response)
    return own(test.alpha, test.alternative) if own else test


def words_of_test(test: Test, response: Response, hypothesis: Hypothesis) -> TestWords:
    return test._in_words(response, hypothesis.gap)


def as_default(test: Test, hypothesis: Hypothesis) -> Test:
    """Return a default test. Against a margin it keeps only the half that shows a benefit."""
    if not hypothesis.gap:
        return test
    return replace(test, alpha=test.alpha / 2, alternative=hypothesis.toward_benefit)


def before_calibration(test: Test) -> Test:
    """Return a calibrated test as the textbook has it, at the level that was wanted."""
    if stamp_on(test) is None:
        return test
    blank: Any = {"critical": None} if hasattr(test, "critical") else {}
    return replace(test, alpha=level_of(test), _stamp=None, **blank)


def level_of(test: Test) -> float:
    """Return the type I error that is wanted, which a calibrated Fisher's nominal alpha is not."""
    stamp = stamp_on(test)
    return stamp.target if stamp else test.alpha
