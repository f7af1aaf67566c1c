"""A log's strata as a truth to simulate: their shares, and how far their levels lie apart."""

from typing import NamedTuple

import numpy as np

from rarlab.analysis.logs.reading import TrialData, arm_numbers
from rarlab.analysis.strata import stratum_numbers
from rarlab.engine.simulation.standardizing import standardized
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.model.responses.contract import Counts
from rarlab.model.responses.scenario import Scenario, with_means
from rarlab.model.responses.strata import Strata
from rarlab.model.trial import Trial

_ROOM = 0.95  # how much of the way to the end of its range a stratum's mean may go


class LoggedStrata(NamedTuple):
    """The strata of a Trial's test, which are none unless there are two or more."""

    labels: tuple[str, ...] = ()
    numbers: Int64s | None = None  # each patient's place among the labels

    @classmethod
    def of(cls, data: TrialData, trial: Trial) -> "LoggedStrata":
        return (
            cls(trial.strata or (), stratum_numbers(data, trial))
            if trial._strata_in_test
            else cls()
        )

    def standardized(self, data: TrialData, pooled: Floats, arms: list[int]) -> Floats:
        """Replace some arms' `Counts`, at [field, arm], by those over a common mix of strata."""
        counts = np.array(pooled, float)
        if self.labels:
            records = np.array(self._counts(data)).swapaxes(0, 1)[..., arms, None]
            counts[:, arms] = standardized(data.response, records, counts[:, arms, None])[..., 0]
        return counts

    def around(self, data: TrialData, central: Scenario) -> Scenario:
        """Give a truth the log's strata. Its overall means stay, and each stratum has its effects.

        The strata come closer together where the range of a mean leaves them no room.
        """
        if not self.labels:
            return central
        patients = np.bincount(self._numbers(data), minlength=len(self.labels)) + 0.5
        shares, levels = patients / patients.sum(), _levels(self._counts(data))
        offsets, (low, high) = levels - shares @ levels, central.response.range
        room = np.where(offsets > 0, high - central.means.max(), central.means.min() - low)
        differ = offsets != 0
        offsets *= np.min(_ROOM * room[differ] / abs(offsets[differ]), initial=1.0)
        parts = (with_means(central, central.means + each) for each in offsets)
        return Strata(dict(zip(self.labels, parts, strict=True)), shares.tolist())

    def _numbers(self, data: TrialData) -> Int64s:
        assert self.numbers is not None
        return self.numbers[: len(data)]

    def _counts(self, data: TrialData) -> Counts:
        """Return them at [stratum, arm]."""
        outcomes, shape = data.log["outcome"].to_numpy(), (len(self.labels), len(data.arms))
        known = ~np.isnan(outcomes)
        cells, values = (self._numbers(data) * shape[1] + arm_numbers(data))[known], outcomes[known]
        observed, total = (np.bincount(cells, x, np.prod(shape)) for x in (None, values))
        squares = np.bincount(cells, (values - total[cells] / observed[cells]) ** 2, len(total))
        return Counts(*(each.reshape(shape).astype(float) for each in (observed, total, squares)))


def _levels(counts: Counts) -> Floats:
    """Fit a level for each stratum beside one for each arm, and shrink those that are uncertain.

    Chance alone would set small strata far apart. So the levels are taken as random, with their
    variance estimated by the method of moments.
    """
    observed, total, squares = counts
    sizes, seen = observed.sum(axis=1), observed.any(axis=1)
    mix = observed / np.maximum(sizes, 1)[:, None]
    normal = np.diag(observed.sum(axis=0)) - observed.T @ mix
    effects = np.linalg.lstsq(normal, total.sum(axis=0) - total.sum(axis=1) @ mix, rcond=1e-10)[0]
    levels = (total.sum(axis=1) - observed @ effects) / np.maximum(sizes, 1)
    freedom = sizes.sum() - seen.sum() - (observed.any(axis=0).sum() - 1)
    if freedom < 1 or seen.sum() < 2:
        return np.zeros(len(sizes))
    misfit = total / np.maximum(observed, 1) - levels[:, None] - effects
    within = (squares.sum() + (observed * misfit**2).sum()) / freedom
    levels -= np.average(levels, weights=sizes)
    excess = sizes @ levels**2 - (seen.sum() - 1) * within
    if excess <= 0:
        return np.zeros(len(sizes))
    between = excess / (sizes.sum() - sizes @ sizes / sizes.sum())
    return seen * levels * between / (between + within / np.maximum(sizes, 1))
