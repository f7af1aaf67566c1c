"""Pictures of a solved design."""

from rarlab.plots.drawing import figure
from rarlab.plots.sketch import Sketch, cells
from rarlab.solvers.policy import Policy
from rarlab.support import checks


@figure
def decisions(policy: Policy, patients: tuple[int, int], *, title: str = "") -> Sketch:
    """Draw the next patient's probability of A, after so many `patients` on A and on B.

    `policy` is a solved design, as from `solve_dp`, and `title` is the heading.
    """
    checks.instance("policy", policy, Policy, "solve_dp(50)")
    layer = cells("P(next gets A)", policy.decisions(patients))
    labels = (f"Successes of {count} on {arm}" for count, arm in zip(patients, "AB", strict=True))
    ylabel, xlabel = labels
    return Sketch([layer], xlabel, ylabel, title, ylim=(layer.y[0], layer.y[1]))
