"""The simulator: each patient in turn, through each stage that the trial uses."""

import functools
from collections.abc import Callable

from rarlab.engine.job import Job
from rarlab.engine.simulation import blocks, looks, stages
from rarlab.engine.simulation.delays import Arrivals, deliver
from rarlab.engine.simulation.draws import Draws
from rarlab.engine.simulation.outcome_looks import deliver_and_look
from rarlab.engine.simulation.state import LANES, Lanes, Protocol, State, Truth, lanes_of
from rarlab.engine.simulation.tally import (
    Tally,
    add_up,
    estimate,
    score_final_test,
    write_history,
    write_scores,
)
from rarlab.engine.simulation.treating import Treating, treating_for
from rarlab.engine.timing import ASK, EVEN
from rarlab.kernels.compiling import Compiled, separate
from rarlab.kernels.kernel import apply
from rarlab.model.designs.procedure import Allocator, exclude_dropped


def simulator_for(job: Job) -> Compiled:
    scenario = job.scenario
    two_prompt_arms = scenario.arms == 2 and not (scenario.delay or scenario.missing)
    in_blocks = job.rejection.stratified or job.procedure.chooses_blocks or job.keep.histories > 0
    resumed = job.start is not None
    return _simulator(
        treating_for(scenario),
        two_prompt_arms and not resumed,
        in_blocks,
        job.monitored,
        resumed,
        job.by_outcomes,
    )


@functools.cache
def _simulator(
    treating: Treating,
    two_prompt_arms: bool,
    in_blocks: bool,
    monitored: bool,
    resumed: bool,
    by_outcomes: bool,
) -> Compiled:
    """The arguments are constants to the compiler, which leaves out the stages they rule out."""
    any_patient = _patient_stage(treating, resumed, not by_outcomes)
    treat_and_observe_two = treating.treat_and_observe_two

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
        allocator, last = protocol.allocator, len(protocol.flags) - 1
        for batch in range(len(state.seen)):
            for row in range(len(truth.means)):
                lanes, start = lanes_of(state, batch, row), batch * LANES
                if lanes.seen.width == 0:
                    continue
                for t in range(first, first + len(draws.uniform)):
                    drawn, flags = stages.draws_for(draws, t - first, start), protocol.flags[t]
                    if by_outcomes or (monitored and lanes.seen.width < LANES):
                        drawn = looks.own_draws(drawn, protocol, truth, lanes)
                    # A resumed trial begins at the log's last patient, in case a look follows.
                    is_new = not resumed or t >= protocol.start
                    if is_new:
                        stages.allocate(allocator, flags, lanes.seen, drawn.design, lanes.chances)
                    if two_prompt_arms:
                        treat_and_observe_two(truth, row, t, lanes, drawn)
                        stages.learn(allocator, lanes.seen, lanes.scores)
                    elif is_new:
                        if monitored and flags & (ASK | EVEN):
                            exclude_dropped(lanes.seen, lanes.chances)
                        any_patient(allocator, truth, arrivals, lanes, drawn, (row, t, start))
                    if in_blocks and is_new:
                        blocks.close_block(protocol, t, lanes)
                        write_history(tally, row, t, start, lanes)
                    if by_outcomes:
                        place = batch, row, t
                        deliver_and_look(protocol, truth, arrivals, state, tally, place, is_new)
                        lanes = lanes_of(state, batch, row, not state.running[batch, row])
                    if monitored and protocol.monitor.looks[t] >= 0 and state.running[batch, row]:
                        if t == last:
                            looks.wait_for_all(lanes)
                        if not in_blocks:  # and so not stratified
                            scoring = protocol.monitor.kernel
                            apply(scoring, lanes.seen.cells, lanes.seen.width, lanes.scores)
                        else:
                            looks.score_look(
                                protocol.monitor,
                                protocol.side,
                                lanes.seen,
                                lanes.strata,
                                lanes.scores,
                            )
                            write_scores(tally, row, t, start, lanes)
                        running = looks.conclude(protocol, t, truth.delayed, lanes)
                        state.running[batch, row] = running
                        lanes = lanes_of(state, batch, row, stopped_too=not running)
                    if not state.running[batch, row] if monitored else tally.places[t] >= 0:
                        record = lanes.seen if monitored else lanes.final
                        if not monitored:
                            score_final_test(protocol, lanes)
                        estimate(truth.added_if_empty, truth.means[row], record, lanes.scores)
                        if in_blocks:
                            blocks.score_by_strata(protocol, truth.means[row], not monitored, lanes)
                        add_up(
                            tally, row, last if monitored else t, start, truth.means[row, -1], lanes
                        )
                        if monitored:
                            break

    stages_used = two_prompt_arms, in_blocks, monitored, resumed, by_outcomes
    return Compiled(advance, f"advance_{treating.name}_{''.join(str(+x) for x in stages_used)}")


@functools.cache
def _patient_stage(treating: Treating, resumed: bool, delivers: bool) -> Callable[..., None]:
    treat, respond = treating.treat, treating.respond

    def any_patient(
        allocator: Allocator,
        truth: Truth,
        arrivals: Arrivals,
        lanes: Lanes,
        drawn: stages.PatientDraws,
        place: tuple[int, int, int],
    ) -> None:
        """Treat and observe one patient, with any number of arms and responses that may be late."""
        row, t, start = place
        patient = lanes.patients[t % len(lanes.patients)]
        treat(truth, row, t, lanes, drawn, patient)
        if resumed:
            respond(truth, place, lanes, drawn.noise, patient)
        stages.enroll(lanes.seen, patient)
        stages.lose(truth.missing, lanes, drawn, patient)
        stages.observe(lanes.final, patient, truth.is_measured)
        if delivers:
            deliver(allocator, truth, arrivals, t + 1, start, lanes)

    any_patient.__name__ += f"_{resumed}_{delivers}"  # machine code is linked by name
    return separate()(any_patient)
