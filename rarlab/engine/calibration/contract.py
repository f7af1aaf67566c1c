"""What is asked of a trial's behavior under some null hypotheses."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from rarlab.kernels.arrays import Floats
from rarlab.model.calibration import TypeIError
from rarlab.model.default_tests import final_test
from rarlab.model.nulls import Nulls, on_edge
from rarlab.model.responses.scenario import Scenario, mean_columns
from rarlab.model.trial import Trial


class Errors(NamedTuple):
    """The type I error under each null."""

    nulls: Scenario
    sizes: Floats
    standard_errors: Floats
    gap: float = 0.0  # as in `Nulls`

    def worst(self) -> TypeIError:
        at = self.sizes.argmax()
        control = self.nulls._shown(self.nulls.means[at, -1])
        return TypeIError(self.sizes[at], self.standard_errors[at], control)

    def table(self) -> pd.DataFrame:
        means = self.nulls.means
        each = mean_columns(self.nulls) if not on_edge(means, self.gap).all() else {}
        found = {"size": self.sizes, "size_se": self.standard_errors}
        return pd.DataFrame({"mean": self.nulls._shown(means[:, -1]), **each, **found})


class ErrorSource:
    """One trial under some nulls. Its methods take that trial, with any threshold."""

    nulls: Nulls  # those tried so far

    def errors(self, trial: Trial) -> Errors:
        raise NotImplementedError

    def worst(self, trial: Trial) -> TypeIError:
        return self.errors(trial).worst()

    def remeasured(self, trial: Trial) -> TypeIError:
        """Return the worst null's error, on fresh trials if that is worth their cost."""
        return self.worst(trial)

    def search(self, trial: Trial, widely: bool = True) -> None:
        """Try further nulls, if the trial's worst error may lie at one that was not tried."""

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        """Return the least strict variant whose worst type I error is at most alpha."""
        raise NotImplementedError

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        """Return the very same trial if it holds alpha, and otherwise a stricter one that does."""
        return self.held_to(trial, alpha) if self.worst(trial) > alpha else trial

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        """Given that variant, return those at the ends of its 95% Monte Carlo interval, if any."""
        return ()


def with_threshold(trial: Trial, evidence: float, alpha: float) -> Trial:
    test = replace(final_test(trial), alpha=alpha, _stamp=None)
    return replace(trial, test=test.rejecting_above(float(evidence)))
