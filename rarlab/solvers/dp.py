"""The designs that plain dynamic programming gives."""

from functools import partial

import numpy as np

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.vectors import Prior
from rarlab.solvers.policy import Policy
from rarlab.solvers.recursion import (
    UNIFORM,
    Recursion,
    check_room,
    checked_problem,
    expected_successes,
)
from rarlab.support import checks
from rarlab.support.progress import Progress, reporting


def solve_dp(
    n: int, p: float = 1.0, prior: Prior = UNIFORM, *, progress: Progress = True
) -> Policy:
    """Find the design with the most expected successes. Where the arms tie, the coin is fair.

    Parameters
    ----------
    n : int
        The number of patients, at most 400. The policy takes n⁴/24 bytes.
    p : float
        The degree of randomization, in [0.5, 1]. No patient gets an arm with a higher probability.
    prior : ((float, float), (float, float))
        The Beta prior of each arm's rate, as (successes, failures). The control is last.
    progress : bool or function
        As in `exact`.

    Examples
    --------
    >>> import rarlab as rl
    >>> round(rl.solve_dp(60).value, 6)
    38.562343
    """
    n, p, prior = checked_problem(n, p, prior)
    check_room(n, policies=1, layers=4)
    with reporting(progress) as report:
        recursion = Recursion(n, p, partial(report, 0.0))
        value = recursion.maximize(expected_successes(n, prior))
    return Policy("DP", n, p, prior, value, recursion.choices, bound=value)


def solve_crdp(
    n: int,
    p: float = 0.9,
    min_share: float = 0.15,
    prior: Prior = UNIFORM,
    *,
    progress: Progress = True,
) -> Policy:
    """Constrained randomized dynamic programming (Williamson, Jacko, Villar and Jaki, 2017).

    It maximizes the expected successes, less n if either arm ends with fewer than `min_share` n
    patients. That is a penalty and not a guarantee.

    Parameters
    ----------
    min_share : float
        In [0, 0.5].
    n, p, prior, progress
        As in `solve_dp`.
    """
    n, p, prior = checked_problem(n, p, prior)
    min_share = checks.number("min_share", min_share, 0, 0.5)
    check_room(n, policies=1, layers=6)
    patients, successes = vectors.counts(n)
    penalty = n * (np.minimum(patients, n - patients) < min_share * n - 1e-9)
    on_a, on_b = (vectors.beta_binomial(n, arm) for arm in prior)
    with reporting(progress) as report:
        recursion = Recursion(n, p, partial(report, 0.0))
        recursion.maximize(
            vectors.products((on_a * (successes - penalty), on_b), (on_a, on_b * successes))
        )
        value = float((expected_successes(n, prior) * recursion.final_weights()).sum())
    return Policy("CRDP", n, p, prior, value, recursion.choices, min_share=min_share)
