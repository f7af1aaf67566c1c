"""A trial's plan in plain values, as the planning page and its report both take it."""

import functools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rarlab.engine.calibration.exploring import first_rates
from rarlab.engine.calibration.guarded import checked_familywise, guarded_nulls, null_for
from rarlab.engine.calibration.study import BEST, goal_of
from rarlab.engine.job import Job
from rarlab.engine.lattice.exact import is_ideal_pair
from rarlab.model.default_tests import suited
from rarlab.model.designs.contract import Design, usual_procedure
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.conditional import Conditional
from rarlab.model.inference.contract import Test, level_of
from rarlab.model.inference.fisher import Fisher
from rarlab.model.inference.welch import Welch
from rarlab.model.inference.z_tests import Score, Wald
from rarlab.model.nulls import RateRange, edge_rows
from rarlab.model.responses.contract import Response, response_of
from rarlab.model.responses.scenario import Accrual, Scenario, restressed, with_means
from rarlab.model.stopping.contract import Stopping
from rarlab.model.stopping.posterior import Posterior
from rarlab.model.stopping.spending import Spending
from rarlab.model.trial import Trial, resized
from rarlab.planning.catalog import make_design
from rarlab.planning.comparison import Comparison, compare
from rarlab.planning.powers import Powers
from rarlab.planning.registry import DESIGNS, taking
from rarlab.planning.sizes import SampleSize, search_sizes
from rarlab.planning.truths import Variations
from rarlab.solvers.frontier import frontier
from rarlab.support import checks
from rarlab.support.messages import message_of, renamed
from rarlab.support.progress import Progress, part_of, reporting

