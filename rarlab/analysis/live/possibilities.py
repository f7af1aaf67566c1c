"""The states that a design may be in, given the patients of a log or of one stratum in it."""

import numpy as np

from rarlab.engine.simulation import step
from rarlab.engine.simulation.strata import HELD, allocate_within, batch_in
from rarlab.kernels.arrays import Array4, Floats, Matrix
from rarlab.kernels.batch import FIELDS, Batch, batch_of
from rarlab.kernels.compiling import compiled
from rarlab.model.designs.procedure import Allocator, Procedure
from rarlab.model.responses.contract import Keeping
from rarlab.model.responses.scenario import Scenario

_SAMPLED = 4096  # states, if they change by chance and cannot be listed


class Possibilities:
    """Each lane of `seen` is one state, with the chance in `weights`.

    A design that draws numbers is followed through each of its cases, or else through a sample from
    the `generator`. Without a `procedure`, the patients are only counted. The `scenario`
    tells the arms and the kind of response.
    """

    seen: Batch
    weights: Floats

    def __init__(
        self,
        scenario: Scenario,
        procedure: Procedure | None = None,
        generator: np.random.Generator | None = None,
    ) -> None:
        arms, fields = scenario.arms, FIELDS + scenario._own_fields
        self._generator = generator if procedure else None
        self._cases = procedure.memory.cases if procedure and procedure.memory.draws else 0
        self._runs_design = procedure is not None
        starts = procedure.starts(arms) if procedure else np.zeros((1, arms))
        starts = starts.repeat(_SAMPLED if self._generator else 1, axis=0)
        self._keep(np.zeros((2, fields + 1, arms, len(starts))), np.ones(len(starts)))
        self.seen.memory[:] = starts.T
        self._offered = np.zeros(self.seen.total.shape)

    @property
    def record(self) -> Floats:
        """Give the first lane, laid out as one slot of the simulator's strata."""
        return self._slots[0, ..., :1]

    @property
    def held(self) -> Floats:
        """Give the probabilities as of the last update, without regard to a stratum's burn-in."""
        return self._slots[0, HELD] @ self.weights / self.weights.sum()

    def memories(self, count: int) -> Floats:
        """Return so many equally likely states of the design, at [possibility, arm]."""
        shares = self.weights.cumsum() / self.weights.sum()
        return self.seen.memory.T[shares.searchsorted((np.arange(count) + 0.5) / count)]

    def one(self, uniform: float) -> Floats:
        """Draw one state's slots. They are sorted, so that a list does not rest on their order."""
        order = np.lexsort(self.seen.memory)
        shares = self.weights[order].cumsum()
        return self._slots[..., order[shares.searchsorted(uniform * shares[-1], side="right")]]

    def offer(self, allocator: Allocator, flags: int) -> Floats:
        """Return the next patient's probabilities, averaged over the states."""
        if self._cases:
            self._merge()
            parts, width = (np.arange(self._cases) + 0.5) / self._cases, self.seen.width
            self._keep(self._slots.repeat(self._cases, -1), self.weights.repeat(self._cases))
            self.seen.noise[0] = np.tile(parts, width)
        elif self._generator:
            self.seen.noise[0] = self._generator.random(self.seen.width)
        self._offered = offered_in(self._slots, allocator, flags)
        return self._offered @ self.weights / self.weights.sum()

    def weigh(self, arm: int) -> None:
        """Allow for the arm that the patient got, of those that were last offered."""
        weights = self.weights * self._offered[arm]
        self.weights = weights / weights.sum()
        if self._generator:
            width = self.seen.width
            self.seen.memory[:], self.weights = self.memories(width).T, np.ones(width)

    def receive(self, allocator: Allocator, arm: int, outcome: float, keeping: Keeping) -> None:
        learns = allocator.learns and self._runs_design
        step.receive_in_all(allocator._replace(learns=learns), self.seen, arm, outcome, keeping)

    def _merge(self) -> None:
        """Keep one lane for each state that is possible, or they would multiply without end."""
        possible = np.flatnonzero(self.weights)
        states = np.r_[self.seen.memory, self._slots[0, HELD]][:, possible]
        _, first, same = np.unique(states, return_index=True, return_inverse=True, axis=1)
        self._keep(
            self._slots[..., possible[first]],
            np.bincount(same.ravel(), self.weights[possible]).astype(float),
        )

    def _keep(self, slots: Floats, weights: Floats) -> None:
        """The slots are as in the simulator: the record, and one to work in."""
        self._slots, self.weights = np.ascontiguousarray(slots), weights
        self.seen = batch_of(self._slots[0, :HELD], len(weights))


def offered_in(slots: Floats, allocator: Allocator, flags: int) -> Floats:
    """Return the next patient's probabilities at [arm, lane], where each lane is one state."""
    seen, held = batch_of(slots[0, :HELD], slots.shape[-1]), slots[0, HELD]
    if not allocator.within:
        found = held[:] = step.offered(allocator, flags, seen, held)
        return found
    found, spare = np.zeros(held.shape), np.zeros((2, seen.width))
    _offer_within.unchecked(allocator._replace(within=1), int(flags), slots, spare, found)
    found[-1] = np.maximum(1 - found[:-1].sum(axis=0), 0) * (seen.decided_at[-1] == 0)
    return found


@compiled()
def _offer_within(
    allocator: Allocator, flags: int, slots: Array4, spare: Matrix, chances: Matrix
) -> None:
    seen = batch_in(slots, 0, chances.shape[1])
    allocate_within(allocator, flags, seen, slots, spare[0], seen.noise[0], spare[1], chances)
