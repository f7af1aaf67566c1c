"""When a trial takes its looks, and when it changes its probabilities."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from rarlab.kernels.arrays import Int8s
from rarlab.model.designs.contract import usual_procedure
from rarlab.model.designs.procedure import FixedBlocks, Procedure
from rarlab.model.responses.scenario import Scenario, on_their_way
from rarlab.model.stopping.contract import Schedule
from rarlab.model.trial import Trial

# A patient's flags: to ask the design before them, or else to make the arms equally likely, and to
# end a block after them. With neither of the first two, the probabilities stay as they were.
ASK, EVEN, END = 1, 2, 4


def expected_schedule(trial: Trial, scenario: Scenario, by_outcomes: bool) -> Schedule:
    """Return the planned looks, with the patients or the outcomes that are expected at each."""
    *interim, n = totals = trial.totals
    places, kept = tuple(range(len(totals))), 1 - scenario.missing

    if scenario.response.is_timed:  # the patients at a look depend on the truth
        events = trial._counts
        return Schedule((n,) * len(totals) if by_outcomes else totals, events, places)

    def outcomes_by(patients: int) -> float:
        return (patients - on_their_way(scenario, patients)) * kept

    if by_outcomes:
        patients = (bisect_left(range(n), each - 1e-9, key=outcomes_by) for each in interim)
        return Schedule((*patients, n), (*interim, n * kept), places)
    return Schedule(totals, (*map(outcomes_by, interim), n * kept), places)


@dataclass(frozen=True)
class Groups:
    """The blocks or groups in which the first n patients of a trial are randomized."""

    trial: Trial
    procedure: Procedure
    arms: int
    n: int
    planned: int  # the size that the design expects
    looks: tuple[int, ...]  # the patients at each
    looks_wait: bool  # whether they come with no certain patient
    shares: tuple[float, ...] = ()  # those of any strata

    @property
    def run_within(self) -> bool:
        """Tell whether each stratum has a copy of the design to itself."""
        is_own = self.trial.adapt == "within" or self.procedure.ignores_responses
        return bool(self.trial.strata) and is_own

    @property
    def hold_probabilities(self) -> bool:
        return self.procedure.holds_probabilities or self.trial.update_every != 1

    @property
    def ends(self) -> Sequence[int]:
        """Give the totals below n at which a group ends, where they are known in advance."""
        every, n, blocks = self.trial.update_every, self.n, self.procedure.blocks
        if isinstance(every, str):
            return () if self.looks_wait else sorted({x for x in self.looks if x < n})
        if every > 1:
            return range(every, n, every)
        if self.trial._strata_in_test and self.procedure.ignores_responses:
            return ()  # each stratum fills its blocks at its own pace
        ends = blocks.ends(self.planned) if isinstance(blocks, FixedBlocks) else ()
        return ends[: bisect_left(ends, n)]

    @property
    def are_several(self) -> bool:
        return self.procedure.chooses_blocks or len(self.ends) > 0

    @cached_property
    def flags(self) -> Int8s:
        ends, flags = np.array(self.ends, int), np.full(self.n, ASK, np.int8)
        if self.hold_probabilities:
            burn_in = 0 if self.run_within else self.procedure.burn_in * self.arms
            flags[burn_in + 1 :] = 0
            flags[burn_in : burn_in + 1] = EVEN if burn_in else ASK
            flags[ends] = ASK
        flags[ends - 1] |= END
        return flags

    def count(self, n: int) -> float:
        """Count the groups of a trial that ends at n patients. A stop may cut the last short."""
        blocks = usual_procedure(self.trial.design).blocks
        if isinstance(blocks, FixedBlocks) and blocks.sizes:
            return _blocks_begun(blocks.sizes, n, self.shares if self.run_within else (1.0,))
        planned = self.n if self.trial.stopping else n
        own = bisect_left(blocks.ends(planned), n) + 1 if isinstance(blocks, FixedBlocks) else n
        if isinstance(every := self.trial.update_every, str):
            return bisect_left(self.looks, n) + 1
        return min(own, math.ceil(n / every))


def _blocks_begun(sizes: Sequence[int], n: int, shares: Sequence[float]) -> float:
    """Return the expected number of blocks, where each stratum draws their sizes from these."""
    if len(sizes) == len(shares) == 1:
        return -(-n // sizes[0])
    begins = [1.0]  # the chance that a block begins after so many of a stratum's patients
    for patients in range(1, n):
        begins.append(sum(begins[-size] for size in sizes if size <= patients) / len(sizes))
    return float(sum(bdtrc(np.arange(n), n, share) @ begins for share in shares))
