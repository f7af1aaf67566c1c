"""The continuous designs in plain vectorized NumPy: a truth for tests, a rival for benchmarks."""

import numpy as np

import rarlab as rl

SD, BURN_IN = 0.25, 3


def urn(t, count, total, squares, balls):
    return balls[0] / (balls[0] + balls[1])


def known_variance(t, count, total, squares, balls):
    mean = total / count
    z = (mean[0] - mean[1]) / (SD * np.sqrt(1 / count[0] + 1 / count[1]))
    return 1 / (1 + np.exp(-0.915 * z))


def neyman(count, total, squares):
    sd = np.sqrt((squares - total**2 / count) / (count - 1))
    return sd[0] / (sd[0] + sd[1])


def dbcd(t, count, total, squares, balls):
    target, share = neyman(count, total, squares), count[0] / t
    to_a = target * (target / share) ** 2
    return to_a / (to_a + (1 - target) * ((1 - target) / (1 - share)) ** 2)


def erade(t, count, total, squares, balls):
    target = neyman(count, total, squares)
    return np.where(count[0] / t > target, 0.5 * target, 1 - 0.5 * (1 - target))


PAIRS = {
    "ReinforcedUrn": (rl.ReinforcedUrn(BURN_IN), urn),
    "MeanDifference": (rl.MeanDifference(burn_in=BURN_IN, sd=SD), known_variance),
    "DBCD": (rl.DBCD("neyman", burn_in=BURN_IN), dbcd),
    "ERADE": (rl.ERADE("neyman", burn_in=BURN_IN), erade),
}


def trials(rule, means, n, reps, seed=0):
    """Each trial's share on A, and whether its one-sided z-test rejects."""
    generator = np.random.default_rng(seed)
    count, total, squares, balls = np.zeros((4, 2, reps))
    for t in range(n):
        if t < 2 * BURN_IN:
            chance = (BURN_IN - count[0]) / (2 * BURN_IN - t)
        else:
            chance = rule(t, count, total, squares, balls)
        on_a = generator.random(reps) < chance
        response = means[1] + on_a * (means[0] - means[1]) + SD * generator.standard_normal(reps)
        chosen = np.stack([on_a, ~on_a])
        count += chosen
        total += chosen * response
        if rule is urn:
            balls += chosen * np.clip(response, 0.1, 10)
        elif rule is not known_variance:
            squares += chosen * response**2
    mean = total / count
    return count[0] / n, (mean[0] - mean[1]) / (SD * np.sqrt((1 / count).sum(axis=0))) > 1.6448536
