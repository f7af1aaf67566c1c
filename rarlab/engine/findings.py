"""What an evaluator gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Floats


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # the Monte Carlo standard error


@dataclass(frozen=True)
class Findings:
    """Arrays over (scenario, size)."""

    allocation: Floats  # P(N_A = k), with k along a last axis
    metrics: dict[str, Estimate]  # at least reject, total_response, bias and mse; see `with_claims`
    reps: int | None  # None if exact
    # "paths", "evidence", "tables" and "histories" have the kept trials along a last axis.
    # A monitored trial has the probabilities "ends", "events" and "drops", by look and then by
    # N_A, by the `event_names` of the trials that end there, and by arm. If its looks have times
    # of their own, "ends" has a row (scenario, look, patients, N_A, chance) for each way to end.
    # "strata" is then at [(value, error), metric, stratum], in the order of `stratum_metrics`.
    kept: dict[str, Floats] = field(default_factory=dict)


def joined(parts: Sequence[Findings]) -> Findings:
    """Put together the findings at rising sizes."""
    if len(parts) == 1:
        return parts[0]
    width = parts[-1].allocation.shape[-1]
    allocation = np.hstack(
        [np.pad(x.allocation, [(0, 0), (0, 0), (0, width - x.allocation.shape[-1])]) for x in parts]
    )
    metrics = {
        name: Estimate(*np.concatenate([part.metrics[name] for part in parts], axis=-1))
        for name in parts[0].metrics
    }
    kept = {name: np.hstack([part.kept[name] for part in parts]) for name in parts[0].kept}
    return Findings(allocation, metrics, parts[0].reps, kept)
