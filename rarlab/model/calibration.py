"""A type I error, with the conditions under which it is true.

A figure belongs to one Trial and one set of nulls, and that Trial keeps it as its `Calibration`.
The test or the rule that was tuned is stamped with it too, since users pass those around alone. A
new Trial takes from a stamp only what is true of itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from rarlab.model.nulls import Nulls, nulls_in_words
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import Stored

if TYPE_CHECKING:
    from rarlab.model.trial import Trial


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


class Calibration(NamedTuple):
    target: float  # the level that was wanted
    size: TypeIError | None  # what was measured, if anything
    strong: bool  # whether strong familywise control was wanted
    settings: Mapping[str, Any]  # the arguments of the Trial, with no stamp
    kind: tuple[int, str]  # the arms and the response that it is for
    rule_level: float | None  # the `level` of its stopping rule, if that was tuned


@dataclass(frozen=True)
class Tunable(Stored):
    """A test or a stopping rule, which calibration can tune for one Trial."""

    _stamp: Calibration | None = field(default=None, kw_only=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self._stamp, Calibration | None):
            raise TypeError(f"_stamp is set by calibrate alone, and cannot be {self._stamp!r}")


def stamp_on(rule: Tunable) -> Calibration | None:
    """Return the stamp of a test or a stopping rule, unless that was changed since."""
    stamp = rule._stamp
    tuned = stamp and (stamp.settings["test"] or stamp.settings["stopping"])
    return stamp if rule == tuned else None


def arguments_of(trial: "Trial") -> dict[str, Any]:
    return {each.name: getattr(trial, each.name) for each in fields(trial)}


def with_calibration(trial: "Trial", target: float, size: TypeIError | None = None) -> "Trial":
    name = "test" if trial.test else "stopping"
    plain = replace(getattr(trial, name), _stamp=None)
    strong = size is not None and any(each.strong for each in size.tried)
    level = None if trial.test else plain.level(trial)
    nulls = size.tried[0].scenario if size is not None and size.tried else None
    kind = (nulls.arms, nulls.response) if nulls else (trial._usual_arms, trial._usual_response)
    stamp = Calibration(target, size, strong, arguments_of(trial) | {name: plain}, kind, level)
    return replace(trial, **{name: replace(plain, _stamp=stamp)})


def adopt_calibration(trial: "Trial", arms: int | None) -> None:
    """Set a new Trial's calibration, and take from its stamps what was found for another trial."""
    for name in ("test", "stopping"):
        rule = getattr(trial, name)
        if rule is None or (stamp := rule._stamp) is None or _is_of(stamp, trial, arms):
            continue
        if name == "test" and _table_of(rule) == _table_of(stamp.settings["test"]):
            rule = rule.for_any_size()
        checks.store(trial, **{name: replace(rule, _stamp=stamp._replace(size=None))})
    tuned = trial.test or trial.stopping
    found = stamp_on(tuned) if tuned else None
    # A stopping rule whose other settings were changed is still meant to hold the same level.
    if not (found or trial.test) and trial.stopping and (earlier := trial.stopping._stamp):
        found = earlier if trial.stopping.level(trial) == earlier.rule_level else None
    checks.store(trial, _calibration=found)


def _is_of(stamp: Calibration, trial: "Trial", arms: int | None) -> bool:
    """Tell whether a stamp is of this trial, whether or not that states or labels its arms."""
    ignored = dict.fromkeys(("arms", "response"))
    if {**stamp.settings, **ignored} != arguments_of(trial) | ignored:
        return False
    return arms in (None, stamp.kind[0]) and trial.response in (None, stamp.kind[1])


def _table_of(test: Any) -> Any:
    return getattr(test, "critical", None)


def wanted_level(trial: "Trial") -> float:
    """Return the type I error that a trial is meant to hold."""
    if trial._calibration:
        return trial._calibration.target
    return trial.test.alpha if trial.test else trial.hypothesis.usual_level


def for_scenario(trial: "Trial", scenario: Scenario) -> "Trial":
    """Return the trial without a type I error that is for other arms or another response."""
    if trial.size is None or is_about(trial.size, scenario):
        return trial
    return with_calibration(trial, wanted_level(trial))
