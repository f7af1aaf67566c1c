"""The choice between an exact pass and simulation, for every call that makes it.

It rests on an estimate from counts alone, so that every machine chooses alike. Work is counted in
visits of one table by a simple coin, each of which takes a few nanoseconds. To change a limit here
changes which results are simulated, and so what a seed gives.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarlab.engine.job import Job, Keep
from rarlab.engine.lattice.exact import obstacle, require_no_obstacle
from rarlab.engine.simulation.chunk import simulate_chunk
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import Scenario, with_means
from rarlab.model.trial import without_looks
from rarlab.support.memory import require_memory

ALWAYS_EXACT = 400  # patients, if the design adapts after each
_AFFORDABLE = 1.5e9  # a few seconds
LARGEST_FOR_NULLS = 1000  # the binomial coefficients overflow soon after
_USUAL_EFFORT = 15  # that of Thompson sampling
_LARGEST_PILOT = 10_000  # patients
_SDS = 17  # the width of what is kept, in standard deviations
_NULL_RATES = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]]).repeat(2, axis=1)


class Cost(NamedTuple):
    work: float
    tables: float  # in the last layer


def affordable(job: Job, max_exact: float = math.inf) -> bool:
    """Tell whether the job is computed exactly under its scenario."""
    if job.n > max_exact or obstacle(job):
        return False
    if not job.test.is_ready:  # its rule needs the nulls
        return _is_small(job) or (nulls_affordable(job) and cost_of(job, True).work <= _AFFORDABLE)
    return _is_small(job) or cost_of(job).work <= _AFFORDABLE


def nulls_affordable(job: Job, max_exact: float = math.inf, beside_simulated: bool = False) -> bool:
    """Tell whether the type I error at every rate is computed exactly."""
    # Beside nulls that must be simulated, a long exact pass would take most of the time.
    largest = min(max_exact, ALWAYS_EXACT if beside_simulated else LARGEST_FOR_NULLS)
    if job.n > largest or obstacle(job):
        return False
    if job.hypothesis.gap and not job.monitored:  # every rate takes a sum of its own
        is_small = job.n <= ALWAYS_EXACT / 2 and _is_plain(job)
        return is_small or cost_of(job, nulls=True).work <= _AFFORDABLE
    if _is_plain(job) and not job.monitored:
        return True
    # Calibrating a stopping rule takes about ten passes, and calibrating a test one.
    return cost_of(job, nulls=True).work <= _AFFORDABLE * (0.5 if job.monitored else 5)


def every_table_affordable(job: Job) -> bool:
    """Tell whether a pass may keep the improbable tables too, as an exact interval needs."""
    return _is_plain(job) or cost_of(job, dense=True).work < 4 * _AFFORDABLE


def max_exact_under(job: Job, null: Scenario) -> int:
    """Return the `max_exact` that treats all of a job's sizes alike, under a single null."""
    return job.n if affordable(replace(job, scenario=null), LARGEST_FOR_NULLS) else 0


def max_exact_beside_simulated(job: Job) -> int:
    """Return the `max_exact` for the nulls of a job whose scenario is simulated."""
    return ALWAYS_EXACT if _is_plain(job) else 0


def exact_passes(job: Job, calibrating: bool, null: Scenario | None) -> Iterator[Sequence[int]]:
    """Yield the job's first sizes, in runs that are each read off one exact pass.

    The small sizes have a pass of their own, since a search often ends among them.
    """
    if obstacle(job) or (calibrating and null and null.stresses):
        return
    small = bisect_right(job.sizes, ALWAYS_EXACT) if _is_plain(job) else 0
    if small:
        yield job.sizes[:small]
    rest = job.sizes[small:]

    def too_costly(last: int) -> bool:
        if calibrating and rest[last] > LARGEST_FOR_NULLS:
            return True
        passes = last + 1 if job.procedure.needs_n else 1
        return passes * cost_of(job.at(rest[: last + 1]), calibrating).work > 2 * _AFFORDABLE

    if more := bisect_left(range(len(rest)), True, key=too_costly):
        yield rest[:more]


def check_enumerable(job: Job, nulls: bool = False) -> None:
    require_no_obstacle(job)
    if job.n > ALWAYS_EXACT:
        per_table = 16 + 18 * nulls + 24 * job.groups.hold_probabilities + 8 * (len(job.sizes) > 1)
        needed = per_table * len(job.procedure.starts(2)) * cost_of(job, nulls).tables
        require_memory(
            f"Exact evaluation at n={job.n:,}", int(needed), "Use simulate, or a smaller n."
        )


def _is_small(job: Job) -> bool:
    return job.n <= ALWAYS_EXACT and _is_plain(job)


def _is_plain(job: Job) -> bool:
    return not job.groups.hold_probabilities and job.procedure.effort <= _USUAL_EFFORT


def cost_of(job: Job, nulls: bool = False, dense: bool = False) -> Cost:
    """Estimate the cost under the job's scenario, at every common rate, or with every table."""
    n, rates = job.n, _NULL_RATES if nulls else job.scenario.means
    if nulls:
        area = n * _SDS * np.sqrt(n / 16) * 0.7
    else:
        widths = _SDS * np.sqrt(n / 2 * rates * (1 - rates)) + 2
        together = np.minimum(widths.max(axis=0) + np.ptp(rates, axis=0) * n / 2, n / 2 + 1).prod()
        area = min(together, widths.prod(axis=1).sum())
    area, whole = n * n if dense else area, dense or n <= 100 or n > _LARGEST_PILOT
    splits = n + 1 if whole else _splits(job, rates, apart=nulls)
    tables = 0.65 * splits * min(area, (n / 2 + 1) ** 2)
    per_patient = job.procedure.effort
    if job.groups.hold_probabilities:
        ends = job.groups.ends
        group = n / (len(ends) + 1)
        looks = job.totals[:-1] if job.monitored else ()
        inside = sum(not ends or ends[bisect_right(ends, each) - 1] != each for each in looks)
        branches = 1 + (inside * group + len(job.sizes) - 1) / (len(ends) + 1)
        per_patient = per_patient / group + (1 + group / 8) * branches
        per_patient *= (1 - 0.5 * group / n) ** 4  # a group's cost follows the tables before it
    # In one pass a larger layer costs more, and each scenario is summed at each size or look.
    reports = len(job.totals if job.monitored else job.sizes)
    return Cost(
        tables * (0.35 * n * per_patient + (reports + 2) / 3 * (2 + len(rates) / 5)), tables
    )


def _splits(job: Job, rates: Floats, apart: bool) -> float:
    """Estimate how many values of N_A matter, from a few trials with a fixed seed."""
    some = rates[np.unique(np.linspace(0, len(rates) - 1, 5).astype(int))]
    trial = replace(without_looks(job.trial, job.totals[0]), n=job.n)
    pilot = Job(trial, with_means(job.scenario, some), keep=Keep(paths=128))
    on_a = simulate_chunk(pilot, slice(None), 0, 0, 128).kept["paths"][:, 0]
    between = 0 if apart else np.ptp(on_a.mean(axis=1))
    return min(job.n + 1, _SDS * on_a.std(axis=1).mean() + between + 2)
