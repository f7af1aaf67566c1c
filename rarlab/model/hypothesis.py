"""What a trial sets out to show: which way is better, by what margin, and on which sides."""

import math
from typing import NamedTuple

from rarlab.kernels.arrays import Floats

# The side on which a difference counts as evidence; 0 is either.
SIDES = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


class Hypothesis(NamedTuple):
    """That of a Trial. A difference is always an arm's mean less the control's.

    Attributes
    ----------
    benefit : float
        The sign of a difference that favors the arm.
    gap : float
        The difference on the edge of the null hypothesis. It is 0 unless there is a margin.
    side : float
        The sign of the differences that the test can find, or 0 for both.
    """

    benefit: float = 1.0
    gap: float = 0.0
    side: float = 0.0

    @property
    def lower_is_better(self) -> bool:
        return self.benefit < 0

    @property
    def margin(self) -> float:
        return abs(self.gap)

    @property
    def margin_in_words(self) -> str:
        return self.in_words(self.margin)

    def in_words(self, difference: float) -> str:
        """Say a `difference` in means, so that it can follow "better by"."""
        return f"{difference:g}"

    @property
    def is_noninferiority(self) -> bool:
        return self.gap * self.benefit < 0

    @property
    def margin_setting(self) -> str:
        """Name the argument of the Trial that gave the margin."""
        return "noninferiority" if self.is_noninferiority else "superiority_margin"

    @property
    def toward_benefit(self) -> str:
        """Give the `alternative` of a one-sided test that can show a benefit."""
        return "less" if self.lower_is_better else "greater"

    @property
    def usual_level(self) -> float:
        return 0.025 if self.gap else 0.05

    def merits(self, means: Floats) -> Floats:
        """Turn `means`, by arm, into numbers whose order tells which claims are true."""
        merits = means * self.benefit
        if self.gap:  # an arm that is right on the edge has not beaten it
            merits[:-1] -= self.gap * self.benefit + 1e-9 * self.margin
        return merits


class RatioHypothesis(Hypothesis):
    """One whose differences are the logarithms of odds ratios, or of inverse hazard ratios."""

    __slots__ = ()

    def in_words(self, difference: float) -> str:
        return f"a factor of {math.exp(difference):.4g}"
