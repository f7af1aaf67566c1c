"""Urns for binary responses. With failure rates q, each tends to the share q_B / (q_A + q_B)."""

from dataclasses import dataclass

import numpy as np

from rarlab.designs.contract import Design, Limit, Program, no_state
from rarlab.kernels.batch import (
    ALLOCATED,
    MEMORY,
    NOISE,
    OBSERVED,
    SIGNATURE,
    TOTAL,
    Arm,
    Floats,
    Settings,
    as_settings,
    kernel,
    normalize,
)
from rarlab.kernels.compiling import compiled, inlined
from rarlab.scenarios import Scenario
from rarlab.support import checks


@dataclass(frozen=True)
class PlayTheWinner(Design):
    """Zelen's (1969) rule: stay on an arm after a success, and switch after a failure.

    Only the first patient is randomized.
    """

    _cannot_wait = _cannot_hold = "each patient's arm depends on the last patient's response"

    def _program(self, response: str) -> Program:
        return Program(_stay_or_switch, starts=((1.0, 0.0), (0.0, 1.0)))  # 1 marks the first arm

    def _limit(self, scenario: Scenario) -> Limit:
        return _least_variable(scenario)


@dataclass(frozen=True)
class RandomizedPlayTheWinner(Design):
    """The urn of Wei and Durham (1978).

    A ball is drawn and put back. A success adds balls of its arm, and a failure of the other.
    With more arms, a failure's balls are shared equally among the others (Wei, 1979).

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
        checks.store(
            self,
            initial=checks.number("initial", self.initial, 0, 1e12, strict=True),
            added=checks.number("added", self.added, 0, 1e12),
        )

    def _program(self, response: str) -> Program:
        return Program(_draw_and_add, as_settings(self.initial, self.added))

    def _many_arms(self, response: str, arms: int) -> Program:
        return Program(
            _draw_and_share, as_settings(self.initial, self.added), starts=no_state(arms)
        )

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
    A ball stays out of the urn until its patient's success is seen.

    Parameters
    ----------
    initial : int
        The balls of each arm at the start.
    immigration : int
        The immigration balls, from 1 to 1,000.
    """

    initial: int = 1
    immigration: int = 1

    _cannot_hold = "each draw changes its urn"

    def __post_init__(self) -> None:
        checks.store(
            self,
            initial=checks.whole_number("initial", self.initial, 0, 10**9),
            immigration=checks.whole_number("immigration", self.immigration, 1, 1000),
        )

    def _program(self, response: str) -> Program:
        return self._many_arms(response, 2)

    def _many_arms(self, response: str, arms: int) -> Program:
        start = (self.initial,) * arms  # the state is the balls that an arm has ever had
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


@compiled(SIGNATURE)
def _draw_and_share(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
    (initial, added), arms = settings[:2], trials.shape[1]
    failures, shared = out[arms - 1], 1 / (arms - 1)  # the control's row is written last
    failures[:width] = 0.0
    for arm in range(arms):
        for lane in range(width):
            failures[lane] += trials[OBSERVED, arm, lane] - trials[TOTAL, arm, lane]
    for arm in range(arms):
        balls = out[arm]
        for lane in range(width):
            won = trials[TOTAL, arm, lane]
            others_lost = failures[lane] - (trials[OBSERVED, arm, lane] - won)
            balls[lane] = initial + added * (won + others_lost * shared)
    normalize(out, width)


@inlined
def _balls(trials: Floats, arm: int, lane: int) -> float:
    return trials[MEMORY, arm, lane] - trials[ALLOCATED, arm, lane] + trials[TOTAL, arm, lane]


@compiled(SIGNATURE)
def _drop_the_loser(trials: Floats, width: int, settings: Settings, out: Floats) -> None:
    """One uniform number u decides how many immigration balls come first.

    There are at least k if u is at most the product of the chances of the first k.
    """
    per_immigrant, ratio, rounds = 1 / settings[0], trials[NOISE, 0], trials[NOISE, 1]
    arms = trials.shape[1]
    in_urn = out[arms - 1]  # the control's row is free
    for lane in range(width):
        ratio[lane], rounds[lane], in_urn[lane] = 1 - ratio[lane], 0.0, 0.0
    for arm in range(arms):
        for lane in range(width):
            in_urn[lane] += _balls(trials, arm, lane)
    drawing, arrived = 1, 0.0
    while drawing:
        drawing = 0
        for lane in range(width):
            ratio[lane] *= 1 + (in_urn[lane] + arrived) * per_immigrant
            rounds[lane] += 1.0 if ratio[lane] <= 1 else 0.0
            drawing += ratio[lane] <= 1
        arrived += arms
    for arm in range(arms):
        for lane in range(width):
            trials[MEMORY, arm, lane] += rounds[lane]
    for arm in range(arms - 1):
        for lane in range(width):
            out[arm, lane] = _balls(trials, arm, lane) / (in_urn[lane] + arms * rounds[lane])
