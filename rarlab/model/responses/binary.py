"""Binary responses: a success or a failure."""

import math
from functools import partial

import numpy as np

from rarlab.kernels import generator
from rarlab.kernels.arrays import Cube, Floats, Vector
from rarlab.kernels.batch import Arm, Batch, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.model.responses.contract import (
    Beliefs,
    Counts,
    Law,
    Laws,
    Response,
    ScoreTest,
    Share,
    Truths,
    Variances,
)
from rarlab.model.responses.differences import Difference, Usual
from rarlab.model.responses.posteriors import Posteriors
from rarlab.model.responses.rates import RateDifference, control_rate, one_table, several_tables
from rarlab.model.responses.scenario import Scenario
from rarlab.support.printing import to_digits
from rarlab.support.words import Reference


@inlined
def _draw(law: Law, share: Share, noise: float) -> float:
    """The law's center is the chance of the good outcome."""
    good = 0.0 if law.lower_is_better else 1.0
    return good if share.uniform < share.start + share.width * law.center else 1 - good


@inlined
def _moments(arm: Arm, smoothing: float) -> tuple[float, float]:
    rate = (arm.total + smoothing) / (arm.observed + 2 * smoothing)
    return rate, rate * (1 - rate)


@inlined
def _as_arm(observed: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Less variance than the rate implies is worth more patients. The 1s steady a small sample."""
    worth = observed * (observed * mean * (1 - mean) + 1) / (observed * variance + 1)
    return worth, worth * mean, 0.0


@inlined
def _pooled(a: Arm, b: Arm, null: float) -> tuple[float, float]:
    rate = (a.total + b.total) / (a.observed + b.observed)
    return rate * (1 - rate), rate * (1 - rate)


@inlined
def _farrington_manning(a: Arm, b: Arm, null: float) -> tuple[float, float]:
    rate_b = control_rate(a.total, a.observed, b.total, b.observed, null)
    return (rate_b + null) * (1 - rate_b - null), rate_b * (1 - rate_b)


@separate()
def _betas(batch: Batch, prior: Vector, known_variance: float, out: Cube) -> None:
    a, b = out[0], out[1]
    for arm in range(batch.arms):
        prior_a, prior_b = prior[2 * arm], prior[2 * arm + 1]
        for lane in range(batch.width):
            a[arm, lane] = batch.total[arm, lane] + prior_a
        for lane in range(batch.width):
            failures = batch.observed[arm, lane] - batch.total[arm, lane]
            b[arm, lane] = (failures + prior_b) * is_active(batch, arm, lane)
    out[2].fill(1.0)


class BinaryResponse(Response):
    draw = staticmethod(_draw)
    noise = generator.uniforms
    needs_noise = False
    is_measured = False
    mirrored_from = 1.0
    moments = staticmethod(_moments)
    as_arm = staticmethod(_as_arm)
    takes_smoothing = True
    added_if_empty = 1.0
    posteriors = Posteriors(_betas, True, "a Beta prior on each arm's rate")

    def laws(self, means: Floats, sds: Floats, drift: float, lower_is_better: bool) -> Laws:
        return Laws(1 - means, sds, -drift) if lower_is_better else Laws(means, sds, drift)

    def null_variances(self, null: float) -> Variances:
        return _farrington_manning if null else _pooled

    range = (0, 1)
    includes_ends = True
    guards_range = True
    usual_mean = 0.5

    def shifted(self, means: Floats, shifts: Floats, drift: float) -> Floats:
        moved = np.sin((angle_of(means) + shifts).clip(0, math.pi / 2)) ** 2
        return moved.round(4).clip(*within_drift((0, 1), drift))

    def steady_sd(self, sds: Floats) -> float:
        return 0.5

    def other_controls(self, mean: float, sd: float) -> list[float]:
        rare = max(min(mean, 1 - mean), 0.01)  # whose odds are halved and doubled
        rates = [to_digits(x * rare / (1 - rare + x * rare), 2) for x in (0.5, 2)]
        return rates if mean <= 0.5 else [1 - each for each in reversed(rates)]

    def control_step(self, mean: float, sd: float) -> float:
        return to_digits(max(min(mean, 1 - mean), 0.025) / 2.5, 1)

    def possible(self, means: Floats, control: float, drift: float) -> Floats:
        return means.clip(max(-drift, 0), min(1 - drift, 1))

    def bad_outcomes(self, total: Floats, patients: Floats, lower_is_better: bool) -> Floats:
        return total if lower_is_better else patients - total

    def usual_analysis(
        self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, side: float
    ) -> Usual:
        if strata is None:
            return one_table(outcomes[treated], outcomes[~treated], side)
        return several_tables(treated, outcomes, strata, side)

    def difference(
        self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, pooled: bool
    ) -> Difference:
        return RateDifference(treated, outcomes, strata)

    def forecast_truths(self, counts: Counts, beliefs: Beliefs) -> tuple[Scenario, Truths]:
        a, b = beliefs.beta_prior.T + np.array([counts.total, counts.observed - counts.total])
        return Binary(*a / (a + b)), partial(_rates, a, b)

    noun = "rate"

    def score_test(self, gap: float) -> ScoreTest:
        if not gap:
            return ScoreTest("score test", "was that at the two arms' pooled rate")
        return ScoreTest(
            "Farrington–Manning score test",
            "was that at the maximum likelihood rates among those that differ by the margin",
            Reference("Farrington and Manning", 1990, "Statistics in Medicine"),
        )

    def quantity(self, lower_is_better: bool = False) -> str:
        return "event rate" if lower_is_better else "success rate"

    def total_name(self, lower_is_better: bool = False) -> str:
        return "events" if lower_is_better else "successes"


BINARY = BinaryResponse("binary")


class Binary(Scenario):
    """Success or failure.

    Parameters
    ----------
    *means : float or array
        Each arm's success rate θ, in [0, 1]. Arrays broadcast into the rows of a grid.
    drift, delay, missing
        See `Scenario`.

    Examples
    --------
    >>> Binary([0.4, 0.5], 0.4).means.tolist()
    [[0.4, 0.4], [0.5, 0.4]]
    """

    response = BINARY

    @property
    def sds(self) -> Floats:
        return np.sqrt(self.means * (1 - self.means))


def angle_of(rates: Floats) -> Floats:
    """Return arcsin √θ, the scale on which an estimated rate has a constant variance."""
    return np.arcsin(np.sqrt(rates))


def within_drift(rates: tuple[float, float], drift: float) -> tuple[float, float]:
    """Return the part of a range of starting rates that a drift keeps within 0 and 1."""
    low, high = max(rates[0], -drift), min(rates[1], round(1 - drift, 12))
    if low > high:
        raise ValueError(
            f"drift={drift:g} takes every rate from {rates[0]:g} to {rates[1]:g} past 0 or 1"
        )
    return low + 0.0, high


def _rates(a: Floats, b: Floats, random: np.random.Generator, trials: int) -> Floats:
    rates = random.beta(a, b, (trials, len(a)))
    return np.array([rates, np.sqrt(rates * (1 - rates))])
