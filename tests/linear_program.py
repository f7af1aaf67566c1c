"""Theorem 7 of Baas, Braaksma and Boucherie: the whole problem as one linear program.

It shares no code with the solver. Its variables are the path weights of each table and action, and
its integrals are by quadrature.
"""

from itertools import product

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog

UNIFORM = ((1, 1), (1, 1))


def tables(t):
    return [
        (s_a, n_a, s_b, t - n_a)
        for n_a in range(t + 1)
        for s_a, s_b in product(range(n_a + 1), range(t - n_a + 1))
    ]


def after(table, arm, won):
    return tuple(np.add(table, [(won, 1, 0, 0), (0, 0, won, 1)][arm]).tolist())


def nodes(beta, low=0, high=1):
    """Gauss–Legendre points and weights, exact for a truncated Beta with whole parameters."""
    points, weights = np.polynomial.legendre.leggauss(30)
    points = low + (high - low) * (points + 1) / 2
    weights = weights * stats.beta.pdf(points, *beta)
    return points, weights / weights.sum()


def likelihood(table, rate_a, rate_b):
    s_a, n_a, s_b, n_b = table
    return rate_a**s_a * (1 - rate_a) ** (n_a - s_a) * rate_b**s_b * (1 - rate_b) ** (n_b - s_b)


def under(n, function, prior=UNIFORM, spans=((0, 1), (0, 1))):
    """Each final table's part in E function(table, rate_a, rate_b), per unit of path weight."""
    (a, weights_a), (b, weights_b) = (nodes(x, *span) for x, span in zip(prior, spans, strict=True))
    a = a[:, None]
    return np.array(
        [weights_a @ (likelihood(x, a, b) * function(x, a, b)) @ weights_b for x in tables(n)]
    )


def successes(table, rate_a, rate_b):
    return table[0] + table[2]


def squared_error(table, rate_a, rate_b):
    s_a, n_a, s_b, n_b = table
    added = n_a * n_b == 0
    effect = (s_a + added) / (n_a + 2 * added) - (s_b + added) / (n_b + 2 * added)
    return (effect - (rate_a - rate_b)) ** 2


def path_weights(design, n):
    """Of the final tables, from the design's public probabilities."""
    weights = {(0, 0, 0, 0): 1.0}
    for t in range(n):
        for table in tables(t):
            chances = design.probabilities(table[::2], table[1::2])
            for arm, won in product((0, 1), (0, 1)):
                target = after(table, arm, won)
                weights[target] = weights.get(target, 0) + weights[table] * chances[arm]
    return np.array([weights[table] for table in tables(n)])


def optimum(n, p, objective, at_most=()):
    """The greatest objective @ g with vector @ g ≤ limit for each pair, or None if infeasible."""
    states = [table for t in range(n + 1) for table in tables(t)]
    index, final = {table: at for at, table in enumerate(states)}, len(tables(n))
    early = len(states) - final
    flow = sparse.lil_array((len(states), 2 * early + final))
    for at, table in enumerate(states[:early]):
        for action, to_a in enumerate((p, 1 - p)):
            flow[at, 2 * at + action] = 1
            for arm, won in product((0, 1), (0, 1)):
                flow[index[after(table, arm, won)], 2 * at + action] = -(to_a, 1 - to_a)[arm]
    for at in range(final):
        flow[early + at, 2 * early + at] = 1

    def padded(vector):
        return np.r_[np.zeros(2 * early), 1e4 * vector]

    rows = np.array([padded(0 * objective), *(padded(vector) for vector, _ in at_most)])
    limits, start = [0, *(1e4 * limit for _, limit in at_most)], np.eye(1, len(states))[0]
    # Any one way can fail on an infeasible problem.
    for presolve, method in product((True, False), ("highs-ipm", "highs-ds")):
        solved = linprog(
            -padded(objective),
            A_ub=rows,
            b_ub=limits,
            A_eq=flow,
            b_eq=start,
            method=method,
            options={"presolve": presolve},
        )
        if solved.status in (0, 2):
            return -solved.fun / 1e4 if solved.success else None
    # So can all of them. The least violation of the limits is a problem that is always feasible.
    violation = linprog(
        np.r_[np.zeros(flow.shape[1]), 1],
        A_ub=np.c_[rows, -np.ones(len(rows))],
        b_ub=limits,
        A_eq=sparse.hstack([flow, np.zeros((len(states), 1))]),
        b_eq=start,
    )
    assert violation.fun > 1e-3
    return None
