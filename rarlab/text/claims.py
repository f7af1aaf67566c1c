"""What a win claims, with or without a margin, and the statistic that it is told by."""

from typing import NamedTuple

from rarlab.kernels.batch import Status
from rarlab.model.hypothesis import Hypothesis


class Claim(NamedTuple):
    won: str  # an arm's verdict
    not_won: str
    head: str  # of a rule's table
    aim: str  # of a p-value
    meaning: str  # for a protocol
    versus: str  # to be filled in with the control's name

    def over(self, control: str) -> str:
        return self.versus.format(control)


def claim_of(hypothesis: Hypothesis) -> Claim:
    margin = hypothesis.margin_in_words
    if hypothesis.is_noninferiority:
        return Claim(
            "non-inferior",
            "not shown to be non-inferior",
            "An arm is non-inferior if",
            " for non-inferiority",
            f"non-inferior, that is, worse than the control by less than {margin}",
            f"non-inferior to {{}}, within {margin}",
        )
    if hypothesis.gap:
        return Claim(
            "superior by the margin",
            "not shown to be superior by the margin",
            f"An arm is better by more than {margin} if",
            f" for superiority by more than {margin}",
            f"better than the control by more than {margin}",
            f"better than {{}} by more than {margin}",
        )
    meaning = "better than the control"
    return Claim("superior", "not superior", "An arm is better if", "", meaning, "better than {}")


def verdict_of(status: float, ended: bool, hypothesis: Hypothesis) -> str:
    """Name one arm's state in one trial."""
    claim, state = claim_of(hypothesis), Status(int(status))
    if state == Status.ACTIVE:
        return claim.not_won if ended else "continues"
    return {Status.SUPERIOR: claim.won, Status.FUTILE: "dropped"}.get(state, state.name.lower())


def symbol_of(hypothesis: Hypothesis) -> str:
    """Name what must be large for a z-test to reject. z is always in favor of the arm."""
    return {0.0: "|z|", 1.0: "z", -1.0: "−z"}[hypothesis.side * hypothesis.benefit]
