"""The stages that draw a patient's arm and response. They are compiled for each way to draw."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from rarlab.engine.simulation.stages import PatientDraws, add_response, add_spread, added_squares
from rarlab.engine.simulation.state import ROW, Lanes, Truth
from rarlab.kernels.arrays import Floats, Matrix, known_shape
from rarlab.kernels.batch import FIELDS, batch_of
from rarlab.kernels.compiling import inlined
from rarlab.kernels.kernel import name_of
from rarlab.model.responses.contract import Law, Share
from rarlab.model.responses.scenario import Scenario


class Treating(NamedTuple):
    name: str
    treat: Callable[..., None]
    treat_in_strata: Callable[..., None]
    treat_and_observe_two: Callable[..., None]
    respond: Callable[..., None]


def treating_for(scenario: Scenario) -> Treating:
    return _treating(scenario._sampler.draw, scenario.response.is_measured)


@inlined
def _law_of(truth: Truth, row: int, arm: int, t: int) -> Law:
    center = truth.centers[row, arm] + t * truth.center_drift
    scale = truth.scales[row, arm] + t * truth.scale_drift
    return Law(center, scale, truth.lower_is_better, truth.tables[row, arm])


@inlined
def _part_of(truth: Truth, stratum: float) -> int:
    return int(stratum) if truth.parts > 1 else 0


@functools.cache
def _treating(draw: Callable[[Law, Share, float], float], is_measured: bool) -> Treating:
    @inlined
    def treat(
        truth: Truth, row: int, t: int, lanes: Lanes, drawn: PatientDraws, patient: Matrix
    ) -> None:
        """Draw the patient's arm and response."""
        chosen, response, low = patient[0], patient[1], lanes.spare
        for lane in range(lanes.seen.width):
            low[lane] = 0.0
        for arm in range(lanes.seen.arms):
            law, last = _law_of(truth, row, arm, t), arm == lanes.seen.arms - 1
            for lane in range(lanes.seen.width):
                start, given, earlier = low[lane], lanes.chances[arm, lane], chosen[lane]
                chance, before = 1 - start if last else given, response[lane]
                value = draw(law, Share(drawn.uniform[lane], start, chance), drawn.noise[lane])
                reached = drawn.uniform[lane] >= start  # a later arm may still take the patient
                chosen[lane] = arm if reached else earlier
                response[lane] = value if reached else before
                low[lane] = start + chance

    @inlined
    def treat_in_strata(
        truth: Truth, row: int, t: int, lanes: Lanes, drawn: PatientDraws, patient: Matrix
    ) -> None:
        """Do the same with the law of each lane's own stratum."""
        last = lanes.seen.arms - 1
        for lane in range(lanes.seen.width):
            uniform, arm, start = drawn.uniform[lane], 0, 0.0
            for other in range(last):
                passed = (arm == other) & (uniform >= start + lanes.chances[other, lane])
                arm, start = arm + passed, start + lanes.chances[other, lane] * passed
            chance, stratum = (
                1 - start if arm == last else lanes.chances[arm, lane],
                drawn.stratum[lane],
            )
            law = _law_of(truth, row * truth.parts + _part_of(truth, stratum), arm, t)
            patient[0, lane], patient[2, lane] = arm, stratum
            patient[1, lane] = draw(law, Share(uniform, start, chance), drawn.noise[lane])

    @inlined
    def treat_and_observe_two(
        truth: Truth, row: int, t: int, lanes: Lanes, drawn: PatientDraws
    ) -> None:
        """Treat, enroll and observe in one loop, for two arms whose responses come at once."""
        a, b = _law_of(truth, row, 0, t), _law_of(truth, row, 1, t)
        cells = known_shape(lanes.seen.cells, (FIELDS, 2, ROW))
        seen, chances = batch_of(cells, lanes.seen.width), lanes.chances[0]
        for lane in range(seen.width):
            chance, uniform, noise = chances[lane], drawn.uniform[lane], drawn.noise[lane]
            on_a = draw(a, Share(uniform, 0.0, chance), noise)
            on_b = draw(b, Share(uniform, chance, 1 - chance), noise)
            to_a = uniform < chance
            response = on_a if to_a else on_b
            if is_measured:
                n_a, n_b = seen.observed[0, lane], seen.observed[1, lane]
                s_a, s_b = seen.total[0, lane], seen.total[1, lane]
                spread = added_squares(n_a if to_a else n_b, s_a if to_a else s_b, response)
                add_spread(seen, 0, lane, to_a, response, spread)
                add_spread(seen, 1, lane, not to_a, response, spread)
            add_response(seen, 0, lane, to_a, response)
            add_response(seen, 1, lane, not to_a, response)
            seen.allocated[0, lane] = seen.observed[0, lane]
            seen.allocated[1, lane] = seen.observed[1, lane]

    @inlined
    def respond(
        truth: Truth, place: tuple[int, int, int], lanes: Lanes, noise: Floats, patient: Matrix
    ) -> None:
        """Draw the response on the arm that the patient has, under the trial's own truth if any."""
        row, t, start = place
        for lane in range(lanes.seen.width):
            arm, part = int(patient[0, lane]), _part_of(truth, patient[-1, lane])
            law = _law_of(truth, row * truth.parts + part, arm, t)
            if len(truth.own):
                trial, at = start + int(lanes.number[lane]), part * lanes.seen.arms + arm
                center, scale = truth.own[0, trial, at], truth.own[1, trial, at]
                law = Law(center, scale, law.lower_is_better, law.table)
            patient[1, lane] = draw(law, Share(noise[lane], 0.0, 1.0), noise[lane])

    return Treating(name_of(draw), treat, treat_in_strata, treat_and_observe_two, respond)
