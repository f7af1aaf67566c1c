"""The base class of stopping rules, and what a rule declares to whatever applies it.

A rule scores each arm at each look, and lists the criteria by which a score gives an arm a status.
`monitor.take_look` does the rest, in the same way for every rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.kernels.kernel import Kernel
from rarlab.model.claims import Tunable
from rarlab.model.inference.contract import Test
from rarlab.support import checks

if TYPE_CHECKING:
    from rarlab.model.trial import Trial


class Schedule(NamedTuple):
    """A trial's looks, as they are planned or as they came. The last one ends the trial."""

    totals: tuple[int, ...]  # the patients allocated at each
    outcomes: tuple[float, ...]  # those seen, or expected
    places: tuple[int, ...]  # the planned look, from 0, whose thresholds each one has
    overruled: tuple[int, ...] = ()  # the looks, from 0, at which no non-binding bound was obeyed


class Criterion(NamedTuple):
    """An active arm gets the `status` if its score is strictly on that `side` of the bound."""

    status: Status
    side: str  # "above" or "below"
    # One for all looks, one for each planned look, or a function that gives one for each look of a
    # schedule. An infinite one is never crossed.
    bounds: ArrayLike | Callable[[Schedule], Floats]
    score: int = 0  # its place among the rule's scores
    binding: bool = True  # if not, a committee may overrule it, and calibration allows for that

    @property
    def sign(self) -> int:
        return 1 if checks.choice("side", self.side, ("above", "below")) == "above" else -1


class Monitoring(NamedTuple):
    """A stopping rule, ready to run.

    The kernel writes score k of each arm to `out[k * arms + arm]`. NaN decides nothing.
    """

    kernel: Kernel
    scores: Sequence[str]  # what each is called
    criteria: Sequence[Criterion]  # in the order in which they are tried
    # If so, the control is scored and can be dropped like any arm, scores are taken again after a
    # drop, and a lone survivor wins. If not, each score compares an arm with the control.
    versus_all: bool = False
    stratified: bool = False  # whether the first score is the z of CMH, in place of the kernel's
    workspace: int = 0  # as in `Procedure`

    def on(self, schedule: Schedule) -> "Monitoring":
        """Return the rule with a bound for each look of a schedule, as the methods below need."""

        def bounds(given: Any) -> Floats:
            if callable(given):
                return given(schedule)
            planned = np.broadcast_to(np.array(given, float), schedule.places[-1] + 1)
            return planned[list(schedule.places)]

        return self._replace(criteria=[x._replace(bounds=bounds(x.bounds)) for x in self.criteria])

    def in_use(self) -> list[tuple[Criterion, Floats]]:
        """Return the criteria that can be met at some look, each with its bounds."""
        pairs = ((each, np.array(each.bounds)) for each in self.criteria)
        return [(criterion, bounds) for criterion, bounds in pairs if np.isfinite(bounds).any()]

    def columns(self) -> dict[str, Floats]:
        """Return the bounds as a table shows them.

        The first score has `critical`, which on the side of harm is negated, and `drop_below`. Any
        other criterion has a column such as `equivalent_above`.
        """
        columns = {"critical": np.full(np.size(np.array(self.criteria[0].bounds)), np.inf)}
        for criterion, bounds in self.in_use():
            kind = criterion.status, criterion.side, criterion.score
            if kind in ((Status.SUPERIOR, "above", 0), (Status.INFERIOR, "below", 0)):
                columns["critical"] = np.minimum(columns["critical"], criterion.sign * bounds)
                continue
            name = f"{criterion.status.name.lower()}_{criterion.side}"
            name = "drop_below" if kind == (Status.FUTILE, "below", 0) else name
            columns[name] = np.where(np.isfinite(bounds), bounds, np.nan)
        return columns


@dataclass(frozen=True)
class Stopping(Tunable):
    """The base class of all stopping rules. A new one needs only `monitoring`."""

    default_test: ClassVar[Test | None] = None  # for a Trial that names none
    source: ClassVar[str] = ""  # for a list of references

    def monitoring(self, trial: "Trial", response: str, arms: int) -> Monitoring:
        """Declare the scores and the criteria, for a trial that `check` has accepted."""
        raise NotImplementedError

    def check(self, trial: "Trial", response: str, arms: int) -> None:
        """Refuse what the rule cannot do, with the reason."""

    @property
    def arms(self) -> int | None:
        """Give the one number of arms that the rule's settings are for, if there is one."""
        return None

    def description(self, response: str) -> str:
        """Say for a protocol where the scores or the bounds come from."""
        return f"The stopping rule was {self}."

    def level(self, trial: "Trial") -> float:
        """Return the number in (0, ½) that `calibrate` tunes. A smaller one claims less often."""
        return self._tuned_test(trial).alpha

    def at_level(self, trial: "Trial", level: float) -> "Trial":
        """Return the trial with that number changed. By default it is the test's alpha."""
        return replace(trial, test=replace(self._tuned_test(trial), alpha=level))

    def _tuned_test(self, trial: "Trial") -> Test:
        if test := trial.test or self.default_test:
            return test
        raise ValueError(f"{self} has no test to calibrate: give its class level and at_level")
