"""How to draw block sizes, when a log is allocated again and the other arms' patients stay put.

Few sequences of sizes leave room for those patients where they are. So each size is drawn in
proportion to the chance that they fall as they did, and a run's weight allows for that.
"""

from collections import defaultdict

import numpy as np

from rarlab.analysis.live.replay import Replay
from rarlab.analysis.logs.reading import arm_numbers
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.model.designs.procedure import FixedBlocks

_BLIND = 0.02  # the share of plain draws, for runs that drop other arms than the trial did


def chances_of_sizes(followed: Replay, strata: Int64s, compared: int) -> Floats:
    """Return them at [patient, size], should a block begin there. Plain draws need no columns."""
    procedure, count, arms = followed.job.procedure, len(strata), len(followed.data.arms)
    blocks, given = procedure.blocks, arm_numbers(followed.data)[:count]
    sizes = blocks.sizes if isinstance(blocks, FixedBlocks) else ()
    if arms == 2 or not (procedure.shares and procedure.memory.cases == len(sizes) > 1):
        return np.empty((count, 0))
    is_paired = np.isin(np.arange(arms), [compared, arms - 1])
    allowed = np.where(is_paired[given, None], is_paired, np.eye(arms, dtype=bool)[given])
    active = np.ones((count, arms), bool)
    for look in followed.looks:
        active[look.n :] = look.decision.decided_at == 0
    places, found = np.outer(sizes, procedure.shares).round(), np.empty((count, len(sizes)))
    for stratum in np.unique(strata):
        own = strata == stratum
        found[own] = _backward(places, allowed[own], active[own])
    blind = _BLIND * (not active.all() or any(look.n < count for look in followed.looks))
    return (1 - blind) * found + blind / len(sizes)


def _backward(places: Floats, allowed: np.ndarray, active: np.ndarray) -> Floats:
    """Do it for one stratum. `places` is at [size, arm], and the others are at [patient, arm]."""
    count = len(allowed)
    found = np.full((count, len(places)), 1 / len(places))
    ahead = np.zeros(count + 1)  # the log chance of all that follows, if a block begins there
    for first in reversed(range(count)):
        logs = np.full(len(places), -np.inf)
        for at, each in enumerate(places):
            for length, chance in _lengths(each, allowed[first:], active[first:]).items():
                logs[at] = np.logaddexp(logs[at], chance + ahead[first + length])
        ahead[first] = (total := np.logaddexp.reduce(logs)) - np.log(len(places))
        if total > -np.inf:
            found[first] = np.exp(logs - total)
    return found


def _lengths(places: Floats, allowed: np.ndarray, active: np.ndarray) -> dict[int, float]:
    """Return by its length the log chance that a block gives each patient an allowed arm."""
    states, scale, found = {tuple(places.tolist()): 1.0}, 0.0, {}
    for t in range(len(allowed)):
        following: dict[tuple[float, ...], float] = defaultdict(float)
        is_active, full = active[t].tolist(), 0.0
        arms = np.flatnonzero(allowed[t] & active[t]).tolist()
        for left, chance in states.items():
            room = sum(each for each, counts in zip(left, is_active, strict=True) if counts)
            full += 0 if room else chance
            for arm in (each for each in arms if left[each]):
                after = (*left[:arm], left[arm] - 1, *left[arm + 1 :])
                following[after] += chance * left[arm] / room
        if full:
            found[t] = scale + np.log(full)
        if not (total := sum(following.values())):
            return found
        states, scale = {x: each / total for x, each in following.items()}, scale + np.log(total)
    return found | {len(allowed): scale}
