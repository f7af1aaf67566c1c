"""The simulator: each patient in turn, through each stage that the trial uses."""

import functools
from collections.abc import Callable
from typing import Any

from rarlab.engine.job import Job
from rarlab.engine.simulation import looks, stages, strata, tables
from rarlab.engine.simulation.delays import Arrivals, delivery
from rarlab.engine.simulation.draws import Draws
from rarlab.engine.simulation.own_looks import delivering_and_looking, following_and_looking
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
from rarlab.kernels.compiling import Compiled, inlined, separate
from rarlab.kernels.kernel import apply
from rarlab.model.designs.procedure import Allocator, exclude_dropped


def simulator_for(job: Job) -> Compiled:
    scenario, resumed = job.scenario, job.start is not None
    is_plain = not (scenario.delay or scenario.missing or resumed or job.adds_parts or job.strata)
    return _simulator(
        treating_for(scenario),
        strata.standardizer(scenario.response) if job.strata else None,
        scenario.arms == 2 and is_plain,
        job.adds_tables or job.procedure.chooses_blocks or job.keep.histories > 0,
        job.monitored,
        resumed,
        job.has_own_looks,
        job.is_timed,
    )


@functools.cache
def _simulator(
    treating: Treating,
    standardize: Any,  # a `strata.Standardize`, if there are strata
    two_prompt_arms: bool,
    in_blocks: bool,
    monitored: bool,
    resumed: bool,
    own_looks: bool,
    timed: bool,
) -> Compiled:
    """The arguments are constants to the compiler, which leaves out the stages they rule out."""
    stratified = standardize is not None
    any_patient = _patient_stage(treating, stratified, resumed, not own_looks, timed)
    deliver_and_look = (
        following_and_looking(standardize, monitored)
        if timed
        else delivering_and_looking(standardize)
    )
    ends_early, has_set_looks = monitored or timed, monitored and not timed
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
        own = protocol.statistics
        for batch in range(len(state.seen)):
            for row in range(len(truth.means)):
                lanes, start = lanes_of(state, batch, row), batch * LANES
                if lanes.seen.width == 0:
                    continue
                for t in range(first, first + len(draws.uniform)):
                    drawn, flags = stages.draws_for(draws, t - first, start), protocol.flags[t]
                    if own_looks or (monitored and lanes.seen.width < LANES):
                        drawn = looks.own_draws(drawn, protocol, truth, lanes)
                    # A resumed trial begins at the log's last patient, in case a look follows.
                    is_new = not resumed or t >= protocol.start
                    if stratified and allocator.within:
                        if is_new:
                            _allocate_within(allocator, flags, lanes, drawn)
                    elif is_new:
                        stages.allocate(allocator, flags, lanes.seen, drawn.design, lanes.chances)
                    if two_prompt_arms:
                        treat_and_observe_two(truth, row, t, lanes, drawn)
                        stages.learn(allocator, lanes.seen, lanes.scores)
                    elif is_new:
                        if monitored and flags & (ASK | EVEN):
                            exclude_dropped(lanes.seen, lanes.chances)
                        any_patient(allocator, truth, arrivals, lanes, drawn, (row, t, start))
                    if in_blocks and is_new:
                        tables.close_block(protocol, t, lanes)
                        write_history(tally, row, t, start, lanes)
                    if own_looks:
                        place = batch, row, t
                        deliver_and_look(
                            protocol, truth, arrivals, state, tally, place, is_new, drawn
                        )
                        lanes = lanes_of(state, batch, row, not state.running[batch, row])
                    if (
                        has_set_looks
                        and protocol.monitor.looks[t] >= 0
                        and state.running[batch, row]
                    ):
                        if t == last:
                            looks.wait_for_all(truth.delayed, lanes)
                        if stratified:
                            looks.set_aside(lanes)
                            standardize(lanes.strata[: protocol.strata], lanes.seen, False, own)
                        if not in_blocks:  # and so with no tables to add up
                            scoring = protocol.monitor.kernel
                            apply(scoring, lanes.seen.cells, lanes.seen.width, lanes.scores)
                        else:
                            looks.score_look(protocol, lanes)
                            write_scores(tally, row, t, start, lanes)
                        running = looks.conclude(protocol, t, truth.delayed, lanes)
                        if stratified:
                            looks.restore_pooled(lanes)
                        state.running[batch, row] = running
                        lanes = lanes_of(state, batch, row, stopped_too=not running)
                    if not state.running[batch, row] if ends_early else tally.places[t] >= 0:
                        record = lanes.seen if monitored else lanes.final
                        if not (monitored or protocol.by_parts):
                            score_final_test(protocol, lanes)
                        estimate(truth.added_if_empty, truth.means[row], record, lanes.scores)
                        if in_blocks:
                            tables.score_by_tables(
                                protocol, truth.means[row], monitored, timed, lanes
                            )
                        if stratified:  # for the replicates
                            kept = strata.batch_in(lanes.strata, -1, record.width)
                            strata.copy_responses(record, kept, own.fields)
                            every = lanes.strata[
                                strata.first_final(lanes.strata, truth.delayed > monitored) :
                            ]
                            standardize(every[: protocol.strata], kept, True, own)
                        add_up(
                            tally,
                            row,
                            last if ends_early else t,
                            start,
                            truth.means[row, -1],
                            lanes.final,
                            lanes.scores,
                            lanes.seen.allocated[0],
                            lanes.counters,
                        )
                        if ends_early:
                            break

    stages_used = two_prompt_arms, in_blocks, monitored, resumed, own_looks, timed
    name = f"advance_{treating.name}_{''.join(str(+x) for x in stages_used)}"
    return Compiled(advance, f"{name}_{standardize.__name__}" if stratified else name)


@inlined
def _allocate_within(
    allocator: Allocator, flags: int, lanes: Lanes, drawn: stages.PatientDraws
) -> None:
    own, spare = (drawn.stratum, drawn.design), lanes.spare
    strata.allocate_within(allocator, flags, lanes.seen, lanes.strata, *own, spare, lanes.chances)


@functools.cache
def _patient_stage(
    treating: Treating, stratified: bool, resumed: bool, delivers: bool, timed: bool
) -> Callable[..., None]:
    treat, respond = treating.treat_in_strata if stratified else treating.treat, treating.respond
    deliver = delivery(stratified).deliver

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
        if stratified:
            strata.enroll(lanes.strata, patient, lanes.seen.width)
        if timed:  # nothing is known of the patient yet
            return
        stages.lose(truth.missing, lanes, drawn, patient)
        stages.observe(lanes.final, patient, truth.keeping)
        if stratified:
            records = lanes.strata[strata.first_final(lanes.strata, truth.delayed) :]
            strata.observe(records, patient, truth.keeping, lanes.seen.width)
        if delivers:
            deliver(allocator, truth, arrivals, t + 1, start, lanes)

    any_patient.__name__ += f"_{stratified}_{resumed}_{delivers}_{timed}"  # it is linked by name
    return separate()(any_patient)
