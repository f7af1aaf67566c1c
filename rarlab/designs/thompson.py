"""Thompson sampling: each arm's probability grows with the posterior chance that it is the best."""

import math
from dataclasses import dataclass

import numpy as np

from rarlab.designs.contract import Design, checked_burn_in
from rarlab.designs.procedure import Limit, Procedure
from rarlab.kernels.arrays import Floats, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import allocating_kernel
from rarlab.kernels.vectormath import exp, log, normal_cdf
from rarlab.scenarios import Scenario
from rarlab.support import checks

_SCHEDULE = "n/2N"
_CELLS, _REACH = 128, 8.0  # of the grid for three arms or more; the reach is in posterior sds


@dataclass(frozen=True)
class Thompson(Design):
    """Allocation in proportion to P(the arm is best), raised to a power (Thompson, 1933).

    Binary rates have uniform priors. Normal means have flat priors and one standard deviation, and
    the arms are equally likely until each has a response and it can be estimated. With two arms the
    probability is exact. With more it is an integral on a grid, good to about 0.001.

    Parameters
    ----------
    power : float or "n/2N"
        c ≥ 0: 0 is equal randomization, and 1 is Thompson's own rule. "n/2N" is the schedule of
        Thall and Wathen (2007), the patients so far over twice the trial's size.
    floor : float
        The least probability of any arm, at most 1 / arms. The others give way in proportion.
    burn_in : int
        Patients per arm before the design adapts.
    sd : float, optional
        The known standard deviation of a normal response. By default it is the pooled estimate.
    """

    power: float | str = 1.0
    floor: float = 0.0
    burn_in: int = 1
    sd: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.power, str) and self.power == _SCHEDULE):
            name = f"power, unless it is {_SCHEDULE!r},"
            checks.store(self, power=checks.number(name, self.power, 0, 1000))
        checks.store(
            self,
            floor=checks.number("floor", self.floor, 0, 0.5),
            burn_in=checked_burn_in(self.burn_in),
            sd=None if self.sd is None else checks.number("sd", self.sd, 1e-50, 1e50),
        )

    def _procedure(self, response: str, arms: int) -> Procedure:
        if response == "binary":
            allocate = _two_rates if arms == 2 else _many_rates
        else:
            allocate = _means.given(known_variance=(self.sd or 0) ** 2)
        # The power is `power` plus the patients so far over 2n.
        schedule = {"power": 0} if self.power == _SCHEDULE else {"power": self.power, "n": math.inf}
        return Procedure(
            allocate.given(floor=self.floor, **schedule),
            responses=("binary", "normal") if self.sd is None else ("normal",),
            many_arms=True,
            burn_in=self.burn_in,
            check=self._check,
            limit=self._limit,
        )

    def _check(self, scenario: Scenario) -> None:
        if self.floor * (arms := scenario.arms) > 1 + 1e-12:
            raise ValueError(f"floor must be at most 1/{arms} for {arms} arms, not {self.floor}")

    def _limit(self, scenario: Scenario) -> Limit:
        if self.power == 0 or self.floor == 0.5:
            return 0.5, 0.25
        lead = np.sign(scenario.means[:, 0] - scenario.means[:, 1])
        return np.where(lead == 0, np.nan, 0.5 + lead * (0.5 - self.floor)), np.nan


@inlined
def _temper(batch: Batch, out: Matrix, power: float, floor: float, n: float) -> None:
    """Turn numbers in proportion to each arm's chance of being best into its probability."""
    arms = batch.arms
    power += batch.allocated[:, 0].sum() / (2 * n)
    if arms == 2:
        for lane in range(batch.width):
            odds = max(out[1, lane], 1e-150) / max(out[0, lane], 1e-150)
            odds = odds if power == 1 else exp(power * log(min(max(odds, 1e-300), 1e300)))
            out[0, lane] = min(max(1 / (1 + odds), floor), 1 - floor)
        return
    for lane in range(batch.width):
        weights, top = out[:, lane], 0.0
        for arm in range(arms):
            top = max(top, weights[arm])
        for arm in range(arms):
            weights[arm] = exp(power * log(max(weights[arm] / top, 1e-300)))
        # The scale at which the floored weights add up to 1. Each round floors more arms.
        scale = 1 / weights.sum()
        for _ in range(arms if floor else 0):
            left, free = 1.0, 0.0
            for arm in range(arms):
                floored = weights[arm] * scale < floor
                left, free = left - floor * floored, free + weights[arm] * (not floored)
            scale = left / free if free else 0.0
        for arm in range(arms):
            weights[arm] = max(weights[arm] * scale, floor)


@inlined
def _add_terms(
    rising: Floats, also: Floats, falling: Floats, too: Floats, term: Floats, total: Floats
) -> None:
    """Add a series whose kth ratio is (falling − k)(too − k) / (rising + k)(also + k)."""
    k, unfinished = 0.0, 1
    while unfinished:
        k, unfinished = k + 1, 0
        for lane in range(len(total)):
            above = max(falling[lane] - k, 0.0) * max(too[lane] - k, 0.0)
            after = min(term[lane] * above / ((rising[lane] + k) * (also[lane] + k)), 1e140)
            after = after if (after > 1e-17 * total[lane]) & (total[lane] < 1e140) else 0.0
            term[lane], total[lane] = after, total[lane] + after
            unfinished += after > 0


