"""Ordinal responses: one of several ordered levels, which are numbered from 1."""

import copy
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from rarlab.kernels import generator
from rarlab.kernels.arrays import Cube, Floats
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined
from rarlab.kernels.statistics import SET_ASIDE, summary_of
from rarlab.model.responses.contract import Control, Keeping, Law, Laws, Share
from rarlab.model.responses.posteriors import normal_approximation
from rarlab.model.responses.ratios import RatioResponse, RatioScenario, summarized
from rarlab.model.responses.scenario import ARMS, Accrual, Scenario
from rarlab.support import checks
from rarlab.support.words import Reference, listed

MOST_LEVELS = 40
Chances = tuple[float, ...]


@inlined
def _draw(law: Law, share: Share, noise: float) -> float:
    """The table has the log odds of each level or a lower one, and the noise is logistic."""
    latent, level = law.center + law.scale * noise, 1.0
    for at in range(len(law.table)):
        level += latent > law.table[at]
    return level


@inlined
def _by_mean_ranks(batch: Batch, counts: Cube) -> None:
    """Give Whitehead's (1993) score approximation to each arm's log odds against all responses."""
    for lane in range(batch.width):
        patients = below = cubes = 0.0
        for arm in range(batch.arms):
            patients, batch.total[arm, lane] = patients + batch.observed[arm, lane], 0.0
        for level in range(len(counts)):
            here = 0.0
            for arm in range(batch.arms):
                here += counts[level, arm, lane]
            for arm in range(batch.arms):
                batch.total[arm, lane] += counts[level, arm, lane] * (2 * below + here - patients)
            below, cubes = below + here, cubes + here**3
        variance = (1 - cubes / patients**3) / 12
        differ = variance > 0  # responses that are all alike tell nothing
        for arm in range(batch.arms):
            lead = batch.total[arm, lane] / (2 * patients)
            batch.observed[arm, lane] *= differ
            batch.total[arm, lane] = lead / (2 * variance) if differ else 0.0
            batch.squares[arm, lane] = 1 / (4 * variance) if differ else 0.0


class OrdinalResponse(RatioResponse):
    draw = staticmethod(_draw)
    noise = generator.logistics
    summary = summary_of(_by_mean_ranks, "ordinal")
    source = Reference("Whitehead", 1993, "Statistics in Medicine")
    posteriors = normal_approximation(
        summarized, f"each arm's log odds, from its mean rank ({source.cited})"
    )
    noun = ratio_name = "odds ratio"
    drifting = "arm's log odds"
    null_example = "Ordinal(1, 1, levels=[0.3, 0.4, 0.3])"
    arm_control = Control("Odds ratio", (1.6, 1.0), (0.2, 5, 0.05), is_relative=True)
    controls: ClassVar = {
        "levels": Control(
            "Control's chance of each level, lowest first", (0.25, 0.15, 0.2, 0.25, 0.15)
        )
    }

    def laws(self, means: Floats, sds: Floats, drift: float, lower_is_better: bool) -> Laws:
        return Laws(means, np.full(means.shape, -1.0 if lower_is_better else 1.0), drift)

    def placeholder(self, arms: int) -> Scenario:
        return Ordinal(*[1] * arms, levels=[1 / MOST_LEVELS] * MOST_LEVELS)

    def total_name(self, lower_is_better: bool = False) -> str:
        return "sum of the levels"


