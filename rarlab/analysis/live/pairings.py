"""Which control, and which patients, each arm of a real trial is compared with.

A trial that goes on after a win enrolls controls who were never randomized against the winner, and
after a promotion it has another control. An estimate must be of the comparison that was made.
"""

from typing import NamedTuple

import numpy as np

from rarlab.analysis.live.decisions import Look
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.logs.reading import TrialData, as_it_was


class Pairing(NamedTuple):
    arm: int
    control: int
    parted_at: Look | None = None  # the look at which the two parted, if the trial went on


def plain_pairings(data: TrialData) -> list[Pairing]:
    control = len(data.arms) - 1
    return [Pairing(arm, control) for arm in range(control)]


def pairings_of(followed: Replay) -> list[Pairing]:
    """Return one for each arm but the original control."""
    if followed.job.after_win == "stop":
        return plain_pairings(followed.data)
    return [_followed(each, followed) for each in plain_pairings(followed.data)]


def _followed(pairing: Pairing, followed: Replay) -> Pairing:
    arm, control, _ = pairing
    for look in followed.looks:
        replaced, decided_at = look.decision.replaced, look.decision.decided_at
        if replaced[arm] or decided_at[arm]:
            control = int(replaced[arm]) - 1 if replaced[arm] else control
            return Pairing(arm, control, None if look.decision.stopped else look)
        control = int(max(np.flatnonzero((replaced > 0) & (decided_at == 0)), default=control))
    return Pairing(arm, control)


def concurrent(data: TrialData, pairing: Pairing) -> TrialData:
    """Return the patients who came while both arms were in the trial, with today's outcomes."""
    patients = pairing.parted_at.n if pairing.parted_at else len(data)
    return as_it_was(data, data.log["outcome"].to_numpy()[:patients])


def as_decided(followed: Replay, pairing: Pairing) -> TrialData:
    """Return the log as it stood at the look that parted the two arms, or that ended the trial."""
    look = pairing.parted_at or followed.stop
    return look.log_then(followed.data) if look else followed.data
