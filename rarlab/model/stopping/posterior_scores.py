"""The kernels that give `Posterior` its probabilities."""

import functools

import numpy as np

from rarlab.kernels.arrays import Matrix, Vector
from rarlab.kernels.batch import Batch, Status, control_of, is_active
from rarlab.kernels.kernel import Kernel, allocating_kernel
from rarlab.model.posterior.best import Model
from rarlab.model.posterior.margins import WORKSPACE, integral, lead_above, place

_SUPERIOR = int(Status.SUPERIOR)


@functools.cache
def probabilities(model: Model, together: bool) -> Kernel:
    """Make the kernel that scores all arms together, or else each beside the control."""
    posteriors, best, compare = model.posteriors, model.best, model.compare

    def all_arms(batch: Batch, out: Matrix, prior: Vector) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, 0.0, found)
        p, q, defined = found[0], found[1], found[2, 0]
        best(batch, p, q, out)
        for arm in range(batch.arms):
            for lane in range(batch.width):
                out[arm, lane] = out[arm, lane] if defined[lane] else np.nan

    def in_pairs(batch: Batch, out: Matrix, prior: Vector) -> None:
        found = np.empty((3, batch.arms, batch.width))
        posteriors(batch, prior, 0.0, found)
        p, q, defined = found[0], found[1], found[2, 0]
        control = batch.arms - 1
        for arm in range(control):
            for lane in range(batch.width):  # a dropped arm's score is not read
                q[arm, lane] = q[arm, lane] or 1.0
            if control == 1:
                best(batch, p, q, out)
            else:
                compare(p[arm], q[arm], p[control], q[control], out[arm], out[control])
            for lane in range(batch.width):
                total = out[arm, lane] + out[control, lane] if defined[lane] else np.nan
                out[arm, lane] /= total
                out[control, lane] /= total

    return allocating_kernel(all_arms if together else in_pairs, f"posterior_{model.name}")


@functools.cache
def against_any_control(model: Model) -> Kernel:
    """Make the kernel for a control that can change. An arm that is out keeps its last score."""
    posteriors, compare = model.posteriors, model.compare

    def in_pairs(batch: Batch, out: Matrix, prior: Vector) -> None:
        found, pair = np.empty((3, batch.arms, batch.width)), np.empty((4, batch.width))
        posteriors(batch, prior, 0.0, found)
        p, q, defined = found[0], found[1], found[2, 0]
        for lane in range(batch.width):
            control = control_of(batch, lane)
            pair[0, lane], pair[1, lane] = p[control, lane], q[control, lane]
        for arm in range(batch.arms - 1):
            for lane in range(batch.width):
                q[arm, lane] = q[arm, lane] or 1.0
            compare(p[arm], q[arm], pair[0], pair[1], pair[2], pair[3])
            for lane in range(batch.width):
                if is_active(batch, arm, lane) and not batch.replaced[arm, lane]:
                    total = pair[2, lane] + pair[3, lane] if defined[lane] else np.nan
                    out[arm, lane] = pair[2, lane] / total

    return allocating_kernel(in_pairs, f"any_control_{model.name}")


@functools.cache
def benefit_between(model: Model) -> Kernel:
    """Make the kernel for the chances that an arm's benefit over the control lies in some ranges.

    Its setting has each score's number and the two ends of its range, and then the prior.
    """
    posteriors, normal = model.posteriors, model.is_normal

    def between(batch: Batch, out: Matrix, ranges_and_prior: Vector) -> None:
        found, work = np.empty((3, batch.arms, batch.width)), np.empty(WORKSPACE)
        ranges, prior = ranges_and_prior[: -2 * batch.arms], ranges_and_prior[-2 * batch.arms :]
        posteriors(batch, prior, 0.0, found)
        for lane in range(batch.width):
            control = control_of(batch, lane)
            rival = found[0, control, lane], found[1, control, lane]
            for arm in range(batch.arms - 1):
                own = found[0, arm, lane], found[1, arm, lane]
                is_scored = is_active(batch, arm, lane) and arm != control and found[2, 0, lane]
                for at in range(0, len(ranges), 3):
                    chance = 0.0 if is_scored else np.nan
                    for end in range(2 if is_scored else 0):
                        margin = ranges[at + 1 + end]
                        above = 1.0 * (margin < 0)
                        if np.isfinite(margin):
                            above = lead_above(own, rival, margin, normal, work)
                        chance += -above if end else above
                    out[int(ranges[at]) * batch.arms + arm, lane] = chance

    return allocating_kernel(between, f"between_{model.name}")


@functools.cache
def all_within(model: Model) -> Kernel:
    """Make the kernel for the second score: the chance that all active arms lie within a margin."""
    posteriors, normal = model.posteriors, model.is_normal

    def within(batch: Batch, out: Matrix, margin: float, prior: Vector) -> None:
        found, work = np.empty((3, batch.arms, batch.width)), np.empty(WORKSPACE)
        posteriors(batch, prior, 0.0, found)
        for lane in range(batch.width):
            active, has_winner, placed = 0, False, 0
            for arm in range(batch.arms):
                active += is_active(batch, arm, lane)
                has_winner |= batch.status[arm, lane] == _SUPERIOR
            center = found[0, 0, lane] if normal else 0.0  # so that a large mean keeps its digits
            for arm in range(batch.arms):
                if is_active(batch, arm, lane):
                    p, q = found[0, arm, lane] - center, found[1, arm, lane]
                    place(work, placed, p, q, 0.0)
                    place(work, active + placed, p, q, -margin)
                    placed += 1
            is_scored = active > 1 and not has_winner and found[2, 0, lane]
            chance = integral(work, 2 * active, normal, True) if is_scored else np.nan
            for arm in range(batch.arms):
                out[batch.arms + arm, lane] = chance if is_active(batch, arm, lane) else np.nan

    return allocating_kernel(within, f"within_{model.name}")