ORDINAL = OrdinalResponse("ordinal")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Ordinal(RatioScenario):
    """One of several ordered levels, such as a scale of disability.

    Parameters
    ----------
    *odds_ratios : float or array
        For each arm, with the control last, the ratio by which the odds of a higher level are
        multiplied at every cut. The control's is usually 1. Arrays broadcast into the rows of a
        grid. They may be left out if `levels` has a row for each arm.
    levels : sequence of float, or one for each arm
        The chances of 2 to 40 levels, from the lowest up. With a row for each arm, the odds need
        not be proportional. An arm's effect is then the odds ratio that would give it the same
        chance of beating the control, with ties split evenly.
    drift : float
        A change in every arm's log odds, from the first patient to the last.
    delay, missing
        See `Scenario`.

    Examples
    --------
    >>> Ordinal(2, 1, levels=[0.5, 0.3, 0.2]).chances.round(3).tolist()
    [[[0.333, 0.333, 0.333], [0.5, 0.3, 0.2]]]
    """

    levels: Chances  # the control's, before its odds ratio
    _shapes: tuple[Chances, ...]  # each arm's, moved back to an odds ratio of 1
    _effects: tuple[Chances, ...]  # those at which the arms have their own shapes, by row
    response = ORDINAL

    def __init__(
        self,
        *odds_ratios: ArrayLike,
        levels: ArrayLike,
        drift: float = 0.0,
        delay: int | Accrual = 0,
        missing: float = 0.0,
    ) -> None:
        rows = _checked_levels(levels)
        given = odds_ratios or (1,) * len(rows)
        if len(given) < 2 or len(rows) not in (1, len(given)):
            raise ValueError(
                "Ordinal takes an odds ratio for each arm, the control too, as in "
                "Ordinal(1.6, 1, levels=[0.3, 0.4, 0.3]), and one row of levels or one for each "
                f"arm. It was given {len(odds_ratios)} odds ratio(s) and {len(rows)} row(s)."
            )
        super().__init__(*given, drift=drift, delay=delay, missing=missing)
        rows = np.broadcast_to(rows, (len(given), rows.shape[1]))
        offsets = np.array([_log_odds_ratio(each, rows[-1]) for each in rows])
        shapes, means = _moved(rows, -offsets), self.means + offsets
        shapes = np.where(np.isclose(shapes, rows[-1], 0, 1e-9).all(1)[:, None], rows[-1], shapes)
        means.flags.writeable = False
        checks.store(self, levels=tuple(rows[-1].tolist()), means=means, _shapes=_tuples(shapes))
        checks.store(self, _effects=_tuples(means - means[:, -1:]))

    @property
    def odds_ratios(self) -> Floats:
        """Give each arm's, at [row, arm]. `means` has their logarithms."""
        return self._shown(self.means)

    @property
    def chances(self) -> Floats:
        """Give the chance of each level, at [row, arm, level]."""
        return _moved(self._bases(), self.means)

    @property
    def sds(self) -> Floats:
        """Give that of one response's part in an estimate of the log odds."""
        return np.sqrt(3 / np.maximum(1 - (self.chances**3).sum(axis=-1), 1e-12))

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) and self._identity == getattr(other, "_identity", None)

    def __hash__(self) -> int:
        return super().__hash__()

    def __repr__(self) -> str:
        if self._is_proportional:
            return super().__repr__()
        stresses = "".join(f", {name}={value!r}" for name, value in self.stresses.items())
        rows = self.chances.round(12).tolist()
        return f"Ordinal(levels={rows[0] if len(rows) == 1 else rows}{stresses})"

    def _bases(self) -> Floats:
        """A part of an arm's effect comes with that part of the difference in its shape."""
        shapes, given = np.array(self._shapes), np.array(self._effects)
        effects = self.means - self.means[:, -1:]
        planned = given[abs(effects[:, None] - given).sum(axis=2).argmin(axis=1)]
        part = np.divide(effects, planned, out=np.ones(effects.shape), where=planned != 0)
        return shapes[-1] + part.clip(0, 1)[..., None] * (shapes - shapes[-1])

    @property
    def _is_proportional(self) -> bool:
        return len(set(self._shapes)) == 1

    @property
    def _shape(self) -> dict[str, Any]:
        return {"levels": list(self.levels)}

    @property
    def _common(self) -> dict[str, Any]:
        return {"number of levels": len(self.levels)}

    @property
    def _identity(self) -> str:
        return repr(self.levels if self._is_proportional else (self._shapes, self._effects))

    @property
    def _model(self) -> str:
        chances = listed(f"{each:.4g}" for each in self.levels)
        model = f"levels whose chances, from the lowest up, were {chances} at an odds ratio of 1"
        if (self._bases() == self.levels).all():
            return model
        arms = "; ".join(listed(f"{x:.4g}" for x in each) for each in self.chances[0, :-1])
        return f"{model}, and on the other arms {arms}, so that the odds were not proportional"

    @property
    def _own_fields(self) -> int:
        return SET_ASIDE + len(self.levels)

    @property
    def _keeping(self) -> Keeping:
        return Keeping(False, len(self.levels))

    def _tables(self) -> Floats:
        return logit(self._bases().cumsum(axis=-1)[..., :-1].clip(0, 1))

    def _for_nulls(self) -> Self:
        other, effective = copy.copy(self), map(all, zip(*self._effects, strict=True))
        pairs = zip(self._shapes, effective, strict=True)
        checks.store(other, _shapes=tuple(x if own else self.levels for x, own in pairs))
        return other

    def _check_drift(self, drift: float) -> None:
        checks.number("drift", drift, -100, 100)


def _tuples(rows: Floats) -> tuple[Chances, ...]:
    return tuple(map(tuple, rows.tolist()))


def _moved(chances: Floats, log_odds: Floats) -> Floats:
    """Multiply the odds of a higher level, at every cut."""
    cuts = logit(chances.cumsum(axis=-1)[..., :-1].clip(0, 1))
    return np.diff(expit(cuts - np.asarray(log_odds)[..., None]), prepend=0, append=1)


def _log_odds_ratio(arm: Floats, control: Floats) -> float:
    """Return the one that gives the control's levels this arm's chance of beating them."""
    from scipy.optimize import brentq  # slow to import

    ranks = control.cumsum() - control / 2

    def excess(log_odds: float) -> float:
        return float((_moved(control, np.array(log_odds)) - arm) @ ranks)

    if abs(excess(0.0)) < 1e-12:
        return 0.0
    if not excess(-30) < 0 < excess(30):
        raise ValueError(
            f"the levels {arm.tolist()} are so far from the control's that no odds ratio describes "
            "them: give every level some chance"
        )
    return brentq(excess, -30, 30, xtol=1e-13) if math.isfinite(excess(0.0)) else 0.0


def _checked_levels(levels: Any) -> Floats:
    try:
        rows = np.atleast_2d(np.asarray(levels))
    except ValueError:
        raise ValueError("each row of levels must have as many chances as the others") from None
    if rows.dtype.kind not in "iuf" or rows.ndim != 2:
        raise TypeError(f"levels must be the chances of the levels, from the lowest up: {levels!r}")
    if not 2 <= rows.shape[1] <= MOST_LEVELS:
        raise ValueError(f"levels must have from 2 to {MOST_LEVELS} chances, not {rows.shape[1]}")
    checks.whole_number("the number of rows of levels", len(rows), 1, len(ARMS))
    for row in rows:
        if abs(row.sum() - 1) > 1e-6:
            raise ValueError(f"the chances in levels must add up to 1, not to {row.sum():g}")
        for extreme in (row.min(), row.max()):
            checks.number("each chance in levels", extreme, 0, 1)
    if (rows[-1] > 0).sum() < 2:
        raise ValueError("the control has a single level, so no test can be applied")
    totals = rows.sum(axis=1, keepdims=True)
    return np.where(abs(totals - 1) < 1e-14, rows, rows / totals)
