"""The simulated type I error of a trial without looks."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarlab.inference.conditional import TIED, Conditional
from rarlab.inference.contract import criterion_of, holding
from rarlab.inference.z_tests import Score
from rarlab.job import Job, final_test
from rarlab.kernels.arrays import Floats
from rarlab.nulls.contract import Errors, Null, usual_nulls, with_threshold
from rarlab.nulls.search import highest_level
from rarlab.parallel.progress import Report, part_of
from rarlab.results.estimates import Z_95
from rarlab.scenarios import Scenario
from rarlab.simulation.run import check_simulable, simulate_trials
from rarlab.support.memory import require_memory
from rarlab.trial import Trial

_POOLS = 60  # of neighboring totals, at most


def simulated_nulls(job: Job, reps: int, seed: int, report: Report) -> Iterator[Null]:
    """Yield the null at each size of a job whose scenario is the nulls."""
    jobs = job.split()
    for index, each in enumerate(jobs):
        show = part_of(report, index, len(jobs))
        if isinstance(job.test, Conditional):
            yield from (_ConditionalNull(each.at([n]), reps, seed, show) for n in each.sizes)
            continue
        evidence = _kept(each, reps, seed, show)["evidence"]
        yield from (SimulatedNull(job.scenario, evidence[:, at]) for at in range(len(each.sizes)))


def _kept(job: Job, reps: int, seed: int, report: Report) -> dict[str, Floats]:
    check_simulable(job)
    needed = (24 + 48 * job.tables) * len(job.scenario) * len(job.sizes) * reps
    require_memory("Keeping each null trial's statistic", needed, "Use fewer reps.")
    return simulate_trials(replace(job, paths=reps), report, reps=reps, seed=seed).kept


def allowed_errors(alpha: float, reps: int) -> int:
    if (allowed := int(alpha * reps + 1e-9)) < 5:
        raise ValueError(
            f"reps={reps:,} is too few to find a threshold at alpha={alpha:g}: "
            f"use at least {math.ceil(5 / alpha):,}"
        )
    return allowed


def _errors(nulls: Scenario, rejected: np.ndarray) -> Errors:
    sizes = rejected.mean(axis=1)
    return Errors(nulls, sizes, np.sqrt(sizes * (1 - sizes) / max(rejected.shape[1] - 1, 1)))


class SimulatedNull(Null):
    def __init__(self, nulls: Scenario, evidence: Floats) -> None:
        """`evidence` has a row of trials for each null. With more arms it is `false_evidence`."""
        self._nulls, self._evidence = nulls, np.where(np.isnan(evidence), -np.inf, evidence)

    def errors(self, trial: Trial) -> Errors:
        threshold = criterion_of(final_test(trial), self._nulls.response).threshold
        return _errors(self._nulls, self._evidence > threshold)

    def held(self, trial: Trial, alpha: float) -> Trial:
        return self._passed_by(allowed_errors(alpha, self._evidence.shape[1]), trial, alpha)

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        reps = self._evidence.shape[1]
        margin = Z_95 * math.sqrt(reps * alpha * (1 - alpha))
        most, fewest = math.ceil(alpha * reps + margin), math.floor(alpha * reps - margin)
        return tuple(
            self._passed_by(x, trial, alpha) for x in (min(most, reps - 1), max(fewest, 0))
        )

    def _passed_by(self, count: int, trial: Trial, alpha: float) -> Trial:
        """Set the least threshold that at most so many trials pass, under any of the nulls."""
        evidence = np.partition(self._evidence, -count - 1, axis=1)[:, -count - 1].max()
        return with_threshold(trial, evidence, alpha)


class _ConditionalNull(Null):
    """Its critical values come from null trials whose rates are spread over (0, 1)."""

    def __init__(self, job: Job, reps: int, seed: int, report: Report) -> None:
        trial = replace(job.trial, test=Score(alternative=job.test.alternative))
        self._job, self._reps = Job(trial, job.scenario, tables=True), reps
        self._seed, self._report = seed, report

    def errors(self, trial: Trial) -> Errors:
        assert isinstance(trial.test, Conditional)
        statistics, totals = self._under_nulls
        critical = np.array(trial.test.critical)[totals]
        return _errors(self._job.scenario, statistics > critical + TIED)

    def completed(self, trial: Trial) -> Trial:
        assert isinstance(trial.test, Conditional)
        return trial if trial.test.critical else self._at(trial, trial.test.alpha)

    def held(self, trial: Trial, alpha: float) -> Trial:
        allowed_errors(alpha, self._reps)
        level = highest_level(lambda x: self.worst(self._at(trial, x)), alpha, alpha)
        found = self._at(trial, level)
        holding(final_test(found), alpha)
        return found

    def bounds(self, trial: Trial, alpha: float) -> tuple[Trial, ...]:
        level, trials = final_test(trial).alpha, min(self._reps, *map(len, self._pools[1]))
        margin = Z_95 * math.sqrt(level * (1 - level) / max(trials, 1))
        ends = max(level - margin, level / 10), min(level + margin, (1 + level) / 2)
        return tuple(self._at(trial, each) for each in ends)

    def _at(self, trial: Trial, level: float) -> Trial:
        pool_of, pools = self._pools
        critical = np.array([each[int(level * len(each))] for each in pools])[pool_of]
        test = Conditional(level, self._job.test.alternative, tuple(critical.tolist()))
        return replace(trial, test=test)

    @cached_property
    def _under_nulls(self) -> tuple[Floats, np.ndarray]:
        return self._sample(self._job.scenario, self._reps, self._seed, 1)

    @cached_property
    def _pools(self) -> tuple[np.ndarray, list[Floats]]:
        """Return each total's pool, and each pool's statistics in falling order."""
        n = self._job.n
        count = min(max(3 * math.isqrt(n), 13), 96)
        rates = np.sin((np.arange(count) + 0.5) / count * np.pi / 2) ** 2
        spread, reps = usual_nulls(self._job.scenario, rates), 13 * max(self._reps, 10_000) // count
        statistics, totals = (x.ravel() for x in self._sample(spread, reps, self._seed + 10, 0))
        informative = (totals > 0) & (totals < n)
        statistics, totals = statistics[informative], totals[informative]
        pool_of, pool, filled, counts = np.zeros(n + 1, int), 0, 0, np.bincount(totals, None, n + 1)
        for total, left in enumerate(counts[::-1].cumsum()[::-1]):
            if min(filled, left) > len(totals) / _POOLS:
                pool, filled = pool + 1, 0
            pool_of[total], filled = pool, filled + counts[total]
        pools = (
            -np.sort(-statistics[pool_of[totals.astype(int)] == each]) for each in range(pool + 1)
        )
        return pool_of, [each if len(each) else np.zeros(1) for each in pools]

    def _sample(
        self, nulls: Scenario, reps: int, seed: int, part: int
    ) -> tuple[Floats, np.ndarray]:
        kept = _kept(replace(self._job, scenario=nulls), reps, seed, part_of(self._report, part, 2))
        return np.nan_to_num(kept["evidence"][:, 0]), kept["tables"][:, 0, 1].sum(axis=1).astype(
            int
        )
