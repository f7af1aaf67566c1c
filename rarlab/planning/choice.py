"""Holding a trial to its level under a scenario's nulls, with the best of several tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rarlab.cost import affordable
from rarlab.designs.contract import declared
from rarlab.inference.cmh import CMH
from rarlab.inference.conditional import Conditional
from rarlab.inference.contract import SIDES
from rarlab.inference.fisher import Fisher
from rarlab.inference.welch import Welch
from rarlab.inference.z_tests import Score, Wald
from rarlab.job import Estimate, Findings, Job
from rarlab.kernels.arrays import Floats
from rarlab.lattice.exact import enumerate_tables, expectations, findings_of, obstacle
from rarlab.lattice.passes import Layer
from rarlab.nulls.exact import ExactNull
from rarlab.nulls.level import Level, common_rates, null_layers
from rarlab.nulls.search import NoThresholdError
from rarlab.parallel.progress import Report, part_of
from rarlab.results.looks import any_winner
from rarlab.scenarios import Scenario
from rarlab.simulation.run import simulate_trials
from rarlab.support import checks
from rarlab.trial import Trial, wanted_level

BEST = "best"


class Goal(NamedTuple):
    """What `compare` and `sample_size` are asked to do about the test."""

    calibrate: bool
    best: bool
    alpha: float | None
    alternative: str
    max_exact: float

    def is_exact(self, job: Job) -> bool:
        return job.n <= self.max_exact and affordable(job)


def goal_of(test: Any, calibrate: Any, alpha: Any, alternative: Any, max_exact: Any = None) -> Goal:
    if best := isinstance(test, str):
        checks.choice("test, unless it is one such as Score(),", test, [BEST])
    calibrate = best if calibrate is None else calibrate
    if not isinstance(calibrate, bool):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}")
    if not calibrate and (best or alpha is not None):
        given = "test='best' chooses among calibrated tests" if best else "alpha is for calibration"
        raise ValueError(f"{given}: give calibrate=True")
    if alternative is not None and not best:
        raise ValueError("alternative is for test='best'. Otherwise give it to the test itself.")
    alpha = None if alpha is None else checks.number("alpha", alpha, 0, 1, strict=True)
    alternative = "two-sided" if alternative is None else alternative
    most = math.inf if max_exact is None else checks.whole_number("max_exact", max_exact, 0)
    return Goal(calibrate, best, alpha, checks.choice("alternative", alternative, SIDES), most)


def candidates(trial: Trial, scenario: Scenario, goal: Goal) -> list[Trial]:
    """Return the trial with each test that can serve it. Of equals, the first is chosen."""
    if not goal.best:
        return [trial]
    if trial.test is not None:
        raise ValueError("test='best' cannot be given beside a Trial that has its own test")
    job, found = Job(trial, scenario), []
    job.check()
    # CMH is simulated, so it is tried only where strata are planned or protect against drift.
    strata = declared(trial.design).stratified or (scenario.drift and trial.update_every > 1)
    for kind in (Score, Conditional, Wald, Fisher, Welch, *[CMH] * bool(strata and job.has_blocks)):
        try:
            Job(
                each := replace(trial, test=kind(goal.alpha or 0.05, goal.alternative)), scenario
            ).check()
            found.append(each)
        except ValueError:
            continue
    if not found and goal.alternative != "two-sided":
        raise ValueError(f"{trial.stopping} takes no test, and so no alternative")
    return found or [trial]


class Held(NamedTuple):
    given: Trial
    trial: Trial  # ready to run
    bounds: tuple[Trial, ...]  # as from `Null.bounds`


@dataclass
class Study:
    """One trial under a scenario and its nulls. Where it is exact, one pass serves both."""

    trial: Trial
    scenario: Scenario
    null: Scenario | None
    goal: Goal
    reps: int
    seed: int
    report: Report
    memo: Callable[[Any, Callable[[], Any]], Any] = field(default=lambda key, work: work())

    def __post_init__(self) -> None:
        self._candidates = candidates(self.trial, self.scenario, self.goal)
        self._levels: dict[Trial, Level] = {}
        self._findings: dict[Trial, Findings] = {}

    def level(self, given: Trial) -> Level:
        if given not in self._levels:
            show = part_of(self.report, self._candidates.index(given), len(self._candidates))
            shared = partial(getattr, self, "_null")
            level = self._levels[given] = Level(
                given, self.null, self.reps, self.seed, show, shared
            )
            level.exact &= given.n <= self.goal.max_exact
        return self._levels[given]

    def chosen(self, merit: Callable[[Floats], float]) -> Held:
        """Return the candidate whose powers have the most merit."""
        held = []
        for each in self._candidates:
            try:
                held.append(self.memo(("held", each), partial(self._held, each)))
            except NoThresholdError:
                if not held and each is self._candidates[-1]:
                    raise
        if len(held) == 1:
            return held[0]
        # Other trials choose the test than those that report its power.
        merits = np.array([merit(self.power(each, self.seed + 3).value) for each in held])
        return held[int((merits > merits.max() - 1e-9).argmax())]

    def power(self, held: Held, seed: int) -> Estimate:
        job, waiting = Job(held.trial, self.scenario), self._waiting
        findings = self.findings(held) or (
            enumerate_tables(job, waiting)
            if self.goal.is_exact(job)
            else simulate_trials(job, waiting, reps=self.reps, seed=seed)
        )
        power = any_winner(job, findings)
        return Estimate(power.value[:, 0], power.error[:, 0])

    def findings(self, held: Held) -> Findings | None:
        """Return what the shared pass tells of the scenario, if it applies."""
        job = Job(held.trial, self.scenario)
        if job.monitored or obstacle(job) or not self.level(held.given).exact:
            return None
        if held.trial not in self._findings:
            self._findings[held.trial] = self.memo(
                ("findings", held.given, self.scenario),
                lambda: findings_of(
                    job, [expectations(self._layer, job.test, self.scenario.means)]
                ),
            )
        return self._findings[held.trial]

    def is_exact(self, held: Held) -> bool:
        return bool(self.findings(held)) or self.goal.is_exact(Job(held.trial, self.scenario))

    def _waiting(self, done: float) -> None:
        self.report(1.0)

    def _held(self, given: Trial) -> Held:
        level, alpha = self.level(given), self.goal.alpha or wanted_level(given)
        trial = level.first.held(level.trial, alpha) if self.goal.calibrate else level.nominal
        return Held(given, trial, () if trial is level.trial else level.first.bounds(trial, alpha))

    @cached_property
    def _layer(self) -> Layer:
        level = next(each for each in self._levels.values() if each.exact)
        return next(null_layers(level.job, level.report, self.scenario.means))

    @cached_property
    def _null(self) -> ExactNull:
        return ExactNull(self._layer, common_rates(self.null))
