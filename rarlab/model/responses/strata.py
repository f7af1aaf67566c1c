"""A truth in which patients are of several kinds, each with responses of its own."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Any, Self

import numpy as np

from rarlab.kernels.arrays import Floats
from rarlab.model.responses.contract import Keeping
from rarlab.model.responses.scenario import Clock, Sampler, Scenario, restressed, with_means
from rarlab.support import checks
from rarlab.support.printing import to_digits
from rarlab.support.words import BLANKS, listed

MOST_STRATA = 200


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Strata(Scenario):
    """Patients who fall at random into strata, which may differ in level and in effect.

    Its `means` are those of all patients together, and a trial's claim is about their difference.
    Under the null hypothesis each stratum keeps its own level. A Trial without `strata` runs under
    it as if nobody had recorded them.

    Parameters
    ----------
    scenarios : dict of str to Scenario
        Up to 200 labels, each with its truth. The scenarios are of one kind, with the same arms,
        drift, delay and dropout. Each has one row, or all that have more have as many.
    shares : sequence of float, or dict of str to float, optional
        The chance of each stratum. They add up to 1, and by default are equal.

    Examples
    --------
    >>> import rarlab as rl
    >>> both = {"Severe": rl.Binary(0.35, 0.2), "Mild": rl.Binary(0.85, 0.7)}
    >>> Strata(both, shares=[0.4, 0.6]).means.tolist()
    [[0.65, 0.5]]
    """

    labels: tuple[str, ...]
    shares: tuple[float, ...]
    _given: tuple[Scenario, ...]

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        shares: Sequence[float] | Mapping[str, float] | None = None,
    ) -> None:
        checks.instance("scenarios", scenarios, Mapping, "{'Mild': Binary(0.8, 0.7), ...}")
        labels, given = checked_labels(scenarios), _of_one_kind(scenarios)
        first, chances = given[0], _checked_shares(shares, labels)
        checks.store(self, labels=labels, shares=chances, _given=given, response=first.response)
        means = self._overall(self._given_means)
        means.flags.writeable = False
        checks.store(self, means=means, drift=first.drift, delay=first.delay, missing=first.missing)

    @property
    def scenarios(self) -> dict[str, Scenario]:
        """Give each stratum's truth, with a row for each of `means`."""
        return {
            label: with_means(part, means)
            for label, part, means in zip(self.labels, self._given, self._by_stratum(), strict=True)
        }

    @property
    def sds(self) -> Floats:
        squares = [x.sds**2 + (x.means - self.means) ** 2 for x in self.scenarios.values()]
        return np.sqrt(np.tensordot(self.shares, squares, 1))

    @property
    def sd(self) -> float | tuple[float, ...]:
        """Give the standard deviation within the strata to four digits, or one for each arm."""
        variances = np.array(self.shares) @ [x.sds[0] ** 2 for x in self.scenarios.values()]
        sds = tuple(to_digits(each, 4) for each in np.sqrt(variances))
        return sds if len(set(sds)) > 1 else sds[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Strata) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        shares = f", shares={list(self.shares)}" if len(set(self.shares)) > 1 else ""
        return f"Strata({self.scenarios!r}{shares})"

    @property
    def _key(self) -> Any:
        return self.labels, self.shares, self._given, self.means.shape, self.means.tobytes()

    @property
    def _given_means(self) -> Floats:
        return np.array([each.means for each in self._given])

    def _overall(self, means: Floats) -> Floats:
        """Average over the strata, to 15 digits, so that equal rates stay equal."""
        exact = (np.array(self.shares)[:, None, None] * means).sum(axis=0)
        return np.vectorize(lambda mean: float(f"{mean:.15g}"))(exact)

    def _by_stratum(self) -> Floats:
        """Return the means at [stratum, row, arm].

        A row that was not given is a variation of the nearest one that was. A part of an effect is
        that part of it in each stratum, and any other effect is the same in all. The strata come
        closer together where the range of a mean leaves them no room.
        """
        given, means = self._given_means, self.means
        overall = self._overall(given)
        if np.array_equal(overall, means):
            return given
        nearest = abs(means[:, None] - overall).sum(axis=2).argmin(axis=1)
        base, offsets = overall[nearest], (given - overall)[:, nearest]
        effects, planned = (each - each[:, -1:] for each in (means, base))
        part = np.divide(effects, planned, out=np.ones(means.shape), where=planned != 0).clip(0, 1)
        offsets = offsets[..., -1:] + part * (offsets - offsets[..., -1:])
        low, high = self.response.range
        low, high = max(low, low - self.drift), min(high, high - self.drift)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(offsets > 0, high - means, means - low) / abs(offsets)
            ratios = [(means[:, -1] - end) / (base[:, -1] - end) for end in (low, high)]
        scale = np.fmin.reduce([*ratios, np.fmin.reduce(room, axis=(0, 2))], initial=1.0)
        varied = (means + scale.clip(0)[:, None] * offsets).clip(low, high)
        return np.where((means == base).all(axis=1)[:, None], given[:, nearest], varied)

    def _with_parts(self, parts: Iterable[Scenario]) -> Self:
        other = copy.copy(self)
        checks.store(other, _given=tuple(parts))
        return other

    @property
    def _shape(self) -> dict[str, Any]:
        first, *others = (each._shape for each in self._given)
        return first if all(each == first for each in others) else {}

    @property
    def _identity(self) -> str:
        return repr([self.labels, self.shares, *((x, x._identity) for x in self._given)])

    @property
    def _sources(self) -> list[str]:
        first, *others = (each._sources for each in self._given)
        alike = all(each == first for each in others)
        return first if alike else ["drawn from each stratum's own distribution"] * self.arms

    @property
    def _sampler(self) -> Sampler:
        return self._given[0]._sampler

    def _restressed(self, stresses: dict[str, Any], shape: dict[str, Any]) -> Self:
        other = self._with_parts(restressed(each, stresses, **shape) for each in self._given)
        other._set_stresses(**stresses)
        return other

    def _for_nulls(self) -> Self:
        """An arm whose effects cancel out over the strata then has none in any."""
        overall = self._overall(self._given_means)
        return self._with_parts(
            with_means(
                x._for_nulls(), np.where(overall == overall[:, -1:], x.means[:, -1:], x.means)
            )
            for x in self._given
        )

    def _can_drift(self, rows: Floats, drift: float) -> np.ndarray:
        as_given = all(each._can_drift(each.means, drift).all() for each in self._given)
        return self._given[0]._can_drift(rows, drift) & as_given

    def _check_drift(self, drift: float) -> None:
        with_means(self._given[0], self.means)._check_drift(drift)

    def _shown(self, means: Any) -> Any:
        return self._given[0]._shown(means)

    def _linear(self, shown: Any) -> Any:
        return self._given[0]._linear(shown)

    @property
    def _drift_step(self) -> float:
        steps = (each._drift_step for each in self._given)
        return min(steps) if self.response.is_timed else super()._drift_step

    @property
    def _model(self) -> str:
        models = {label: each._model for label, each in self.scenarios.items()}
        if len(set(models.values())) == 1:
            return models[self.labels[0]]
        return "; and ".join(f"in {label} {each}" for label, each in models.items())

    @property
    def _own_fields(self) -> int:
        return self._given[0]._own_fields

    @property
    def _keeping(self) -> Keeping:
        return self._given[0]._keeping

    @property
    def _clock(self) -> Clock:
        return self._given[0]._clock

    def _other_controls(self) -> list[float]:
        return super()._other_controls() if all(x._other_controls() for x in self._given) else []

    def _can_have(self, rows: Floats, gap: float) -> np.ndarray:
        parts = with_means(self, rows)._by_stratum()  # type: ignore[attr-defined]
        each = [x._can_have(means, gap) for x, means in zip(self._given, parts, strict=True)]
        return np.all([super()._can_have(rows, gap), *each], axis=0)

    def _check_size(self, n: int) -> None:
        for each in self.scenarios.values():
            each._check_size(n)


