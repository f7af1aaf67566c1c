"""The distribution of a test's evidence when the arms are equal, exact or simulated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarlab.inference.contract import Criterion, Size, level_of, rejecting_above
from rarlab.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.kernels.kernel import Call
from rarlab.lattice import null, vectors
from rarlab.lattice.exact import Layer, check_enumerable, layers_of
from rarlab.lattice.layers import layer_size, slab_start, split_layer
from rarlab.parallel.progress import Report, part_of
from rarlab.parallel.threads import run_in_order, thread_count
from rarlab.scenarios import Scenario, with_means
from rarlab.simulation.run import check_simulable, simulate_trials
from rarlab.summary import Z_95
from rarlab.support.memory import require_memory

_EVERY_RATE = np.arange(201) / 200
# Closer together at the ends, where an adaptive design's error often has a narrow peak.
_SOME_RATES = np.array([2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98]) / 100
_PART = 2_000_000  # tables
_REPS_FOR_SLOPE = 4096  # enough to tell how power changes with the threshold


def usual_nulls(scenario: Scenario) -> Scenario:
    """Make equal arms with this scenario's stresses, at some rates or at the control's means."""
    if scenario.response == "binary":
        low, high = max(0, -scenario.drift), min(1, 1 - scenario.drift)
        means = (low + (high - low) * _SOME_RATES).round(12)
    else:
        means = np.unique(scenario.means[:, -1])
    return with_means(scenario, np.c_[means, means])


class Null:
    """How a test's evidence is distributed with equal arms. It rejects above a threshold."""

    def curve(self, threshold: float) -> pd.DataFrame:
        """Tabulate the type I error `size`, with `size_se`, at each common `mean`."""
        means, sizes, errors = self._sizes(threshold)
        return pd.DataFrame({"mean": means, "size": sizes, "size_se": errors})

    def worst(self, threshold: float) -> Size:
        means, sizes, errors = self._sizes(threshold)
        at = sizes.argmax()
        return Size(sizes[at], errors[at], means[at])

    def _sizes(self, threshold: float) -> tuple[Floats, Floats, Floats]:
        raise NotImplementedError

    def threshold(self, alpha: float) -> float:
        """Find the most evidence that must not reject, if the worst case is to be at most alpha."""
        raise NotImplementedError

    def threshold_interval(self, alpha: float) -> tuple[float, float] | None:
        """Give the 95% Monte Carlo interval of that threshold, unless it is exact."""
        return None


