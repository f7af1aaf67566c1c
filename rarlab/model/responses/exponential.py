"""Exponential responses, whose standard deviation is their mean."""

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from rarlab.kernels import generator
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import inlined
from rarlab.model.responses.contract import (
    LARGEST,
    SMALLEST,
    Beliefs,
    Counts,
    Laws,
    Response,
    ScoreTest,
    Truths,
    Variances,
    require_spread,
)
from rarlab.model.responses.scenario import Scenario


@inlined
def _moments(arm: Arm, smoothing: float) -> tuple[float, float]:
    mean = arm.total / arm.observed
    return mean, mean * mean


@inlined
def _pooled(a: Arm, b: Arm, null: float) -> tuple[float, float]:
    variance = ((a.total + b.total) / (a.observed + b.observed)) ** 2
    return variance, variance


class ExponentialResponse(Response):
    """It has no posteriors: a normal one would starve an arm whose first response was short."""

    noise = generator.exponentials
    moments = staticmethod(_moments)

    def laws(self, means: Floats, sds: Floats, drift: float, lower_is_better: bool) -> Laws:
        return Laws(0 * means, means, scale_drift=drift)

    def null_variances(self, null: float) -> Variances:
        return _pooled

    range = (SMALLEST, LARGEST)
    usual_mean = 1.0

    def shifted(self, means: Floats, shifts: Floats, drift: float) -> Floats:
        return np.maximum(means * np.exp(shifts), -2 * drift)

    def steady_sd(self, sds: Floats) -> float:
        return 1.0

    def other_controls(self, mean: float, sd: float) -> list[float]:
        return [mean / 2, mean * 2]

    def control_step(self, mean: float, sd: float) -> float:
        return sd / 4

    def possible(self, means: Floats, control: float, drift: float) -> Floats:
        return np.maximum(means, max(-drift, 0) + control / 10)

    def under_difference(self, counts: Counts, pair: tuple[int, int], gap: float) -> Scenario:
        means, arms = counts.total / counts.observed, list(pair)
        (n_a, n_b), (total_a, total_b) = counts.observed[arms], counts.total[arms]
        control = Polynomial([0, 1])
        arm = control + gap
        slope = (total_a - n_a * arm) * control**2 + (total_b - n_b * control) * arm**2
        roots = slope.roots().real
        both = np.c_[roots + gap, roots][np.minimum(roots, roots + gap) > 0]
        costs = np.log(both) @ [n_a, n_b] + (1 / both) @ [total_a, total_b]
        means[arms] = both[costs.argmin()]
        return Exponential(*means)

    def forecast_truths(self, counts: Counts, beliefs: Beliefs) -> tuple[Scenario, Truths]:
        """Give each mean θ the prior 1/θ."""
        require_spread(counts)
        return Exponential(*counts.total / counts.observed), partial(_means, counts)

    def impossible(self, outcomes: Floats) -> np.ndarray:
        return outcomes <= 0

    outcomes_must_be = "above 0"

    def score_test(self, gap: float) -> ScoreTest:
        return ScoreTest("score test", "came from the square of the two arms' pooled mean")


EXPONENTIAL = ExponentialResponse("exponential")


class Exponential(Scenario):
    """Exponentially distributed responses, of which none is censored. For those, use `Survival`.

    Parameters
    ----------
    *means : float or array
        Each arm's mean θ (not its rate), above 1e-50. Arrays broadcast into the rows of a grid.
    drift, delay, missing
        See `Scenario`.
    """

    response = EXPONENTIAL

    @property
    def sds(self) -> Floats:
        return self.means

    def _quantiles(self, levels: Floats) -> Floats:
        return -self.means[..., None] * np.log(1 - levels)


def _means(counts: Counts, random: np.random.Generator, trials: int) -> Floats:
    means = counts.total / random.standard_gamma(counts.observed, (trials, len(counts.total)))
    return np.array([means, means])
