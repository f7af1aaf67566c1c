"""The random numbers of one chunk of trials.

Each use has a stream of its own, read one patient after another. So a short trial is the start of
a longer one, and designs that differ in what they draw still see the same patients.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import types

from rarlab._compile import compiled
from rarlab._kernels import MATRIX, Floats
from rarlab._vectormath import sin_and_cos

_ALLOCATION, _RESPONSE, _ANGLE, _DESIGN = range(4)


class Draws:
    def __init__(
        self, seed: int, chunk: int, response: str, for_design: bool, shape: tuple[int, int]
    ) -> None:
        """`shape` is the most steps that are drawn at once, and an even number of trials."""
        self._seed, self._chunk, self._response = seed, chunk, response
        self._streams: dict[int, np.random.Generator] = {}
        self._uniform = np.empty(shape)
        self._noise = self._uniform if response == "binary" else np.empty(shape)
        self._polar = np.empty((2, shape[0] if response == "normal" else 0, shape[1] // 2))
        self._design = np.empty((shape[0] if for_design else 0, shape[1]))

    def choose(self, options: Sequence[Sequence[float]]) -> Floats:
        """One of the options for each trial."""
        trials = self._uniform.shape[1]
        if len(options) == 1:
            return np.broadcast_to(options[0], (trials, len(options[0])))
        return np.array(options)[self._stream(_DESIGN).integers(len(options), size=trials)]

    def next(self, steps: int) -> tuple[Floats, Floats, Floats]:
        """Uniform numbers for allocation, standardized responses, and the design's own numbers."""
        self._stream(_ALLOCATION).random(out=self._uniform[:steps])
        if self._response == "exponential":
            self._stream(_RESPONSE).standard_exponential(out=self._noise[:steps])
        elif self._response == "normal":
            exponential, turn = self._polar[:, :steps]
            self._stream(_RESPONSE).standard_exponential(out=exponential)
            self._stream(_ANGLE).random(out=turn)
            _box_muller(exponential, turn, self._noise)
        if len(self._design):
            self._stream(_DESIGN).random(out=self._design[:steps])
        return self._uniform, self._noise, self._design

    def _stream(self, use: int) -> np.random.Generator:
        if use not in self._streams:
            entropy = np.random.SeedSequence(self._seed, spawn_key=(self._chunk, use))
            self._streams[use] = np.random.Generator(np.random.SFC64(entropy))
        return self._streams[use]


@compiled(types.void(MATRIX, MATRIX, MATRIX))
def _box_muller(exponential: Floats, turn: Floats, normal: Floats) -> None:
    """Two independent normal numbers from each pair. It vectorizes, where NumPy's method cannot."""
    half = turn.shape[1]
    for step in range(len(turn)):
        first, second = normal[step, :half], normal[step, half:]
        for lane in range(half):
            radius = math.sqrt(2 * exponential[step, lane])
            sin, cos = sin_and_cos(math.pi * (turn[step, lane] - 0.5))  # of half the angle
            first[lane], second[lane] = radius * 2 * sin * cos, radius * (cos * cos - sin * sin)
