"""The adaptive baselines of Merrell, Chandereng and Park (2023)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarlab.kernels.batch import Arm
from rarlab.kernels.kernel import kernel
from rarlab.model.designs.contract import MOST_PATIENTS, Design
from rarlab.model.designs.procedure import FixedBlocks, Procedure, Refusals
from rarlab.model.designs.words import Words
from rarlab.support import checks
from rarlab.support.storage import saved
from rarlab.support.words import Reference

MERRELL = Reference(
    "Merrell, Chandereng and Park", 2023, "Computational Statistics & Data Analysis"
)


@saved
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

    _words = Words(
        "Blocked response-adaptive randomization",
        "allocates by the square roots of the rates seen before each block",
        MERRELL,
        meanings={None: "one for each patient"},
    )

    def __post_init__(self) -> None:
        if self.blocks is not None:
            blocks = checks.whole_number("blocks", self.blocks, 1, MOST_PATIENTS)
            checks.store(self, blocks=blocks)

    def procedure(self, response: str, arms: int) -> Procedure:
        if self.blocks is None:
            return Procedure(_root_rates, stratified=True)
        too_few = (
            "a block needs two patients to compare the arms. For an update after every patient, "
            "use blocks=None."
        )
        return Procedure(
            _root_rates,
            blocks=FixedBlocks(self._ends, hold_probabilities=True),
            stratified=True,
            fewest_patients=(2 * self.blocks, too_few),
            refuses=Refusals(update_every="it has blocks of its own"),
        )

    def _ends(self, n: int) -> Sequence[int]:
        blocks = min(self.blocks or 1, n)  # a log can have fewer patients than blocks
        return [n * block // blocks for block in range(1, blocks)]


@kernel
def _root_rates(a: Arm, b: Arm, n: float) -> float:
    root_a, root_b = math.sqrt(a.total / a.observed), math.sqrt(b.total / b.observed)
    adapts = (4 * (a.allocated + b.allocated) >= n) & (root_a * root_b > 0)
    return root_a / (root_a + root_b) if adapts else 0.5
