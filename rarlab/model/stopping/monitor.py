"""A look: from each arm's scores to its status, in every lane of a batch.

The simulator, the exact evaluator and a real trial's log all take their looks here.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Index, Int32s, Matrix, Vector
from rarlab.kernels.batch import TIE, Batch, Status, control_of, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import Call, apply
from rarlab.model.stopping.contract import Monitoring

AFTER_WIN = "stop", "continue", "promote"
_STOP, _PROMOTE = AFTER_WIN.index("stop"), AFTER_WIN.index("promote")
_SUPERIOR, _INFERIOR, _FUTILE = int(Status.SUPERIOR), int(Status.INFERIOR), int(Status.FUTILE)
_STATUS, _SIGN, _SCORE = range(3)


class Monitor(NamedTuple):
    """A rule, as compiled code takes it."""

    kernel: Call
    further: Call
    has_further: bool
    after_win: int  # its place in `AFTER_WIN`
    versus_all: bool
    stratified: bool
    criteria: Index  # at [criterion, (status, sign, score)]
    bounds: Matrix  # at [look, criterion], times the sign, and widened so that a tie does not cross
    looks: Int32s  # for each patient, the look that follows them, or −1


def monitor_of(
    rule: Monitoring, totals: tuple[int, ...], overruled: Collection[int], after_win: str
) -> Monitor:
    """Pack a rule. A trial that is cut short has fewer `totals` than the rule has bounds."""
    looks = np.full(totals[-1], -1, np.int32)
    looks[np.array(totals) - 1] = np.arange(len(totals))
    used = rule.in_use()
    criteria = np.array([(x.status, x.sign, x.score) for x, _ in used], np.int64).reshape(-1, 3)
    bounds = np.empty((len(totals), len(used)))
    for at, (criterion, own) in enumerate(used):
        bounds[:, at] = criterion.sign * own[: len(totals)] + TIE
        if not criterion.binding:
            bounds[[look for look in overruled if look < len(totals)], at] = np.inf
    kernels = rule.kernel.call, (rule.further or rule.kernel).call, rule.further is not None
    kind = AFTER_WIN.index(after_win), rule.versus_all, rule.stratified
    return Monitor(*kernels, *kind, criteria, bounds, looks)


def no_monitor(any_kernel: Call) -> Monitor:
    """Return a placeholder, for compiled code that takes no look."""
    criteria, looks = np.empty((0, 3), np.int64), np.empty(0, np.int32)
    return Monitor(
        any_kernel, any_kernel, False, _STOP, False, False, criteria, np.empty((0, 0)), looks
    )


@separate()
def apply_criteria(monitor: Monitor, look: int, seen: Batch, scores: Matrix, ended: Vector) -> None:
    """Give a status to each arm that meets a criterion, and mark the lanes whose trials end.

    A trial ends when no arm is left to judge, at its last look, and unless it goes on after a win,
    with its first claims.
    """
    judged = seen.arms if monitor.versus_all else seen.arms - 1
    criterion, lacks_further = 0, monitor.has_further
    while criterion < len(monitor.criteria):
        status, score = monitor.criteria[criterion, _STATUS], monitor.criteria[criterion, _SCORE]
        if lacks_further and score > 0 and monitor.bounds[look, criterion] < np.inf:
            apply(monitor.further, seen.cells, seen.width, scores)
            lacks_further = False
        if monitor.after_win == _PROMOTE and status == _SUPERIOR:
            again = _promote(monitor, look, criterion, seen, scores)
            criterion = 0 if again else criterion + 1
        else:
            # Against all arms, a drop changes the chances of the rest.
            again = _judge(monitor, look, criterion, judged, seen, scores)
            again &= monitor.versus_all and seen.arms > 2 and status == _FUTILE
            criterion += not again
        if again:
            apply(monitor.kernel, seen.cells, seen.width, scores)
            lacks_further = monitor.has_further
    is_last = look == len(monitor.bounds) - 1
    for lane in range(seen.width):
        claimed, active, survivor = False, 0, 0
        for arm in range(judged):
            claimed |= _is_claim(seen.status[arm, lane])
            if _is_open(seen, arm, lane):
                active, survivor = active + 1, arm
        if monitor.versus_all and active == 1 and not claimed:
            seen.status[survivor, lane], seen.decided_at[survivor, lane] = _SUPERIOR, look + 1
            claimed = True
        ended[lane] = (claimed and monitor.after_win == _STOP) or active == 0 or is_last


@inlined
def _is_claim(status: float) -> bool:
    return (status == _SUPERIOR) | (status == _INFERIOR)


@inlined
def _is_open(seen: Batch, arm: int, lane: int) -> bool:
    """Tell whether an arm is active, and has not been made the control."""
    return is_active(seen, arm, lane) & (seen.replaced[arm, lane] == 0)


@inlined
def _judge(
    monitor: Monitor, look: int, criterion: int, judged: int, seen: Batch, scores: Matrix
) -> bool:
    """Apply one criterion, and tell whether any arm met it."""
    status, sign = monitor.criteria[criterion, _STATUS], monitor.criteria[criterion, _SIGN]
    first_row = monitor.criteria[criterion, _SCORE] * seen.arms
    bound, met = monitor.bounds[look, criterion], False
    for arm in range(judged):
        for lane in range(seen.width):
            if sign * scores[first_row + arm, lane] > bound and _is_open(seen, arm, lane):
                seen.status[arm, lane], seen.decided_at[arm, lane] = status, look + 1
                met = True
    return met


@inlined
def _promote(monitor: Monitor, look: int, criterion: int, seen: Batch, scores: Matrix) -> bool:
    """Make each lane's strongest winner its control, and tell whether any lane had one."""
    sign, met = monitor.criteria[criterion, _SIGN], False
    first_row = monitor.criteria[criterion, _SCORE] * seen.arms
    for lane in range(seen.width):
        winner, highest = -1, monitor.bounds[look, criterion]
        for arm in range(seen.arms - 1):
            if sign * scores[first_row + arm, lane] > highest and _is_open(seen, arm, lane):
                winner, highest = arm, sign * scores[first_row + arm, lane]
        if winner >= 0:
            old, met = control_of(seen, lane), True
            seen.status[old, lane], seen.decided_at[old, lane] = _FUTILE, look + 1
            seen.replaced[winner, lane] = old + 1
    return met
