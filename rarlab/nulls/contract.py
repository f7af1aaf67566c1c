"""What is asked of a trial's behavior under null hypotheses, and which hypotheses those are."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab.inference.contract import Size, rejecting_above
from rarlab.job import final_test
from rarlab.kernels.arrays import Floats
from rarlab.scenarios import Normal, Scenario, mean_columns, with_means
from rarlab.support import checks
from rarlab.trial import Trial

# Closer together at the ends, where an adaptive design's error often has a narrow peak.
_SOME_RATES = np.array([2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98]) / 100


class Errors(NamedTuple):
    """The type I error under each null."""

    nulls: Scenario
    sizes: Floats
    standard_errors: Floats

    def worst(self) -> Size:
        at = self.sizes.argmax()
        return Size(self.sizes[at], self.standard_errors[at], self.nulls.means[at, -1])

    def table(self) -> pd.DataFrame:
        means = self.nulls.means
        each = mean_columns(self.nulls) if np.ptp(means, axis=1).any() else {}
        found = {"size": self.sizes, "size_se": self.standard_errors}
        return pd.DataFrame({"mean": means[:, -1], **each, **found})


class Null:
    """One trial under some nulls. Its methods take that trial, with any threshold."""

    def errors(self, trial: Trial) -> Errors:
        raise NotImplementedError

    def worst(self, trial: Trial) -> Size:
        return self.errors(trial).worst()

    def completed(self, trial: Trial) -> Trial:
        """Return the trial with its test's rule worked out, if that depends on the design."""
        return trial

    def held(self, trial: Trial, alpha: float) -> Trial:
        """Return the least strict variant whose worst type I error is at most alpha."""
        raise NotImplementedError

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        """Given that variant, return those at the ends of its 95% Monte Carlo interval, if any."""
        return ()


def with_threshold(trial: Trial, evidence: float, alpha: float) -> Trial:
    return replace(trial, test=rejecting_above(final_test(trial), evidence, alpha))


def warn_if_above(size: Size, alpha: float) -> None:
    # The threshold and the check each have this error, and the check takes the worst of many.
    if size.se and size > alpha + 5 * size.se:
        warnings.warn(
            f"on fresh trials the calibrated type I error is {size:.4f} ± {size.se:.4f}, "
            f"above alpha={alpha:g}: calibrate again with more reps",
            RuntimeWarning,
            stacklevel=5,
        )


def usual_nulls(scenario: Scenario, rates: Floats = _SOME_RATES) -> Scenario:
    """Make equal arms with this scenario's stresses, at some rates or at the control's means."""
    if scenario.response == "binary":
        low, high = max(0, -scenario.drift), min(1, 1 - scenario.drift)
        means = (low + (high - low) * rates).round(12)
    else:
        means = np.unique(scenario.means[:, -1])
    return with_means(scenario, means[:, None].repeat(scenario.arms, axis=1))


def checked_null(null: Scenario) -> Scenario:
    checks.instance("null", null, Scenario, "Normal(0, 0)")
    if not (np.diff(np.sort(null.means), axis=1) == 0).any(axis=1).all():
        arms = "both arms" if null.arms == 2 else "two or more arms"
        raise ValueError(f"null must have equal means on {arms} in every row, not {null}")
    return null


def null_for(scenario: Scenario, null: Scenario | None) -> Scenario | None:
    """Return the nulls that go with a scenario, or None for every rate of two ideal arms.

    A null that has no stresses of its own takes the scenario's.
    """
    if null is None:
        ideal = scenario.response == "binary" and scenario.arms == 2 and not scenario.stresses
        return None if ideal else usual_nulls(scenario)
    if checked_null(null).response != scenario.response or null.arms != scenario.arms:
        raise ValueError(
            f"null must have {scenario.response} responses and {scenario.arms} arms, like scenario"
        )
    spread: dict[str, Any] = {"sd": null.sd} if isinstance(null, Normal) else {}
    try:
        return null if null.stresses else type(null)(*null.means.T, **spread, **scenario.stresses)
    except ValueError as error:
        raise ValueError(f"null takes the scenario's drift, and then {error}") from None
