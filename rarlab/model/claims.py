"""A type I error, with the conditions under which it is true.

A figure belongs to one Trial and one set of nulls. The test or the stopping rule that was tuned
carries it as a `Claim`, which a change to either, or to the Trial around them, makes void.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from rarlab.model.nulls import Nulls, nulls_in_words
from rarlab.model.responses.scenario import Scenario
from rarlab.support.storage import Stored


class TypeIError(float):
    """The worst type I error over some null hypotheses.

    Attributes
    ----------
    se : float
        Its Monte Carlo standard error.
    at : float
        The control's mean in the null that gave it.
    nulls : str
        The nulls that were tried, in words.
    """

    se: float
    at: float
    tried: tuple[Nulls, ...]

    def __new__(
        cls, value: float, se: float = 0.0, at: float = math.nan, tried: tuple[Nulls, ...] = ()
    ) -> Self:
        size = super().__new__(cls, value)
        vars(size).update(se=float(se), at=float(at), tried=tried)
        return size

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot change {name}: a type I error keeps its conditions")

    @property
    def nulls(self) -> str:
        return nulls_in_words(self.tried) or "under nulls that were not recorded"


def is_about(size: TypeIError, scenario: Scenario) -> bool:
    """Tell whether the nulls, as far as they are known, have this scenario's arms and response."""
    kind = scenario.arms, scenario.response
    return all((each.scenario.arms, each.scenario.response) == kind for each in size.tried)


class Claim(NamedTuple):
    trial: Any  # the Trial that it is about, which itself carries no claim
    target: float  # the level that was wanted
    size: TypeIError | None = None  # what was measured, if anything
    strong: bool = False  # whether strong familywise control was wanted


@dataclass(frozen=True)
class Tunable(Stored):
    """A test or a stopping rule, which calibration can tune for one Trial."""

    _claim: Claim | None = field(default=None, kw_only=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self._claim, Claim | None):
            raise TypeError(f"_claim is set by calibrate alone, and cannot be {self._claim!r}")


def claim_on(rule: Tunable) -> Claim | None:
    """Return the claim that a test or a stopping rule carries, unless it was changed since."""
    claim = rule._claim
    return claim if claim and rule == (claim.trial.test or claim.trial.stopping) else None