class ExactNull(Null):
    """It is exact at the given `rates`, or at every one."""

    def __init__(self, criterion: Criterion, layer: Layer, rates: Floats | None) -> None:
        n, weights, waiting = layer
        self._n, self._rates, self._waiting = n, rates, waiting
        work = partial(_listed, criterion.evidence.call, weights, vectors.coefficients(n))
        count = max(layer_size(n) // _PART, thread_count() if n > 60 else 1)
        tasks = (partial(work, *slabs) for slabs in split_layer(n, count))
        self._parts = list(run_in_order(tasks, waiting))

    def _sizes(self, threshold: float) -> tuple[Floats, Floats, Floats]:
        rates = _EVERY_RATE if self._rates is None else self._rates
        sizes = self._at(rates, self._rejecting(self._parts, threshold))
        return rates, sizes, np.zeros(len(rates))

    def worst(self, threshold: float) -> Size:
        if self._rates is not None:
            return super().worst(threshold)
        rates, sizes = null.peaks(self._rejecting(self._parts, threshold), above=1)
        return Size(min(sizes.max(), 1), 0.0, rates[sizes.argmax()])

    def threshold(self, alpha: float) -> float:
        """Bisect on the tables themselves, so that ties stay together."""
        parts, settled, kept = self._parts, np.zeros(self._n + 1), -math.inf
        while parts := [part for part in parts if len(part[0])]:
            every = sum(len(part[0]) for part in parts) // 1000 + 1
            sample = np.sort(np.concatenate([part[0][::every] for part in parts]))
            pivot = sample[len(sample) // 2]
            rejecting = settled + self._rejecting(parts, pivot - TIE)
            if self._exceeds(rejecting, alpha):
                kept, low, high = pivot, pivot + TIE, math.inf
            else:
                settled, low, high = rejecting, -math.inf, pivot - TIE
            masks = ((part[0] > low) & (part[0] <= high) for part in parts)
            parts = [[each[mask] for each in x] for x, mask in zip(parts, masks, strict=True)]
        return kept

    def _exceeds(self, rejecting: Floats, alpha: float) -> bool:
        if self._rates is None:
            return null.exceeds(rejecting, alpha)
        return self._at(self._rates, rejecting).max() > alpha

    def _at(self, rates: Floats, rejecting: Floats) -> Floats:
        return (null.chances_of_totals(self._n, rates) * rejecting).sum(axis=1)

    def _rejecting(self, parts: list[Any], threshold: float) -> Floats:
        """Return P(reject | total successes)."""
        rejecting = np.zeros(self._n + 1)
        for evidence, chance, totals in parts:
            self._waiting()
            rejecting += np.bincount(totals, chance * (evidence > threshold), self._n + 1)
        return rejecting


def _listed(evidence: Call, layer: Floats, ways: Floats, low: int, high: int) -> list[Any]:
    n = len(ways) - 1
    size = slab_start(n, high) - slab_start(n, low)
    found, totals = np.empty((2, size)), np.empty(size, np.int16)
    count = null.list_tables(evidence, layer, ways, low, high, found, totals)
    return [each[:count].copy() for each in (*found, totals)]


class SimulatedNull(Null):
    def __init__(self, means: Floats, evidence: Floats) -> None:
        """`evidence` has a row of trials for each mean."""
        self._means, self._evidence = means, np.where(np.isnan(evidence), -np.inf, evidence)

    def _sizes(self, threshold: float) -> tuple[Floats, Floats, Floats]:
        sizes = (self._evidence > threshold).mean(axis=1)
        errors = np.sqrt(sizes * (1 - sizes) / max(self._evidence.shape[1] - 1, 1))
        return self._means, sizes, errors

    def threshold(self, alpha: float) -> float:
        reps = self._evidence.shape[1]
        if (allowed := int(alpha * reps + 1e-9)) < 5:
            raise ValueError(
                f"reps={reps:,} is too few to find a threshold at alpha={alpha:g}: "
                f"use at least {math.ceil(5 / alpha):,}"
            )
        return self._passed_by(allowed)

    def threshold_interval(self, alpha: float) -> tuple[float, float]:
        reps = self._evidence.shape[1]
        margin = Z_95 * math.sqrt(reps * alpha * (1 - alpha))
        most, fewest = math.ceil(alpha * reps + margin), math.floor(alpha * reps - margin)
        return self._passed_by(min(most, reps - 1)), self._passed_by(max(fewest, 0))

    def _passed_by(self, trials: int) -> float:
        """Find the least evidence that at most so many trials pass, at any of the means."""
        return np.partition(self._evidence, -trials - 1, axis=1)[:, -trials - 1].max()


def nulls(
    job: Job, everywhere: bool, exact: bool, reps: int, seed: int, report: Report
) -> Iterator[tuple[int, Null]]:
    """Yield each size's null, for a job with equal arms. If exact, `everywhere` is every rate."""
    means, jobs = job.scenario.means[:, 0], job.split()
    (check_enumerable if exact else check_simulable)(job)
    for index, each in enumerate(jobs):
        show = part_of(report, index, len(jobs))
        if exact:
            for layer in layers_of(each, show):
                yield layer.n, ExactNull(job.criterion, layer, None if everywhere else means)
            continue
        needed = 24 * len(means) * len(each.sizes) * reps
        require_memory("Keeping each null trial's statistic", needed, "Use fewer reps.")
        kept = simulate_trials(replace(each, paths=reps), show, reps=reps, seed=seed).kept
        for at, n in enumerate(each.sizes):
            yield n, SimulatedNull(means, kept["evidence"][:, at])


def threshold_error(
    job: Job, intervals: Sequence[Any], reps: int, seed: int, report: Report
) -> Floats:
    """Estimate the standard error that simulated thresholds add to the power, at [row, size].

    It is how far the power moves, on the same trials, when each threshold goes to an end of its
    interval. The larger move counts, because a statistic of counts moves in jumps.
    """
    if not any(intervals):
        return np.zeros((len(job.scenario), len(job.sizes)))
    moved = (tuple(map(rejecting_above, job.tests, ends)) for ends in zip(*intervals, strict=True))
    simulated = partial(simulate_trials, reps=min(reps, _REPS_FOR_SLOPE), seed=seed)
    usual, *others = (
        replace(job, tests=tests).evaluated(simulated, report).metrics["reject"].value
        for tests in (job.tests, *moved)
    )
    return abs(np.array(others) - usual).max(axis=0) / Z_95


def calibrated_by_size(
    job: Job, null: Scenario, exact: bool, reps: int, seed: int, report: Report
) -> tuple[Job, list[Any]]:
    """Hold the job's test to its level at each size. Return that job and the thresholds' intervals.

    Other trials set the thresholds than the seed itself gives.
    """
    equal, level, tests, intervals = replace(job, scenario=null), level_of(job.test), [], []
    equal.check()
    for _, found in nulls(equal, False, exact, reps, seed + 1, report):
        tests.append(rejecting_above(job.test, found.threshold(level)))
        intervals.append(found.threshold_interval(level))
    return replace(job, tests=tuple(tests)), intervals
