"""The random numbers of one chunk of trials.

Each use has a stream of its own, read one patient after another. So a short trial is the start of
a longer one, and designs that differ in what they draw still see the same patients.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Floats, Matrix, Vector, aligned
from rarlab.kernels.compiling import compiled
from rarlab.kernels.generator import Words, exponentials, new_state, uniforms
from rarlab.model.responses.scenario import Scenario

_ALLOCATION, _RESPONSE, _DESIGN, _START, _MISSING, _ARRIVAL, _WAIT, _TRUTH, _STRATUM, _CLOCK = (
    range(10)
)


class Draws(NamedTuple):
    """The numbers for the next few patients, at [patient, trial]. Unused ones repeat the first."""

    uniform: Matrix  # to pick the arm
    noise: Matrix  # as the response draws it
    design: Matrix  # uniform, for a design that draws a number of its own
    dropout: Matrix  # uniform, to decide whether the response goes missing
    stratum: Matrix  # its number
    wait: Matrix  # exponential, until the next patient, where outcomes are times


class Streams:
    def __init__(
        self,
        seed: int,
        chunk: int,
        shape: tuple[int, int],
        scenario: Scenario,
        for_design: bool,
        resumed: bool = False,
        shares: Collection[float] = (),
    ) -> None:
        """`shape` is the most patients that are drawn at once, and a multiple of 64 trials.

        In trials that are `resumed` from a log, every kind of response has noise of its own.
        `shares` are those of any strata.
        """
        self._seed, self._chunk, self._trials = seed, chunk, shape[1]
        self._states: dict[int, Words] = {}
        self._responses = scenario._sampler.noise
        wanted = {
            _ALLOCATION: True,
            _RESPONSE: scenario.response.needs_noise or resumed,
            _DESIGN: for_design,
            _MISSING: scenario.missing > 0 or scenario._clock.loss > 0,
            _ARRIVAL: scenario.response.is_timed,
            _STRATUM: len(shares) > 0,
        }
        self._cuts = np.cumsum([*shares], dtype=float)[:-1]
        self._buffers = {use: aligned(*shape) for use in wanted if wanted[use]}

    def choose(self, options: Floats, *stratum: int) -> Floats:
        """Return one row of the options for each trial, or for one `stratum` of each."""
        if len(options) == 1:
            return options.repeat(self._trials, axis=0)
        generator = np.random.Generator(self._seeded(_START, *stratum))
        return options[generator.integers(len(options), size=self._trials)]

    def for_truths(self) -> np.random.Generator:
        return np.random.Generator(self._seeded(_TRUTH))

    def for_clock(self) -> np.random.Generator:
        """Return what draws the state from which a trial's clock starts."""
        return np.random.Generator(self._seeded(_CLOCK))

    def next(self, patients: int) -> Draws:
        drawn = {use: buffer[:patients] for use, buffer in self._buffers.items()}
        for use, out in drawn.items():
            kinds = {_RESPONSE: self._responses, _ARRIVAL: exponentials}
            kinds.get(use, uniforms)(self._state(use), out)
        if _STRATUM in drawn:
            _count_cuts_below(self._cuts, drawn[_STRATUM])
        uses = _ALLOCATION, _RESPONSE, _DESIGN, _MISSING, _STRATUM, _ARRIVAL
        return Draws(*(drawn.get(use, drawn[_ALLOCATION]) for use in uses))

    def times(self, n: int) -> Floats:
        """Draw two standard exponential times for each patient: to arrive, and to respond."""
        times = np.empty((2, n, self._trials))
        for use, part in zip((_ARRIVAL, _WAIT), times, strict=True):
            uniforms(self._state(use), part)
        return -np.log1p(-times)

    def _seeded(self, *use: int) -> np.random.SFC64:
        return np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=(self._chunk, *use)))

    def _state(self, use: int) -> Words:
        if use not in self._states:
            self._states[use] = new_state(self._seeded(use))
        return self._states[use]


@compiled()
def _count_cuts_below(cuts: Vector, uniform: Matrix) -> None:
    for step in range(len(uniform)):
        for lane in range(uniform.shape[1]):
            below = 0
            for cut in cuts:
                below += cut <= uniform[step, lane]
            uniform[step, lane] = below
