"""Random numbers on the vector units.

A state is 64 copies of NumPy's SFC64 generator, stepped side by side. NumPy seeds them, but drawing
from it one number at a time would take longer than the trials do. Each function fills rows whose
length is a multiple of 64.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rarlab.kernels.arrays import Floats, Matrix, aligned
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.vectormath import log, sin_and_cos

Words = Annotated[NDArray[np.uint64], "uint64", 1]
_COPIES = 64
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def new_state(seeded: np.random.SFC64) -> Words:
    state = aligned(4 * _COPIES).view(np.uint64)
    state[:] = seeded.random_raw(4 * _COPIES)
    return state


@inlined
def _draw(state: Words, out: Floats) -> None:
    """Step Doty-Humphrey's SFC64. Copy i has its words at i, 64 + i, 128 + i and 192 + i."""
    word = np.uint64
    for first in range(0, len(out), _COPIES):
        row = out[first:]
        for at in range(_COPIES):
            a, b, c = state[at], state[_COPIES + at], state[2 * _COPIES + at]
            bits = a + b + state[3 * _COPIES + at]
            state[at] = b ^ (b >> word(11))
            state[_COPIES + at] = c + (c << word(3))
            state[2 * _COPIES + at] = ((c << word(24)) | (c >> word(40))) + bits
            state[3 * _COPIES + at] += word(1)
            row[at] = word((bits >> word(12)) | _BITS_OF_ONE).view(np.float64) - 1


@compiled()
def uniforms(state: Words, out: Matrix) -> None:
    for step in range(len(out)):
        _draw(state, out[step])


@compiled()
def exponentials(state: Words, out: Matrix) -> None:
    for step in range(len(out)):
        row = out[step]
        _draw(state, row)
        for lane in range(len(row)):
            row[lane] = -log(1 - row[lane])


@compiled()
def logistics(state: Words, out: Matrix) -> None:
    for step in range(len(out)):
        row = out[step]
        _draw(state, row)
        for lane in range(len(row)):
            uniform = row[lane] + 2.0**-53  # so that it is neither 0 nor 1
            row[lane] = log(uniform / (1 - uniform))


@compiled()
def normals(state: Words, out: Matrix) -> None:
    """Make Box and Muller's two from each pair. Two short loops run faster than one long."""
    half = out.shape[1] // 2
    for step in range(len(out)):
        _draw(state, out[step])
        first, second = out[step, :half], out[step, half:]
        for lane in range(half):
            first[lane] = -2 * log(1 - first[lane])
        for lane in range(half):
            sin, cos = sin_and_cos(math.pi * (second[lane] - 0.5))  # of half the angle
            length = math.sqrt(first[lane])
            first[lane], second[lane] = length * 2 * sin * cos, length * (cos * cos - sin * sin)
