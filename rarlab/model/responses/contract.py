"""The base class of the kinds of response. Other code asks a response, and never for its name.

The defaults are those of a measurement that is analyzed by its mean. A new kind overrides what
differs, and adds a `Scenario` whose `response` it is.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from rarlab.kernels import generator
from rarlab.kernels.arrays import Floats, Vector
from rarlab.kernels.batch import Arm
from rarlab.kernels.compiling import Compiled, inlined
from rarlab.model.responses.differences import Difference, Usual, fitted_difference, t_test
from rarlab.model.responses.posteriors import Posteriors
from rarlab.support import checks
from rarlab.support.words import Reference

if TYPE_CHECKING:
    from rarlab.model.responses.scenario import Scenario

# Standard errors use fourth powers of the responses, which must not overflow or vanish.
SMALLEST, LARGEST = 1e-50, 1e50

Variances = Callable[[Arm, Arm, float], tuple[float, float]]
# From a generator and a number of trials to their truths, at [(means, sds), trial, arm].
Truths = Callable[[np.random.Generator, int], Floats]


class Law(NamedTuple):
    """The distribution of one patient's response on one arm, as `Response.draw` reads it."""

    center: float
    scale: float
    lower_is_better: bool
    table: Vector  # for a scenario that brings a `draw` of its own


class Laws(NamedTuple):
    """The `Law` of the first patient, at [row, arm], and its change with each further patient."""

    centers: Floats
    scales: Floats
    center_drift: float = 0.0
    scale_drift: float = 0.0


class Share(NamedTuple):
    """The uniform number that picked a patient's arm, and the part of [0, 1) that the arm owns.

    The number is again uniform within that part, so it can decide the response too.
    """

    uniform: float
    start: float
    width: float


class Keeping(NamedTuple):
    """What an arm keeps of a response, beside its count and its total."""

    squares: bool
    levels: int = 0  # the counts at so many, which are a batch's last fields


class Counts(NamedTuple):
    """A real trial's outcomes so far, by arm, as in `Arm`."""

    observed: Floats
    total: Floats
    squares: Floats


class Control(NamedTuple):
    """How a page asks for one number, or for a list of them if the default is a tuple."""

    label: str
    default: float | tuple[float, ...]
    usual: tuple[float, float, float] = (0, 1, 0.01)  # a slider's ends and its step
    allowed: tuple[float, float] = (1e-8, 1e8)  # what can be typed
    is_relative: bool = False  # whether an arm's is against the control, whose own is then fixed


class ScoreTest(NamedTuple):
    name: str
    variance: str  # the rest of a sentence that starts "The test's variance"
    source: Reference | None = None


class Beliefs(NamedTuple):
    """What a protocol assumes before any outcome. Each kind of response reads its own part."""

    beta_prior: Floats  # at [arm, (a, b)], where a counts the outcomes that are 1
    known_sd: float | tuple[float, ...] | None


@inlined
def _shifted_and_scaled(law: Law, share: Share, noise: float) -> float:
    return law.center + law.scale * noise


@inlined
def _sample_moments(arm: Arm, smoothing: float) -> tuple[float, float]:
    return arm.total / arm.observed, arm.squares / max(arm.observed - 1, 0.0)


@inlined
def _sample_with(observed: float, mean: float, variance: float) -> tuple[float, float, float]:
    return observed, observed * mean, variance * (observed - 1) if observed > 1 else 0.0


@inlined
def _pooled_variances(a: Arm, b: Arm, null: float) -> tuple[float, float]:
    observed = a.observed + b.observed
    difference = a.total / a.observed - b.total / b.observed - null
    between = difference * difference * a.observed * b.observed / observed
    variance = (a.squares + b.squares + between) / observed
    return variance, variance


