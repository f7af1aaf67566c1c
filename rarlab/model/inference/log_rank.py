"""The log-rank test. It needs each patient's time, so its parts are worked out at each look."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarlab.kernels.arrays import Cube, Floats, Int64s, Vector
from rarlab.kernels.batch import Batch
from rarlab.kernels.compiling import compiled, inlined, separate
from rarlab.model.inference.contract import TestWords
from rarlab.model.inference.own_tests import OwnTest, kernels_of
from rarlab.model.responses.contract import Response
from rarlab.model.responses.survival import LOG_RANK, SURVIVAL
from rarlab.support.storage import saved


@inlined
def _as_worked_out(
    batch: Batch, own: Cube, arm: int, lane: int, null: float
) -> tuple[float, float, float]:
    return own[LOG_RANK, arm, lane], own[LOG_RANK + 1, arm, lane], own[LOG_RANK + 2, arm, lane]


@saved
@dataclass(frozen=True)
class LogRank(OwnTest):
    """The log-rank test for times to an event, as a z statistic.

    "greater" means longer times. With strata it is the stratified log-rank test. Under a margin it
    is the score test of that hazard ratio in Cox's model.

    `alpha`, `alternative` and `critical` are as in `Wald`.
    """

    full_name = "log-rank test"
    response = SURVIVAL
    _kernels = kernels_of(_as_worked_out)

    def _in_words(self, response: Response, gap: float) -> TestWords:
        details = "The expected events were those under the margin's hazard ratio." if gap else ""
        over_strata = (
            "each stratum had its own risk sets. It added up the strata's observed less expected "
            "events, and divided by the standard error of that sum."
        )
        return TestWords(self.full_name, details, over_strata=over_strata)


@inlined
def estimate_from_events(lead: Any, weight: Any, events: Any, of_control: Any) -> Any:
    """Estimate minus the log hazard ratio, beyond any margin, from two of the test's parts.

    It compares the arms' events with those expected, each plus ½, and has the slope of lead /
    weight at 0. That simpler estimate can be in the hundreds if an arm has few patients.
    """
    expected, by_control = events + lead, of_control - lead
    ratio = (expected + 0.5) / (events + 0.5) * (of_control + 0.5) / (by_control + 0.5)
    return np.log(ratio) * expected * by_control / (expected + by_control) / weight


def log_rank_parts(
    times: Floats, events: Floats, arms: Int64s, strata: Int64s, shape: tuple[int, int], gap: float
) -> Floats:
    """Return the three of `Test.parts` at [stratum, part, arm], for so many strata and arms."""
    out = np.zeros((shape[0], 3, shape[1]))
    cells = 2 * (np.asarray(strata) * shape[1] + arms) + (np.asarray(events) > 0)
    _add_once(np.array(times, float) + 0.0, cells.astype(np.int64), float(gap), out)
    return out


@separate(allocates=True)
def add_log_rank(times: Vector, cells: Int64s, gap: float, out: Cube) -> None:
    """A patient's cell is 2 × (stratum × arms + arm), plus 1 for an event."""
    arms, order, ratio = out.shape[2], np.empty(len(times), np.int64), math.exp(-gap)
    _sort(times, order)
    at_risk, events = np.zeros(len(out) * arms), np.zeros(len(out) * arms)
    end = len(times)
    for first in range(end - 1, -1, -1):  # from the longest time down
        own = cells[order[first]]
        at_risk[own >> 1] += 1
        events[own >> 1] += own & 1
        if first and times[order[first - 1]] == times[order[first]]:
            continue  # all that are tied count together
        for at in range(first, end):  # a time with no event adds 0, which is faster than asking
            stratum = (cells[order[at]] >> 1) // arms if len(out) > 1 else 0
            _add_time(at_risk[stratum * arms :], events[stratum * arms :], ratio, out, stratum)
        end = first


@inlined
def _add_time(at_risk: Vector, events: Vector, ratio: float, out: Cube, stratum: int) -> None:
    control = out.shape[2] - 1
    for arm in range(control):
        both, happened = at_risk[arm] + at_risk[control], events[arm] + events[control]
        if both > 1:
            share = ratio * at_risk[arm] / (ratio * at_risk[arm] + at_risk[control])
            information = happened * share * (1 - share)
            out[stratum, 0, arm] += happened * share - events[arm]
            out[stratum, 1, arm] += information * (
                1 if happened <= 1 else (both - happened) / (both - 1)
            )
            out[stratum, 2, arm] += information
        events[arm] = 0.0
    events[control] = 0.0


@separate(allocates=True)
def _sort(times: Vector, order: Int64s) -> None:
    """Order times of 0 or more in about linear time: into bins by their bits, then by insertion.

    The bits of such a number rise with its logarithm, so even skewed times spread over the bins.
    """
    bits, low, high = times.view(np.int64), np.iinfo(np.int64).max, 0
    for each in bits:
        low, high = min(low, each) if each else low, max(high, each)
    bins = 4 * len(times)
    scale, starts = (bins - 1) / max(high - low, 1), np.zeros(bins + 1, np.int32)
    for each in bits:
        starts[int(max(each - low, 0) * scale) + 1] += 1
    for at in range(bins):
        starts[at + 1] += starts[at]
    for patient in range(len(times)):
        own = int(max(bits[patient] - low, 0) * scale)
        order[starts[own]] = patient
        starts[own] += 1
    for at in range(1, len(times)):
        patient, place = order[at], at
        while place > 0 and bits[order[place - 1]] > bits[patient]:
            order[place], place = order[place - 1], place - 1
        order[place] = patient


@compiled(allocates=True)
def _add_once(times: Vector, cells: Int64s, gap: float, out: Cube) -> None:
    add_log_rank(times, cells, gap, out)
