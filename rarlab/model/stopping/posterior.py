"""Stopping, and dropping arms, by thresholds on posterior probabilities."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import Status
from rarlab.kernels.kernel import Kernel
from rarlab.model.hypothesis import Hypothesis
from rarlab.model.posterior.best import model_for, workspace_for
from rarlab.model.posterior.priors import (
    UNIFORM,
    Prior,
    arms_of,
    by_arm,
    checked_prior,
    model_in_words,
)
from rarlab.model.responses.contract import RESPONSES, Response, response_of
from rarlab.model.stopping import posterior_scores
from rarlab.model.stopping.contract import MOST_LOOKS, Criterion, Monitoring, Stopping
from rarlab.support import checks
from rarlab.support.storage import later_field, saved
from rarlab.support.words import listed

if TYPE_CHECKING:
    from rarlab.model.trial import Trial

Threshold = float | tuple[float | None, ...]
_THRESHOLDS = "superiority", "inferiority", "equivalence", "futility"


@saved
@dataclass(frozen=True)
class Posterior(Stopping):
    """Stop when an arm is very probably the best, and drop an arm that very probably is not.

    The rule takes the place of a test. Its thresholds do not tell its type I error: use `max_size`
    and `calibrate`. Normal means have flat priors, and their pooled standard deviation is taken as
    known, as in `Thompson`. Each threshold is one number, or a list with one for each look. In a
    list, None skips that look, as a `superiority` of 1 does. Margins are absolute differences, or
    for ordinal and survival responses odds ratios or hazard ratios, on either side of 1.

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
    equivalence, equivalence_margin : float, optional
        Versus all, the trial stops if the chance that all active arms lie within the margin of one
        another is above the threshold. Versus the control, an arm is dropped as equivalent if its
        chance of lying within the margin of the control is. This binds.
    futility, futility_margin : float, optional
        Versus the control, an arm is dropped if the chance that its benefit is below the margin,
        harm included, is above the threshold. This is non-binding.
    """

    superiority: Threshold = 0.99
    inferiority: Threshold | None = None
    versus: str = "all"
    prior: Prior = UNIFORM
    _: KW_ONLY
    equivalence: Threshold | None = later_field(None)
    equivalence_margin: float | None = later_field(None)
    futility: Threshold | None = later_field(None)
    futility_margin: float | None = later_field(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            superiority=_checked("superiority", self.superiority, 0.5),
            versus=checks.choice("versus", self.versus, ("all", "control")),
            prior=checked_prior(self.prior),
        )
        for name in _THRESHOLDS[1:]:
            if (given := getattr(self, name)) is not None:
                checks.store(self, **{name: _checked(name, given, 0)})
        if len({len(x) for x in self._thresholds().values() if isinstance(x, tuple)}) > 1:
            raise ValueError(
                "each list of thresholds must have one for each look, and so be as long"
            )
        for below, above in np.broadcast(self._drop_below, self._win_above):
            checks.number("inferiority", below, 0, above)
        for name in ("equivalence", "futility"):
            if (margin := getattr(self, f"{name}_margin")) is not None:
                margin = checks.number(f"{name}_margin", margin, 0, 1e50, strict=name != "futility")
                checks.store(self, **{f"{name}_margin": margin})
            if (getattr(self, name) is None) != (margin is None):
                raise ValueError(f"{name} and {name}_margin go together: give both, or neither")
        if self.futility is not None and self.versus == "all":
            raise ValueError("futility is a small benefit over a control: give versus='control'")
        self._check_inferiority(arms_of(self.prior) or 2)

    def _thresholds(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _THRESHOLDS}

    def _format_of_values(self) -> int:
        return 3 if any(isinstance(each, tuple) for each in self._thresholds().values()) else 1

    @property
    def _win_above(self) -> Floats:
        return _filled(self.superiority, 1.0)

    @property
    def _drop_below(self) -> Floats:
        if self.inferiority is None:
            return _complement(self._win_above)
        return _filled(self.inferiority, 0.0)

    def _check_inferiority(self, arms: int) -> None:
        if self.versus == "all" and (highest := self._drop_below.max()) * arms >= 1:
            default = ", which is 1 − superiority," if self.inferiority is None else ""
            raise ValueError(
                f"inferiority={highest:g}{default} could drop every arm: with {arms} arms "
                f"it must be below 1/{arms}"
            )

    def check(self, trial: "Trial", response: str, arms: int) -> None:
        if trial.test is not None:
            raise ValueError("Posterior declares the winner itself: leave out test")
        if trial.adjust != "holm":
            raise ValueError("Posterior has no tests to adjust: leave out adjust, and calibrate")
        if (posteriors := response_of(response).posteriors) is None:
            served = listed((each for each in RESPONSES.values() if each.posteriors), "or")
            raise ValueError(f"Posterior takes {served} responses, not {response} ones")
        if not posteriors.is_beta and self.prior != UNIFORM:
            raise ValueError(f"prior={self.prior} is for binary responses, not {response}")
        if self.arms not in (None, arms):
            raise ValueError(f"the prior of Posterior is for {self.arms} arms, not {arms}")
        self._check_inferiority(arms)
        for name, given in self._thresholds().items():
            if isinstance(given, tuple) and len(given) != len(trial.totals):
                raise ValueError(
                    f"{name} must be one number, or one for each of the {len(trial.totals)} looks, "
                    f"not {given}"
                )
        if trial.hypothesis.is_noninferiority and (
            self.equivalence is not None or self.futility is not None
        ):
            raise ValueError(
                "under noninferiority an arm that is like the control wins, so it cannot also be "
                "dropped by a margin: leave out equivalence and futility"
            )

    @property
    def margins(self) -> dict[str, float]:
        both = {name: getattr(self, name) for name in ("equivalence_margin", "futility_margin")}
        return {name: margin for name, margin in both.items() if margin is not None}

    @property
    def arms(self) -> int | None:
        return arms_of(self.prior)

    def monitoring(self, trial: "Trial", response: str, arms: int) -> Monitoring:
        versus_all, prior = self.versus == "all", by_arm(self.prior, arms)
        together, kind = arms if versus_all else 2, response_of(response)
        posteriors, hypothesis = kind.posteriors, trial.hypothesis
        assert posteriors
        whole_counts = not trial._strata_in_test
        model, pair = (model_for(posteriors, x, self.prior, whole_counts) for x in (together, 2))
        kernel = posterior_scores.probabilities(model, together > 2).given(prior=prior)
        names, win_above = list(self._scores(hypothesis, kind)), self._win_above

        def between(*ranges: float) -> Kernel:
            kernel = posterior_scores.benefit_between(pair)
            return kernel.given(ranges_and_prior=np.r_[ranges, prior])

        def oriented(kernel: Kernel) -> Kernel:
            return kernel.mirrored(kind.mirrored_from) if hypothesis.lower_is_better else kernel

        if least := hypothesis.gap * hypothesis.benefit:
            kernel = between(0, least, np.inf)
        elif trial.after_win == "promote" and arms > 2:
            kernel = posterior_scores.against_any_control(pair).given(prior=prior)
        if versus_all and arms == 2:  # to drop one arm is to declare the other the winner
            win_above = np.minimum(win_above, _complement(self._drop_below))
        below = np.where(self._drop_below > 0, self._drop_below, -np.inf)
        criteria = [
            Criterion(Status.FUTILE, "below", below, binding=versus_all),
            Criterion(Status.SUPERIOR, "above", win_above),
        ]
        ranges: list[float] = []
        if self.equivalence_margin:
            margin = kind.margin_of(self.equivalence_margin)
            bounds = _filled(self.equivalence, np.inf)
            criteria.append(Criterion(Status.EQUIVALENT, "above", bounds, 1))
            ranges += [1, -margin, margin]
        if self.futility_margin is not None:
            margin = kind.margin_of(self.futility_margin)
            bounds, last = _filled(self.futility, np.inf), len(names) - 1
            criteria.append(Criterion(Status.FUTILE, "above", bounds, last, binding=False))
            ranges += [last, -np.inf, margin]
        further = between(*ranges) if ranges else None
        if ranges and versus_all:
            further = posterior_scores.all_within(pair)
            further = further.given(margin=ranges[-1], prior=prior)
        return Monitoring(
            oriented(kernel),
            names,
            criteria,
            versus_all=versus_all,
            workspace=workspace_for(posteriors, together, self.prior) if together == arms else 0,
            further=further and oriented(further),
            follows_control=True,
            takes_gap=True,
        )

    def description(self, response: str) -> str:
        model = model_in_words(response_of(response), self.prior)
        return f"Arms were judged by posterior probabilities, from {model}."

    def definitions(self, trial: "Trial", arms: int) -> Iterator[str]:
        for name, meaning in self._scores(trial.hypothesis, trial._usual_response).items():
            yield f"{name} was the probability that {meaning}."

    def _scores(self, hypothesis: Hypothesis, response: Response) -> dict[str, str]:
        """Name the scores in their order, each with the event whose probability it is."""
        by = hypothesis.margin_in_words
        said = {x: hypothesis.in_words(response.margin_of(y)) for x, y in self.margins.items()}
        if self.versus == "all":
            scores = {"P(best)": "an arm was the best of those still in the trial"}
        elif hypothesis.is_noninferiority:
            event = f"an arm was not worse than the control by {by} or more"
            scores = {f"P(non-inferior by {by})": event}
        elif hypothesis.gap:
            scores = {f"P(better by more than {by})": f"an arm beat the control by more than {by}"}
        else:
            scores = {"P(better than the control)": "an arm beat the control"}
        if (margin := said.get("equivalence_margin")) and self.versus == "all":
            scores[f"P(all within {margin})"] = (
                "the highest and the lowest of the arms still in the trial differed by less than "
                f"{margin}"
            )
        elif margin:
            scores[f"P(within {margin} of the control)"] = (
                f"an arm and the control differed by less than {margin}, in either direction"
            )
        if margin := said.get("futility_margin"):
            scores[f"P(benefit below {margin})"] = (
                f"an arm's benefit over the control was less than {margin}, harm included"
            )
        return scores

    def level(self, trial: "Trial") -> float:
        return 1 - float(self._win_above.min())

    def at_level(self, trial: "Trial", level: float) -> "Trial":
        """Scale 1 − superiority at every look by one factor."""
        now, lowest = self._win_above, self.level(trial)
        scaled = _complement((1 - now) / lowest * level if lowest else 0 * now + level).tolist()
        return replace(trial, stopping=replace(self, superiority=scaled))


def _checked(name: str, given: Any, least: float) -> Threshold:
    if isinstance(given, str) or not np.iterable(given):
        return checks.number(name, given, least, 1)
    values = islice(given, MOST_LOOKS + 1)
    found = tuple(
        None if x is None else checks.number(f"each of {name}", x, least, 1) for x in values
    )
    if not found:
        raise ValueError(f"{name} must be one number, or one for each look, and not an empty list")
    return found


def _filled(threshold: Any, never: float) -> Floats:
    values = np.array(threshold, float)
    return np.where(np.isnan(values), never, values)


def _complement(chances: Floats) -> Floats:
    return np.reshape(
        [round(1 - each, 15) for each in np.ravel(chances).tolist()], np.shape(chances)
    )
