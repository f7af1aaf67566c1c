"""Stopping, and dropping arms, by thresholds on posterior probabilities."""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rarlab.kernels.arrays import Matrix, Vector
from rarlab.kernels.batch import Batch, Status
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.model.posterior.best import Model, model_for, workspace_for
from rarlab.model.posterior.priors import UNIFORM, Prior, arms_of, by_arm, checked_prior
from rarlab.model.stopping.contract import Criterion, Monitoring, Stopping
from rarlab.support import checks
from rarlab.support.storage import saved

if TYPE_CHECKING:
    from rarlab.model.trial import Trial


@saved
@dataclass(frozen=True)
class Posterior(Stopping):
    """Stop when an arm is very probably the best, and drop an arm that very probably is not.

    The rule takes the place of a test. Its thresholds do not tell its type I error: use `max_size`
    and `calibrate`. Normal means have flat priors, and their pooled standard deviation is taken as
    known, as in `Thompson`.

    Parameters
    ----------
    superiority : float
        An arm wins if its probability is above this.
    inferiority : float, optional
        An arm is dropped if its probability is below this. By default it is 1 − superiority.
    versus : {"all", "control"}
        With "all", the probability is that of being the best of the active arms. It is worked out
        again after each drop, the control can be dropped too, and a lone survivor wins. With
        "control", it is that of beating the control, and the trial stops for futility when no
        other arm is left. That futility is non-binding.
    prior : (a, b), or one such pair per arm
        The Beta prior of a binary rate, as in `Thompson`.
    """

    superiority: float = 0.99
    inferiority: float | None = None
    versus: str = "all"
    prior: Prior = UNIFORM

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            superiority=checks.number("superiority", self.superiority, 0.5, 1),
            versus=checks.choice("versus", self.versus, ("all", "control")),
            prior=checked_prior(self.prior),
        )
        if self.inferiority is not None:
            below = checks.number("inferiority", self.inferiority, 0, self.superiority)
            checks.store(self, inferiority=below)
        self._check_inferiority(arms_of(self.prior) or 2)

    @property
    def _drop_below(self) -> float:
        return round(1 - self.superiority, 15) if self.inferiority is None else self.inferiority

    def _check_inferiority(self, arms: int) -> None:
        if self.versus == "all" and self._drop_below * arms >= 1:
            default = ", which is 1 − superiority," if self.inferiority is None else ""
            raise ValueError(
                f"inferiority={self._drop_below:g}{default} could drop every arm: with {arms} arms "
                f"it must be below 1/{arms}"
            )

    def check(self, trial: "Trial", response: str, arms: int) -> None:
        if trial.test is not None:
            raise ValueError("Posterior declares the winner itself: leave out test")
        if trial.adjust != "holm":
            raise ValueError("Posterior has no tests to adjust: leave out adjust, and calibrate")
        if response == "exponential":
            raise ValueError("Posterior takes binary or normal responses, not exponential ones")
        if response != "binary" and self.prior != UNIFORM:
            raise ValueError(f"prior={self.prior} is for binary responses, not {response}")
        if self.arms not in (None, arms):
            raise ValueError(f"the prior of Posterior is for {self.arms} arms, not {arms}")
        self._check_inferiority(arms)

    @property
    def arms(self) -> int | None:
        return arms_of(self.prior)

    def monitoring(self, trial: "Trial", response: str, arms: int) -> Monitoring:
        versus_all = self.versus == "all"
        together = arms if versus_all else 2
        kernel = _probabilities(model_for(response, together, self.prior), together > 2)
        kernel = kernel.given(prior=by_arm(self.prior, arms))
        win_above = self.superiority
        if versus_all and arms == 2:  # to drop one arm is to declare the other the winner
            win_above = min(win_above, round(1 - self._drop_below, 15))
        win = Criterion(Status.SUPERIOR, "above", win_above)
        drop = Criterion(Status.FUTILE, "below", self._drop_below or -np.inf, binding=versus_all)
        return Monitoring(
            replace(kernel, mirror=response) if trial.better == "lower" else kernel,
            ["P(best)" if versus_all else "P(better than the control)"],
            [drop, win] if versus_all else [win, drop],
            versus_all=versus_all,
            workspace=workspace_for(response, together, self.prior) if together == arms else 0,
        )

    def description(self, response: str) -> str:
        chance = "being the best" if self.versus == "all" else "beating the control"
        prior = "uniform priors" if response == "binary" else "flat priors"
        if self.prior != UNIFORM:
            prior = f"the Beta priors {self.prior} on the rate of good outcomes"
        return f"Arms were judged by their posterior probability of {chance}, under {prior}."

    def level(self, trial: "Trial") -> float:
        return 1 - self.superiority

    def at_level(self, trial: "Trial", level: float) -> "Trial":
        return replace(trial, stopping=replace(self, superiority=round(1 - level, 15)))


@functools.cache
def _probabilities(model: Model, together: bool) -> Kernel:
    """Make the kernel that scores all arms together, or else each beside the control."""
    posteriors, best, compare = model.posteriors, model.best, model.compare

    def all_arms(batch: Batch, out: Matrix, prior: Vector) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, 0.0, found)
        p, q, defined = found[0], found[1], found[2, 0]
        best(batch, p, q, out)
        for arm in range(batch.arms):
            for lane in range(batch.width):
                out[arm, lane] = out[arm, lane] if defined[lane] else np.nan

    def in_pairs(batch: Batch, out: Matrix, prior: Vector) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, 0.0, found)
        p, q, defined = found[0], found[1], found[2, 0]
        control = batch.arms - 1
        for arm in range(control):
            for lane in range(batch.width):  # a dropped arm's score is not read
                q[arm, lane] = q[arm, lane] or 1.0
            if control == 1:
                best(batch, p, q, out)
            else:
                compare(p[arm], q[arm], p[control], q[control], out[arm], out[control])
            for lane in range(batch.width):
                total = out[arm, lane] + out[control, lane] if defined[lane] else np.nan
                out[arm, lane] /= total
                out[control, lane] /= total

    return allocating_kernel(all_arms if together else in_pairs, f"posterior_{model.name}")
