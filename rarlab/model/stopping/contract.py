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
from rarlab.model.inference.contract import Test, as_default, for_response
from rarlab.support import checks

if TYPE_CHECKING:
    from rarlab.model.trial import Trial

MOST_LOOKS = 200


class Schedule(NamedTuple):
    """A trial's looks, as they are planned or as they came. The last one ends the trial.

    Parameters
    ----------
    totals, outcomes : tuple
        The patients allocated and the outcomes seen at each look, or those expected.
    places : tuple of int
        The planned look, from 0, whose thresholds each look has.
    overruled : tuple of int
        The looks, from 0, at which no non-binding bound was obeyed.
    """

    totals: tuple[int, ...]
    outcomes: tuple[float, ...]
    places: tuple[int, ...]
    overruled: tuple[int, ...] = ()


class Criterion(NamedTuple):
    """An active arm gets the `status` if its score is strictly on that `side` of the bound.

    Parameters
    ----------
    bounds : float, sequence of float, or function
        One for all looks, one for each planned look, or a function from a `Schedule` to one for
        each of its looks. An infinite bound is never crossed.
    score : int
        The score's place among the rule's scores.
    binding : bool
        If it is not, a committee may overrule the criterion, and calibration allows for that.
    """

    status: Status
    side: str
    bounds: ArrayLike | Callable[[Schedule], Floats]
    score: int = 0
    binding: bool = True

    @property
    def sign(self) -> int:
        return 1 if checks.choice("side", self.side, ("above", "below")) == "above" else -1


class Monitoring(NamedTuple):
    """A stopping rule, ready to run.

    The kernel writes score k of each arm to `out[k * arms + arm]`. NaN decides nothing.

    Parameters
    ----------
    kernel : Kernel
        It computes the scores at a look.
    scores : sequence of str
        What each score is called.
    criteria : sequence of Criterion
        In the order in which they are tried.
    versus_all : bool
        If so, the control is scored and can be dropped like any arm, scores are taken again after a
        drop, and a lone survivor wins. If not, each score compares an arm with the control.
    stratified : bool
        Whether the first score is the test's z, summed over strata or over the blocks of `CMH`, in
        place of the kernel's. With strata, a kernel sees each arm's responses standardized to one
        mix of the strata, so its counts need not be whole.
    workspace : int
        As in `Procedure`.
    further : Kernel, optional
        It writes every score but the first, once the earlier criteria are applied.
    follows_control : bool
        Whether the scores are against `control_of` each lane.
    takes_margin, takes_gap : bool
        Whether the scores allow for the trial's `noninferiority`, and whether they allow for any
        margin, by `trial.hypothesis.gap`.
    """

    kernel: Kernel
    scores: Sequence[str]
    criteria: Sequence[Criterion]
    versus_all: bool = False
    stratified: bool = False
    workspace: int = 0
    further: Kernel | None = None
    follows_control: bool = False
    takes_margin: bool = False
    takes_gap: bool = False

    def on(self, schedule: Schedule) -> "Monitoring":
        """Return the rule with a bound for each look of a `schedule`, as other methods need."""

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

    @property
    def futility_is_harm(self) -> bool:
        """Tell whether to drop an arm is the rule's only way to stop for harm."""
        statuses = {criterion.status for criterion, _ in self.in_use()}
        return Status.FUTILE in statuses and Status.INFERIOR not in statuses and not self.versus_all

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
        """Declare the scores and the criteria, for a trial that `check` has accepted.

        `trial` is the Trial that has this rule, `response` is its kind of response, and `arms` is
        its number of arms.
        """
        raise NotImplementedError

    def check(self, trial: "Trial", response: str, arms: int) -> None:
        """Refuse what the rule cannot do, with the reason.

        `trial`, `response` and `arms` are as in `monitoring`.
        """

    @property
    def arms(self) -> int | None:
        """Give the one number of arms that the rule's settings are for, if there is one."""
        return None

    @property
    def margins(self) -> dict[str, float]:
        """Give the settings that are differences between means, by name."""
        return {}

    def description(self, response: str) -> str:
        """Say for a protocol where the scores or the bounds come from, for this `response`."""
        return f"The stopping rule was {self}."

    def definitions(self, trial: "Trial", arms: int) -> Iterator[str]:
        """Give any further sentences that a protocol needs for this `trial` with so many `arms`."""
        return iter(())

    def level(self, trial: "Trial") -> float:
        """Return the number in (0, ½) that `calibrate` tunes. A smaller one claims less often.

        `trial` is the Trial that has this rule.
        """
        return self._tuned_test(trial).alpha

    def at_level(self, trial: "Trial", level: float) -> "Trial":
        """Return the `trial` with that number set to `level`. By default it is the test's alpha."""
        return replace(trial, test=replace(self._tuned_test(trial), alpha=level))

    def test_in(self, trial: "Trial") -> Test | None:
        """Return the test of `trial`, or else this rule's default, if it has one."""
        if trial.test or not self.default_test:
            return trial.test
        return as_default(for_response(self.default_test, trial.response), trial.hypothesis)

    def _tuned_test(self, trial: "Trial") -> Test:
        if test := self.test_in(trial):
            return test
        raise ValueError(f"{self} has no test to calibrate: give its class level and at_level")
