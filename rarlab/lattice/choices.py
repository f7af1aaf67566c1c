"""The two steps of a solver: choosing backward, and following those choices forward.

They work on path weights g, the reach times both binomial coefficients, because then no step needs
a rate or a posterior. A choice is +1, 0 or −1, and gives A the probability ½ + lean × choice.

A slab's rows are short. So each step first copies what it needs into the shape of its own slab,
and then does the rest in one long loop. That copy runs past the end of each row, to a whole number
of vectors: a layer needs `PADDING` numbers after its last.
"""

import numpy as np
from numba import types
from numpy.typing import NDArray

from rarlab._compile import compiled, inlined
from rarlab._kernels import VECTOR, Floats
from rarlab.lattice.layers import slab

PADDING = 16
# Values this close, relative to their size, differ by rounding alone.
_TIED = 1e-13
_VANISHING = 1e-200  # dropped, since arithmetic is slow near underflow
_STEP = types.void(VECTOR, VECTOR, types.int8[::1], types.float64, *[types.int64] * 3)


@inlined
def add_neighbors(source: Floats, stride: int, target: Floats, width: int, rows: int) -> None:
    """target[row, at] = source[row, at] + source[row, at + 1], in rows of `width` and `stride`."""
    word = np.uint64  # an unsigned index spares the check for a negative one
    length = word((width + PADDING - 1) & -PADDING)
    for row in range(rows):
        read, write = word(row * stride), word(row * width)
        for at in range(length):
            target[write + at] = source[read + at] + source[read + at + word(1)]


@compiled(_STEP, allocates=True)
def choose(
    later: Floats, now: Floats, choices: NDArray[np.int8], lean: float, t: int, low: int, high: int
) -> None:
    """Fill the slabs `low` to `high` − 1 of layer t with the best value and its choice."""
    with_b = np.empty((t // 2 + 2) ** 2 + PADDING)
    for n_a in range(low, high):
        width, here = t - n_a + 1, slab(t, n_a)
        add_neighbors(later[slab(t + 1, n_a).start :], width + 1, with_b, width, n_a + 1)
        lost = later[slab(t + 1, n_a + 1)]
        won, best, chosen = lost[width:], now[here], choices[here]
        for at in range(len(best)):
            a, b = lost[at] + won[at], with_b[at]
            total, lead = a + b, a - b
            best[at] = 0.5 * total + lean * abs(lead)
            margin = _TIED * abs(total)
            chosen[at] = (1.0 if lead > margin else 0.0) - (1.0 if lead < -margin else 0.0)


@compiled(_STEP, allocates=True)
def follow(
    now: Floats, later: Floats, choices: NDArray[np.int8], lean: float, t: int, low: int, high: int
) -> None:
    """Fill the slabs `low` to `high` − 1 of layer t + 1 with path weights."""
    room = (t // 2 + 2) ** 2 + 2 * (t + 2) + 2 * PADDING
    to_a, next_to_a, to_b, with_b = np.zeros(room), np.zeros(room), np.zeros(room), np.zeros(room)
    for n_a in range(max(low - 1, 0), high):
        width, rows = t - n_a + 1, n_a + 1  # of the slab of layer t, which is empty at n_a = t + 1
        here = slab(t, min(n_a, t))
        weights, chosen = now[here], choices[here]
        # What goes to A lies between two rows of zeros, and what goes to B one place in.
        moved_a, moved_b = next_to_a[width:], to_b[1:]
        for at in range(width * rows):
            weight = weights[at] if weights[at] > _VANISHING else 0.0
            tilt = lean * chosen[at]
            moved_a[at], moved_b[at] = weight * (0.5 + tilt), weight * (0.5 - tilt)
        next_to_a[:width] = 0.0
        moved_a[width * rows : width * (rows + 1)] = 0.0
        if n_a >= low:
            add_neighbors(to_b, width, with_b, width + 1, rows)
            for row in range(rows):
                with_b[row * (width + 1)] = moved_b[row * width] if width else 0.0
                with_b[row * (width + 1) + width] = to_b[(row + 1) * width] if width else 0.0
            target, lost = later[slab(t + 1, n_a)], to_a[width + 1 :]
            for at in range(len(target)):
                target[at] = with_b[at] + (to_a[at] + lost[at])
        to_a, next_to_a = next_to_a, to_a
