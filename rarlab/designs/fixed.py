"""Designs that never look at the responses."""

from dataclasses import dataclass

from rarlab._kernels import Arm, Settings, kernel
from rarlab.designs.contract import ANY_RESPONSE, Design, Limit, Program
from rarlab.scenarios import Scenario


@dataclass(frozen=True)
class CompleteRandomization(Design):
    """A fair coin for every patient."""

    _responses = ANY_RESPONSE

    def _program(self, response: str) -> Program:
        return Program(_fair_coin)

    def _blocks(self, n: int) -> int:
        return 1

    def _limit(self, scenario: Scenario) -> Limit:
        return 0.5, 0.25


@kernel
def _fair_coin(a: Arm, b: Arm, settings: Settings) -> float:
    return 0.5
