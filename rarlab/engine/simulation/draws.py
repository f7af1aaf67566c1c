"""The random numbers of one chunk of trials.

Each use has a stream of its own, read one patient after another. So a short trial is the start of
a longer one, and designs that differ in what they draw still see the same patients.

A stream is 64 copies of NumPy's SFC64 generator, stepped side by side on the vector units. NumPy
seeds them, but drawing from it one number at a time would take longer than the trials do.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarlab.kernels.arrays import Floats, Matrix, aligned
from rarlab.kernels.compiling import compiled, inlined
from rarlab.kernels.vectormath import log, sin_and_cos
from rarlab.model.scenarios import Scenario

Words = Annotated[NDArray[np.uint64], "uint64", 1]

_ALLOCATION, _RESPONSE, _DESIGN, _START, _MISSING, _ARRIVAL, _WAIT, _TRUTH = range(8)
_COPIES = 64
_BITS_OF_ONE = np.float64(1).view(np.uint64)


class Draws(NamedTuple):
    """The numbers for the next few patients, at [patient, trial]. Unused ones repeat the first."""

    uniform: Matrix  # to pick the arm, and a binary response
    noise: Matrix  # a standardized continuous response
    design: Matrix  # uniform, for a design that draws a number of its own
    dropout: Matrix  # uniform, to decide whether the response goes missing


class Streams:
    def __init__(
        self,
        seed: int,
        chunk: int,
        shape: tuple[int, int],
        scenario: Scenario,
        for_design: bool,
        resumed: bool = False,
    ) -> None:
        """`shape` is the most patients that are drawn at once, and a multiple of 64 trials.

        In trials that are `resumed` from a log, a binary response has a uniform number of its own.
        """
        self._seed, self._chunk, self._trials = seed, chunk, shape[1]
        self._states: dict[int, Words] = {}
        laws = {"binary": _uniforms, "normal": _normals, "exponential": _exponentials}
        self._responses = laws[scenario.response]
        wanted = {
            _ALLOCATION: True,
            _RESPONSE: scenario.response != "binary" or resumed,
            _DESIGN: for_design,
            _MISSING: scenario.missing > 0,
        }
        self._buffers = {use: aligned(*shape) for use in wanted if wanted[use]}

    def choose(self, options: Floats) -> Floats:
        """Return one row of the options for each trial."""
        if len(options) == 1:
            return options.repeat(self._trials, axis=0)
        generator = np.random.Generator(self._seeded(_START))
        return options[generator.integers(len(options), size=self._trials)]

    def for_truths(self) -> np.random.Generator:
        return np.random.Generator(self._seeded(_TRUTH))

    def next(self, patients: int) -> Draws:
        drawn = {use: buffer[:patients] for use, buffer in self._buffers.items()}
        for use, out in drawn.items():
            (self._responses if use == _RESPONSE else _uniforms)(self._state(use), out)
        uses = _ALLOCATION, _RESPONSE, _DESIGN, _MISSING
        return Draws(*(drawn.get(use, drawn[_ALLOCATION]) for use in uses))

    def times(self, n: int) -> Floats:
        """Draw two standard exponential times for each patient: to arrive, and to respond."""
        times = np.empty((2, n, self._trials))
        for use, part in zip((_ARRIVAL, _WAIT), times, strict=True):
            _uniforms(self._state(use), part)
        return -np.log1p(-times)

    def _seeded(self, use: int) -> np.random.SFC64:
        return np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=(self._chunk, use)))

    def _state(self, use: int) -> Words:
        if use not in self._states:
            self._states[use] = aligned(4 * _COPIES).view(np.uint64)
            self._states[use][:] = self._seeded(use).random_raw(4 * _COPIES)
        return self._states[use]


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
def _uniforms(state: Words, out: Matrix) -> None:
    for step in range(len(out)):
        _draw(state, out[step])


@compiled()
def _exponentials(state: Words, out: Matrix) -> None:
    for step in range(len(out)):
        row = out[step]
        _draw(state, row)
        for lane in range(len(row)):
            row[lane] = -log(1 - row[lane])


@compiled()
def _normals(state: Words, out: Matrix) -> None:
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
