"""The adaptive baselines of Merrell, Chandereng and Park (2023)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarlab.designs.contract import MOST_PATIENTS, Design, Program
from rarlab.kernels.batch import HORIZON, Arm, Settings, kernel
from rarlab.support import checks


@dataclass(frozen=True)
class BlockedRAR(Design):
    """A coin with P(A) = √p_A / (√p_A + √p_B), from the raw rates before each block.

    It is tossed for each patient. It is fair in a block that starts within the first quarter of
    the trial, and while either rate is 0 or unknown.

    Parameters
    ----------
    blocks : int or None
        The number of blocks, which are as equal as can be. None updates after every patient, and
        leaves the trial as one stratum: the paper's "RAR".
    """

    blocks: int | None = 2

    def __post_init__(self) -> None:
        if self.blocks is not None:
            blocks = checks.whole_number("blocks", self.blocks, 1, MOST_PATIENTS)
            checks.store(self, blocks=blocks)

    @property
    def _cannot_hold(self) -> str:  # type: ignore[override]
        return "it has blocks of its own" if self.blocks else ""

    @property
    def _stratified(self) -> bool:
        return True

    def _program(self, response: str) -> Program:
        return Program(_root_rates, timed=True, holds=self.blocks is not None)

    def _smallest(self, program: Program) -> int:
        return 2 * (self.blocks or 0)

    def _check_sizes(self, program: Program, first: int, last: int) -> None:
        if first < self._smallest(program):
            raise ValueError(
                f"n={first} is too small for {self}: a block needs two patients to compare the "
                "arms. For an update after every patient, use blocks=None."
            )

    def _blocks(self, n: int) -> int:
        return self.blocks or n

    def _block_ends(self, n: int) -> Sequence[int]:
        blocks = min(self.blocks or 1, n)  # a log can be shorter than `_check_sizes` allows
        return [n * block // blocks for block in range(1, blocks)]


@kernel
def _root_rates(a: Arm, b: Arm, settings: Settings) -> float:
    root_a, root_b = math.sqrt(a.total / a.observed), math.sqrt(b.total / b.observed)
    adapts = (4 * (a.allocated + b.allocated) >= settings[HORIZON]) & (root_a * root_b > 0)
    return root_a / (root_a + root_b) if adapts else 0.5