class Response(str):
    """A kind of response. It is also a string: its own public name."""

    scenario: "type[Scenario]"  # the class of its usual truths, which sets this

    def __new__(cls, name: str) -> Any:
        return RESPONSES.setdefault(name, super().__new__(cls, name))

    def __reduce__(self) -> tuple[Any, ...]:
        return response_of, (str(self),)

    # Compiled. Kinds that share a `draw` share the simulator's machine code.

    draw = staticmethod(_shifted_and_scaled)
    noise: ClassVar[Compiled] = generator.normals  # it fills in the last argument of `draw`
    needs_noise = True  # unless `draw` reads the `Share` instead
    # If so, outcomes are numbers on a scale, and an arm keeps their `squares`. If not, a log has
    # labels for them.
    is_measured = True
    is_ratio = False  # whether an effect is a ratio, as in `ratios.py`
    is_timed = False  # whether an outcome is a time, which is known only as far as it has passed
    summary: ClassVar[Compiled | None] = None  # of any statistics of its own, from `summary_of`
    mirrored_from = 0.0  # where lower is better, a design sees this less the response
    moments = staticmethod(_sample_moments)  # an arm's mean, and the variance of one response
    for_targets: ClassVar[Any] = None  # those of one patient, if a coin's target needs others
    # The way back: from a size, a mean and a variance to an arm's observed, total and squares.
    as_arm = staticmethod(_sample_with)
    takes_smoothing = False  # whether `moments` reads it
    added_if_empty = 0.0  # as in `estimated_mean`
    posteriors: ClassVar[Posteriors | None] = None  # without them, Bayesian rules are refused
    source = ""  # of each arm's estimate, for a report's references

    def laws(self, means: Floats, sds: Floats, drift: float, lower_is_better: bool) -> Laws:
        """Describe truths to `draw`. Where lower is better, a seed's trials should be mirrored."""
        return Laws(means, -sds if lower_is_better else sds, drift)

    def null_variances(self, null: float) -> Variances:
        """Return what gives the variances of one response, were the difference in means `null`."""
        return _pooled_variances

    # The truth.

    range = (-LARGEST, LARGEST)  # of a mean
    includes_ends = False
    # Whether the type I error is guarded over that whole range. If not, it is guarded at the
    # control's mean, or with no scenario at this one.
    guards_range = False
    usual_mean = 0.0
    has_free_sd = False  # whether a scenario states it, or else it follows from the mean

    null_example = ""  # if a null needs more than its means, and so has no default

    def placeholder(self, arms: int) -> "Scenario":
        return self.scenario(*[0.5] * arms)

    def effect_of(self, difference: Any) -> Any:
        """Turn an arm's mean less the control's into the effect that users read."""
        return difference

    def difference_of(self, effect: Any) -> Any:
        return effect

    def margin_of(self, margin: float) -> float:
        """Turn a user's margin into a difference in means."""
        return margin

    def checked_mean(self, name: str, mean: Any) -> float:
        return checks.number(name, mean, *self.range, strict=not self.includes_ends)

    def shifted(self, means: Floats, shifts: Floats, drift: float) -> Floats:
        """Move means along a scale on which an estimate's variance is the same everywhere."""
        return means + shifts

    def steady_sd(self, sds: Floats) -> float:
        """Return the standard deviation of one response on that scale."""
        return sds.max()

    def other_controls(self, mean: float, sd: float) -> list[float]:
        """Return a lower and a higher mean that the control might well have."""
        return [mean - sd / 2, mean + sd / 2]

    def control_step(self, mean: float, sd: float) -> float:
        """Return the step of a grid of five means around the control's."""
        return sd / 2

    def possible(self, means: Floats, control: float, drift: float) -> Floats:
        """Bring the means of a made-up scenario within their range."""
        return means

    def bad_outcomes(self, total: Floats, patients: Floats, lower_is_better: bool) -> Floats | None:
        """Count the bad outcomes, if each one is either good or bad."""
        return None

    # A real trial.

    def usual_analysis(
        self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, side: float
    ) -> Usual:
        """Give the estimate, interval and test that would be used under fixed allocation."""
        return t_test(treated, outcomes, strata, side)

    def difference(
        self, treated: np.ndarray, outcomes: Floats, strata: np.ndarray | None, pooled: bool
    ) -> Difference:
        """Return the statistic against any difference. A `pooled` test has one variance."""
        return fitted_difference(treated, outcomes, strata)

    def under_difference(self, counts: Counts, pair: tuple[int, int], gap: float) -> "Scenario":
        """Return the likeliest truth in which the first arm of a pair leads the other by `gap`."""
        raise ValueError(f"{self} responses have no model to simulate it from")

    def forecast_truths(self, counts: Counts, beliefs: Beliefs) -> "tuple[Scenario, Truths]":
        """Return the posterior's central truth, and what draws truths from it."""
        raise ValueError(f"a forecast of {self} responses needs a scenario")

    def impossible(self, outcomes: Floats) -> np.ndarray:
        """Tell which of a log's numbers cannot be outcomes. `outcomes_must_be` says why."""
        return np.zeros(len(outcomes), bool)

    # Words.

    noun = "mean"
    ratio_name = ""
    ratio_sign = 1.0  # that of its logarithm, where an arm's responses are the higher
    drifting = "mean"  # what a drift moves
    outcomes_must_be = "a number"

    # Planning. Without an `arm_control`, a page asks for a rate or a mean.

    arm_control: ClassVar[Control | None] = None  # its default is (a new arm's, the control's)
    controls: ClassVar[dict[str, Control]] = {}  # for the scenario's further arguments, by name

    def quantity(self, lower_is_better: bool = False) -> str:
        """Name an arm's mean in full."""
        return "mean response"

    def total_name(self, lower_is_better: bool = False) -> str:
        """Name the sum of the responses."""
        return "total response"

    def score_test(self, gap: float) -> ScoreTest:
        """Describe the test that `null_variances` makes."""
        return ScoreTest(
            "score test",
            "came from the mean squared deviation of both arms' responses from their means under "
            "the null hypothesis, with the number of responses as the divisor",
        )

    def require(self, needed: "Response", use: str, instead: str) -> None:
        """Refuse any other kind of response, for a method that is made for one."""
        if self is not needed:
            raise ValueError(f"{use} takes {needed} responses only, not {self} ones: {instead}")


RESPONSES: dict[str, Response] = {}


def response_of(name: Any, setting: str = "response") -> Response:
    return RESPONSES[checks.choice(setting, name, RESPONSES)]


def require_spread(counts: Counts) -> None:
    if counts.observed.min() < 2 or not 0 < counts.squares.sum() < math.inf:
        raise ValueError(
            "a forecast with no scenario needs two outcomes on each arm, and outcomes that differ"
        )
