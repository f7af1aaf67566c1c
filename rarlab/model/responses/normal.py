"""Normal responses, with a standard deviation that does not follow from the mean."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from rarlab.kernels.arrays import Cube, Floats, Vector
from rarlab.kernels.batch import Batch, is_active
from rarlab.kernels.compiling import separate
from rarlab.model.responses.contract import (
    LARGEST,
    SMALLEST,
    Beliefs,
    Counts,
    Response,
    Truths,
    require_spread,
)
from rarlab.model.responses.differences import Difference, fitted_difference
from rarlab.model.responses.posteriors import Posteriors
from rarlab.model.responses.scenario import Accrual, Scenario
from rarlab.support import checks


@separate()
def _with_flat_priors(batch: Batch, prior: Vector, known_variance: float, out: Cube) -> None:
    """Until each arm has a response and the variance can be estimated, all arms are given alike."""
    means, sds, defined = out[0], out[1], out[2, 0]
    for lane in range(batch.width):
        squares, freedom, fewest = 0.0, 0.0, math.inf
        for arm in range(batch.arms):
            squares += batch.squares[arm, lane]
            freedom += batch.observed[arm, lane] - 1
            fewest = min(fewest, batch.observed[arm, lane])
        variance = known_variance or squares / max(freedom, 0.0)
        defined[lane] = known = fewest > 0 and 0 < variance < math.inf
        for arm in range(batch.arms):
            means[arm, lane] = batch.total[arm, lane] / batch.observed[arm, lane] if known else 0.0
            sd = math.sqrt(variance / batch.observed[arm, lane]) if known else 1.0
            sds[arm, lane] = sd * is_active(batch, arm, lane)


class NormalResponse(Response):
    posteriors = Posteriors(
        _with_flat_priors,
        False,
        "a normal model with a flat prior on each mean and one standard deviation for all arms, "
        "which favored no arm until each had a response and that deviation was available",
    )
    has_free_sd = True

    def difference(
        self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, pooled: bool
    ) -> Difference:
        one_stratum = np.zeros(len(outcomes), int) if pooled else None
        return fitted_difference(treated, outcomes, one_stratum if strata is None else strata)

    def under_difference(self, counts: Counts, pair: tuple[int, int], gap: float) -> Scenario:
        """Keep each arm's own standard deviation. An arm that has none takes the pooled one."""
        observed, total, squares = counts
        pooled = squares.sum() / (observed - 1).sum()
        variances = np.where(squares > 0, squares / np.maximum(observed - 1, 1), pooled)
        means, arms = total / observed, list(pair)
        control = np.average(means[arms] - [gap, 0], weights=(observed / variances)[arms])
        means[arms] = control + gap, control
        return Normal(*means, sd=tuple(np.sqrt(variances)))

    def forecast_truths(self, counts: Counts, beliefs: Beliefs) -> tuple[Scenario, Truths]:
        """Give the means flat priors, and an unknown standard deviation σ the prior 1/σ."""
        require_spread(counts)
        arms, known = len(counts.total), beliefs.known_sd
        freedom = counts.observed.sum() - arms
        sd = sd_by_arm(known, arms) if known else np.sqrt(counts.squares.sum() / freedom)
        central = Normal(*counts.total / counts.observed, sd=sd)
        return central, partial(_means, central, counts.observed, None if known else freedom)


NORMAL = NormalResponse("normal")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Normal(Scenario):
    """Normally distributed responses.

    Parameters
    ----------
    *means : float or array
        Each arm's mean μ. Arrays broadcast into the rows of a grid.
    sd : float or tuple of float
        The standard deviation σ of a response: one for all arms, or one per arm. By default it is
        1, except that a null without one takes that of the scenario that it goes with.
    drift, delay, missing
        See `Scenario`.
    """

    sd: float | tuple[float, ...]
    _states_sd: bool
    response = NORMAL

    def __init__(
        self,
        *means: ArrayLike,
        sd: float | tuple[float, ...] | None = None,
        drift: float = 0.0,
        delay: int | Accrual = 0,
        missing: float = 0.0,
    ) -> None:
        super().__init__(*means, drift=drift, delay=delay, missing=missing)
        spread = checked_sd(1.0 if sd is None else sd, arms=len(means))
        checks.store(self, sd=spread, _states_sd=sd is not None)

    @property
    def sds(self) -> Floats:
        return np.broadcast_to(self.sd, self.means.shape)

    @property
    def _shape(self) -> dict[str, Any]:
        return {"sd": self.sd}

    @property
    def _states_shape(self) -> bool:
        return self._states_sd

    def _quantiles(self, levels: Floats) -> Floats:
        return self.means[..., None] + self.sds[..., None] * ndtri(levels)

    def _check_size(self, n: int) -> None:
        """Refuse means so far above the spread that rounding in a sum of n responses would show."""
        largest = abs(self.means).max() + abs(self.drift)
        if n * largest > 1e15 * (sd := self.sds.min()):
            raise ValueError(
                f"a mean of {largest:g} with sd={sd:g} has too few digits left for n={n}: "
                "subtract a common value from the means"
            )


def checked_sd(sd: Any, arms: int) -> float | tuple[float, ...]:
    """Return one positive standard deviation for all arms, or a tuple of one per arm."""
    if np.ndim(sd) == 0:
        return checks.number("sd", sd, SMALLEST, LARGEST, strict=True)
    if len(sd) != arms:
        raise ValueError(f"sd must be one number, or one for each of the {arms} arms, not {sd!r}")
    return tuple(checks.number("sd", each, SMALLEST, LARGEST, strict=True) for each in sd)


def sd_by_arm(sd: float | tuple[float, ...], arms: int) -> float | tuple[float, ...]:
    """Spell out a pair that stands for the other arms and the control."""
    return (*[sd[0]] * (arms - 1), sd[1]) if isinstance(sd, tuple) and len(sd) < arms else sd


def _means(
    central: Normal,
    observed: Floats,
    freedom: float | None,
    random: np.random.Generator,
    trials: int,
) -> Floats:
    scale = np.sqrt(freedom / random.chisquare(freedom, (trials, 1))) if freedom else 1.0
    sds = np.broadcast_to(central.sds * scale, (trials, len(observed)))
    return np.array([random.normal(central.means, sds / np.sqrt(observed)), sds])
