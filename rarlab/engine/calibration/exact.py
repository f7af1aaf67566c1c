"""The exact type I error of a trial of two binary arms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarlab.engine.calibration.contract import Errors, ErrorSource, with_threshold
from rarlab.engine.lattice import null
from rarlab.engine.lattice.null import Listing
from rarlab.engine.lattice.passes import Layer
from rarlab.engine.lattice.values import values_of
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.kernels.kernel import Kernel
from rarlab.model.calibration import TypeIError
from rarlab.model.default_tests import final_test
from rarlab.model.inference import conditional
from rarlab.model.inference.conditional import TIED, Conditional
from rarlab.model.inference.contract import Test
from rarlab.model.nulls import Nulls
from rarlab.model.responses.binary import BINARY, Binary
from rarlab.model.trial import Trial


class Curve:
    """The type I error under some nulls, from P(reject | total successes)."""

    def __init__(self, rejecting: Floats, nulls: Nulls) -> None:
        self._rejecting, self._range = rejecting, nulls.rates
        self._rates = nulls.scenario.means[:, 0]
        if nulls.rates:
            low, high = nulls.rates
            self._rates = np.unique((low + (high - low) * np.arange(201) / 200).round(12))

    def errors(self) -> Errors:
        return Errors(Binary(self._rates, self._rates), self._sizes(), np.zeros(len(self._rates)))

    def worst(self) -> TypeIError:
        if self._range is None:
            return self.errors().worst()
        rates, sizes = null.peaks(self._rejecting, 1, self._range)
        return TypeIError(min(sizes.max(), 1), 0.0, rates[sizes.argmax()])

    def exceeds(self, alpha: float) -> bool:
        if self._range is None:
            return self._sizes().max() > alpha
        return null.exceeds(self._rejecting, alpha, self._range)

    def _sizes(self) -> Floats:
        chances = null.chances_of_totals(len(self._rejecting) - 1, self._rates)
        return (chances * self._rejecting).sum(axis=1)


class FinalTables:
    """The last layer of a trial without looks, which serves every test."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self._latest: tuple[object, list[Listing]] = (None, [])
        self._tails: dict[str, Tails] = {}

    def tails(self, test: Test) -> "Tails":
        if test.alternative not in self._tails:
            listed = self.listing_of(conditional.statistic(test))
            self._tails[test.alternative] = Tails(listed, self.layer.n, test.alternative)
        return self._tails[test.alternative]

    def listing_of(self, evidence: Kernel) -> list[Listing]:
        key, (_, parts, waiting) = (evidence.code, repr(evidence.settings)), self.layer
        if key != self._latest[0]:
            self._latest = None, []  # so that two are never in memory at once
            each = (null.listing_of(x, values_of(evidence, x, waiting), waiting) for x in parts)
            self._latest = key, [part for parts in each for part in parts]
        return self._latest[1]

    def rejecting(self, parts: Sequence[Listing], threshold: float) -> Floats:
        return given_total(parts, threshold, self.layer.n, self.layer.waiting)


@dataclass
class ExactErrors(ErrorSource):
    nulls: Nulls
    tables: FinalTables

    def errors(self, trial: Trial) -> Errors:
        return self._curve(final_test(trial)).errors()

    def worst(self, trial: Trial) -> TypeIError:
        return self._curve(final_test(trial)).worst()

    def held_to(self, trial: Trial, alpha: float) -> Trial:
        if isinstance(test := final_test(trial), Conditional):
            tails = self.tables.tails(test)
            kept = self._threshold([tails.groups._replace(values=-tails.pvalues)], alpha)
            return replace(trial, test=tails.test_at(min(-kept, 1) * (1 - 1e-10)))
        listed = self.tables.listing_of(test.rejection(BINARY).evidence)
        return with_threshold(trial, self._threshold(listed, alpha), alpha)

    def tightened(self, trial: Trial, alpha: float) -> Trial:
        """Leave it as it is: exact nulls are the first that a trial is held under."""
        return trial

    def _curve(self, test: Test) -> Curve:
        if isinstance(test, Conditional):
            groups = self.tables.tails(test).groups
            parts = [groups._replace(values=groups.values - np.array(test.critical)[groups.totals])]
            return Curve(self.tables.rejecting(parts, TIED), self.nulls)
        evidence, threshold, _ = test.rejection(BINARY)
        return Curve(self.tables.rejecting(self.tables.listing_of(evidence), threshold), self.nulls)

    def _threshold(self, parts: list[Listing], alpha: float) -> float:
        """Find the most evidence that must not reject. Bisecting on tables keeps ties together."""
        settled, kept = np.zeros(self.tables.layer.n + 1), -math.inf
        while parts := [part for part in parts if len(part.values)]:
            every = sum(len(part.values) for part in parts) // 1000 + 1
            sample = np.sort(np.concatenate([part.values[::every] for part in parts]))
            pivot = sample[len(sample) // 2]
            rejecting = settled + self.tables.rejecting(parts, pivot - TIE)
            if Curve(rejecting, self.nulls).exceeds(alpha):
                kept, low, high = pivot, pivot + TIE, math.inf
            else:
                settled, low, high = rejecting, -math.inf, pivot - TIE
            masks = ((part.values > low) & (part.values <= high) for part in parts)
            parts = [Listing(*(y[mask] for y in x)) for x, mask in zip(parts, masks, strict=True)]
        return kept


def given_total(
    parts: Sequence[Listing], threshold: float, n: int, waiting: Callable[[], None]
) -> Floats:
    """Return the chance of a value above the threshold, given each total of successes."""
    rejecting = np.zeros(n + 1)
    for values, chances, totals in parts:
        waiting()
        rejecting += np.bincount(totals, chances * (values > threshold), n + 1)
    return rejecting


class Tails:
    """The score statistic given each total: its groups of tied tables, most extreme first."""

    def __init__(self, parts: Sequence[Listing], n: int, alternative: str) -> None:
        values, chances, totals = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-values)
        order = order[np.argsort(totals[order], kind="stable")]
        values, totals = values[order], totals[order]
        firsts = np.flatnonzero(np.r_[True, (np.diff(values) < -TIED) | (np.diff(totals) > 0)])
        self.groups = Listing(
            values[firsts], np.add.reduceat(chances[order], firsts), totals[firsts]
        )
        self._starts, self._alternative = self.groups.totals.searchsorted(range(n + 1)), alternative

    @cached_property
    def pvalues(self) -> Floats:
        return np.concatenate([x.cumsum() for x in np.split(self.groups.chances, self._starts[1:])])

    def test_at(self, level: float) -> Conditional:
        rejected = np.add.reduceat(self.pvalues <= level * (1 + TIE), self._starts, dtype=int)
        first_kept = np.minimum(
            self._starts + rejected, np.r_[self._starts[1:], len(self.pvalues)] - 1
        )
        return Conditional(level, self._alternative, tuple(self.groups.values[first_kept].tolist()))

    def pvalue(self, successes: int, statistic: float) -> float:
        values, chances, totals = self.groups
        return min(float(chances[(totals == successes) & (values >= statistic - TIED)].sum()), 1.0)
