"""A trial's plan, as the planning page and its report both take it.

A Plan turns its arguments into a Trial, a scenario and designs, and then works from those alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rarlab.engine.calibration.exploring import first_rates
from rarlab.engine.calibration.guarded import checked_familywise, guarded_nulls
from rarlab.engine.calibration.study import goal_of
from rarlab.engine.cost import ALWAYS_EXACT
from rarlab.engine.job import Job
from rarlab.model.calibration import wanted_level
from rarlab.model.default_tests import BEST, DEFAULT_TESTS, suited
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.designs.fixed import PermutedBlocks
from rarlab.model.inference.contract import Test, level_of
from rarlab.model.nulls import edge_rows
from rarlab.model.responses.scenario import Scenario, with_means
from rarlab.model.responses.strata import Strata
from rarlab.model.stopping.contract import Stopping
from rarlab.model.trial import Trial, resized
from rarlab.planning.characteristics import response_per_patient
from rarlab.planning.comparison import Comparison, compare
from rarlab.planning.plan_designs import (
    LARGEST_SOLVED,
    PlannedDesign,
    check_designs,
    planned_design,
)
from rarlab.planning.plan_values import (
    changed,
    check_test,
    in_strata,
    like_pilot,
    naming,
    null_of,
    scenario_of,
    trial_of,
)
from rarlab.planning.powers import Powers
from rarlab.planning.sizes import SampleSize, search_sizes
from rarlab.planning.truths import Variations
from rarlab.solvers.frontier import frontier
from rarlab.support import checks
from rarlab.support.messages import Refusal, message_of, renamed
from rarlab.support.progress import Progress, part_of, reporting

_LARGEST_FRONTIER = 120


@dataclass(frozen=True)
class Plan:
    """Several designs for one trial, described by names and numbers alone.

    The dashboard's first page and the report `plan_trial` are both views of a Plan, so they agree.
    A wrong setting is refused at once. A design that cannot run is listed in `refused`.

    Parameters
    ----------
    designs : sequence of str or Design
        Designs, or names or files as for `make_design`. `settings` has a dict of arguments for any
        of the names.
    means : sequence of float, or Scenario
        Each arm's true rate, mean, odds ratio or median, with the control last. A scenario must
        have one row. It has its own response, sd and model, and may be given any stress that it
        lacks.
    response, sd, drift, delay, missing
        As in a scenario. `accrual` has the arguments of `Accrual`, in place of a `delay`.
    model : dict
        The further arguments of `Ordinal` or `Survival`: `levels`, or else `accrual` and any
        `shape` and `loss`.
    n, update_every, adjust, better, looks, events, follow_up
        As in `Trial`. Permuted blocks do not adapt, so `update_every` does not apply to them.
    stopping : {"none", "spending", "posterior"}, or a stopping rule
        `rule` has its arguments, or changes to them. It may also have any setting of `Trial` that
        is not named here, such as `arms` or `noninferiority`. With a margin, a test by name is
        one-sided at `alpha`.
    test : {"best", "score", "conditional", "wald", "fisher", "welch"}, or a test
        A name is held to `alpha`, on the side `alternative`, and a test such as `ZTest(sd=2)` to
        its own. Under "posterior" there is no test. The default, "best", is as in `compare`.
        For ordinal and survival responses, "best" and "score" both give `Rank` or `LogRank`.
    ratio : sequence of float, optional
        That of the designs which do not adapt.
    guard : (float, float)
        The range of common rates over which the type I error is held: at every one of them where
        the trial is exact, and otherwise at those of a search for the worst.
    familywise : {"weak", "strong"}, optional
        As in `max_size`.
    calibrate : bool
        False keeps every threshold as it is given, and measures its true type I error. No test is
        then chosen, and "best" is the score test.
    pilot : sequence of float, optional
        Values to resample in place of normal responses. On each arm they are shifted to its mean.
    strata : sequence of str, or dict of str to dict, optional
        The Trial's strata. A dict may give each one its `share` of the patients, its `control`'s
        mean, and its `effect`, as a multiple of the differences from the control in `means`. By
        default they are alike and equally common. `adapt` goes in `rule`. An effect that is a ratio
        is multiplied on the scale of its logarithm.
    short_names : bool
        Whether results name the designs by abbreviations.

    Attributes
    ----------
    scenario, null : Scenario
        `null` is None if every rate of two ideal arms is guarded. A binary one stands for the whole
        range of `guard`, in any call that takes a null.
    trials : dict of str to Trial
        The designs that can run, by name, before calibration.
    refused : dict of str to str
        The others, each with the reason.
    max_exact : int
        Trials of more patients than this are simulated.
    largest_n : int
        Where a search for a size stops by default, and the most that the planning page takes.
    """

    designs: Sequence[str | Design]
    means: Sequence[float] | Scenario
    n: int
    _: KW_ONLY
    response: str = "binary"
    sd: float = 1.0
    better: str = "higher"
    test: str | Test = DEFAULT_TESTS.plan
    alpha: float = 0.05
    alternative: str = "two-sided"
    adjust: str = "holm"
    guard: Sequence[float] = (0, 1)
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    ratio: Sequence[float] = ()
    update_every: int | str = 1
    looks: int | Sequence[int] = 1
    stopping: str | Stopping = "none"
    rule: Mapping[str, Any] = field(default_factory=dict)
    drift: float = 0.0
    delay: int = 0
    accrual: Mapping[str, Any] = field(default_factory=dict)
    missing: float = 0.0
    short_names: bool = False
    familywise: str | None = None
    calibrate: bool = True
    pilot: Sequence[float] = ()
    strata: Sequence[str] | Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    model: Mapping[str, Any] = field(default_factory=dict)
    events: int | None = None
    follow_up: float | None = None
    max_exact: ClassVar[int] = ALWAYS_EXACT
    largest_n: ClassVar[int] = 15_000

    def __post_init__(self) -> None:
        if isinstance(self.pilot, np.ndarray | pd.Series):
            checks.store(self, pilot=self.pilot.tolist())
        check_test(self.test, self.alpha, self.alternative)
        checked_familywise(self.familywise)
        check_designs(self.designs, self.settings, self.ratio, self.scenario.arms)
        Job(self._protocol, self.scenario)
        checks.flag("calibrate", self.calibrate)
        if not (self.calibrate or self._protocol.test) and self.alpha != 0.05:
            raise ValueError("this rule uses alpha only to calibrate: leave out alpha or calibrate")
        for each in self._designs:
            if not each.is_solved:
                each.at(self.n)
        _ = self.null

    def __repr__(self) -> str:
        usual = {
            x.name: x.default_factory() if callable(x.default_factory) else x.default
            for x in fields(self)
        }
        given = (x for x in usual if getattr(self, x) != usual[x])
        return f"Plan({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    @cached_property
    def scenario(self) -> Scenario:
        stresses = {"drift": self.drift, "delay": self.delay, "missing": self.missing}
        given = scenario_of(self.means, self.response, self.sd, stresses, self.accrual, self.model)
        return in_strata(like_pilot(given, self.pilot) if len(self.pilot) else given, self.strata)

    @cached_property
    def null(self) -> Scenario | None:
        return null_of(self.guard, self.scenario, self._protocol)

    @property
    def trials(self) -> dict[str, Trial]:
        return {name: each for name, each in self._outcomes.items() if isinstance(each, Trial)}

    @property
    def refused(self) -> dict[str, str]:
        return {name: each for name, each in self._outcomes.items() if isinstance(each, str)}

    def compare(
        self,
        *,
        reps: int = 20_000,
        seed: int | None = None,
        rough: bool = False,
        start: Comparison | None = None,
        progress: Progress = True,
    ) -> Comparison:
        """Compare the designs at the same true type I error, exactly up to `max_exact` patients.

        A `rough` result comes at once. It is simulated, under three nulls and without a choice of
        test. `reps`, `seed`, `start` and `progress` are as in `compare`. For a continuous
        or an ordinal response, the summary has `response_per_patient` too, as in
        `operating_characteristics`.
        """
        options = self._options(rough)
        trials = {name: _for(options, trial) for name, trial in self._runnable().items()}
        found = compare(
            trials, self.scenario, **options, reps=reps, seed=seed, start=start, progress=progress
        )
        kind = self.scenario.response
        if kind.is_measured or (kind.is_ratio and not kind.is_timed):
            means = response_per_patient(found.summary, self.scenario)
            found = replace(found, summary=found.summary.assign(**means))
        return replace(found, refused={**self.refused, **found.refused})

    def sample_sizes(
        self,
        power: float = 0.8,
        *,
        max_n: int = largest_n,
        reps: int = 20_000,
        seed: int = 1,
        rough: bool = False,
        progress: Progress = True,
    ) -> dict[str, SampleSize]:
        """Close in on each design's size, with its level held at every size that is tried.

        A solved design is solved again at every fourth size up to 200, and a saved one is left out.
        `power`, `max_n`, `reps`, `seed` and `progress` are as in `sample_size`, and `rough` is as
        in `Plan.compare`.
        """
        power, found = checks.number("power", power, 0, 1, strict=True), {}
        max_n, options = checks.whole_number("max_n", max_n, 4, 100_000), self._options(rough)
        goal = goal_of(**{"calibrate": True} | options)
        with reporting(progress) as report:
            for at, each in enumerate(self._designs):
                trial, sizes = self._to_size(each, options, max_n)
                if trial:
                    powers = Powers(trial, self.scenario, {}, goal, reps, seed)
                    show = part_of(report, at, len(self._designs))
                    found[each.name] = search_sizes(powers, sizes, power, "close in", show)
        if not found:
            self._runnable()
        return found

    def scenarios(self, changes: Mapping[str, Any]) -> dict[str, Scenario | None]:
        """Make the `scenarios` of `operating_characteristics` from plain values.

        `changes` has a dict for each scenario's name, with any of `means`, `sd`, `drift`, `delay`,
        `missing` and the keys of `model`. The scenario is otherwise as planned. Under `accrual`,
        its `delay` is the response time. None, which leaves out a standard one, stays None.
        """
        checks.instance("scenarios", changes, Mapping, "{'Worse': {'means': [0.3, 0.4]}}")
        found: dict[str, Scenario | None] = {}
        for name, own in changes.items():
            with naming("scenarios", f"the scenario {name!r}"):
                if own is None:
                    standard = Variations(self._protocol, self.scenario).with_repeats()
                    checks.choice("one that is to be left out", name, standard)
                found[name] = None if own is None else changed(self.scenario, own)
        return found

    @property
    def level(self) -> float:
        """Give the type I error that is aimed at, or that thresholds as given are judged by."""
        return self._alpha if self.calibrate else wanted_level(self._protocol)

    @property
    def standard_scenarios(self) -> list[str]:
        """Give the names of the standard set around the planned scenario."""
        return list(Variations(self._protocol, self.scenario).standard())

    def frontier(self, *, progress: Progress = True) -> pd.DataFrame | None:
        """Return the `frontier` that bounds these designs, or None where it does not apply.

        It needs a two-sided test of two ideal binary arms at every rate, with no looks or strata,
        and n ≤ 120. It bounds only designs that treat the arms alike, so none may have unequal
        ratios or priors. `progress` is as in `exact`.
        """
        if not self.has_frontier:
            return None
        truth: Any = self.scenario
        return frontier(truth, n=self.n, alpha=self._alpha, better=self.better, progress=progress)

    @property
    def has_frontier(self) -> bool:
        trial = self._protocol
        if trial.stopping or trial.hypothesis.side or self.null is not None or not self.calibrate:
            return False
        if trial.strata or isinstance(self.scenario, Strata) or self.scenario.response.is_ratio:
            return False
        if trial.n > _LARGEST_FRONTIER or np.ptp(self.scenario.means) == 0:
            return False
        return not any(each.favors_an_arm(trial.n) for each in self._designs)

    def name_of(self, key: str | Design) -> str:
        """Return the name that results give to `key`, which is one of `designs`."""
        return self._planned(key).name

    @cached_property
    def _protocol(self) -> Trial:
        """Give the trial with a design that can run under any settings."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return trial_of(given, self.scenario.response)

    @cached_property
    def _designs(self) -> list[PlannedDesign]:
        return [self._planned(key) for key in dict.fromkeys(self.designs)]

    def _planned(self, key: str | Design) -> PlannedDesign:
        return planned_design(key, self.settings, self.ratio, self.scenario, self.short_names)

    @property
    def _alpha(self) -> float:
        return level_of(self.test) if isinstance(self.test, Test) else self.alpha

    @cached_property
    def _outcomes(self) -> dict[str, Trial | str]:
        return {each.name: self._outcome(each, self.n) for each in self._designs}

    def _outcome(self, planned: PlannedDesign, n: int) -> Trial | str:
        if reason := planned.why_not(self.scenario, n):
            return reason
        design = planned.at(n)
        try:
            Job(trial := self._trial(design, n), self.scenario)
        except ValueError as error:
            return renamed(message_of(error), design=planned.name) + "."
        return trial

    def _trial(self, design: Design, n: int) -> Trial:
        protocol = resized(self._protocol, n)
        test = protocol.test
        if test and not self._chooses_test and not protocol.hypothesis.gap:
            test = suited(test, design)
        every = 1 if isinstance(design, PermutedBlocks) else protocol.update_every
        return replace(protocol, design=design, test=test, update_every=every)

    @property
    def _chooses_test(self) -> bool:
        return self.test == BEST and self.calibrate and not self.scenario.response.is_ratio

    def _runnable(self) -> dict[str, Trial]:
        if not self.trials:
            first, *others = self.refused.values()
            raise Refusal(first, *(" " + each for each in others))
        return self.trials

    def _to_size(
        self, planned: PlannedDesign, options: dict[str, Any], max_n: int
    ) -> tuple[Any, Sequence[int]]:
        """Return a Trial or a function from n to one, and its sizes; or None if it has no size."""
        if planned.is_solved:
            runs = isinstance(self._outcome(planned, min(self.n, 40)), Trial)
            sizes = range(12, max(min(max_n, LARGEST_SOLVED), 12) + 1, 4)
            return partial(self._solved_trial, planned, options) if runs else None, sizes
        trial = self._outcomes[planned.name]
        if isinstance(trial, str) or (procedure := usual_procedure(trial.design)).solved_for:
            return None, ()
        return _for(options, trial), range(2, int(min(max_n, procedure.most_patients)) + 1)

    def _solved_trial(self, planned: PlannedDesign, options: dict[str, Any], n: int) -> Trial:
        return _for(options, self._trial(planned.at(n), n))

    def _options(self, rough: bool) -> dict[str, Any]:
        """Return the arguments of `compare` that say how to hold the level."""
        options: dict[str, Any] = {"alpha": self._alpha} if self.calibrate else {"calibrate": False}
        options["familywise"] = self.familywise
        options["max_exact"] = 0 if rough else self.max_exact
        if self.scenario.response.guards_range:
            options |= self._three_nulls() if rough else {"null": self.null}
        if self._chooses_test and self._protocol.test and not rough:
            options |= {"test": BEST, "alternative": self.alternative}
        return options

    def _three_nulls(self) -> dict[str, Any]:
        scenario = self.scenario
        nulls, *_ = guarded_nulls(self._protocol, scenario, self.null, self.familywise, False)
        rates = first_rates(nulls.rates or (0, 1), 1)
        some = rates[np.unique(np.linspace(0, len(rates) - 1, 5)[1:-1].round().astype(int))]
        return {
            "null": with_means(scenario, edge_rows(some, scenario.arms, nulls.gap)),
            "familywise": "strong" if nulls.strong else "weak",
        }


def _for(options: dict[str, Any], trial: Trial) -> Trial:
    """Leave the test open where the best is to be chosen."""
    return replace(trial, test=None) if "test" in options else trial
