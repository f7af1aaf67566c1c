"""TrialMDP, the blocked design of Merrell, Chandereng and Park (2023).

It chooses each block's size and split to maximize the expectation of U = V − λ_F F − λ_K K, where

    V = Σ w / (N p̄ q̄) over blocks,  w = a b / (a + b) for a block of a on A and b on B,
    F = (N_A − N_B) (p_B − p_A) / N at the end,  and K is the number of blocks.

p̄ is the mean of the two arms' rates (s + 1) / (n + 2) when a block ends, and q̄ = 1 − p̄.

A block's expectation is that many one-patient expectations. So each slab of tables is walked
backward a patient at a time, along each fraction, and offered to every pause that it passes. That
takes O(N⁵) where the paper's algorithm takes O(N⁷). Values are kept multiplied by the marginal
likelihood of one path to their table, which makes each step a plain sum.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.choices import PADDING, add_neighbors
from rarlab.engine.lattice.layers import layer_size, slab
from rarlab.engine.lattice.slabs import share_out
from rarlab.engine.lattice.vectors import Prior
from rarlab.kernels.arrays import Floats, Int32s, Int64s, Matrix, Vector
from rarlab.kernels.compiling import compiled, inlined
from rarlab.solvers.blocked_plan import FRACTIONS, SHIFT, BlockedProblem, failures, proxy_factor
from rarlab.solvers.blocked_policy import BlockedPolicy
from rarlab.solvers.recursion import UNIFORM
from rarlab.support import memory
from rarlab.support.progress import Progress, Report, reporting

_TIED = 1e-12


def solve_blocked(
    n: int,
    failure_cost: float,
    block_cost: float,
    min_block: int | None = None,
    block_step: int = 2,
    fractions: Sequence[float] = FRACTIONS,
    prior: Prior = UNIFORM,
    *,
    rates: str = "raw",
    progress: Progress = True,
) -> BlockedPolicy:
    """Find the blocked design with the highest expected utility, for two binary arms.

    Among blocks that are equally good to 12 digits it takes the largest, then the fraction nearest
    to ½, and then the one with fewer on A.

    Parameters
    ----------
    n : int
        N, the number of patients, at most 500.
    failure_cost, block_cost : float
        λ_F and λ_K, both at least 0.
    min_block : int, optional
        T_min, the smallest block. The default is max(4, n // 8).
    block_step : int
        κ. The trial can pause only at totals that are multiples of this.
    fractions : sequence of float
        Φ, the shares of a block that can go to A. Half a patient rounds up, and a block must put
        someone on each arm.
    prior : ((float, float), (float, float))
        The Beta prior of each arm's rate, as (successes, failures).
    rates : {"raw", "smoothed"}
        Those in F. The authors' programs use s / n, and their Algorithm 1 has (s + 1) / (n + 2).
    progress : bool or function
        As in `exact`.

    Examples
    --------
    >>> import rarlab as rl
    >>> policy = rl.solve_blocked(46, failure_cost=4, block_cost=0.01)
    >>> policy.next_block(successes=(0, 0), patients=(0, 0))
    (3, 3)
    """
    plan = BlockedProblem(
        n, failure_cost, block_cost, min_block, block_step, fractions, prior, rates
    )
    _check_room(plan)
    with reporting(progress) as report:
        value, blocks = _solve(plan, report)
    return BlockedPolicy(plan, value, blocks)


def _check_room(plan: BlockedProblem) -> None:
    def needed(totals: Sequence[int]) -> int:
        return 12 * sum(map(layer_size, totals)) + 64 * layer_size(plan.n)

    free, least = memory.free_memory(), plan.min_block or 0
    steps = range(plan.block_step + 1, plan.n)
    fitting = (k for k in steps if needed(range(-(-least // k) * k, plan.n - least + 1, k)) < free)
    if needed(plan.pauses) > free:
        step = next(fitting, None)
        advice = f"block_step={step} would fit." if step else "Use a smaller n."
        memory.require_memory(f"Solving at n={plan.n}", needed(plan.pauses), advice)


def _solve(plan: BlockedProblem, report: Report) -> tuple[float, NDArray[np.int32]]:
    starts, n = plan.starts, plan.n
    size = starts.max() + layer_size(plan.pauses[-1])
    best, blocks = np.full(size, -np.inf), np.zeros(size, np.int32)
    ways = np.maximum(vectors.coefficients(n), 1)
    on_a, on_b = (vectors.beta_binomial(n, arm) / ways for arm in plan.prior)
    totals = [n, *plan.pauses[:0:-1]]
    done, effort = 0.0, len(plan.splits) * sum(total**4 for total in totals)
    for total in totals:
        if total == n:
            likelihood = vectors.products((on_a, on_b))
            value = -plan.failure_cost * failures(n, plan.rates) * likelihood
        else:
            value = best[starts[total] :]
        for splits in plan.splits:
            done += total**4 / effort
            waiting = partial(report, done)
            costs = on_a, on_b, plan.block_cost, 1 / n
            work = partial(_offer.native, value, *costs, splits, starts, best, blocks, total)
            share_out(work, total, total / 8, waiting)
    return float(best[0]), blocks


@inlined
def _walk_a(source: Floats, target: Floats, width: int, rows: int) -> None:
    won = source[width:]
    for at in range(rows * width):
        target[at] = source[at] + won[at]


@compiled(allocates=True)
def _offer(
    value: Vector,
    on_a: Matrix,
    on_b: Matrix,
    block_cost: float,
    per_patient: float,
    splits: Int64s,
    starts: Int64s,
    best: Vector,
    blocks: Int32s,
    total: int,
    low: int,
    high: int,
) -> None:
    """Offer the slabs `low` to `high` − 1 of layer `total` to the pauses before it.

    `splits[size]` is a block's patients on A, negated (as ~a) if that block is not allowed. Along
    one fraction no two slabs meet, so threads need no lock. Of two equal offers from different
    totals the earlier stays, since its block is larger.
    """
    room = (total // 2 + 2) ** 2 + 2 * PADDING
    buffers = np.zeros((2, 2, room))
    for end_a in range(max(low, 1), min(high, total)):
        n_a, n_b, turn = end_a, total - end_a, 0
        ending = value[slab(total, n_a)]
        for s_a in range(n_a + 1):
            at = s_a * (n_b + 1)
            rest, factor, old = buffers[0, 0, at:], buffers[0, 1, at:], ending[at:]
            for s_b in range(n_b + 1):
                likelihood = on_a[n_a, s_a] * on_b[n_b, s_b]
                rest[s_b] = old[s_b] - block_cost * likelihood
                factor[s_b] = likelihood * proxy_factor(s_a, n_a, s_b, n_b)
        for size in range(1, total + 1):
            a = splits[size] if splits[size] >= 0 else ~splits[size]
            to_a = a > end_a - n_a
            n_a, n_b = n_a - to_a, n_b - (not to_a)
            if n_a < 0 or n_b < 0:
                break
            for part in range(2):
                source, target = buffers[turn, part], buffers[1 - turn, part]
                if to_a:
                    _walk_a(source, target, n_b + 1, n_a + 1)
                else:
                    add_neighbors(source, n_b + 2, target, n_b + 1, n_a + 1)
            turn = 1 - turn
            if starts[total - size] < 0 or splits[size] < 0:
                continue
            first = starts[total - size] + slab(total - size, n_a).start
            held, chosen, block = best[first:], blocks[first:], np.int32(a * SHIFT + size - a)
            rest, factor = buffers[turn, 0], buffers[turn, 1]
            weight = a * (size - a) / size * per_patient
            for at in range((n_a + 1) * (n_b + 1)):
                offer = rest[at] + weight * factor[at]
                better = offer - _TIED * abs(offer) > held[at]
                held[at] = offer if better else held[at]
                chosen[at] = block if better else chosen[at]
