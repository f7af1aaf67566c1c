"""The exact type I error of a trial of two binary arms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarlab.inference import conditional
from rarlab.inference.conditional import TIED, Conditional
from rarlab.inference.contract import Size, Test, criterion_of, holding, stand_in
from rarlab.job import final_test
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.kernels.kernel import Kernel
from rarlab.lattice import null
from rarlab.lattice.null import Listing
from rarlab.lattice.passes import Layer
from rarlab.lattice.values import values_of
from rarlab.nulls.contract import Errors, Null, with_threshold
from rarlab.scenarios import Binary
from rarlab.trial import Trial

_EVERY_RATE = np.arange(201) / 200


class Curve:
    """A type I error at some common `rates`, or at every one, from P(reject | total successes)."""

    def __init__(self, rejecting: Floats, rates: Floats | None) -> None:
        self._rejecting, self._rates = rejecting, rates

    def errors(self) -> Errors:
        rates = _EVERY_RATE if self._rates is None else self._rates
        return Errors(Binary(rates, rates), self._at(rates), np.zeros(len(rates)))

    def worst(self) -> Size:
        if self._rates is not None:
            return self.errors().worst()
        rates, sizes = null.peaks(self._rejecting, above=1)
        return Size(min(sizes.max(), 1), 0.0, rates[sizes.argmax()])

    def exceeds(self, alpha: float) -> bool:
        if self._rates is None:
            return null.exceeds(self._rejecting, alpha)
        return self._at(self._rates).max() > alpha

    def _at(self, rates: Floats) -> Floats:
        chances = null.chances_of_totals(len(self._rejecting) - 1, rates)
        return (chances * self._rejecting).sum(axis=1)


class ExactNull(Null):
    """It serves every test of a trial without looks, from the one layer of its final tables."""

    def __init__(self, layer: Layer, rates: Floats | None) -> None:
        self._layer, self._rates = layer, rates
        self._latest: tuple[object, list[Listing]] = (None, [])
        self._tails: dict[str, _Tails] = {}

    def errors(self, trial: Trial) -> Errors:
        return self._curve(final_test(trial)).errors()

    def worst(self, trial: Trial) -> Size:
        return self._curve(final_test(trial)).worst()

    def worst_above(self, evidence: Kernel, threshold: float) -> Size:
        return Curve(self._rejecting(self._listed(evidence), threshold), self._rates).worst()

    def completed(self, trial: Trial) -> Trial:
        if stand_in(test := final_test(trial)) is test:
            return trial
        return replace(trial, test=self.tails(test).test_at(test.alpha))

    def held(self, trial: Trial, alpha: float) -> Trial:
        if isinstance(test := final_test(trial), Conditional):
            tails = self.tails(test)
            kept = self._threshold([tails.groups._replace(values=-tails.pvalues)], alpha)
            return replace(trial, test=holding(tails.test_at(min(-kept, 1) * (1 - 1e-10)), alpha))
        listed = self._listed(criterion_of(test, "binary").evidence)
        return with_threshold(trial, self._threshold(listed, alpha), alpha)

    def tails(self, test: Test) -> "_Tails":
        if test.alternative not in self._tails:
            listed = self._listed(conditional.statistic(test))
            self._tails[test.alternative] = _Tails(listed, self._layer.n, test.alternative)
        return self._tails[test.alternative]

    def _curve(self, test: Test) -> Curve:
        if isinstance(test, Conditional):
            groups = self.tails(test).groups
            parts = [groups._replace(values=groups.values - np.array(test.critical)[groups.totals])]
            return Curve(self._rejecting(parts, TIED), self._rates)
        evidence, threshold, _ = criterion_of(test, "binary")
        return Curve(self._rejecting(self._listed(evidence), threshold), self._rates)

    def _listed(self, evidence: Kernel) -> list[Listing]:
        key, (_, parts, waiting) = (evidence.code, repr(evidence.settings)), self._layer
        if key != self._latest[0]:
            self._latest = None, []  # so that two are never in memory at once
            each = (null.listed(x, values_of(evidence, x, waiting), waiting) for x in parts)
            self._latest = key, [part for parts in each for part in parts]
        return self._latest[1]

    def _threshold(self, parts: list[Listing], alpha: float) -> float:
        """Find the most evidence that must not reject. Bisecting on tables keeps ties together."""
        settled, kept = np.zeros(self._layer.n + 1), -math.inf
        while parts := [part for part in parts if len(part.values)]:
            every = sum(len(part.values) for part in parts) // 1000 + 1
            sample = np.sort(np.concatenate([part.values[::every] for part in parts]))
            pivot = sample[len(sample) // 2]
            rejecting = settled + self._rejecting(parts, pivot - TIE)
            if Curve(rejecting, self._rates).exceeds(alpha):
                kept, low, high = pivot, pivot + TIE, math.inf
            else:
                settled, low, high = rejecting, -math.inf, pivot - TIE
            masks = ((part.values > low) & (part.values <= high) for part in parts)
            parts = [Listing(*(y[mask] for y in x)) for x, mask in zip(parts, masks, strict=True)]
        return kept

    def _rejecting(self, parts: Sequence[Listing], threshold: float) -> Floats:
        return given_total(parts, threshold, self._layer.n, self._layer.waiting)


def given_total(
    parts: Sequence[Listing], threshold: float, n: int, waiting: Callable[[], None]
) -> Floats:
    """Return the chance of a value above the threshold, given each total of successes."""
    rejecting = np.zeros(n + 1)
    for values, chances, totals in parts:
        waiting()
        rejecting += np.bincount(totals, chances * (values > threshold), n + 1)
    return rejecting


class _Tails:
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
