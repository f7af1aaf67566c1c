"""The settings of a blocked design, the blocks that they allow, and the terms of its utility."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.layers import layer_size
from rarlab.engine.lattice.vectors import Prior
from rarlab.kernels.arrays import Floats
from rarlab.kernels.compiling import inlined
from rarlab.solvers.recursion import checked_prior
from rarlab.support import checks

FRACTIONS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
SHIFT = 1024  # a block of a on A and b on B is stored as a × SHIFT + b
_LONGEST, _MOST_FRACTIONS = 500, 101


@dataclass(frozen=True)
class BlockedProblem:
    """The arguments of `solve_blocked`, checked."""

    n: int
    failure_cost: float
    block_cost: float
    min_block: int | None
    block_step: int
    fractions: Sequence[float]
    prior: Prior
    rates: str

    def __post_init__(self) -> None:
        if isinstance(self.n, int | float) and self.n > _LONGEST:
            raise ValueError(
                f"n must be at most {_LONGEST}, not {self.n}: memory grows as n⁴, and past that "
                "limit no block_step will do"
            )
        n = checks.whole_number("n", self.n, 2, _LONGEST)
        if np.ndim(self.fractions) != 1 or not 1 <= len(self.fractions) <= _MOST_FRACTIONS:
            raise ValueError(
                f"fractions must be 1 to {_MOST_FRACTIONS} shares, not {self.fractions!r}"
            )
        shares = {checks.number("each of fractions", x, 0, 1, strict=True) for x in self.fractions}
        least = max(4, n // 8) if self.min_block is None else self.min_block
        checks.store(
            self,
            n=n,
            failure_cost=checks.number("failure_cost", self.failure_cost, 0, 1e9),
            block_cost=checks.number("block_cost", self.block_cost, 0, 1e9),
            min_block=checks.whole_number("min_block", least, 1),
            block_step=checks.whole_number("block_step", self.block_step, 1),
            fractions=tuple(sorted(shares)),
            prior=checked_prior(self.prior),
            rates=checks.choice("rates", self.rates, ("raw", "smoothed")),
        )
        if self.pauses[:1] != [0]:
            raise ValueError(
                f"no valid block exists for n={n}, min_block={self.min_block} and "
                f"fractions={self.fractions}: a block needs at least min_block patients, "
                "at most n, and someone on each arm"
            )

    @cached_property
    def splits(self) -> NDArray[np.int64]:
        """Return the patients a on A at [fraction, block size], or ~a if that block is not allowed.

        The fractions are in the order that wins ties.
        """
        order = sorted(self.fractions, key=lambda share: (round(abs(share - 0.5), 12), share))
        sizes, least = np.arange(self.n + 1), self.min_block or 0
        on_a = np.floor(np.outer(order, sizes) + 0.5 + 1e-9).astype(np.int64)
        return np.where((on_a > 0) & (on_a < sizes) & (sizes >= least), on_a, ~on_a)

    @cached_property
    def pauses(self) -> list[int]:
        """Return the totals, from 0 up, at which a block can start and the trial still end."""
        allowed, ends, least = self.splits.max(axis=0) >= 0, [self.n], self.min_block or 0
        for total in range(self.n - 1, -1, -1):
            on_step = total == 0 or (total >= least and total % self.block_step == 0)
            if on_step and allowed[np.array(ends) - total].any():
                ends.append(total)
        return ends[:0:-1]

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """Return where the layer of each total begins among the pauses' layers, or −1."""
        starts, sizes = np.full(self.n + 1, -1, np.int64), list(map(layer_size, self.pauses))
        starts[self.pauses] = np.cumsum([0, *sizes[:-1]])
        return starts


@inlined
def proxy_factor(s_a: float, n_a: float, s_b: float, n_b: float) -> float:
    """1 / (p̄ q̄)"""
    both = (s_a + 1) * (1 / (n_a + 2)) + (s_b + 1) * (1 / (n_b + 2))
    return 4 / (both * (2 - both))


def failures(n: int, rates: str) -> Floats:
    """F at each final table."""
    patients, successes = vectors.counts(n)
    rate = (
        successes / np.maximum(patients, 1) if rates == "raw" else (successes + 1) / (patients + 2)
    )
    excess = (2 * patients - n) / n  # this arm's patients less the other's
    return -vectors.products((excess * rate, 1 + 0 * rate), (1 + 0 * rate, excess * rate))
