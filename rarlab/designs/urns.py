"""Urns for binary responses. With failure rates q, each tends to the share q_B / (q_A + q_B)."""

from dataclasses import dataclass

import numpy as np

from rarlab import _checks
from rarlab._compile import compiled, inlined
from rarlab._kernels import (
    ALLOCATED,
    MEMORY,
    NOISE,
    SIGNATURE,
    TOTAL,
    Arm,
    Floats,
    Settings,
    as_settings,
    kernel,
)
from rarlab.designs.contract import Design, Limit, Program
from rarlab.scenarios import Scenario


@dataclass(frozen=True)
class PlayTheWinner(Design):
    """Zelen's (1969) rule: stay on an arm after a success, and switch after a failure.

    Only the first patient is randomized.
    """

    def _program(self, response: str) -> Program:
        return Program(_stay_or_switch, starts=((1.0, 0.0), (0.0, 1.0)))  # 1 marks the first arm

    def _limit(self, scenario: Scenario) -> Limit:
        return _least_variable(scenario)


@dataclass(frozen=True)
class RandomizedPlayTheWinner(Design):
    """The urn of Wei and Durham (1978).

    A ball is drawn and put back. A success adds balls of its arm, and a failure of the other.

    Parameters
    ----------
    initial : float
        The balls of each arm at the start.
    added : float
        The balls added after each response.
    """

    initial: float = 1
    added: float = 1

    def __post_init__(self) -> None:
        _checks.store(
            self,
            initial=_checks.number("initial", self.initial, 0, 1e12, strict=True),
            added=_checks.number("added", self.added, 0, 1e12),
        )

    def _program(self, response: str) -> Program:
        return Program(_draw_and_add, as_settings(self.initial, self.added))

    def _limit(self, scenario: Scenario) -> Limit:
        if self.added == 0:
            return 0.5, 0.25
        share, failing = _least_variable(scenario)[0], (1 - scenario.means).sum(axis=1)
        variance = share * (1 - share) * (5 - 2 * failing) / (2 * failing - 1)
        # With fewer failures the urn forgets its start too slowly for a limit on the √n scale.
        return share, np.where(failing > 0.5 + 1e-12, variance, np.nan)


@dataclass(frozen=True)
class DropTheLoser(Design):
    """Ivanova's (2003) urn. A ball goes back after a success, and is dropped after a failure.

    An immigration ball treats nobody: it goes back with one new ball of each arm, and the draw is
    repeated. The table does not show how often that happened, so the design must be simulated.

    Parameters
    ----------
    initial : int
        The balls of each arm at the start.
    immigration : int
        The immigration balls, from 1 to 1,000.
    """

    initial: int = 1
    immigration: int = 1

    def __post_init__(self) -> None:
        _checks.store(
            self,
            initial=_checks.whole_number("initial", self.initial, 0, 10**9),
            immigration=_checks.whole_number("immigration", self.immigration, 1, 1000),
        )

    def _program(self, response: str) -> Program:
        start = (self.initial, self.initial)  # the state is the balls that an arm has ever had
        return Program(_drop_the_loser, as_settings(self.immigration), starts=(start,), draws=True)

    def _limit(self, scenario: Scenario) -> Limit:
        return _least_variable(scenario)


def _least_variable(scenario: Scenario) -> Limit:
    q_a, q_b = 1 - scenario.means.T
    return q_b / (q_a + q_b), q_a * q_b * (2 - q_a - q_b) / (q_a + q_b) ** 3


@kernel
def _stay_or_switch(a: Arm, b: Arm, settings: Settings) -> float:
    # Failures alternate between the arms, so the first arm is on whenever they are level.
    level = a.observed - a.total == b.observed - b.total
    return a.memory if level else b.memory


@kernel
def _draw_and_add(a: Arm, b: Arm, settings: Settings) -> float:
    initial, added = settings[:2]
    for_a = a.total + (b.observed - b.total)
    return (initial + added * for_a) / (2 * initial + added * (a.observed + b.observed))


@inlined
def _balls(trials: Floats, arm: int, lane: int) -> float:
    return trials[MEMORY, arm, lane] - trials[ALLOCATED, arm, lane] + trials[TOTAL, arm, lane]


@compiled(SIGNATURE)
def _drop_the_loser(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
    """One uniform number u decides how many immigration balls come first.

    There are at least k if u is at most the product of the chances of the first k.
    """
    per_immigrant, ratio, rounds = 1 / settings[0], trials[NOISE, 0], trials[NOISE, 1]
    in_urn = out[1]  # the control's row is free
    for lane in range(width):
        ratio[lane], rounds[lane] = 1 - ratio[lane], 0.0
        in_urn[lane] = _balls(trials, 0, lane) + _balls(trials, 1, lane)
    drawing, arrived = 1, 0.0
    while drawing:
        drawing = 0
        for lane in range(width):
            ratio[lane] *= 1 + (in_urn[lane] + arrived) * per_immigrant
            rounds[lane] += 1.0 if ratio[lane] <= 1 else 0.0
            drawing += ratio[lane] <= 1
        arrived += 2
    for arm in range(2):
        for lane in range(width):
            trials[MEMORY, arm, lane] += rounds[lane]
    for lane in range(width):
        out[0, lane] = _balls(trials, 0, lane) / (in_urn[lane] + 2 * rounds[lane])
