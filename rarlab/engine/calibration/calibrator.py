"""Holding a trial to a level under its nulls, and measuring the type I error that it then has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from rarlab.engine.calibration.boundary import ExactBoundaryErrors
from rarlab.engine.calibration.contract import ErrorSource
from rarlab.engine.calibration.exact import ExactErrors, Tails
from rarlab.engine.calibration.guarded import EVERY_RATE
from rarlab.engine.calibration.levels import ExactMonitoredErrors, SimulatedLevelErrors
from rarlab.engine.calibration.pools import PooledTails
from rarlab.engine.calibration.runs import TUNING, VALIDATION, NullRuns
from rarlab.engine.calibration.simulated import SimulatedErrors
from rarlab.engine.cost import nulls_affordable
from rarlab.engine.job import Job
from rarlab.model.calibration import TypeIError, with_calibration
from rarlab.model.default_tests import final_test
from rarlab.model.inference.conditional import Conditional
from rarlab.model.nulls import Nulls
from rarlab.model.responses.binary import BINARY
from rarlab.model.trial import Trial, with_kind
from rarlab.support import checks


class Tuning(NamedTuple):
    given: Trial
    trial: Trial  # ready to run
    bounds: tuple[Trial, ...] = ()  # at the ends of the threshold's 95% Monte Carlo interval
    nulls: tuple[Nulls, ...] = ()  # those that were tried


@dataclass
class Sample:
    """A trial's type I errors under every set of its nulls, exact or from one seed."""

    sources: Sequence[ErrorSource]

    @property
    def nulls(self) -> tuple[Nulls, ...]:
        return tuple(source.nulls for source in self.sources)

    def search(self, trial: Trial) -> None:
        for source in self.sources:
            source.search(trial)

    def highest(self, trial: Trial) -> TypeIError:
        """Return the highest of the errors in `table`."""
        size = max(source.worst(trial) for source in self.sources)
        return TypeIError(size, size.se, size.at, self.nulls)

    def worst(self, trial: Trial) -> TypeIError:
        """Return the error to be stated, which is that of the highest null measured again."""
        size = max(self.sources, key=lambda source: source.worst(trial)).remeasured(trial)
        size = max([size, *(each.worst(trial) for each in self.sources if each.nulls.exact)])
        return TypeIError(size, size.se, size.at, self.nulls)

    def table(self, trial: Trial) -> pd.DataFrame:
        tables = [source.errors(trial).table() for source in self.sources]
        if len(tables) > 1:
            for table, nulls in zip(tables, self.nulls, strict=True):
                table["stress"] = nulls.conditions
        return pd.concat(tables, ignore_index=True)


def awaits_design(trial: Trial) -> bool:
    """Tell whether the test's critical values are yet to be worked out."""
    return trial.test is not None and not trial.test.is_ready


