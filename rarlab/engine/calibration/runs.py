"""The runs under null hypotheses that type I errors are read from, each made only once."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rarlab.engine.calibration.contract import Errors, with_threshold
from rarlab.engine.calibration.exact import FinalTables
from rarlab.engine.calibration.sharing import shared
from rarlab.engine.cost import LARGEST_FOR_NULLS, check_enumerable
from rarlab.engine.job import Job, Keep
from rarlab.engine.lattice.passes import Layer, layers_of
from rarlab.engine.lattice.trimming import focus_on
from rarlab.engine.preparing import prepare
from rarlab.engine.results.looks import with_claims
from rarlab.engine.simulation.run import check_simulable, simulate_trials
from rarlab.kernels.arrays import Floats
from rarlab.model.default_tests import final_test
from rarlab.model.inference.conditional import TIED, Conditional
from rarlab.model.inference.contract import Test
from rarlab.model.inference.z_tests import Score
from rarlab.model.responses.binary import Binary
from rarlab.model.responses.scenario import Scenario, with_means
from rarlab.model.trial import Trial, resized
from rarlab.support import checks
from rarlab.support.memory import require_memory
from rarlab.support.progress import Report, part_of

# Added to the seed, so that other trials set a threshold, check it, and give the power.
TUNING, VALIDATION = 1, 2


def exact_layers(
    job: Job, report: Report, rates: Floats | None = None, nulls: bool = True
) -> Iterator[Layer]:
    """Yield the layer at each size, to serve these `rates`, and with `nulls` every common rate."""
    check_enumerable(job, nulls)
    prepare(job, True)
    jobs = job.split()
    for at, each in enumerate(jobs):
        yield from layers_of(each, focus_on(each.n, rates, nulls), part_of(report, at, len(jobs)))


class NullRuns:
    """The runs of one trial, which its tests and its sizes share. Ask for sizes in rising order."""

    def __init__(
        self,
        sizes: tuple[int, ...],
        reps: int,
        seed: int,
        report: Report,
        max_exact: float = math.inf,
        rates: Floats | None = None,
    ) -> None:
        """The exact pass is to serve a scenario's `rates` too, if they are given."""
        self.sizes, self.reps, self.seed = sizes, checks.whole_number("reps", reps, 2), seed
        self.max_exact, self._rates, self._report, self._left = max_exact, rates, report, 1.0
        self._layers: Iterator[Layer] | None = None
        self._latest: FinalTables | None = None
        self._known: dict[Any, Any] = {}

    def progress(self, share: float) -> Report:
        """Give the next run a share of what is left, since the number of runs is not known."""
        left, self._left = self._left, self._left * (1 - share)
        return lambda done: self._report(1 - left * (1 - share * done))

    def final_tables(self, trial: Trial) -> FinalTables:
        if self._layers is None:
            sizes = tuple(n for n in self.sizes if n <= min(self.max_exact, LARGEST_FOR_NULLS))
            job = Job(_without_threshold(trial, sizes[-1], Score()), Binary(0.5, 0.5), sizes)
            self._layers = exact_layers(job, self.progress(0.8), self._rates)
        while self._latest is None or self._latest.layer.n < trial.n:
            self._latest = None  # so that two are never in memory at once
            self._latest = FinalTables(next(self._layers))
        return self._latest

    def errors(
        self, trial: Trial, nulls: Scenario, reps: int, seed: int, overrule: bool = False
    ) -> Errors:
        test = final_test(trial)
        if trial.stopping:
            overrule = overrule and Job(trial, nulls).can_overrule
            run = partial(shared, self._false_winners)
            sizes = np.array(self._by_row(trial, nulls, reps, seed, run, overrule))
        elif isinstance(test, Conditional):
            statistics, totals = self.statistics_and_totals(trial, nulls, reps, seed)
            sizes = (statistics > np.array(test.critical)[totals] + TIED).mean(axis=1)
        else:
            threshold = test.rejection(nulls.response).threshold
            sizes = (self.evidence(trial, nulls, reps, seed) > threshold).mean(axis=1)
        return Errors(nulls, sizes, np.sqrt(sizes * (1 - sizes) / (reps - 1)))

    def evidence(self, trial: Trial, nulls: Scenario, reps: int, seed: int) -> Floats:
        """Return it at [null, trial]. With more arms it is `false_evidence`."""
        test = final_test(with_threshold(trial, 0, 0.5))  # a threshold does not change it
        longest = Job(_without_threshold(trial, self.sizes[-1], test), nulls, self.sizes)
        sizes = self.sizes if len(longest.split()) == 1 else (trial.n,)

        def run(job: Job, reps: int, seed: int) -> Floats:
            found = self._kept(replace(job, sizes=sizes, tests=()), reps, seed)["evidence"]
            return np.where(np.isnan(found), -np.inf, found)

        rows = self._by_row(_without_threshold(trial, sizes[-1], test), nulls, reps, seed, run)
        return np.array([row[sizes.index(trial.n)] for row in rows])

    def statistics_and_totals(
        self, trial: Trial, nulls: Scenario, reps: int, seed: int
    ) -> tuple[Floats, np.ndarray]:
        """Return the score statistic and the total of successes, each at [null, trial]."""

        def run(job: Job, reps: int, seed: int) -> Floats:
            kept = self._kept(replace(job, keep=Keep(pair=(0, 1))), reps, seed)
            totals = kept["tables"][:, 0, 1].sum(axis=1)
            return np.stack([np.nan_to_num(kept["evidence"][:, 0]), totals], axis=1)

        scored = replace(trial, test=Score(alternative=final_test(trial).alternative))
        found = np.array(self._by_row(scored, nulls, reps, seed, run))
        return found[:, 0], found[:, 1].astype(int)

    def _by_row(
        self,
        trial: Trial,
        nulls: Scenario,
        reps: int,
        seed: int,
        run: Callable[..., Iterable[Any]],
        overrule: bool = False,
    ) -> list[Any]:
        """Run the rows that are new. A row's numbers do not depend on the others in its run."""
        conditions = with_means(nulls, nulls.means[:1] * 0)
        known = self._known.setdefault((trial, conditions, reps, seed, overrule), {})
        rows = list(map(tuple, nulls.means.tolist()))
        if new := [row for row in dict.fromkeys(rows) if row not in known]:
            found = run(Job(trial, with_means(nulls, np.array(new)), overrule=overrule), reps, seed)
            known.update(zip(new, found, strict=True))
        return [known[row] for row in rows]

    def _simulated(self, job: Job, reps: int, seed: int) -> Any:
        check_simulable(job)
        prepare(job, False)
        share = min(len(job.scenario) * reps / self.reps / 40, 0.4)
        return simulate_trials(job, self.progress(share), reps=reps, seed=seed)

    def _kept(self, job: Job, reps: int, seed: int) -> dict[str, Floats]:
        needed = (24 + 72 * bool(job.keep.pair)) * len(job.scenario) * len(job.sizes) * reps
        require_memory("Keeping each null trial's statistic", needed, "Use fewer reps.")
        return self._simulated(replace(job, keep=job.keep._replace(paths=reps)), reps, seed).kept

    def _false_winners(self, job: Job, reps: int, seed: int) -> Floats:
        claims = with_claims(job, self._simulated(job, reps, seed)).metrics
        return claims["familywise" if job.scenario.arms > 2 else "reject"].value[:, 0]


def _without_threshold(trial: Trial, n: int, test: Test) -> Trial:
    return replace(resized(trial, n), test=test)