_TESTS = {kind.__name__.lower(): kind for kind in (Score, Conditional, Wald, Fisher, Welch)}
_RULES = {"none": None, "spending": Spending, "posterior": Posterior}
_OF_TRIAL = "arms", "count", "after_win", "noninferiority", "superiority_margin"
_SOLVED = {key for key, entry in DESIGNS.items() if entry.solved}
_LARGEST_SOLVED, _LARGEST_EXACT, _LARGEST_FRONTIER = 200, 400, 120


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
    means : sequence of float
        Each arm's true rate or mean, with the control last.
    response, sd, drift, delay, missing
        As in a scenario. `accrual` has the arguments of `Accrual`, in place of a `delay`.
    n, update_every, adjust, better, looks
        As in `Trial`.
    stopping : {"none", "spending", "posterior"}, or a stopping rule
        `rule` has its arguments, or changes to them. It may also have the Trial's `arms`, `count`,
        `after_win`, `noninferiority` and `superiority_margin`. With a margin, a test by name is
        one-sided at `alpha`.
    test : {"best", "score", "conditional", "wald", "fisher", "welch"}, or a test
        A name is held to `alpha`, on the side `alternative`, and a test such as `ZTest(sd=2)` to
        its own. Under "posterior" there is no test.
    ratio : sequence of float, optional
        That of the designs which do not adapt.
    guard : (float, float)
        The range of common rates over which the type I error is held: at every one of them where
        the trial is exact, and otherwise at those of a search for the worst.
    familywise : {"weak", "strong"}, optional
        As in `max_size`.
    short_names : bool
        Whether results name the designs by abbreviations.

    Attributes
    ----------
    scenario, null : Scenario
        `null` is None if every rate of two ideal arms is guarded. A binary one stands for the whole
        range of `guard`, in any call that takes a null.
    trials : dict of str to Trial
    refused : dict of str to str
    """

    designs: Sequence[str | Design]
    means: Sequence[float]
    n: int
    _: KW_ONLY
    response: str = "binary"
    sd: float = 1.0
    better: str = "higher"
    test: str | Test = BEST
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

    def __post_init__(self) -> None:
        if not isinstance(self.test, Test):
            checks.choice("test, unless it is one such as Score(),", self.test, [BEST, *_TESTS])
        elif self.alpha not in (0.05, self._alpha) or self.alternative not in (
            "two-sided",
            self.test.alternative,
        ):
            raise ValueError(f"{self.test} has its own alpha and alternative: leave them out")
        checks.choice("alternative", self.alternative, SIDES)
        checks.number("alpha", self.alpha, 0, 1, strict=True)
        checked_familywise(self.familywise)
        if isinstance(self.designs, str | Design) or not self.designs:
            raise ValueError(f"designs must be a list of at least one name, not {self.designs!r}")
        for name in self.settings:
            checks.choice(
                "each key of settings", name, [x for x in self.designs if isinstance(x, str)]
            )
        if self.ratio and not set(taking("ratio")) & set(self.designs):
            raise ValueError("ratio is for complete randomization or permuted blocks: add one")
        if self.ratio and len(self.ratio) != len(self.means):
            raise ValueError(f"ratio must have a weight for each of the {len(self.means)} arms")
        Job(self._protocol, self.scenario)
        for key in self.designs:
            if key not in _SOLVED:
                self._design(key, self.n)
        _ = self.null

    def __repr__(self) -> str:
        usual = {
            x.name: x.default_factory() if callable(x.default_factory) else x.default
            for x in fields(self)
        }
        changed = (x for x in usual if getattr(self, x) != usual[x])
        return f"Plan({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    @functools.cached_property
    def scenario(self) -> Scenario:
        kind = self._response.scenario
        if self.accrual and self.delay:
            raise ValueError("give delay, in patients, or accrual, in time, not both")
        with _naming("accrual"):
            delay = Accrual(**self.accrual) if self.accrual else self.delay
        if not self._response.has_free_sd and self.sd != 1:
            raise ValueError(f"sd is for normal responses, not {self.response} ones: leave it out")
        more: Any = {"sd": self.sd} if self._response.has_free_sd else {}
        with _naming("means"):
            means = [checks.number("each mean", each) for each in self.means]
            kind(*means)
        return kind(*means, drift=self.drift, delay=delay, missing=self.missing, **more)

    @functools.cached_property
    def null(self) -> Scenario | None:
        if len(self.guard) != 2:
            raise ValueError(f"guard must be the lowest and the highest rate, not {self.guard!r}")
        low = checks.number("the start of guard", self.guard[0], 0, 1)
        high = checks.number("the end of guard", self.guard[1], low, 1)
        if (low, high) == (0, 1):
            return null_for(self.scenario, None, self._protocol.hypothesis.gap)
        if not self._response.guards_range:
            raise ValueError("guard is a range of rates, and so for binary responses only")
        return RateRange(low, high, len(self.means), **self.scenario.stresses)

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
        """Compare the designs at the same true type I error, exactly where n is at most 400.

        A `rough` result comes at once. It is simulated, under three nulls and without a choice of
        test. The other parameters are as in `compare`.
        """
        options = self._options(rough)
        trials = {name: _for(options, trial) for name, trial in self._runnable().items()}
        found = compare(
            trials, self.scenario, **options, reps=reps, seed=seed, start=start, progress=progress
        )
        return replace(found, refused={**self.refused, **found.refused})

    def sample_sizes(
        self,
        power: float = 0.8,
        *,
        max_n: int = 5000,
        reps: int = 20_000,
        seed: int = 1,
        rough: bool = False,
        progress: Progress = True,
    ) -> dict[str, SampleSize]:
        """Close in on each design's size, with its level held at every size that is tried.

        A solved design is solved again at every fourth size up to 200, and a saved one is left out.
        """
        power, found = checks.number("power", power, 0, 1, strict=True), {}
        max_n, options = checks.whole_number("max_n", max_n, 4, 100_000), self._options(rough)
        goal = goal_of(calibrate=True, **options)
        with reporting(progress) as report:
            for at, key in enumerate(dict.fromkeys(self.designs)):
                if (name := self.name_of(key)) in self.refused and key not in _SOLVED:
                    continue
                design: Any = functools.partial(self._solved_trial, str(key), options)
                if key in _SOLVED:
                    sizes = range(12, max(min(max_n, _LARGEST_SOLVED), 12) + 1, 4)
                    if not isinstance(self._outcome(key, min(self.n, 40)), Trial):
                        continue
                elif usual_procedure(
                    (design := _for(options, self.trials[name])).design
                ).solved_for:
                    continue
                else:
                    sizes = range(
                        2, int(min(max_n, usual_procedure(design.design).most_patients)) + 1
                    )
                powers = Powers(design, self.scenario, {}, goal, reps, seed)
                show = part_of(report, at, len(self.designs))
                found[name] = search_sizes(powers, sizes, power, "close in", show)
        if not found:
            self._runnable()
        return found

    def scenarios(self, changes: Mapping[str, Any]) -> dict[str, Scenario | None]:
        """Make the `scenarios` of `operating_characteristics` from plain values.

        Each has any of `means`, `sd`, `drift`, `delay` and `missing`, and is otherwise as planned.
        Under `accrual`, its `delay` is the response time. None, which leaves out a standard one,
        stays None.
        """
        checks.instance("scenarios", changes, Mapping, "{'Worse': {'means': [0.3, 0.4]}}")
        found: dict[str, Scenario | None] = {}
        for name, own in changes.items():
            with _naming(f"the scenario {name!r}"):
                if own is None:
                    standard = Variations(self._protocol, self.scenario).standard()
                    checks.choice("one that is to be left out", name, standard)
                found[name] = None if own is None else self._changed(own)
        return found

    def _changed(self, changes: Any) -> Scenario:
        checks.instance("its settings", changes, Mapping, "{'means': [0.3, 0.4], 'drift': 0.1}")
        planned, own = self.scenario, dict(changes)
        spread: Any = {"sd": self.sd} if self._response.has_free_sd else {}
        for key in own:
            checks.choice("each setting", key, ["means", *spread, "drift", "delay", "missing"])
        means = own.pop("means", self.means)
        if np.shape(means) != (planned.arms,):
            raise ValueError(f"means must have a number for each of the {planned.arms} arms")
        if isinstance(planned.delay, Accrual) and "delay" in own:
            own["delay"] = replace(planned.delay, response_time=own["delay"])
        return type(planned)(*means, **planned.stresses | spread | own)

    def frontier(self, *, progress: Progress = True) -> pd.DataFrame | None:
        """Return the `frontier` that bounds these designs, or None where it does not apply.

        It needs a two-sided test of two ideal binary arms at every rate, with no looks and n ≤ 120.
        It bounds only designs that treat the arms alike, so none may have unequal ratios or priors.
        """
        if not self.has_frontier:
            return None
        truth: Any = self.scenario
        return frontier(truth, n=self.n, alpha=self._alpha, better=self.better, progress=progress)

    @property
    def has_frontier(self) -> bool:
        test = self._protocol.test
        plain = (
            self.stopping == "none"
            and test
            and test.alternative == "two-sided"
            and self.null is None
        )
        if not plain or self.n > _LARGEST_FRONTIER or len({*self.means}) == 1:
            return False
        return not any(map(self._favors_an_arm, self.designs))

    def _favors_an_arm(self, key: Any) -> bool:
        """Tell that from a design's settings, without solving it."""
        if key in _SOLVED:
            settings = dict(self.settings.get(key, {}))
        else:
            design = self._design(key, self.n)
            settings = {x: getattr(design, x, None) for x in ("ratio", "prior", "control_share")}
        ratio, prior = settings.get("ratio") or [1], np.atleast_2d(settings.get("prior") or 1)
        unequal = len({*ratio}) > 1 or (prior != prior[0]).any()
        return unequal or settings.get("control_share") not in (None, 0.5)

    @property
    def _response(self) -> Response:
        return response_of(self.response)

    @property
    def _alpha(self) -> float:
        return level_of(self.test) if isinstance(self.test, Test) else self.alpha

    def _runnable(self) -> dict[str, Trial]:
        if not self.trials:
            raise ValueError(" ".join(self.refused.values()))
        return self.trials

    def _options(self, rough: bool) -> dict[str, Any]:
        null = self.null if self._response.guards_range else None
        options: dict[str, Any] = {
            "alpha": self._alpha,
            "null": null,
            "familywise": self.familywise,
        }
        options["max_exact"] = 0 if rough else _LARGEST_EXACT
        if rough and self._response.guards_range:
            (nulls,) = guarded_nulls(self._protocol, self.scenario, null, self.familywise, False)
            rates = first_rates(nulls.rates or (0, 1), 1)
            some = rates[np.unique(np.linspace(0, len(rates) - 1, 5)[1:-1].round().astype(int))]
            options["null"] = with_means(self.scenario, edge_rows(some, len(self.means), nulls.gap))
            options["familywise"] = "strong" if nulls.strong else "weak"
        if self.test == BEST and self._protocol.test and not rough:
            options |= {"test": BEST, "alternative": self.alternative}
        return options

    @functools.cached_property
    def _protocol(self) -> Trial:
        """Give the trial with a design that can run under any settings."""
        own = {name: value for name, value in self.rule.items() if name in _OF_TRIAL}
        stopping, side = (
            self._stopping({x: y for x, y in self.rule.items() if x not in own}),
            self.alternative,
        )
        if (own.get("noninferiority") or own.get("superiority_margin")) and side == "two-sided":
            side = "greater" if self.better == "higher" else "less"
        test: Any = self.test
        if stopping and not stopping.default_test:
            if self.alternative != "two-sided" or self.test not in (BEST, "score"):
                raise ValueError(
                    f"stopping={self.stopping!r} takes no test: leave out test and alternative"
                )
            test = None
        elif isinstance(test, str):
            test = _TESTS.get(test, Score)(self.alpha, side)
        looks: Any = self.looks
        shared: Any = {x: getattr(self, x) for x in ("update_every", "adjust", "better")}
        coin = make_design("complete-randomization")
        return Trial(coin, self.n, test=test, looks=looks, stopping=stopping, **shared, **own)

    def _stopping(self, rule: dict[str, Any]) -> Stopping | None:
        if isinstance(self.stopping, Stopping):
            with _naming("rule"):
                return replace(self.stopping, **rule)
        kind = _RULES[checks.choice("stopping, unless it is a rule,", self.stopping, _RULES)]
        if kind is None and rule:
            raise ValueError("rule has the settings of a stopping rule: give stopping too")
        with _naming("rule"):
            return kind(**rule) if kind else None

    @functools.cached_property
    def _outcomes(self) -> dict[str, Trial | str]:
        return {self.name_of(key): self._outcome(key, self.n) for key in self.designs}

    def _outcome(self, key: Any, n: int) -> Trial | str:
        if key in _SOLVED and not is_ideal_pair(restressed(self.scenario, {})):
            return f"{self.name_of(key)} is solved for two arms with binary responses."
        if key in _SOLVED and n > _LARGEST_SOLVED:
            return f"{self.name_of(key)} is solved here for up to {_LARGEST_SOLVED} patients."
        design = self._design(key, n)
        try:
            Job(trial := self._trial(design, n), self.scenario)
        except ValueError as error:
            return f"{renamed(message_of(error), design=self.name_of(key))}."
        return trial

    def _trial(self, design: Design, n: int) -> Trial:
        protocol = resized(self._protocol, n)
        test = protocol.test
        if test and self.test != BEST and not protocol.hypothesis.gap:
            test = suited(test, design)
        return replace(protocol, design=design, test=test)

    def _solved_trial(self, key: str, options: dict[str, Any], n: int) -> Trial:
        return _for(options, self._trial(self._design(key, n), n))

    def _design(self, key: str | Design, n: int) -> Design:
        if isinstance(key, Design):
            return key
        settings, arms = dict(self.settings.get(key, {})), len(self.means)
        if key in taking("ratio") and self.ratio:
            settings.setdefault("ratio", self.ratio)
        if key == "permuted-blocks":
            unit = sum(settings.get("ratio") or [1] * arms)
            settings.setdefault("size", unit * math.ceil(4 / unit))
        if key in taking("target") and self._response.is_measured:
            settings.setdefault("target", "neyman")
        with _naming(f"settings for {key}" if key in DESIGNS else "designs"):
            if key in _SOLVED:
                return _solved(key, n, json.dumps(settings))
            made = make_design(key, n, **settings)
        checks.instance("each of designs", made, Design, "thompson, or a saved design")
        return made

    def name_of(self, key: str | Design) -> str:
        """Return the name that results give to one of `designs`."""
        if isinstance(key, Design):
            return str(key)
        if key not in DESIGNS:
            return Path(key).name
        name = DESIGNS[key].short if self.short_names else DESIGNS[key].full
        is_coin = self.short_names and key == "complete-randomization"
        if key in taking("ratio") and (
            ratio := self.settings.get(key, {}).get("ratio", self.ratio)
        ):
            return f"{'Coin' if is_coin else name} {':'.join(f'{x:g}' for x in ratio)}"
        return "Equal allocation" if is_coin and len(self.means) > 2 else name


def _for(options: dict[str, Any], trial: Trial) -> Trial:
    """Leave the test open where the best is to be chosen."""
    return replace(trial, test=None) if "test" in options else trial


@functools.lru_cache(maxsize=6)
def _solved(key: str, n: int, settings: str) -> Design:
    return make_design(key, n, progress=False, **json.loads(settings))


@contextmanager
def _naming(parameter: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {parameter}: {error}") from None
