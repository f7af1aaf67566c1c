"""The simulator: each patient in turn, through each stage that the trial uses."""

import functools

from rarlab.job import Job
from rarlab.kernels.compiling import Compiled
from rarlab.simulation import blocks, stages
from rarlab.simulation.delays import Arrivals, deliver
from rarlab.simulation.draws import Draws
from rarlab.simulation.state import LANES, Protocol, State, Truth, lanes_of
from rarlab.simulation.tally import Tally, add_up, score, write_history


def simulator_for(job: Job) -> Compiled:
    scenario = job.scenario
    two_prompt_arms = scenario.arms == 2 and not (scenario.delay or scenario.missing)
    in_blocks = job.criterion.stratified or job.procedure.chooses_blocks or job.histories > 0
    return _simulator(two_prompt_arms, in_blocks)


@functools.cache
def _simulator(two_prompt_arms: bool, in_blocks: bool) -> Compiled:
    """Both arguments are constants to the compiler, which leaves out the stages they rule out."""

    def advance(
        protocol: Protocol,
        truth: Truth,
        draws: Draws,
        arrivals: Arrivals,
        state: State,
        tally: Tally,
        first: int,
    ) -> None:
        """Take each trial through as many patients as there are draws, from patient `first` on."""
        allocator = protocol.allocator
        for batch in range(len(state.seen)):
            for row in range(len(truth.means)):
                lanes, start = lanes_of(state, batch, row), batch * LANES
                for t in range(first, first + len(draws.uniform)):
                    luck = stages.luck_of(draws, t - first, start)
                    stages.allocate(allocator, protocol.flags[t], lanes.seen, luck, lanes.chances)
                    if two_prompt_arms:
                        stages.treat_and_observe_two(truth, row, t, lanes, luck)
                        stages.learn(allocator, lanes.seen, lanes.scores)
                    else:
                        patient = lanes.patients[t % len(lanes.patients)]
                        stages.treat(truth, row, t, lanes, luck, patient)
                        stages.enroll(lanes.seen, patient)
                        stages.lose(truth.missing, lanes, luck, patient)
                        stages.observe(lanes.final, patient, truth.binary)
                        deliver(allocator, truth, arrivals, t + 1, start, lanes)
                    if in_blocks:
                        blocks.close_block(protocol, t, lanes)
                        write_history(tally, row, t, start, lanes)
                    if tally.places[t] >= 0:
                        score(protocol.evidence, truth.binary, truth.means[row], lanes)
                        if in_blocks:
                            blocks.score_by_strata(protocol, truth.means[row], lanes)
                        add_up(tally, row, t, start, truth.means[row, -1], lanes)

    return Compiled(advance, f"advance_{two_prompt_arms}_{in_blocks}")
