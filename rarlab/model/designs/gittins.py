"""The Gittins index rule, and its forward-looking form (Villar, Wason and Bowden, 2015).

The second needs each arm's expected share of the next patients under the first. Following all arms
together would take time exponential in their number. But the rule plays an arm until its index
falls below the best of the others, so it plays their paths in the order of their running minima.
We lower a level through the indices, and keep for each arm the distribution of the patients that
it takes until its index is below that level. Those are independent, and merge all paths exactly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix, Vector
from rarlab.kernels.batch import Batch, is_active, normalize
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import allocating_kernel, batch_kernel
from rarlab.model.designs.contract import Design
from rarlab.model.designs.gittins_index import checked_discount, index_table
from rarlab.model.designs.procedure import Procedure
from rarlab.model.designs.words import Words
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import Reference

_LARGEST_N, _LONGEST_LOOKAHEAD = 2000, 100
# Tied arms are played in random order, as by a uniform priority. Five points integrate over it.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_BEFORE, _AFTER, _PLAYS, _RESTING, _FAILURES, _HEADS = range(6)


@saved
@dataclass(frozen=True)
class Gittins(Design):
    """The next patient goes to the arm with the highest Gittins index, and ties are split evenly.

    It is the usual benchmark for patient benefit, and has little power. The priors are uniform, and
    a trial may have up to 2,000 patients.

    Parameters
    ----------
    discount : float
        From 0 to 0.999. A higher one explores more.
    lookahead : int
        From 1 to 100. Above 1, each arm's probability is its expected share of that many patients
        under the rule, with responses drawn from the posterior means. It is meant for
        `update_every=lookahead`.
    """

    discount: float = 0.99
    lookahead: int = 1

    _words = Words(
        "Gittins index rule",
        "favors the arm with the highest Gittins index",
        Reference("Villar, Wason and Bowden", 2015, "Biometrics"),
        labels={"lookahead": "patients looked ahead"},
    )

    def __post_init__(self) -> None:
        lookahead = checks.whole_number("lookahead", self.lookahead, 1, _LONGEST_LOOKAHEAD)
        checks.store(self, discount=checked_discount(self.discount), lookahead=lookahead)

    def procedure(self, response: str, arms: int) -> Procedure:
        ahead = self.lookahead
        return Procedure(
            _highest if ahead == 1 else _expected_shares.given(lookahead=ahead),
            many_arms=True,
            tables=lambda n: {"indices": index_table(self.discount, n + ahead)},
            most_patients=_LARGEST_N,
            effort=1 if ahead == 1 else 10 * ahead**2,
        )


@inlined
def _index(indices: Vector, successes: float, failures: float) -> float:
    patients = successes + failures
    return indices[int(patients * (patients + 1) / 2 + successes)]


@batch_kernel
def _highest(batch: Batch, out: Matrix, indices: Vector) -> None:
    for lane in range(batch.width):
        top = 0.0
        for arm in range(batch.arms):
            won = batch.total[arm, lane]
            index = _index(indices, won, batch.observed[arm, lane] - won)
            out[arm, lane] = index if is_active(batch, arm, lane) else -1.0
            top = max(top, out[arm, lane])
        for arm in range(batch.arms):
            out[arm, lane] = out[arm, lane] == top
    normalize(batch, out)


@allocating_kernel
def _expected_shares(batch: Batch, out: Matrix, indices: Vector, lookahead: float) -> None:
    work, spare = np.empty((batch.arms, 6, int(lookahead) + 1)), np.empty((2, int(lookahead) + 1))
    for lane in range(batch.width):
        same = lane > 0
        if same:
            for arm in range(batch.arms):
                for field in (batch.total, batch.observed, batch.decided_at):
                    same &= field[arm, lane] == field[arm, lane - 1]
        for arm in range(batch.arms):
            out[arm, lane] = out[arm, lane - 1] if same else 0.0
        if not same:
            _lower_the_level(batch, lane, indices, work, spare, out)
    normalize(batch, out)


@inlined
def _lower_the_level(
    batch: Batch, lane: int, indices: Vector, work: Any, spare: Matrix, out: Matrix
) -> None:
    """Add up each arm's expected patients.

    For each number of further successes, an arm rests at one number of failures: the first whose
    index is below the level. `work[arm]` has those, their indices and their probabilities.
    """
    arms, ahead = batch.arms, work.shape[2] - 1
    work.fill(0.0)
    for arm in range(arms):
        won, lost = batch.total[arm, lane], batch.observed[arm, lane] - batch.total[arm, lane]
        work[arm, _RESTING, 0] = work[arm, _BEFORE, 0] = work[arm, _AFTER, 0] = 1.0
        if is_active(batch, arm, lane):
            for more in range(ahead):
                work[arm, _HEADS, more] = _index(indices, won + more, lost)
    taken = 0  # the patients that the arms take for certain, by failures alone
    while taken < ahead:
        level, tied, count, failed = 0.0, 0, 0, 0
        for arm in range(arms):
            for more in range(ahead - taken + int(work[arm, _FAILURES, 0])):
                level = max(level, work[arm, _HEADS, more])
        for arm in range(arms):
            own, won = work[arm], batch.total[arm, lane]
            lost, reach = batch.observed[arm, lane] - won, ahead - taken + int(own[_FAILURES, 0])
            for more in range(reach):
                if own[_HEADS, more] == level:
                    own[_FAILURES, more] += 1
                    within = more + own[_FAILURES, more] < reach
                    own[_HEADS, more] = (
                        _index(indices, won + more, lost + own[_FAILURES, more]) * within
                    )
                    if own[_RESTING, more] > 0 and more + own[_FAILURES, more] <= reach:
                        _play(own, more, won, lost, reach, spare[0])
                        tied, count = tied | 1 << arm, count + 1
                    failed += more == 0
                    break
        if count:
            for arm in range(arms):
                if tied >> arm & 1:
                    out[arm, lane] += _expected_plays(work, arm, tied, count, spare)
        if count:
            for arm in range(arms):
                for patients in range(ahead * (tied >> arm & 1)):
                    work[arm, _BEFORE, patients] = work[arm, _AFTER, patients]
        taken += failed


@inlined
def _play(own: Matrix, start: int, won: float, lost: float, reach: int, flow: Floats) -> None:
    """Play an arm from one resting place until it rests again, or has had `reach` patients."""
    first = int(own[_FAILURES, start]) - 1
    own[_PLAYS].fill(0.0)
    flow.fill(0.0)
    flow[first], own[_RESTING, start] = own[_RESTING, start], 0.0
    own[_AFTER, start + first] -= flow[first]
    for more in range(start, reach - first):
        stop, failing = min(int(own[_FAILURES, more]), reach - more), 0.0
        stop = stop if own[_HEADS, more] > 0 else reach - more
        for failures in range(first, stop):
            here = flow[failures] + failing
            own[_PLAYS, more + failures] += here
            flow[failures] = here * ((won + more + 1) / (won + lost + more + failures + 2))
            failing = here - flow[failures]
        own[_RESTING, more] += failing
        own[_AFTER, more + stop] += failing


@inlined
def _expected_plays(work: Any, arm: int, tied: int, count: int, spare: Matrix) -> float:
    """Sum the arm's latest plays that the other arms leave room for."""
    ahead, total = work.shape[2] - 1, 0.0
    for node in range(1 if count <= 2 else len(_NODES)):
        first = 0.5 if count <= 2 else (_NODES[node] + 1) / 2  # the chance that a tied arm is first
        others, mixed, begun = spare[0], spare[1], False
        for other in range(len(work)):
            if other == arm:
                continue
            for patients in range(ahead):
                before, after = work[other, _BEFORE, patients], work[other, _AFTER, patients]
                mixed[patients] = before + first * (after - before)
            for patients in range(ahead - 1, -1, -1):
                chance = 0.0 if begun else mixed[patients]
                if begun:
                    for own in range(patients + 1):
                        chance += mixed[own] * others[patients - own]
                others[patients] = chance
            begun = True
        room, weight = 0.0, 1.0 if count <= 2 else _WEIGHTS[node] / 2
        for patients in range(ahead):
            room += others[patients]
            total += weight * room * work[arm, _PLAYS, ahead - 1 - patients]
    return max(total, 0.0)
