"""What the arms' statuses mean: why a trial ended, who won, and which claims are true.

A status is at [arm, trial], and each answer is by trial. No other module interprets a status.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.model.responses.scenario import ARMS

Flags = NDArray[np.bool_]
REASONS = "superiority", "futility", "equivalence", "inconclusive"
# As plain numbers, which NumPy compares many times faster.
_ACTIVE, _SUPERIOR, _FUTILE, _INFERIOR, _EQUIVALENT = map(int, Status)


def is_claim(status: Floats) -> Flags:
    return (status == _SUPERIOR) | (status == _INFERIOR)


def is_dropped(status: Floats) -> Flags:
    return (status == _FUTILE) | (status == _EQUIVALENT)


def is_futile(status: Floats) -> Flags:
    return status == _FUTILE


def final_statuses(rejected: Flags, leads: Any) -> Floats:
    """Return every arm's status, from the final tests and each arm's lead in benefit."""
    status = np.where(rejected, np.where(leads > 0, _SUPERIOR, _INFERIOR), _ACTIVE)
    return np.concatenate([status, np.zeros_like(status[:1], float)])


def wins(status: Floats) -> Flags:
    """Tell which arms are declared superior. The control is, if any arm is inferior to it."""
    won = status == _SUPERIOR
    won[-1] |= (status == _INFERIOR).any(axis=0)
    return won


def lead_of(status: Floats, futility_is_harm: bool) -> Floats:
    """Return 1 where the first of two arms wins, −1 where it loses, and otherwise 0."""
    won = wins(status)
    return 1.0 * won[0] - (won[-1] | (is_futile(status[0]) & futility_is_harm))


def losses(status: Floats) -> Flags:
    """Tell which arms are declared worse than the control."""
    return status == _INFERIOR


def reasons(status: Floats, versus_all: bool) -> dict[str, Flags]:
    """Tell for which one of the `REASONS` each trial ended, given that it did."""
    claimed = is_claim(status).any(axis=0)
    open_still = ((status if versus_all else status[:-1]) == _ACTIVE).any(axis=0)
    exhausted, equivalent = ~claimed & ~open_still, (status == _EQUIVALENT).any(axis=0)
    found: Any = claimed, exhausted & ~equivalent, exhausted & equivalent, ~claimed & open_still
    return dict(zip(REASONS, found, strict=True))


def with_promotions(status: Floats, replaced: Floats) -> Floats:
    """Count an arm that was made the control as superior, whatever became of it."""
    return np.where(replaced > 0, _SUPERIOR, status)


def is_true(status: Floats, merits: Floats, versus_all: bool, replaced: Floats | None) -> Flags:
    """Tell whether each arm's claim would be true. A winner must beat all that it is said to."""
    merits = merits.reshape(len(status), -1)  # the same for all trials, or each one's own
    rivals = np.sort(merits, axis=0)[-2] if versus_all else merits[-1]
    if replaced is not None:  # 0 picks the last arm
        rivals = np.take_along_axis(merits, replaced.astype(int) - 1, axis=0)
    return np.where(status == _INFERIOR, merits < merits[-1], merits > rivals)


def is_last(status: Floats) -> Flags:
    """Tell which arm a trial ended with: its only winner, or with none its only active arm."""
    left = np.where((status == _SUPERIOR).any(axis=0), status == _SUPERIOR, status == _ACTIVE)
    return left & (left.sum(axis=0) == 1)


def claims(
    status: Floats, merits: Floats, versus_all: bool = False, replaced: Floats | None = None
) -> dict[str, Flags]:
    """Reduce each arm's claim to the columns of a summary.

    `power` is a true claim of benefit. Only where no arm beats the control does a true claim of
    harm count instead. A claim in the wrong direction is false.
    """
    claimed, true = is_claim(status), is_true(status, merits, versus_all, replaced)
    merits = merits.reshape(len(status), -1)
    is_wanted = (status == _SUPERIOR) | (merits[:-1] <= merits[-1]).all(axis=0)
    return {
        "reject": claimed.any(axis=0),
        "power": (claimed & true & is_wanted).any(axis=0),
        "familywise": (claimed & ~true).any(axis=0),
    }


def events(
    status: Floats, merits: Floats, versus_all: bool, replaced: Floats | None = None
) -> dict[str, Flags]:
    """Return all that a result reports of the trials that ended with these statuses."""
    last = is_last(status)
    status = status if replaced is None else with_promotions(status, replaced)
    found = reasons(status, versus_all)
    found |= {f"win_{arm}": won for arm, won in zip(ARMS, wins(status), strict=False)}
    found |= {f"last_{arm}": each for arm, each in zip(ARMS, last, strict=False)}
    if len(status) > 2:
        found |= claims(status, merits, versus_all, replaced)
        claimed = is_claim(status)
        found |= {f"reject_{arm}": each for arm, each in zip(ARMS, claimed[:-1], strict=False)}
    return found


def event_names(arms: int) -> list[str]:
    return list(events(np.zeros((arms, 0)), np.zeros(arms), False))
