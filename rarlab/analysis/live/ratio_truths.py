"""The truth for a forecast of ordinal or survival responses, as the log estimates it.

The arms' means have the normal posterior that designs and rules use. All else is taken as known.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rarlab.analysis.live.follow_up import FollowUp
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.logs.reading import arm_numbers
from rarlab.engine.job import Followed
from rarlab.engine.simulation.standardizing import standardize
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import batch_of
from rarlab.model.responses.contract import Truths
from rarlab.model.responses.ordinal import Ordinal
from rarlab.model.responses.scenario import Scenario
from rarlab.model.responses.strata import Strata
from rarlab.model.responses.survival import Survival

_FEWEST_CENSORED = 5
_LIKE_ALL = 5.0  # the patients like those of the whole log that each stratum's levels gain


class Fitted(NamedTuple):
    means: Floats  # of the posterior, by arm
    sds: Floats
    at: Callable[[Floats], Scenario]  # the truth that has any such means

    @property
    def truths(self) -> Truths:
        return partial(_drawn, self.means, self.sds)


def _drawn(means: Floats, sds: Floats, random: np.random.Generator, trials: int) -> Floats:
    drawn = random.normal(means, sds, (trials, len(means)))
    return np.array([drawn, np.ones(drawn.shape)])


def fitted(followed: Replay) -> Fitted:
    data, seen = followed.data, batch_of(followed.seen.cells[..., :1].copy(), 1)
    standardize(data.response, followed.tested(), seen, followed.job.scenario._own_fields)
    observed, total, squares = (x[:, 0] for x in (seen.observed, seen.total, seen.squares))
    if not ((observed > 0) & (squares > 0)).all():
        raise ValueError(
            f"the log does not yet tell each arm's {data.response.noun}, so a forecast needs a "
            "scenario"
        )
    fit = _survival if data.response.is_timed else _ordinal
    means, at = fit(followed, total / observed)
    return Fitted(means, np.sqrt(squares / observed), at)


def _by_cell(followed: Replay, values: np.ndarray) -> Floats:
    """Add up the patients' values at [stratum of the test, arm]."""
    count = followed.job.trial._strata_in_test
    sums = np.zeros((max(count, 1), followed.seen.arms))
    np.add.at(sums, (followed.stratum_numbers * (count > 0), arm_numbers(followed.data)), values)
    return sums


def _shares(followed: Replay) -> Floats:
    patients = _by_cell(followed, np.ones(len(followed.data))).sum(axis=1) + 0.5
    return patients / patients.sum()


def _joined(followed: Replay, parts: Sequence[Scenario]) -> Scenario:
    if len(parts) == 1:
        return parts[0]
    labels = followed.job.trial.strata or ()
    return Strata(dict(zip(labels, parts, strict=True)), _shares(followed).tolist())


def _ordinal(followed: Replay, means: Floats) -> tuple[Floats, Callable[[Floats], Scenario]]:
    """The means are against all patients, and are moved so that the control's odds ratio is 1."""
    outcomes, count = followed.data.log["outcome"].to_numpy(), len(followed.data.levels or ())
    counts = np.array([_by_cell(followed, outcomes == x + 1).sum(axis=1) for x in range(count)]).T
    overall = (counts.sum(axis=0) + 1 / count) / (counts.sum() + 1)  # no level is impossible
    own = (counts + _LIKE_ALL * overall) / (counts.sum(axis=1, keepdims=True) + _LIKE_ALL)
    controls = [Ordinal(1, math.exp(means[-1]), levels=each).chances[0, -1] for each in own]

    def at(means: Floats) -> Scenario:
        return _joined(followed, [Ordinal(*np.exp(means), levels=each) for each in controls])

    return means - means[-1], at


def _survival(followed: Replay, means: Floats) -> tuple[Floats, Callable[[Floats], Scenario]]:
    """A stratum's hazard is multiplied by (its events + 1) / (those expected of it + 1)."""
    times, events = (_by_cell(followed, each) for each in FollowUp.of(followed.data))
    offsets = np.log((times @ np.exp(-means) + 1) / (events.sum(axis=1) + 1))
    offsets *= len(offsets) > 1
    level = _shares(followed) @ offsets
    if (accrual := _accrual(followed)) is None and len(followed.data) < followed.size:
        raise ValueError(
            "the log does not tell how fast patients come, since the times of those without an "
            "event do not fall with the order of enrollment. So a forecast needs a scenario"
        )
    accrual = accrual or len(followed.data) / times.max()  # it is not used once all have come

    def at(means: Floats) -> Scenario:
        parts = [Survival(*np.exp(means + x - level), accrual=accrual) for x in offsets]
        return _joined(followed, parts)

    return means + level + math.log(math.log(2)), at


def _accrual(followed: Replay) -> float | None:
    """Go by the dates, or by the patients who came while the longest-followed one was at risk."""
    if calendar := followed.calendar:
        span = calendar.ended.max() - calendar.entered[0]
        return float((len(calendar.entered) - 1) / span) or None
    times, events = FollowUp.of(followed.data)
    censored = np.flatnonzero(~events)
    if len(censored) < _FEWEST_CENSORED or not np.ptp(times[censored]):
        return None
    if np.corrcoef(censored, times[censored])[0, 1] > -0.8:
        return None
    first = censored[times[censored].argmax()]
    return float((len(times) - 1 - first) / times[first]) or None


def patients_followed(followed: Replay, accrual: float) -> Followed:
    """Take every patient without an event to be at risk, and followed up to today."""
    times, events = FollowUp.of(followed.data)
    since_last = times[-1]
    if calendar := followed.calendar:
        since_last = calendar.ended.max() - calendar.entered[-1]
    elif not events.all():  # go back to the last patient whose time tells when they came
        last = np.flatnonzero(~events)[-1]
        since_last = max(since_last, times[last] - (len(times) - 1 - last) / accrual)
    arms = arm_numbers(followed.data)
    return Followed(times, events, ~events, arms, followed.stratum_numbers, float(since_last))
