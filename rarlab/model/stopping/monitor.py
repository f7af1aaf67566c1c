"""A look: from each arm's score to dropped arms and a verdict, in every lane of a batch."""

from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Cube, Floats, Int32s, Matrix, Vector
from rarlab.kernels.batch import TIE, Batch, batch_of, is_active
from rarlab.kernels.compiling import compiled, inlined, separate
from rarlab.kernels.kernel import Call, apply
from rarlab.model.stopping.contract import Rule, bounds_of

# The verdicts. WINS + j is a win for arm j, and WINS + control + j one for the control over arm j.
GOES_ON, NO_WINNER, FUTILE, WINS = range(4)


class Monitor(NamedTuple):
    """A rule, as compiled code takes it."""

    score: Call
    versus_all: bool
    bounds: Matrix  # as from `bounds_of`, widened so that a tie does not cross
    looks: Int32s  # for each patient, the look that follows them, or −1


def monitor_of(rule: Rule, totals: tuple[int, ...], planned: int) -> Monitor:
    """A trial that is cut short has fewer `totals` than its `planned` number of looks."""
    looks = np.full(totals[-1], -1, np.int32)
    looks[np.array(totals) - 1] = np.arange(len(totals))
    bounds = bounds_of(rule, planned)[: len(totals)] + np.array([TIE, -TIE, -TIE])
    return Monitor(rule.score.call, rule.versus_all, bounds, looks)


def verdict_count(arms: int) -> int:
    return WINS + 2 * arms - 2


def winners(arms: int) -> np.ndarray:
    """Return the arm that each verdict declares superior, or a negative number."""
    return np.minimum(np.arange(verdict_count(arms)) - WINS, arms - 1)


def false_claims(merits: Floats, versus_all: bool) -> np.ndarray:
    """Tell at [row, verdict] whether the winner is no better than an arm it is said to beat."""
    arms = merits.shape[1]
    false = np.zeros((len(merits), verdict_count(arms)), bool)
    if versus_all:
        false[:, WINS : WINS + arms] = (merits[:, None] >= merits[..., None]).sum(axis=-1) > 1
    else:
        lead = merits[:, :-1] - merits[:, -1:]
        false[:, WINS:] = np.c_[lead <= 0, lead >= 0]
    return false


@separate()
def decide(monitor: Monitor, look: int, seen: Batch, scores: Matrix, verdicts: Vector) -> None:
    """Given the scores, mark the arms that are dropped, and write each lane's verdict."""
    win, drop, lose = monitor.bounds[look, 0], monitor.bounds[look, 1], monitor.bounds[look, 2]
    control, otherwise = seen.arms - 1, NO_WINNER if look == len(monitor.bounds) - 1 else GOES_ON
    while monitor.versus_all and _drop(seen, scores, drop, look) and seen.arms > 2:
        apply(monitor.score, seen.cells, seen.width, scores)
    for lane in range(seen.width):
        verdict, margin, left, last = otherwise, 0.0, 0, 0
        for arm in range(control + monitor.versus_all):
            score = scores[arm, lane]
            if not is_active(seen, arm, lane):
                continue
            if score - win > margin:
                verdict, margin = WINS + arm, score - win
            elif lose - score > margin:
                verdict, margin = WINS + control + arm, lose - score
            if lose <= score < min(drop, win):
                seen.dropped[arm, lane] = look + 1
            else:
                left, last = left + 1, arm
        if monitor.versus_all and left == 1:
            verdict = WINS + last
        verdicts[lane] = verdict if left else FUTILE


@inlined
def _drop(seen: Batch, scores: Matrix, below: float, look: int) -> bool:
    dropped = False
    for arm in range(seen.arms):
        for lane in range(seen.width):
            if scores[arm, lane] < below and is_active(seen, arm, lane):
                seen.dropped[arm, lane], dropped = look + 1, True
    return dropped


@compiled()
def decide_once(monitor: Monitor, look: int, cells: Cube, scores: Matrix, verdicts: Vector) -> None:
    decide(monitor, look, batch_of(cells, len(verdicts)), scores, verdicts)
