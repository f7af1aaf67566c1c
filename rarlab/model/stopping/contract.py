"""The base class of stopping rules, and the contract between a rule and whatever applies it.

A rule gives each arm a score at each look, and says at which scores an arm wins or is dropped.
`monitor.decide` does the rest, in the same way for every rule.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rarlab.kernels.arrays import Floats
from rarlab.kernels.kernel import Kernel
from rarlab.model.claims import Tunable
from rarlab.model.inference.contract import Test


class Setting(NamedTuple):
    """What a rule is told about its trial."""

    totals: tuple[int, ...]  # the patients at each look
    test: Test | None
    adjust: str
    better: str
    response: str = "binary"
    arms: int = 2


class Rule(NamedTuple):
    """A stopping rule, ready to run. Each bound is one number, or one for each look."""

    score: Kernel  # higher is better; NaN decides nothing
    statistic: str  # what the score is called
    win_above: ArrayLike
    drop_below: ArrayLike = -np.inf
    lose_below: ArrayLike = -np.inf  # here the control wins over the arm
    # If so, the control is scored and can be dropped like any arm, scores are taken again after a
    # drop, and a lone survivor wins. If not, each score compares an arm with the control.
    versus_all: bool = False
    workspace: int = 0  # as in `Procedure`


@dataclass(frozen=True)
class Stopping(Tunable):
    """The base class of all stopping rules."""

    def _check(self, setting: Setting) -> None:
        """Refuse what the rule cannot do, with the reason."""
        raise NotImplementedError

    def _rule(self, setting: Setting) -> Rule:
        raise NotImplementedError

    def _test(self, given: Test | None) -> Test | None:
        """Return the test that the rule runs on, if it needs one."""
        return given

    def _arms(self) -> int | None:
        """Return the one number of arms that the rule's settings are for, if there is one."""
        return None

    def _level(self, test: Test | None) -> float:
        """Return the number in (0, ½) that `calibrate` tunes. A smaller one declares less often."""
        raise NotImplementedError

    def _at_level(self, test: Test | None, level: float) -> tuple[Self, Test | None]:
        raise NotImplementedError

    def _binding(self) -> Self:
        """Return the rule without the stops that a committee is free to overrule."""
        return self


def check_rule(stopping: Stopping, setting: Setting) -> None:
    stopping._check(setting._replace(test=used_test(stopping, setting.test)))


def rule_of(stopping: Stopping, setting: Setting) -> Rule:
    check_rule(stopping, setting)
    return stopping._rule(setting._replace(test=used_test(stopping, setting.test)))


def bounds_of(rule: Rule, looks: int) -> Floats:
    """Return the bounds at [look, (win above, drop below, lose below)]."""
    bounds = rule.win_above, rule.drop_below, rule.lose_below
    return np.column_stack([np.broadcast_to(np.array(each, float), looks) for each in bounds])


def used_test(stopping: Stopping, given: Test | None) -> Test | None:
    return stopping._test(given)


def nominal_level(stopping: Stopping, test: Test | None) -> float:
    return stopping._level(used_test(stopping, test))


def at_level(stopping: Stopping, test: Test | None, level: float) -> tuple[Stopping, Test | None]:
    return stopping._at_level(used_test(stopping, test), level)


def binding(stopping: Stopping) -> Stopping:
    return stopping._binding()