@dataclass
class Calibrator:
    """It sets a threshold on a tuning sample, and measures its error on a validation sample."""

    trial: Trial
    nulls: Sequence[Nulls]  # those with the fewest stresses first
    runs: NullRuns

    def __post_init__(self) -> None:
        checks.whole_number("n", self.trial.n, 1, 10**9)
        self._monitored: dict[Nulls, ErrorSource] = {}
        self._conditional = isinstance(self.trial.test, Conditional)
        several = len(self.nulls) > 1 and not self._conditional
        self.nulls = [replace(x, exact=self._is_exact(x, several)) for x in self.nulls]

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.nulls)

    @property
    def has_exact_pass(self) -> bool:
        """Tell whether it reads the trial's final tables, which can then give the power too."""
        if self.trial.stopping or self.trial.hypothesis.gap:
            return False
        return self.nulls[0].exact or (self._conditional and self._is_exact(EVERY_RATE))

    @cached_property
    def tails(self) -> Tails | PooledTails:
        """Give the conditional test's source of critical values, which knows only the Trial."""
        if self._is_exact(EVERY_RATE):
            return self.runs.final_tables(self.trial).tails(final_test(self.trial))
        return PooledTails(self.trial, self.runs)

    @cached_property
    def nominal(self) -> Trial:
        """Give the trial as it was given, ready to run."""
        if not awaits_design(self.trial):
            return self.trial
        alpha = final_test(self.trial).alpha
        return with_calibration(replace(self.trial, test=self.tails.test_at(alpha)), alpha)

    def uncalibrated(self) -> Tuning:
        bounds = self._table_bounds(self.nominal) if awaits_design(self.trial) else ()
        return Tuning(self.trial, self.nominal, bounds, tuple(self.nulls))

    def calibrated(self, alpha: float) -> Tuning:
        """Hold the trial to alpha. Only if all is exact does it state its type I error yet."""
        tuning = self._sample(self.nulls, TUNING)
        deciding = tuning.sources[0]
        trial = deciding.held_to(self.trial, alpha)
        for source in tuning.sources:
            if source is not deciding and (stricter := source.tightened(trial, alpha)) is not trial:
                trial, deciding = stricter, source
            for widely in (True, False):  # the worst null can move with the threshold
                source.search(trial, widely)
                if (stricter := source.tightened(trial, alpha)) is trial:
                    break
                trial, deciding = stricter, source
        bounds = self._table_bounds(trial) or deciding.bounds(trial, alpha)
        size = tuning.worst(trial) if self.exact else None
        return Tuning(self.trial, with_calibration(trial, alpha, size), bounds, tuning.nulls)

    def validation(self, calibration: Tuning) -> Sample:
        """Return the nulls that were tried, on trials that had no part in setting the threshold."""
        tuned = calibration.trial is not self.trial
        return self._sample(calibration.nulls, VALIDATION if tuned else TUNING)

    def measured(self) -> Sample:
        """Return the errors of the nominal trial, with its worst null among those tried."""
        sample = self.validation(self.uncalibrated())
        sample.search(self.nominal)
        return sample

    def _is_exact(self, nulls: Nulls, beside_simulated: bool = False) -> bool:
        job = Job(self.trial, nulls.scenario)
        return nulls_affordable(job, self.runs.max_exact, beside_simulated)

    def _table_bounds(self, trial: Trial) -> tuple[Trial, ...]:
        if not (self._conditional and isinstance(self.tails, PooledTails)):
            return ()
        return tuple(replace(trial, test=x) for x in self.tails.bounds(final_test(trial).alpha))

    def _sample(self, nulls: Sequence[Nulls], offset: int) -> Sample:
        return Sample([self._source(each, self.runs.seed + offset) for each in nulls])

    def _source(self, nulls: Nulls, seed: int) -> ErrorSource:
        if nulls.exact and nulls.gap:
            return self._monitored.setdefault(nulls, ExactBoundaryErrors(nulls, self.runs))
        if nulls.exact and self.trial.stopping:
            return self._monitored.setdefault(nulls, ExactMonitoredErrors(nulls, self.runs))
        if nulls.exact:
            return ExactErrors(nulls, self.runs.final_tables(self.trial))
        if self.trial.stopping or self._conditional:
            return SimulatedLevelErrors(nulls, self.runs, seed, lambda x: self.tails.test_at(x))
        return SimulatedErrors(nulls, self.runs, seed)


def validated(trial: Trial, alpha: float, sample: Sample) -> Trial:
    """Return the trial with the type I error that the sample gives it."""
    size = sample.worst(trial)
    # The threshold and the check each have this error, and the check takes the worst of many.
    if size.se and size > alpha + 5 * size.se:
        checks.warn(
            f"on fresh trials the calibrated type I error is {size:.4f} ± {size.se:.4f}, "
            f"above alpha={alpha:g}: calibrate again with more reps",
            RuntimeWarning,
        )
    scenario = sample.nulls[0].scenario
    if (scenario.arms, scenario.response) != (2, BINARY):  # which a Trial assumes unless told
        trial = with_kind(trial, scenario)
    return with_calibration(trial, alpha, size)
