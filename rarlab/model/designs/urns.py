"""Urns for binary responses. With failure rates q, each tends to the share q_B / (q_A + q_B)."""

from dataclasses import dataclass

import numpy as np

from rarlab.kernels.arrays import Matrix
from rarlab.kernels.batch import Arm, Batch, is_active, normalize
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import batch_kernel, kernel
from rarlab.model.designs.contract import Design
from rarlab.model.designs.procedure import Limit, LimitOfMany, Memory, Procedure, Refusals
from rarlab.model.designs.words import Words
from rarlab.model.responses.scenario import Scenario
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import Reference


@saved
@dataclass(frozen=True)
class PlayTheWinner(Design):
    """Zelen's (1969) rule: stay on an arm after a success, and switch after a failure.

    Only the first patient is randomized.
    """

    _words = Words(
        "Play-the-winner",
        "stays on an arm after a success, and switches after a failure",
        Reference("Zelen", 1969, "Journal of the American Statistical Association"),
    )

    def procedure(self, response: str, arms: int) -> Procedure:
        reason = "each patient's arm depends on the last patient's response"
        return Procedure(
            _stay_or_switch,
            memory=Memory(starts=((1, 0), (0, 1))),  # 1 marks the first arm
            refuses=Refusals(late_responses=reason, update_every=reason),
            limit=_least_variable,
        )


@saved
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

    _words = Words(
        "Randomized play-the-winner",
        "draws each arm from an urn to which successes add balls",
        Reference("Wei and Durham", 1978, "Journal of the American Statistical Association"),
        labels={"initial": "balls of each arm at the start", "added": "balls added at a time"},
    )

    def __post_init__(self) -> None:
        checks.store(
            self,
            initial=checks.number("initial", self.initial, 0, 1e12, strict=True),
            added=checks.number("added", self.added, 0, 1e12),
        )

    def procedure(self, response: str, arms: int) -> Procedure:
        allocate = _draw_and_add if arms == 2 else _draw_and_share
        settings = {"initial": self.initial, "added": self.added}
        return Procedure(
            allocate.given(**settings),
            many_arms=True,
            limit=self._limit,
            limit_of_many=self._limit_of_many,
        )

    def _limit_of_many(self, scenario: Scenario) -> LimitOfMany:
        if self.added == 0:
            return 1 / scenario.arms, (scenario.arms - 1) / scenario.arms**2
        return _least_variable_of_many(scenario)[0], np.nan

    def _limit(self, scenario: Scenario) -> Limit:
        if self.added == 0:
            return 0.5, 0.25
        share, failing = _least_variable(scenario)[0], (1 - scenario.means).sum(axis=1)
        variance = share * (1 - share) * (5 - 2 * failing) / (2 * failing - 1)
        # With fewer failures the urn forgets its start too slowly for a limit on the √n scale.
        return share, np.where(failing > 0.5 + 1e-12, variance, np.nan)


@saved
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

    _words = Words(
        "Drop-the-loser",
        "draws each arm from an urn from which failures remove balls",
        Reference("Ivanova", 2003, "Metrika"),
        labels={"initial": "balls of each arm at the start", "immigration": "immigration balls"},
    )

    def __post_init__(self) -> None:
        checks.store(
            self,
            initial=checks.whole_number("initial", self.initial, 0, 10**9),
            immigration=checks.whole_number("immigration", self.immigration, 1, 1000),
        )

    def procedure(self, response: str, arms: int) -> Procedure:
        return Procedure(
            _drop_the_loser.given(immigration=self.immigration),
            many_arms=True,
            # The memory is the number of balls that an arm has ever had.
            memory=Memory(starts=((self.initial,) * arms,), draws=True),
            refuses=Refusals(update_every="each draw changes its urn"),
            limit=_least_variable,
            limit_of_many=_least_variable_of_many,
        )


def _least_variable(scenario: Scenario) -> Limit:
    q_a, q_b = 1 - scenario.means.T
    return q_b / (q_a + q_b), q_a * q_b * (2 - q_a - q_b) / (q_a + q_b) ** 3


def _least_variable_of_many(scenario: Scenario) -> LimitOfMany:
    """Give shares in proportion to 1/q, and the variance of A's by the delta method."""
    q, own = 1 - scenario.means, np.eye(scenario.arms)
    weights = np.where(own, 1, q[:, None]).prod(axis=2)  # the others' q, since an arm's may be 0
    shares = weights / weights.sum(axis=1, keepdims=True)
    return shares, ((own[0] - shares[:, :1]) ** 2 * shares * (1 - q) / q).sum(axis=1)


@kernel
def _stay_or_switch(a: Arm, b: Arm) -> float:
    # Failures alternate between the arms, so the first arm is on whenever they are level.
    level = a.observed - a.total == b.observed - b.total
    return a.memory if level else b.memory


@kernel
def _draw_and_add(a: Arm, b: Arm, initial: float, added: float) -> float:
    for_a = a.total + (b.observed - b.total)
    return (initial + added * for_a) / (2 * initial + added * (a.observed + b.observed))


@batch_kernel
def _draw_and_share(batch: Batch, out: Matrix, initial: float, added: float) -> None:
    arms = batch.arms
    failures, shared = out[arms - 1], 1 / (arms - 1)  # the control's row is written last
    failures[: batch.width] = 0.0
    for arm in range(arms):
        for lane in range(batch.width):
            failures[lane] += batch.observed[arm, lane] - batch.total[arm, lane]
    for arm in range(arms):
        balls = out[arm]
        for lane in range(batch.width):
            won = batch.total[arm, lane]
            others_lost = failures[lane] - (batch.observed[arm, lane] - won)
            balls[lane] = initial + added * (won + others_lost * shared)
    normalize(batch, out)


@inlined
def _balls(batch: Batch, arm: int, lane: int) -> float:
    balls = batch.memory[arm, lane] - batch.allocated[arm, lane] + batch.total[arm, lane]
    return balls if is_active(batch, arm, lane) else 0.0


@batch_kernel
def _drop_the_loser(batch: Batch, out: Matrix, immigration: float) -> None:
    """Let one uniform number u decide how many immigration balls come first.

    There are at least k if u is at most the product of the chances of the first k.
    """
    per_immigrant, ratio, rounds = 1 / immigration, batch.noise[0], batch.noise[1]
    arms = batch.arms
    in_urn, active = out[arms - 1], out[0]  # the control's row is free, and A's is written last
    for lane in range(batch.width):
        ratio[lane], rounds[lane], in_urn[lane] = 1 - ratio[lane], 0.0, 0.0
        active[lane] = 0.0
    for arm in range(arms):
        for lane in range(batch.width):
            in_urn[lane] += _balls(batch, arm, lane)
        for lane in range(batch.width):
            active[lane] += is_active(batch, arm, lane)
    drawing, arrived = 1, 0.0
    while drawing:
        drawing = 0
        for lane in range(batch.width):
            ratio[lane] *= 1 + (in_urn[lane] + arrived * active[lane]) * per_immigrant
            rounds[lane] += 1.0 if ratio[lane] <= 1 else 0.0
            drawing += ratio[lane] <= 1
        arrived += 1
    for arm in range(arms):
        for lane in range(batch.width):
            batch.memory[arm, lane] += rounds[lane]
    for lane in range(batch.width):
        in_urn[lane] += active[lane] * rounds[lane]
    for arm in range(arms - 1):
        for lane in range(batch.width):
            out[arm, lane] = _balls(batch, arm, lane) / in_urn[lane]