@allocating_kernel
def _two_rates(batch: Batch, out: Matrix, power: float, floor: float, n: float) -> None:
    """Use P(θ_A > θ_B) = P(Y ≤ s_A), where Y is hypergeometric.

    It counts A's balls among s_A + s_B + 1 drawn from n_A + 1 of A and n_B + 1 of B.
    Both tails are summed outward from Y = s_A, relative to that term, so each keeps its digits.
    """
    s_a, s_b = batch.total[0, : batch.width], batch.total[1, : batch.width]
    f_a, f_b = batch.observed[0, : batch.width] - s_a, batch.observed[1, : batch.width] - s_b
    out[0, : batch.width], out[1, : batch.width] = 1.0, 0.0
    _add_terms(f_a + 1, s_b + 1, s_a + 1, f_b + 1, np.ones(batch.width), out[0, : batch.width])
    _add_terms(s_a, f_b, f_a + 2, s_b + 2, np.ones(batch.width), out[1, : batch.width])
    _temper(batch, out, power, floor, n)


@inlined
def _span(means: Floats, sds: Floats) -> tuple[float, float]:
    """Return where the best arm's mean can lie."""
    low = high = -math.inf
    for arm in range(len(means)):
        low = max(low, means[arm] - _REACH * sds[arm])
        high = max(high, means[arm] + _REACH * sds[arm])
    return low, high


@inlined
def _chances_of_best(masses: Floats, below: Floats, work: Floats, out: Floats) -> None:
    """Integrate, given each arm's posterior mass in each cell and below that cell's middle."""
    for arm in range(len(masses)):
        for cell in range(_CELLS):
            work[cell] = masses[arm, cell]
        for other in range(len(masses)):
            for cell in range(_CELLS if other != arm else 0):
                work[cell] *= below[other, cell]
        out[arm] = work.sum()


@allocating_kernel
def _many_rates(batch: Batch, out: Matrix, power: float, floor: float, n: float) -> None:
    arms = len(out)
    masses, below = np.empty((arms, _CELLS)), np.empty((arms, _CELLS))
    means, sds = np.empty(arms), np.empty(arms)
    log_rate, log_rest, work = np.empty(_CELLS), np.empty(_CELLS), np.empty(_CELLS)
    for lane in range(batch.width):
        for arm in range(arms):
            patients = batch.observed[arm, lane]
            means[arm] = (batch.total[arm, lane] + 1) / (patients + 2)
            sds[arm] = math.sqrt(means[arm] * (1 - means[arm]) / (patients + 3))
        low, high = _span(means, sds)
        low, step = max(low, 0.0), (min(high, 1.0) - max(low, 0.0)) / _CELLS
        for cell in range(_CELLS):
            rate = low + (cell + 0.5) * step
            log_rate[cell], log_rest[cell] = log(rate), log(1 - rate)
        for arm in range(arms):
            won = batch.total[arm, lane]
            lost, above = batch.observed[arm, lane] - won, 0.0
            scale = math.lgamma(won + lost + 2) - math.lgamma(won + 1) - math.lgamma(lost + 1)
            for cell in range(_CELLS):
                density = exp(max(scale + won * log_rate[cell] + lost * log_rest[cell], -60.0))
                masses[arm, cell] = step * density
            for cell in range(_CELLS - 1, -1, -1):
                below[arm, cell] = max(1 - above - masses[arm, cell] / 2, 0.0)
                above += masses[arm, cell]
        _chances_of_best(masses, below, work, out[:, lane])
    _temper(batch, out, power, floor, n)


@allocating_kernel
def _means(
    batch: Batch, out: Matrix, power: float, floor: float, n: float, known_variance: float
) -> None:
    arms = len(out)
    masses, below, work = np.empty((arms, _CELLS)), np.empty((arms, _CELLS)), np.empty(_CELLS + 1)
    means, sds = np.empty(arms), np.empty(arms)
    for lane in range(batch.width):
        counts = batch.observed[:, lane]
        variance = known_variance or batch.squares[:, lane].sum() / max(counts.sum() - arms, 0.0)
        if not (counts.min() > 0 and 0 < variance < math.inf):
            out[:, lane] = 1.0
            continue
        for arm in range(arms):
            means[arm] = batch.total[arm, lane] / counts[arm]
            sds[arm] = math.sqrt(variance / counts[arm])
        if arms == 2:
            z = (means[0] - means[1]) / math.sqrt(sds[0] ** 2 + sds[1] ** 2)
            out[0, lane], out[1, lane] = normal_cdf(z), normal_cdf(-z)
            continue
        low, high = _span(means, sds)
        for arm in range(arms):
            start, step = (low - means[arm]) / sds[arm], (high - low) / _CELLS / sds[arm]
            for edge in range(_CELLS + 1):
                work[edge] = normal_cdf(max(start + edge * step, -11.0))
            for cell in range(_CELLS):
                masses[arm, cell] = work[cell + 1] - work[cell]
                below[arm, cell] = (work[cell + 1] + work[cell]) / 2
        _chances_of_best(masses, below, work[:_CELLS], out[:, lane])
    _temper(batch, out, power, floor, n)
