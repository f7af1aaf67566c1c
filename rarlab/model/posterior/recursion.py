"""Each arm's chance of having the best rate, carried from one response to the next exactly.

Arm j has the posterior Beta(a_j, b_j), with distribution function F_j. For a set S of arms, let a_S
and b_S be the sums over S, and

    Q_S = ∫ x^(a_S − 1) (1 − x)^(b_S − 1) Π_{j∉S} F_j(x) dx / Π_{j∈S} B(a_j, b_j).

For a single arm that is its chance. After a success on arm j take σ = 1, c = a_j and c_S = a_S, and
after a failure σ = −1, c = b_j and c_S = b_S. With U_S the sum of Q_{S+i} over all i outside S,

    j outside S:  Q_S ← Q_S − σ Q_{S+j} / c
    j inside S:   Q_S ← (a_j + b_j) / c · (c_S Q_S + σ U_S) / (a_S + b_S).

It starts from uniform priors, so it serves whole-number parameters. Its errors are about 1e-13.
"""

import numpy as np

from rarlab.kernels.arrays import Cube, Floats, Matrix
from rarlab.kernels.compiling import inlined, separate

MOST_ARMS = 6  # the work doubles with each
# The fields of the state, which is at [field, arm, lane]. The Q_S follow, a row for each.
_A, _B, _WAITED, _SETS = range(4)


def fields_for(arms: int) -> int:
    return _SETS + -(-(2**arms) // arms)


@inlined
def q_of(state: Cube, members: int) -> Floats:
    """Return Q_S by lane. Bit j of `members` tells whether arm j is in S."""
    return state[_SETS + members // state.shape[1], members % state.shape[1]]


@separate(allocates=True)
def catch_up(state: Cube, a: Matrix, b: Matrix) -> bool:
    """Bring the state to these posteriors, unless integrating has so far been cheaper."""
    arms, width = a.shape
    behind, changed = np.zeros(width), 0
    for arm in range(arms):
        for lane in range(width):
            changed += (b[arm, lane] > 0) != (state[_B, arm, lane] > 0)
    if changed:
        for lane in range(width):
            _restart_if_changed(state, b, lane)
    for arm in range(arms):
        for lane in range(width):
            lag = a[arm, lane] + b[arm, lane] - state[_A, arm, lane] - state[_B, arm, lane]
            behind[lane] += lag * (b[arm, lane] > 0)
    steps, waited = behind.max(), state[_WAITED, 0, 0] + 1
    worthwhile = steps <= waited * 800 / 2**arms  # an integral costs as much as so many steps
    state[_WAITED, 0, :width] = 0.0 if worthwhile else waited
    if worthwhile:
        for _ in range(int(steps)):
            _step(state, a, b)
    return worthwhile


@inlined
def _restart_if_changed(state: Cube, b: Matrix, lane: int) -> None:
    """Go back to uniform priors on the active arms, where Q_S is B(active arms, arms in S)."""
    arms, active, count, same = len(b), 0, 0, True
    for arm in range(arms):
        active, count = active | (b[arm, lane] > 0) << arm, count + (b[arm, lane] > 0)
        same &= (b[arm, lane] > 0) == (state[_B, arm, lane] > 0)
    if not same:
        for arm in range(arms):
            state[_A, arm, lane] = state[_B, arm, lane] = b[arm, lane] > 0
    if not same:
        for members in range(1, 1 << arms):
            value, size = 1.0, 0
            for arm in range(arms):
                if members >> arm & 1:
                    value, size = value * max(size, 1) / (count + size), size + 1
            state[_SETS + members // arms, members % arms, lane] = (
                0.0 if members & ~active else value
            )


@separate(allocates=True)
def _step(state: Cube, a: Matrix, b: Matrix) -> None:
    """Take in one response in each lane that has any left."""
    arms, width = a.shape
    work = np.zeros((9 + arms, width))
    sign, per_c, growth, taken = work[0], work[1], work[2], work[3]
    sums, inside, chosen = work[4:8], work[8], work[9:]
    for arm in range(arms):
        for lane in range(width):
            old_a, old_b, new_b = state[_A, arm, lane], state[_B, arm, lane], b[arm, lane]
            won = a[arm, lane] > old_a
            here = (won | (new_b > old_b)) & (new_b > 0) & (taken[lane] == 0)
            chosen[arm, lane] = (1.0 if won else -1.0) if here else 0.0
        for lane in range(width):
            taken[lane] += abs(chosen[arm, lane])
            sign[lane] += chosen[arm, lane]
        for lane in range(width):
            old_a, old_b, turn = state[_A, arm, lane], state[_B, arm, lane], chosen[arm, lane]
            per_c[lane] += (old_a if turn > 0 else old_b) * abs(turn)
            growth[lane] += (old_a + old_b) * abs(turn)
    for lane in range(width):
        per_c[lane] = 1 / max(per_c[lane], 1.0)
    # In rising order each set reads its supersets before they change.
    for members in range(1, 1 << arms):
        sum_a, sum_b, above, with_chosen = sums[0], sums[1], sums[2], sums[3]
        work[4:9].fill(0.0)
        for arm in range(arms):
            if members >> arm & 1:
                _add(sum_a, state[_A, arm])
                _add(sum_b, state[_B, arm])
                _add(inside, chosen[arm])
            else:
                larger, turn = q_of(state, members | 1 << arm), chosen[arm]
                _add(above, larger)
                for lane in range(width):
                    with_chosen[lane] += larger[lane] * turn[lane]
        q = q_of(state, members)
        for lane in range(width):
            c_s, size = max(sign[lane], 0.0) * (sum_a[lane] - sum_b[lane]), sum_b[lane]
            within = ((c_s + size) * q[lane] + sign[lane] * above[lane]) / max(
                sum_a[lane] + size, 1.0
            )
            within, without = within * growth[lane] * per_c[lane], with_chosen[lane] * per_c[lane]
            value = within if inside[lane] != 0 else q[lane] - without
            q[lane] = value if abs(value) > 1e-200 else 0.0
    for arm in range(arms):
        for lane in range(width):
            state[_A, arm, lane] += max(chosen[arm, lane], 0.0)
            state[_B, arm, lane] -= min(chosen[arm, lane], 0.0)


@inlined
def _add(total: Floats, part: Floats) -> None:
    for lane in range(len(total)):
        total[lane] += part[lane]
