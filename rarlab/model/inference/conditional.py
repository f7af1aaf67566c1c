"""The score test given the total number of successes, under the trial's own design.

With equal rates, the chance of a table given its total does not depend on the rate, whatever the
design. So a critical value for each total holds the level at every rate at once.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from rarlab.kernels.arrays import Vector
from rarlab.kernels.batch import Arm
from rarlab.kernels.kernel import Kernel, kernel
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.contract import Rejection, Test, TestWords, level_of
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response, response_of
from rarlab.support import checks
from rarlab.support.storage import saved

TIED = 1e-11  # statistics this close count as equal


@saved
@dataclass(frozen=True)
class Conditional(Test):
    """The score test for two binary arms, with a critical value for each total of successes.

    It is valid under any design without calibration, and under an adaptive one it usually has more
    power than any single threshold. The critical values are worked out when a trial is evaluated
    or calibrated, from the Trial alone: they know nothing of a drift, a delay or dropout. The test
    in that result has them, and `table` shows them. In any other Trial they are worked out afresh,
    unless you give them as `critical` yourself.

    Parameters
    ----------
    alpha, alternative
        As in `Wald`.
    critical : sequence of float, optional
        For each total from 0 to n, the value that |z|, z or −z must be above. An undefined z is 0.
    """

    full_name = "conditional score test"

    critical: tuple[float, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.critical is not None:
            if np.ndim(self.critical) != 1:
                raise TypeError(
                    f"critical must have a number for each total, not {self.critical!r}"
                )
            checks.store(self, critical=tuple(checks.number("critical", x) for x in self.critical))

    def table(self) -> pd.DataFrame:
        """Tabulate the `critical` value for each total of `successes`, rounded to the safe side."""
        rounded = np.ceil(self._critical() * 1e6 - 1e-6) / 1e6 + 0.0
        return pd.DataFrame({"successes": np.arange(len(rounded)), "critical": rounded})

    def _critical(self) -> Vector:
        if self.critical is None:
            raise ValueError(
                "Conditional has no critical values until it meets a design: take it from "
                "calibrate(trial).test or evaluate(trial, scenario).test"
            )
        return np.array(self.critical)

    def rejection(self, response: str, comparisons: int = 1) -> Rejection:
        return Rejection(statistic(self).given(critical=self._critical()), TIED)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        return TestWords(
            self.full_name,
            "Each total's critical value came from the distribution of z given that total, under "
            f"this design, at the level {self.alpha:.6g}.",
        )

    def check(self, n: int, arms: int, response: str) -> None:
        if arms != 2 or response_of(response) is not BINARY:
            raise ValueError(
                f"Conditional needs two arms with binary responses, not {arms} with {response} "
                "ones: only then do the total successes remove the unknown rate. Calibrate Score."
            )
        if self.critical is not None and n != len(self.critical) - 1:
            raise ValueError(
                f"this Conditional has critical values for n={len(self.critical) - 1}, not for "
                f"n={n}: use a new Conditional()"
            )

    @property
    def is_ready(self) -> bool:
        return self.critical is not None

    def for_any_size(self) -> Self:
        return replace(self, alpha=level_of(self), critical=None)


def statistic(test: Test) -> Kernel:
    """Return the kernel for the score statistic itself, on the test's side."""
    return _excess.given(side=SIDES[test.alternative], critical=np.zeros(1))


@kernel
def _excess(a: Arm, b: Arm, side: float, critical: Vector) -> float:
    successes, patients = a.total + b.total, a.observed + b.observed
    lead = a.total * b.observed - b.total * a.observed
    variance = a.observed * b.observed * successes * (patients - successes) / patients
    z = (abs(lead) if side == 0 else side * lead) / math.sqrt(variance)
    return (z if variance > 0 else 0.0) - critical[min(int(successes), len(critical) - 1)]
