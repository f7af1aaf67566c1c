"""The two steps of a solver: choosing backward, and following those choices forward.

They work on path weights g, the weights times both binomial coefficients, because then no step
needs a rate or a posterior. A choice is +1, 0 or −1, and gives A the chance ½ + lean × choice.

A slab's rows are short. So each step takes a band of rows, copies what it needs into that band's
shape, and then does the rest in one long loop. That copy runs past the end of each row, to a whole
number of vectors: a layer needs `PADDING` numbers after its last.
"""

import numpy as np

from rarlab.engine.lattice.layers import slab, slab_start
from rarlab.kernels.arrays import Floats, Int8s, Vector
from rarlab.kernels.compiling import compiled, inlined

PADDING = 16
_BAND = 1024  # tables worked on at once, which stay in the fastest cache; at least a row
# Values this close, relative to their size, differ by rounding alone.
_TIED = 1e-13
_VANISHING = 1e-200  # dropped, since arithmetic is slow near underflow


@inlined
def add_neighbors(source: Floats, stride: int, target: Floats, width: int, rows: int) -> None:
    """Set target[row, at] to source[row, at] + source[row, at + 1]. Rows have `width`, `stride`."""
    word = np.uint64  # an unsigned index spares the check for a negative one
    length = word((width + PADDING - 1) & -PADDING)
    for row in range(rows):
        read, write = word(row * stride), word(row * width)
        for at in range(length):
            target[write + at] = source[read + at] + source[read + at + word(1)]


@compiled(allocates=True)
def choose(
    later: Vector, now: Vector, choices: Int8s, lean: float, t: int, low: int, high: int
) -> None:
    """Fill the slabs `low` to `high` − 1 of layer t with the best value and its choice."""
    with_b = np.empty(_BAND + PADDING)
    for n_a in range(low, high):
        width = t - n_a + 1
        here, after_b, after_a = slab_start(t, n_a), slab_start(t + 1, n_a), slab(t + 1, n_a + 1)
        for first in range(0, n_a + 1, _BAND // width):
            rows, skipped = min(_BAND // width, n_a + 1 - first), first * width
            add_neighbors(later[after_b + skipped + first :], width + 1, with_b, width, rows)
            lost, best = later[after_a.start + skipped :], now[here + skipped :]
            won, chosen = lost[width:], choices[here + skipped :]
            for at in range(rows * width):
                a, b = lost[at] + won[at], with_b[at]
                total, lead = a + b, a - b
                best[at] = 0.5 * total + lean * abs(lead)
                margin = _TIED * abs(total)
                chosen[at] = (1.0 if lead > margin else 0.0) - (1.0 if lead < -margin else 0.0)


@inlined
def _move(
    weights: Floats, choices: Int8s, lean: float, start: int, count: int, out: Floats
) -> None:
    """Write the part of each weight that goes to A, or to B if `lean` is negated."""
    weights, choices = weights[start:], choices[start:]
    for at in range(count):
        out[at] = weights[at] * (0.5 + lean * choices[at])


@compiled(allocates=True)
def follow(
    now: Vector, later: Vector, choices: Int8s, lean: float, t: int, low: int, high: int
) -> None:
    """Fill the slabs `low` to `high` − 1 of layer t + 1 with path weights."""
    room = _BAND + t + 2 + 2 * PADDING
    won, to_b, with_b = np.zeros(room), np.zeros(room), np.zeros(room)
    for n_a in range(low, high):
        width = t - n_a + 2
        before_a, before_b = slab_start(t, n_a - 1), slab_start(t, n_a)
        lost = won[width:]  # what arrives by A, one row on
        won[:width] = 0.0
        for first in range(0, n_a + 1, _BAND // width):
            rows, skipped = min(_BAND // width, n_a + 1 - first), first * width
            from_a = min(rows, n_a - first) * width
            _move(now, choices, lean, before_a + skipped, from_a, lost)
            lost[from_a : rows * width] = 0.0
            _move(now, choices, -lean, before_b + skipped - first, rows * (width - 1), to_b[1:])
            add_neighbors(to_b, width - 1, with_b, width, rows)
            for row in range(rows):
                with_b[row * width] = to_b[row * (width - 1) + 1] if width > 1 else 0.0
                with_b[(row + 1) * width - 1] = to_b[(row + 1) * (width - 1)]
            target = later[slab_start(t + 1, n_a) + skipped :]
            for at in range(rows * width):
                weight = with_b[at] + (won[at] + lost[at])
                target[at] = weight if weight > _VANISHING else 0.0
            last = won[rows * width :]
            for at in range(width):
                won[at] = last[at]