def checked_labels(strata: Any) -> tuple[str, ...]:
    """Return the labels of some strata. They must differ by more than case and spaces."""
    if isinstance(strata, str | set | frozenset) or not np.iterable(strata):
        raise TypeError(
            f"strata must be a list of labels, as in ['Mild', 'Severe'], not {strata!r}"
        )
    labels = tuple(islice(strata, MOST_STRATA + 1))
    if not 1 <= len(labels) <= MOST_STRATA:
        raise ValueError(f"strata must have from 1 to {MOST_STRATA} labels")
    labels = tuple(
        str(x) if isinstance(x, Integral) and x is not True and x is not False else x
        for x in labels
    )
    if wrong := [each for each in labels if not (isinstance(each, str) and each.strip())]:
        raise TypeError(
            f"each label of the strata must be text or a whole number, not {wrong[0]!r}"
        )
    keys = [label_key(each) for each in labels]
    if blank := [each for each, key in zip(labels, keys, strict=True) if key in BLANKS]:
        raise ValueError(
            f"a log has {blank[0]!r} for a missing value: give that stratum another label"
        )
    if repeated := [each for at, each in enumerate(labels) if keys[at] in keys[:at]]:
        raise ValueError(f"the strata must have different labels, and {repeated[0]!r} is repeated")
    return tuple(map(str, labels))


