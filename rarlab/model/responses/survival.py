"""Times to an event, of which each is known only up to the present day.

An arm has `observed` events, and its `total` is the time for which its patients were followed.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rarlab.kernels import generator
from rarlab.kernels.arrays import Cube, Floats
from rarlab.kernels.batch import Arm, Batch
from rarlab.kernels.compiling import inlined
from rarlab.kernels.statistics import SET_ASIDE, summary_of
from rarlab.kernels.vectormath import exp, log
from rarlab.model.responses.contract import LARGEST, SMALLEST, Control, Law, Laws, Share
from rarlab.model.responses.posteriors import normal_approximation
from rarlab.model.responses.ratios import RatioResponse, RatioScenario, summarized
from rarlab.model.responses.scenario import Clock, Scenario
from rarlab.support import checks
from rarlab.support.printing import to_digits

# A batch's last fields. The total is `BASE` plus the time of day for each patient `AT_RISK`.
# `LOG_RANK` is the first of that test's three parts, as of the latest look.
AT_RISK, BASE, LOG_RANK = -5, -4, -3
_LOG_2 = math.log(2)


@inlined
def _draw(law: Law, share: Share, noise: float) -> float:
    """The law has the median and 1 / shape, and the noise is exponential."""
    ratio = max(noise, 1e-20) / _LOG_2
    return law.center * (ratio if law.scale == 1 else exp(law.scale * log(ratio)))


@inlined
def _by_events_and_time(batch: Batch, own: Cube) -> None:
    """With d events in the time T, the estimate is log(T / (d + ½)), of variance 1 / (d + ½)."""
    for arm in range(batch.arms):
        for lane in range(batch.width):
            time, events = batch.total[arm, lane], batch.observed[arm, lane] + 0.5
            batch.observed[arm, lane] = events if time > 0 else 0.0
            batch.total[arm, lane] = events * log(time / events) if time > 0 else 0.0
            batch.squares[arm, lane] = 1.0


@inlined
def _per_patient(arm: Arm, smoothing: float) -> tuple[float, float]:
    """A patient's variance is 1 / ε, where ε is the share of them whose event has been seen."""
    return arm.total / arm.observed, (arm.allocated + 1) / arm.observed


class SurvivalResponse(RatioResponse):
    draw = staticmethod(_draw)
    noise = generator.exponentials
    summary = summary_of(_by_events_and_time, "survival")
    for_targets = staticmethod(_per_patient)
    posteriors = normal_approximation(
        summarized,
        "each arm's log hazard, taken to be constant: with d events in the total follow-up T, its "
        "mean was log((d + ½) / T) and its variance 1 / (d + ½)",
    )
    is_timed = True
    noun, ratio_name, ratio_sign = "median", "hazard ratio", -1.0
    drifting = "median"
    null_example = "Survival(12, 12, accrual=15)"
    arm_control = Control("Median time", (17.0, 12.0), (0.5, 60, 0.5))
    controls: ClassVar = {
        "accrual": Control("Patients per unit of time", 15.0, (0.5, 100, 0.5)),
        "shape": Control("Weibull shape (1: constant hazard)", 1.0, (0.3, 3, 0.05), (0.1, 20)),
        "loss": Control("Hazard of loss to follow-up", 0.0, (0, 0.1, 0.002), (0, 1e8)),
    }

    def placeholder(self, arms: int) -> Scenario:
        return Survival(*[1] * arms, accrual=1)

    def quantity(self, lower_is_better: bool = False) -> str:
        return "median time"

    def total_name(self, lower_is_better: bool = False) -> str:
        return "total follow-up"


SURVIVAL = SurvivalResponse("survival")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Survival(RatioScenario):
    """Weibull times to an event, in patients who arrive as a Poisson process.

    A time is censored if the patient is lost, or has had no event by the day of an analysis. An
    arm's hazard ratio is (the control's median / its own) to the power `shape`.

    Parameters
    ----------
    *medians : float or array
        Each arm's median time, with the control last. Arrays broadcast into the rows of a grid.
    accrual : float
        The patients who arrive in one unit of time, on average.
    shape : float
        From 0.1 to 20. The hazard is constant at 1, falls below that, and rises above it.
    loss : float
        The hazard of being lost to follow-up, in the same unit, whatever the arm.
    drift : float
        A change added to every median: 0 for the first patient, rising linearly to this for the
        last.

    Examples
    --------
    >>> Survival(16, 12, accrual=15).hazard_ratios.round(2).tolist()
    [[0.75, 1.0]]
    """

    accrual: float
    shape: float
    loss: float
    response = SURVIVAL

    def __init__(
        self,
        *medians: ArrayLike,
        accrual: float,
        shape: float = 1.0,
        loss: float = 0.0,
        drift: float = 0.0,
    ) -> None:
        checks.store(
            self,
            accrual=checks.number("accrual", accrual, SMALLEST, LARGEST, strict=True),
            shape=checks.number("shape", shape, 0.1, 20),
            loss=checks.number("loss", loss, 0, LARGEST),
        )
        super().__init__(*medians, drift=drift)

    @property
    def medians(self) -> Floats:
        """Give each arm's, at [row, arm]. `means` has `shape` times their logarithms."""
        return self._shown(self.means)

    @property
    def hazard_ratios(self) -> Floats:
        """Give each arm's against the control, at [row, arm]."""
        return self.response.effect_of(self.means - self.means[:, -1:])

    @property
    def sds(self) -> Floats:
        """Give that of one event's part in an estimate of the log hazard."""
        return np.ones(self.means.shape)

    @property
    def _power(self) -> float:
        return self.shape

    @property
    def _shape(self) -> dict[str, Any]:
        return {"accrual": self.accrual, "shape": self.shape, "loss": self.loss}

    @property
    def _common(self) -> dict[str, Any]:
        return self._shape

    @property
    def _identity(self) -> str:
        return repr(self._shape)

    @property
    def _model(self) -> str:
        times = "exponential times" if self.shape == 1 else f"Weibull times of shape {self.shape:g}"
        lost = f"were lost at the hazard {self.loss:g}" if self.loss else "were never lost"
        return f"{times}, in patients who arrived at random at the rate {self.accrual:g} and {lost}"

    @property
    def _own_fields(self) -> int:
        return SET_ASIDE - AT_RISK

    @property
    def _clock(self) -> Clock:
        return Clock(self.accrual, self.loss)

    @property
    def _drift_step(self) -> float:
        return to_digits(self.medians[0, -1] / 4, 1)

    def _laws(self, means: Floats, sds: Floats, drift: float, lower_is_better: bool) -> Laws:
        return Laws(np.exp(means / self.shape), np.full(means.shape, 1 / self.shape), drift)

    def _set_stresses(self, drift: float = 0.0, delay: Any = 0, missing: float = 0.0) -> None:
        if delay or missing:
            raise ValueError(
                "times to an event take no delay or missing: each is known as soon as it passes, "
                "and patients drop out at the hazard loss"
            )
        super()._set_stresses(drift)

    def _can_drift(self, rows: Floats, drift: float) -> np.ndarray:
        return (self._shown(rows) + drift > 0).all(axis=1)

    def _check_size(self, n: int) -> None:
        """Refuse times so short beside the trial's length that the clock would round them away."""
        if n / self.accrual > 1e9 * (shortest := self.medians.min()):
            raise ValueError(
                f"a median of {shortest:g} is too short for n={n} at accrual={self.accrual:g}: "
                "give both in one unit of time"
            )
