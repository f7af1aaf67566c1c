"""The base class of stopping rules, and what a rule declares to whatever applies it.

A rule scores each arm at each look, and lists the criteria by which a score gives an arm a status.
`monitor.apply_criteria` does the rest, in the same way for every rule.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.kernels.kernel import Kernel
from rarlab.model.calibration import Tunable
from rarlab.model.inference.contract import Test, as_default
from rarlab.support import checks

if TYPE_CHECKING:
    from rarlab.model.trial import Trial

MOST_LOOKS = 200


class Schedule(NamedTuple):
    """A trial's looks, as they are planned or as they came. The last one ends the trial."""

    totals: tuple[int, ...]  # the patients allocated at each, or expected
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
    # If this is given, it writes every score but the first, once the earlier criteria are applied.
    further: Kernel | None = None
    follows_control: bool = False  # whether the scores are against `control_of` each lane
    takes_margin: bool = False  # whether they allow for the trial's `noninferiority`
    takes_gap: bool = False  # whether they allow for any margin, by `trial.hypothesis.gap`

    def on(self, schedule: Schedule) -> "Monitoring":
        """Return the rule with a bound for each look of a schedule, as the methods below need."""

        def resolved(criterion: Criterion) -> Criterion:
            checks.instance("a criterion's status", criterion.status, Status, "Status.SUPERIOR")
            checks.whole_number("a criterion's score", criterion.score, 0, len(self.scores) - 1)
            given: Any = criterion.bounds
            looks = len(schedule.places) if callable(given) else schedule.places[-1] + 1
            bounds = np.array(given(schedule) if callable(given) else given, float)
            if bounds.shape not in ((), (looks,)):
                raise ValueError(f"a criterion needs one bound, or one for each of {looks} looks")
            bounds = np.broadcast_to(bounds, looks)
            return criterion._replace(
                bounds=bounds if callable(given) else bounds[[*schedule.places]]
            )

        if not self.criteria:
            raise ValueError("a stopping rule needs at least one criterion")
        return self._replace(criteria=[resolved(each) for each in self.criteria])

    @property
    def is_z(self) -> bool:
        """Tell whether the first score is a z statistic. It is always in favor of the arm."""
        return self.scores[0] == "z"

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

    # For a Trial that names none. A rule without one takes no test.
    default_test: ClassVar[Test | None] = None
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

    @property
    def margins(self) -> dict[str, float]:
        """Give the settings that are differences between means, by name."""
        return {}

    def description(self, response: str) -> str:
        """Say for a protocol where the scores or the bounds come from."""
        return f"The stopping rule was {self}."

    def definitions(self, trial: "Trial", arms: int) -> Iterator[str]:
        """Give any further sentences that a protocol needs to apply the rule in this trial."""
        return iter(())

    def level(self, trial: "Trial") -> float:
        """Return the number in (0, ½) that `calibrate` tunes. A smaller one claims less often."""
        return self._tuned_test(trial).alpha

    def at_level(self, trial: "Trial", level: float) -> "Trial":
        """Return the trial with that number changed. By default it is the test's alpha."""
        return replace(trial, test=replace(self._tuned_test(trial), alpha=level))

    def test_in(self, trial: "Trial") -> Test | None:
        return trial.test or (self.default_test and as_default(self.default_test, trial.hypothesis))

    def _tuned_test(self, trial: "Trial") -> Test:
        if test := self.test_in(trial):
            return test
        raise ValueError(f"{self} has no test to calibrate: give its class level and at_level")