def label_key(label: str) -> str:
    return " ".join(label.casefold().split())


def strata_under(
    scenario: Scenario, labels: tuple[str, ...] | None
) -> tuple[dict[str, float], list[Scenario]]:
    """Return the strata's shares by label, and their truths, or a single one if they are alike.

    They are in the order of a Trial's `labels`, if it has any.
    """
    if not isinstance(scenario, Strata):
        return {each: 1 / len(labels or ()) for each in labels or ()}, [scenario]
    places = {label_key(each): at for at, each in enumerate(scenario.labels)}
    labels, parts = labels or scenario.labels, list(scenario.scenarios.values())
    if places.keys() != set(map(label_key, labels)):
        raise ValueError(
            f"the Trial's strata are {listed(map(repr, labels))}, "
            f"and the scenario's are {listed(map(repr, scenario.labels))}"
        )
    order = {each: places[label_key(each)] for each in labels}
    return {x: scenario.shares[at] for x, at in order.items()}, [parts[at] for at in order.values()]


def spread_out(null: Scenario, labels: tuple[str, ...]) -> Strata:
    """Return strata around a null's first row, whose levels are evenly spaced and far apart."""
    response, means = null.response, null.means[:1]
    control = means[0, -1]
    reach = 1.5 * min(abs(x - control) for x in response.other_controls(control, null.sds[0, -1]))
    shifts = np.linspace(-reach, reach, len(labels))
    levels = (response.possible(means + each, control, null.drift) for each in shifts)
    return Strata({x: with_means(null, y) for x, y in zip(labels, levels, strict=True)})


def _of_one_kind(scenarios: Mapping[str, Scenario]) -> tuple[Scenario, ...]:
    for label, each in scenarios.items():
        checks.instance(f"the scenario of {label!r}", each, Scenario, "Binary(0.6, 0.4)")
        if isinstance(each, Strata):
            raise TypeError(f"{label!r} has strata of its own: give each combination a label")
    (name, first), rows = next(iter(scenarios.items())), max(map(len, scenarios.values()))
    for label, each in scenarios.items():
        pairs = {
            "kind of scenario": (type(first).__name__, type(each).__name__),
            "number of arms": (first.arms, each.arms),
            "drift, delay and missing": (first.stresses or None, each.stresses or None),
        }
        pairs |= {x: (y, each._common.get(x)) for x, y in first._common.items()}
        for what, (one, other) in pairs.items():
            if one != other:
                raise ValueError(
                    f"all strata must have the same {what}, but {name!r} has {one} and {label!r} "
                    f"has {other}"
                )
        if len(each) not in (1, rows):
            raise ValueError(
                f"each stratum must have 1 row or {rows}, and {label!r} has {len(each)}"
            )
    return tuple(with_means(x, x.means.repeat(rows // len(x), axis=0)) for x in scenarios.values())


def _checked_shares(shares: Any, labels: tuple[str, ...]) -> tuple[float, ...]:
    if shares is None:
        return (1 / len(labels),) * len(labels)
    by_label = {str(x): y for x, y in shares.items()} if isinstance(shares, Mapping) else {}
    if by_label.keys() == set(labels):
        shares = [by_label[each] for each in labels]
    if np.shape(np.array(shares, object)) != (len(labels),):
        raise ValueError(
            f"shares must have one for each of the {len(labels)} strata, not {shares!r}"
        )
    found = [checks.number("each of shares", each, 0, 1 + 1e-9, strict=True) for each in shares]
    if abs((total := sum(found)) - 1) > 1e-6:
        raise ValueError(f"shares must add up to 1, not to {total:g}")
    return tuple(found if abs(total - 1) < 1e-15 else (each / total for each in found))
