"""Closing a block, which is a stratum of the Cochran–Mantel–Haenszel test."""

from typing import NamedTuple

from rarlab.engine.simulation.state import STRATA, Lanes, Protocol
from rarlab.engine.timing import END
from rarlab.kernels.arrays import Cube, Matrix, Vector
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import inlined, separate
from rarlab.model.inference.cmh import cmh_evidence, stratum


class Strata(NamedTuple):
    """Sums over closed blocks, at [arm, lane]. The last four compare an arm with the control."""

    observed: Matrix
    total: Matrix
    lead: Matrix  # the three parts of `stratum`
    variance: Matrix
    weight: Matrix
    information: Matrix  # the weight over the variance of a response, as estimated so far


@inlined
def strata_of(cells: Cube) -> Strata:
    return Strata(cells[0], cells[1], cells[2], cells[3], cells[4], cells[5])


@separate()
def close_block(protocol: Protocol, t: int, lanes: Lanes) -> None:
    """Close the block in each lane where one ends with patient t."""
    memory, chosen = lanes.seen.memory, protocol.chooses_blocks
    if chosen or protocol.flags[t] & END:
        for lane in range(lanes.seen.width):
            if not chosen or memory[0, lane] + memory[1, lane] == t + 1:
                lanes.blocks[lane] += 1
                if protocol.stratified:
                    add_stratum(lanes.final, strata_of(lanes.strata), lane)


@separate()
def score_by_strata(protocol: Protocol, means: Vector, with_leads: bool, lanes: Lanes) -> None:
    """Replace the scores by stratified ones, if the test asks for that. The open block counts."""
    if not protocol.stratified:
        return
    stratified_z(lanes.final, lanes.strata, protocol.side, lanes.scores)
    strata, control = strata_of(lanes.strata[STRATA:]), lanes.final.arms - 1
    for lane in range(lanes.final.width):
        for arm in range(control * with_leads):
            lanes.scores[lanes.final.arms + arm, lane] = strata.lead[arm, lane]
        if strata.weight[0, lane] > 0:
            effect = strata.lead[0, lane] / strata.weight[0, lane]
            lanes.scores[control, lane] = effect - (means[0] - means[control])


@separate()
def stratified_z(record: Batch, cells: Cube, side: float, out: Matrix) -> None:
    """Add the open block to a copy of the sums, which follows them, and give each arm's z."""
    for field in range(STRATA):
        for arm in range(record.arms):
            for lane in range(record.width):
                cells[STRATA + field, arm, lane] = cells[field, arm, lane]
    strata = strata_of(cells[STRATA:])
    for lane in range(record.width):
        add_stratum(record, strata, lane)
        for arm in range(record.arms - 1):
            out[arm, lane] = cmh_evidence(strata.lead[arm, lane], strata.variance[arm, lane], side)


@inlined
def add_stratum(final: Batch, strata: Strata, lane: int) -> None:
    control, observed, total = final.arms - 1, final.observed, final.total
    n_b = observed[control, lane] - strata.observed[control, lane]
    s_b = total[control, lane] - strata.total[control, lane]
    rate_b = (total[control, lane] + 1) / (observed[control, lane] + 2)
    for arm in range(control):
        n_a = observed[arm, lane] - strata.observed[arm, lane]
        lead, variance, weight = stratum(total[arm, lane] - strata.total[arm, lane], n_a, s_b, n_b)
        rate = ((total[arm, lane] + 1) / (observed[arm, lane] + 2) + rate_b) / 2
        strata.lead[arm, lane] += lead
        strata.variance[arm, lane] += variance
        strata.weight[arm, lane] += weight
        strata.information[arm, lane] += weight / (rate * (1 - rate))
    for arm in range(final.arms):
        strata.observed[arm, lane], strata.total[arm, lane] = observed[arm, lane], total[arm, lane]
