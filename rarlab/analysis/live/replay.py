"""Following a design through a log: what each patient faced, and what each look decided."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from rarlab.analysis.live.decisions import Decision, Look, decision_of
from rarlab.analysis.live.follow_up import FollowUp, calendar_of, count_in, set_log_rank
from rarlab.analysis.live.look_times import awaited, is_complete, schedule_of, totals_after
from rarlab.analysis.live.possibilities import Possibilities
from rarlab.analysis.live.scoring import decide, summed_z
from rarlab.analysis.live.timeline import Timeline, is_dated
from rarlab.analysis.logs.reading import TrialData, arm_numbers
from rarlab.analysis.strata import stratified_z, stratum_numbers, tables_of
from rarlab.engine.job import Job, RealTrial
from rarlab.engine.simulation.standardizing import standardize
from rarlab.engine.timing import ASK
from rarlab.kernels.arrays import Floats, Int64s
from rarlab.kernels.batch import Batch, batch_of
from rarlab.model.designs.procedure import Allocator
from rarlab.model.inference.cmh import CMH
from rarlab.model.stopping.contract import Schedule
from rarlab.support.messages import Message, Setting

_ADD_DATES = Message("give the date of each patient's event or last contact by ", Setting("seen"))

_NOT_SHOWN = Message(
    "one export does not show the follow-up that the design saw for earlier patients. To rebuild "
    "it, ",
    _ADD_DATES,
)


class Replay:
    """A trial as it stands after its log.

    `pooled` has all the patients, and `by_stratum` those of each of the Trial's strata. The design
    runs in the strata if `job.allocator.within`, and otherwise in `pooled`. One that draws numbers
    whose cases cannot be listed is followed only if a `generator` is given for them.
    """

    def __init__(
        self,
        data: TrialData,
        job: Job,
        timeline: Timeline,
        recorded: bool = False,
        generator: np.random.Generator | None = None,
    ) -> None:
        self.data, self.job, self.timeline, self.recorded = data, job, timeline, recorded
        procedure, arms = job.procedure, len(data.arms)
        is_sampled, within = (
            procedure.memory.draws and not procedure.memory.cases,
            job.groups.run_within,
        )
        self._generator = generator if is_sampled else None
        self.pooled = Possibilities(job.scenario, None if within else procedure, self._generator)
        self.by_stratum = [
            Possibilities(job.scenario, procedure if within else None, self._generator)
            for _ in job.trial.strata or ()
        ]
        self.stratum_numbers = stratum_numbers(data, job.trial)
        # The next patient's, at [stratum, arm]. Without strata there is one row.
        self.next_chances = np.full((len(self.by_stratum) or 1, arms), np.nan)
        self._designs = self.by_stratum if within else [self.pooled]
        self._design_of = self.stratum_numbers * within  # each patient's place in those
        self.chances = np.full((len(data) + 1, arms), np.nan)  # NaN where they cannot be told
        self.looks: list[Look] = []
        self.supposed: Collection[int] = ()  # the looks that a caller asked to have overruled
        self.block_ends: list[int] = []
        self.at_last_look = self.tested()
        self.fault: str | None = None  # about the first patient who could not be allocated so
        self._told_of_drop = False  # whether the fault names a patient on a dropped arm
        self.unknown: str | None = None  # why the last chances cannot be told
        # Times to an event are known only as of some days. This says why earlier chances are NaN.
        self.untold: str | None = None
        self.calendar = calendar_of(data)
        self._guessed: set[int] = set()  # the designs whose probabilities had a later day's data
        self.warnings: list[str] = []
        self.left: tuple[int, ...] | None = None  # the open places of a block that was chosen
        if is_sampled and not self._generator:
            self.unknown = f"{job.trial.design} has hidden state that the log does not determine"
        for_one_size = procedure.needs_n or procedure.solved_for
        self._reach = job.trial.n if for_one_size else procedure.most_patients
        self._walk = replace(job, sizes=(int(max(job.n, min(len(data) + 1, self._reach))),))
        self._given, self._known = arm_numbers(data), np.full(len(data), np.nan)
        self._received = 0

    @property
    def seen(self) -> Batch:
        return self.pooled.seen

    @property
    def totals(self) -> tuple[int, ...]:
        """Give the count at which each planned look is due, less any places that were saved."""
        return totals_after(self.job.trial, self.looks)

    @property
    def size(self) -> int:
        """Count the patients that the trial is to have."""
        return self.totals[-1]

    @property
    def stop(self) -> Look | None:
        """Give the look that ended the trial, if one has."""
        return self.looks[-1] if self.looks and self.looks[-1].decision.stopped else None

    @property
    def governed(self) -> int:
        """Count the patients up to the trial's stop, or up to the most that the design can take."""
        return int(min(self.stop.n if self.stop else len(self.data), self._reach))

    @property
    def lag(self) -> int:
        """Estimate by how many patients outcomes came late. It is 0 if that changed nothing."""
        if self.job.is_timed:
            return 0
        outcomes = self.data.log["outcome"].to_numpy()[: self.governed]
        known = np.flatnonzero(~np.isnan(outcomes))
        arrivals = self.timeline.arrivals(outcomes)[known]
        late = [((known < x.n) & (arrivals > x.time)).sum() for x in self.looks if not x.final]
        at_looks, waits = np.mean(late or [0]), np.floor(arrivals) - known - 1
        matter = len(known) and not self.job.procedure.ignores_responses
        return math.ceil(max(at_looks, waits.mean() if matter else 0))

    @property
    def tables(self) -> Int64s:
        """Number each patient's table in a test that adds up tables."""
        return tables_of(self.data, self.job, self.block_ends)

    def stratified_z(self, known: Floats) -> Floats | None:
        """Return each arm's z at [arm, 1], if the trial's test adds up tables.

        The outcomes that are `known` must be those that have been received.
        """
        if self.job.monitored and not self.job.monitoring.stratified:
            return None
        if isinstance(self.job.test, CMH):
            given, gap = self._given.astype(np.int8).reshape(-1, 1), self.job.hypothesis.gap
            return stratified_z(given, known, self.tables, self.seen.arms, gap)
        return summed_z(self.job, self.tested(), 1) if self.job.adds_parts else None

    def tested(self) -> Floats:
        """Copy the counts of each stratum of the test, or of all patients if it has none."""
        strata = self.by_stratum if self.job.trial._strata_in_test else [self.pooled]
        return np.array([each.record for each in strata])

    def log_rank(self, known: FollowUp, gap: float) -> Floats:
        """Return the test's parts at [stratum, part, arm], for the strata that are `tested`."""
        count = self.job.trial._strata_in_test
        shape = max(count, 1), self.seen.arms
        return known.parts(self._given, self.stratum_numbers * (count > 0), shape, gap)

    @property
    def is_guessed(self) -> bool:
        """Tell whether the next probabilities are held from a day whose follow-up is not known."""
        is_over = self.stop or is_complete(self.data, self.job.trial, self.looks)
        return bool(self._guessed) and not is_over and len(self.data) < self.size

    @property
    def why_no_next(self) -> str | None:
        """Say why the next probabilities cannot be told, if so."""
        if self.unknown or not self.is_guessed:
            return self.unknown
        at_looks = self.job.trial.update_every == "looks"
        return Message(
            "This group's probabilities came from the follow-up on the day when it began, which "
            "a later export does not show. ",
            "Give the record of the looks"
            if at_looks
            else "Keep to the probabilities or the allocation list from that day's export",
            ", or ",
            _ADD_DATES,
        )

    def through(self, looks: Sequence[Look], overrule: Collection[int] = ()) -> "Replay":
        """Go through the log. Those looks that have no decision yet are decided on the way.

        At the looks whose numbers are in `overrule`, non-binding bounds are not obeyed. Nor are
        they at an unrecorded look where the log shows that the trial went on.
        """
        waiting, self.supposed = list(looks), overrule
        self._keep_to(looks, len(self.data))
        if self.job.trial.update_every == "looks":  # a group begins only at a look that was held
            totals = (*(each.n for each in looks if not each.final), self._walk.n)
            self._walk = replace(self._walk, real=RealTrial(Schedule(totals, totals, ())))
        if self.seen.arms > 2 and any(each.assumed is not None for each in looks):
            self.unknown = self.unknown or Message(
                "An earlier look may have dropped an arm, which this export does not show. Give ",
                Setting("record", spelled="the record of the looks"),
                ", or ",
                _ADD_DATES,
            )
        self.block_ends = [each for each in self._walk.groups.ends if each <= len(self.data)]
        for t in range(len(self.data) + 1):
            while waiting and waiting[0].n == t and not self.stop:
                self._receive((look := waiting.pop(0)).time)
                if self.job.is_timed:
                    self._count(look.follow_up, for_test=True)
                stands = look.decision.rows and look.number not in overrule
                if self.job.saves_places and not stands:  # its information rests on the drops
                    self._keep_to([*self.looks, look], t)
                decision = look.decision if stands else self._decided(look, overrule)
                states = np.array(decision[:3])[..., None]
                for seen in (each.seen for each in (self.pooled, *self.by_stratum)):
                    seen.status[:], seen.decided_at[:], seen.replaced[:] = states
                self.looks.append(look._replace(decision=decision))
                self.at_last_look = self.tested()
                if self.job.is_timed and self.job.trial.update_every == "looks":
                    self._update_at(look)
            self._receive(math.nextafter(t + 1, 0))
            if not self.stop and t < self._reach:
                self._allocate(t)
            if t < len(self.data):
                self._enroll(t)
        self._receive(math.inf)
        if self.job.is_timed:
            self._count(FollowUp.of(self.data), for_test=True)
        self._keep_to(self.looks, self.stop.n if self.stop else len(self.data))
        if self.job.procedure.chooses_blocks and not self.unknown and len(self.data) < self._reach:
            self.left = tuple((self.seen.memory - self.seen.allocated)[:, 0].astype(int).tolist())
        return self

    def _keep_to(self, looks: Sequence[Look], patients: int) -> None:
        if self.job.monitored:
            actual = schedule_of(self.job.trial, looks, patients, awaited(self.data))
            self.job = replace(self.job, real=RealTrial(actual), sizes=actual.totals[-1:])

    def _count(self, known: FollowUp, for_test: bool = False) -> None:
        """Let the trial know this follow-up, in place of any other."""
        count_in(self.seen, known, self._given, self._given >= 0)
        for at, each in enumerate(self.by_stratum):
            count_in(each.seen, known, self._given, self.stratum_numbers == at)
        if for_test:
            strata = self.by_stratum if self.job.trial._strata_in_test else [self.pooled]
            for each, parts in zip(
                strata, self.log_rank(known, self.job.hypothesis.gap), strict=True
            ):
                set_log_rank(each.seen, parts)

    def _update_at(self, look: Look) -> None:
        """A look at times to an event comes with no certain patient, so it has no flag."""
        for each in self._designs:
            each.offer(self._walk.allocator, ASK)
        self._note_guesses(range(len(self._designs)), look.assumed is None)
        if look.assumed:  # it is not even known which patients came after that many events
            self.chances[self.job.procedure.burn_in * self.seen.arms :] = np.nan
            self.untold = _NOT_SHOWN

    def _follow_up_to(self, t: int, asked: Sequence[int]) -> None:
        """Show the design the follow-up as patient t came, or else today's in place of it."""
        is_today = t == len(self.data)
        if self.calendar and not is_today:
            self._count(self.calendar.before(t))
        elif is_today or self._walk.allocator.holds:  # a forecast can go on from such a guess
            self._count(FollowUp.of(self.data).first(t))
        self._note_guesses(asked, is_today or self.calendar is not None)

    def _note_guesses(self, asked: Sequence[int], is_known: bool) -> None:
        self._guessed -= set(asked)
        self._guessed |= {at for at in asked if not is_known and self._reads_times(at)}

    def _reads_times(self, place: int) -> bool:
        """Tell whether a design's probabilities now rest on times to an event."""
        procedure, allocated = self.job.procedure, self._designs[place].seen.allocated[:, 0]
        is_active = self.seen.decided_at[:, 0] == 0
        has_begun = allocated.any() and (allocated[is_active] >= procedure.burn_in).all()
        return bool(self.job.is_timed and has_begun and not procedure.ignores_responses)

    def _receive(self, time: float) -> None:
        if self.job.is_timed:  # times do not arrive one by one, and `_count` sets them all
            return
        times, patients, values = self.timeline
        while self._received < len(times) and times[self._received] <= time:
            patient, value = patients[self._received], values[self._received]
            is_new, self._known[patient] = np.isnan(self._known[patient]), value
            self._received += 1
            if is_new:
                self._observe(patient, self._walk.allocator)
                continue
            # A correction changes the counts, and not what a design with hidden state has learned.
            for seen in (each.seen for each in (self.pooled, *self.by_stratum)):
                seen.observed[:] = seen.total[:] = seen.squares[:] = 0.0
            counting = self._walk.allocator._replace(learns=False)
            for each in np.flatnonzero(~np.isnan(self._known)).tolist():
                self._observe(each, counting)

    def _observe(self, patient: int, allocator: Allocator) -> None:
        arm, outcome = self._given[patient], self._known[patient]
        for each in self._counted_in(patient):
            each.receive(allocator, arm, outcome, self.job.scenario._keeping)

    def _counted_in(self, patient: int) -> list[Possibilities]:
        own = self.stratum_numbers[patient]
        return [self.pooled, *self.by_stratum[own : own + 1]]

    def _allocate(self, t: int) -> None:
        allocator, flags, is_next = (
            self._walk.allocator,
            self._walk.groups.flags[t],
            t == len(self.data),
        )
        # All strata renew the probabilities that they hold at the same time.
        in_all = is_next or (allocator.holds and flags & ASK)
        asked = range(len(self._designs)) if in_all else [int(self._design_of[t])]
        for at in asked:
            self._check_need_not_wait(t, at)
        if self.unknown or (self._generator and is_next):
            return
        if self.job.is_timed and flags & ASK and not self.job.procedure.ignores_responses:
            self._follow_up_to(t, asked)
        found = {at: self._designs[at].offer(allocator, flags) for at in asked}
        for at in self._guessed.intersection(asked):
            found[at] = np.full(self.seen.arms, np.nan)
            self.untold = _NOT_SHOWN
        if is_next:
            self.next_chances[:] = list(found.values())
        if len(self._designs) == 1 or not is_next:
            self.chances[t] = found[0 if is_next else self._design_of[t]]

    def _check_need_not_wait(self, t: int, place: int) -> None:
        seen, procedure = self._designs[place].seen, self.job.procedure
        if self.unknown or not (must_wait := procedure.refuses.late_responses):
            return
        between_blocks = not procedure.chooses_blocks or seen.memory.sum() == t
        if between_blocks and seen.observed[:, 0].sum() < seen.allocated[:, 0].sum():
            row = self.data.log["row"][
                (np.isnan(self._known) & (self._design_of == place)).argmax()
            ]
            design = self.job.trial.design
            self.unknown = f"{design} must wait for the outcome in row {row}: {must_wait}"

    def _enroll(self, t: int) -> None:
        own, arm = self._designs[self._design_of[t]], self._given[t]
        seen, chooses = own.seen, self.job.procedure.chooses_blocks
        if self.chances[t, arm] <= 1e-14 and self._reads_times(self._design_of[t]):
            self.chances[t] = np.nan  # the design must have seen other follow-up than was rebuilt
            self.untold = self.untold or (
                f"the design saw other follow-up for row {self.data.log['row'][t]} than was rebuilt"
            )
        if not self.stop and (self.chances[t, arm] <= 1e-14 or seen.decided_at[arm, 0]):
            is_first = not self.fault
            self.fault = self.fault or (
                Message(
                    f"{self.job.trial.design} could not have produced this log: row "
                    f"{self.data.log['row'][t]} (patient {t + 1}) got {self.data.arms[arm]!r}, ",
                    self._cause(t, arm),
                    ".",
                )
            )
            if seen.decided_at[arm, 0] and not (is_first or self._told_of_drop):  # graver by far
                self.fault += Message(
                    f" Row {self.data.log['row'][t]} also got {self.data.arms[arm]!r}, ",
                    self._cause(t, arm),
                    ".",
                )
            self._told_of_drop |= bool(seen.decided_at[arm, 0])
            if chooses or seen.width > 1:
                self.unknown = Message(self.fault, " Its state after that is not defined")
        elif not np.isnan(self.chances[t, arm]):
            own.weigh(arm)
        for each in self._counted_in(t):
            each.seen.allocated[arm] += 1
        if chooses and seen.memory.sum() == t + 1:
            self.block_ends.append(t + 1)

    def _cause(self, t: int, arm: int) -> str:
        procedure, trial = self.job.procedure, self.job.trial
        seen = self._designs[self._design_of[t]].seen
        if look := int(seen.decided_at[arm, 0]):
            return f"which was dropped at look {look}"
        within = self.job.groups.run_within
        if (seen.allocated[:, 0] < procedure.burn_in).any():
            return (
                f"which had the probability 0 in the burn-in. With burn_in={procedure.burn_in}, "
                f"the first {procedure.burn_in * seen.arms} patients{' of each stratum' * within} "
                f"go {procedure.burn_in} to each arm. "
                "If the trial had no such forced start, give the design burn_in=0"
            )
        if within and procedure.ignores_responses:
            return (
                "which had the probability 0, since its places in that block of the stratum "
                f"{self.data.log['block'][t]!r} were full. Check the block size and the order, and "
                "that each patient has the stratum in which they were randomized"
            )
        if procedure.chooses_blocks or procedure.ignores_responses:
            full = (
                "which had the probability 0, since its places in that block were full. Check the "
                "block size and the order"
            )
            if trial.strata:
                return full
            return Message(
                full,
                ". If each site or stratum had its own list, name them by ",
                Setting("strata"),
                " in the Trial",
            )
        late = (
            ""
            if is_dated(self.data)
            else Message(". If outcomes came late, give their dates by ", Setting("seen"))
        )
        return Message("which had the probability 0 on the outcomes before that patient", late)

    def _decided(self, look: Look, overrule: Collection[int]) -> Decision:
        if look.assumed is not None:
            states = self.seen.status, self.seen.decided_at, self.seen.replaced
            status, decided_at, replaced = (each[:, 0].copy() for each in states)
            return Decision(status, decided_at, replaced, [], None)
        obeyed, ignored = (batch_of(self.seen.cells[..., :1].copy(), 1) for _ in range(2))
        z, job, labels = self.stratified_z(look.known), self.job, self.data.arms
        for each in (obeyed, ignored) if job.trial._strata_in_test else ():
            standardize(job.scenario.response, self.tested(), each, job.scenario._own_fields)
        scores, ended = decide(job, look.number - 1, obeyed, z)
        kept = np.zeros(len(labels), bool)
        if job.can_overrule and not look.final:
            goes_on = not decide(replace(job, overrule=True), look.number - 1, ignored, z)[1][0]
            spared = (ignored.status != obeyed.status)[:, 0] & goes_on
            kept = spared & np.isin(np.arange(len(labels)), self._given[look.n :])
            went_on = ended[0] and look.n < len(self.data) and not kept.any()
            kept = spared if look.number in overrule or went_on else kept
            obeyed.cells[:, kept] = ignored.cells[:, kept]
        arms, stops = tuple(np.flatnonzero(kept).tolist()), bool(ended[0]) and not kept.any()
        return decision_of(look, scores[..., 0], self.seen, obeyed, stops, arms, labels, job)
