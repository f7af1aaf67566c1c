"""The random numbers of one chunk of trials.

Each use has a stream of its own, read one patient after another. So a short trial is the start of
a longer one, and designs that differ in what they draw still see the same patients.

A stream is 64 copies of NumPy's SFC64 generator, stepped side by side on the vector units. NumPy
seeds them, but drawing from it one number at a time would take longer than the trials do.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import types
from numpy.typing import NDArray

from rarlab.kernels.batch import MATRIX, VECTOR, Floats, aligned
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.vectormath import log, sin_and_cos

State = NDArray[np.uint64]

_STATE = types.uint64[::1]
_ALLOCATION, _RESPONSE, _DESIGN, _START, _MISSING, _ARRIVAL, _WAIT = range(7)
_COPIES = 64
_BITS_OF_ONE = np.float64(1).view(np.uint64)


class Draws:
    def __init__(
        self, seed: int, chunk: int, response: str, for_design: bool, shape: tuple[int, int]
    ) -> None:
        """`shape` is the most steps that are drawn at once, and a multiple of 64 trials."""
        self._seed, self._chunk, self._response = seed, chunk, response
        self._states: dict[int, State] = {}
        self._uniform = aligned(shape)
        self._noise = self._uniform if response == "binary" else aligned(shape)
        self._design = np.empty((shape[0] if for_design else 0, shape[1]))

    def choose(self, options: Sequence[Sequence[float]]) -> Floats:
        """One of the options for each trial."""
        trials = self._uniform.shape[1]
        if len(options) == 1:
            return np.broadcast_to(options[0], (trials, len(options[0])))
        chosen = np.random.Generator(self._seeded(_START)).integers(len(options), size=trials)
        return np.array(options)[chosen]

    def next(self, steps: int) -> tuple[Floats, Floats, Floats]:
        """Uniform numbers for allocation, standardized responses, and the design's own numbers."""
        if self._response != "binary":
            draw = _normals if self._response == "normal" else _exponentials
            draw(self._state(_RESPONSE), self._noise[:steps])
        self._fill(_ALLOCATION, self._uniform[:steps])
        if len(self._design):
            self._fill(_DESIGN, self._design[:steps])
        return self._uniform, self._noise, self._design

    def dropouts(self, steps: int) -> Floats:
        """Uniform numbers that decide which of the next responses go missing."""
        uniform = np.empty((steps, self._uniform.shape[1]))
        self._fill(_MISSING, uniform)
        return uniform

    def times(self, n: int) -> Floats:
        """Two standard exponential numbers for each patient: to their arrival, and to wait."""
        times = np.empty((2, n, self._uniform.shape[1]))
        for use, part in zip((_ARRIVAL, _WAIT), times, strict=True):
            self._fill(use, part)
        return -np.log1p(-times)

    def _seeded(self, use: int) -> np.random.SFC64:
        return np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=(self._chunk, use)))

    def _state(self, use: int) -> State:
        if use not in self._states:
            self._states[use] = aligned((4 * _COPIES,)).view(np.uint64)
            self._states[use][:] = self._seeded(use).random_raw(4 * _COPIES)
        return self._states[use]

    def _fill(self, use: int, out: Floats) -> None:
        _uniforms(self._state(use), out.ravel())


@inlined
def _draw(state: State, out: Floats) -> None:
    """Doty-Humphrey's SFC64, whose four words for copy i are at i, 64 + i, 128 + i and 192 + i."""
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


@compiled(types.void(_STATE, VECTOR))
def _uniforms(state: State, out: Floats) -> None:
    _draw(state, out)


@compiled(types.void(_STATE, MATRIX))
def _exponentials(state: State, out: Floats) -> None:
    for step in range(len(out)):
        row = out[step]
        _draw(state, row)
        for lane in range(len(row)):
            row[lane] = -log(1 - row[lane])


@compiled(types.void(_STATE, MATRIX))
def _normals(state: State, out: Floats) -> None:
    """Box and Muller's two from each pair. Two short loops run faster than one long."""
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
