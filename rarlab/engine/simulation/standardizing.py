"""The simulator's way of combining strata, for use from Python."""

import functools

import numpy as np

from rarlab.engine.simulation.strata import Standardize, standardizer
from rarlab.kernels.arrays import Array4, Cube, Floats
from rarlab.kernels.batch import FIELDS, Batch, batch_of, new_batch
from rarlab.kernels.compiling import Compiled
from rarlab.kernels.statistics import Statistics, statistics_of
from rarlab.model.responses.contract import Response

_COUNTS = slice(1, 4)  # the fields of a batch that `Counts` has


def standardize(response: Response, records: Floats, pooled: Batch, own_fields: int = 0) -> None:
    """Replace the active arms' `pooled` responses by those that a rule judges."""
    kept = statistics_of(own_fields, response.summary)
    _callable(standardizer(response))(records, pooled.cells, pooled.width, kept)


def standardized(response: Response, strata: Floats, pooled: Floats) -> Floats:
    """Return `Counts` like the `pooled` ones, from those at [stratum, field, arm, lane]."""
    arms, width = pooled.shape[1:]
    records, batch = np.zeros((len(strata), FIELDS + 1, arms, width)), new_batch(arms, width)
    records[:, _COUNTS], batch.cells[_COUNTS] = strata, pooled
    standardize(response, records, batch)
    return batch.cells[_COUNTS]


@functools.cache
def _callable(stage: Standardize) -> Compiled:
    def combine(records: Array4, cells: Cube, width: int, kept: Statistics) -> None:
        stage(records, batch_of(cells, width), False, kept)

    return Compiled(combine, f"call_{stage.__name__}")
