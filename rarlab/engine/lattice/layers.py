"""Where each table is stored, and what is stored for it.

The layer of a trial of t patients holds one slab for each n_A = 0..t, and a slab is a matrix over
(s_A, s_B). The number kept for a table x is its *weight*: the probability that the design arrives
at n_A patients on A, if each arm's successes fall in random order among its patients. Then

    P(x) = weight(x) · Binomial(s_A; n_A, θ_A) · Binomial(s_B; n_B, θ_B).

The weight does not depend on θ, so one pass serves every scenario. It is the path weight of Baas,
Braaksma and Boucherie (2024, Lemma 4) divided by the two binomial coefficients, which keeps it in
[0, 1] at any n.
"""

from bisect import bisect_left
from functools import lru_cache, partial
from itertools import pairwise

from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined

# A table with less weight is dropped. No probability changes by more than this times their number.
NEGLIGIBLE = 1e-100


def layer_size(t: int) -> int:
    return (t + 1) * (t + 2) * (t + 3) // 6


@inlined
def layer_start(t: int) -> int:
    """Count the tables with fewer than t patients."""
    return t * (t + 1) * (t + 2) * (t + 3) // 24


@inlined
def slab_start(t: int, n_a: int) -> int:
    return n_a * (n_a + 1) * (3 * t + 5 - 2 * n_a) // 6


@inlined
def slab(t: int, n_a: int) -> slice:
    """Locate the tables with n_a of t patients on A. (s_a, s_b) is at s_a (n_b + 1) + s_b."""
    return slice(slab_start(t, n_a), slab_start(t, n_a + 1))


@lru_cache(maxsize=2048)
def split_layer(t: int, parts: int, slabs: int | None = None) -> list[tuple[int, int]]:
    """Split all slabs, or the first few, into ranges of n_A with about equally many tables."""
    edges, start = range((slabs or t + 1) + 1), partial(slab_start, t)
    tables = start(edges[-1])
    cuts = {bisect_left(edges, tables * part // parts, key=start) for part in range(parts + 1)}
    return list(pairwise(sorted(cuts)))


@inlined
def set_arm_sizes(batch: Batch, width: int, n_a: int, n_b: int) -> None:
    for lane in range(width):
        batch.allocated[0, lane] = batch.observed[0, lane] = n_a
        batch.allocated[1, lane] = batch.observed[1, lane] = n_b
